"""Intervals for quantiles whose density comes from the model, by cmc or glr."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..evidence import Evidence
from ..flags import Flag
from ..intervals import Spread, about_mean
from ..measures.base import Measure
from ..measures.distortion import or_mean
from .base import Interval, Method

# A width that is itself this uncertain costs a 95% interval about one point of coverage.
_MOST_DENSITY_ERROR = 0.15


class ModelDensity(Method):
    uses_model = True
    quantiles_only = True

    def interval(self, evidence: Evidence) -> Interval:
        density = evidence.density(self.label)
        spread = _from_density(
            evidence.estimates.whole, density.whole, evidence.measures, evidence.n
        )
        noisy = about_mean(density).std_error > _MOST_DENSITY_ERROR * density.whole
        reason = f"the density from {self.label} is too noisy to set the width; use sectioning"
        flags = {row: [Flag(applies, reason)] for row, applies in enumerate(noisy.T)}
        return Interval(spread, *spread.bounds(evidence.confidence), flags)


def _from_density(centre: Array, density: Array, measures: Sequence[Measure], n: int) -> Spread:
    """The covariance of sample quantiles, given the density at each. Other measures get NaN."""
    levels = np.array([or_mean(m).levels[0] if m.is_quantile else np.nan for m in measures])
    bridge = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    density = np.where(density > 0, density, np.nan)
    return Spread(centre, bridge / (n * density[..., :, None] * density[..., None, :]), math.inf)
