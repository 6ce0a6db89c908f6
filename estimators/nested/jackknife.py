"""The two-half jackknife, and an estimate of the bias that it leaves."""

import math

import numpy as np
from scipy import special

from ...arrays import Array
from ..measures.distortion import Distortion
from .sections import Sections

# The terms below are exact for normal means and noise only; this covers other shapes.
_SAFETY = 2.0


def jackknife_factors(replications: int) -> tuple[float, float, float]:
    """Factors for T(all), T(first half) and T(second half) that cancel a bias in 1/M."""
    first = replications // 2 / replications
    return 2.0, -first, first - 1.0


def local_scale(ordered: Array, level: float, reach: float) -> tuple[float, slice]:
    """The slope of the quantile function against normal scores at `level`, and the ranks used.

    For a normal sample this is its standard deviation. The ranks extend `reach` standard errors
    of the quantile's rank to each side.
    """
    n = len(ordered)
    half = max(reach * math.sqrt(n * level * (1 - level)), 4.0)
    low, high = max(int(n * level - half), 0), min(int(n * level + half), n - 1)
    scores = special.ndtri((np.array([low, high]) + 0.5) / n)
    slope = (ordered[high] - ordered[low]) / (scores[1] - scores[0]) if high > low else 0.0
    return float(slope), slice(low, high + 1)


class RemainingBias:
    """The likely size of the bias after the jackknife, from the noise near each measure's levels.

    A first-order correction leaves the square of the noise's variance against the local spread of
    the means, the noise's skewness, correlation between the halves, and any feature of the means
    as fine as the noise. For a quantile there is also the spacing of a mean of M discrete outputs.
    """

    def __init__(self, sections: Sections) -> None:
        self.sections, self.order = sections, np.argsort(sections.mean)
        self.ordered = sections.mean[self.order]
        self._noise: dict[float, tuple[float, float, float]] = {}

    def __call__(self, measure: Distortion, factor: float = 1.0) -> float:
        """The bias, or what it would be with `factor` times as many replications."""
        biases = (
            self._at(measure, at, factor) + self._saturation(at) / factor for at in measure.levels
        )
        return max(biases, default=0.0)

    def factor_for(self, measure: Distortion, allowed: float) -> float:
        """How many times more replications would bring the bias down to `allowed`."""
        factor = 1.5
        while factor < 1e4 and self(measure, factor) > allowed:
            factor *= 1.5
        return factor

    def _at(self, measure: Distortion, level: float, factor: float) -> float:
        narrow, near = local_scale(self.ordered, level, 2.5)
        wide, _ = local_scale(self.ordered, level, 6.0)
        if level not in self._noise:
            self._noise[level] = self._measure_noise(level)
        noise, third, missed = self._noise[level]
        if noise == 0:
            return 0.0
        signal = max(min(narrow, wide) ** 2 - noise, 0.0)
        now = noise / (signal + noise)
        if factor > 1:
            # Where noise hides the signal, take it to be small but not nil, or no M would do.
            signal = max(signal, noise / 20)
        noise /= factor
        scale = math.sqrt(signal + noise)
        share = noise / scale**2
        height = max(abs(measure.of_normal), 1.0)
        curvature = height * scale * (2 - math.sqrt(1 + share) - math.sqrt(max(1 - share, 0)))
        skewness = height**2 * abs(third) / factor**2 / (3 * scale**2)
        correlation = height * missed / factor**2 / (2 * scale)
        lattice = 0.0
        if measure.is_quantile:
            values = np.unique(self.ordered[near])
            if 2 * len(values) <= near.stop - near.start:
                gap = np.diff(values).min() if len(values) > 1 else math.sqrt(noise * factor)
                lattice = float(gap) / factor / 2
        structure = self._structure(measure, level, noise * factor, now) / factor
        return _SAFETY * (curvature + skewness + correlation + structure) + lattice

    def is_saturated(self, measure: Distortion) -> bool:
        return any(map(self._saturation, measure.levels))

    def _saturation(self, level: float) -> float:
        """Where every replication gave the same extreme, the mean may be up to a step short of it.

        Such scenarios show no noise of their own, so their nearest neighbours speak for them.
        """
        ordered, n = self.ordered, len(self.ordered)
        quantile = ordered[min(int(level * n), n - 1)]
        below, above = (
            np.searchsorted(ordered, quantile),
            np.searchsorted(ordered, quantile, "right"),
        )
        if above - below < 2 or (below > 0) == (above < n):
            return 0.0
        nearest = below - 1 if below else above
        noisy = self.sections[self.order[nearest : nearest + 1]].noise.any()
        return float(abs(ordered[nearest] - quantile) * noisy)

    def _structure(self, measure: Distortion, level: float, noise: float, expected: float) -> float:
        """The bias from an atom, an edge or a gap within a few deviations of the noise.

        It shows as a bend in the log density, over three bins, that a normal would not have.
        """
        n, width = len(self.ordered), 2 * math.sqrt(noise)
        edges = self.ordered[min(int(level * n), n - 1)] + width * np.arange(-2, 2.5, 0.5)
        ranks = np.searchsorted(self.ordered, edges)
        counts = np.array([np.diff(ranks[shift : shift + 7 : 2]) for shift in range(3)]) + 0.5
        bends = np.abs(np.log(counts) @ [-1, 2, -1] / 4 - expected)
        clear = bends > 3 * np.sqrt(1 / counts @ [1, 4, 1]) / 4
        if not clear.any():
            return 0.0
        reach = (
            1.0 if measure.is_quantile else min(counts[1].mean() / (n * measure.tail_share(n)), 1.0)
        )
        return float(reach * width / 2 * min(bends[clear].max(), 1.0) ** 1.5)

    def _measure_noise(self, level: float) -> tuple[float, float, float]:
        around = self.sections[self.order[local_scale(self.ordered, level, 6.0)[1]]]
        return max(float(around.noise.mean()), self._crossing_noise(level)), *self._shape(
            around.parts
        )

    def _crossing_noise(self, level: float) -> float:
        """Noise in the tail from scenarios that one wild section may have thrown there."""
        cut = min(int(level * len(self.ordered)), len(self.ordered) - 1)
        side = slice(cut, None) if level >= 0.5 else slice(0, cut + 1)
        tail, quantile = self.sections[self.order[side]], self.ordered[cut]
        straddles = (tail.parts.min(axis=0) <= quantile) & (quantile <= tail.parts.max(axis=0))
        return float((tail.noise * straddles).mean())

    @staticmethod
    def _shape(parts: Array) -> tuple[float, float]:
        """The noise's third cumulant, and the variance that correlated halves hide."""
        if len(parts) < 4 or parts.shape[1] < 2:
            return 0.0, 0.0
        third = float(((parts - parts.mean(axis=0)) ** 3).sum(axis=0).mean()) / 24
        adjacent = np.square(np.diff(parts, axis=0)).mean(axis=0) / 2
        distant = np.square(parts[2:] - parts[:2]).sum(axis=0) + np.square(parts[3] - parts[0])
        excess = distant / 6 - adjacent
        shown = abs(excess.mean()) - 1.5 * excess.std() / math.sqrt(len(excess))
        if shown <= 0:
            return third, 0.0
        return third, float(shown / 4 * (1 + shown / adjacent.mean()) ** 3)
