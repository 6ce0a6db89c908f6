"""How far an interval must reach on each side when the estimate's error is skewed.

The error is taken to be gamma with the variance and skewness of the sample, after one more value
has been added beyond the most extreme. For counts that is the exact Poisson interval, and for
weighted counts that of Fay and Feuer, "Confidence Intervals for Directly Standardized Rates: A
Method Based on the Gamma Distribution". The
sample that misses is the one with too few large values, and it understates its variance and its
skewness as well. The added value mends both.
"""

import math

import numpy as np
from scipy import special

from ..arrays import Array
from .measures.distortion import Distortion
from .segments import ratio


def gamma_reach(sums: Array, variance: Array, unseen: Array, t: Array) -> Array:
    """The distance to the upper bound, from (trial, segment) sums. Negate them for the lower."""
    extra = sums.max(axis=-1) + unseen
    squares = np.square(sums)
    third, second = (squares * sums).sum(axis=-1) + extra**3, squares.sum(axis=-1) + extra**2
    skew = ratio(third, second**1.5)
    # Wilson and Hilferty's quantile of a gamma whose skewness is twice this, multiplied out.
    step = t - skew / 3
    quantile = step * (1 + skew * step / 3 + (skew * step) ** 2 / 27)
    return np.asarray(unseen + np.sqrt(variance + extra**2) * (quantile + np.maximum(skew, 0)))


def enclosing_ranks(measure: Distortion, n: int, effective: Array, t: Array) -> Array:
    """(side, trial): the positions of the order statistics that enclose a quantile.

    They are those of Clopper and Pearson's interval for a sample of `effective` independent values,
    as in Korn and Graubard, "Confidence Intervals for Proportions with Small Expected Number of
    Positive Counts Estimated from Survey Data".
    """
    below = measure.levels[0] * effective
    low = special.betaincinv(below, effective - below + 1, special.ndtr(-t))
    high = special.betaincinv(below + 1, effective - below, special.ndtr(t))
    return np.asarray(np.clip([np.floor(low * n) - 1, np.ceil(high * n) - 1], 0, n - 1), np.int64)


def rank_reach(ordered: Array, at: int, ranks: Array) -> tuple[Array, Array]:
    """(side, trial): the widest gap on the way from position `at` to `ranks`, and the whole way."""
    first, last = min(int(ranks.min()), at), max(int(ranks.max()), at)
    gaps, after = np.diff(ordered[:, first : last + 1], axis=-1), np.arange(first, last)
    between = (np.minimum(ranks, at)[..., None] <= after) & (
        after < np.maximum(ranks, at)[..., None]
    )
    ends = np.take_along_axis(ordered, ranks.T, axis=-1).T
    return (gaps * between).max(axis=-1, initial=0.0), np.abs(ends - ordered[:, at])


def edge_reach(ordered: Array, measure: Distortion, z: float) -> Array:
    """(side, trial): what a span would lose or gain if fewer values truly lay within its ends.

    Influence values do not see this. It is small unless there is a gap beside an end, as when
    nearly the whole tail lies at a cap.
    """
    n, reach = ordered.shape[-1], np.zeros((2, len(ordered)))
    for side, end in enumerate(measure.span or ()):
        if 0 < end < 1:
            at, count = math.ceil(end * n) - 1, math.ceil(z * math.sqrt(n * end * (1 - end)))
            outside = (
                ordered[:, at : at + count + 1]
                if side
                else ordered[:, max(at + 1 - count, 0) : at + 2]
            )
            inner = outside[:, :1] if side else outside[:, -1:]
            reach[side] = np.abs(outside - inner).sum(axis=-1) * measure.support(n)[1].max()
    return reach
