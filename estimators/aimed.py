"""A two-stage design that spends replications where the measures need them.

A large pool of scenarios stands for the inputs' distribution and costs no simulation. The first
stage simulates a spread of them and fits a response surface. The second simulates those that the
surface puts near each measure's tail. The estimate is the measure of the refitted surface over the
pool, plus the importance-weighted residuals in that tail, so it does not rest on the fit alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from .batches import Estimates, by_batch
from .measures import Measure, evaluate
from .ranked import misfit_bias, misfit_products
from .sections import Sections
from .surface import basis, fit_surface

_WIDENING = 1.8
_DEFENSIVE = 0.05
_WINDOW = 0.8


def spread_chances(scores: Array) -> Array:
    """First-stage chances for the pool, (input, scenario): the inputs, about twice as wide."""
    squares = np.square(scores).sum(axis=0)
    chances = np.exp(
        np.minimum(squares, np.quantile(squares, 0.999))
        * (1 - _WIDENING ** (-2 / np.sqrt(len(scores))))
        / 2
    )
    return np.asarray(chances / chances.sum())


def aimed_chances(
    scores: Array, picked: Array, sections: Sections, measures: Sequence[Measure]
) -> tuple[Array, Array]:
    """Second-stage chances for the pool, and the first fit's predictions.

    They follow each measure's weights, blurred by how unsure the fit is of a scenario's rank.
    """
    surface = fit_surface(scores[:, picked], sections.mean, _precisions(sections))
    predicted = surface(scores)
    order = np.argsort(predicted)
    error = np.sqrt(
        np.square(sections.mean - surface.held_out).mean() * len(surface.powers) / len(picked)
    )
    misfit = np.sqrt(max(float(misfit_products(sections, surface.held_out).mean()), 0.0))
    blur = float(np.clip(np.hypot(error, misfit) / (predicted.std() or 1.0), 0.08, 0.6))
    # In normal scores of the rank, on a grid, a blur is one small matrix.
    n, edges = len(order), np.linspace(-5, 5, 201)
    ranks = np.round(special.ndtr(edges) * n)
    middles = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-0.5 * np.square((middles[:, None] - middles) / blur))
    kernel /= kernel.sum(axis=1, keepdims=True)
    at = special.ndtri((np.arange(n) + 0.5) / n)
    chances = np.full(n, _DEFENSIVE / n)
    for measure in measures:
        heights = np.diff(measure.windowed(_WINDOW).cumulative(ranks, n)) / np.maximum(
            np.diff(ranks), 1
        )
        heights[np.diff(ranks) == 0] = np.interp(
            middles, middles[np.diff(ranks) > 0], heights[np.diff(ranks) > 0]
        )[np.diff(ranks) == 0]
        aim = np.interp(at, middles, kernel @ heights)
        chances[order] += (1 - _DEFENSIVE) * aim / aim.sum() / len(measures)
    return chances, predicted


def pick(chances: Array, along: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic sampling in the order of `along`, which stratifies on it, then shuffled."""
    order = np.argsort(along)
    marks = (np.arange(count) + rng.random()) / count
    cumulative = np.cumsum(chances[order])
    return rng.permutation(order[np.searchsorted(cumulative / cumulative[-1], marks)])


def _precisions(sections: Sections, along: Array | None = None) -> Array:
    """Weights for the fit: one over the noise, smoothed along predictions that do not contain it."""
    if along is None or not sections.noise.any():
        return np.ones(len(sections.mean))
    groups = np.array_split(np.argsort(along), 6)
    levels = np.array([sections.noise[group].mean() for group in groups])
    smooth = np.interp(along, [np.median(along[group]) for group in groups], levels)
    return np.asarray(1 / np.maximum(smooth, sections.noise.mean() / 10))


class Aimed(NamedTuple):
    """The estimates, the allowance for misfit, the misfit that is proven, and the pool's predictions."""

    estimates: Estimates
    allowance: Array
    proven: Array
    ordered: Array


@dataclass(frozen=True)
class Stages:
    """Both stages together: the pool's members simulated, their chances, and their sections."""

    scores: Array
    picked: Array
    chances: Array
    first_fit: Array
    sections: Sections

    def estimate(self, measures: Sequence[Measure], batches: int) -> Aimed:
        """The pool must be `batches` independent parts, so that each batch carries its error too."""
        seen, sections = self.scores[:, self.picked], self.sections
        precisions = _precisions(sections, self.first_fit[self.picked])
        surface = fit_surface(seen, sections.mean, precisions)
        predicted = surface(self.scores)
        order = np.argsort(predicted)
        ordered, n = predicted[order], len(order)
        residuals = sections.mean - surface.held_out
        ranks = np.clip(np.searchsorted(ordered, surface.held_out), 0, n - 1)
        products = misfit_products(sections, surface.held_out)
        terms = basis(seen, surface.powers)
        pull = surface.inverse_gram @ (terms * precisions / precisions.mean())
        whole = evaluate(ordered, measures)
        parts = by_batch(
            lambda part: evaluate(np.sort(part, axis=-1), measures), predicted, batches
        )
        misfits = []
        for row, measure in enumerate(measures):
            weights = measure.windowed(_WINDOW).weights(n)
            local = weights[ranks] / self.chances[self.picked]
            local = local / local.sum() if local.any() else local
            # The estimate is linear in the means, through the fit and through the residuals.
            near = measure.windowed(0.2).weights(n)
            marks = np.searchsorted(np.cumsum(near), (np.arange(2048) + 0.5) / 2048)
            slope = basis(self.scores[:, order[marks]], surface.powers).mean(axis=1)
            errors = (local + (slope - terms @ local) @ pull) * residuals
            correction = local @ residuals
            whole[row] += correction
            deviations = np.bincount(np.arange(len(errors)) % batches, errors) * batches
            parts[:, row] += correction + deviations - deviations.mean()
            misfits.append(misfit_bias(measure, ordered, products, local + 1e-300))
        possible, proven = np.transpose(misfits)
        return Aimed(Estimates(whole, parts), possible, proven, ordered)
