"""Debiasing a threshold's measure, by way of the distortion at the threshold's level.

A probability is the inverse of a quantile, and an excess is a tail mean less its threshold. So the
bias that may remain in that distortion, taken as a shift of every scenario, may remain here too.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..batches import Estimates, by_batch, with_batches
from ..measures.base import measures_of
from ..measures.distortion import Distortion
from ..measures.thresholds import Excess, Threshold
from .corrected import Corrected, Ranks
from .corrector import Corrector, better
from .jackknife import local_scale
from .ranked import Ranking

# A density is taken over at least this distance in normal scores, each way.
_LEAST_REACH = 0.1
# At an interval's end a quantile lies two of its errors from the threshold, give or take chance. It
# must lie at least this many. The interval grows by `_STEP`, while scenarios are left beyond it.
_PLAINLY, _STEP, _LEAST_BEYOND = 1.5, 1.25, 3


def correct(
    sample: Corrector,
    how: str,
    measure: Threshold,
    views: Sequence[Estimates],
    ranked: bool | None,
) -> Corrected:
    ordered, batches = sample.remaining.ordered, len(views[0].batches)
    proxy = measure.proxy(ordered)
    of_proxy = [_estimates(proxy, view, batches) for view in sample.remaining.views]
    if how != "auto":
        reason = sample.as_asked(how.replace("plugin", "none"), proxy, of_proxy).reason
        return sample.as_asked(how, measure, views)._replace(reason=_unsized(reason))
    if ranked is not None:
        return _ranked(sample, measure, views, "") if ranked else sample.jackknifed(measure, views)
    judged = sample.judged_jackknife(proxy, of_proxy)
    found = _like(judged, sample.jackknifed(measure, views), measure, ordered)
    if sample.is_worth_ranking(proxy, judged):
        found = better(found, _ranked(sample, measure, views, judged.reason))
    if not isinstance(measure, Excess):
        return _inverted(sample, measure, found)
    # Noise only adds to the thinner side's excess, so the bias is at most all of that.
    most = measure.of_thinner_side(ordered) / 2
    if most < min(found.allowance, found.error):
        return found._replace(allowance=most, reason="")
    return found


def _inverted(sample: Corrector, measure: Threshold, found: Corrected) -> Corrected:
    """Widen until the quantiles at both ends of the interval are plainly not the threshold.

    Near an atom or an edge, a wide range of levels have about the same quantile.
    """
    if not sample.sections.noise.any():
        return found
    at, edge = measure.sign * measure.at, _LEAST_BEYOND / len(sample.sections.mean)
    level = abs(float(measure.terms(np.array(np.inf))) - float(found.estimates.whole[0]))
    reach = first = max(2 * math.hypot(found.error, found.allowance), edge)
    for side in (-1, 1):
        while edge < (end := level + side * reach) < 1 - edge:
            quantile = Distortion.between(end, end)
            views = [_estimates(quantile, view, 2) for view in sample.remaining.views]
            own = sample.best(quantile, views)
            if side * (own.estimates.whole[0] - at) >= _PLAINLY * math.hypot(
                own.error, own.allowance
            ):
                break
            reach *= _STEP
        else:
            # No level that the sample shows is ruled out, so the interval takes in the limit.
            reach *= _STEP if reach > first else 1
    if reach == first:
        return found
    return found._replace(allowance=math.sqrt(reach**2 / 4 - found.error**2))


def _estimates(measure: Distortion | Threshold, values: Array, batches: int) -> Estimates:
    statistic = measures_of([measure])
    return with_batches(statistic(values), statistic, values, batches)


def _unsized(reason: str) -> str:
    """The proxy's reason without its figure, which is in other units."""
    _, _, remedy = reason.partition("; ")
    return f"inner noise may bias this estimate; {remedy}" if remedy else reason


def _like(proxy: Corrected, found: Corrected, measure: Threshold, ordered: Array) -> Corrected:
    """With the proxy's verdict. An interval reaches twice the allowance, so that is the shift."""
    allowance = measure.moved_by(ordered, 2 * proxy.allowance) / 2
    return found._replace(allowance=allowance, reason=_unsized(proxy.reason))


def _crossing(ranking: Ranking, at: float) -> tuple[float, float]:
    """The level whose ranked quantile is `at`, by bisection, and the residual there."""
    n = len(ranking.ordered)
    low, high = _LEAST_BEYOND, n - 1 - _LEAST_BEYOND

    def residual(rank: int) -> float:
        return ranking.correction(Distortion.between(*[(rank + 0.5) / n] * 2))[0]

    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (low, middle) if ranking.ordered[middle] + residual(middle) > at else (middle, high)
        )
    # Unless the threshold is beyond the sample, the shift must put it between these two ranks.
    shift = residual(high)
    if low > _LEAST_BEYOND:
        shift = min(shift, at - ranking.ordered[low])
    if high < n - 1 - _LEAST_BEYOND:
        shift = max(shift, at - ranking.ordered[high])
    return high / n, float(shift)


def _ranked(
    sample: Corrector, measure: Threshold, views: Sequence[Estimates], reason: str
) -> Corrected:
    ranking, batches = sample.ranking, len(views[0].batches)
    level, shift = _crossing(ranking, measure.sign * measure.at)
    values, ordered = ranking.predicted + shift, ranking.ordered + shift
    counted = Distortion.between(level, level if measure.is_probability else 1)
    total, residual = ranking.correction(counted)
    reach = max(2 * sample.error(residual), _LEAST_REACH * local_scale(ordered, level)[0]) or 1.0
    up, down = (float(measure.of_sorted(ordered + side * reach)) for side in (1, -1))
    gain = (up - down) / (2 * reach)
    whole, parts = _estimates(measure, values, batches)
    scatter = by_batch(lambda part: part.mean(axis=-1, keepdims=True), residual, batches)
    rest = gain * (total - shift) * (not measure.is_probability)
    influence = measure.influence(values, ordered) + gain * residual
    found = Corrected(
        Estimates(whole + rest, parts + rest + gain * (scatter - residual.mean())),
        influence,
        Ranks(ordered, np.array(1.0), None),
        sample.error(influence),
        is_ranked=True,
    )
    judged = sample.judged_ranking(measure.proxy(ordered), views, reason)
    return _like(judged, found, measure, ordered)
