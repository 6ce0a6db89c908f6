"""Tail outliers: scenarios that a metamodel puts far short of where they belong in a tail.

A rare regime is such a case: it adds little to the lack-of-fit variance, and may be most of a tail.
One half of the replications picks the 2, 4, 8… scenarios that look most extreme, and the other half
then measures those without bias. Correlated halves would confirm each other, and are not tested.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...arrays import Array, ratio
from ..criteria import FEW, SIGNIFICANT
from ..empirical import Empirical
from ..measures.base import Measure
from ..sections import Sections

# A scenario is an outlier if more of its depth in the tail is unexplained than explained.
_MOST_DEPTH = 2


def outlier_bias(
    sections: Sections, predicted: Array, population: Empirical, measure: Measure
) -> Array:
    """How far a measure of the `population`'s predictions is moved by significant outliers, (...).

    `predicted`, (..., n), is for the simulated scenarios, and those outside the tail are searched.
    A group's share of the population is given the group's mean, so the true bias may be larger.
    """
    bias = np.zeros(population.rows)
    for edge, side in _edges(population, measure):
        is_searched = side * predicted <= side * edge
        shares, excesses = _groups_beyond(sections, edge, side, is_searched)
        for *index, group in np.argwhere(excesses):
            values = population.values[row := tuple(index)]
            outside, amended = np.flatnonzero(side[row] * (values - edge[row]) <= 0), values.copy()
            if population.is_normalised or population.n != predicted.shape[-1]:
                outside = outside[np.argsort(values[outside])][:: round(1 / shares[row][group])]
            else:
                # Each scenario has a weight of its own, so only the outliers themselves will do.
                outside = outside[np.argsort(-side[row] * sections.mean[row][outside])][
                    : 2 << group
                ]
            amended[outside] = edge[row] + side[row] * excesses[row][group]
            before, after = (measure.of(population.like(x)) for x in (values, amended))
            bias[row] = max(bias[row], abs(after - before))
    return bias


def outlier_distance(
    sections: Sections, predicted: Array, population: Empirical, measure: Measure
) -> Array:
    """How far any scenarios significantly lie beyond both a measure's tail and their predictions.

    This needs no share of them, which says little where the scenarios were aimed at the tail. A fit
    errs more the further out it is, so a scenario in the tail may be twice as deep as predicted.
    """
    distance = np.zeros(population.rows)
    for edge, side in _edges(population, measure):
        allowed = edge + _MOST_DEPTH * side * np.maximum(side * (predicted - edge), 0)
        _, excesses = _groups_beyond(sections, allowed, side, np.ones(predicted.shape, dtype=bool))
        distance = np.maximum(distance, excesses.max(axis=-1, initial=0.0))
    return distance


def _edges(population: Empirical, measure: Measure) -> Iterator[tuple[Array, Array]]:
    """Where each of a measure's tails starts, and on which side of that it lies, each (..., 1)."""
    for focus in measure.foci(population):
        edge = population.quantile(focus.level)[..., None]
        side = np.broadcast_to(np.where(focus.level < 0.5, -1, 1)[..., None], edge.shape)
        yield edge, side
        if isinstance(focus.level, float) and focus.level == 0.5:
            yield edge, -side


def _groups_beyond(
    sections: Sections, edge: Array, side: Array, is_searched: Array
) -> tuple[Array, Array]:
    """(..., group): each group's share of the scenarios, and its mean excess if significant, or 0.

    The groups go up to a tenth of the scenarios that are searched.
    """
    count = is_searched.sum(axis=-1, keepdims=True)
    sizes = 2 << np.arange((is_searched.shape[-1] // FEW // 2).bit_length())
    halves = side * (np.array(sections.halves) - edge)
    picked = np.argsort(np.where(is_searched, -halves, np.inf))[..., : sizes.max(initial=0)]
    measured = np.take_along_axis(halves[::-1], picked, axis=-1)
    mean, square = (
        np.cumsum(x.mean(axis=0), axis=-1)[..., sizes - 1] / sizes for x in (measured, measured**2)
    )
    # A few values may be alike by chance, and then the noise of all scenarios speaks for theirs.
    # Both halves may pick the same scenarios, so the two groups count as one.
    t = special.stdtrit(2 * sizes - 1, special.ndtr(SIGNIFICANT))
    noise = 2 * ratio((sections.noise * is_searched).sum(axis=-1, keepdims=True), count)
    margin = np.sqrt(np.maximum((square - mean**2) * t**2, noise * SIGNIFICANT**2) / sizes)
    is_shown = (mean > margin) & (FEW * sizes <= count) & ~sections.is_correlated[..., None]
    return ratio(sizes, count), np.where(is_shown, mean, 0.0)
