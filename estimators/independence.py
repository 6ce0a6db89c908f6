"""Finding the inputs that depend on each other, where only their values are known."""

import numpy as np
from scipy import special

from ..arrays import Array

# The chance that any of a table's independent inputs are taken to be dependent.
_FALSE_ALARM = 1e-3
_DEGREE = 3


def dependent_sets(scores: Array) -> Array:
    """A number for each input, (input,), that it shares with all those linked to it by dependence.

    `scores`, (input, n), are normal scores. Each pair takes the smooth test of Kallenberg and
    Ledwina, "Data-Driven Rank Tests for Independence": n times the sum of the squared correlations
    between their ranks' orthonormal polynomials, up to the cubic, is chi-squared.
    """
    from scipy.sparse.csgraph import connected_components

    count, n = scores.shape
    terms = np.concatenate(list(map(_orthonormal_powers, scores)))
    squares = np.square(terms @ terms.T).reshape(count, _DEGREE, count, _DEGREE)
    critical = special.chdtri(_DEGREE**2, _FALSE_ALARM / max(count * (count - 1) / 2, 1))
    is_linked = n * squares.sum(axis=(1, 3)) > critical
    return np.asarray(connected_components(is_linked, directed=False)[1])


def _orthonormal_powers(scores: Array) -> Array:
    """(degree, n). An input with few values has rows of zeros."""
    powers = (2 * special.ndtr(scores.astype(float)) - 1) ** np.arange(1, _DEGREE + 1)[:, None]
    powers -= powers.mean(axis=1, keepdims=True)
    sizes, directions = np.linalg.eigh(powers @ powers.T)
    is_kept = sizes > 1e-9 * max(sizes[-1], 1.0)
    return np.asarray((directions * is_kept / np.sqrt(np.where(is_kept, sizes, 1.0))).T @ powers)
