"""Where the spread of the scenario means comes from."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from .polynomial import fit_polynomial, normal_scores


def variance_shares(means: Array, noise: float, inputs: Sequence[Array]) -> Array:
    """Shares of the means' variance: of each input alone, of their interplay, of inner noise.

    Each input is an array (its parameters, scenario). Its share is its first-order Sobol' index,
    taken as the held-out R² of a polynomial in that input alone.
    """
    total = float(means.var())
    if total == 0:
        return np.zeros(len(inputs) + 2)
    noise = min(noise / total, 1.0)
    misses = [means - fit_polynomial(normal_scores(x), means).held_out for x in inputs]
    alone = np.clip([1 - np.square(miss).mean() / total for miss in misses], 0, 1)
    if alone.sum() > 1 - noise:
        alone *= (1 - noise) / alone.sum()
    return np.array([*alone, max(1 - noise - alone.sum(), 0.0), noise])
