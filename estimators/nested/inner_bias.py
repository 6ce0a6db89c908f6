"""What the bias of a long-run figure, such as an inner quantile, does to a measure of it."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, ratio
from ..criteria import FEW
from ..estimate import Estimate
from ..flags import Code, Flag


def allowing_for_inner_bias(estimate: Estimate, reads_noise: bool = True) -> Estimate:
    """The estimate of a measure of a long-run figure, widened by the bias that the figure has.

    That is the mean of the scenarios' estimated biases, overall or near one of the measure's foci.
    An estimate that `reads_noise` from the sections is also off by height × δ / (2σ) if the noise's
    variance is off by δ, where σ is the local spread. A bias of over twice the standard error is
    known too roughly to widen the interval by, and is flagged.
    """
    sample, measure, flags = estimate.sample, estimate.measure, estimate.flags
    replications, errors = sample.sections.replications, sample.inner_errors
    if (beyond := sample.inner_share * replications) < FEW - 1e-6 and sample.inner_share < 1:
        figures = {"count": beyond, "advised": FEW / sample.inner_share}
        return replace(estimate, flags=(Flag(Code.THIN_INNER_TAIL, True, figures), *flags))
    if errors is None:
        return estimate
    overall = _beyond_noise(errors.mean(axis=-1), errors.std(axis=-1) / sample.n**0.5)
    shift = overall[0]
    for focus in measure.foci(sample.means):
        near = (window := sample.means.window(focus.level)).take(errors)
        bias, variance = np.maximum(
            _beyond_noise(window.mean(near), window.std_error(near)), overall
        )
        of_noise = ratio(focus.height * variance, 2 * sample.means.local_scale(focus.level))
        shift = np.maximum(shift, np.hypot(bias, of_noise * (reads_noise & ~estimate.is_ranked)))
    bias = measure.moved_by(estimate.distribution, 2 * shift) / 2
    excess = ratio(bias, np.hypot(estimate.std_error, estimate.bias_bound))
    flag = Flag(Code.INNER_BIAS, excess > 2, {"bias": bias, "advised": 2 * excess * replications})
    return replace(estimate, bias_bound=np.hypot(estimate.bias_bound, bias), flags=(*flags, flag))


def _beyond_noise(mean: Array, error: Array) -> Array:
    """The size of a mean, less what its standard error alone would add to that."""
    return np.asarray(np.sqrt(np.maximum(np.square(mean) - np.square(error), 0)))
