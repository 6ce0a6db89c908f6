"""Checking what a model returns."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...arrays import Array, PackedFlags
from ...models.columns import Column, Kind, outputs_among
from ...models.contract import Size

_EXACT = 1 << 53


class BadOutputError(Exception):
    """The message completes "the model returned …". The place is within the block."""

    def __init__(self, message: str, row: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.row, self.column = row, column


def checked(outputs: Mapping[str, Any], size: Size | tuple[()]) -> dict[str, Array]:
    """Arrays of this shape, as flags or as float64. A single value of None is NaN."""
    arrays: dict[str, Any] = {}
    for name, value in outputs.items():
        column = Column.named(name)
        if not name.strip() or (column and column.kind is Kind.MOVED):
            raise BadOutputError(f"the output name {name!r}, which is blank or reserved,")
        if isinstance(value, PackedFlags):
            arrays[name] = value
            continue
        if not size and (value is None or type(value).__name__ == "NAType"):
            value = np.nan
        which = "" if name == "value" else f" for {name!r}"
        array = np.asarray(
            np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value
        )
        if type(value) is int:
            array = np.array(float(value))
        if array.dtype.kind not in "biuf":
            raise BadOutputError(
                f"{type(value).__name__ if array.ndim == 0 else array.dtype} values{which}, not "
                "real numbers,"
            )
        if array.shape != size:
            wanted = f"size = {size}" if size else "one number"
            raise BadOutputError(f"the shape {array.shape}{which}, not {wanted},")
        is_flags = array.dtype == np.bool_ and size
        arrays[name] = array if is_flags else np.asarray(array, np.float64, order="C")
    if not outputs_among(arrays):
        raise BadOutputError("no output")
    return arrays


def check_finite(arrays: Mapping[str, Array], names: Collection[str]) -> None:
    for name in names:
        values = arrays.get(name)
        if values is None or (isinstance(values, float) and math.isfinite(values)):
            continue
        values = values if isinstance(values, PackedFlags) else np.asarray(values)
        if values.dtype != np.bool_ and (at := first_not_finite(values)) is not None:
            which = "" if name == "value" else f" for {name!r}"
            raise BadOutputError(
                f"{'NaN' if np.isnan(values[at]) else 'infinity'}{which}", *at[-2:]
            )


def is_rounded(value: Any) -> bool:
    """Whether these are whole numbers, some too large for float64 to hold them all."""
    if type(value) is int:
        return abs(value) > _EXACT
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    is_whole = kind in ("i", "u") and value.size > 0
    return bool(is_whole and max(int(value.max()), -int(value.min())) > _EXACT)


def rounding_warning(what: str) -> str:
    return (
        f"{what} whole numbers beyond 2⁵³, which are rounded to about 16 digits. Subtract an "
        "offset if the last digits matter."
    )


def first_not_finite(array: Array) -> tuple[int, ...] | None:
    finite = np.isfinite(array)
    return None if finite.all() else tuple(map(int, np.unravel_index(finite.argmin(), array.shape)))
