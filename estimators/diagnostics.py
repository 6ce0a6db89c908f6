"""Every sign that an interval should not be trusted. Each is tried on every method's intervals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, inner, ratio
from .criteria import ADVICE_MARGIN, FEW
from .estimate import Estimate
from .flags import Code, Flag
from .gradients.kernel import straddles_atom
from .lags import lag_of, lags_of
from .measures.distortion import or_mean
from .measures.thresholds import Threshold
from .methods.base import Method
from .methods.quantile import exact_bounds
from .tails import INFINITE_VARIANCE
from .weight_diagnostics import ratio_flags
from .weights import Weighting

# A symmetric interval needs this many values in the tail to be near enough to normal. A quantile
# needs only the usual 30 of a binomial count, as the sizes of the values beyond it do not matter.
_SYMMETRIC, _SYMMETRIC_QUANTILE = 100, 30
# Above this skewness a symmetric 95% interval covers under 93%.
_MOST_SKEW = 0.3
# A generalised Pareto tail has no third moment from this shape.
_INFINITE_SKEW = 1 / 3
# A width that is itself this uncertain costs a 95% interval about one point of coverage.
_MOST_DENSITY_ERROR = 0.15
# A smaller design effect costs little coverage, and flagging it flags 6% of thin independent tails.
_SLIGHT_EFFECT = 2.0
# With this share of ties near a quantile, spacings say little of the density there.
_MOST_TIED = 1 / 3
# A sample with no event bounds its chance from above only. This many times the size finds an event
# with a chance of 95% if it is a hundredth of that bound.
_SEARCH_FACTOR = 100


class Case(NamedTuple):
    """An estimate with one method's bounds, (...). Or the bounds are its gradient's, (..., wrt)."""

    estimate: Estimate
    method: Method
    lower: Array
    upper: Array
    of_gradient: bool = False

    @property
    def allows_for_skew(self) -> bool:
        """False for the papers' intervals, and where a streamed sample falls back on them."""
        estimate = self.estimate
        sample = estimate.sample
        is_exact = estimate.measure.is_quantile and not sample.is_nested and sample.weights is None
        return self.method.adjusts and (is_exact or not estimate.is_subsampled)

    @property
    def is_avoidable(self) -> bool:
        """Whether the default interval could be asked for in this one's place."""
        return not (self.of_gradient or self.method.adjusts or self.method.uses_pool)


def thin_tail(case: Case) -> list[Flag]:
    """Too few values bear on the measure."""
    estimate, measure = case.estimate, case.estimate.measure
    share = measure.tail_share(estimate.size)
    needed = FEW if case.allows_for_skew else _needed_for_symmetry(estimate, case.method)
    if estimate.sample.has_ratios:
        return ratio_flags(estimate, needed)
    if case.allows_for_skew and measure.is_quantile:
        # An order statistic must lie beyond the quantile with the interval's confidence.
        needed = share * math.log((1 - case.method.confidence) / 2) / math.log1p(-share)
    elif case.allows_for_skew and (measure.is_mean or measure.is_probability):
        is_short = estimate.size < FEW / 2
        if is_short or (estimate.sample.weights is None and not case.method.uses_pool):
            return [Flag(Code.FEW_RUNS, is_short, {"n": estimate.size, "advised": FEW})]
    count, advised = estimate.tail_count, estimate.size
    if estimate.sample.weights is not None:
        return [Flag(Code.UNEVEN_WEIGHTS, count < max(needed, FEW), {"count": count})]
    # A smooth distortion's share can fall as the sample grows.
    for _ in range(8 * bool((is_thin := count + 1e-6 < needed).any())):
        advised = max(math.ceil(needed / measure.tail_share(advised) - 1e-6), advised)
    figures = {"count": count, "n": estimate.size, "advised": advised}
    return [Flag(estimate.thin_tail_code, is_thin, figures, case.is_avoidable & (count >= FEW))]


def _needed_for_symmetry(estimate: Estimate, method: Method) -> float:
    measure, batches = estimate.measure, estimate.batch_values.shape[-1]
    in_batches = 0.0 if measure.is_mean else method.tail_per_batch(batches) * batches
    needed = max(_SYMMETRIC_QUANTILE if measure.is_quantile else _SYMMETRIC, in_batches)
    return needed * method.has_covariance


def few_events(case: Case) -> list[Flag]:
    """Nearly all the influence values are equal, as with a few claims among many zeros."""
    estimate, measure = case.estimate, case.estimate.measure
    if measure.is_quantile or measure.is_probability or not case.allows_for_skew:
        return []
    events = estimate.events
    # With no event at all, an excess is unknown, while a tail mean lies at a cap.
    is_rare = (events < FEW / 2) & ((events > 0) | isinstance(measure, Threshold))
    advised = estimate.size * ADVICE_MARGIN * FEW / 2 / (events + 1)
    figures = {"count": events, "n": estimate.sample.n, "advised": advised}
    is_thin = measure.tail_share(estimate.size) * estimate.size < FEW
    return [Flag(Code.FEW_EVENTS, is_rare & ~estimate.is_binomial & (not is_thin), figures)]


def of_the_estimator(case: Case) -> list[Flag]:
    """Inner noise or a poor fit may leave more bias than the interval allows for."""
    return list(case.estimate.flags)


def heavy_tail(case: Case) -> list[Flag]:
    """The estimate's variance may be infinite. A shape's standard error is about 1 / √excesses."""
    flags = []
    for tail in case.estimate.tails:
        is_heavy = (tail.shape > INFINITE_VARIANCE) & (tail.excesses >= FEW)
        is_certain = tail.shape > INFINITE_VARIANCE + np.maximum(tail.excesses, 1) ** -0.5
        is_certain |= tail.growth > INFINITE_VARIANCE - 1e-6
        code = Code.HEAVY_DISTORTION if tail.growth > 1e-6 else Code.HEAVY_TAIL
        if case.estimate.sample.weights is not None:
            code, is_certain = Code.HEAVY_WEIGHTS, is_heavy
        figures = {"index": tail.shape, "advised": ADVICE_MARGIN * case.estimate.size}
        flags.append(Flag(code, is_heavy & is_certain, figures))
        flags.append(Flag(Code.PERHAPS_HEAVY_TAIL, is_heavy & ~is_certain, figures))
    return flags


def skew(case: Case) -> list[Flag]:
    """The estimate's error is too skewed for a symmetric interval."""
    if case.allows_for_skew or case.estimate.measure.is_quantile:
        return []
    excess = _excess_skew(case.estimate)
    # Skewness falls as the root of the sample's size.
    advised = case.estimate.size * ADVICE_MARGIN * np.square(excess)
    return [Flag(Code.SKEWED, excess > 1, {"advised": advised}, case.is_avoidable)]


def _excess_skew(estimate: Estimate) -> Array:
    """The error's skewness as a multiple of the most that is harmless.

    Where the tail has no third moment, a sample understates it, and a third of the limit applies.
    """
    sums = estimate.error_parts.sums
    skewness = ratio(np.abs(inner(np.square(sums), sums)), inner(sums, sums) ** 1.5)
    is_heavy = np.any([tail.shape > _INFINITE_SKEW for tail in estimate.tails], axis=0)
    limit = np.where(is_heavy, _MOST_SKEW * _INFINITE_SKEW, _MOST_SKEW)
    return np.asarray(skewness * math.sqrt(estimate.distribution.n / estimate.size) / limit)


def constant(case: Case) -> list[Flag]:
    """The sample shows no variation at all."""
    sample = case.estimate.sample
    if case.estimate.measure.is_quantile and not sample.is_nested:
        return []
    is_constant = sample.means.ordered[..., 0] == sample.means.ordered[..., -1]
    return [Flag(Code.CONSTANT, is_constant, {"advised": _SEARCH_FACTOR * sample.n})]


def dependence(case: Case) -> list[Flag]:
    """The values form a series whose memory is too long for the interval."""
    estimate, method = case.estimate, case.method
    if estimate.sample.weighting is Weighting.BOUNDED:
        return []
    # The papers' intervals serve for many quantiles in many trials, which share one judgement.
    is_shared = estimate.measure.is_quantile and not method.adjusts
    segments = estimate.tail_visits if is_shared else estimate.segments
    if not (is_dependent := segments.design_effect > _SLIGHT_EFFECT).any():
        return []
    n = estimate.sample.n
    visits = estimate.measure.tail_share(n) * n / segments.design_effect
    too_short = is_dependent & ((segments.most_batches == 0) | (visits < FEW))
    advised = ADVICE_MARGIN * np.maximum(FEW / visits, 1) * estimate.size
    # Only the default interval brings the rows of a chain together, and so allows for a lag.
    lag, figures = lag_of(estimate.sample), {"advised": advised}
    is_interleaved = (lag > 1) & (too_short if case.allows_for_skew else is_dependent)
    flags = [
        Flag(Code.SHORT_SERIES, too_short & (lag == 1), figures),
        Flag(Code.INTERLEAVED, is_interleaved, {"lag": lag}, case.is_avoidable & ~too_short),
    ]
    rest = is_dependent & ~too_short & ~is_interleaved
    if not method.uses_batches:
        return [*flags, Flag(Code.DEPENDENT, rest, is_avoidable=case.is_avoidable)]
    if method.adjusts and method.batches is None:
        return flags
    too_many = rest & ~segments.allows(estimate.sample.batches)
    return [*flags, Flag(Code.SHORT_BATCHES, too_many, {"batches": segments.most_batches})]


def uneven_lag(case: Case) -> list[Flag]:
    """Rows depend on others at no fixed distance, so that no order brings them together."""
    if case.method.uses_pool:
        return []
    lag, is_uneven = lags_of(case.estimate.sample)
    return [Flag(Code.UNEVENLY_INTERLEAVED, is_uneven, {"lag": lag})]


def atom(case: Case) -> list[Flag]:
    """Many equal values lie at a quantile. Inner noise smears them, which debiasing judges."""
    estimate, measure = case.estimate, or_mean(case.estimate.measure)
    if case.method.adjusts or not measure.is_quantile or estimate.sample.is_nested:
        return []
    ordered = estimate.distribution.ordered
    if case.of_gradient:
        return [Flag(Code.ATOM_EDGE, straddles_atom(ordered, measure, estimate.size))]
    band = estimate.distribution.positions(estimate.distribution.band(measure.levels[0]))
    near = ordered[..., band.min() : band.max() + 1]
    ties = (near[..., 1:] == near[..., :-1]).sum(axis=-1)
    if not (is_tied := ties > _MOST_TIED * near.shape[-1]).any():
        return []
    least, most = exact_bounds(estimate, case.method.confidence)
    return [Flag(Code.ATOM, is_tied & ((least < case.lower) | (case.upper < most)))]


def noisy_density(case: Case) -> list[Flag]:
    """The model's density, which sets the width, is itself too uncertain."""
    if case.of_gradient or (density := case.estimate.densities.get(case.method.label)) is None:
        return []
    error = density.batches.std(axis=-1, ddof=1) / math.sqrt(density.batches.shape[-1])
    is_noisy = error > _MOST_DENSITY_ERROR * density.whole
    return [Flag(Code.NOISY_DENSITY, is_noisy, {"method": case.method.label})]


def no_interval(case: Case) -> list[Flag]:
    """The method gave no bounds, or none with any width."""
    is_missing, n = ~np.isfinite(case.upper - case.lower), case.estimate.size
    figures = {"method": case.method.label, "advised": ADVICE_MARGIN * n}
    if case.of_gradient:
        return [Flag(Code.NO_GRADIENT_INTERVAL, is_missing.any(axis=-1), figures)]
    is_empty = (case.upper == case.lower) & isinstance(case.estimate.measure, Threshold)
    return [
        Flag(Code.NO_INTERVAL, is_missing, figures),
        Flag(Code.NO_EVENT, is_empty, {"advised": _SEARCH_FACTOR * n}, case.is_avoidable),
    ]


#: In the order in which their reasons are given.
DIAGNOSTICS: list[Callable[[Case], list[Flag]]] = [
    thin_tail,
    few_events,
    of_the_estimator,
    heavy_tail,
    skew,
    constant,
    dependence,
    uneven_lag,
    atom,
    noisy_density,
    no_interval,
]


#: Those whose work `ratio_flags` does for a sample with likelihood ratios.
_WITHOUT_RATIOS = (few_events, of_the_estimator, heavy_tail, constant, atom)


def diagnose(case: Case) -> list[Flag]:
    is_judged = case.method.uses_batches or not case.of_gradient
    refusals = case.method.refusals(case.estimate) if is_judged else []
    skipped = _WITHOUT_RATIOS if case.estimate.sample.has_ratios else ()
    tests = (diagnostic for diagnostic in DIAGNOSTICS if diagnostic not in skipped)
    return refusals or [flag for test in tests for flag in test(case)]


def suits_a_region(estimate: Estimate, method: Method) -> Array:
    """By row, whether a measure's error is near enough to normal for an ellipsoid to hold it."""
    is_thick = estimate.tail_count + 1e-6 >= _needed_for_symmetry(estimate, method)
    return np.asarray(is_thick & (estimate.measure.is_quantile or _excess_skew(estimate) <= 1))
