"""What a surface is proven to miss, and what that does to a measure."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ..measures.base import Measure
from ..nested.scatter import Scatter, local_scatter, overall_scatter
from .estimate import Surface

# A level is judged on the scenarios within this distance in normal scores, and at least this many.
_NEAR, _LEAST_NEAR = 0.5, 64


class LackOfFit(NamedTuple):
    """The standard deviation of the mean response about the surface, and the bias from it."""

    size: float
    bias: float


def lack_of_fit(surface: Surface, ordered: Array, measure: Measure) -> LackOfFit:
    """`ordered` is the surface over the pool, sorted."""
    size = max(
        (_missed(surface, ordered, level) for level in measure.levels_in(ordered)), default=0
    )
    if not size:
        return LackOfFit(0.0, 0.0)
    scatter = size * np.random.default_rng(0).standard_normal(len(ordered))
    blurred = np.sort(np.r_[ordered + scatter, ordered - scatter])
    bias = abs(float(measure.of_sorted(blurred) - measure.of_sorted(ordered)))
    # What is missed need not average out within the few ranks that a quantile rests on.
    return LackOfFit(size, max(bias, size / 2 * measure.is_quantile))


def _missed(surface: Surface, ordered: Array, level: float) -> float:
    fit, own, sections = surface.fit, surface.fit.regression, surface.sections
    ranks = np.searchsorted(ordered, fit.fitted)
    distances = np.abs(special.ndtri((ranks + 0.5) / (len(ordered) + 1)) - special.ndtri(level))
    near = np.argsort(distances)[: max(int((distances < _NEAR).sum()), _LEAST_NEAR)]
    fit_error = fit.scale**2 * float((own.leverage * own.noise / (1 - own.leverage))[near].mean())
    independent = overall_scatter(sections, fit.held_out) is not None
    possible, proven = local_scatter(
        sections[near],
        fit.held_out[near],
        surface.scores[:, near],
        Scatter(0.0, 0.0) if independent else None,
        fit_error,
    )
    return math.sqrt(max(possible - fit_error, 0.0)) if proven > 0 else 0.0
