"""A table's rows, read as what they mean: replications, a period's losses, or weighted values."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import NestriskError, warn
from ...storage.external import parquet_column
from ...storage.tables import Table, open_sheet
from ...storage.tables.frames import FrameSheet, ParquetSheet
from ...storage.tables.header import Key, folded
from ...storage.tables.sheet import Sheet
from ...storage.tables.table import position
from ..study.reading import Arrangement
from ..study.variables import RESERVED
from .arrays import table_of
from .grouping import Rows, nested_tables, summed_by_period
from .opened import Opened
from .signs import REPLICATION, suspects, warn_of_layouts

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
    wide = _wide_columns(source, sheet, how, axis) if keys == [None] else []
    picked = wide or [position(sheet, key) for key in keys]
    others = suspects(sheet, {*picked, *taken})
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
    del table
    names = ["value"] if len(keys) == 1 else list(map(str, keys))
    if wide and str(axis) == "1":
        rows = rows._replace(keys=[*rows.keys[:-1], np.arange(len(rows.keys[-1])) % len(wide)])
    sweep, point = _sweep(found, rows.keys, how)
    rows = rows._replace(keys=[point, *rows.keys[len(how.by) :]])
    if how.sum_by:
        rows = summed_by_period(rows, found[-1], how)
    return nested_tables(rows, names, sweep)


def _wide_columns(
    source: object, sheet: Sheet, how: Arrangement, axis: int | str | None
) -> list[int]:
    """The columns, if each row is a scenario and these are its replications."""
    if how.scenario:
        inner = [at for at in sheet.usable if REPLICATION.fullmatch(folded(sheet.names[at]))]
        sheet.usable = [at for at in sheet.usable if at not in inner]
    columns = sheet.usable
    if len(columns) < 2 or how.sum_by or how.weight:
        return []
    if str(axis) not in ("None", "0", "1"):
        raise NestriskError(f"scenario_axis is {axis!r}; for a table it must be 0 or 1.")
    stems = {re.sub(r"\d+", "", sheet.names[at]) for at in columns}
    is_plain = isinstance(source, pd.DataFrame) and isinstance(source.columns, pd.RangeIndex)
    is_bare = not any(sheet.names)
    if not (axis is not None or is_plain or is_bare or (how.scenario and len(stems) == 1)):
        if len(stems) <= 2 < len(columns) - 1:
            raise NestriskError(
                f"{sheet.label} has the columns {', '.join(sheet.names[:30])}. Set column to one "
                "of them. If each row is a scenario and they are its replications, set scenario to "
                "the column of its id, or scenario_axis to 0 if there is none."
            )
        return []
    counts = [row[columns[0]].strip() for row in sheet.sample]
    is_an_id = len(counts) > 4 and all(x.isdigit() for x in counts) and not is_plain
    if is_an_id and (np.diff(list(map(int, counts))) == 1).all():
        raise NestriskError(
            f"In {sheet.label}, column {columns[0] + 1} counts the rows. Set column to the one to "
            f"analyse, or scenario to {columns[0] + 1} if the others are replications."
        )
    if is_bare and axis is None and not how.scenario:
        warn(
            f"{sheet.label} has no header, so each row is taken for a scenario with {len(columns)} "
            "replications. Set scenario_axis to 0 to confirm that, or column to pick one."
        )
    return columns


def _rows(table: Table, count: int, is_wide: bool, how: Arrangement, keys: list[Array]) -> Rows:
    values = [table.numbers(at) for at in range(count)]
    if is_wide:
        return _stacked(table, values, keys, bool(how.scenario))
    weights = [table.numbers(count)] if how.weight else []
    for own in weights:
        table.require(own, own >= 0, "is a negative weight", count)
    cost = "Their periods' sums lack them." if how.sum_by else ""
    found = table.complete(*values, *weights, *keys, cost=cost)
    for at in range(count):
        table.warn_of_codes(found[at], at)
    return Rows(found[:count], found[len(found) - len(keys) :], found[count] if weights else None)


def _stacked(table: Table, values: list[Array], keys: list[Array], has_ids: bool) -> Rows:
    """A wide table as a long one. Rows may end early, if they have fewer replications."""
    block = np.stack(values, axis=1)
    present = np.isfinite(block)
    empty = np.stack([table.is_empty(at) for at in range(len(values))], axis=1)
    ended = np.logical_and.accumulate(empty[:, ::-1], axis=1)[:, ::-1]
    ended[:, 0] = False
    is_cleaned = table.options.skip_invalid or table.options.missing
    lost = int((~present & ~ended).sum())
    excused = ~present & present.any(axis=1, keepdims=True) if is_cleaned else ended
    checked = [np.where(excused[:, at], 0, x) for at, x in enumerate(values)]
    found = table.complete(*checked, *keys, np.arange(len(block), dtype=float))
    kept = found.pop().astype(np.int64)
    if lost and is_cleaned:
        warn(
            f"{table.sheet.label}: skipped {lost:,} of {block.size:,} cells as invalid or missing."
        )
    keys = [*found[len(values) :], *([] if has_ids else [kept])]
    counts, flat = present[kept].sum(axis=1), block[kept][present[kept]]
    table.warn_of_codes(flat)
    return Rows([flat], [np.repeat(own, counts) for own in keys], None, has_ids)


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
