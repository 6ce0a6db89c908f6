"""The Euler allocation of a distortion measure of a total to the parts that add up to it.

A part X of the total Z is given ∫ E[X | Z = Q(u)] γ(u) du, where γ is the measure's weight on the
quantile Q(u): Tasche, "Capital Allocation to Business Units and Sub-Portfolios: the Euler
Principle". That is E[X | Z = VaR] for a quantile, and the mean of X over the tail for cvar.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, inner, ratio
from .criteria import FEW, SIGNIFICANT
from .empirical import Empirical, cumulative_shares
from .gradients.groups import Groups
from .margins import gamma_margin
from .measures.distortion import Distortion
from .sample import Sample
from .segments import Segments
from .unnormalised import Unnormalised, counted_from

# An atom that fills this share of a quantile's window has enough scenarios to stand by itself.
_ENOUGH_TIED = 0.25


class Ranked(NamedTuple):
    """The distinct totals in ascending order, with each one's share of the weight and mean parts.

    `totals`, `shares` and `is_atom` are (group,), and `parts` is (part, group). `edges` are the
    levels between the groups.
    """

    totals: Array
    shares: Array
    is_atom: Array
    parts: Array
    edges: Array

    @classmethod
    def of(cls, groups: Groups, side: int) -> "Ranked":
        """From groups of one row, whose columns are the weighted parts and then the weights.

        They are likelihood ratios, counted from this `side`, unless that is 0.
        """
        values = groups.values.reshape(-1)
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf))
        sums = np.add.reduceat(groups.sums.reshape(-1, len(values)), starts, axis=-1)
        shares = sums[-1] / (groups.n if side else sums[-1].sum())
        edges = counted_from(side, shares) if side else cumulative_shares(shares)
        is_atom = groups.atom.reshape(-1)[starts]
        return cls(values[starts], shares, is_atom, sums[:-1] / sums[-1], edges)

    def masses(self, measure: Distortion) -> Array:
        return self.shares if measure.is_mean else measure.masses(self.edges)

    def local_line(self, level: float, n: int) -> tuple[Array, Array]:
        """The weights, each (group,), that give a part's mean and slope at this quantile.

        They are those of a straight line fitted over a window of ranks, which narrows as n grows.
        """
        quantile = Distortion.between(level, level)
        at = min(int(self.edges[1:].searchsorted(level * (1 - 1e-12))), len(self.totals) - 1)
        window = self.masses(quantile.smoothed(n))
        centred = self.totals - self.totals[at]
        centred -= (middle := inner(window, centred))
        slope = window * ratio(centred, inner(window, np.square(centred)))
        if self.is_atom[at] and window[at] >= _ENOUGH_TIED:
            return 1.0 * (np.arange(len(window)) == at), slope
        return window - middle * slope, slope

    def weights(self, measure: Distortion, n: int) -> Array:
        return (
            self.local_line(measure.levels[0], n)[0]
            if measure.is_quantile
            else self.masses(measure)
        )


def side_of(total: Empirical, measure: Distortion) -> int:
    """As `Ranked.of` takes it. Bounded ratios are divided by their sum for the mean."""
    if not isinstance(total, Unnormalised) or (total.is_bounded and measure.is_mean):
        return 0
    return measure.side(total)


def allocation(
    groups: Groups, measures: Sequence[Distortion], sides: Sequence[int], n: int
) -> Array:
    """(1, measure × part). `n` is the size of the whole sample, of which this may be a batch."""
    ranked = {side: Ranked.of(groups, side) for side in set(sides)}
    pairs = zip(measures, map(ranked.__getitem__, sides), strict=True)
    return np.concatenate([x.parts @ x.weights(measure, n) for measure, x in pairs])[None]


def influence(total: Empirical, parts: Array, measure: Distortion, size: int) -> Array:
    """Each part's influence values, (part, n), from the totals and the `parts`, (part, n).

    They are γ(F(Z)) X − ∫ E[X | Z = z] dγ(F(z)), integrated up to Z. A quantile's are the total's
    times the part's slope there, plus the part's residuals about that line, times their weights.
    If the values are a random part of `size`, the residuals are scaled to the whole's window.
    """
    side, weights, n = side_of(total, measure), total.weighted(np.ones(total.n)), total.n
    ranked = Ranked.of(Groups.of(np.array([total.values, *(parts * weights), weights])), side)
    total = total.facing(side)
    group = ranked.totals.searchsorted(total.values)
    if measure.is_quantile:
        at, slope = (ranked.parts @ x for x in ranked.local_line(measure.levels[0], n))
        residuals = parts - at[:, None] - np.outer(slope, total.values - measure.of(total))
        widths = [np.diff(np.array(measure.smoothed(x).span, float))[0] for x in (n, size)]
        density = ranked.weights(measure, n) / ranked.shares * np.sqrt(widths[0] / widths[1])
        # The estimate's window is too narrow to show the slope well, so that takes the widest.
        slope = ranked.parts @ ranked.local_line(measure.levels[0], 1)[1]
        return np.asarray(np.outer(slope, measure.influence(total)) + density[group] * residuals)
    density = ranked.masses(measure) / ranked.shares
    if side and not measure.is_mean and measure.span is None:
        # The far end holds whatever the ratios lack, which is no weight of its own scenario.
        density[::side][:1] = density[::side][1:2]
    steps, means = np.diff(density, prepend=density[0]), ranked.parts.copy()
    for level in measure.levels if measure.span else ():
        # The weight steps within one group, where a single scenario would be a poor mean.
        edge = int(ranked.edges[1:].searchsorted(level * (1 - 1e-12)))
        means[:, edge : edge + 2] = (ranked.parts @ ranked.local_line(level, n)[0])[:, None]
    climbed = np.cumsum(means * steps, axis=-1)
    values = density[group] * parts - (climbed - (side < 0) * climbed[:, -1:])[:, group]
    return np.asarray(values if side else values - total.mean(values)[:, None])


class Shared(NamedTuple):
    """How each part's error is related to the total's.

    It is `slope`, (part,), times the total's, plus an uncorrelated rest. The slopes add up to 1.
    `margins`, (side, part), and `std_error`, (part,), are those of the rest.
    """

    slope: Array
    margins: Array
    std_error: Array

    @classmethod
    def of(cls, influences: Array, bias: Array, sample: Sample, size: int, z: float) -> "Shared":
        """From the `influences`, (part, n). `bias`, (part,), counts as a standard error."""
        weighted = sample.means.errors(influences)
        total, count = weighted.sum(axis=0), len(influences)
        slope = ratio(inner(weighted, total), inner(total, total), 1 / count)
        rest = Segments.of(influences - np.outer(slope, influences.sum(axis=0)), sample)
        variance, scale = rest.independent * rest.variance_ratio, np.sqrt(sample.n / size)
        margins = [scale * gamma_margin(side * rest.sums, variance, 0.0, z) for side in (-1, 1)]
        return cls(slope, np.hypot(margins, z * bias), scale * np.sqrt(variance))


def unseen_share(total: Empirical, parts: Array, measure: Distortion, size: int) -> Array:
    """What one more scenario could give each part, (part,), that varies in few of those that count.

    That is a scenario's weight times the part's range, which is at most the total's up to there.
    """
    smooth, total = measure.smoothed(total.n), total.facing(side_of(total, measure))
    masses = total.unsorted(smooth.masses(total.edges))
    counted = parts[:, masses > 0]
    changes = (counted != np.median(counted, axis=1, keepdims=True)).sum(axis=1)
    reach = np.minimum(np.ptp(parts, axis=1), total.values[masses > 0].max() - total.ordered[0])
    is_rare = (changes < FEW) & (not measure.is_mean)
    return np.asarray(is_rare * reach * inner(masses, masses) * total.n / size)


def smoothing_bias(total: Empirical, parts: Array, measure: Distortion, size: int) -> Array:
    """How far a straight line may miss each part's mean at a quantile, (part,), if it is curved.

    It is the change that a significant quadratic term makes there. At a kink, as where a layer of
    reinsurance attaches, the line misses by 8 / 5 of that.
    """
    if not measure.is_quantile:
        return np.zeros(len(parts))
    spans = [np.array(measure.smoothed(n).span, float) for n in (total.n, size)]
    window = (total := total.facing(side_of(total, measure))).between(spans[0])
    distance = total.values[window.members] - measure.of(total)
    if len(np.unique(distance)) < FEW:
        return np.zeros(len(parts))
    root = np.sqrt(window.weights)
    terms = np.vander(distance / np.abs(distance).max(), 3) * root[:, None]
    values, quadratic = parts[:, window.members] * root, np.linalg.pinv(terms)
    change = quadratic[-1] - np.linalg.pinv(terms[:, 1:])[-1]
    residuals = values - values @ quadratic.T @ terms.T
    moved, error = np.abs(values @ change), np.sqrt(np.square(residuals) @ np.square(change))
    return np.asarray(
        8 / 5 * moved * (moved > SIGNIFICANT * error) * np.ptp(spans[1]) / np.ptp(spans[0])
    )
