"""Scenarios that a surface puts far short of where they belong in a tail.

A rare regime is such a case: it adds little to the variance that a surface misses, and may be most
of a tail. One half of the replications picks the scenarios that look most extreme, and the other
half then measures those without bias.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...arrays import Array
from ..measures.base import Measure
from .scatter import PROOF, is_correlated
from .sections import Sections

# Groups double in size from this, up to this share of the scenarios that are searched.
_LEAST_GROUP, _MOST_SHARE = 2, 0.1

REASON = (
    "a few scenarios lie far beyond what a response surface predicts for them, as in a rare regime"
)


def stray_bias(sections: Sections, predicted: Array, ordered: Array, measure: Measure) -> float:
    """How far a measure of the `ordered` predictions is moved by the strays that can be proven.

    They are all given their group's mean, so the true bias may be larger.
    """
    biases = []
    for edge, side in _edges(ordered, measure):
        searched = sections[side * predicted <= side * edge]
        places = np.flatnonzero(side * ordered <= side * edge)
        for share, excess in _groups_beyond(searched, edge, side):
            amended = ordered.copy()
            amended[places[:: round(1 / share)]] = edge + side * excess
            moved = measure.of_sorted(np.sort(amended)) - measure.of_sorted(ordered)
            biases.append(abs(float(moved)))
    return _largest(biases, sections)


def leap(sections: Sections, predicted: Array, ordered: Array, measure: Measure) -> float:
    """How far any scenarios are proven to lie beyond both a measure's tail and their predictions.

    This needs no share of them, which says little where the scenarios were aimed at the tail. A fit
    errs more the further out it is, so a scenario in the tail may be twice as deep as predicted.
    """
    leaps = []
    for edge, side in _edges(ordered, measure):
        allowed = edge + 2 * side * np.maximum(side * (predicted - edge), 0)
        leaps += [excess for _, excess in _groups_beyond(sections, allowed, side)]
    return _largest(leaps, sections)


def refutes(bias: Array | float, error: Array | float) -> Array:
    """Whether the strays' bias is beyond an interval's reach, and so is no mere detail of its fit.

    A smaller one widens the interval. A larger one is known only from below.
    """
    return np.asarray(bias > 2 * error)


def _edges(ordered: Array, measure: Measure) -> Iterator[tuple[float, int]]:
    """Where each of a measure's tails starts, and on which side of that it lies."""
    for level in measure.levels_in(ordered):
        for side in (1, -1) if level == 0.5 else (1 if level > 0.5 else -1,):
            yield ordered[min(int(level * len(ordered)), len(ordered) - 1)], side


def _largest(found: list[float], sections: Sections) -> float:
    # Halves that share their noise would confirm each other's extremes.
    return max(found) if found and not is_correlated(sections) else 0.0


def _groups_beyond(sections: Sections, edge: Array | float, side: int) -> list[tuple[float, float]]:
    """The share and mean excess of each group of extremes that is proven to pass an edge."""
    count = len(sections.mean)
    if (most := int(_MOST_SHARE * count)) < _LEAST_GROUP:
        return []
    sizes = _LEAST_GROUP << np.arange((most // _LEAST_GROUP).bit_length())
    halves = side * (np.array(sections.views[1:]) - edge)
    measured = np.take_along_axis(halves[::-1], np.argsort(-halves)[:, :most], axis=1)
    mean, square = (np.cumsum(x.mean(axis=0))[sizes - 1] / sizes for x in (measured, measured**2))
    own = np.maximum(square - mean**2, 0) * special.stdtrit(2 * sizes - 1, special.ndtr(PROOF)) ** 2
    # A few values may be alike by chance, and then the noise of all scenarios speaks for theirs.
    # Both halves may pick the same scenarios, so the two groups count as one.
    error = np.sqrt(np.maximum(own, 2 * sections.noise.mean() * PROOF**2) / sizes)
    return [(sizes[at] / count, float(mean[at])) for at in np.flatnonzero(mean > error).tolist()]
