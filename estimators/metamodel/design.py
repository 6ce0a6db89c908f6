"""The adaptive design: choosing the scenarios to simulate next, from a pool."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, ratio
from ..criteria import FEW
from ..empirical import Empirical
from ..measures.base import Measure
from ..sample import Sample
from .flexible import fit_flexible
from .pool import Pool

# The first stage spreads the inputs this many times wider, shared among them, to reach the tails.
_WIDENING = 1.8
# This share of every later stage is spread as the first was, in case the fit has missed a tail.
_DEFENSIVE = 0.1
# The fit that aims a stage reads a random part of at most this many scenarios, to bound its time.
_MOST_READ = 1 << 14


def widened(pool: Pool) -> Array:
    """The first stage's probabilities: a wider normal density over that of the scores."""
    squares = np.einsum("ij,ij->j", pool.scores, pool.scores).astype(np.float64)
    tilt = (1 - _WIDENING ** (-2 / math.sqrt(len(pool.scores)))) / 2
    weights = np.exp(tilt * np.minimum(squares, np.quantile(squares, 0.999)))
    return np.asarray(weights / weights.sum())


def aimed(
    sample: Sample, pool: Pool, measures: Sequence[Measure], finely: bool
) -> tuple[Array, Array]:
    """A later stage's probabilities over the pool, and the predictions that they follow.

    They are each measure's slopes in the scenarios, averaged over surfaces that the data allow. The
    measures share the stage in proportion to their errors, which minimises the sum of variances.

    The last stage must be aimed `finely`, by a fit as rich as the final one. Otherwise scenarios
    that only the final fit puts in a tail would be missing from it, and their error unseen.
    """
    sample = sample.subsample(_MOST_READ)
    assert sample.inputs is not None
    fit = fit_flexible(pool.scores_of(sample.inputs), sample.sections.mean, pool.scores, finely)
    predicted = fit.predict(pool.scores)
    surfaces, total = Empirical(predicted + fit.draws(pool.scores, FEW)), np.zeros(len(predicted))
    for measure in measures:
        # Dividing twice puts a measure in any units, such as a probability, on the same scale.
        slopes = np.abs(measure.slopes(surfaces))
        shares = ratio(slopes, np.square(slopes.sum(axis=-1, keepdims=True)))
        total += measure.of(surfaces).std() * shares.sum(axis=0)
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
