"""The spread of the mean response if one input had more data, like those it has.

More data narrow a posterior about its centre. So that input's normal scores are scaled, and a fit
of the mean response is read again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from .measures.base import measures_of
from .measures.deviation import Deviation
from .nested.polynomial import basis, fit_polynomial, normal_scores
from .nested.scatter import overall_scatter
from .nested.sections import Sections
from .nested.spread import variance_influence
from .segments import Segments
from .skewed import gamma_reach
from .surface.estimate import Measured, Surface
from .surface.lack_of_fit import lack_of_fit

_BATCHES = 20


class _Variance(NamedTuple):
    value: float
    influence: Array


def from_sample(
    sections: Sections, inputs: Array, scalings: Sequence[Array], confidence: float
) -> Array:
    """For each scaling of the inputs' scores: the standard deviation, and its bounds.

    What a polynomial does not explain may be noise or may stay, and the bounds allow for both.
    """
    scores = normal_scores(inputs)
    fit = fit_polynomial(scores, sections.mean)
    pulls = (fit.inverse_gram @ basis(scores, fit.powers)) * (sections.mean - fit.held_out)
    uncertainty, n = pulls @ pulls.T, len(sections.mean)

    def explained(scaled: Array) -> _Variance:
        terms = basis(scaled, fit.powers)
        terms -= terms.mean(axis=1, keepdims=True)
        covariance = terms @ terms.T / n
        squares = np.square(fit.coefficients @ terms)
        return _Variance(
            max(float(squares.mean() - (covariance * uncertainty).sum()), 0.0),
            squares + 2 * n * (covariance @ fit.coefficients) @ pulls,
        )

    def reach(influence: Array) -> float:
        own, z = Segments.of(influence[None], _BATCHES), special.ndtri([(1 + confidence) / 2])
        return float(gamma_reach(own.sums, own.independent, 0 * z, z)[0])

    now, total = explained(scores), variance_influence(sections)
    rest, found = _Variance(float(total.mean()) - now.value, total - now.influence), []
    # Correlated replications leave noise in the rest.
    counted = max(rest.value, 0.0) * (overall_scatter(sections, fit.held_out) is not None)
    for factors in scalings:
        then = explained(scores * factors[:, None])
        kept = min(then.value / now.value, 1.0) if now.value else 1.0
        centre = then.value + kept * counted
        upper = max(reach(then.influence), rest.value + reach(then.influence + rest.influence))
        found.append([centre, then.value - reach(-then.influence), max(then.value + upper, centre)])
    return np.sqrt(np.maximum(found, 0.0))


def from_surface(surface: Surface, scalings: Sequence[Array], confidence: float) -> Array:
    """The same from a response surface."""
    measure, found = Deviation("sd"), []
    missed = lack_of_fit(surface, np.sort(surface.predicted), measure).size
    for factors in scalings:
        own = Measured.of(measures_of([measure]), surface.narrowed(factors))
        lower, upper = np.ravel(own.spread(np.zeros(1), confidence).bounds(confidence))
        found.append([own.centre[0], max(lower, 0.0), np.hypot(upper, missed)])
    return np.array(found)
