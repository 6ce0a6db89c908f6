"""The default interval: sectioning, adjusted for skew, thin tails and dependence.

Batches of a measure's influence values stand in for batches of the sample, so a batch needs no
tail of its own. A dependent series gets fewer and longer ones. A quantile takes its bounds from
order statistics, a share of successes from the binomial distribution, a mean of a few runs from
`margins.of_few_runs`, and any other measure from `margins.gamma_margin`.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...arrays import Array, ratio
from ..estimate import Estimate
from ..flags import Flag
from ..intervals import Spread, student
from ..lags import lag_of
from ..margins import (
    binomial_margins,
    edge_margins,
    enclosing_levels,
    gamma_margin,
    jump_margin,
    of_few_runs,
    quantile_margins,
)
from ..measures.distortion import or_mean
from ..measures.expectation import Expectation
from ..paired import Errors
from ..segments import Segments, batch_variance
from .base import Method, each
from .batch import Sectioning
from .quantile import exact_bounds


class AdjustedSectioning(Sectioning):
    adjusts = True

    @property
    def symmetric(self) -> Method:
        return Sectioning(self.name, self.through, self.confidence, self.batches)

    def refusals(self, estimate: Estimate) -> list[Flag]:
        """The mean of the output, or of a function of it, takes each of a few runs as a batch."""
        is_mean = estimate.measure.is_mean or isinstance(estimate.measure, Expectation)
        is_served = is_mean and estimate.size > 1 and self.batches is None
        return [] if is_served else super().refusals(estimate)

    def margins(self, estimates: Sequence[Estimate]) -> tuple[Spread, Array]:
        if all(refused := list(map(self.refusals, estimates))):
            return super().margins(estimates)
        down, up, error, batches = np.stack(list(map(self._margins, estimates)), axis=-1)
        down, up, error = np.where(list(map(bool, refused)), np.nan, [down, up, error])
        # The batches give the correlations between the measures.
        plain, diagonal = self.covariance(self.joint(estimates)), range(len(estimates))
        scale = ratio(error, plain.std_error)
        covariance = plain.covariance * scale[..., :, None] * scale[..., None, :]
        covariance[..., diagonal, diagonal] = np.square(error)
        spread = Spread(plain.centre, covariance, batches.min(axis=-1) - 1)
        return spread.widened(each(estimates, "bias_bound")), np.array([down, up])

    def _margins(self, estimate: Estimate) -> Array:
        """(4, ...): the margins below and above, the standard error, and the number of batches."""
        measure, segments = estimate.measure, estimate.segments
        batches, effect = segments.batch_count(self.batches), segments.design_effect
        z, t = float(student(np.inf, self.confidence)), student(batches - 1, self.confidence)
        bias = z * estimate.bias_bound
        if estimate.is_subsampled:
            # The influence values are of a part only, but the batches are so large that their own
            # estimates are as good. With no event in n trials, a probability may still be `least`.
            deviations = estimate.batch_values - estimate.value[..., None]
            error = np.sqrt(batch_variance(deviations / deviations.shape[-1], batches))
            exact = np.abs(exact_bounds(estimate, self.confidence) - estimate.value)
            least = -np.log((1 - self.confidence) / 2) / estimate.size * measure.is_probability
            return np.array([*np.hypot(np.fmax(t * error + least, exact), bias), error, batches])
        variance = batch_variance(segments.sums, batches)
        variance = np.where(effect > 1, np.fmax(variance, effect * segments.independent), variance)
        if measure.is_quantile:
            is_known = (effect == 1) & segments.is_series
            variance = np.where(is_known, segments.independent, variance)
            gap, rest = _of_quantile(estimate, variance, np.where(is_known, z, t))
            return np.array([*gap + np.hypot(rest, bias), (gap + rest).mean(axis=0) / z, batches])
        skewed = _skewed(estimate, variance, t)
        effective = np.maximum(estimate.tail_count / measure.tail_share(estimate.size), 1)
        edge = effect * edge_margins(estimate.measured, or_mean(measure), effective, z)
        margins = np.hypot(np.hypot(skewed, edge), bias)
        if not segments.is_series:
            terms = estimate.measured.weighted(1.0 * estimate.influence)
            margins = np.fmax(margins, jump_margin(terms, segments.sums.shape[-1], self.confidence))
        if (is_short := estimate.is_short_mean).any():
            margins = np.where(is_short, of_few_runs(segments.sums, variance, t, margins), margins)
        if estimate.is_binomial.any():
            share, order = np.clip(np.abs(estimate.value), 0, 1), int(estimate.sample.sign)
            exact = binomial_margins(share, estimate.size, self.confidence)[::order]
            margins = np.where(estimate.is_binomial, exact, margins)
        return np.array([*margins, np.sqrt(variance), batches])

    def errors(self, estimates: Sequence[Estimate]) -> Errors:
        """The parts are sums of influence values, unless those are of a subsample only."""
        plain = super().errors(estimates)
        if all(map(self.refusals, estimates)) or estimates[0].is_subsampled:
            return plain
        is_quantile = np.array([estimate.measure.is_quantile for estimate in estimates])
        is_probability = np.array([estimate.measure.is_probability for estimate in estimates])
        steps = [
            x.measured.smallest_step((or_mean(x.measure).levels or [0.5])[0]) for x in estimates
        ]
        event = (each(estimates, "is_binomial") | is_probability) / estimates[0].size
        if estimates[0].sample.has_ratios:
            share = np.minimum(
                np.abs(each(estimates, "value")), 1 - np.abs(each(estimates, "value"))
            )
            event = is_probability * ratio(np.abs(share), each(estimates, "tail_count"))
        return Errors(
            np.stack([estimate.error_parts.sums for estimate in estimates], axis=-2),
            # A quantile's influence values take two densities as known, and its batches do not.
            np.where(is_quantile[:, None], plain.parts, 0.0),
            np.stack([x.segments.batch_count(self.batches) for x in estimates], axis=-1),
            plain.bias_bound,
            each(estimates, "is_ranked"),
            is_quantile & (np.stack(steps, axis=-1) > 0),
            lag_of(estimates[0].sample)[..., None].repeat(len(estimates), axis=-1),
            each(estimates, "is_short_mean"),
            event,
        )


def _skewed(estimate: Estimate, variance: Array, t: Array) -> list[Array]:
    """The margins below and above, from the estimate's segments and its tails."""
    segments = estimate.segments
    return [
        gamma_margin(side * segments.sums, variance, segments.design_effect * tail.unseen, t)
        for side, tail in zip((-1, 1), estimate.tails, strict=True)
    ]


def _levels_by_ratios(estimate: Estimate, level: float, variance: Array, t: Array) -> Array:
    """(..., 2): the levels whose quantiles are the bounds, from the error in the tail's share p.

    If that share is truly p + e, then the quantile lies where the sample shows p² / (p + e).
    """
    side = estimate.sample.side
    share, (down, up) = 1 - level if side > 0 else level, _skewed(estimate, variance, t)
    shares = ratio(share**2, share + side * np.stack([-down, up], axis=-1), 1.0).clip(max=1)
    return np.asarray(1 - shares if side > 0 else shares)


def _of_quantile(estimate: Estimate, variance: Array, t: Array) -> tuple[Array, Array]:
    """(side, ...): the widest gap between values within the margin of error, and the rest of it.

    `variance` is that of the share of the sample beyond the quantile. Its ratio to the binomial
    variance is the design effect, which sets the effective sample size. The estimate either crosses
    a gap or does not, so other errors add to the gap in full, and to the rest as variances do.
    """
    sample, measured, level = (
        estimate.sample,
        estimate.measured,
        or_mean(estimate.measure).levels[0],
    )
    if sample.has_ratios:
        levels = _levels_by_ratios(estimate, level, variance, t)
    else:
        binomial = estimate.segments.independent
        if sample.weights is not None:
            binomial = np.full(estimate.rows, level * (1 - level) / sample.n)
        effective = sample.n / np.where(variance > 0, ratio(variance, binomial, 1.0), 1.0)
        levels = enclosing_levels(level, effective, special.ndtr(-t))
    gap, margins = quantile_margins(measured, level, levels)
    if estimate.correction is None:
        return gap, margins - gap
    # The correction for bias adds this much to the variance.
    plain = Segments.of(estimate.influence - estimate.correction, sample).independent
    added = (
        np.maximum(estimate.error_parts.independent - plain, 0) * estimate.segments.design_effect
    )
    parts = Segments.of(estimate.correction, sample).sums
    return gap, np.hypot(margins - gap, [gamma_margin(s * parts, added, 0.0, t) for s in (-1, 1)])
