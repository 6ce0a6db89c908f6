"""The kinds of weight that scenarios can have."""

from enum import Enum

import numpy as np

from ..arrays import Array

#: Likelihood ratios are kept between these, so that their powers are ordinary numbers.
LEAST_WEIGHT, MOST_WEIGHT = 1e-90, 1e50


class Weighting(Enum):
    #: Weights that are divided by their sum.
    RELATIVE = "weight"
    #: Likelihood ratios, of a sampling density that may leave out all but a tail.
    RATIOS = "likelihood_ratio"
    #: Likelihood ratios that are bounded, as the sampling density includes the inputs' own.
    BOUNDED = "strategy: importance"


def normalised(weights: Array | None) -> Array | None:
    """Positive weights scaled to a mean of 1, or None if they are all equal."""
    if weights is None or weights.min() == weights.max():
        return None
    scaled = weights / weights.max()
    return np.asarray(scaled / scaled.mean())
