"""How much of the mean response a surface misses, told apart from inner noise.

Two residuals that share the lack of fit and not the noise have a product whose mean is its
variance. Distant sections of one scenario are such a pair, unless its replications are correlated.
So are two scenarios with nearly the same inputs, and there are many more of those.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ..segments import ratio
from .sections import Sections

_NEIGHBOURS = 8
_MOST_INPUTS_FOR_NEIGHBOURS = 8
_MOST_FOR_NEIGHBOURS = 1 << 14
# A surface misses terms of about this degree, which neighbours share as their correlation to it.
_MISSED_DEGREE = 4
# Standard errors beyond which an estimate counts as a sign, and as proof.
_SIGN, PROOF = 2.0, 3.0
_BINS, _LEAST_IN_A_BIN = 16, 8


class Scatter(NamedTuple):
    """What the data allow, and what they prove."""

    possible: float
    proven: float

    @classmethod
    def of(cls, estimate: float, error: float, margin: float = 0.5) -> "Scatter":
        """`margin` is the standard errors to add for the possible value.

        An interval allows twice the bias that this value implies, so half of one is enough.
        """
        return cls(max(estimate + margin * error, 0.0), max(estimate - PROOF * error, 0.0))


def is_correlated(sections: Sections) -> bool:
    excess, error = sections.serial_excess
    return excess > PROOF * error


def overall_scatter(sections: Sections, predicted: Array) -> Scatter | None:
    """What sections show over many scenarios, or None if their replications are correlated."""
    return None if is_correlated(sections) else Scatter.of(*_within(sections, predicted), -_SIGN)


def local_scatter(
    sections: Sections, predicted: Array, scores: Array, overall: Scatter | None, fit_error: float
) -> Scatter:
    """The variance of the mean response about `predicted`, in a window of ranks.

    `fit_error` is the part that is due to noise in the fit, which proves no lack of fit.
    """
    within, between = estimates_of_scatter(sections, predicted, scores, fit_error)
    found = [Scatter.of(*(between or within))]
    # Neighbours cannot see spread that the inputs do not cause.
    found += [Scatter.of(*within, -_SIGN)] if between and overall else []
    possible, proven = np.max([*found, overall or Scatter(0.0, 0.0)], axis=0)
    return Scatter(possible, max(proven - fit_error, 0.0))


def estimates_of_scatter(
    sections: Sections, predicted: Array, scores: Array, fit_error: float
) -> tuple[tuple[float, float], tuple[float, float] | None]:
    """That variance and its standard error: from sections, and from neighbours if any are near."""
    within = _within(sections, predicted)
    if len(scores) > _MOST_INPUTS_FOR_NEIGHBOURS or len(predicted) <= 2 * _NEIGHBOURS:
        return within, None
    # The fit's own error counts too, and yet makes neighbours' residuals repel each other.
    between, error = _between(sections.mean - predicted, scores)
    return within, (between + 2 * fit_error, error)


def _within(sections: Sections, predicted: Array) -> tuple[float, float]:
    residuals = sections.parts - predicted
    if len(residuals) == 2:
        products = residuals[0] * residuals[1]
    else:
        first, second, third, fourth = residuals
        products = (first * (third + fourth) + second * fourth) / 3
    return float(products.mean()), float(products.std() / math.sqrt(len(products)))


def _between(residuals: Array, scores: Array) -> tuple[float, float]:
    from scipy.spatial import cKDTree

    step = -(-len(residuals) // _MOST_FOR_NEIGHBOURS)
    residuals, points = residuals[::step], scores[:, ::step].T
    # A tiny shake gives scenarios with equal inputs different neighbours.
    points = points + np.random.default_rng(0).normal(0, 1e-6, points.shape)
    distances, nearest = cKDTree(points).query(points, range(2, _NEIGHBOURS + 2))
    products = residuals[:, None] * residuals[nearest]
    shared = max(1 - np.square(distances).mean() / (2 * len(scores)), 0.5) ** _MISSED_DEGREE
    # Most pairs are counted from both ends.
    error = math.sqrt(2 * np.square(products).sum()) / products.size
    return float(products.mean() / shared), error / shared


def roughness(residuals: Array, margin: float) -> float:
    """The size of steps in residuals that are in order of rank, with a quadratic taken off.

    The means' own distribution cannot show a step that is smaller than the noise. Along the ranks
    the noise averages out, and the step remains as scatter among bins. `margin` is as for
    `Scatter.of`.
    """
    bins = min(_BINS, len(residuals) // _LEAST_IN_A_BIN)
    if (dof := bins - 3) < 2:
        return 0.0
    values = residuals[: len(residuals) // bins * bins].reshape(bins, -1)
    chance = values.var(axis=1, ddof=1) / values.shape[1]
    excess = np.square(values.mean(axis=1)).sum() / dof - chance.mean()
    error = math.sqrt(2 * np.square(chance).mean() / dof)
    return math.sqrt(Scatter.of(excess, error, margin).possible)


def is_rough(residuals: Array) -> bool:
    """Whether residuals in order of rank have a pattern anywhere, in bins even in normal scores."""
    n = len(residuals)
    reach = -special.ndtri(min(2 * _LEAST_IN_A_BIN / n, 0.25))
    edges = np.unique(
        np.r_[0, (special.ndtr(np.linspace(-reach, reach, 2 * _BINS)) * n).astype(int)]
    )
    sums, squares = (np.add.reduceat(x, edges) for x in (residuals, np.square(residuals)))
    # A bin in which a rare event did not occur shows none of its noise.
    squares = np.maximum(squares, np.diff(edges, append=n) * squares.sum() / n)
    return bool(
        special.chdtrc(len(edges), ratio(np.square(sums), squares).sum()) < special.ndtr(-_SIGN)
    )
