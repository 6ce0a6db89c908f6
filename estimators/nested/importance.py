"""A two-stage design that spends replications where the measures need them.

A large pool of scenarios stands for the inputs' distribution and costs no simulation. The first
stage simulates a spread of them and fits a response surface. The second simulates those that the
surface puts near each measure's tail. The estimate is the measure of the refitted surface over the
pool. The importance-weighted residuals in that tail check the fit, correct it where they are
clearly not zero, and always count in the interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ..batches import Estimates, by_batch
from ..measures.base import evaluate
from ..measures.distortion import Distortion
from .lack_of_fit import lack_of_fit_bias, mean_and_error, residual_products
from .sections import Sections
from .surface import basis, fit_surface

_WIDENING = 1.8
_DEFENSIVE = 0.03
_WINDOW = 0.5
_PLAUSIBLE_FITS = 6
_SCORES = np.linspace(-5, 5, 201)


def widened_probabilities(scores: Array) -> Array:
    """First-stage probabilities for the pool, (input, scenario): the inputs, made wider."""
    squares = np.square(scores).sum(axis=0)
    tilt = (1 - _WIDENING ** (-2 / np.sqrt(len(scores)))) / 2
    probabilities = np.exp(tilt * np.minimum(squares, np.quantile(squares, 0.999)))
    return np.asarray(probabilities / probabilities.sum())


def tail_probabilities(
    scores: Array,
    picked: Array,
    sections: Sections,
    measures: Sequence[Distortion],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Second-stage probabilities for the pool, and the first fit's predictions.

    They are each measure's weights on the ranks, averaged over fits that the data allow, and
    blurred by as much lack of fit as the data prove.
    """
    surface = fit_surface(scores[:, picked], sections.mean)
    terms = basis(scores[:, picked], surface.powers)
    signs = rng.choice([-1.0, 1.0], (_PLAUSIBLE_FITS // 2, len(picked)))
    moves = (signs * (sections.mean - surface.held_out)) @ terms.T @ surface.inverse_gram
    predicted, *plausible = replace(
        surface, coefficients=surface.coefficients + np.vstack([0 * moves[0], moves, -moves])
    )(scores)
    lack, error = mean_and_error(
        residual_products(sections, surface.held_out), np.ones(len(picked))
    )
    blur = np.clip(np.sqrt(max(lack - 2 * error, 0.0)) / (predicted.std() or 1.0), 0.05, 0.6)
    aim = sum(_blurred(measure, len(predicted), blur) for measure in measures) / len(measures)
    probabilities = np.full(len(predicted), _DEFENSIVE / len(predicted))
    for fit in (predicted, *plausible):
        probabilities[np.argsort(fit)] += (1 - _DEFENSIVE) * aim / (1 + len(plausible))
    return probabilities, predicted


def _blurred(measure: Distortion, n: int, blur: float) -> Array:
    """The measure's weights on n ranks, smoothed along their normal scores."""
    levels, middles = special.ndtr(_SCORES), (_SCORES[1:] + _SCORES[:-1]) / 2
    heights = np.diff(measure.windowed(_WINDOW).cumulative(levels * n, n)) / np.diff(levels)
    kernel = np.exp(-0.5 * np.square((middles[:, None] - middles) / blur))
    weights = np.interp(
        special.ndtri((np.arange(n) + 0.5) / n), middles, kernel @ heights / kernel.sum(axis=1)
    )
    return np.asarray(weights / weights.sum())


def systematic_sample(
    probabilities: Array, along: Array, count: int, rng: np.random.Generator
) -> Array:
    """Systematic sampling in the order of `along`, which stratifies on it, then shuffled."""
    order = np.argsort(along)
    marks = (np.arange(count) + rng.random()) / count
    cumulative = np.cumsum(probabilities[order])
    return rng.permutation(order[np.searchsorted(cumulative / cumulative[-1], marks)])


def _precisions(sections: Sections, along: Array) -> Array:
    """Weights for the fit: one over the noise, smoothed along earlier predictions."""
    if not sections.noise.any():
        return np.ones(len(along))
    groups = np.array_split(np.argsort(along), [len(along) // 20, len(along) // 8, len(along) // 2])
    levels = [sections.noise[group].mean() for group in groups]
    smooth = np.interp(along, [np.median(along[group]) for group in groups], levels)
    return np.asarray(1 / np.maximum(smooth, sections.noise.mean() / 4))


class SurfaceEstimates(NamedTuple):
    """The estimates, their possible and proven bias, and the sorted predictions."""

    estimates: Estimates
    allowance: Array
    proven: Array
    ordered: Array


@dataclass(frozen=True)
class Stages:
    """Both stages together: the members simulated, their probabilities, and their sections."""

    scores: Array
    picked: Array
    probabilities: Array
    first_fit: Array
    sections: Sections

    def estimate(self, measures: Sequence[Distortion], batches: int) -> SurfaceEstimates:
        """The pool must be `batches` independent parts, so that batches carry its error too."""
        seen, sections = self.scores[:, self.picked], self.sections
        precisions = _precisions(sections, self.first_fit[self.picked])
        surface = fit_surface(seen, sections.mean, precisions)
        predicted = surface(self.scores)
        order = np.argsort(predicted)
        ordered, n = predicted[order], len(order)
        residuals = sections.mean - surface.held_out
        ranks = np.clip(np.searchsorted(ordered, surface.held_out), 0, n - 1)
        products = residual_products(sections, surface.held_out)
        terms = basis(seen, surface.powers)
        pull = surface.inverse_gram @ (terms * precisions / precisions.mean())
        whole = evaluate(ordered, measures)
        parts = by_batch(
            lambda part: evaluate(np.sort(part, axis=-1), measures), predicted, batches
        )
        biases = []
        for row, measure in enumerate(measures):
            weights = measure.windowed(_WINDOW).weights(n)
            local = (weights[ranks] + 1e-12 / n) / self.probabilities[self.picked]
            local /= local.sum()
            # Both parts of the estimate are linear in the means, so each mean's share is known.
            marks = np.searchsorted(np.cumsum(weights), (np.arange(2048) + 0.5) / 2048)
            through_fit = basis(self.scores[:, order[marks]], surface.powers).mean(axis=1) @ pull
            through_residuals = local - (terms @ local) @ pull
            correction, uncertainty = (
                local @ residuals,
                np.square(through_residuals * residuals).sum(),
            )
            correction *= max(1 - 4 * uncertainty / correction**2, 0) if correction else 0
            errors = (through_fit + through_residuals) * residuals
            deviations = np.bincount(np.arange(len(errors)) % batches, errors) * batches
            whole[row] += correction
            parts[:, row] += correction + deviations - deviations.mean()
            biases.append(
                lack_of_fit_bias(measure, ordered, products, surface.truncation_error(seen), local)
            )
        possible, proven = np.transpose(biases)
        return SurfaceEstimates(Estimates(whole, parts), possible, proven, ordered)
