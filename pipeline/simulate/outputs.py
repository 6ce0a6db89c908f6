"""Checking what a model returns."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...models.columns import Column, Kind, outputs_among
from ...models.contract import Size

_OUTPUT = re.compile(r"\w[\w -]*")
_COLUMN = re.compile(r"[\w.\[\]]+")


class BadOutputError(Exception):
    """The message completes "the model returned …". The place is within the block."""

    def __init__(self, message: str, row: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.row, self.column = row, column


def checked(outputs: Mapping[Any, Any], size: Size) -> dict[str, Array]:
    """Arrays of the block's shape, as flags or as finite float64."""
    arrays = {}
    for name, value in outputs.items():
        if not (isinstance(name, str) and _is_allowed(name)):
            raise BadOutputError(
                f"the output name {name!r}, where letters, digits and underscores are allowed,"
            )
        which = "" if name == "value" else f" for {name!r}"
        array = np.asarray(
            np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value
        )
        if array.dtype.kind not in "biuf":
            raise BadOutputError(
                f"{type(value).__name__ if array.ndim == 0 else array.dtype} values{which}, not "
                "real numbers,"
            )
        if array.shape != size:
            raise BadOutputError(f"the shape {array.shape}{which}, not size = {size},")
        if array.dtype != np.bool_:
            array = np.ascontiguousarray(array, dtype=np.float64)
            if (at := first_not_finite(array)) is not None:
                raise BadOutputError(f"{'NaN' if np.isnan(array[at]) else 'infinity'}{which}", *at)
        arrays[name] = array
    if not outputs_among(arrays):
        raise BadOutputError("no output")
    return arrays


def _is_allowed(name: str) -> bool:
    if (column := Column.named(name)) is None:
        return bool(_OUTPUT.fullmatch(name))
    return column.kind is not Kind.MOVED and bool(_COLUMN.fullmatch(name))


def first_not_finite(array: Array) -> tuple[int, ...] | None:
    finite = np.isfinite(array)
    return None if finite.all() else tuple(map(int, np.unravel_index(finite.argmin(), array.shape)))
