"""What the bias of a long-run figure, such as an inner quantile, does to a measure of it."""

from dataclasses import replace

import numpy as np

from ...arrays import ratio
from ..criteria import FEW
from ..estimate import Estimate
from ..flags import Code, Flag


def allowing_for_inner_bias(estimate: Estimate) -> Estimate:
    """The estimate of a measure of a long-run figure, widened by the bias that the figure has.

    That is the mean of the scenarios' estimated biases, overall or near one of the measure's foci,
    less what their noise alone would give. As elsewhere, a bias of over a standard error is known
    too roughly to widen the interval by, and is flagged.
    """
    sample, measure, flags = estimate.sample, estimate.measure, estimate.flags
    replications = sample.sections.replications
    if (beyond := sample.inner_share * replications) < FEW - 1e-6 and sample.inner_share < 1:
        figures = {"count": beyond, "advised": FEW / sample.inner_share}
        return replace(estimate, flags=(Flag(Code.THIN_INNER_TAIL, True, figures), *flags))
    if sample.bias is None:
        return estimate
    squares = [np.square(sample.bias.mean(axis=-1)) - sample.bias.var(axis=-1) / sample.n]
    for focus in measure.foci(sample.means):
        window = sample.means.window(focus.level)
        near = window.take(sample.bias)
        squares.append(np.square(window.mean(near)) - np.square(window.std_error(near)))
    shift = np.sqrt(np.max(squares, axis=0).clip(0))
    bias = measure.moved_by(estimate.distribution, 2 * shift) / 2
    error = np.hypot(estimate.std_error, estimate.bias_bound)
    excess = ratio(bias, error)
    numbers = {"bias": bias, "advised": 2 * excess * replications}
    return replace(
        estimate,
        bias_bound=np.hypot(estimate.bias_bound, bias),
        flags=(*flags, Flag(Code.INNER_BIAS, excess > 2, numbers)),
    )
