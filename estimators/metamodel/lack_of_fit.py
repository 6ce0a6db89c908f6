"""How much of the mean response a metamodel misses, told apart from inner noise.

Two residuals that share the lack of fit and not the noise have a product whose mean is the
lack-of-fit variance. Distant sections of one scenario are such a pair, unless its replications are
correlated. So are two scenarios with nearly the same inputs, and there are many more of those.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, ratio
from ..criteria import FEW, SIGNIFICANT
from ..empirical import Window
from ..measures.base import Focus
from ..sample import Sample, random_part
from ..sections import Sections
from .regression import Metamodel, of_row

# Each scenario is paired with this many neighbours.
_NEIGHBOURS = 8
#: Beyond this many inputs, no scenario is near another.
MOST_NEIGHBOURLY = 8
_MOST_FOR_NEIGHBOURS = 1 << 14


class Predictions(NamedTuple):
    """A metamodel at a sample's own scenarios: `fitted` and `held_out` are (..., n)."""

    sample: Sample
    scores: Array
    fitted: Array
    held_out: Array


class LackOfFit(NamedTuple):
    """The variance of the mean response about the predictions, by row.

    `possible` is what the data allow. It includes the fit's own error and half a standard error,
    which is enough because an interval allows twice the bias that this implies. `significant` is
    the same without the fit's error, or 0 unless it is significant.
    """

    possible: Array
    significant: Array


def lack_of_fit(predictions: Predictions, window: Window, trend: Array | float = 0.0) -> LackOfFit:
    """Among the scenarios of a window, after any `trend` in their residuals, (..., k), is gone."""
    sections = predictions.sample.sections
    means, fitted, held_out = map(window.take, (sections.mean, *predictions[2:]))
    # The leverage times the noise's variance is the variance of the fit's own error.
    fit_error = np.maximum(window.mean((fitted - held_out) * (means - fitted)), 0)
    products = section_products(window.take(sections.section_means) - held_out - trend)
    tests = [(window.mean(products), window.std_error(products))]
    if len(predictions.scores) <= MOST_NEIGHBOURLY and predictions.sample.n > 2 * _NEIGHBOURS:
        variance, error = between_neighbours(means - held_out - trend, predictions.scores, window)
        # Correlated sections share noise, which would pass for lack of fit. Held-out residuals
        # repel each other by the fit's error, so that has to be added twice.
        tests = [
            (variance + 2 * fit_error, error),
            (tests[0][0] * ~sections.is_correlated, tests[0][1]),
        ]
    shown = [
        np.where(variance - fit_error > SIGNIFICANT * error, variance - fit_error + error / 2, 0.0)
        for variance, error in tests
    ]
    significant = np.max(shown, axis=0)
    return LackOfFit(np.maximum(tests[0][0] + tests[0][1] / 2, significant), significant)


def missed_variance(fit: Metamodel, sections: Sections) -> tuple[Array, Array]:
    """The variance that a fit misses over all the scenarios, and its standard error, each (...)."""
    products = missed_squares(fit, sections)
    return products.mean(axis=-1), products.std(axis=-1) / products.shape[-1] ** 0.5


def missed_squares(fit: Metamodel, sections: Sections) -> Array:
    """Each scenario's unbiased estimate of its squared lack of fit, (..., n).

    Single replications cannot tell noise from lack of fit, so there all of the residual counts.
    """
    residuals = sections.section_means - fit.held_out
    products = section_products(residuals) if sections.halves else np.square(residuals[0])
    return np.asarray(products - (fit.fitted - fit.held_out) * (sections.mean - fit.fitted))


def section_products(residuals: Array) -> Array:
    """The mean product of a scenario's sections that are furthest apart, from (section, ...)."""
    if len(residuals) == 2:
        return np.asarray(residuals[0] * residuals[1])
    first, second, third, fourth = residuals
    return np.asarray((first * (third + fourth) + second * fourth) / 3)


def between_neighbours(residuals: Array, scores: Array, window: Window) -> Array:
    """(2, ...): the mean product of neighbours' residuals, and its standard error."""
    from scipy.spatial import cKDTree

    figures = np.zeros((2, *residuals.shape[:-1]))
    # A tiny shake gives scenarios with equal inputs different neighbours.
    shake = np.random.default_rng(0).normal(0, 1e-6, (residuals.shape[-1], len(scores)))
    for row in np.ndindex(residuals.shape[:-1]):
        inside = np.flatnonzero(window.weights[row])
        inside = inside[random_part(len(inside), _MOST_FOR_NEIGHBOURS)]
        if len(inside) <= _NEIGHBOURS:
            continue
        points = of_row(scores, row)[:, window.members[row][inside]].T + shake[: len(inside)]
        _, nearest = cKDTree(points).query(points, range(2, _NEIGHBOURS + 2))
        products = residuals[row][inside, None] * residuals[row][inside][nearest]
        # Most pairs are counted from both ends.
        error = math.sqrt(2 * np.square(products).sum()) / products.size
        figures[(slice(None), *row)] = products.mean(), error
    return figures


def shift_from(variance: Array, is_shaped: Array, focus: Focus, scale: Array) -> Array:
    """How far the values at a focus move when the lack of fit is added to them.

    Even scatter of `variance` s² widens a normal of deviation `scale`, σ, and so moves them by
    height × (√(σ² + s²) − σ). Scatter with a shape, such as a jump, can move a quantile by its own
    size, and is taken to do so in the rows marked `is_shaped`.
    """
    even = focus.height * (np.sqrt(np.square(scale) + variance) - scale)
    return np.asarray(np.maximum(even, (is_shaped & focus.is_point) * np.sqrt(variance) / 2))


def steps_along_ranks(residuals: Array, window: Window) -> tuple[Array, Array]:
    """The variance of steps in residuals from which a quadratic is gone, and its standard error.

    The means' own distribution cannot show a step that is smaller than the noise. Along the ranks
    the noise averages out, and the step remains as variance between ten bins, beyond that within.
    """
    inside, rows, bins = window.weights > 0, residuals.shape[:-1], FEW
    position = np.maximum(np.cumsum(inside, axis=-1) - 1, 0) * bins // inside.sum(-1, keepdims=True)
    index = (position + bins * np.arange(math.prod(rows)).reshape(*rows, 1)).ravel()
    count, total, squares = (
        np.bincount(index, (inside * terms).ravel(), bins * math.prod(rows)).reshape(*rows, bins)
        for terms in (1.0, residuals, np.square(residuals))
    )
    means = ratio(total, count)
    chance = ratio(squares - total * means, count * (count - 1))
    excess = np.square(means).sum(axis=-1) / (bins - 3) - chance.mean(axis=-1)
    return excess, np.sqrt(2 * np.square(chance).mean(axis=-1) / (bins - 3))
