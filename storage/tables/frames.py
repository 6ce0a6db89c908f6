"""Tables whose columns have types: DataFrames and Parquet."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import NestriskError, warn
from .cells import Cells, Typed, clock_text
from .rows import SAMPLE, is_value
from .sheet import Body, Sheet


class _TypedSheet(Sheet):
    first_row = 1

    def _describe(self, head: Sequence[Any]) -> None:
        columns = [self._cells(column, True).as_text().to_pylist() for column in head]
        self.sample = list(map(list, zip(*columns, strict=True)))
        self.usable = [at for at in self.named if any(map(is_value, columns[at]))]

    def _body(self, columns: Sequence[Any], as_text: Sequence[bool]) -> Body:
        cells = list(map(self._cells, columns, as_text))
        return Body(cells, np.arange(cells[0].size) + self.first_row, {})

    def _cells(self, column: Any, as_text: bool) -> Cells:
        if isinstance(column, pd.Series):
            try:
                column = pa.array(column, from_pandas=True)
            except (pa.ArrowException, OverflowError):
                return Cells.of_text(list(map(_text, column)))
        kind = column.type
        if pa.types.is_dictionary(kind):
            return self._cells(column.cast(kind.value_type), as_text)
        if pa.types.is_duration(kind):
            return Cells.of_text(
                [clock_text(x) if x is not None else "" for x in column.to_pylist()]
            )
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        if (is_number or pa.types.is_boolean(kind)) and not as_text:
            values = np.asarray(column.cast("double", safe=False))
            if pa.types.is_integer(kind) and (np.abs(values) > 2**53).any():
                warn(f"{self.label} has whole numbers beyond 2⁵³, which are rounded to 16 digits.")
            return Cells(values)
        try:
            return Cells(None, pc.fill_null(column.cast("string"), ""))
        except pa.ArrowException:
            return Cells.of_text(list(map(_text, column.to_pylist())))


def _text(value: Any) -> str:
    if isinstance(value, int | float | np.number):
        return Typed(float(value))
    return "" if value is None or value is pd.NA else str(value)


class FrameSheet(_TypedSheet):
    """The named levels of the index are columns too, after the others."""

    def __init__(self, frame: pd.DataFrame, label: str, first_row: int = 0) -> None:
        self.label, self.first_row = label, first_row
        levels = [x for x in frame.index.names if x is not None and x not in frame.columns]
        self.columns = [column for _, column in frame.items()]
        self.columns += [frame.index.get_level_values(name).to_series() for name in levels]
        self.names = [
            " / ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            for name in [*frame.columns, *levels]
        ]
        self._describe([column.iloc[:SAMPLE] for column in self.columns])
        self.width = frame.shape[1]
        self.usable = [at for at in self.usable if at < self.width]

    def read(self, picked: Sequence[int], labels: Collection[int] = ()) -> Body:
        return self._body([self.columns[at] for at in picked], [at in labels for at in picked])


def _refuse_table_formats(path: Path) -> None:
    """These keep the files of deleted and rewritten rows, and list the current ones elsewhere."""
    marks = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json*": "Iceberg"}
    for folder in (path, *path.absolute().parents[:3]) if path.is_dir() else ():
        for kind in (kind for mark, kind in marks.items() if any(folder.glob(mark))):
            raise NestriskError(
                f"{folder} is a table in the {kind} format, whose files may hold "
                f"deleted rows. Read it with a library for {kind}, and pass the DataFrame or save "
                "it as plain Parquet."
            )


class ParquetSheet(_TypedSheet):
    """A file, or a folder of any depth as pyarrow reads it, with its partitions as columns."""

    def __init__(self, path: Path) -> None:
        import pyarrow.dataset

        self.label = str(path)
        _refuse_table_formats(path)
        try:
            self.dataset = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
            self.names = [x for x in self.dataset.schema.names if not x.startswith("__")]
            self._describe(self.dataset.head(SAMPLE, self.names, use_threads=False).columns)
            self.size = int(self.dataset.count_rows())
        except (pa.ArrowException, OSError) as error:
            raise self._unreadable(error) from None
        partitions = self.dataset.partitioning.schema.names if path.is_dir() else []
        numeric = [at for at in self.usable if "string" not in str(self.type_of(at))]
        inner = [at for at in numeric if self.names[at] not in partitions]
        self.usable = inner or numeric or self.usable

    def type_of(self, column: int) -> Any:
        return self.dataset.schema.field(self.names[column]).type

    def _unreadable(self, error: Exception) -> NestriskError:
        return NestriskError(f"{self.label} is not readable as Parquet ({error}). Write it again.")

    def read(self, picked: Sequence[int], labels: Collection[int] = ()) -> Body:
        names = [self.names[at] for at in picked]
        try:
            table = self.dataset.to_table(list(dict.fromkeys(names)))
        except (pa.ArrowException, OSError) as error:
            raise self._unreadable(error) from None
        return self._body([table[name] for name in names], [at in labels for at in picked])
