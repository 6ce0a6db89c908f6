"""The plan of blocks."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

Key = tuple[int, ...]


@dataclass(frozen=True)
class Grid:
    """Named dimensions cut into blocks. A block's key is its index along each."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Key]:
        return itertools.product(*map(range, self.counts))

    def origin(self, key: Key) -> tuple[int, ...]:
        return tuple(index * chunk for index, chunk in zip(key, self.chunks, strict=True))

    def extent(self, key: Key) -> tuple[int, ...]:
        """The block's shape, which is smaller at the far edges."""
        return tuple(
            min(c, s - k * c) for k, s, c in zip(key, self.shape, self.chunks, strict=True)
        )

    def pieces(self, axis: int) -> tuple[int, ...]:
        """The blocks' lengths along one axis."""
        full, rest = divmod(self.shape[axis], self.chunks[axis])
        return (self.chunks[axis],) * full + ((rest,) if rest else ())

    def describe(self, key: Key) -> str:
        spans = zip(self.dims, self.origin(key), self.extent(key), strict=True)
        return ", ".join(
            f"{dim} {at:,}" + (f" to {at + size - 1:,}" if size > 1 else "")
            for dim, at, size in spans
        )
