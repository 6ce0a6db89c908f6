"""Tables as Dask arrays."""

from typing import Any

import dask.array as da
import numpy as np

from ...arrays import Array


def lazy_rows(function: Any, height: int, pieces: tuple[int, ...]) -> Any:
    """A Dask table whose chunk i is `function(i)`."""
    index = da.from_array(np.arange(len(pieces))[None], chunks=1, name=False)
    return index.map_blocks(
        _call_with_index,
        function,
        chunks=((height,), pieces),
        meta=np.empty((0, 0)),
        name=f"rows-{index.name}",
    )


def as_object_block(value: object, ndim: int) -> Array:
    """Any value as the one element of a block."""
    block = np.empty((1,) * ndim, dtype=object)
    block[(0,) * ndim] = value
    return block


def _call_with_index(index: Array, function: Any) -> Any:
    return function(int(index.item()))


class _Viewed:
    """Stands between Dask and a NumPy array, which Dask would copy whole."""

    def __init__(self, array: Array) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, index: Any) -> Array:
        return np.asarray(self.array[index])


def views_of(array: Array, chunks: tuple[int, ...]) -> Any:
    """A Dask array whose chunks are views of `array`."""
    return da.from_array(
        _Viewed(array), chunks=chunks, name=False, meta=np.empty((0,) * array.ndim, array.dtype)
    )
