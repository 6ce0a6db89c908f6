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
from ..measures.base import Measure
from ..measures.deviation import Deviation
from ..measures.distortion import Distortion, or_mean
from ..measures.normal import normal_density
from ..measures.thresholds import Threshold
from .plugin import Projection
from .polynomial import fit_polynomial, normal_scores
from .sections import Sections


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
    def from_pilot(cls, sections: Sections, inputs: Array, measures: Sequence[Measure]) -> "Terms":
        """A measure that is no distortion is planned as a multiple of one that is like it."""
        like, factors = zip(*(_like(m, np.sort(sections.mean)) for m in measures), strict=True)
        own = cls._of_distortions(sections, inputs, like)
        return cls(own.deviation * factors, own.bias * factors, own.noise_ratio)

    @classmethod
    def _of_distortions(
        cls, sections: Sections, inputs: Array, measures: Sequence[Distortion]
    ) -> "Terms":
        """The paper's projection, less the part of the pilot's spread that is its own noise.

        A pilot's sections are short, and understate the noise of correlated replications. The
        scatter about a surface in the `inputs`, (input, scenario), shows the rest. That scatter may
        be lack of fit instead, so it is believed only up to a limit.
        """
        noisy = Projection.fit(sections)
        if noisy.scale == 0:
            return cls(*np.zeros((3, len(measures))))
        noise = float(sections.noise.mean())
        scatter = np.square(
            sections.mean - fit_polynomial(normal_scores(inputs), sections.mean).held_out
        ).mean()
        hidden = float(np.clip(scatter / (noise or 1.0), 1.0, 3.0))
        signal = max(1 - hidden * noise / noisy.scale**2, 0.1)
        # A pilot is small, and its cubic swings in the tails, where it is needed. So its values
        # there are drawn towards the mean inner variance, by how well they are known.
        variance = hidden * sections.noise * sections.replications
        typical = float(variance.mean())
        heights = np.array([max(abs(m.of_normal), 1.0) * (not m.is_mean) for m in measures])
        tail = np.array([np.mean(special.ndtri(m.levels or 0.5)) for m in measures])
        uncertainty = variance.var() * (1 + tail**2 + tail**4 / 2 + tail**6 / 6) / len(variance)
        trust = (typical**2 / 4) / (typical**2 / 4 + uncertainty + 1e-300)
        scale = noisy.scale * math.sqrt(signal)
        flat = typical * np.array([m.of_normal for m in measures]) / (2 * scale)
        fitted = hidden * noisy.bias_terms(measures) / math.sqrt(signal)
        # A bias term may vanish by chance while the next order does not, so it has a floor.
        bias = np.maximum(np.abs(flat + trust * (fitted - flat)), typical * heights / (8 * scale))
        return cls(
            noisy.deviation_terms(measures) * math.sqrt(signal),
            bias,
            2 * bias / (scale * np.maximum(heights, 1.0)),
        )

    def widths(
        self, scenarios: Array, replications: Array, confidence: float, debiased: bool
    ) -> Array:
        """The wider half of each measure's interval for each design: (measure, design).

        Undebiased, this is the paper's tσ/√N + |μ|/M. The jackknife leaves a bias of the next
        order, but its variance grows with the noise.
        """
        t = special.stdtrit(scenarios - 1, (1 + confidence) / 2)
        error = t * self.deviation[:, None] / np.sqrt(scenarios)
        bias = np.abs(self.bias[:, None]) / replications
        if not debiased:
            return np.asarray(error + bias)
        ratio = self.noise_ratio[:, None] / replications
        return np.asarray(error * np.sqrt(1 + np.sqrt(ratio) + ratio) + 2.5 * bias * ratio)


def _like(measure: Measure, ordered: Array) -> tuple[Distortion, float]:
    if isinstance(measure, Deviation):
        # The quantile one deviation out has the same bias, and about twice the error.
        return Distortion.between(0.84, 0.84), 0.7
    if not isinstance(measure, Threshold):
        return or_mean(measure), 1.0
    # A pilot shows little of a far threshold, which is planned for as if it were at its edge.
    level = float(np.clip(measure.levels_in(ordered)[0], 0.01, 0.99))
    if not measure.is_probability:
        return Distortion.between(level, 1), 1 - level
    quantile = Distortion.between(level, level)
    return quantile, float(normal_density(np.array(quantile.of_normal)) / (ordered.std() or 1.0))
