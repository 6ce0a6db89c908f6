"""The two-half jackknife, and an estimate of the bias that it leaves."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ...caching import cached_property
from ..measures.base import Measure
from ..measures.distortion import Distortion, or_mean
from ..measures.normal import normal_density, normal_grid
from .sections import Sections

# The terms below are exact for normal means and noise only; this covers other shapes.
_SAFETY = 1.5
# Windows about a level, in standard errors of its rank. The narrow one finds a flat stretch, and
# the wide one is steady enough to measure noise in.
_NARROW, _WIDE = 2.5, 6.0
# Standard errors beyond which a bend in the density, or correlation between sections, is believed.
_BEND, _CORRELATION = 3.0, 1.5
# Beyond this `serial_excess` in the quarter of the scenarios nearest a level, correlation outlasts
# the sections. They then say nothing of the noise, and all the spread may be noise.
_OUTLASTING = 0.5
# Scenarios that show as much of that as any more would.
_ENOUGH = 1 << 14
# Where noise hides the spread near a level, a forecast takes its variance to be this share of the
# spread overall, and that to be at least this share of the noise's.
_LOCAL_SHARE, _HIDDEN_SIGNAL = 0.5, 0.02


def jackknife_factors(replications: int) -> tuple[float, float, float]:
    """Factors for T(all), T(first half) and T(second half) that cancel a bias in 1/M."""
    first = replications // 2 / replications
    return 2.0, -first, first - 1.0


def local_scale(ordered: Array, level: float, reach: float = _WIDE) -> tuple[float, slice]:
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


def local_influence(measure: Measure, values: Array, ordered: Array) -> Array:
    """Influence values, with a quantile's density taken from the order statistics beside it."""
    if not measure.is_quantile:
        return measure.influence(values, ordered)
    own = or_mean(measure)
    slope = local_scale(ordered, own.levels[0], _NARROW)[0]
    return np.asarray(
        (values > own.of_sorted(ordered)) * (slope / normal_density(np.array(own.of_normal)))
    )


@lru_cache(maxsize=256)
def _normal_deviation(measure: Distortion) -> float:
    """Of the measure's influence values, for a standard normal sample."""
    return float(local_influence(measure, normal_grid(), normal_grid()).std())


def height(measure: Distortion) -> float:
    """How far a measure moves when a normal sample's deviation grows by 1; at least 1."""
    return max(abs(measure.of_normal), 1.0)


class Noise(NamedTuple):
    """Near a level: the noise's variance, its third cumulant, and the variance that halves hide."""

    variance: float
    third: float
    hidden: float


class RemainingBias:
    """The likely size of the bias after the jackknife, from the noise near each measure's levels.

    A first-order correction leaves the square of the noise's variance against the local spread of
    the means, the noise's skewness, correlation between the halves, and any feature of the means
    as fine as the noise. For a quantile there is also the spacing of a mean of M discrete outputs.
    """

    def __init__(self, sections: Sections) -> None:
        self.sections, self.views = sections, sections.views
        self.sorted = list(map(np.sort, self.views))
        self.ordered = self.sorted[0]
        self._noise: dict[float, Noise] = {}

    def __call__(self, measure: Distortion) -> float:
        return max((self._at(measure, level) for level in measure.levels), default=0.0)

    def forecast(
        self, measure: Distortion, factor: float, scale: Callable[[float], float] | None
    ) -> float:
        """The bias over the standard error, with `factor` times as many replications.

        The means are taken to be smooth, since noise that is large hides whether they are.
        `scale` gives the mean response's own `local_scale`, if that is known.
        """
        n, ratios, deviation = len(self.ordered), [], _normal_deviation(measure)
        for level in measure.levels:
            variance, third, hidden = self.noise(level)
            if variance == 0:
                continue
            signal = self._signal(level)
            if signal < variance:
                signal = _LOCAL_SHARE * max(self._covariance, _HIDDEN_SIGNAL * variance)
                # The tail is then filled by the noisiest, so the truth lies towards the average.
                share = min(math.sqrt(self.sections.noise.mean() / variance), 1.0)
                variance, third = share * variance, share**2 * third
            if scale is not None:
                signal = max(scale(level) ** 2, _HIDDEN_SIGNAL * variance)
            # Correlated replications have more noise than they show, and lose it more slowly.
            future = Noise((variance + 4 * hidden) / factor, third / factor**2, hidden / factor)
            bias = _SAFETY * math.hypot(*_smooth_terms(measure, signal, future))
            error = deviation * math.sqrt((signal + future.variance) / n)
            ratios.append((bias + self._lattice(measure, level) / factor) / error)
        return max(ratios, default=0.0)

    def has_feature(self, measure: Distortion) -> bool:
        """Whether the means have an atom, an edge or a gap that the noise is too small to cause."""
        return any(
            4 * self.noise(level).variance < self._covariance
            and self._structure(measure, level) > 0
            for level in measure.levels
        )

    @cached_property
    def _covariance(self) -> float:
        """Of the two halves: the variance of the mean response over all scenarios."""
        first, second = self.views[1:]
        return float(((first - first.mean()) * second).mean())

    def deviation(self, measure: Distortion) -> float:
        """The noise's standard deviation where it bears on the measure."""
        return math.sqrt(max((self.noise(at).variance for at in measure.levels), default=0.0))

    def noise(self, level: float) -> Noise:
        if level not in self._noise:
            n, near = len(self.ordered), local_scale(self.ordered, level)[1]
            around = self.sections[self._at_ranks(0, near)]
            # Scenarios chosen by their own mean understate the noise: at a cap they show none.
            # So they are also chosen by one half of their replications, and judged by the other.
            chosen = np.concatenate([self._at_ranks(half, near) for half in (1, 2)])
            crossed = np.square(self.views[1][chosen] - self.views[2][chosen]).mean() / 4
            variance = max(float(around.noise.mean()), float(crossed))
            start = min(max(int((level - 1 / 8) * n), 0), n - 1 - n // 4)
            quarter = self._at_ranks(0, slice(start, start + n // 4 + 1))[:_ENOUGH]
            excess, error = self.sections[quarter].serial_excess
            if excess - _CORRELATION * error > _OUTLASTING:
                variance = max(variance, local_scale(self.ordered, level)[0] ** 2)
            self._noise[level] = Noise(variance, *_shape(around.parts))
        return self._noise[level]

    def _at_ranks(self, view: int, ranks: slice) -> Array:
        """The scenarios at these ranks of a view, and all that tie with them."""
        values, ends = self.views[view], self.sorted[view][ranks]
        return np.flatnonzero((ends[0] <= values) & (values <= ends[-1]))

    def _signal(self, level: float) -> float:
        scale = min(local_scale(self.ordered, level, reach)[0] for reach in (_NARROW, _WIDE))
        return max(scale**2 - self.noise(level).variance, 0.0)

    def _at(self, measure: Distortion, level: float) -> float:
        if (noise := self.noise(level)).variance == 0:
            return 0.0
        terms = *_smooth_terms(measure, self._signal(level), noise), self._structure(measure, level)
        return _SAFETY * math.hypot(*terms) + self._lattice(measure, level)

    def _lattice(self, measure: Distortion, level: float) -> float:
        """Half the spacing of the values that a mean can take, where a quantile meets many ties."""
        near = local_scale(self.ordered, level, _NARROW)[1]
        values = np.unique(self.ordered[near])
        if not measure.is_quantile or 2 * len(values) > near.stop - near.start:
            return 0.0
        return float(np.diff(values).min() if len(values) > 1 else self.deviation(measure)) / 2

    def _structure(self, measure: Distortion, level: float) -> float:
        """The bias from an atom, an edge or a gap within a few deviations of the noise.

        It shows as a bend in the log density, over three bins two deviations wide, beyond the
        expected bend of a normal. The bend is the noise's local share of the variance, and a
        quantile's bias grows as its power 1.5.
        """
        if (noise := self.noise(level).variance) == 0:
            return 0.0
        expected = noise / (self._signal(level) + noise)
        n, width = len(self.ordered), 2 * math.sqrt(noise)
        edges = self.ordered[min(int(level * n), n - 1)] + width * np.arange(-2, 2.5, 0.5)
        ranks = np.searchsorted(self.ordered, edges)
        counts = np.array([np.diff(ranks[shift : shift + 7 : 2]) for shift in range(3)]) + 0.5
        bends = np.abs(np.log(counts) @ [-1, 2, -1] / 4 - expected)
        clear = bends > _BEND * np.sqrt(1 / counts @ [1, 4, 1]) / 4
        if not clear.any():
            return 0.0
        reach = (
            1.0 if measure.is_quantile else min(counts[1].mean() / (n * measure.tail_share(n)), 1.0)
        )
        return float(reach * width / 2 * min(bends[clear].max(), 1.0) ** 1.5)


def _smooth_terms(measure: Distortion, signal: float, noise: Noise) -> tuple[float, float, float]:
    """The bias from the noise's size, skewness and correlation. `signal` is a variance."""
    scale, share = math.sqrt(signal + noise.variance), noise.variance / (signal + noise.variance)
    return (
        height(measure) * scale * (2 - math.sqrt(1 + share) - math.sqrt(1 - share)),
        height(measure) ** 2 * abs(noise.third) / (3 * scale**2),
        height(measure) * noise.hidden / (2 * scale),
    )


def hidden_variance(sections: Sections) -> float:
    """The noise that correlated halves share, and that passes for spread of the mean response."""
    return _SAFETY * _shape(sections.parts)[1]


def _shape(parts: Array) -> tuple[float, float]:
    """The noise's third cumulant, and the variance that correlated halves hide."""
    if len(parts) < 4 or parts.shape[1] < 2:
        return 0.0, 0.0
    # The cubed deviations sum to 1.5 times a section's cumulant, which is 16 times the mean's.
    third = float(((parts - parts.mean(axis=0)) ** 3).sum(axis=0).mean()) / 24
    adjacent = np.square(np.diff(parts, axis=0)).mean(axis=0) / 2
    distant = np.square(parts[2:] - parts[:2]).sum(axis=0) + np.square(parts[3] - parts[0])
    excess = distant / 6 - adjacent
    shown = abs(excess.mean()) - _CORRELATION * excess.std() / math.sqrt(len(excess))
    if shown <= 0:
        return third, 0.0
    # What shows between sections is a small part of a correlation that outlasts them.
    return third, float(shown / 4 * (1 + shown / adjacent.mean()) ** 3)
