"""The array types that every layer speaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def stretches(values: Array, length: int = 1 << 16) -> Iterator[Array]:
    """Views along the last axis. Work on these stays in the cache, and needs no fresh memory."""
    return (values[..., start : start + length] for start in range(0, values.shape[-1], length))


@dataclass(frozen=True)
class PackedFlags:
    """Rows of `width` flags, 64 to a word from its lowest bit. NumPy reads them as Booleans.

    A block in this form is counted and stored from an eighth of the memory.
    """

    words: Array
    width: int
    dtype = np.dtype(np.bool_)

    @classmethod
    def of(cls, flags: "Array | PackedFlags") -> "PackedFlags":
        if isinstance(flags, PackedFlags):
            return flags
        rows, width = flags.shape
        octets = np.zeros((rows, -(-width // 64) * 8), np.uint8)
        octets[:, : -(-width // 8)] = np.packbits(flags, axis=1, bitorder="little")
        return cls(octets.view("<u8"), width)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.words), self.width

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        flags = np.unpackbits(self.words.view(np.uint8), 1, self.width, "little")
        return np.asarray(flags.view(np.bool_), dtype)

    def count_before(self, cuts: Array) -> Array:
        """(cut, row): how many flags are set before each of these rising columns."""
        (whole, rest), each = np.divmod(cuts, 64), np.bitwise_count(self.words)
        spans = zip(np.r_[0, whole], whole, strict=False)
        counts = np.cumsum([np.einsum("ij->i", each[:, a:b], dtype=np.uint32) for a, b in spans], 0)
        masks = (np.uint64(1) << rest.astype(np.uint64)) - np.uint64(1)
        within = np.bitwise_count(self.words.take(whole, 1, mode="clip") & masks)
        return np.asarray(counts + within.T, np.float64)


def ratio(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """The quotient, or `otherwise` where the denominator is not above 0."""
    usable = denominator > 0
    return np.where(usable, numerator / np.where(usable, denominator, 1.0), otherwise)


def inner(first: Array, second: Array) -> Array:
    """The sum of products along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", first, second))
