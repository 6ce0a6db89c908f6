"""Bias and variance terms by density projection.

Zhu, Liu and Zhou, "Risk Quantification in Stochastic Simulation under Input Uncertainty",
section 4: the scenario means are projected onto a normal density, and the inner variance τ² is a
cubic in the mean. The quantile at t is then biased by -(f τ²)'(t) / (2 f(t) M), and any other
distortion measure by the weighted mean of that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ...arrays import Array
from ..empirical import Empirical
from ..measures.distortion import Distortion
from ..normal import normal_density, normal_grid
from ..sections import Sections


class Projection(NamedTuple):
    """The standard deviation of the scenario means, and τ² as a polynomial in their z-score."""

    scale: float
    inner_variance: Polynomial

    @classmethod
    def fit(cls, sections: Sections) -> "Projection":
        """From the sections of one row, (section, scenario)."""
        scale = float(sections.mean.std())
        if scale == 0:
            return cls(0.0, Polynomial([0.0]))
        scores = (sections.mean - sections.mean.mean()) / scale
        degree = min(3, len(np.unique(scores)) - 1)
        basis = np.vander(scores, degree + 1, increasing=True)
        variance = sections.noise * sections.replications
        return cls(scale, Polynomial(np.linalg.lstsq(basis, variance)[0]))

    def bias_terms(self, measures: Sequence[Distortion]) -> Array:
        """μ of each measure, whose estimate is biased by about μ / M."""
        if self.scale == 0:
            return np.zeros(len(measures))
        term = (Polynomial([0, 1]) * self.inner_variance - self.inner_variance.deriv()) / 2
        grid = normal_grid()
        terms = [
            term(m.of_normal) if m.is_quantile else (term(grid) * m.weights(len(grid))).sum()
            for m in measures
        ]
        return np.where([m.is_mean for m in measures], 0.0, np.array(terms) / self.scale)

    def deviation_terms(self, measures: Sequence[Distortion]) -> Array:
        """σ of each measure, whose estimate has a standard error of about σ / √N."""
        normal = Empirical(normal_grid())
        terms = np.array([measure.influence(normal).std() for measure in measures])
        for row, measure in enumerate(measures):
            if measure.is_quantile:
                level = measure.levels[0]
                density = normal_density(np.array(measure.of_normal))
                terms[row] = np.sqrt(level * (1 - level)) / density
        return np.asarray(self.scale * terms)
