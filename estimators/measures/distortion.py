"""Distortion risk measures as weights on order statistics."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import special

from ...arrays import Array, stretches
from ...caching import cached_property
from ...errors import NestriskError
from .base import Measure, evaluate, fine_levels
from .normal import normal_density, normal_grid

#: A window for `windowed` that smooths a quantile and hardly biases it.
NARROW = 0.25
_CACHED_UP_TO = 1 << 16
# A law is integrated as if it were a sample of this size.
_RESOLUTION = 1 << 48


@dataclass(frozen=True)
class Distortion(Measure):
    """A distortion g of the survival probability.

    Either `span` or `distortion` is set. A span (a, b) is the mean of the quantiles between the
    levels a and b, and the quantile itself when they are equal. Its ends are fractions, so that
    the rank ⌈αn⌉ is exact.
    """

    label: str
    span: tuple[Fraction, Fraction] | None = None
    distortion: Callable[[Array], Array] | None = None

    @classmethod
    def between(cls, low: Fraction | float, high: Fraction | float) -> "Distortion":
        return cls(f"between({low}, {high})", (Fraction(low), Fraction(high)))

    def __hash__(self) -> int:
        # Hashing the fractions would cost more than most of what is cached by measure.
        return hash(self.label)

    @cached_property
    def is_quantile(self) -> bool:
        return self.span is not None and self.span[0] == self.span[1]

    @cached_property
    def is_mean(self) -> bool:
        return self.span == (Fraction(0), Fraction(1))

    def of_sorted(self, ordered: Array) -> Array:
        # The sum runs over distances from one of the sample's own values, so a large common offset
        # costs no digits and equal values come back exactly.
        if self.is_mean:
            pivot = ordered[..., ordered.shape[-1] // 2]
            total = sum((part - pivot[..., None]).sum(axis=-1) for part in stretches(ordered))
            return np.asarray(pivot + total / ordered.shape[-1])
        where, weights = self.support(ordered.shape[-1])
        values = ordered[..., where]
        pivot = values[..., len(weights) // 2]
        if len(weights) == 1:
            return pivot
        return np.asarray(pivot + ((values - pivot[..., None]) * weights).sum(axis=-1))

    def of_law(self, quantiles: Callable[[Array], Array]) -> float:
        if self.is_quantile:
            return float(quantiles(np.array(self.levels))[0])
        levels = fine_levels(self.levels)
        weights = self.masses(levels)
        used = weights > 0
        return float((weights[used] * quantiles(((levels[1:] + levels[:-1]) / 2)[used])).sum())

    def influence(self, values: Array, ordered: Array) -> Array:
        n = ordered.shape[-1]
        if self.is_quantile:
            quantile = self.of_sorted(ordered)[..., None]
            return np.asarray((values > quantile) * _sparsity(ordered, quantile))
        if self.is_mean:
            return np.asarray(values - ordered[..., :1])
        if self.span is not None:
            low = ordered[..., max(math.ceil(self.span[0] * n) - 1, 0), None]
            high = ordered[..., math.ceil(self.span[1] * n) - 1, None]
            return np.asarray(
                (np.clip(values, low, high) - low) / float(self.span[1] - self.span[0])
            )
        gaps, out = np.diff(ordered, axis=-1, prepend=ordered[..., :1]), np.empty(values.shape)
        climb = np.cumsum(gaps * (n * self.weights(n)), axis=-1)
        np.put_along_axis(out, np.argsort(values, axis=-1), climb, axis=-1)
        return out

    def slopes(self, ordered: Array) -> Array:
        return self.windowed(NARROW).weights(len(ordered))

    def levels_in(self, ordered: Array) -> tuple[float, ...]:
        return self.levels

    def cumulative(self, ranks: Array, n: int) -> Array:
        """The weight on the lowest `ranks` of n values: 1 - g(1 - ranks / n)."""
        if self.span is None:
            assert self.distortion is not None
            return 1.0 - self.distortion((n - ranks) / n)
        low, high = self.span
        if low == high:
            return (ranks >= math.ceil(low * n)).astype(np.float64)
        return np.clip((ranks - float(low * n)) / float((high - low) * n), 0.0, 1.0)

    def masses(self, levels: Array) -> Array:
        """The weight between each of these rising levels and the next."""
        return np.diff(self.cumulative(levels * _RESOLUTION, _RESOLUTION))

    def support(self, n: int) -> tuple[slice, Array]:
        """The order statistics that carry weight, and their weights."""
        return (_cached_support if n <= _CACHED_UP_TO else _support)(self, n)

    def weights(self, n: int) -> Array:
        where, weights = self.support(n)
        full = np.zeros(n)
        full[where] = weights
        return full

    def tail_share(self, n: int) -> float:
        if self.span is None:
            size = min(n, _CACHED_UP_TO)
            return float(1.0 / np.square(self.support(size)[1]).sum()) / size
        return float(min(1 - self.span[0], self.span[1]))

    @cached_property
    def of_normal(self) -> float:
        """The measure of a standard normal variable."""
        if self.span is None:
            return float(self.of_sorted(normal_grid()))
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

    def windowed(self, half_width: float) -> "Distortion":
        """A quantile averaged over nearby levels; `half_width` is a share of its thinner side."""
        if not self.is_quantile:
            return self
        level = self.levels[0]
        reach = half_width * min(level, 1 - level)
        return Distortion.between(level - reach, level + reach)


def _support(measure: Distortion, n: int) -> tuple[slice, Array]:
    start, stop = 0, n
    if measure.span is not None:
        stop = math.ceil(measure.span[1] * n)
        start = min(math.floor(measure.span[0] * n), stop - 1)
    return slice(start, stop), np.diff(measure.cumulative(np.arange(start, stop + 1), n))


_cached_support = lru_cache(maxsize=256)(_support)


MEAN = Distortion("mean", (Fraction(0), Fraction(1)))
_QUARTILES = [Distortion.between(0.25, 0.25), Distortion.between(0.75, 0.75)]


def distortions(measures: Sequence[Measure], purpose: str) -> list[Distortion]:
    """The measures, for a purpose that needs their weights on the order statistics."""
    found = [measure for measure in measures if isinstance(measure, Distortion)]
    for measure in measures:
        if measure not in found:
            raise NestriskError(
                f"{purpose} works only for distortion measures, and {measure.label} is none. "
                "Ask for it in a study without that."
            )
    return found


def or_mean(measure: Measure) -> Distortion:
    """The measure if it is a distortion, and otherwise one whose weights mark no level."""
    return measure if isinstance(measure, Distortion) else MEAN


def _sparsity(ordered: Array, at: Array) -> Array:
    """One over a Gaussian kernel density estimate, with Silverman's bandwidth."""
    deviation = ordered.std(axis=-1, keepdims=True)
    robust = np.diff(evaluate(ordered, _QUARTILES), axis=-1) / 1.34
    scale = np.where(robust > 0, np.minimum(deviation, robust), deviation)
    width = 0.9 * np.where(scale > 0, scale, 1.0) * ordered.shape[-1] ** -0.2
    return np.asarray(width / normal_density((ordered - at) / width).mean(axis=-1, keepdims=True))
