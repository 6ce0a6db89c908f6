"""Estimates that rank scenarios by a response surface, for when noise swamps the jackknife.

A held-out prediction p does not depend on its scenario's own noise. So the measure of p, plus the
residuals weighted by the rank of p, has no noise bias at all. What remains is the part of the mean
response that the surface misses.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import special

from ...arrays import Array
from ..batches import Estimates, with_batches
from ..measures.base import evaluate, influence
from ..measures.distortion import Distortion
from .lack_of_fit import lack_of_fit_bias, mean_and_error, residual_products
from .sections import Sections
from .surface import fit_surface, normal_scores

# A quantile takes its residuals from this share of its thinner side, in both directions.
_WINDOW = 0.6
# Scenarios beyond this many are predicted by the fit to the others.
_MOST_FITTED = 1 << 17
_BINS = 16
_BY_CHANCE = 1e-4


def _estimate(pairs: Array, measures: Sequence[Distortion]) -> Array:
    """The measures from (prediction and residual, ..., scenario)."""
    predicted, residuals = np.take_along_axis(pairs, np.argsort(pairs[:1], axis=-1), axis=-1)
    windows = [measure.windowed(_WINDOW) for measure in measures]
    return np.asarray(evaluate(predicted, measures) + evaluate(residuals, windows))


class Ranking:
    """A nested sample's scenarios, with held-out predictions from `inputs`, (input, scenario)."""

    def __init__(self, sections: Sections, inputs: Array) -> None:
        self.sections, self.scores = sections, normal_scores(inputs)
        self.surface = fit_surface(self.scores[:, :_MOST_FITTED], sections.mean[:_MOST_FITTED])
        predicted = self.surface.held_out
        if len(sections.mean) > _MOST_FITTED:
            predicted = np.concatenate([predicted, self.surface(self.scores[:, _MOST_FITTED:])])
        self.pairs = np.stack([predicted, sections.mean - predicted])
        self.order = np.argsort(predicted)
        self._rough: dict[float, float] = {}

    def estimates(self, measures: Sequence[Distortion], batches: int) -> Estimates:
        statistic = partial(_estimate, measures=measures)
        return with_batches(statistic(self.pairs), statistic, self.pairs, batches)

    def influence(self, measures: Sequence[Distortion]) -> Array:
        n, ranks = len(self.order), np.argsort(self.order)
        weights = np.stack([measure.windowed(_WINDOW).weights(n)[ranks] for measure in measures])
        return np.asarray(influence(self.pairs[0], measures) + n * weights * self.pairs[1])

    @cached_property
    def _products(self) -> Array:
        return np.asarray(residual_products(self.sections, self.pairs[0])[self.order])

    @property
    def can_rank(self) -> bool:
        """Whether the surface explains more than it may miss."""
        return bool(
            self.pairs[0].var() > sum(mean_and_error(self._products, np.ones(len(self.order))))
        )

    def lack_of_fit(self, measures: Sequence[Distortion]) -> Array:
        """The possible and the proven bias of each measure, as two rows."""
        ordered, truncation_error = (
            self.pairs[0, self.order],
            self.surface.truncation_error(self.scores)[self.order],
        )
        weights = (measure.windowed(1.0).weights(len(ordered)) for measure in measures)
        return np.transpose(
            [
                lack_of_fit_bias(m, ordered, self._products, truncation_error, w)
                for m, w in zip(measures, weights, strict=True)
            ]
        )

    def hidden_steps(self, measure: Distortion) -> float:
        """The bias from steps in the mean response that are smaller than the noise.

        The means' own distribution cannot show them. Along the predictions' ranks the noise
        averages out, and they remain as scatter of the residuals about a smooth trend.
        """
        # A far tail has too few scenarios to tell, so wider stretches around it are searched too.
        levels = set(measure.levels)
        for level, times in itertools.product(measure.levels, (2, 5)):
            if (share := times * min(level, 1 - level)) < 0.11:
                levels.add(round(share if level < 0.5 else 1 - share, 12))
        for level in levels - self._rough.keys():
            self._rough[level] = self._roughness(level)
        size = max((self._rough[level] for level in levels), default=0.0)
        return size if measure.is_quantile else size / 2

    def _roughness(self, level: float) -> float:
        near = self.order[
            Distortion.between(level, level).windowed(0.9).support(len(self.order))[0]
        ]
        count = len(near) // _BINS
        if count < 5 or not (noise := self.sections[near].noise.mean()):
            return 0.0
        bins = self.pairs[1, near[: count * _BINS]].reshape(_BINS, count)
        along, dof = np.linspace(-1, 1, _BINS), _BINS - 4
        chance = bins.var(axis=1, ddof=1) / count + noise / count / 100
        means = bins.mean(axis=1)
        scatter = np.square(means - np.polyval(np.polyfit(along, means, 3), along)).sum() / dof
        # Bins of unequal variance give the ratio a longer tail, as fewer degrees of freedom would.
        evenness = chance.mean() ** 2 / np.square(chance).mean()
        if scatter < chance.mean() * special.fdtri(
            dof * evenness, bins.size * evenness, 1 - _BY_CHANCE
        ):
            return 0.0
        size = float(np.sqrt(scatter - chance.mean()))
        # Anything far larger than the noise is plain to see in the means themselves.
        return size if size**2 < 4 * noise else 0.0
