"""Signs in a sample that an interval should not be trusted."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .intervals import BATCH_METHODS
from .measures import Measure

_PER_BATCH = 5
_IN_ALL = 100
_QUANTILE_IN_ALL = 30
_MOST_SKEW = 0.5


class Doubt(NamedTuple):
    """Which samples are in doubt, and why. The reason speaks of the first sample."""

    applies: Array
    reason: str


def about(count: float) -> str:
    """A count rounded up to two significant digits, for advice."""
    step = 10 ** max(int(math.log10(max(count, 1))) - 1, 0)
    return f"{math.ceil(count / step - 1e-9) * step:,}"


def thin_tail(method: str, measure: Measure, n: int, batches: int) -> str:
    """Why too few values bear on the measure for this method, or an empty string."""
    if method == "order_statistic":
        return ""
    share = measure.tail_share(n)
    have = share * n + 1e-6
    in_all = _QUANTILE_IN_ALL if measure.is_quantile else _IN_ALL
    per_batch = 0.0
    if method in BATCH_METHODS and not measure.is_mean:
        # Batching averages the batches' own biases, which must stay well below its standard error.
        per_batch = max(_PER_BATCH, 1.25 * batches) if method == "batching" else _PER_BATCH
    need = max(in_all, per_batch * batches)
    if have >= need:
        return ""
    remedy = f"raise scenarios to about {about(need / share)}"
    if have >= max(in_all, _PER_BATCH * batches):
        remedy += ", or use sectioning"
    elif have >= in_all and method != "batching":
        remedy += f", or lower batches to {int(have / _PER_BATCH)}"
    return f"thin tail: about {have:.3g} of the {n:,} scenarios bear on this measure; {remedy}"


def heavy_tail(ordered: Array, measure: Measure, n: int) -> list[Doubt]:
    """Doubts about measures that weight the extremes, from a sorted sample (..., some of n)."""
    size = ordered.shape[-1]
    where, weights = measure.support(size)
    if measure.is_quantile or size < _IN_ALL:
        return []
    count = measure.tail_share(n) * n
    ends = []
    if where.stop == size and weights[-1] * size > 0.1:
        ends.append(ordered)
    if where.start == 0 and weights[0] * size > 0.1:
        ends.append(-ordered[..., ::-1])
    doubts = []
    if ends:
        top = min(max(2 * len(weights), 400), size // 5)
        index = np.max([_tail_index(end[..., -top - 1 :]) for end in ends], axis=0)
        # Weights that keep growing towards the extreme make the tail count as heavier.
        index += 0.7 * _weight_growth(weights)
        doubts.append(
            Doubt(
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
        *doubts,
        Doubt(
            skew * math.sqrt(size / n) > _MOST_SKEW,
            "a few extreme values make most of this estimate; raise scenarios to about "
            f"{about(10 * n)}",
        ),
    ]


def constant(ordered: Array, n: int) -> Doubt:
    return Doubt(
        ordered[..., 0] == ordered[..., -1],
        "every value is the same, so the zero width holds only if the output is constant; if "
        f"other values are just rare, raise scenarios to about {about(100 * n)}",
    )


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


def in_order(values: Array, median: Array, batches: int | None) -> Array:
    """Whether values (..., n) stay on one side of their median longer than chance allows.

    Batch methods bear dependence that dies out within a batch, so for them only values a fifth of
    a batch apart are compared. Other methods need neighbours to be independent.
    """
    step = 1 if batches is None else max(values.shape[-1] // (5 * batches), 1)
    high = values[..., ::step] > median
    share, pairs = high.mean(axis=-1), max(high.shape[-1] - 1, 1)
    changes = (high[..., 1:] != high[..., :-1]).sum(axis=-1)
    expected = 2 * share * (1 - share) * pairs
    return np.asarray(expected - changes > 4.5 * expected / math.sqrt(pairs) + 2)


def atom_near(ordered: Array, measure: Measure) -> Array:
    """Whether ties make up much of the ranks within the sampling error of a quantile."""
    size, level = ordered.shape[-1], measure.levels[0]
    reach = 2 * math.sqrt(size * level * (1 - level)) + 1
    near = ordered[..., max(int(size * level - reach), 0) : int(size * level + reach) + 1]
    return np.asarray(3 * (near[..., 1:] == near[..., :-1]).sum(axis=-1) > near.shape[-1])
