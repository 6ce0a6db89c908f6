"""Choosing the scenarios to simulate next, from a pool."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..measures.base import Measure, evaluate
from .fit import fit_mean_response
from .pool import Pool

# The first stage spreads the inputs this many times wider, shared among them.
_WIDENING = 1.8
# This share of every later stage is spread as the first was, in case the fit has missed a tail.
_DEFENSIVE = 0.1
_DRAWS = 8
# The fit that aims a stage reads at most this many of the latest scenarios.
_MOST_READ = 1 << 14


def widened(pool: Pool) -> Array:
    """The first stage's probabilities."""
    squares = np.einsum("ij,ij->j", pool.scores, pool.scores).astype(np.float64)
    tilt = (1 - _WIDENING ** (-2 / math.sqrt(len(pool.scores)))) / 2
    weights = np.exp(tilt * np.minimum(squares, np.quantile(squares, 0.999)))
    return np.asarray(weights / weights.sum())


def importance(
    means: Array, inputs: Array, pool: Pool, measures: Sequence[Measure], finely: bool
) -> tuple[Array, Array]:
    """A later stage's probabilities, and the predictions that they follow.

    They are each measure's slopes in the scenarios, averaged over surfaces that the data allow. The
    measures share the stage in proportion to their errors, which minimises the sum of variances.

    The last stage must be aimed `finely`, by a fit as rich as the final one. Otherwise scenarios
    that only the final fit puts in a tail would be missing from it, and their error unseen.
    """
    scores = pool.scores_of(inputs[:, -_MOST_READ:])
    fit = fit_mean_response(scores, means[-_MOST_READ:], pool, rounds=1 + finely)
    predicted = fit.predict(pool.scores)
    surfaces = predicted + fit.errors(pool.scores, _DRAWS)
    orders = np.argsort(surfaces, axis=-1)
    ordered = np.take_along_axis(surfaces, orders, axis=-1)
    errors, total = evaluate(ordered, measures).std(axis=0), np.zeros(len(predicted))
    for order, values in zip(orders, ordered, strict=True):
        for error, measure in zip(errors, measures, strict=True):
            # Dividing twice puts a measure in any units, such as a probability, on the same scale.
            slopes = np.abs(measure.slopes(values))
            total[order] += error * slopes / (float(slopes.sum()) or 1.0) ** 2
    if not total.any():
        return widened(pool), predicted
    return _DEFENSIVE * widened(pool) + (1 - _DEFENSIVE) * total / total.sum(), predicted


def systematic_sample(
    probabilities: Array, along: Array, count: int, rng: np.random.Generator
) -> Array:
    """Systematic sampling in the order of `along`, which stratifies on it, then shuffled."""
    order = np.argsort(along)
    marks = (np.arange(count) + rng.random()) / count
    cumulative = np.cumsum(probabilities[order])
    return rng.permutation(order[np.searchsorted(cumulative / cumulative[-1], marks)])
