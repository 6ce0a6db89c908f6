"""Other people's arrays: Zarr, netCDF, .npy, Parquet and text tables, opened lazily if large."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import NestriskError, import_extra, suggest, warn
from .files import files_at
from .tables import ReadOptions, Table
from .tables.table import Key, open_parquet, pick_column, signature

_LARGE_PARQUET = 1 << 22


class ExternalArray(NamedTuple):
    """Something with `shape`, `dtype` and slicing, its dimensions' names, and its chunks."""

    array: Any
    dims: tuple[str, ...] = ()
    chunks: tuple[Any, ...] | None = None


def open_external(location: str, column: Key, options: ReadOptions) -> Any:
    """An ExternalArray, or an xarray object for the formats that hold labelled arrays."""
    if "://" in (root := files_at(location).root):
        raise NestriskError(
            f"{root} is not a nestrisk store. Open other data there with xarray, and pass "
            "the array."
        )
    path = Path(root)
    if path.is_dir():
        parts = sorted(path.glob("*.parquet"))
        return _parquet(parts, column, options) if parts else _zarr(root, column)
    start = signature(path)
    if start.startswith(b"\x93NUMPY"):
        return _npy(path)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        return _netcdf(path, classic=start.startswith(b"CDF"))
    if start.startswith(b"PAR1"):
        return _parquet([path], column, options)
    return _table(path, column, options)


def _table(path: Path, column: Key, options: ReadOptions) -> ExternalArray:
    table = Table(path, [column], options)
    return ExternalArray(table.complete(table.numbers())[0])


@dataclass(frozen=True)
class _Npy:
    """Maps the file anew for each slice, so that pages once read do not stay in the process."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Array:
        return np.array(np.load(self.path, mmap_mode="r")[index])


def _npy(path: Path) -> ExternalArray:
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError) as error:
        raise NestriskError(
            f"{path} is not a whole .npy file of numbers ({error}). Write it again."
        ) from None
    return ExternalArray(_Npy(path, mapped.shape, mapped.dtype))


def _netcdf(path: Path, classic: bool) -> Any:
    import xarray as xr

    if not classic:
        import_extra("h5netcdf", "files")
    try:
        return xr.open_dataset(
            path, engine="scipy" if classic else "h5netcdf", cache=False, decode_timedelta=False
        )
    except (ValueError, OSError, TypeError) as error:
        raise NestriskError(
            f"{path} is not readable as netCDF ({error}). Write it again."
        ) from None


def _zarr(root: str, column: Key) -> Any:
    import zarr

    try:
        node = zarr.open(root, mode="r")
    except (ValueError, OSError) as error:
        raise NestriskError(
            f"{root} is neither a nestrisk store nor Zarr data ({error}). Check the path."
        ) from None
    if isinstance(node, zarr.Group):
        arrays = {
            name: x
            for name, x in node.members(max_depth=None)
            if isinstance(x, zarr.Array) and _dims(x) != (name,)
        }
        if column not in arrays and (column is not None or len(arrays) != 1):
            raise NestriskError(
                f"Set column to one of the arrays in {root}. {suggest(column, sorted(arrays))}"
            )
        node = arrays[str(column or next(iter(arrays)))]
    if missing := node.nchunks - node.nchunks_initialized:
        warn(
            f"{root} has no data for {missing:,} of its {node.nchunks:,} chunks, which read as "
            "the fill value "
            f"{node.fill_value}. That is right only if those chunks held nothing else."
        )
    if node.path and _dims(node):
        # xarray wrote this, and knows how it marks missing values and packs numbers.
        import xarray as xr

        group, _, name = node.path.rpartition("/")
        return xr.open_zarr(root, group or None, consolidated=False, chunks=None)[name]
    return ExternalArray(node, _dims(node), node.chunks)


def _dims(array: Any) -> tuple[str, ...]:
    return tuple(
        getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())
    )


@dataclass(frozen=True)
class _ParquetColumn:
    """One column over the row groups of some files, sliced at the groups' ends."""

    name: str
    groups: tuple[tuple[Path, int], ...]
    starts: tuple[int, ...]
    dtype = np.dtype(np.float64)
    ndim = 1

    @property
    def shape(self) -> tuple[int]:
        return (self.starts[-1],)

    def __getitem__(self, index: Any) -> Array:
        start, stop, step = (index[0] if isinstance(index, tuple) else index).indices(
            self.starts[-1]
        )
        first = int(np.searchsorted(self.starts, start, "right")) - 1
        parts = [
            open_parquet(path)
            .read_row_group(group, [self.name], use_threads=False)
            .column(0)
            .cast("double", safe=False)
            .to_numpy()
            for path, group in self.groups[first : int(np.searchsorted(self.starts, stop))]
        ]
        return np.concatenate([np.empty(0), *parts])[
            start - self.starts[first] : stop - self.starts[first] : step
        ]


def _parquet(paths: list[Path], column: Key, options: ReadOptions) -> ExternalArray:
    files = [open_parquet(path) for path in paths]
    if len(files) == 1 and (files[0].metadata.num_rows < _LARGE_PARQUET or options.skip_invalid):
        return _table(paths[0], column, options)
    names = [name for name in files[0].schema_arrow.names if not name.startswith("__")]
    name = names[pick_column(paths[0], names, column, range(len(names)))]
    groups, sizes = [], []
    for path, file in zip(paths, files, strict=True):
        if name not in file.schema_arrow.names or "string" in str(
            file.schema_arrow.field(name).type
        ):
            raise NestriskError(f"{path} has no numeric column {name!r}. Write it as numbers.")
        for group in range(file.num_row_groups):
            groups.append((path, group))
            sizes.append(file.metadata.row_group(group).num_rows)
    return ExternalArray(
        _ParquetColumn(name, tuple(groups), tuple(np.cumsum([0, *sizes]).tolist())),
        (),
        (tuple(sizes),),
    )
