"""Estimates that rank scenarios by a response surface, for when noise swamps the jackknife.

A prediction p pools many scenarios, and so has little of their noise. The measure of p, plus the
residuals weighted by the rank of p, has as little noise bias. The surface need not have the right
height, as the residuals mend that. What remains is the bias from scenarios in the wrong order.

Errors are judged by held-out predictions. Ranks are not: where the surface is flat, those would
put the scenarios in the reverse order of their own noise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ...caching import cached_property
from ..measures.distortion import Distortion
from ..measures.normal import normal_density
from .jackknife import height, local_scale
from .polynomial import fit_polynomial, normal_scores
from .scatter import Scatter, is_rough, local_scatter, overall_scatter, roughness
from .sections import Sections
from .strays import stray_bias

# A quantile's residual is a local quadratic's, over this share of its thinner side each way.
_WINDOW = 0.9
_LEAST_IN_WINDOW = 48
# Scenarios beyond this many are predicted by the fit to the others.
_MOST_FITTED = 1 << 17
# Fewer means than this that differ from the commonest say too little of the noise.
_FEW_EVENTS = 10


class Window(NamedTuple):
    """The scenarios near a level, in order of rank, and a quadratic through their residuals.

    `weights` give its value at the level, `trend` is its value at each scenario, and `slope` is
    against normal scores.
    """

    members: Array
    weights: Array
    trend: Array
    slope: float


class Ranking:
    """A nested sample's scenarios, with predictions from `inputs`, (input, scenario)."""

    def __init__(self, sections: Sections, inputs: Array) -> None:
        self.sections, self.scores = sections, normal_scores(inputs)
        surface = fit_polynomial(self.scores[:, :_MOST_FITTED], sections.mean[:_MOST_FITTED])
        self.explains, self._unconverged = len(surface.powers) > 1, surface.unconverged
        self.predicted, self.repeats = surface(self.scores), _chance_of_a_repeat(inputs)
        self.residuals, self.held_out = sections.mean - self.predicted, self.predicted.copy()
        self.held_out[:_MOST_FITTED] = surface.held_out
        self.order = np.argsort(self.predicted, kind="stable" if self.repeats else None)
        self.ordered = self.predicted[self.order]
        self._windows: dict[float, Window] = {}
        self._scatter: dict[float, Scatter] = {}

    def window(self, level: float) -> Window:
        if level not in self._windows:
            n = len(self.order)
            half = max(_WINDOW * min(level, 1 - level) * n, _LEAST_IN_WINDOW / 2)
            ranks = np.arange(max(round(level * n - half), 0), min(round(level * n + half), n))
            along = special.ndtri((ranks + 0.5) / n) - special.ndtri(level)
            terms, members = np.vander(along, 3, increasing=True), self.order[ranks]
            solver = np.linalg.pinv(terms.T @ terms) @ terms.T
            fitted = solver @ self.residuals[members]
            self._windows[level] = Window(members, solver[0], terms @ fitted, float(fitted[1]))
        return self._windows[level]

    def correction(self, measure: Distortion) -> tuple[float, Array]:
        """What the residuals add to the measure of the predictions, and their influence values."""
        n, influence = len(self.order), np.zeros(len(self.order))
        if measure.is_quantile:
            members, weights, trend, _ = self.window(measure.levels[0])
            total = float(weights @ self.residuals[members])
        else:
            where, weights = measure.support(n)
            members = self.order[where]
            total = float(weights @ self.residuals[members])
            # A scenario that enters the tail pushes out one at its edge, and that one's residual.
            edge = self.window(measure.levels[0])
            trend = np.array(edge.weights @ self.residuals[edge.members])
        influence[members] = (
            n * weights * (self.sections.mean[members] - self.held_out[members] - trend)
        )
        return total, influence

    @cached_property
    def is_usable(self) -> bool:
        means = self.sections.mean
        return self.explains and len(means) - _ties(means)[1] >= _FEW_EVENTS

    def missing_event(self, measure: Distortion) -> float:
        """What one more event would do, where nearly all the means that count are the same.

        Such a stretch cannot show its own noise, so the events nearest in rank speak for it.
        """
        n, level = len(self.order), measure.levels[0]
        members, weights, *_ = self.window(level)
        if not measure.is_quantile:
            where, weights = measure.support(n)
            members = self.order[where]
        means = self.sections.mean
        if len(members) - _ties(means[members])[1] >= _FEW_EVENTS:
            return 0.0
        distances = np.abs(means[self.order] - _ties(means[members])[0])
        ranks = np.flatnonzero(distances)
        nearest = ranks[np.argsort(np.abs(ranks - level * n))[:_FEW_EVENTS]]
        return float(weights.max() * np.sqrt(np.square(distances[nearest]).mean()))

    def scatter(self, level: float) -> Scatter:
        """The variance of the mean response among scenarios of one rank, near the level."""
        if level not in self._scatter:
            members, _, trend, _ = self.window(level)
            centre = self.held_out[members] + trend
            # Leverage times the noise's variance is that of the fit's own error.
            moved = self.predicted[members] - self.held_out[members]
            error = max(float((moved * self.residuals[members]).mean()), 0.0)
            self._scatter[level] = local_scatter(
                self.sections[members], centre, self.scores[:, members], self._overall, error
            )
        return self._scatter[level]

    @cached_property
    def _overall(self) -> Scatter | None:
        # The far ends are left out: a polynomial errs there by much, but seldom in the order.
        body = self.order[len(self.order) // 20 : len(self.order) - len(self.order) // 20]
        body = body[:: len(body) // _MOST_FITTED + 1]
        return overall_scatter(self.sections[body], self.held_out[body])

    def explains_most(self, measure: Distortion) -> bool:
        return all(self.scatter(at).possible < self.predicted.var() for at in measure.levels)

    def scale(self, level: float) -> float:
        """The mean response's slope against normal scores, where a polynomial may be too steep."""
        return max(local_scale(self.ordered, level)[0] + min(self.window(level).slope, 0.0), 0.0)

    def order_bias(self, measure: Distortion) -> Scatter:
        """The possible and the proven bias from scenarios in the wrong order."""
        biases = [
            [height(measure) * (math.hypot(scale, math.sqrt(s)) - scale) for s in self.scatter(at)]
            for at in measure.levels
            for scale in [self.scale(at)]
        ]
        possible, proven = np.max(biases, axis=0)
        if measure.is_quantile:
            # That is for scatter that is even. One with a shape, such as a jump, can move a
            # quantile by its own size, and so it is taken to once there is any to be seen.
            scatter = self.scatter(measure.levels[0])
            size = math.sqrt(scatter.possible)
            possible = max(possible, size / 2 * (scatter.proven > 0), self.atoms(measure, size))
        return Scatter(possible, proven)

    def strays(self, measure: Distortion) -> float:
        some = slice(_MOST_FITTED)
        return stray_bias(self.sections[some], self.predicted[some], self.ordered, measure)

    def atoms(self, measure: Distortion, blur: float) -> float:
        """How far a quantile moves when the atoms of discrete inputs are blurred by this much.

        Their distribution function wanders about a smooth one like a Brownian path.
        """
        slope = local_scale(self.ordered, measure.levels[0])[0]
        gap = self.repeats * slope / float(normal_density(np.array(measure.of_normal)))
        return math.sqrt(blur * min(gap, blur))

    def roughness(self, measure: Distortion, margin: float) -> float:
        """The size of steps in the mean response near the measure's levels."""
        windows = map(self.window, measure.levels)
        return max(roughness(self.residuals[own.members] - own.trend, margin) for own in windows)

    @cached_property
    def is_rough(self) -> bool:
        """Whether the polynomial fails anywhere, so that no level can be presumed smooth."""
        return self._unconverged or is_rough(self.residuals[self.order])


def _ties(means: Array) -> tuple[float, int]:
    """The commoner of the two extremes, and how often it occurs."""
    count, value = max(
        (int((means == end).sum()), float(end)) for end in (means.min(), means.max())
    )
    return value, count


def _chance_of_a_repeat(inputs: Array) -> float:
    """The chance that two scenarios have the same inputs."""
    inputs = inputs[:, :_MOST_FITTED]
    n = inputs.shape[1]
    if any(len(np.unique(row)) == n for row in inputs):
        return 0.0
    counts = np.unique(inputs, axis=1, return_counts=True)[1]
    return float((counts * (counts - 1.0)).sum() / (n * (n - 1.0)))
