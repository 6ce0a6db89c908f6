"""The extremes are so wild that the sample may not show them."""

import math

import numpy as np

from ...arrays import Array
from ..evidence import Flag, about
from ..measures.distortion import Distortion, or_mean
from .base import Case

_LEAST = 100
_MOST_SKEW = 0.5


def check(case: Case) -> list[Flag]:
    return flags_for(case.evidence.ordered, or_mean(case.measure), case.evidence.n)


def flags_for(ordered: Array, measure: Distortion, n: int) -> list[Flag]:
    """Flags for measures that weight the extremes, from a sorted sample (..., some of n)."""
    size = ordered.shape[-1]
    where, weights = measure.support(size)
    if measure.is_quantile or size < _LEAST:
        return []
    count = measure.tail_share(n) * n
    ends = []
    if where.stop == size and weights[-1] * size > 0.1:
        ends.append(ordered)
    if where.start == 0 and weights[0] * size > 0.1:
        ends.append(-ordered[..., ::-1])
    flags = []
    if ends:
        top = min(max(2 * len(weights), 400), size // 5)
        index = np.max([_tail_index(end[..., -top - 1 :]) for end in ends], axis=0)
        # Weights that keep growing towards the extreme make the tail count as heavier.
        index += 0.7 * _weight_growth(weights)
        flags.append(
            Flag(
                index > _index_limit(count),
                f"heavy tail: its shape index is about {index.flat[0]:.2f} (from 0.5 the variance "
                "is infinite), so values not yet seen may dominate; use var or rvar"
                + (f", or raise scenarios to about {about(30 * n)}" if index.flat[0] < 0.4 else ""),
            )
        )
    values = ordered[..., where]
    pivot = values[..., :1] if where.start else values[..., len(weights) // 2, None]
    pull = (values - pivot) * weights
    squares = np.square(pull)
    with np.errstate(invalid="ignore", divide="ignore"):
        skew = np.abs((squares * pull).sum(axis=-1)) / squares.sum(axis=-1) ** 1.5
    return [
        *flags,
        Flag(
            skew * math.sqrt(size / n) > _MOST_SKEW,
            "a few extreme values make most of this estimate; raise scenarios to about "
            f"{about(10 * n)}",
        ),
    ]


def _index_limit(count: float) -> float:
    """The largest tail index at which a mean of `count` tail values is near enough to normal."""
    return min(0.24 + 0.05 * math.log10(max(count, 100) / 100), 0.42)


def _weight_growth(weights: Array) -> float:
    """The power with which the weights grow over the last decade of ranks; 0 if they do not."""
    if len(weights) < 200 or weights[-10] <= 0 or weights[-100] <= 0:
        return 0.0
    return max(math.log10(weights[-10] / weights[-100]), 0.0)


def _tail_index(top: Array) -> Array:
    """The generalised Pareto shape of the excesses over top[..., 0], by weighted moments.

    Hosking and Wallis, "Parameter and Quantile Estimation for the Generalized Pareto
    Distribution". Values level with the threshold are no excesses, and few excesses give no
    verdict.
    """
    excess = top[..., 1:] - top[..., :1]
    count = (excess > 0).sum(axis=-1)
    total = excess.sum(axis=-1)
    weighted = (excess * np.arange(excess.shape[-1])[::-1]).sum(axis=-1) / np.maximum(count - 1, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(
            (count >= 20) & (total - 2 * weighted > 1e-9 * total),
            2 - total / (total - 2 * weighted),
            -1.0,
        )
