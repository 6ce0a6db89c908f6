"""Arrays of any size, labelled or not, as per-scenario tables."""

import math
import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from ...arrays import Array
from ...errors import NestriskError, suggest, warn
from ...storage.external import ExternalArray
from ...storage.external.groups import OF_MCMC
from ..cluster.native_threads import single_threaded
from ..reduce.loading import IN_MEMORY_BYTES
from ..simulate.lazy import as_object_block, views_of
from ..simulate.outputs import first_not_finite, is_rounded, rounding_warning
from ..simulate.stores import coordinates
from ..simulate.table import Layout, Table
from ..study.reading import Reading
from .opened import Opened

_CHUNK_VALUES = 1 << 20


def from_array(
    source: Any, column: str | int | None, reading: Reading, scenario_axis: int | str | None
) -> Opened:
    if isinstance(source, xr.Dataset):
        names = [name for name in source if source[name].ndim]
        nested = [name for name in names if "replication" in source[name].dims] or names
        if column not in names and (column is not None or len(nested) != 1):
            raise NestriskError(
                f"Set column to the variable to analyse. {suggest(column, map(str, names))}"
            )
        source = source[nested[0] if column is None else column]
    if isinstance(source, pd.Series) and {"scenario", "replication"} <= set(source.index.names):
        source = source.to_xarray()
    if isinstance(source, xr.DataArray):
        return _from_labelled(source, scenario_axis, reading)
    external = source if isinstance(source, ExternalArray) else ExternalArray(_as_array(source))
    is_labelled = external.array.ndim > 2 and "scenario" in external.dims
    if is_labelled or set(OF_MCMC) <= set(external.dims):
        labelled = xr.DataArray(_chunked(external), dims=external.dims)
        return _from_labelled(labelled, scenario_axis, reading)
    return Opened([table_of(external, scenario_axis, reading)])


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


def _from_labelled(
    array: xr.DataArray, scenario_axis: int | str | None, reading: Reading
) -> Opened:
    is_one_sample = scenario_axis is None and set(OF_MCMC) <= set(array.dims)
    if is_one_sample:
        array = array.stack(scenario=OF_MCMC, create_index=False)
    dims = [str(dim) for dim in array.dims]
    named = str(scenario_axis) if scenario_axis in dims else "scenario"
    others = [dim for dim in dims if dim not in (named, "replication")] if named in dims else []
    swept = (
        []
        if len(dims) == 2 and others and not is_one_sample and _only_counts(array[others[0]].values)
        else others
    )
    if others != swept and scenario_axis is None:
        warn(
            f"Taking {others[0]!r} for the replications. Add a dimension named replication if it "
            "is a sweep."
        )
    lazy = array.chunks is None and array.nbytes > IN_MEMORY_BYTES
    tables = []
    for point in np.ndindex(*(array.sizes[dim] for dim in swept)):
        part = array.isel(dict(zip(swept, point, strict=True)))
        chunks = part.encoding.get("chunksizes") or part.encoding.get("chunks")
        external = ExternalArray(
            part.variable if lazy else part.data,
            tuple(map(str, part.dims)),
            chunks if chunks and len(chunks) == part.ndim else None,
        )
        tables.append(table_of(external, scenario_axis, reading))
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


def table_of(external: ExternalArray, scenario_axis: int | str | None, reading: Reading) -> Table:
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
    codes = [x for x in reading.missing if not isinstance(x, str)]
    layout = Layout("value", array.shape[1], skips=reading.skip_invalid or bool(codes))
    if isinstance(array, np.ndarray):
        return Table(layout, layout.assemble([_summary(layout, codes, array, 0, 0)]))
    starts = [np.cumsum([0, *sizes]) for sizes in array.chunks]
    meta, token = np.empty((0, 0), dtype=object), uuid.uuid4().hex
    blocks = array.map_blocks(
        partial(_summary_block, layout, codes, starts),
        chunks=(1, 1),
        meta=meta,
        name=f"summary-{token}",
    )
    rows = blocks.rechunk({1: -1}, method="tasks").map_blocks(
        partial(_assembled, layout),
        chunks=(array.chunks[0], (layout.height,)),
        meta=np.empty((0, 0)),
        name=f"rows-{token}",
    )
    return Table(layout, rows.T)


def _summary(layout: Layout, codes: Sequence[float], block: Array, row: int, column: int) -> Any:
    block = (
        np.ma.filled(block.astype(float), np.nan)
        if np.ma.isMaskedArray(block)
        else np.ascontiguousarray(block)
    )
    if codes:
        block = np.where(np.isin(block, [*codes, *np.array(codes, np.float32)]), np.nan, block)
    if block.dtype.kind == "f" and not layout.skips and (at := first_not_finite(block)) is not None:
        place = (
            f"index {row + at[0]}"
            if layout.replications == 1
            else f"scenario {row + at[0]}, replication {column + at[1]}"
        )
        kind = "NaN" if np.isnan(block[at]) else "infinity"
        raise NestriskError(
            f"The sample has {kind} at {place} (counting from 0). Correct such values, or set "
            "skip_invalid to leave them out."
        )
    if is_rounded(block):
        warn(rounding_warning("The sample has"))
    with single_threaded():
        return layout.summarise({"value": block}, column)


def _summary_block(
    layout: Layout, codes: Sequence[float], starts: list[Array], block: Array, block_id: Any = None
) -> Array:
    if not block.size:
        return as_object_block(dict.fromkeys(layout.summed, (0, np.zeros((1, len(block))))), 2)
    return as_object_block(
        _summary(layout, codes, block, int(starts[0][block_id[0]]), int(starts[1][block_id[1]])), 2
    )


def _assembled(layout: Layout, blocks: Array) -> Array:
    return layout.assemble(list(blocks.flat)).T
