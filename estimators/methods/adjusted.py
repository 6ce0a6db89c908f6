"""The default interval: sectioning, adjusted for skew, thin tails and dependence.

Batches of a measure's influence values stand in for batches of the sample, so a batch needs no
tail of its own. A dependent series gets fewer and longer ones. A quantile takes its bounds from
order statistics, and any other measure from `skewed.gamma_reach`.
"""

import numpy as np
from scipy import special

from ...arrays import Array
from ..evidence import Evidence
from ..intervals import Spread, bracket
from ..measures.distortion import or_mean
from ..nested.jackknife import local_scale
from ..paired import Errors
from ..segments import Segments, batch_variance, ratio
from ..skewed import edge_reach, enclosing_ranks, gamma_reach, rank_reach
from .base import Interval
from .batch import Sectioning


class AdjustedSectioning(Sectioning):
    adjusts = True

    def interval(self, evidence: Evidence) -> Interval:
        plain = self.spread(evidence.estimates)
        if evidence.n < evidence.batches:
            return Interval.symmetric(plain, evidence.confidence)
        rows = range(len(evidence.measures))
        down, up, error, batches = np.stack([_reach(evidence, row) for row in rows], axis=-1)
        scale = ratio(error, plain.std_error)
        covariance = plain.covariance * scale[..., :, None] * scale[..., None, :]
        covariance[:, rows, rows] = np.square(error)
        spread = Spread(plain.centre, covariance, batches[0].min() - 1)
        return Interval(spread.widened(evidence.allowance), plain.centre - down, plain.centre + up)

    def errors(self, evidence: Evidence, interval: Interval) -> Errors:
        plain, rows = super().errors(evidence, interval), range(len(evidence.measures))
        if not evidence.batches <= evidence.n <= evidence.means.shape[-1]:
            return plain
        own = [evidence.segments(row).batches[0] for row in rows]
        quantiles = np.array([measure.is_quantile for measure in evidence.measures])
        return Errors(
            Segments.of(evidence.influence()[0], evidence.batches).sums,
            plain.allowance,
            plain.batches if evidence.batches_given else np.array(own),
            # A quantile's influence values take two densities as known, and its batches do not.
            plain.parts * quantiles[:, None],
            np.array([evidence.is_ranked(row) for row in rows]),
            quantiles & [_is_tied(evidence, row) for row in rows],
        )


def _is_tied(evidence: Evidence, row: int) -> bool:
    ordered, levels = evidence.ranks(row).ordered[0], or_mean(evidence.measures[row]).levels
    near = ordered[local_scale(ordered, (levels or (0.5,))[0], reach=2.0)[1]]
    return 2 * len(np.unique(near)) < len(near)


def _reach(evidence: Evidence, row: int) -> list[Array]:
    """By trial: the reach down and up, the standard error, and the number of batches."""
    measure, segments = evidence.measures[row], evidence.segments(row)
    batches, effect = segments.batches, segments.effect
    if evidence.batches_given:
        batches = np.full(len(batches), evidence.batches)
    z = float(special.ndtri((1 + evidence.confidence) / 2))
    t = special.stdtrit(batches - 1, (1 + evidence.confidence) / 2)
    allowed = z * evidence.allowance[..., row]
    if segments.n < evidence.n:
        # A streamed sample has influence values for only a part, but its batches are so large
        # that their own estimates are as good.
        whole, parts = (values[..., row] for values in evidence.estimates)
        error = np.sqrt(batch_variance((parts - whole[:, None]) / evidence.batches, batches))
        exact = np.abs(evidence.exact_bounds[..., row] - whole) * (not evidence.is_nested)
        # With no event in n trials, the probability may still be this.
        least = -np.log((1 - evidence.confidence) / 2) / evidence.n * measure.is_probability
        return [*np.hypot(np.fmax(t * error + least, exact), allowed), error, batches]
    variance = batch_variance(segments.sums, batches)
    variance = np.where(effect > 1, np.maximum(variance, effect * segments.independent), variance)
    if measure.is_quantile:
        effect = np.where(effect > 1, ratio(variance, segments.independent, 1.0), 1.0)
        gap, rest = _of_quantile(evidence, row, effect, np.where(effect > 1, t, z))
        return [*gap + np.hypot(rest, allowed), (gap + rest).mean(axis=0) / z, batches]
    reach = [
        gamma_reach(sign * segments.sums, variance, effect * tail.unseen, t)
        for sign, tail in zip((-1, 1), evidence.tails(row), strict=True)
    ]
    edge = effect * edge_reach(evidence.ranks(row).ordered, or_mean(measure), z)
    return [*np.hypot(np.hypot(reach, edge), allowed), np.sqrt(variance), batches]


def _of_quantile(evidence: Evidence, row: int, effect: Array, t: Array) -> tuple[Array, Array]:
    """(side, trial): the widest gap between order statistics within the reach, and the rest of it.

    A gap is crossed or not, so other errors add to it in full, and to the rest as variances do.
    `effect` is the factor by which dependence raises the variance.
    """
    measure, (ordered, inflation, residual) = or_mean(evidence.measures[row]), evidence.ranks(row)
    ranks = enclosing_ranks(measure, evidence.n, evidence.n / effect, t)
    if exact := bracket(measure, evidence.n, evidence.confidence):
        ranks[:, effect == 1] = [[end.support(evidence.n)[0].start] for end in exact]
    gap, reach = rank_reach(ordered, measure.support(evidence.n)[0].start, ranks)
    rest = reach * np.sqrt(inflation) - gap
    if residual is not None:
        noise, nothing = Segments.of(residual, evidence.batches), np.zeros(len(t))
        variance = effect * noise.independent
        rest = np.hypot(
            rest, [gamma_reach(sign * noise.sums, variance, nothing, t) for sign in (-1, 1)]
        )
    return gap, rest
