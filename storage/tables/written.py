"""Tables that people lay out: text and spreadsheets, with titles above and totals below."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from ...arrays import Array
from ...errors import NestriskError, warn
from .cells import Cells
from .compiled import Parser
from .header import find_header, joined
from .numbers import plain_mark
from .options import ReadOptions
from .rows import SAMPLE, Row, TextRows, is_comment, is_value
from .sheet import Body, Sheet
from .structure import FOOT, Structure

# Some columns, and the numbers of their rows.
_Part = tuple[list[Cells], Sequence[int]]
_PIECE = 1 << 20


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
            header_rows = [cells for number, cells in self._head(last) if number in numbers]
            header = joined(header_rows)
        self.header, self._marks = (last, header), dict[int, str | None]()
        self.titles = "\n".join(" ".join(cells) for _, cells in self._head(last - 1))
        below = (cells for at, cells in self._head() if at > last and not is_comment(cells[0]))
        self.sample = data = list(islice(below, SAMPLE))
        width = len(header) or (len(data[len(data) // 2]) if data else 1)
        self.names = [cell.strip() for cell in header] + [""] * (width - len(header))
        self.usable = [at for at in self.named if any(map(is_value, self.sampled(at)))]

    def _head(self, last: float = math.inf) -> Iterator[Row]:
        """The rows that are not blank, up to this one."""
        rows = self.source if isinstance(self.source, list) else self.source.every_row()
        for number, cells in rows:
            if number > last:
                return
            if cells:
                yield number, cells

    def decimal(self, column: int) -> str | None:
        return self._marks.get(column)

    def read(self, picked: Sequence[int], labels: Collection[int] = ()) -> Body:
        delimiter = self.source.delimiter if isinstance(self.source, TextRows) else None
        structure = Structure(self.header, self.sample, len(self.names), delimiter)
        if isinstance(self.source, list):
            parts = [self._by_row(self.source, picked, structure)]
        else:
            parts = list(self._from_text(picked, labels, structure))
        structure.finish()
        self._check_second_table(structure.second)
        self._warn_of_odd_rows(structure, any(picked))
        columns = [Cells.joined([part[0][at] for part in parts]) for at in range(len(picked))]
        rows = _row_numbers([part[1] for part in parts])
        kept = np.zeros(len(rows), bool)
        kept[self._warm_up() : structure.count] = True
        if kept.all():
            return Body(columns, rows, structure.faults, structure.totals)
        first = int(kept.argmax())
        faults = {at - first: x for at, x in structure.faults.items() if kept[at]}
        return Body([column.kept(kept) for column in columns], rows[kept], faults)

    def _check_second_table(self, row: int) -> None:
        if row and self.options.header is None:
            raise NestriskError(
                f"{self.label}, row {row}: a second table seems to begin here. Set header to "
                f"{self.header[0]} for the first, or to {row} for this one. If it is all one "
                "table, delete that row."
            )
        if row:
            warn(f"{self.label}: another table begins at row {row}, and was not read.")

    def _warn_of_odd_rows(self, structure: Structure, may_shift: bool) -> None:
        if (rows := structure.commented) and "lp__" not in self.names:
            warn(
                f"{self.label}: {len(rows):,} rows from row {rows[0]} start with #, and were taken "
                "for comments. If they are data, take the # away."
            )
        if (rows := structure.short) and may_shift:
            warn(
                f"{self.label}: {len(rows):,} rows from row {rows[0]} have too few cells, and the "
                "last were taken to be missing. If others are blank, write NA in those."
            )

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
        return list(map(Cells.of_text, columns)), [at for at, _ in taken]

    def _from_text(
        self, picked: Sequence[int], labels: Collection[int], structure: Structure
    ) -> Iterator[_Part]:
        assert isinstance(self.source, TextRows)
        marks = {
            at: self.options.decimal or plain_mark(self.sampled(at))
            for at in picked
            if at not in labels
        }
        watched, width = structure.numeric[:1], len(self.names)
        parser = Parser(self.source.delimiter, width, picked, marks, watched, structure.is_led)
        before = 0
        for piece in parser.pieces(_with_ends_apart(self.source.pieces(_PIECE), self.header[0])):
            if piece.columns is None or before <= self.header[0] or not structure.is_settled:
                yield self._by_row(self.source.rows(before, piece.text), picked, structure)
            else:
                count, self._marks = piece.lines + (piece.text[-1] != "\n"), self._marks | marks
                structure.skip(count)
                yield piece.columns, range(before + 1, before + 1 + count)
            before += piece.lines
            if structure.second:
                return


def _row_numbers(parts: Sequence[Sequence[int]]) -> Array:
    rows, start = np.empty(sum(map(len, parts)), np.uint32), 0
    for part in parts:
        numbers = np.arange(part.start, part.stop) if isinstance(part, range) else part
        rows[start : (start := start + len(part))] = numbers
    return rows


def _with_ends_apart(pieces: Iterable[str], header: int) -> Iterator[str]:
    """The first and last lines as pieces of their own, for those are where the odd rows are."""
    held: str | None = None
    for text in pieces:
        if held is None:
            *lines, rest = text.split("\n", header + FOOT)
            if lines and not (head := "\n".join(lines) + "\n").count('"') % 2:
                yield head
                text = rest
        else:
            yield held
        held = text
    if held is not None:
        body, *foot = held.rstrip("\n").rsplit("\n", 2 * FOOT)
        if foot and not body.count('"') % 2:
            yield body + "\n"
            held = "\n".join(foot)
        yield held
