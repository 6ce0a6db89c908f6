"""A measure's influence values, summed over short consecutive segments.

To first order an estimate's error is the mean of its influence values. So their sums say all that
an interval needs: the variance, the skewness, and how long a batch must be for a dependent series.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from .batches import batch_edges
from .measures.distortion import Distortion

#: The batch counts that nestrisk chooses among.
BATCH_COUNTS = (20, 10, 5)
# A batch is judged by its eighths. If memory fades geometrically and neighbouring eighths
# are correlated by the second figure, whole batches understate the variance by a twentieth.
_PARTS = 8
_MOST_CORRELATION = 0.25
# Standard errors beyond which dependence is believed, at a fine scale and a coarse one: one in a
# hundred by chance, and one in a thousand, since a false alarm at the coarse scale is a large one.
_BELIEVED = (2.33, 3.1)
# Keeps the effect finite for a series that is sorted, or a trend.
_MOST_FADE = 0.9
# A far tail's dependence is also sought in one this many times as wide, up to this share.
_WIDER, _WIDEST = 4, 0.2
# Sizes are capped at this share of each tail, so that one wild value cannot hide their pattern. A
# tail's effect is about this power of theirs, as measured on GARCH and stochastic volatility.
_CAPPED, _FELT_BY_A_TAIL = 0.02, 0.75


def _sums(values: Array, count: int) -> Array:
    if count == values.shape[-1]:
        return values
    return np.add.reduceat(values, batch_edges(values.shape[-1], count)[:-1], axis=-1)


def ratio(numerator: Array, denominator: Array, otherwise: float = 0.0) -> Array:
    """The quotient, or `otherwise` where the denominator is not above 0."""
    usable = denominator > 0
    return np.where(usable, numerator / np.where(usable, denominator, 1.0), otherwise)


def batch_variance(sums: Array, batches: Array) -> Array:
    """The variance of the total of (trial, segment) sums, from each trial's number of batches."""
    variance = np.full(len(sums), np.nan)
    for count in np.unique(batches[batches <= sums.shape[-1]]).tolist():
        own = batches == count
        variance[own] = np.square(_sums(sums[own], count)).sum(axis=-1) * count / (count - 1)
    return variance


@dataclass(frozen=True)
class Segments:
    """`sums`, (trial, segment), add up to 0, and each is a part of the estimate's error.

    `independent` is the estimate's variance if the n values are independent. `events` counts the
    values that differ from the commonest extreme, such as the claims among many zeros.
    `least_effect` is what other signs say of the dependence.
    """

    sums: Array
    independent: Array
    events: Array
    n: int
    least_effect: Array | float = 1.0

    @classmethod
    def of(cls, influence: Array, batches: int) -> "Segments":
        """From (trial, n) values, in segments that `batches` can share evenly."""
        n = influence.shape[-1]
        count = min(batches * math.ceil(_PARTS * BATCH_COUNTS[0] / batches), n)
        least, most = (f(influence, axis=-1, keepdims=True) for f in (np.min, np.max))
        ties = [np.count_nonzero(influence == end, axis=-1) for end in (least, most)]
        # Measuring from a value of the sample makes equal values exactly 0.
        centred = influence - least
        centred -= centred.mean(axis=-1, keepdims=True)
        squares = np.einsum("ij,ij->i", centred, centred)
        return cls(
            _sums(centred, count) / n, squares / (n * max(n - 1, 1)), n - np.maximum(*ties), n
        )

    @classmethod
    def of_indicator(cls, above: Array, batches: int) -> "Segments":
        """The same from Booleans, several times faster."""
        n = above.shape[-1]
        count = min(batches * math.ceil(_PARTS * BATCH_COUNTS[0] / batches), n)
        edges = batch_edges(n, count)
        counts = np.add.reduceat(above.view(np.uint8), edges[:-1], axis=-1, dtype=np.uint32)
        total = counts.sum(axis=-1).astype(np.int64)
        share = total / n
        sums = (counts - share[:, None] * np.diff(edges)) / n
        return cls(sums, share * (1 - share) / max(n - 1, 1), np.minimum(total, n - total), n)

    def correlation(self, count: int) -> Array:
        """Between neighbours, when the series is cut into this many parts or as many as it has."""
        sums = _sums(self.sums, min(count, self.sums.shape[-1]))
        products = np.einsum("ij,ij->i", sums[:, 1:], sums[:, :-1])
        return np.asarray(ratio(products, np.einsum("ij,ij->i", sums, sums)) + 1 / sums.shape[-1])

    @cached_property
    def effect(self) -> Array:
        """The factor by which dependence raises the variance; exactly 1 unless it is believed.

        It is sought at two scales. Beyond each, correlation is taken to fade geometrically.
        """
        count, found = self.sums.shape[-1], np.ones(len(self.sums))
        for parts, errors in zip((count, count // 4 or 1), _BELIEVED, strict=True):
            sums, correlation = _sums(self.sums, parts), self.correlation(parts)
            within = ratio(np.einsum("ij,ij->i", sums, sums), self.independent)
            believed = correlation > errors / math.sqrt(parts)
            if parts == count:
                believed |= within > 1 + errors * math.sqrt(2 / parts)
            fade = np.clip(correlation, 0, _MOST_FADE)
            found = np.maximum(found, believed * within * (1 + fade) / (1 - fade))
        return np.maximum(found, self.least_effect)

    def allows(self, batches: int) -> Array:
        """Whether this many batches are near enough to independent."""
        if (is_independent := self.effect == 1).all():
            return np.asarray(is_independent)
        parts = min(_PARTS * batches, self.sums.shape[-1])
        # In a short series a batch has fewer parts than eight, and they may be less correlated.
        limit = max(_MOST_CORRELATION * parts / (_PARTS * batches), 1 / math.sqrt(parts))
        return np.asarray(is_independent | (self.correlation(parts) <= limit))

    @cached_property
    def _allowed(self) -> Array:
        return np.array([self.allows(count) for count in BATCH_COUNTS])

    @cached_property
    def allows_any(self) -> Array:
        return np.asarray(self._allowed.any(axis=0))

    @cached_property
    def batches(self) -> Array:
        """The most batches that are allowed, or else the fewest."""
        return np.asarray(np.where(self._allowed.T, BATCH_COUNTS, BATCH_COUNTS[-1]).max(axis=-1))


def wider_share(measure: Distortion) -> float:
    """The share in each tail of `tail_segments` that speaks for this measure."""
    level = (measure.levels or (0.5,))[-1]
    return min(_WIDER * min(level, 1 - level), _WIDEST)


def tail_segments(
    values: Array, ordered: Array, share: float, batches: int
) -> tuple[Segments, Segments]:
    """The visits to the lowest and to the highest share of the values.

    A series that happens to have no long stay in a far tail looks independent there, and it is the
    one whose interval misses. A wider tail still shows its dependence.
    """
    count = int(share * ordered.shape[-1])
    low, high = values < ordered[:, count, None], values > ordered[:, -1 - count, None]
    return Segments.of_indicator(low, batches), Segments.of_indicator(high, batches)


def volatility_effect(values: Array, ordered: Array, batches: int) -> Array:
    """The effect on a tail of clustered volatility, which every value's size helps to show."""
    n = ordered.shape[-1]
    middle, cut = ordered[:, n // 2, None], int(_CAPPED * n)
    cap = np.maximum(middle - ordered[:, cut, None], ordered[:, -1 - cut, None] - middle)
    sizes = Segments.of(np.minimum(np.abs(values - middle), cap), batches)
    return np.asarray(sizes.effect**_FELT_BY_A_TAIL)
