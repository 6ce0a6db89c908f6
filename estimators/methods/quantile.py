"""The intervals that are for quantiles alone: from the model's density, or from exact ranks."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..estimate import Estimate
from ..flags import Code, Flag
from ..intervals import Spread
from ..margins import bracket_levels
from ..measures.distortion import or_mean
from ..response import Joint
from .base import Interval, Method, each


class _ForQuantiles(Method):
    quantiles_only = True

    def covariance(self, joint: Joint) -> Spread:
        return Spread.unknown(joint.estimates.whole)

    def refusals(self, estimate: Estimate) -> list[Flag]:
        if estimate.measure.is_quantile and not estimate.sample.is_nested:
            return []
        code = Code.SINGLE_LAYER_ONLY if estimate.measure.is_quantile else Code.QUANTILES_ONLY
        return [Flag(code, True, {"method": self.label})]


class ModelDensity(_ForQuantiles):
    """The covariance (min(pᵢ, pⱼ) − pᵢpⱼ) / (n fᵢ fⱼ), with the densities f by cmc or glr.

    Lei, Peng, Alexopoulos and Wilson, "Confidence Intervals and Regions for Quantiles Using
    Conditional Monte Carlo and Generalized Likelihood Ratios".
    """

    uses_model = True

    def margins(self, estimates: Sequence[Estimate]) -> tuple[Spread, Array]:
        measures = [or_mean(estimate.measure) for estimate in estimates]
        levels = np.array([m.levels[0] if m.is_quantile else np.nan for m in measures])
        bridge = np.minimum.outer(levels, levels) - np.outer(levels, levels)
        density = np.stack([x.densities[self.label].whole for x in estimates], axis=-1)
        density = np.where(density > 0, density, np.nan)
        products = estimates[0].size * density[..., :, None] * density[..., None, :]
        spread = Spread(each(estimates, "value"), bridge / products, math.inf)
        return spread, np.array([spread.margin(self.confidence)] * 2)


class OrderStatistic(_ForQuantiles):
    """Two order statistics, at the binomial ranks of `margins.enclosing_levels`."""

    has_covariance = False

    def interval(self, estimates: Sequence[Estimate]) -> Interval:
        bounds = np.stack([exact_bounds(x, self.confidence) for x in estimates], axis=-1)
        return Interval(Spread.unknown(each(estimates, "value")), bounds[0], bounds[1])


def exact_bounds(estimate: Estimate, confidence: float) -> Array:
    """(side, ...): the order statistics that enclose a single-layer quantile, or NaN."""
    levels = bracket_levels(or_mean(estimate.measure), estimate.size, confidence)
    sample = estimate.sample
    if (
        levels is None
        or sample.is_nested
        or sample.groups is not None
        or sample.weights is not None
    ):
        return np.full((2, *estimate.rows), np.nan)
    if estimate.bracket is not None:
        return estimate.bracket
    return np.moveaxis(estimate.measured.quantiles(levels), -1, 0)
