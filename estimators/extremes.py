"""What a sample's largest values say of those that it has not seen."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .flags import Flag, about
from .measures.base import Measure
from .measures.distortion import Distortion, or_mean
from .segments import ratio

# The top 5 √n values are fitted: few enough to be a tail, and ever more as the sample grows.
_FITTED = 5
_LEAST_EXCESSES = 5
# The unseen part of a measure is infinite at an index of 1. It is worked out for at most this one,
# and the diagnostics flag any sample that looks nearly as heavy.
_MOST_INDEX = 0.75
# From this index the estimate's variance is infinite.
_INFINITE_VARIANCE = 0.5
# The value that intervals add beyond the largest carries them to about this index. A large sample
# passes if its index is a standard error below.
_MOST_COVERED = 0.6
_LEAST_TO_FLAG = 10


class Tail(NamedTuple):
    """By trial: the tail's shape index as a measure feels it, and the values it was fitted to.

    `unseen` is what one value beyond the largest would add to the measure, more than the largest
    does. `growth` is the part of the index that is due to the measure's own weights.
    """

    shape: Array
    excesses: Array
    unseen: Array
    growth: float


def tails(measure: Measure, ordered: Array) -> tuple[Tail, Tail]:
    """The lower and the upper tail of sorted samples, (trial, n)."""
    n, nothing = ordered.shape[-1], np.zeros(len(ordered))
    if measure.is_quantile or n < 4:
        return (Tail(nothing, nothing, nothing, 0.0),) * 2
    if not isinstance(measure, Distortion):
        ordered = np.sort(measure.influence(ordered, ordered), axis=-1)
    if measure.is_probability:
        # Where no event has come, the next one is all that can be said of the tail.
        return (Tail(nothing, nothing, (ordered[:, 0] == ordered[:, -1]) / n, 0.0),) * 2
    top, weigh = min(int(_FITTED * math.sqrt(n)), n // 2), or_mean(measure).cumulative
    lowest, highest = weigh(np.array([1.0, 2.0]), n), 1 - weigh(np.array([n - 1.0, n - 2.0]), n)
    if or_mean(measure).span is not None:
        lowest[1], highest[1] = 2 * lowest[0], 2 * highest[0]
    return _tail(-ordered[:, top::-1], *lowest), _tail(ordered[:, n - top - 1 :], *highest)


def _tail(top: Array, weight: float, of_two: float) -> Tail:
    """From ascending values, the weight on the largest, and the weight on the largest two."""
    nothing = np.zeros(len(top))
    if weight <= 0:
        return Tail(nothing, nothing, nothing, 0.0)
    # Near 0 a distortion is about s to some power. A power below 1 makes any tail count as heavier.
    growth = max(1 - math.log2(of_two / weight), 0.0)
    excess = top[:, 1:] - top[:, :1]
    count = np.count_nonzero(excess, axis=-1)
    shape, size = _shape(excess, count), np.maximum(count, 1)
    # One standard error is added, because the samples that miss are those that look too light.
    feared = np.clip(shape + 1 / np.sqrt(size), -0.5, _MOST_INDEX - min(growth, _MOST_INDEX))
    scale = excess.sum(axis=-1) / size * (1 - np.minimum(shape, feared)) + feared * excess[:, -1]
    beyond = np.maximum(scale, 0) / (max(1 - growth, 1 - _MOST_INDEX) - feared)
    # Values that tie at the top are a cap or a lattice, whose next point would be one step on.
    step = np.where(top < top[:, -1:], top[:, -1:] - top, np.inf).min(axis=-1)
    beyond = np.where(top[:, -1] > top[:, -2], beyond, np.where(np.isfinite(step), step, 0.0))
    return Tail(shape + growth, count, weight * beyond, growth)


def _shape(excess: Array, count: Array) -> Array:
    """The generalised Pareto shape, by weighted moments. Ties with the threshold do not count.

    Hosking and Wallis, "Parameter and Quantile Estimation for the Generalized Pareto Distribution".
    """
    total = excess.sum(axis=-1)
    weighted = (excess * np.arange(excess.shape[-1])[::-1]).sum(axis=-1) / np.maximum(count - 1, 1)
    spread = np.where(total - 2 * weighted > 1e-9 * total, total - 2 * weighted, 0.0)
    shape = np.clip(2 - ratio(total, spread, otherwise=3.0), -1, 1)
    return np.where(count >= _LEAST_EXCESSES, shape, 0.0)


def heavy_tail_flag(tail: Tail, n: int) -> Flag:
    index, count = float(tail.shape[0]), max(float(tail.excesses[0]), 1.0)
    remedy = "more scenarios cannot help; use var, or rvar with an upper level such as 0.999"
    if tail.growth > 0.05:
        remedy += ", or a distortion that weights the extremes less"
    # The estimate of the index has a standard error of about 1 / √count.
    if tail.growth < _INFINITE_VARIANCE - 0.05 and index < _INFINITE_VARIANCE + 1 / math.sqrt(
        count
    ):
        remedy = f"if that is chance, {about(4 * n)} scenarios will show it; if not, {remedy}"
    limit = np.maximum(_MOST_COVERED - np.maximum(tail.excesses, 1) ** -0.5, _INFINITE_VARIANCE)
    return Flag(
        (tail.shape > limit) & (tail.excesses >= _LEAST_TO_FLAG),
        f"heavy tail: its shape index is about {index:.2f} (from 0.5 the variance is infinite), "
        f"so values not yet seen may dominate; {remedy}",
    )
