"""Debiasing a standard deviation. The jackknife is exact for its square, so it is done there."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..batches import Estimates, combine
from ..flags import about
from ..measures.deviation import Deviation
from .corrected import Corrected, Ranks
from .corrector import HARMLESS, MENDABLE, Corrector
from .jackknife import hidden_variance, jackknife_factors
from .sections import Sections


def variance_influence(sections: Sections) -> Array:
    """Each scenario's part in the variance of the mean response, which is their mean."""
    factors = jackknife_factors(sections.replications)
    squares = [np.square(view - view.mean()) for view in sections.views]
    return np.asarray(np.dot(factors, squares))


def correct(
    sample: Corrector, how: str, measure: Deviation, views: Sequence[Estimates]
) -> Corrected:
    squares = [Estimates(*map(np.square, view)) for view in views]
    whole, batches = combine(*zip(sample.factors, squares, strict=True))
    influence, variance = variance_influence(sample.sections), max(float(whole[0]), 0.0)
    # The root's slope over the interval's reach, on whichever side it is the steeper.
    reach, root = 2 * sample.error(influence), math.sqrt(variance)
    steps = math.sqrt(variance + reach) - root, root - math.sqrt(max(variance - reach, 0.0))
    slope = measure.sign * max(steps) / (reach or 1.0)
    found = Corrected(
        Estimates(np.array([measure.sign * root]), measure.sign * root + slope * (batches - whole)),
        slope * influence,
        Ranks(sample.remaining.ordered, np.array(1.0), None),
        sample.error(slope * influence),
    )
    bias = abs(slope) * hidden_variance(sample.sections)
    if bias <= (MENDABLE if how == "auto" else HARMLESS) * found.error:
        return found._replace(allowance=bias * (how == "auto"))
    enough = 4 * max(math.sqrt(bias / found.error), 1) * sample.sections.replications
    reason = (
        f"correlated replications may leave a bias of about {bias:.2g}; raise replications to "
        f"about {about(enough)}"
    )
    return found._replace(allowance=bias * (how == "auto"), reason=reason)
