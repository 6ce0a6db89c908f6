"""Dividing a budget between scenarios and replications.

Zhu, Liu and Zhou, "Risk Quantification in Stochastic Simulation under Input Uncertainty",
section 4, with the same terms carried one order further for a debiased estimator.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ..criteria import FEW
from ..empirical import Empirical
from ..measures.base import Measure
from ..measures.deviation import Deviation
from ..measures.distortion import Distortion, or_mean
from ..measures.thresholds import Threshold
from ..normal import normal_density
from ..sample import Sample
from .plugin import Projection
from .ranked import metamodel_of
from .remaining_bias import SAFETY

# A pilot's scatter may raise its inner variance by at most this factor. Without a limit, a model
# that has little noise and is hard to fit would spend its budget on replications.
_MOST_HIDDEN = 3.0


def designs(budget: float, costs: tuple[float, float], least: Sequence[int]) -> tuple[Array, Array]:
    """Pairs (N, M), each with as many scenarios as c₁N + c₂NM ≤ budget allows; N ascends."""
    per_scenario, per_replication = costs
    most = math.floor((budget / least[0] - per_scenario) / per_replication)
    if most < least[1]:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    coarse = np.geomspace(least[1], most, 2000).round()
    fine = np.arange(least[1], min(most, 2000) + 1)
    replications = np.unique(np.concatenate([fine, coarse]).astype(np.int64))
    each = per_scenario + per_replication * replications
    scenarios = (budget // each).astype(np.int64)
    scenarios -= scenarios * each > budget
    # Of the pairs with one N, the one with the most replications is the best.
    best = np.append(np.diff(scenarios) != 0, True) & (scenarios >= least[0])
    return scenarios[best][::-1], replications[best][::-1]


@dataclass(frozen=True)
class Terms:
    """For each measure: σ, μ, and the inner variance at its level over the means' variance."""

    deviation: Array
    bias: Array
    noise_ratio: Array

    @classmethod
    def from_pilot(cls, pilot: Sample, measures: Sequence[Measure]) -> "Terms":
        """A measure that is no distortion is planned as a multiple of one that is like it."""
        like, factors = zip(*(_like(m, pilot.means) for m in measures), strict=True)
        terms = cls._of_distortions(pilot, like)
        return cls(terms.deviation * factors, terms.bias * factors, terms.noise_ratio)

    @classmethod
    def _of_distortions(cls, pilot: Sample, measures: Sequence[Distortion]) -> "Terms":
        """The paper's projection, less the part of the pilot's spread that is its own noise.

        A pilot's sections are short, and understate the noise of correlated replications. The
        scatter about a polynomial in the inputs shows the rest. That scatter may
        be lack of fit instead, so it is believed only up to a limit.
        """
        noisy = Projection.fit(sections := pilot.sections)
        if noisy.scale == 0:
            return cls(*np.zeros((3, len(measures))))
        noise = float(sections.noise.mean())
        scatter = np.square(sections.mean - metamodel_of(pilot).held_out).mean()
        hidden = float(np.clip(scatter / (noise or 1.0), 1.0, _MOST_HIDDEN))
        signal = math.sqrt(max(1 - hidden * noise / noisy.scale**2, 1 / FEW))
        bias = np.abs(hidden * noisy.bias_terms(measures) / signal)
        heights = np.array([max(abs(m.of_normal), 1.0) for m in measures])
        noise_ratio = 2 * bias / (noisy.scale * signal * heights)
        return cls(noisy.deviation_terms(measures) * signal, bias, noise_ratio)

    def widths(
        self, scenarios: Array, replications: Array, confidence: float, debiased: bool
    ) -> Array:
        """The wider half of each measure's interval for each design: (measure, design).

        Undebiased, this is the paper's tσ/√N + |μ|/M. With r the noise's variance over the means',
        the jackknife leaves a bias of about r |μ| / (2M), for which the interval allows as for a
        standard error, and its variance grows by the factor 1 + √r + r.
        """
        t = special.stdtrit(scenarios - 1, (1 + confidence) / 2)
        error = t * self.deviation[:, None] / np.sqrt(scenarios)
        bias = np.abs(self.bias[:, None]) / replications
        if not debiased:
            return np.asarray(error + bias)
        ratio = self.noise_ratio[:, None] / replications
        return np.asarray(
            error * np.sqrt(1 + np.sqrt(ratio) + ratio) + SAFETY * t * bias * ratio / 2
        )


def _like(measure: Measure, means: Empirical) -> tuple[Distortion, float]:
    """A distortion, and the factor by which its error and bias give this measure's."""
    if isinstance(measure, Deviation):
        # The quantile one deviation out has the same bias, and twice the error. The factor
        # is the geometric mean of the two ratios.
        level = float(special.ndtr(1.0))
        return Distortion.between(level, level), 0.5**0.5
    if not isinstance(measure, Threshold):
        return or_mean(measure), 1.0
    # A pilot shows little of a far threshold, which is planned for as if it were at the pilot's
    # edge.
    level = float(np.clip(measure.foci(means)[0].level, 1 / means.n, 1 - 1 / means.n))
    if not measure.is_probability:
        return Distortion.between(level, 1), 1 - level
    quantile = Distortion.between(level, level)
    return quantile, float(
        normal_density(np.array(quantile.of_normal)) / (float(means.deviation) or 1.0)
    )
