"""Tables that people lay out: text and spreadsheets, with titles above and totals below."""

import contextlib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...arrays import Array
from ...errors import NestriskError, warn
from .cells import Cells
from .header import find_header, joined
from .numbers import plain_mark
from .options import ReadOptions
from .rows import SAMPLE, Row, TextRows, is_comment, is_value
from .sheet import Body, Sheet
from .structure import FOOT, Structure

_Part = tuple[list[Cells], Array]
# Less text than this is read row by row.
_WORTH_COMPILING, _PIECE = 1 << 15, 1 << 20


class WrittenSheet(Sheet):
    """`wanted` are names that the header is known to have."""

    def __init__(
        self, label: str, rows: TextRows | list[Row], wanted: Sequence[str], options: ReadOptions
    ) -> None:
        self.label, self.source, self.options = label, rows, options
        self.continental = isinstance(rows, TextRows) and rows.delimiter == ";"
        if options.header is None:
            last, header = find_header(list(islice(self._head(), SAMPLE)), wanted)
        else:
            numbers = [options.header] if isinstance(options.header, int) else options.header
            last = max(numbers)
            found = [cells for number, cells in self._head(last) if number in numbers]
            header = joined(found)
        self.header, self._marks = (last, header), dict[int, str | None]()
        self.titles = "\n".join(" ".join(cells) for _, cells in self._head(last - 1))
        below = (cells for at, cells in self._head() if at > last and not is_comment(cells[0]))
        self.sample = data = list(islice(below, SAMPLE))
        width = len(header) or (len(data[len(data) // 2]) if data else 1)
        self.names = [cell.strip() for cell in header] + [""] * (width - len(header))
        self.usable = [at for at in self.named if any(map(is_value, self.sampled(at)))]

    def _head(self, last: float = math.inf) -> Iterator[Row]:
        """The rows that are not blank, up to this one."""
        source = self.source
        pieces = (
            [source]
            if isinstance(source, list)
            else (source.rows(*x) for x in source.pieces(1 << 16))
        )
        for number, cells in (row for rows in pieces for row in rows):
            if number > last:
                return
            if cells:
                yield number, cells

    def decimal(self, column: int) -> str | None:
        return self._marks.get(column)

    def read(self, picked: Sequence[int], labels: Collection[int] = ()) -> Body:
        structure, parts = Structure(self.header, self.sample, len(self.names)), list[_Part]()
        if isinstance(self.source, list):
            parts.append(self._by_row(self.source, picked, structure))
        else:
            for before, text in _with_ends_apart(self.source.pieces(_PIECE), self.header[0]):
                part = self._compiled(before, text, picked, labels, structure)
                parts.append(
                    part or self._by_row(self.source.rows(before, text), picked, structure)
                )
                if structure.second:
                    break
        structure.finish()
        self._check_second_table(structure.second)
        columns = [Cells.joined([part[0][at] for part in parts]) for at in range(len(picked))]
        rows = np.concatenate([np.empty(0, np.uint32), *(part[1] for part in parts)])
        kept = np.arange(len(rows), dtype=np.uint32) < structure.count
        kept[: self._warm_up()] = False
        if kept.all():
            return Body(columns, rows, structure.faults, structure.totals)
        first = int(kept.argmax())
        faults = {at - first: x for at, x in structure.faults.items() if kept[at]}
        return Body([own.kept(kept) for own in columns], rows[kept], faults)

    def _check_second_table(self, row: int) -> None:
        if row and self.options.header is None:
            raise NestriskError(
                f"{self.label}, row {row}: a second table seems to begin here. Set header to "
                f"{self.header[0]} for the first, or to {row} for this one. If it is all one "
                "table, delete that row."
            )
        if row:
            warn(f"{self.label}: another table begins at row {row}, and was not read.")

    def _warm_up(self) -> int:
        """The first rows of CmdStan's output that are no draws from the posterior."""
        if "lp__" not in self.names:
            return 0
        said = dict(re.findall(r"(\w+) ?= ?(\w+)", self.titles))
        if said.get("method") == "variational":
            return 1
        if said.get("save_warmup", "1").lower() in ("0", "false"):
            return 0
        count = 0
        for number, cells in self._head():
            if "Adaptation terminated" in cells[0]:
                return count
            count += number > self.header[0] and not is_comment(cells[0])
        is_saved = "save_warmup" in said and said.get("algorithm") != "fixed_param"
        return is_saved * math.ceil(int(said.get("num_warmup", 0)) / int(said.get("thin", 1)))

    def _by_row(self, rows: Iterable[Row], picked: Sequence[int], structure: Structure) -> _Part:
        taken = []
        for number, cells in rows:
            if number > self.header[0] and structure.takes(number, cells):
                taken.append((number, cells))
            elif structure.second:
                break
        columns = [[row[at] if at < len(row) else "" for _, row in taken] for at in picked]
        return list(map(Cells.of_text, columns)), np.array([at for at, _ in taken], np.uint32)

    def _compiled(
        self,
        before: int,
        text: str,
        picked: Sequence[int],
        labels: Collection[int],
        structure: Structure,
    ) -> _Part | None:
        """Lines that are all plain rows of data, by Arrow's parser. Otherwise None."""
        assert isinstance(self.source, TextRows)
        delimiter = self.source.delimiter
        if len(text) < _WORTH_COMPILING or before <= self.header[0] or not structure.is_settled:
            return None
        if delimiter == " " and '"' not in text:
            text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
        is_remarked = "#" in text and re.search(r"(?m)^#(\s|#)", text)
        if is_remarked or ('"' in text and f'{delimiter} "' in text):
            return None
        # A cell that is no number, where there should be one, may be the start of another table.
        watched = structure.numeric[:1] if structure.numeric else []
        table = _parsed(text, delimiter, len(self.names), sorted({*picked, *watched}))
        if table is None or any(_has_words(table[str(at)]) for at in watched):
            return None
        if any(word in text for word in ("otal", "OTAL") if all(x in text for x in word)):
            return None
        columns = [
            self._converted(table[str(at)].combine_chunks(), at, at in labels) for at in picked
        ]
        structure.skip(len(table))
        return columns, np.arange(before + 1, before + 1 + len(table), dtype=np.uint32)

    def _converted(self, text: Any, column: int, is_label: bool) -> Cells:
        """As numbers if they all plainly are, since text takes several times the memory."""
        if column not in self._marks:
            self._marks[column] = self.options.decimal or plain_mark(self.sampled(column))
        mark = self._marks[column]
        if is_label or (mark != "." and b"." in bytes(text.buffers()[2])):
            return Cells(None, text)
        with contextlib.suppress(pa.ArrowInvalid):
            pointed = _with_points(text) if mark == "," else text
            return Cells(np.asarray(pc.cast(pointed, "double")))
        return Cells(None, text)


def _with_ends_apart(pieces: Iterable[tuple[int, str]], header: int) -> Iterator[tuple[int, str]]:
    """The first and last lines as pieces of their own, for those are where the odd rows are."""
    held: tuple[int, str] | None = None
    for before, text in pieces:
        if held is None:
            lines = text.split("\n", header + FOOT)
            if '"' in (head := "\n".join(lines[:-1]) + "\n") and head.count('"') % 2:
                lines = [text]
            if len(lines) > 1:
                yield 0, head
            before, text = len(lines) - 1, lines[-1]
        else:
            yield held
        held = before, text
    if held:
        before, text = held
        body, *foot = text.rstrip("\n").rsplit("\n", 2 * FOOT)
        if foot and not body.count('"') % 2:
            yield before, body + "\n"
            before, text = before + body.count("\n") + 1, "\n".join(foot)
        yield before, text


def _parsed(text: str, delimiter: str, width: int, columns: Sequence[int]) -> Any:
    """These columns as text, if each line is one row of this width."""
    names = list(map(str, columns))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data := text.encode()),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 1,
                column_names=list(map(str, range(width))),
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, "string"), include_columns=names
            ),
        )
    except (pa.ArrowException, ValueError):
        return None
    lines = np.count_nonzero(np.frombuffer(data, np.uint8) == 10) + (text[-1] != "\n")
    return table if len(table) == lines else None


def _with_points(text: Any) -> Any:
    valid, offsets, data = text.buffers()
    pointed = pa.py_buffer(bytes(data).replace(b",", b"."))
    return pa.Array.from_buffers(
        text.type, len(text), [valid, offsets, pointed], offset=text.offset
    )


def _has_words(text: Any) -> bool:
    """Whether a column has cells that end unlike a number, and are no usual mark of a gap."""
    odd = pc.invert(
        pc.ascii_is_decimal(pc.binary_slice(text.cast("binary"), -1).cast("string", safe=False))
    )
    cells = pc.unique(text.filter(odd)).to_pylist()
    return any(not (is_value(cell) or cell.strip() in ("NA", "NaN", "nan")) for cell in cells[:500])
