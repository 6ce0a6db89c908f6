"""The critical value of a confidence band that covers every step of a sequence at once."""

import numpy as np
from scipy import special

from ..arrays import Array

_HALVINGS = 30


def critical_value(correlations: Array, confidence: float) -> Array:
    """The least c, (...), for which the bound below on P(max |Zⱼ| > c) is 1 − `confidence`.

    The Zⱼ are standard normal errors, and `correlations`, (..., step − 1), are those of neighbours.
    If some |Zⱼ| is above c, then the first is, or one is above c while the one before it is not. So

        P(max |Zⱼ| > c) ≤ 2 Φ(−c) + 4 Σ T(c, √((1 − |ρⱼ|) / (1 + |ρⱼ|))),

    where T is Owen's function. This is the improved Bonferroni inequality that is known as the
    Hunter–Worsley bound. It equals the pointwise rate if the errors move together, and is nearly
    Bonferroni's if they are independent.
    """
    size = np.minimum(np.abs(correlations), 1.0)
    slopes, miss = np.sqrt((1 - size) / (1 + size)), 1 - confidence
    low = np.full(size.shape[:-1], -special.ndtri(miss / 2))
    high = np.full(size.shape[:-1], -special.ndtri(miss / 2 / (size.shape[-1] + 1)))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        bound = 2 * special.ndtr(-middle) + 4 * special.owens_t(middle[..., None], slopes).sum(-1)
        low, high = np.where(bound > miss, [middle, high], [low, middle])
    return np.asarray(high)
