"""Distortion risk measures as weights on order statistics."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from ..arrays import Array

_CACHED_UP_TO = 1 << 16
_GRID = 1 << 14


@dataclass(frozen=True)
class Measure:
    """A distortion g of the survival probability.

    Either `span` or `distortion` is set. A span (a, b) is the mean of the quantiles between the
    levels a and b, and the quantile itself when they are equal. Its ends are fractions, so that
    the rank ⌈αn⌉ is exact.
    """

    label: str
    span: tuple[Fraction, Fraction] | None = None
    distortion: Callable[[Array], Array] | None = None

    @classmethod
    def between(cls, low: Fraction | float, high: Fraction | float) -> "Measure":
        return cls(f"between({low}, {high})", (Fraction(low), Fraction(high)))

    def __hash__(self) -> int:
        # Hashing the fractions would cost more than most of what is cached by measure.
        return hash(self.label)

    @cached_property
    def is_quantile(self) -> bool:
        return self.span is not None and self.span[0] == self.span[1]

    @property
    def is_mean(self) -> bool:
        return self.span == (Fraction(0), Fraction(1))

    def cumulative(self, ranks: Array, n: int) -> Array:
        """The weight on the lowest `ranks` of n values: 1 - g(1 - ranks / n)."""
        if self.span is None:
            assert self.distortion is not None
            return 1.0 - self.distortion((n - ranks) / n)
        low, high = self.span
        if low == high:
            return (ranks >= math.ceil(low * n)).astype(np.float64)
        return np.clip((ranks - float(low * n)) / float((high - low) * n), 0.0, 1.0)

    def support(self, n: int) -> tuple[slice, Array]:
        """The order statistics that carry weight, and their weights."""
        return (_cached_support if n <= _CACHED_UP_TO else _support)(self, n)

    def weights(self, n: int) -> Array:
        where, weights = self.support(n)
        full = np.zeros(n)
        full[where] = weights
        return full

    def tail_share(self, n: int) -> float:
        """The share of a sample of n that the estimate in effect rests on."""
        if self.span is None:
            size = min(n, _CACHED_UP_TO)
            return float(1.0 / np.square(self.support(size)[1]).sum()) / size
        return float(min(1 - self.span[0], self.span[1]))

    @cached_property
    def of_normal(self) -> float:
        """The measure of a standard normal variable."""
        if self.span is None:
            return float(evaluate(normal_grid(), [self])[0])
        low, high = special.ndtri(np.array(self.span, dtype=float))
        if self.is_quantile:
            return float(low)
        return float((normal_density(low) - normal_density(high)) / (self.span[1] - self.span[0]))

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """The levels at which the weights change, which is where noise can bias the estimate."""
        if self.span is None:
            return (float(special.ndtr(self.of_normal)),)
        return tuple(sorted({float(end) for end in self.span if 0 < end < 1}))

    def windowed(self, half_width: float) -> "Measure":
        """A quantile averaged over nearby levels; `half_width` is a share of its thinner side."""
        if not self.is_quantile:
            return self
        level = self.levels[0]
        reach = half_width * min(level, 1 - level)
        return Measure.between(level - reach, level + reach)


def _support(measure: Measure, n: int) -> tuple[slice, Array]:
    start, stop = 0, n
    if measure.span is not None:
        stop = math.ceil(measure.span[1] * n)
        start = min(math.floor(measure.span[0] * n), stop - 1)
    return slice(start, stop), np.diff(measure.cumulative(np.arange(start, stop + 1), n))


_cached_support = lru_cache(maxsize=256)(_support)


def normal_density(z: Array) -> Array:
    return np.asarray(np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))


@lru_cache(maxsize=1)
def normal_grid() -> Array:
    """The means of a standard normal variable on many equally likely intervals, ascending."""
    return -np.diff(normal_density(special.ndtri(np.linspace(0, 1, _GRID + 1)))) * _GRID


def evaluate(ordered: Array, measures: Sequence[Measure]) -> Array:
    """Each measure of samples sorted along the last axis, which becomes the measure axis.

    The sum runs over distances from one of the sample's own values, so a large common offset
    costs no digits and equal values come back exactly.
    """
    out = np.empty((*ordered.shape[:-1], len(measures)))
    for column, measure in enumerate(measures):
        where, weights = measure.support(ordered.shape[-1])
        values = ordered[..., where]
        out[..., column] = pivot = values[..., len(weights) // 2]
        if len(weights) > 1:
            out[..., column] += ((values - pivot[..., None]) * weights).sum(axis=-1)
    return out
