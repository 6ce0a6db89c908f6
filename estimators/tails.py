"""What a sample's largest values say of those that it has not seen."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, inner, ratio
from .criteria import FEW
from .empirical import Empirical, count_events, search
from .measures.base import Measure
from .measures.distortion import Distortion, or_mean

# The top 5 √n values are fitted. With the usual 3 √n, twice as many lognormal samples are flagged.
_FITTED = 5
#: Under weights the usual number stands, as in Vehtari and others, "Pareto Smoothed Importance
#: Sampling". Weighted values can crowd at a turning point, which a longer fit takes for heavy.
FITTED_WEIGHTED = 3
#: From this shape a generalised Pareto tail has no variance, and the interval is flagged.
INFINITE_VARIANCE = 1 / 2


class Tail(NamedTuple):
    """By row: the tail's shape index as a measure feels it, and how many values it was fitted to.

    `unseen` is what one value beyond the largest would add to the measure, more than the largest
    does. `growth` is the part of the index that is due to the measure's own weights.
    """

    shape: Array
    excesses: Array
    unseen: Array
    growth: float = 0.0


def tails(measure: Measure, distribution: Empirical) -> tuple[Tail, Tail]:
    """The lower and the upper tail of the values or, under weights, of the weighted influence."""
    n, ordered, nothing = distribution.n, distribution.ordered, np.zeros(distribution.rows)
    if (measure.is_quantile and distribution.is_normalised) or n < 4:
        return (Tail(nothing, nothing, nothing),) * 2
    if measure.is_probability:
        # Where no event has come, the next one is all that can be said of the tail.
        is_constant = np.ptp(measure.influence(distribution), axis=-1) == 0
        if distribution.is_normalised or is_constant.all():
            heaviest = np.max(distribution.weighted(np.ones(1)))
            return (Tail(nothing, nothing, is_constant * heaviest / n),) * 2
    # The weight on the most extreme value and on the two most extreme, at each end.
    lowest = highest = np.array([1.0, 2.0]) / n
    if isinstance(measure, Distortion) and distribution.weights is None:
        lowest = measure.cumulative(np.array([1.0, 2.0]), n)
        highest = 1 - measure.cumulative(np.array([n - 1.0, n - 2.0]), n)
    else:
        ordered = np.sort(distribution.errors(felt(measure, distribution)), axis=-1)
    fitted = _FITTED if distribution.weights is None else FITTED_WEIGHTED
    top, is_smooth = min(int(fitted * math.sqrt(n)), n // 2), or_mean(measure).span is None
    if not distribution.is_normalised:
        # The scenarios outside an event are no part of its weights' tail.
        top = min(top, max(int(count_events(ordered).min()) // 2, 2))
    # Values that tie at an end are a cap or a lattice, whose next point would be one step on.
    above_least = np.minimum(search(ordered, ordered[..., :1], right=True), n - 1)
    below_most = np.maximum(search(ordered, ordered[..., -1:]) - 1, 0)
    inside = np.take_along_axis(ordered, np.concatenate([above_least, below_most], -1), axis=-1)
    steps = np.abs(ordered[..., [0, -1]] - inside)
    return (
        _tail(-ordered[..., top::-1], steps[..., 0], lowest, is_smooth),
        _tail(ordered[..., n - top - 1 :], steps[..., 1], highest, is_smooth),
    )


def felt(measure: Measure, distribution: Empirical) -> Array:
    """The influence values or, for a quantile, those of the probability beyond it."""
    if measure.is_quantile:
        return or_mean(measure).beyond(distribution)
    return measure.influence(distribution)


def _tail(top: Array, step: Array, weights: Array, is_smooth: bool) -> Tail:
    """From ascending values, (..., k), of which the first is the threshold.

    Beyond a threshold u, a generalised Pareto tail of scale σ and shape ξ has the mean excess
    (σ + ξ (x − u)) / (1 − ξ) over x. That is taken at the largest value, with one standard error
    added to ξ, because the samples whose intervals miss are those that look too light. A shape
    that is flagged counts as the heaviest that is not.
    """
    if weights[0] <= 0:
        return Tail(*np.zeros((3, *top.shape[:-1])))
    # Near 0 a distortion is about s to some power. A power below 1 makes any tail count as heavier.
    growth = max(1 - math.log2(weights[1] / weights[0]), 0.0) * is_smooth
    excess = top[..., 1:] - top[..., :1]
    count = np.count_nonzero(excess, axis=-1)
    shape, size = pareto_shape(excess), np.maximum(count, 1)
    feared = np.minimum(shape, INFINITE_VARIANCE - growth) + 1 / np.sqrt(np.maximum(count, FEW))
    scale = excess.sum(axis=-1) / size * (1 - np.minimum(shape, feared)) + feared * excess[..., -1]
    beyond = np.maximum(scale, 0) / (1 - growth - feared)
    beyond = np.where(top[..., -1] > top[..., -2], beyond, step)
    return Tail(shape + growth, np.asarray(count), weights[0] * beyond, growth)


def pareto_shape(excess: Array) -> Array:
    """The generalised Pareto shape ξ = 2 − a₀ / (a₀ − 2 a₁) of ascending excesses, (..., k).

    a₀ and a₁ are the probability-weighted moments of Hosking and Wallis, "Parameter and Quantile
    Estimation for the Generalized Pareto Distribution". Ties with the threshold do not count, and
    too few excesses give 0.
    """
    count, total = np.count_nonzero(excess, axis=-1), excess.sum(axis=-1)
    weighted = inner(excess, np.arange(excess.shape[-1])[::-1]) / np.maximum(count - 1, 1)
    spread = np.where(total - 2 * weighted > 1e-9 * total, total - 2 * weighted, 0.0)
    return np.where(count >= FEW, np.clip(2 - ratio(total, spread, otherwise=3.0), -1, 1), 0.0)
