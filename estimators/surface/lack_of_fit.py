"""What a surface is seen to miss, and what that does to a measure."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ..measures.base import Measure
from ..measures.distortion import Distortion
from ..nested.scatter import estimates_of_scatter, is_correlated
from ..nested.strays import leap, stray_bias
from .estimate import Surface

# A level is judged on the scenarios within this distance in normal scores, and at least this many.
_NEAR, _LEAST_NEAR = 0.5, 64
# Lack of fit counts from `_PROOF` standard errors. A test whose error is below `_SHARP` times the
# fit's own needs only a sign, as a false alarm then costs little width.
_SIGN, _PROOF, _SHARP = 1.0, 3.0, 2.0
# This share of a tail lies beyond the reach of the test at its level.
_FAR_END = 0.2


class LackOfFit(NamedTuple):
    """The standard deviation of the mean response about the surface, and the bias from it.

    Both are for even scatter near a measure's levels. `strays` is the bias from a few scenarios,
    wherever they are, and `leap` how far beyond the fit's tail any are proven to lie.
    """

    size: float
    bias: float
    strays: float
    leap: float


def lack_of_fit(surface: Surface, ordered: Array, measure: Measure) -> LackOfFit:
    """`ordered` is the surface over the pool, sorted."""
    size, bias, strays = _near_levels(surface, ordered, measure)
    for level in measure.levels_in(ordered):
        span = (1 - (1 - level) * _FAR_END, 1.0) if level >= 0.5 else (0.0, level * _FAR_END)
        _, *biases = _near_levels(surface, ordered, end := Distortion.between(*span))
        # A tail's measure holds the mean of the tail's far end, and so takes a share of its bias.
        share = abs(float(measure.slopes(ordered)[end.support(len(ordered))[0]].sum()))
        strays = max(strays, share * max(biases))
    furthest = leap(surface.sections, surface.fit.held_out, ordered, measure)
    return LackOfFit(size, bias, strays, furthest)


def _near_levels(surface: Surface, ordered: Array, measure: Measure) -> tuple[float, float, float]:
    size = max(
        (_missed(surface, ordered, level) for level in measure.levels_in(ordered)), default=0
    )
    strays = stray_bias(surface.sections, surface.fit.held_out, ordered, measure)
    if not size:
        return 0.0, 0.0, strays
    scatter = size * np.random.default_rng(0).standard_normal(len(ordered))
    blurred = np.sort(np.r_[ordered + scatter, ordered - scatter])
    bias = abs(float(measure.of_sorted(blurred) - measure.of_sorted(ordered)))
    # What is missed need not average out within the few ranks that a quantile rests on.
    return size, max(bias, size / 2 * measure.is_quantile), strays


def _missed(surface: Surface, ordered: Array, level: float) -> float:
    fit, own, sections = surface.fit, surface.fit.regression, surface.sections
    ranks = np.searchsorted(ordered, fit.fitted)
    distances = np.abs(special.ndtri((ranks + 0.5) / (len(ordered) + 1)) - special.ndtri(level))
    near = np.argsort(distances)[: max(int((distances < _NEAR).sum()), _LEAST_NEAR)]
    fit_error = fit.scale**2 * float((own.leverage * own.noise / (1 - own.leverage))[near].mean())
    within, between = estimates_of_scatter(
        sections[near], fit.held_out[near], surface.scores[:, near], fit_error
    )
    # Sections that are correlated share noise, which would pass for lack of fit.
    independent = not is_correlated(sections)
    missed = 0.0
    for estimate, error in filter(None, [between, within if independent or not between else None]):
        if estimate - fit_error > error * (_SIGN if error < _SHARP * fit_error else _PROOF):
            missed = max(missed, estimate - fit_error + error / 2)
    return math.sqrt(missed)
