"""A table's columns as checked numbers, labels and times."""

import contextlib
import copy
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...arrays import Array
from ...errors import NestriskError, warn
from ..text import ZIP, signature, zipped_names
from .coda import CodaSheet, indexes_beside
from .filters import matching
from .frames import FrameSheet, ParquetSheet
from .header import MISSING, OUTCOMES, Key, pick_column
from .labels import Labels, as_label
from .numbers import ABRIDGED, OTHER_MARK, PLAIN, accounting_zeros, is_number, parse_numbers
from .options import AmbiguityError, ReadOptions
from .pooling import context_columns
from .rows import SAMPLE, TextRows, is_value
from .sheet import Fault, Sheet
from .suspects import averages, gap_code, totals
from .times import Moments, clock_seconds, clocks_from_digits, distinct, is_duration, parse_times
from .workbook import sheet_rows
from .written import WrittenSheet

_MOST_DIGITS = 15
_UNIT = re.compile(r"\D{1,20}\d?\W?")


def open_sheet(source: Path | pd.DataFrame, wanted: Sequence[Key], options: ReadOptions) -> Sheet:
    """CSV, TSV or text, packed or not; xlsx; Parquet; or a DataFrame. It has the `wanted` names."""
    if isinstance(source, pd.DataFrame):
        return FrameSheet(source, "The DataFrame")
    start = b"PAR1" if source.is_dir() else signature(source)
    if start.startswith(b"PAR1"):
        return ParquetSheet(source)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise NestriskError(f"{source} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    is_workbook = start.startswith(ZIP) and "[Content_Types].xml" in zipped_names(source)
    rows = sheet_rows(source, options) if is_workbook else TextRows(source, options)
    names = [x for x in (*wanted, *(options.where or ())) if isinstance(x, str) and not x.isdigit()]
    sheet = WrittenSheet(str(source), rows, names, options)
    if indexes := [] if is_workbook or options.header == 0 else indexes_beside(source, sheet):
        draws = Table(sheet, [1], ReadOptions()).numbers()
        for index in (x for x in indexes if max(x.values())[1] == len(draws)):
            return CodaSheet(sheet.label, draws, index)
    return sheet


def position(sheet: Sheet, key: Key) -> int:
    if isinstance(sheet, CodaSheet) and str(key).isdigit():
        raise NestriskError(
            f"{sheet.label} is JAGS or BUGS output, whose column {key} pools the parameters "
            f"{', '.join(sheet.names[:30])}. Give the name of one in place of {key}."
        )
    if isinstance(sheet, FrameSheet) and isinstance(key, int) and str(key) in sheet.names:
        return sheet.names.index(str(key))
    return pick_column(sheet.label, sheet.names, key, sheet.usable)


class Table:
    """Some columns of a sheet, by position, in the rows that `where` keeps. `labels` stay text.

    Parse each column, then pass them all through `complete`, which reports or skips bad rows.
    If it `reads_context`, it also reads columns that may say what a row is, for `warn_of_pooling`.
    """

    def __init__(
        self,
        sheet: Sheet,
        picked: Sequence[int],
        options: ReadOptions,
        labels: Sequence[int] = (),
        reads_context: bool = False,
    ) -> None:
        self.sheet, self.options, self.picked = sheet, options, [*picked, *labels]
        self._read_as: dict[int, int] = {}
        #: The columns that have been read as numbers.
        self.parsed: dict[int, Array] = {}
        filters = {position(sheet, key): values for key, values in (options.where or {}).items()}
        others = context_columns(sheet, picked) if reads_context else []
        # A long id would lose digits as a number.
        texts = [at for at in others if max(map(len, sheet.sampled(at))) > _MOST_DIGITS]
        self._positions = [*self.picked, *filters, *others]
        self.names = list(map(self.name_of, range(len(self.picked))))
        body = sheet.read(self._positions, {*labels, *filters, *texts} - {*picked})
        sheet.check_columns([*self.picked, *filters])
        self.cells, self.rows, self.faults, self._totals = body
        first, pooled = len(self.picked) + len(filters), [position(sheet, x) for x in options.pool]
        self.context = [column for column, at in enumerate(others, first) if at not in pooled]
        #: The rows that hold one of the codes for a gap.
        self.coded = np.zeros(len(self.rows), bool)
        if not len(self.rows):
            raise NestriskError(f"{sheet.label} has no data rows. Check that it is the right file.")
        self._leave_out_averages(range(first, len(self._positions)))
        for column, wanted in enumerate(filters.values(), len(self.picked)):
            self._keep(matching(self, column, wanted))

    def name_of(self, column: int) -> str:
        return self.sheet.names[self._positions[column]] or f"column {self.key_of(column)}"

    def key_of(self, column: int) -> str:
        """What a setting calls the column."""
        return self.sheet.names[at := self._positions[column]] or str(at + 1)

    def set_aside(self, positions: Collection[int]) -> None:
        """The meaning of these columns of the sheet is known, so they are no longer context."""
        self.context = [x for x in self.context if self._positions[x] not in positions]

    def _leave_out_averages(self, columns: Iterable[int]) -> None:
        """Rows that lack the number or label which the others have, and hold those rows' mean."""
        for column in columns:
            blank = np.flatnonzero(self.is_empty(column))
            if not 0 < 3 * len(blank) <= len(self.rows) or not self.holds_numbers(0):
                continue
            if (found := averages(self.numbers(), blank)).any():
                warn(
                    f"{self.sheet.label}: left out {found.sum():,} of {len(found):,} rows as "
                    f"summaries, which have no {self.name_of(column)} and hold the mean of the "
                    f"rows above. {self._listed(found)}."
                )
                self._keep(~found)
        self.parsed = {}

    def _keep(self, kept: Array) -> None:
        places = np.cumsum(kept) - 1
        self.cells, self.rows = [column.kept(kept) for column in self.cells], self.rows[kept]
        self.coded, self.parsed = self.coded[kept], {}
        self.faults = {int(places[at]): fault for at, fault in self.faults.items() if kept[at]}
        self._totals = [int(places[at]) for at in self._totals if kept[at]]

    @contextlib.contextmanager
    def _reading(self, column: int, rows: Callable[[int], Any] = int) -> Iterator[None]:
        try:
            yield
        except AmbiguityError as error:
            raise NestriskError(f"{self._place(int(rows(error.index)), column)} {error}.") from None

    def _of(self, column: int, values: Array) -> Array:
        """Remember which column these came from, for `complete` to name it."""
        self._read_as[id(values)] = column
        return values

    def numbers(self, column: int = 0, words: Mapping[str, str] | None = None) -> Array:
        """NaN where a cell is no number, or is a code for a gap."""
        values, text = self.cells[column].known(), self.cells[column].text
        if text is not None:
            values = self._with_text(column, values, words or {})
        codes = [x for x in map(as_label, self.options.missing) if not isinstance(x, str)]
        if codes:
            gaps = np.isin(values, [*codes, *np.array(codes, np.float32)])
            values, self.coded = np.where(gaps, np.nan, values), self.coded | gaps
        self.parsed[column] = values
        return self._of(column, values)

    def _with_text(self, column: int, values: Array, words: Mapping[str, str]) -> Array:
        """Fills the places in `values` that the column has text for."""
        text = pc.utf8_trim_whitespace(pc.drop_null(self.cells[column].text))
        rows = np.flatnonzero(np.asarray(pc.is_valid(self.cells[column].text)))
        if mark := self.options.decimal or self.sheet.decimal(self._positions[column]):
            plain = np.asarray(pc.match_substring_regex(text, PLAIN[mark]))
            pointed = pc.replace_substring(text.filter(plain), ",", ".")
            values[rows[plain]] = pc.cast(pointed, "double")
            text, rows = text.filter(~plain), rows[~plain]
        codes, cells = distinct(text)
        is_code = np.array([cell in self.options.missing for cell in cells], bool)
        cells = ["" if x in self.options.missing else words.get(x.lower(), x) for x in cells]
        with self._reading(column, lambda at: rows[(codes == at).argmax()]):
            parsed = parse_numbers(cells, mark, self.sheet.continental)
            for at in np.flatnonzero(np.isnan(parsed)).tolist() if not self.options.decimal else ():
                if is_number(cells[at]):
                    raise AmbiguityError(at, OTHER_MARK)
        if zeros := accounting_zeros(cells):
            parsed[zeros] = 0.0
            warn(
                f"{self.sheet.label}: a dash in {self.name_of(column)!r} is read as 0, as in "
                f'accounts. If it is a gap, set missing: ["{cells[zeros[0]]}"].'
            )
        values[rows] = parsed[codes]
        self.coded[rows] |= is_code[codes]
        abridged = [at for at in np.flatnonzero(np.isnan(parsed)) if ABRIDGED.fullmatch(cells[at])]
        for row in rows[np.isin(codes, abridged)][:1].tolist():
            remedy = (
                "Leaving out such values would bias the result. Write it out; or, for a censored "
                "time, write its limit and name a column that marks it under observed"
            )
            self.faults.setdefault(row, Fault("has a value that is known only in part", remedy))
        return values

    def outcomes(self, column: int = 0) -> Array:
        values = self.numbers(column, OUTCOMES)
        self.require(values, (values == 0) | (values == 1), "is neither 0 nor 1", column)
        return values

    def labels(self, column: int) -> Labels:
        labels = Labels.of(self.cells[column].as_text())
        for at in (labels.values.index(x) for x in self.options.missing if x in labels.values):
            self.coded |= labels.codes == at
            labels.codes[labels.codes == at] = np.nan
        if (
            3 * len(gaps := np.flatnonzero(np.isnan(labels.codes))) > len(self.rows)
            and gaps[0] == 1
        ):
            remedy = "Fill each label down its rows, as merged cells keep it in the first alone"
            self.faults.setdefault(1, Fault("has no label", remedy))
        if alike := labels.alike():
            warn(
                f"{self.sheet.label}: {alike[0]!r} and {alike[1]!r} are taken as different labels. "
                "If they are one, spell them alike."
            )
        self._of(column, labels.codes)
        return labels

    def variety(self, column: int) -> int:
        """How many different cells a column has, among the first hundred thousand and the last."""
        text = self.cells[column].as_text()
        return len({*pc.unique(text[:100_000]).to_pylist(), text[-1].as_py()})

    def varied(self, columns: Sequence[int]) -> list[int]:
        """Those of the sheet's other columns that do not hold one value throughout."""
        others = Table(self.sheet, [], self.options, columns) if columns else self
        return [column for at, column in enumerate(columns) if others.variety(at) > 1]

    def part(self, kept: Array) -> "Table":
        """Some of the rows, as a table."""
        (subset := copy.copy(self))._keep(kept)
        return subset

    def is_empty(self, column: int) -> Array:
        if (text := self.cells[column].text) is None:
            return np.isnan(self.cells[column].known())
        return np.asarray(pc.fill_null(pc.equal(pc.utf8_trim_whitespace(text), ""), False))

    def holds_times(self, column: int = 0) -> bool:
        """Whether the column is written as dates or clock times, and not as plain numbers."""
        text = self.cells[column].text
        cells = [] if text is None else list(filter(None, text[:SAMPLE].to_pylist()))
        return sum(map(is_value, cells)) > 2 * sum(map(is_number, cells))

    def holds_durations(self, column: int) -> bool:
        text = self.cells[column].text
        cells = [] if text is None else list(filter(None, text[:SAMPLE].to_pylist()))
        return 2 * sum(map(is_duration, cells)) > len(cells)

    def holds_numbers(self, column: int) -> bool:
        cells = self.cells[column].kept(np.arange(len(self.rows)) < SAMPLE).as_text().to_pylist()
        cells = [cell for cell in cells if not MISSING.fullmatch(cell.strip())]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def moments(self, column: int = 0, dates: int | None = None) -> Moments:
        days = None if dates is None else self.cells[dates].as_text()
        text = self.cells[column].as_text()
        if dates is not None and self.holds_numbers(column):
            text = clocks_from_digits(self.numbers(column))
            if text is None:
                raise NestriskError(
                    f"{self._place(0, column)} is a number, where a time of day should follow the "
                    "date. Write the times like 09:30, and give column the date first."
                )
        with self._reading(column if dates is None else dates):
            return parse_times(text, self.options, days)

    def times(self, column: int = 0) -> Array:
        """Seconds from an arbitrary origin."""
        return self._of(column, self.moments(column).seconds())

    def durations(self, last_unit: str | None, column: int = 0) -> Array:
        """Seconds, from h:mm:ss. A time of two parts is m:ss if `last_unit` is the second."""
        codes, cells = distinct(self.cells[column].as_text())
        seconds = np.array([clock_seconds(cell) for cell in cells])
        is_short = np.array([cell.count(":") == 1 for cell in cells]) & np.isfinite(seconds)
        if is_short.any() and last_unit is None:
            warn(
                f"{self.sheet.label}: {cells[is_short.argmax()]!r} was read as hours and minutes. "
                "Set stamp_unit to second if it is minutes and seconds, or to minute to confirm."
            )
        seconds[is_short] /= 60 if last_unit == "second" else 1
        return self._of(column, seconds[codes])

    def _place(self, index: int, column: int) -> str:
        cell = self.cells[column].cell(index)
        shown = repr(cell[:60]) if isinstance(cell, str) else f"{cell:g}".replace("nan", "NaN")
        return (
            f"{self.sheet.label}, row {self.rows[index]}, column {self.name_of(column)!r}: {shown}"
        )

    def require(self, values: Array, holds: Array, complaint: str, column: int = 0) -> None:
        """Refuse the first readable value of a parsed column for which `holds` is false."""
        failed = np.isfinite(values) & ~holds
        failed[list(self.faults)] = False
        if failed.any():
            place = self._place(int(failed.argmax()), column)
            raise NestriskError(
                f"{place} {complaint}. Correct that row, or list a code for a gap under missing."
            )

    def _listed(self, chosen: Array) -> str:
        rows = self.rows[chosen]
        listed = ", ".join(map(str, rows[:10])) + (", …" if len(rows) > 10 else "")
        return f"They are rows {listed}" if len(rows) > 1 else f"It is row {listed}"

    def complete(self, *columns: Array, cost: str = "") -> list[Array]:
        """The parsed columns, once every row is readable or the bad ones may be skipped.

        `cost` says what leaving rows out does to the result, beyond shrinking the sample.
        """
        for at in totals(columns[0], self._totals) if isinstance(self.sheet, WrittenSheet) else ():
            self.faults.setdefault(at, Fault("looks like the total of the rows above"))
        bad = ~np.isfinite(columns[0])
        for column in columns[1:]:
            bad |= ~np.isfinite(column)
        bad[list(self.faults)] = True
        gaps, bad = bad & self.coded, bad & ~self.coded
        firm = [at for at, fault in sorted(self.faults.items()) if fault.remedy]
        if firm or (bad | gaps).all() or (bad.any() and not self.options.skip_invalid):
            raise self._refusal(
                firm[0] if firm else int((bad if bad.any() else gaps).argmax()), bad, columns
            )
        for chosen, why in ((gaps, "missing"), (bad, "invalid")):
            if chosen.any():
                warn(
                    f"{self.sheet.label}: skipped {chosen.sum():,} of {len(bad):,} rows as {why}. "
                    f"{self._listed(chosen)}.{cost and f' {cost}'}"
                )
        return [x[~(bad | gaps)] for x in columns] if bad.any() or gaps.any() else list(columns)

    def _refusal(self, first: int, bad: Array, columns: Sequence[Array]) -> NestriskError:
        at = next((at for at, x in enumerate(columns) if not np.isfinite(x[first])), 0)
        column = self._read_as.get(id(columns[at]), min(at, len(self.picked) - 1))
        cell = str(self.cells[column].cell(first)).strip()
        fault, remedy = "is not a usable value" if cell else "is empty", ""
        if first in self.faults:
            fault, remedy = f"is in a row that {self.faults[first].what}", self.faults[first].remedy
        elif bad.all() and cell and not self.holds_numbers(column):
            fault = "is text, as is the rest of that column"
            remedy = "Name a column of numbers here. One of labels goes in by or where"
        elif first == 0 and _UNIT.fullmatch(cell) and not MISSING.fullmatch(cell):
            remedy = "If that row holds the units, set skip_invalid to leave it out"
        elif cell in ("-", "\u2013", "\u2014"):
            remedy = f'Write 0 where a dash means none. If it is a gap, set missing: ["{cell}"]'
        rows = f"{bad.sum():,} rows are bad. {self._listed(bad)}. " * bool(bad.sum() > 1)
        remedy = remedy or "Correct the file, or set skip_invalid to leave such rows out"
        return NestriskError(f"{self._place(first, column)} {fault}. {rows}{remedy}.")

    def warn_of_codes(self, values: Array, column: int = 0) -> None:
        if (code := gap_code(values, self.sheet.titles)) is not None:
            warn(
                f"{self.sheet.label}: {code:.7g} in {self.names[column]!r} looks like a code for a "
                f"missing value, and was taken as data. If it is one, set missing: [{code:.7g}]."
            )
