"""The maximum likelihood estimate of a generalised Pareto, by a search in one dimension."""

import math

import numpy as np
import scipy

from ...arrays import Array


def estimate(values: Array, loc: float, shape: float) -> Array | None:
    """The shape c, location and scale σ at the likelihood's peak, or None if it has none.

    For excesses y = x - loc and a given θ = c / σ, the likelihood is greatest at
    c = mean(log(1 + θ y)), where its logarithm is -n (log σ + c + 1). That leaves a search over θ.
    Below c = -1 the likelihood is unbounded. The source is Grimshaw, "Computing Maximum Likelihood
    Estimates for the Generalized Pareto Distribution".

    `values` has the shape (n,), and `shape` is a first guess of c. A `loc` of NaN is estimated by
    the least value, as the density falls from there.
    """
    loc = values.min() if math.isnan(loc) else loc
    largest = values.max() - loc
    shares = (values - loc) / largest

    # The search is over t = log(1 + θ max y), which may be any real number and is near c log n.
    def shape_and_scale(t: float) -> tuple[float, float]:
        slope = np.expm1(t)
        c = np.log1p(slope * shares).sum() / len(shares)
        return c, largest * (c / slope if slope else shares.mean())

    def loss(t: float) -> float:
        c, scale = shape_and_scale(t)
        return math.log(scale) + c if c > -1 and 0 < scale < math.inf else math.inf

    guess = max(shape, -0.5) * math.log(len(values))
    result = scipy.optimize.minimize_scalar(loss, (guess, guess + 0.5), options={"xtol": 1e-6})
    # At a peak the loss is finite on both sides; at the edge of the allowed range it is not.
    if not (result.success and math.isfinite(loss(result.x - 1e-3) + loss(result.x + 1e-3))):
        return None
    c, scale = shape_and_scale(result.x)
    return np.array([c, loc, scale])
