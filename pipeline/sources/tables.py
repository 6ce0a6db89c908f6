"""A table's rows, read as what they mean: replications, a period's losses, or weighted values."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import NestriskError
from ...storage.external import parquet_column
from ...storage.tables import Table, open_sheet
from ...storage.tables.frames import FrameSheet, ParquetSheet
from ...storage.tables.header import Key
from ...storage.tables.table import position
from ..study.reading import Arrangement
from ..study.variables import RESERVED
from .arrays import table_of
from .grouping import Rows, nested_tables, summed_by_period
from .opened import Opened
from .signs import suspects, warn_of_layouts
from .wide import stacked, wide_columns

_LARGE_PARQUET = 1 << 22
# So many rows of a larger file show its layout.
_GLANCE = 1 << 16


def from_table(
    source: Path | pd.DataFrame, keys: Sequence[Key], how: Arrangement, axis: int | str | None
) -> Opened:
    sheet = open_sheet(source, [*keys, *how.keys, how.weight], how.options())
    labels = [position(sheet, key) for key in how.keys]
    weight = [position(sheet, how.weight)] if how.weight else []
    taken = {*labels, *weight, *(position(sheet, key) for key in how.where or ())}
    sheet.usable = [at for at in sheet.usable if at not in taken]
    wide = wide_columns(source, sheet, how, axis) if keys == [None] else []
    # One line of values is a sample.
    axis = 1 if wide and len(sheet.sample) == 1 else axis
    picked = wide or [position(sheet, key) for key in keys]
    # A filter that keeps several values leaves their rows together.
    several = {position(sheet, key) for key, own in (how.where or {}).items() if len(own) > 1}
    others = suspects(sheet, {*picked, *taken} - (several - {*labels}))
    is_plain = len(picked) == 1 and not how.needs_a_table
    if is_plain and isinstance(sheet, ParquetSheet) and sheet.size >= _LARGE_PARQUET:
        head = sheet.dataset.head(_GLANCE, sheet.names).to_pandas(ignore_metadata=True)
        warn_of_layouts(Table(FrameSheet(head, sheet.label), picked, how.options(), others), 1, how)
        return Opened([table_of(parquet_column(sheet, picked[0]), None, how)])
    table = Table(sheet, [*picked, *weight], how.options(), [*labels, *others])
    first = len(picked) + len(weight)
    found = [table.labels(first + at) for at in range(len(labels))]
    warn_of_layouts(table, first + len(labels), how)
    rows = _rows(table, len(picked), bool(wide), how, [own.codes for own in found])
    has_gaps = (len(np.unique(rows.keys[-1])) if wide else len(rows.values[0])) < len(table.rows)
    del table
    names = ["value"] if len(keys) == 1 else list(map(str, keys))
    if wide and str(axis) == "1":
        rows = rows._replace(keys=[*rows.keys[:-1], np.arange(len(rows.keys[-1])) % len(wide)])
    sweep, point = _sweep(found, rows.keys, how)
    rows = rows._replace(keys=[point, *rows.keys[len(how.by) :]])
    if how.sum_by:
        rows = summed_by_period(rows, found[-1], how)
    opened = nested_tables(rows, names, sweep)
    if has_gaps and not (how.scenario or how.sum_by):
        why = "some rows were left out. Set scenario to a column that pairs them"
        return replace(opened, unpaired=why)
    return opened


def _rows(table: Table, count: int, is_wide: bool, how: Arrangement, keys: list[Array]) -> Rows:
    values = [table.numbers(at) for at in range(count)]
    if is_wide:
        return stacked(table, values, keys, bool(how.scenario))
    weights = [table.numbers(count)] if how.weight else []
    for own in weights:
        table.require(own, own >= 0, "is a negative weight", count)
    cost = "Their periods' sums lack them." if how.sum_by else ""
    found = table.complete(*values, *weights, *keys, cost=cost)
    for at in range(count):
        table.warn_of_codes(found[at], at)
    return Rows(found[:count], found[len(found) - len(keys) :], found[count] if weights else None)


def _sweep(
    labels: Sequence[Any], keys: list[Array], how: Arrangement
) -> tuple[dict[str, Any], Array]:
    """The values of each column of `by`, and each row's position among their combinations."""
    sweep, point = {}, np.zeros((), np.int64)
    for name, own, codes in zip(how.by, labels, keys, strict=False):
        if name in RESERVED or name == "output":
            raise NestriskError(f"Results use the name {name!r}. Rename that column.")
        places, values = own.present(codes)
        is_numeric = not any(isinstance(x, str) for x in values)
        places, values = own.present(codes, ordered=True) if is_numeric else (places, values)
        sweep[name], point = (
            values if is_numeric else list(map(str, values)),
            point * len(values) + places,
        )
        if (size := np.prod([len(x) for x in sweep.values()])) > 10_000:
            raise NestriskError(
                f"by makes {size:,} points; the limit is 10,000. Name other columns."
            )
    seen = set(np.unique(point).tolist())
    for at, values in enumerate(itertools.product(*sweep.values())):
        if at not in seen:
            raise NestriskError(
                f"No row has {dict(zip(sweep, values, strict=True))}, and by needs every "
                "combination. Use where to keep a part that has them all."
            )
    return sweep, point
