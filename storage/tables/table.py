"""A table's columns as checked numbers."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import NestriskError, import_extra, suggest, warn
from ..text import check_file
from .header import OUTCOMES, find_header, folded
from .numbers import is_number, parse_numbers
from .options import AmbiguityError, ReadOptions
from .rows import SAMPLE, Row, TextRows, Typed, is_comment, is_value, sheet_rows
from .times import clock_seconds, parse_times

_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum|average|mean)\s*:?\s*", re.IGNORECASE)
Key = str | int | None


def signature(path: Path) -> bytes:
    check_file(path)
    try:
        with path.open("rb") as file:
            return file.read(8)
    except OSError as error:
        raise NestriskError(
            f"Cannot read {path}: {error.strerror}. Check its permissions."
        ) from None


def open_parquet(path: Path) -> Any:
    try:
        return import_extra("pyarrow.parquet", "files").ParquetFile(path)
    except (ValueError, OSError) as error:
        raise NestriskError(
            f"{path} is not readable as Parquet ({error}). Write it again."
        ) from None


def pick_column(path: Path, names: Sequence[str], key: Key, usable: Sequence[int]) -> int:
    """The index of a column given by name or by position from 1, or of the only usable one."""
    listed = [name or str(at + 1) for at, name in enumerate(names)]
    if key is None:
        if len(usable) == 1 or len(names) == 1:
            return usable[0] if usable else 0
        raise NestriskError(
            f"{path} has the columns {', '.join(listed[:30])}. Set column to one of them."
        )
    exact = [at for at, name in enumerate(names) if name == key]
    found = exact or [
        at for at, name in enumerate(names) if name and folded(name) == folded(str(key))
    ]
    if len(found) > 1:
        raise NestriskError(
            f"{path} has {len(found)} columns named {key!r}. Set column to a position, from 1."
        )
    if found:
        return found[0]
    if str(key).isdigit() and 1 <= int(key) <= len(names):
        return int(key) - 1
    if list(names) == [""]:
        return 0
    advice = (
        suggest(key, listed)
        if any(names)
        else "It has no header, so set column to a position, from 1."
    )
    if any(not name.isascii() for name in names):
        advice += " If the names look garbled, set encoding."
    raise NestriskError(f"{path} has no column {key!r}. {advice}")


class Table:
    """Some columns of a CSV, TSV, text, xlsx or Parquet file. `keys` of None means every column.

    Parse each column, then pass them all through `complete`, which reports or skips bad rows.
    """

    def __init__(self, path: Path, keys: Sequence[Key] | None, options: ReadOptions) -> None:
        self.path, self.options, self.continental = path, options, False
        self.names: list[str] = []
        self.cells: list[Any] = []
        self.faults: dict[int, str] = {}
        start = signature(path)
        if start.startswith(b"PAR1"):
            self._read_parquet(keys)
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise NestriskError(
                f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV."
            )
        elif start.startswith(b"PK\x03\x04"):
            self._read_rows(sheet_rows(path, options), keys)
        else:
            rows = TextRows(path, options)
            self.continental = rows.delimiter == ";"
            self._read_rows(rows, keys)
        if not len(self.rows):
            raise NestriskError(f"{path} has no data rows. Check that it is the right file.")

    @classmethod
    def of_columns(cls, columns: Mapping[str, Array]) -> "Table":
        """Numbers given in place of a file."""
        table = cls.__new__(cls)
        table.path, table.options, table.faults = Path("the list"), ReadOptions(), {}
        table.names, table.cells = list(columns), list(columns.values())
        table.rows = np.arange(1, len(table.cells[0]) + 1)
        return table

    def _read_parquet(self, keys: Sequence[Key] | None) -> None:
        file = open_parquet(self.path)
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        usable = [
            at
            for at, name in enumerate(names)
            if "string" not in str(file.schema_arrow.field(name).type)
        ]
        self.names = (
            names
            if keys is None
            else [names[pick_column(self.path, names, key, usable)] for key in keys]
        )
        for name in self.names:
            column = file.read([name]).column(0)
            numeric = re.match("u?int|float|double|bool", str(column.type))
            self.cells.append(
                column.cast("double", safe=False).to_numpy()
                if numeric
                else ["" if x is None else str(x) for x in column.to_pylist()]
            )
        self.rows = np.arange(1, file.metadata.num_rows + 1)

    def _read_rows(self, rows: Iterable[Row], keys: Sequence[Key] | None) -> None:
        sample = list(
            islice((row for row in rows if "".join(row[1]).strip() or row[1] == [""]), SAMPLE)
        )
        if self.options.header is None:
            last, header = find_header(
                sample, [key for key in keys or () if isinstance(key, str) and not key.isdigit()]
            )
        else:
            last, header = self.options.header, dict(sample).get(self.options.header, [])
        data = [cells for number, cells in sample if number > last and not is_comment(cells[0])]
        width = max(len(header), 1) if header else len(data[len(data) // 2]) if data else 1
        names = [cell.strip() for cell in header] + [""] * (width - len(header))
        usable = [
            at for at in range(width) if any(at < len(row) and is_value(row[at]) for row in data)
        ]
        # A column without a name among named ones is the row index that pandas or R wrote.
        named = [at for at in range(width) if names[at]] or list(range(width))
        usable = [at for at in usable if at in named]
        picked = (
            named if keys is None else [pick_column(self.path, names, key, usable) for key in keys]
        )
        self.names = [names[at] or f"column {at + 1}" for at in picked]
        self.cells = [[] for _ in picked]
        numbers: list[int] = []
        final: list[str] = []
        for number, cells in rows:
            if number <= last or not cells or is_comment(cells[0]):
                continue
            if not "".join(cells).strip() and not self._is_empty_cell(rows, number, cells):
                continue
            if len(cells) > width and "".join(cells[width:]).strip():
                self.faults[len(numbers)] = f"has {len(cells)} cells, where {width} are expected"
            numbers.append(number)
            final = cells
            for column, at in zip(self.cells, picked, strict=True):
                column.append(cells[at] if at < len(cells) else "")
        if len(numbers) > 1 and any(map(_TOTAL.fullmatch, final)):
            self.faults[len(numbers) - 1] = "looks like a total, not an observation"
        self.rows = np.array(numbers)

    @staticmethod
    def _is_empty_cell(rows: Iterable[Row], number: int, cells: list[str]) -> bool:
        """Whether a blank row is really a missing value, which a one-column file writes as `""`."""
        return cells == [""] and isinstance(rows, TextRows) and rows.line(number).strip() == '""'

    def _parsed(self, column: int, parse: Callable[[list[str]], Array]) -> Array:
        cells = self.cells[column]
        try:
            return cells if isinstance(cells, np.ndarray) else parse(cells)
        except AmbiguityError as error:
            raise NestriskError(f"{self._place(error.index, column)} {error}.") from None

    def _numbers(self, cells: list[str]) -> Array:
        typed = np.array([isinstance(cell, Typed) for cell in cells])
        if not typed.any():
            return parse_numbers(cells, self.options.decimal, self.continental)
        values = parse_numbers(
            ["0" if isinstance(x, Typed) else x for x in cells], self.options.decimal, False
        )
        values[typed] = [float(cell) for cell in cells if isinstance(cell, Typed)]
        return values

    def numbers(self, column: int = 0) -> Array:
        return self._parsed(column, self._numbers)

    def outcomes(self, column: int = 0) -> Array:
        return self._parsed(
            column, lambda cells: self._numbers([OUTCOMES.get(x.strip().lower(), x) for x in cells])
        )

    def holds_times(self, column: int = 0) -> bool:
        """Whether the column is written as dates or clock times, and not as plain numbers."""
        cells = self.cells[column][:SAMPLE]
        return not isinstance(cells, np.ndarray) and sum(map(is_value, cells)) > 2 * sum(
            map(is_number, cells)
        )

    def times(self, column: int = 0) -> Array:
        """Seconds from an arbitrary origin."""
        return self._parsed(column, lambda cells: parse_times(cells, self.options))

    def durations(self, column: int = 0) -> Array:
        """Seconds, from h:mm:ss."""
        return self._parsed(column, lambda cells: np.array([clock_seconds(cell) for cell in cells]))

    def _place(self, index: int, column: int) -> str:
        cell = self.cells[column][index]
        shown = repr(cell[:60]) if isinstance(cell, str) else f"{cell:g}"
        return f"{self.path}, row {self.rows[index]}, column {self.names[column]!r}: {shown}"

    def require(self, values: Array, holds: Array, complaint: str, column: int = 0) -> None:
        """Refuse the first readable value of a parsed column for which `holds` is false."""
        if (failed := np.isfinite(values) & ~holds).any():
            raise NestriskError(
                f"{self._place(int(failed.argmax()), column)} {complaint}. Correct that row."
            )

    def complete(self, *columns: Array) -> list[Array]:
        """The parsed columns, once every row is readable or the bad ones may be skipped."""
        unreadable = ~np.isfinite(columns)
        bad = np.asarray(unreadable.any(axis=0))
        bad[list(self.faults)] = True
        if not bad.any():
            return list(columns)
        first, rows = int(bad.argmax()), self.rows[bad]
        listed = ", ".join(map(str, rows[:10])) + (", …" if len(rows) > 10 else "")
        if self.options.skip_invalid and not bad.all():
            warn(f"{self.path}: skipped {len(rows):,} of {len(bad):,} rows as invalid: {listed}.")
            return [column[~bad] for column in columns]
        column = int(unreadable[:, first].argmax())
        fault = (
            "is empty" if not str(self.cells[column][first]).strip() else "is not a usable value"
        )
        if first in self.faults:
            fault = f"is in a row that {self.faults[first]}"
        raise NestriskError(
            f"{self._place(first, column)} {fault}. "
            f"{f'The {len(rows):,} bad rows are {listed}. ' if len(rows) > 1 else ''}"
            "Correct the file, or set skip_invalid to leave such rows out."
        )
