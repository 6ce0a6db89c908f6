"""Margins of error for estimates whose error is skewed, or moves in steps."""

import numpy as np
from scipy import special

from ..arrays import Array, inner, ratio
from ..caching import once_for_each
from .criteria import FEW
from .empirical import Empirical
from .measures.distortion import Distortion
from .sample import Sample

# A sample's skewness counts as shown from this many standard errors.
_SKEWED = 2


def gamma_margin(parts: Array, variance: Array, unseen: Array | float, t: Array | float) -> Array:
    """The upper margin of error, from an error's parts, (..., part). Negate them for the lower.

    The error is taken to be gamma with the sample's `variance` and skewness, after one more part
    has been added, `unseen` beyond the largest. The sample whose interval misses is the one with
    too few large values, and it understates both. `t` is the critical value. For counts this is
    the exact Poisson interval, and for weighted counts that of Fay and Feuer, "Confidence
    Intervals for Directly Standardized Rates: A Method Based on the Gamma Distribution".
    """
    extra, squares = parts.max(axis=-1) + unseen, np.square(parts)
    skew = ratio(inner(squares, parts) + extra**3, (squares.sum(axis=-1) + extra**2) ** 1.5)
    # Wilson and Hilferty's quantile of a gamma whose skewness is twice this, multiplied out.
    step = t - skew / 3
    quantile = step * (1 + skew * step / 3 + (skew * step) ** 2 / 27)
    return np.asarray(unseen + np.sqrt(variance + extra**2) * (quantile + np.maximum(skew, 0)))


def jump_margin(terms: Array, groups: int, confidence: float) -> Array:
    """The least margin of error for the mean of `terms`, (..., n), in a few stratified groups.

    Every group of Sobol' points may have the same count beyond a jump in the terms, and the groups
    then show none of that count's error. As for an event that was never seen, the counts may still
    be short by −ln((1 − confidence) / 2) in all. The jump is the widest gap with a term of every
    group's worth on each side.
    """
    n = terms.shape[-1]
    gaps = np.diff(np.sort(terms, axis=-1)[..., groups - 1 : n - groups + 1], axis=-1)
    return np.asarray(-np.log((1 - confidence) / 2) * gaps.max(axis=-1, initial=0.0) / n)


def of_few_runs(parts: Array, variance: Array, t: Array, if_skewed: Array) -> Array:
    """(side, ...): a mean's margins of error, from its n single values' parts, (..., n).

    They are Student's, t s / √n, but on the side of the sample's skewness g the critical value
    grows by |g| (2t² + 1) / (6√n), the first term of the Edgeworth expansion of Student's
    statistic. Under five values show no skewness. Where g is over two of its standard errors for
    normal data, one term is not enough, and the margins `if_skewed` stand.
    """
    n, squares = parts.shape[-1], np.square(parts)
    skew = ratio(inner(squares, parts), squares.sum(axis=-1) ** 1.5) * (n >= FEW / 2)
    margins = [t + np.maximum(side * skew, 0) * (2 * t**2 + 1) / 6 for side in (-1, 1)]
    is_skewed = n * np.square(skew) > _SKEWED**2 * 6 * (n - 2) / ((n + 1) * (n + 3))
    return np.where(is_skewed, if_skewed, margins * np.sqrt(variance))


def binomial_margins(share: Array, n: int, confidence: float) -> Array:
    """(side, ...): the margins of Clopper and Pearson's exact interval for a share of n trials."""
    margins = []
    for side in (share, 1 - share):
        count = np.round(side * n)
        least = special.betaincinv(np.maximum(count, 1), n - count + 1, (1 - confidence) / 2)
        margins.append(np.where(count > 0, side - least, 0.0))
    return np.array(margins)


@once_for_each
def possible_range(sample: Sample) -> Array:
    """(side, ...): the limits that a nested sample's output shows, as a model states none.

    A limit is an extreme that several sections' means share. Failing that it is 0, if no mean
    crosses 0, and 1, if all lie between 0 and 1.
    """
    means = sample.sign * np.concatenate(list(sample.sections.section_means), axis=-1)
    low, high = ends = np.array([means.min(axis=-1), means.max(axis=-1)])
    most = np.select([high <= 0, (low >= 0) & (high <= 1)], [0, 1], np.inf)
    is_shared = np.count_nonzero(means == ends[..., None], axis=-1) >= FEW
    limits = np.where(is_shared, ends, [np.where(low >= 0, 0, -np.inf), most])
    return np.asarray(sample.sign * limits[:: int(sample.sign)])


def enclosing_levels(level: Array | float, n: Array | float, miss: Array | float) -> Array:
    """(..., 2): the levels of the order statistics that enclose a quantile of n values.

    The count below the quantile is Binomial(n, level) whatever the distribution, and each bound
    fails with a probability of at most `miss`. A bound that no order statistic gives is 0, or above
    1. For weighted or dependent values, n is the effective sample size, as in Korn and Graubard,
    "Confidence Intervals for Proportions with Small Expected Number of Positive Counts Estimated
    from Survey Data".
    """
    cases = np.stack(np.broadcast_arrays(level, n, miss), axis=-1)
    # The search is slow, and most rows share their case.
    distinct, index = np.unique(cases.reshape(-1, 3), axis=0, return_inverse=True)
    level, size, chance = distinct.T
    low = np.where((1 - level) ** size > chance, -1, special.bdtrik(chance, size, level) // 1)
    high = np.ceil(special.bdtrik(1 - chance, size, level))
    return np.asarray(((np.array([low, high]) + 1) / size).T[index].reshape(*cases.shape[:-1], 2))


def bracket_levels(measure: Distortion, n: int, confidence: float) -> Array | None:
    """The `enclosing_levels` of a quantile of independent values, if there are any."""
    if not measure.is_quantile:
        return None
    levels = enclosing_levels(measure.levels[0], n, (1 - confidence) / 2)
    return levels if levels[0] > 0 and levels[1] <= 1 else None


def quantile_margins(distribution: Empirical, level: float, levels: Array) -> tuple[Array, Array]:
    """(side, ...): the widest gap between values from `level` to `levels`, and the whole way."""
    at, ends = distribution.positions(np.array([level])), distribution.positions(levels)
    first, last = min(int(ends.min()), int(at.min())), max(int(ends.max()), int(at.max()))
    gaps, after = np.diff(distribution.ordered[..., first : last + 1]), np.arange(first, last)
    sides = np.array(
        [(ends[..., :1] <= after) & (after < at), (at <= after) & (after < ends[..., 1:])]
    )
    distances = np.abs(distribution.quantiles(levels) - distribution.quantile(level)[..., None])
    return (gaps * sides).max(axis=-1, initial=0.0), np.moveaxis(distances, -1, 0)


def edge_margins(distribution: Empirical, measure: Distortion, n: Array, z: float) -> Array:
    """(side, ...): what a span would lose or gain if fewer values truly lay within its ends.

    At an end α this is the integral of |Q(u) − Q(α)| over the levels u up to z √(α (1 − α) / n)
    outside it, divided by the span's width. Influence values do not see it. It is small unless
    there is a gap beside an end, as when nearly the whole tail lies at a cap.
    """
    margins, steps = np.zeros((2, *distribution.rows)), (np.arange(16) + 0.5) / 16
    low, high = map(float, measure.span or (0, 1))
    for side, (end, outward) in enumerate([(low, -1), (high, 1)]):
        if 0 < end < 1:
            extent = z * np.sqrt(end * (1 - end) / n)
            outside = distribution.quantiles(end + outward * extent[..., None] * steps)
            inside = distribution.quantile(end - outward * 0.5 / n)
            margins[side] = (
                np.abs(outside - inside[..., None]).mean(axis=-1) * extent / (high - low)
            )
    return margins
