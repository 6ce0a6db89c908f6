"""The estimators that need no inputs: the plain one, the plug-in and the two-half jackknife."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, ratio
from ..batches import plain_measure
from ..estimate import Estimate
from ..measures.base import Measure
from ..measures.deviation import Deviation
from ..measures.distortion import distortions
from ..sample import Sample
from ..sections import Sections
from .plugin import Projection


def plain(sample: Sample, measure: Measure) -> Estimate:
    """The measure of the scenario means, with no correction.

    >>> from nestrisk.estimators.measures.labels import parse_measures
    >>> plain(Sample.of(np.arange(10.0).reshape(2, 5)), *parse_measures("cvar(0.75)")).value
    array([3.8, 8.8])
    """
    whole, batches, size, bracket = plain_measure(sample, measure)
    value = np.asarray(whole[0])
    return Estimate(measure, sample, sample.means, size, value, batches[0], value, bracket=bracket)


def plugin(sample: Sample, measure: Measure) -> Estimate:
    """The plain estimate less μ / M, with the bias term μ of `plugin.Projection`."""
    estimate, replications = plain(sample, measure), sample.sections.replications
    bias, asked = np.zeros(estimate.rows), distortions([measure], "debias: plugin")
    for row in np.ndindex(estimate.rows):
        projection = Projection.fit(
            Sections(sample.sections.sums[(slice(None), *row)], replications)
        )
        bias[row] = projection.bias_terms(asked)[0] / replications
    batch_values = estimate.batch_values - bias[..., None]
    return replace(estimate, value=estimate.value - bias, batch_values=batch_values)


def jackknife(sample: Sample, measure: Measure) -> Estimate:
    """2 T(all) − a T(first half) − (1 − a) T(second half), where a is the first half's share of M.

    This cancels the bias's leading term, which is proportional to 1 / M by section 3 of Zhu, Liu
    and Zhou, "Risk Quantification in Stochastic Simulation under Input Uncertainty".
    """
    if isinstance(measure, Deviation):
        return _of_deviation(sample, measure)
    estimate, (whole, batches, *_) = plain(sample, measure), plain_measure(sample, measure)
    correction = np.zeros(sample.means.values.shape)
    if not measure.is_mean:
        each = [measure.influence(means) for means in (sample.means, *sample.halves)]
        correction = _step(each, sample)
    return replace(
        estimate,
        value=whole[0] + _step(whole, sample),
        batch_values=batches[0] + _step(batches, sample),
        correction=correction,
    )


def _step(values: Array | list[Array], sample: Sample) -> Array:
    """What the jackknife adds to the first of these: the figures of all, and of each half."""
    share = sample.sections.replications // 2 / sample.sections.replications
    return np.asarray(share * (values[0] - values[1]) + (1 - share) * (values[0] - values[2]))


def _variance_terms(sample: Sample) -> tuple[Array, Array]:
    """Each scenario's part, (..., n), in the jackknifed variance, and the least variance of a part.

    A part is the product of the halves' deviations. Were they independent, its variance would be
    the product of theirs. The sample shows less if a rare event has not yet come in both halves.
    """
    squares = [
        np.square(means.values - means.mean(means.values)[..., None])
        for means in (sample.means, *sample.halves)
    ]
    return squares[0] + _step(squares, sample), squares[1].mean(-1) * squares[2].mean(-1)


def deviation_slope(sample: Sample, variance: Array, size: int) -> Array:
    """The square root's slope over a variance's margin of error, on the steeper side."""
    terms, least = _variance_terms(sample)
    root, margin = np.sqrt(variance), 2 * np.sqrt(np.maximum(terms.var(axis=-1), least) / size)
    steps = np.sqrt(variance + margin) - root, root - np.sqrt(np.maximum(variance - margin, 0))
    return ratio(np.maximum(*steps), margin)


def _of_deviation(sample: Sample, measure: Deviation) -> Estimate:
    """The jackknife is exact for the variance, so it is done there, and the root is linearised."""
    estimate, (terms, least) = plain(sample, measure), _variance_terms(sample)
    whole, batches = (
        squares[0] + _step(squares, sample)
        for squares in map(np.square, plain_measure(sample, measure)[:2])
    )
    value = measure.sign * np.sqrt(np.maximum(whole, 0))
    slope = measure.sign * deviation_slope(sample, np.square(value), estimate.size)
    return replace(
        estimate,
        value=value,
        batch_values=value[..., None] + slope[..., None] * (batches - whole[..., None]),
        correction=slope[..., None] * terms - estimate.influence,
        bias_bound=np.abs(slope) * np.sqrt(np.maximum(least - terms.var(-1), 0) / estimate.size),
    )
