"""The events at which a search aims, from the measures and the scenarios so far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..criteria import FEW, SIGNIFICANT
from ..empirical import Empirical
from ..measures.base import Measure
from ..measures.distortion import or_mean
from ..measures.thresholds import Threshold
from ..metamodel.flexible import fit_within_fences
from ..metamodel.pool import standardised
from ..sections import Sections
from ..unnormalised import Unnormalised


class Target(NamedTuple):
    """The event that `values`, (scenario,), pass the `threshold` or, if that is None, the value
    that they pass with this `probability`. If it `is_excess`, it matters how far they pass it.

    `noise` is the variance of one replication in each scenario.
    """

    values: Array
    threshold: float | None = None
    probability: float = 1.0
    is_excess: bool = False
    noise: Array | float = 0.0


def mean_responses(sections: Sections, scores: Array) -> Array:
    """The best guess at each scenario's mean response, from its `scores`, (scenario, input).

    The scenarios with the largest simulated means are mostly those with the largest noise, and a
    search that followed them would stall. So it follows a metamodel's predictions, but only as far
    as the simulated means allow. A region that the fit misses then still shows.
    """
    if not sections.halves or not sections.noise.any() or len(scores) < FEW * FEW:
        return sections.mean
    margin = (SIGNIFICANT + 1) * np.sqrt(np.maximum(sections.noise, np.median(sections.noise)))
    if not np.median(sections.noise):
        # Replications that agree by chance, as Booleans do, show nothing of their noise.
        margin = margin + (SIGNIFICANT + 1) * np.sqrt(sections.noise[sections.noise > 0].mean())
    fitted = fit_within_fences(standardised(scores.T, scores.T), sections.mean).fitted
    return np.asarray(np.clip(fitted, sections.mean - margin, sections.mean + margin))


def targets_of(measures: Sequence[Measure], values: Array, ratios: Array) -> list[Target]:
    """`values` and their likelihood `ratios` are (scenario,). A threshold has its rarer side."""
    distribution, targets = Unnormalised(values, ratios, is_bounded=True), []
    for measure in measures:
        side, is_excess = measure.side(distribution), not measure.is_probability
        if isinstance(measure, Threshold):
            at = side * measure.sign * measure.at
            targets.append(Target(side * values, at, is_excess=is_excess))
        for level in or_mean(measure).levels:
            is_excess, side = not measure.is_quantile, 1 if level >= 0.5 else -1
            targets.append(Target(side * values, None, min(level, 1 - level), is_excess))
        if not isinstance(measure, Threshold) and (
            or_mean(measure).span is None or or_mean(measure).is_mean
        ):
            targets += _of_the_whole(distribution.facing(0))
    return targets


def _of_the_whole(distribution: Empirical) -> list[Target]:
    """All the scenarios matter alike, unless nearly all have one value, as with a rare loss."""
    values, usual = distribution.values, float(distribution.quantile(0.5))
    if distribution.mean(values != usual) > 1 / FEW:
        return [Target(values, -np.inf)]
    sides = [side for side in (1, -1) if (side * (values - usual) > 0).any()]
    return [Target(side * values, side * usual, is_excess=True) for side in sides or [1]]
