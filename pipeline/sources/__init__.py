"""Whatever `analyze` is given, as per-scenario tables."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import NestriskError
from ...storage.external import holds_arrays, open_arrays
from ...storage.external.groups import posterior_of
from ...storage.locations import files_at
from ...storage.manifest import NAME, PILOT
from ...storage.store import Store
from ..simulate.table import Table
from ..study.reading import Arrangement
from .arrays import from_array
from .opened import Opened
from .stores import from_store
from .tables import from_table

__all__ = ["Opened", "open_source"]


def open_source(
    source: Any,
    output: str | list[str] | None,
    reading: Arrangement,
    partial: bool,
    scenario_axis: int | str | None,
) -> Opened:
    column: Any = reading.column if output is None else output
    if isinstance(source, str | os.PathLike):
        files = files_at(source)
        if not os.path.isfile(files.root) and {NAME, PILOT} & set(files.names()):
            _refuse_for_arrays(reading, "a store")
            wanted = str(column) if isinstance(column, int) else column
            return from_store(Store.open(source), wanted, partial, reading.skip_invalid)
        if "://" in files.root:
            raise NestriskError(
                f"{files.root} is not a nestrisk store. Open other data there with xarray, and "
                "pass the array."
            )
        source = Path(files.root)
    names = column if isinstance(column, list) else [column]
    if isinstance(source, pd.Series | xr.DataArray) and column is None:
        column = source.name
    each = [_contents(source, name, reading) for name in names]
    if isinstance(each[0][0], Path | pd.DataFrame):
        opened = from_table(each[0][0], names, _by_its_index(each[0][0], reading), scenario_axis)
    else:
        _refuse_for_arrays(reading, "an array")
        opened = _side_by_side(
            [from_array(*contents, reading, scenario_axis) for contents in each], names
        )
    label = ", ".join(names) if isinstance(column, list) else column
    attrs = {**opened.attrs, "output": label if isinstance(label, str) else "value"}
    return replace(opened, attrs=attrs)


def _contents(source: Any, column: Any, reading: Arrangement) -> tuple[Any, Any]:
    """A table as a path or a DataFrame, or else arrays; and the column to pick there."""
    if isinstance(source, Path) and holds_arrays(source):
        # A table is made of the whole group.
        source, inner = open_arrays(
            source, None if reading.needs_a_table else column, reading.missing
        )
        column = column if reading.needs_a_table else inner
    source = posterior_of(source)
    if isinstance(source, pd.Series):
        levels = set(source.index.names)
        is_nested = levels >= {"scenario", "replication"}
        is_a_table = len(levels) > 1 or reading.skip_invalid or reading.missing
        if reading.needs_a_table or (is_a_table and not is_nested):
            return source.to_frame(), None
    if isinstance(source, xr.Dataset | xr.DataArray) and reading.needs_a_table:
        named = (
            source.rename(source.name or "value") if isinstance(source, xr.DataArray) else source
        )
        return named.to_dataframe(), column
    if hasattr(source, "to_dask_array") and hasattr(source, "columns"):
        is_small = reading.needs_a_table or column is None
        return (source.compute(), column) if is_small else (source[column], None)
    return source, column


def _by_its_index(table: Path | pd.DataFrame, reading: Arrangement) -> Arrangement:
    """A nested array that became a table stays nested, and its other dimensions stay a sweep."""
    levels = list(table.index.names) if isinstance(table, pd.DataFrame) else []
    is_told = reading.scenario or reading.sum_by or reading.weight or not reading.needs_a_table
    if is_told or not {"scenario", "replication"} <= {*levels} - {*reading.by}:
        return reading
    fixed = [name for name, kept in (reading.where or {}).items() if len(kept) == 1]
    others = [x for x in levels if x not in ("scenario", "replication", None, *fixed, *reading.by)]
    return reading.model_copy(update={"scenario": "scenario", "by": [*reading.by, *others]})


def _refuse_for_arrays(reading: Arrangement, kind: str) -> None:
    if reading.needs_a_table:
        raise NestriskError(
            f"scenario, by, where, sum_by and weight name a table's columns, and this is {kind}. "
            "Leave them out, or pass a DataFrame."
        )


def _side_by_side(each: list[Opened], names: list[str]) -> Opened:
    """Several arrays of one source, as the outputs of one table."""
    if len(each) == 1:
        return each[0]
    layout = replace(each[0].tables[0].layout, output=names[0], others=tuple(names[1:]))
    tables = []
    for by_output in zip(*(opened.tables for opened in each), strict=False):
        if len({table.data.shape for table in by_output}) > 1 or any(
            x.sweep != each[0].sweep for x in each
        ):
            raise NestriskError(f"{', '.join(names)} differ in size. Analyse them one at a time.")
        rows = map(by_output[0].layout.rows, by_output[0].layout.summed)
        data = np.concatenate([table.data[part] for part in rows for table in by_output])
        tables.append(
            Table(layout, data if isinstance(data, np.ndarray) else data.rechunk({0: -1}))
        )
    return Opened(tables, each[0].sweep)
