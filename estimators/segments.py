"""Influence values summed over short consecutive segments, and the dependence that they show.

To first order an estimate's error is the mean of its influence values. So their sums say all that
an interval needs: the variance, the skewness, and how long a batch must be for a dependent series.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, inner, ratio
from ..caching import cached_property, once_for_each
from .criteria import SIGNIFICANT
from .lags import chain_by_chain, lag_of
from .sample import Sample, batch_edges

#: The batch counts to choose among. Halving them doubles a batch's length; 5 leaves a usable t.
BATCH_COUNTS = (20, 10, 5)
# A batch is judged by its eighths. Under geometric decay, a correlation of 0.25 between adjacent
# eighths makes whole batches understate the variance by a twentieth.
_PARTS, _MOST_CORRELATION = 8, 0.25
#: For a level within this share of either end, dependence is also sought in all visits to that
#: share. A series that has had no long stay in a far tail looks independent there, and is the one
#: whose interval misses.
WIDER_TAIL = 0.2


def _sums(values: Array, count: int) -> Array:
    if count == values.shape[-1]:
        return values
    return np.add.reduceat(values, batch_edges(values.shape[-1], count)[:-1], axis=-1)


def batch_variance(sums: Array, batches: Array) -> Array:
    """b / (b − 1) Σ Sⱼ², where the centred `sums`, (..., segment), are added into b batches Sⱼ.

    `batches`, (...), gives b for each row. The variance is NaN where b exceeds the segments.
    """
    variance = np.full(sums.shape[:-1], np.nan)
    for count in np.unique(batches[batches <= sums.shape[-1]]).tolist():
        totals = _sums(sums, count)
        variance = np.where(batches == count, inner(totals, totals) * count / (count - 1), variance)
    return variance


@dataclass(frozen=True, eq=False)
class Segments:
    """`sums`, (..., segment), add up to 0, and each is a part of the estimate's error.

    `independent`, (...), is the estimate's variance if its scenarios are independent. Unless it
    `is_series`, the segments are independent groups. `least_effect` is the design effect that
    other signs of dependence imply.
    """

    sums: Array
    independent: Array
    is_series: bool = True
    least_effect: Array | float = 1.0

    @classmethod
    def of(cls, influence: Array, sample: Sample) -> "Segments":
        """From the influence function at each scenario, (..., n), which may be Boolean.

        Where the sample is dependent at a lag, it is taken as so many chains, one after another.
        """
        if not sample.means.is_normalised:
            influence, weights = sample.means.weighted(influence), None
        else:
            weights = sample.means.weights
        in_order = cls._of(influence, weights, sample)
        if ((lags := np.broadcast_to(lag_of(sample), influence.shape[:-1])) == 1).all():
            return in_order
        weights = np.broadcast_to(1.0 if weights is None else weights, influence.shape)
        chains = cls._of(chain_by_chain(influence, lags), chain_by_chain(weights, lags), sample)
        sums = np.where(lags[..., None] > 1, chains.sums, in_order.sums)
        return cls(sums, in_order.independent, least_effect=in_order.design_effect)

    @classmethod
    def _of(cls, influence: Array, weights: Array | None, sample: Sample) -> "Segments":
        n, batches = sample.n, sample.batches
        count = min(batches * math.ceil(_PARTS * BATCH_COUNTS[0] / batches), n)
        if influence.dtype == np.bool_ and weights is None and sample.groups is None:
            # Counting is several times faster than the arithmetic below, and gives the same.
            edges = batch_edges(n, count)
            counts = np.add.reduceat(influence.view(np.uint8), edges[:-1], axis=-1, dtype=np.uint32)
            share = counts.sum(axis=-1) / n
            sums = (counts - share[..., None] * np.diff(edges)) / n
            return cls(sums, share * (1 - share) / max(n - 1, 1))
        # Measuring from one of the values makes equal values exactly 0.
        usual = 0 if weights is None else weights.reshape(-1, n)[0].argmax()
        centred = np.subtract(influence, influence[..., usual, None], dtype=float)
        terms = centred if weights is None else centred * weights
        terms -= terms.mean(axis=-1, keepdims=True) * (1.0 if weights is None else weights)
        independent = inner(terms, terms) / (n * max(n - 1, 1))
        if sample.groups is None:
            return cls(_sums(terms, count) / n, independent)
        totals = [terms[..., members].sum(axis=-1) for members in sample.batch_members]
        return cls(np.stack(totals, axis=-1) / n, independent, is_series=False)

    def correlation(self, count: int) -> Array:
        """Between neighbours, when the series is cut into this many parts or as many as it has."""
        sums = _sums(self.sums, min(count, self.sums.shape[-1]))
        products = inner(sums[..., 1:], sums[..., :-1])
        return np.asarray(ratio(products, inner(sums, sums)) + 1 / sums.shape[-1])

    @cached_property
    def design_effect(self) -> Array:
        """The factor by which serial dependence raises the variance; 1 unless it is significant.

        For parts whose squares add up to V, with a correlation ρ between neighbours, it is
        (V / independent) (1 + ρ) / (1 − ρ), as for an autoregression. The segments are tested, and
        so are parts four times as long, which show a weak but lasting dependence.
        """
        count, effect = self.sums.shape[-1], np.ones(self.sums.shape[:-1])
        for parts in (count, count // 4 or 1) if self.is_series else ():
            sums, correlation = _sums(self.sums, parts), self.correlation(parts)
            within = ratio(inner(sums, sums), self.independent)
            # A few large parts make the correlation skewed: by Cornish and Fisher's expansion,
            # its critical value grows by (z² − 1) / 6 times that skewness.
            skew = ratio(inner(np.square(sums), sums) ** 2, inner(sums, sums) ** 3)
            is_shown = (
                correlation > SIGNIFICANT / math.sqrt(parts) + (SIGNIFICANT**2 - 1) / 6 * skew
            )
            if parts == count:
                is_shown |= within > 1 + SIGNIFICANT * math.sqrt(2 / parts)
            decay = np.clip(correlation, 0, 1 - 1 / parts)
            effect = np.maximum(effect, is_shown * within * (1 + decay) / (1 - decay))
        return np.maximum(effect, self.least_effect)

    @cached_property
    def variance_ratio(self) -> Array:
        """The variance over that of independent scenarios, for a series or for groups."""
        if self.is_series:
            return self.design_effect
        count = np.full(self.sums.shape[:-1], self.sums.shape[-1])
        return ratio(batch_variance(self.sums, count), self.independent, 1.0)

    def allows(self, batches: int) -> Array:
        """Whether this many batches are near enough to independent."""
        if (is_independent := self.design_effect == 1).all():
            return np.asarray(is_independent)
        parts = min(_PARTS * batches, self.sums.shape[-1])
        # In a short series a batch has fewer parts than eight, and they may be less correlated.
        limit = max(_MOST_CORRELATION * parts / (_PARTS * batches), 1 / math.sqrt(parts))
        return np.asarray(is_independent | (self.correlation(parts) <= limit))

    @cached_property
    def most_batches(self) -> Array:
        """The most of `BATCH_COUNTS` that are allowed, or 0."""
        return np.asarray(np.max([count * self.allows(count) for count in BATCH_COUNTS], axis=0))

    def batch_count(self, given: int | None) -> Array:
        """The groups, or the number that was given, or as many as the series allows."""
        if self.is_series and given is None:
            return np.clip(self.most_batches, BATCH_COUNTS[-1], self.sums.shape[-1])
        return np.full(self.sums.shape[:-1], given if self.is_series else self.sums.shape[-1])


@once_for_each
def tail_visits(sample: Sample) -> tuple[Segments, Segments]:
    """The visits to the lowest values, and to the highest."""
    ends, values = (
        sample.means.quantiles(np.array([WIDER_TAIL, 1 - WIDER_TAIL])),
        sample.means.values,
    )
    return Segments.of(values < ends[..., :1], sample), Segments.of(values > ends[..., 1:], sample)


@once_for_each
def volatility(sample: Sample) -> Segments:
    """The distances from the median, which show clustered volatility better than a tail does."""
    return Segments.of(np.abs(sample.means.values - sample.means.quantile(0.5)[..., None]), sample)
