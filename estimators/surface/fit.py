"""Fitting the mean response, in two rounds.

The first round offers a quadratic and a curve in each input. It shows which inputs matter, and the
directions in which the response changes most. The second adds finer terms along those.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import terms
from .pool import Pool
from .regression import Regression, predict
from .terms import Terms

_TYPICAL = 1 << 12
# The most pairs of inputs with a product, and with curved ones.
_PAIRS, _CURVED_PAIRS = 256, 15
# The most inputs with a curve, inputs with steps, and directions with blobs.
_CURVED, _STEPPED, _DIRECTIONS = 16, 3, 3
# With no more inputs than directions, there is room for blobs fine enough to follow a ridge.
_FINE_BLOBS = 160
# An input's relevance is at least this share of the average, so that none is ruled out by chance.
_LEAST_RELEVANCE = 0.3
_FIRST_VARIANCE = 0.01


class Fit(NamedTuple):
    """A regression of standardised means, and the way back to their units."""

    regression: Regression
    centre: float
    scale: float

    def predict(self, scores: Array) -> Array:
        return self.centre + self.scale * self.regression(scores)

    @property
    def fitted(self) -> Array:
        own = self.regression
        return np.asarray(self.held_out + self.scale * own.leverage * own.residuals)

    @property
    def held_out(self) -> Array:
        own = self.regression
        return np.asarray(self.centre + self.scale * (own.values - own.residuals))

    def errors(self, scores: Array, count: int, stream: int = 1) -> Array:
        """Draws of the surface's error, (draw, scenario).

        Two fits to the same scenarios share the signs of their noise, which keeps its correlation.
        Give them different streams for the rest.
        """
        own = self.regression
        draws = own.noise_draws(count) + own.prior_draws(count, stream)
        return self.scale * predict(own.terms, draws, scores)


def fit_mean_response(scores: Array, means: Array, pool: Pool, rounds: int = 2) -> Fit:
    """`scores` are those of the simulated scenarios."""
    centre, scale = float(means.mean()), float(means.std())
    values, typical = (means - centre) / (scale or 1.0), pool.scores[:, :_TYPICAL]

    def fitted(parts: list[terms.Group], before: Regression | None, kept: int = 1) -> Regression:
        """The first `kept` groups keep at least the priors that they had."""
        start, least = np.full(len(parts), _FIRST_VARIANCE), np.full(len(parts), 1e-12)
        start[:2] = least[0] = 1.0
        if before is not None:
            start[: len(before.variances)] = before.variances
            least[:kept] = start[:kept]
        noise = np.full(len(values), 0.5) if before is None else before.smoothed_noise()
        return Regression.fit(Terms.of(parts, typical), scores, values, noise, start, least)

    even = np.ones(len(scores))
    found = fitted([terms.constant, terms.linear, terms.squares(even)], None)
    parts = _first_terms(*_sensitivities(found, typical), typical)
    found = fitted(parts, found)
    if rounds > 1:
        # The finer terms are built from the first fit, and must not take over its uncertainty.
        finer = [*parts, *_finer_terms(found, typical)]
        found = fitted(finer, found, kept=len(parts))
        if found.smoothed_noise().mean() < 0.8 * found.noise.mean():
            found = fitted(finer, found, kept=2)
    return Fit(found, centre, scale)


def _sensitivities(found: Regression, typical: Array) -> tuple[Array, Array]:
    """Each input's relevance, and the directions of greatest change, (direction, input).

    Both come from the mean outer product of the gradient, as in Constantine, Dow and Wang, "Active
    Subspace Methods in Theory and Practice".
    """
    count, step = len(typical), np.float32(0.5)
    points = typical[:, None, :64] + step * np.eye(count, count + 1, dtype=np.float32)[..., None]
    values = found(points.reshape(count, -1)).reshape(count + 1, -1)
    gradients = values[:-1] - values[-1]
    outer = gradients @ gradients.T
    relevance = np.sqrt(np.diag(outer)) + 1e-30
    directions = np.linalg.eigh(outer)[1].T[::-1][:_DIRECTIONS]
    directions = directions / np.maximum((directions @ typical).std(axis=1, keepdims=True), 1e-3)
    return relevance / relevance.mean() + _LEAST_RELEVANCE, directions.astype(np.float32)


def _rows(chosen: Array | slice) -> terms.Group:
    return lambda scores: scores[chosen]


def _pairs(relevance: Array, count: int) -> tuple[Array, Array, Array]:
    """The most relevant pairs of inputs, and their weights."""
    first, second = np.triu_indices(len(relevance), 1)
    weights = relevance[first] * relevance[second]
    best = np.argsort(-weights)[:count]
    return first[best], second[best], weights[best]


def _first_terms(relevance: Array, directions: Array, typical: Array) -> list[terms.Group]:
    parts = [terms.constant, terms.linear, terms.squares(relevance)]
    curved = np.argsort(-relevance)[:_CURVED]
    parts.append(terms.bumps(_rows(curved), 1.0, relevance[curved]))
    if len(relevance) > 1:
        leading = partial(np.matmul, directions[:1])
        parts += [terms.products(*_pairs(relevance, _PAIRS)), terms.bends(leading, 0.4)]
    return parts


def _finer_terms(found: Regression, typical: Array) -> list[terms.Group]:
    relevance, directions = _sensitivities(found, typical)
    parts = [
        terms.steps(_rows(slice(at, at + 1)), 0.15) for at in np.argsort(-relevance)[:_STEPPED]
    ]
    if len(relevance) == 1:
        return [*parts, terms.bends(terms.linear, 0.25)]
    leading, several = partial(np.matmul, directions[:1]), partial(np.matmul, directions)
    centres = 1.5 * several(typical).T
    count = 16 * len(directions)
    if len(relevance) <= _DIRECTIONS:
        parts.append(terms.blobs(several, several(typical).T[:_FINE_BLOBS], 0.3))
    predicted = found(typical)
    middle, spread = np.float32(predicted.mean()), np.float32(predicted.std() or 1.0)
    return [
        *parts,
        terms.times_each(leading, relevance),
        terms.steps(leading, 0.15),
        terms.blobs(several, centres[:count], 1.6),
        terms.blobs(several, centres[: 3 * count], 0.7),
        terms.curved_products(*_pairs(relevance, _CURVED_PAIRS)),
        # A curve in the first fit turns its sum of effects into their product or their maximum.
        terms.bends(lambda scores: (found(scores)[None].astype(np.float32) - middle) / spread, 0.5),
    ]
