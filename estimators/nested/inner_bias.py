"""What the bias of a long-run figure, such as an inner quantile, does to a measure of it."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, ratio
from ..criteria import FEW, SIGNIFICANT
from ..estimate import Estimate
from ..flags import Code, Flag
from ..measures.deviation import Deviation

_KAPPA = np.log(2) / (3 * np.log(4 / 3))
# The formula has a pole. This many times the correction is what a bias of order M^−0.2 leaves.
_MOST_LEFT = 4.6


def allowing_for_inner_bias(estimate: Estimate, reads_noise: bool = True) -> Estimate:
    """The estimate of a measure of a long-run figure, widened by the bias that the figure has.

    That is the mean of the scenarios' estimated biases, overall or near one of the measure's foci.
    An estimate that `reads_noise` from the sections is also off by height × (√(σ² + δ) − σ) if the
    noise's variance is off by δ, where σ is the local spread. A bias of over three standard errors
    is known too roughly to widen the interval by, and is flagged.
    """
    sample, measure, flags = estimate.sample, estimate.measure, estimate.flags
    replications, errors = sample.sections.replications, sample.inner_errors
    if (beyond := sample.inner_share * replications) < FEW - 1e-6 and sample.inner_share < 1:
        figures = {"count": beyond, "advised": FEW / sample.inner_share}
        return replace(estimate, flags=(Flag(Code.THIN_INNER_TAIL, True, figures), *flags))
    if errors is None:
        return estimate
    gap, correction, overall = _beyond_noise(
        means := errors.mean(axis=-1), errors.std(axis=-1) / sample.n**0.5
    )
    shift = _bias(gap, correction * (means[0] * means[1] > 0))
    for focus in measure.foci(sample.means):
        bias, variance, spread = shift, overall, sample.means.deviation
        if not isinstance(measure, Deviation):
            near = (window := sample.means.window(focus.level)).take(errors)
            gap, _, variance = _beyond_noise(window.mean(near), window.std_error(near))
            bias, spread = np.maximum(shift, 2 * gap), sample.means.local_scale(focus.level)
        variance = variance * (reads_noise & ~estimate.is_ranked)
        of_noise = focus.height * (np.sqrt(np.square(spread) + variance) - spread)
        shift = np.maximum(shift, np.hypot(bias, of_noise))
    bias = measure.moved_by(estimate.distribution, 2 * shift) / 2
    excess = ratio(bias, np.hypot(estimate.std_error, estimate.bias_bound))
    flag = Flag(
        Code.INNER_BIAS, excess > SIGNIFICANT, {"bias": bias, "advised": 2 * excess * replications}
    )
    return replace(estimate, bias_bound=np.hypot(estimate.bias_bound, bias), flags=(*flags, flag))


def _beyond_noise(mean: Array, error: Array) -> Array:
    """The size of a mean, less what its standard error alone would add to that."""
    return np.asarray(np.sqrt(np.maximum(np.square(mean) - np.square(error), 0)))


def _bias(gap: Array, correction: Array) -> Array:
    """What the jackknife leaves, from its correction c and that one's gap d from the pairs'.

    If the bias is a / M + b / M², then 2d is left. It may fall more slowly, as for the largest of
    several means or the deviation of a skewed output. If it is any power of M, then about
    c d / ((1 − κ) c − d) is left, where κ = ln 2 / (3 ln(4 / 3)).
    """
    slow = ratio(correction * gap, (1 - _KAPPA) * correction - gap, np.inf)
    return np.asarray(np.maximum(2 * gap, np.minimum(slow, _MOST_LEFT * correction)))
