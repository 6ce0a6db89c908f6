"""Measures of a fitted mean response, and their errors."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ..batches import Estimates
from ..intervals import Spread
from ..measures.base import Measure
from ..nested.sections import Sections
from ..skewed import gamma_reach
from .fit import fit_mean_response
from .pool import PARTS, Pool

#: A surface is fitted to at most this many scenarios, which bounds its time.
MOST_FITTED = 1 << 17
# Surfaces that the data allow come in this many pairs, one each way from the fit.
_PAIRS = 48
# They are measured on this share of the pool, as their differences from the fit need no more.
_FOR_DRAWS = 4
# The draws take the terms, the priors and the scenarios as given, though the same noise chose them
# all. On the problems that the method was developed on, the true error was about this much larger,
# and more so the fewer scenarios there were for each term in use.
_FOR_CHOICES = 1.1


class Surface:
    """The mean response of some simulated scenarios, over a pool.

    `moves` are draws of its error over the pool's first part, (draw, scenario).
    """

    def __init__(self, sections: Sections, inputs: Array, pool: Pool, stream: int = 1) -> None:
        self.sections, self.inputs, self.pool, self.stream = sections, inputs, pool, stream
        self.scores = pool.scores_of(inputs)
        self.fit = fit_mean_response(self.scores, sections.mean, pool)
        self.predicted = self.fit.predict(pool.scores)
        self._some = pool.scores[:, : len(self.predicted) // _FOR_DRAWS]
        self.moves = self.fit.errors(self._some, _PAIRS, stream)

    def beside(self, sections: Sections) -> "Surface":
        """The surface of another quantity, such as a paired difference, in the same scenarios."""
        return Surface(sections, self.inputs, self.pool, self.stream + 1)

    def narrowed(self, factors: Array) -> "Surface":
        """The same surface over the pool's first part, with each input's scores scaled."""
        other, scores = copy.copy(self), self._some * factors.astype(np.float32)[:, None]
        other.predicted = self.fit.predict(scores)
        other.moves = self.fit.errors(scores, _PAIRS, self.stream)
        return other

    @property
    def error(self) -> float:
        """The fit's own root mean squared error."""
        return math.sqrt(np.square(self.moves).mean())

    def contributions(self, measures: Sequence[Measure]) -> Array:
        """Each simulated scenario's part in each measure's error, (measure, scenario)."""
        some = self.predicted[: self._some.shape[1]]
        order, weights = np.argsort(some), np.empty((len(measures), len(some)))
        weights[:, order] = [measure.slopes(some[order]) for measure in measures]
        return self.fit.scale * self.fit.regression.contributions(self._some, weights)


class Measured(NamedTuple):
    """Some statistics of surfaces, and draws of their error from the fit and from the pool.

    A fit is smoother than the truth, so its tails lie too far in. `bend` is by how much, judged by
    the mean over surfaces that the data allow.
    """

    centre: Array
    from_fit: Array
    from_pool: Array
    bend: Array

    @classmethod
    def of(cls, statistic: Callable[..., Array], *surfaces: Surface) -> "Measured":
        """`statistic` takes each surface's values, (..., scenario), and gives (..., statistic)."""
        predicted, moves = [s.predicted for s in surfaces], [s.moves for s in surfaces]
        some = [values[: moves[0].shape[1]] for values in predicted]
        up, down = (
            statistic(*(values + side * move for values, move in zip(some, moves, strict=True)))
            for side in (1, -1)
        )
        bends = (up + down) / 2 - statistic(*some)
        bend = bends.mean(axis=0)
        parts = statistic(*(values.reshape(PARTS, -1) for values in predicted))
        leverage = max(float(s.fit.regression.leverage.mean()) for s in surfaces)
        raised = _FOR_CHOICES / math.sqrt(1 - min(leverage, 0.75))
        return cls(
            statistic(*predicted),
            raised * (np.concatenate([up, down]) - statistic(*some) - bend),
            (parts - parts.mean(axis=0)) / math.sqrt(PARTS - 1),
            bend,
        )

    def parts(self, confidence: float) -> Array:
        """Both kinds of draw, scaled so that their squares sum to the variance.

        That is raised so that normal thresholds serve although it is estimated.
        """
        level, both = (1 + confidence) / 2, ((self.from_fit, _PAIRS), (self.from_pool, PARTS - 1))
        scaled = [
            draws * special.stdtrit(dof, level) / math.sqrt(len(draws)) for draws, dof in both
        ]
        return np.asarray(np.concatenate(scaled) / special.ndtri(level))

    def spread(self, allowance: Array, confidence: float) -> Spread:
        parts = self.parts(confidence)
        found = Spread(self.centre[None], (parts.T @ parts)[None], math.inf)
        return found.widened(np.hypot(allowance, self.bend))

    def as_batches(self, count: int) -> Estimates:
        """Draws of the error, scaled to scatter as the estimates of this many batches would."""
        draws = sum(
            np.resize(own, (count, len(self.centre))) for own in (self.from_fit, self.from_pool)
        )
        return Estimates(self.centre[None], (self.centre + math.sqrt(count) * draws)[None])


def skewed_bounds(
    spread: Spread, bend: Array, contributions: Array, confidence: float
) -> tuple[Array, Array]:
    """Bounds that allow for skewed noise, and for a few scenarios that weigh much.

    The bend is a bias, so it adds in full. It does so on both sides, because where the truth is
    flat a fit is the rougher of the two.
    """
    z = np.full(len(contributions), special.ndtri((1 + confidence) / 2))
    variance = np.square(spread.std_error[0])
    own = np.minimum(np.square(contributions).sum(axis=1), variance)
    down, up = (
        np.hypot(gamma_reach(side * contributions, own, 0 * z, z), z * np.sqrt(variance - own))
        for side in (-1, 1)
    )
    return spread.centre - down - np.abs(bend), spread.centre + up + np.abs(bend)
