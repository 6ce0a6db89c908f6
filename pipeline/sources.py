"""Whatever `analyze` is given, as per-scenario tables."""

import math
import os
import uuid
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Array
from ..errors import NestriskError, suggest, warn
from ..models.columns import outputs_among
from ..storage.external import ExternalArray, open_external
from ..storage.files import files_at
from ..storage.manifest import NAME, PILOT
from ..storage.store import Store
from .cluster.native_threads import single_threaded
from .reduce.loading import IN_MEMORY_BYTES
from .results.reading import unfinished
from .simulate.identity import STUDY
from .simulate.lazy import as_object_block, views_of
from .simulate.outputs import first_not_finite, is_rounded, rounding_warning
from .simulate.setup import pick_outputs
from .simulate.stored import finished_rows, first_stage_tables, stored_narrowing, stored_tables
from .simulate.stores import coordinates
from .simulate.table import Layout, Table
from .study.reading import Reading

_CHUNK_VALUES = 1 << 20


@dataclass(frozen=True)
class Opened:
    """A table for each point of `sweep`, and attributes for the result."""

    tables: list[Table]
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    store: Store | None = None


def open_source(
    source: Any,
    output: str | list[str] | None,
    reading: Reading,
    partial: bool,
    scenario_axis: int | str | None,
) -> Opened:
    column: Any = reading.column if output is None else output
    if isinstance(source, str | os.PathLike):
        location = os.fspath(source)
        files = files_at(location)
        if not os.path.isfile(files.root) and {NAME, PILOT} & set(files.names()):
            wanted = str(column) if isinstance(column, int) else column
            return _from_store(Store.open(location), wanted, partial, reading.skip_invalid)
    if isinstance(column, list):
        each = [open_source(source, name, reading, partial, scenario_axis) for name in column]
        return _side_by_side(each, column)
    opened = _from_values(source, column, reading, scenario_axis)
    name = source.name if isinstance(source, pd.Series | xr.DataArray) else column
    return replace(opened, attrs={"output": name if isinstance(name, str) else "value"})


def _side_by_side(each: list[Opened], names: list[str]) -> Opened:
    """Several columns of one source, as the outputs of one table."""
    layout = replace(each[0].tables[0].layout, output=names[0], others=tuple(names[1:]))
    tables = []
    for own in zip(*(opened.tables for opened in each), strict=False):
        if len({table.data.shape for table in own}) > 1 or any(
            x.sweep != each[0].sweep for x in each
        ):
            raise NestriskError(f"{', '.join(names)} differ in size. Analyse them one at a time.")
        data = np.concatenate([table.data for table in own])
        tables.append(
            Table(layout, data if isinstance(data, np.ndarray) else data.rechunk({0: -1}))
        )
    return Opened(tables, each[0].sweep, {"output": ", ".join(names)})


def _from_values(
    source: Any, column: str | int | None, reading: Reading, scenario_axis: int | str | None
) -> Opened:
    if isinstance(source, str | os.PathLike):
        source = open_external(os.fspath(source), column, reading.options())
    if (
        isinstance(source, pd.DataFrame)
        and column is None
        and source.shape[1] > 1
        and not isinstance(source.columns, pd.RangeIndex)
    ):
        raise NestriskError(
            f"The DataFrame has the columns {', '.join(map(str, source.columns[:30]))}. Set "
            "column, or pass "
            ".to_numpy() if each row is a scenario's replications."
        )
    if isinstance(source, xr.Dataset) or (isinstance(source, pd.DataFrame) and column is not None):
        names = [name for name in source if isinstance(source, pd.DataFrame) or source[name].ndim]
        nested = [
            name for name in names if "replication" in getattr(source[name], "dims", ())
        ] or names
        if column not in names and (column is not None or len(nested) != 1):
            raise NestriskError(
                f"Set column to the variable to analyse. {suggest(column, map(str, names))}"
            )
        source = source[nested[0] if column is None else column]
    if isinstance(source, pd.Series) and {"scenario", "replication"} <= set(source.index.names):
        source = source.to_xarray()
    if isinstance(source, xr.DataArray):
        return _from_labelled(source, scenario_axis)
    external = source if isinstance(source, ExternalArray) else ExternalArray(_as_array(source))
    if external.array.ndim > 2 and "scenario" in external.dims:
        return _from_labelled(xr.DataArray(_chunked(external), dims=external.dims), scenario_axis)
    return Opened([_table(external, scenario_axis)])


def _as_array(source: Any) -> Any:
    if hasattr(source, "to_dask_array"):
        return source.to_dask_array(lengths=True)
    if isinstance(source, da.Array):
        return source.compute_chunk_sizes() if math.isnan(source.size) else source
    try:
        if (
            isinstance(source, pd.Series | pd.DataFrame)
            and source.to_numpy().dtype.kind not in "mMiu"
        ):
            return source.to_numpy(dtype=float, na_value=np.nan)
        if np.ma.isMaskedArray(source):
            return np.ma.filled(source.astype(float), np.nan)
        array = np.asarray(source)
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise NestriskError(f"The sample is not an array of numbers: {error}.") from None


def _from_labelled(array: xr.DataArray, scenario_axis: int | str | None) -> Opened:
    dims = [str(dim) for dim in array.dims]
    named = str(scenario_axis) if scenario_axis in dims else "scenario"
    others = [dim for dim in dims if dim not in (named, "replication")] if named in dims else []
    swept = [] if len(dims) == 2 and others and _only_counts(array[others[0]].values) else others
    if others != swept and scenario_axis is None:
        warn(
            f"Taking {others[0]!r} for the replications. Add a dimension named replication if it "
            "is a sweep."
        )
    lazy = array.chunks is None and array.nbytes > IN_MEMORY_BYTES
    tables = []
    for point in np.ndindex(*(array.sizes[dim] for dim in swept)):
        part = array.isel(dict(zip(swept, point, strict=True)))
        own = part.encoding.get("chunksizes") or part.encoding.get("chunks")
        external = ExternalArray(
            part.variable if lazy else part.data,
            tuple(map(str, part.dims)),
            own if own and len(own) == part.ndim else None,
        )
        tables.append(_table(external, scenario_axis))
    return Opened(tables, coordinates({dim: array[dim].values.tolist() for dim in swept}))


def _only_counts(labels: Array) -> bool:
    """Whether a dimension's labels are its positions, from 0 or 1, and so name nothing."""
    return any(labels.tolist() == list(range(first, first + len(labels))) for first in (0, 1))


def _chunked(external: ExternalArray) -> Any:
    """A Dask array whose chunks are a few megabytes, and whole multiples of the source's own."""
    array = external.array
    if isinstance(array, da.Array):
        return array
    if external.chunks and isinstance(external.chunks[0], tuple):
        return views_of(array, external.chunks)
    chunks = list(external.chunks or (1,) * array.ndim)
    for axis in reversed(range(array.ndim)):
        chunks[axis] = min(
            array.shape[axis], chunks[axis] * max(_CHUNK_VALUES // math.prod(chunks), 1)
        )
    return views_of(array, tuple(chunks))


def _table(external: ExternalArray, scenario_axis: int | str | None) -> Table:
    array = external.array
    if array.dtype.kind not in "biuf":
        raise NestriskError(f"The sample holds {array.dtype} values. Convert them to real numbers.")
    if array.ndim not in (1, 2) or not math.prod(array.shape):
        raise NestriskError(
            f"The sample has the shape {array.shape}. Give values as 1-D, or as (scenario, "
            "replication)."
        )
    if scenario_axis is None:
        scenario_axis = int(
            "scenario" in external.dims[1:]
            or ("replication" in external.dims[:1] and array.ndim == 2)
        )
    axis = (
        external.dims.index(str(scenario_axis)) if scenario_axis in external.dims else scenario_axis
    )
    if str(axis) not in "01"[: array.ndim]:
        raise NestriskError(
            f"scenario_axis is {scenario_axis!r}; it must be 0, 1 or one of {list(external.dims)}."
        )
    if not (isinstance(array, np.ndarray) and array.nbytes <= IN_MEMORY_BYTES):
        array = _chunked(external)
    array = array[:, None] if array.ndim == 1 else array.T if int(axis) else array
    layout = Layout("value", array.shape[1])
    if isinstance(array, np.ndarray):
        return Table(layout, layout.assemble([_summary(layout, array, 0, 0)]))
    starts = [np.cumsum([0, *sizes]) for sizes in array.chunks]
    meta, token = np.empty((0, 0), dtype=object), uuid.uuid4().hex
    blocks = array.map_blocks(
        partial(_summary_block, layout, starts), chunks=(1, 1), meta=meta, name=f"summary-{token}"
    )
    rows = blocks.rechunk({1: -1}, method="tasks").map_blocks(
        partial(_assembled, layout),
        chunks=(array.chunks[0], (layout.height,)),
        meta=np.empty((0, 0)),
        name=f"rows-{token}",
    )
    return Table(layout, rows.T)


def _summary(layout: Layout, block: Array, row: int, column: int) -> Any:
    block = (
        np.ma.filled(block.astype(float), np.nan)
        if np.ma.isMaskedArray(block)
        else np.ascontiguousarray(block)
    )
    if block.dtype.kind == "f" and (at := first_not_finite(block)) is not None:
        place = (
            f"index {row + at[0]}"
            if layout.replications == 1
            else f"scenario {row + at[0]}, replication {column + at[1]}"
        )
        kind = "NaN" if np.isnan(block[at]) else "infinity"
        raise NestriskError(
            f"The sample has {kind} at {place} (counting from 0). Correct or remove such values; "
            "none is dropped unasked."
        )
    if is_rounded(block):
        warn(rounding_warning("The sample has"))
    with single_threaded():
        return layout.summarise({"value": block}, column)


def _summary_block(
    layout: Layout, starts: list[Array], block: Array, block_id: Any = None
) -> Array:
    if not block.size:
        return as_object_block({"value": (0, np.zeros((1, len(block))))}, 2)
    return as_object_block(
        _summary(layout, block, int(starts[0][block_id[0]]), int(starts[1][block_id[1]])), 2
    )


def _assembled(layout: Layout, blocks: Array) -> Array:
    return layout.assemble(list(blocks.flat)).T


def _from_store(
    store: Store, output: str | list[str] | None, partial_allowed: bool, skip: bool
) -> Opened:
    manifest, grid, rows = store.manifest, store.manifest.grid, finished_rows(store)
    if manifest.kind != STUDY:
        raise NestriskError(
            f"{store.files.root} holds trials, not scenarios. Change the measures in its study "
            "and run that again."
        )
    attrs = {"model": manifest.identity["model"], "tail": manifest.study.get("tail", "upper")}
    if len(rows) < grid.counts[-2]:
        if not (partial_allowed and rows):
            advice = ", or ask for a partial result" if rows else ""
            raise NestriskError(f"{unfinished(store, len(store.finished()))}{advice}.")
        attrs["partial"] = (
            f"{sum(grid.pieces(-2)[row] for row in rows):,} of {grid.shape[-2]:,} scenarios"
        )
        warn(
            f"Partial result, from {attrs['partial']}. It is biased if the blocks that finished "
            "differ from the rest."
        )
    names = outputs_among(manifest.notes["outputs"])
    first, *others = picked = pick_outputs(output or manifest.study.get("output"), names)
    attrs["output"] = ", ".join(picked)
    layout = Layout(
        first,
        grid.shape[-1],
        others=tuple(others),
        skips=skip or bool(manifest.notes.get("skipped")),
    )
    if layout.replications > 1:
        narrowing = stored_narrowing(manifest)
        layout = replace(layout, features=manifest.notes["features"], narrowing=narrowing)
    tables = stored_tables(store, layout, rows)
    if "aim" in manifest.notes:
        attrs["strategy"] = "adaptive"
        if early := first_stage_tables(store.files.root, layout):
            tables = [
                Table(layout, da.concatenate([first.data, rest.data], axis=1))
                for first, rest in zip(early, tables, strict=True)
            ]
    return Opened(tables, manifest.coords, attrs, store)
