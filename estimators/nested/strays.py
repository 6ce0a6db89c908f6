"""Scenarios that a surface puts far from a tail, though they belong in it.

A rare regime is such a case: it adds little to the variance that a surface misses, and may be most
of a tail. One half of the replications picks the scenarios that look most extreme, and the other
half then measures those without bias.
"""

import numpy as np
from scipy import special

from ...arrays import Array
from ..measures.base import Measure
from .scatter import PROOF, is_correlated
from .sections import Sections

# Groups double in size from this, up to this share of the scenarios that are searched.
_LEAST_GROUP, _MOST_SHARE = 4, 0.1

REASON = (
    "a few scenarios lie far beyond what a response surface predicts for them, as in a rare regime"
)


def stray_bias(sections: Sections, predicted: Array, ordered: Array, measure: Measure) -> float:
    """How far a measure of the `ordered` predictions is moved by the strays that can be proven.

    They are all given their group's mean, so the true bias may be larger.
    """
    biases, n = [0.0], len(ordered)
    for level in measure.levels_in(ordered):
        edge = ordered[min(int(level * n), n - 1)]
        for side in (1, -1) if level == 0.5 else (1 if level > 0.5 else -1,):
            searched = sections[side * predicted <= side * edge]
            places = np.flatnonzero(side * ordered <= side * edge)
            for share, mean in _groups_beyond(searched, edge, side):
                amended = ordered.copy()
                amended[places[:: round(1 / share)]] = mean
                moved = measure.of_sorted(np.sort(amended)) - measure.of_sorted(ordered)
                biases.append(abs(float(moved)))
    # Halves that share their noise would confirm each other's extremes.
    return 0.0 if len(biases) == 1 or is_correlated(sections) else max(biases)


def refutes(bias: Array | float, error: Array | float) -> Array:
    """Whether the strays' bias is beyond an interval's reach, and so is no mere detail of its fit.

    A smaller one widens the interval. A larger one is known only from below.
    """
    return np.asarray(bias > 2 * error)


def _groups_beyond(sections: Sections, edge: float, side: int) -> list[tuple[float, float]]:
    """The share and the mean of each group of extreme scenarios that is proven to pass the edge."""
    count = len(sections.mean)
    if (most := int(_MOST_SHARE * count)) < _LEAST_GROUP:
        return []
    sizes = _LEAST_GROUP << np.arange((most // _LEAST_GROUP).bit_length())
    halves = side * (np.array(sections.views[1:]) - edge)
    measured = np.take_along_axis(halves[::-1], np.argsort(-halves)[:, :most], axis=1)
    mean, square = (np.cumsum(x.mean(axis=0))[sizes - 1] / sizes for x in (measured, measured**2))
    # A few values may be alike by chance, and then the noise of all scenarios speaks for theirs.
    variance = np.maximum(square - mean**2, 2 * sections.noise.mean())
    # Both halves may pick the same scenarios, so the two groups count as one.
    error = np.sqrt(variance / sizes) * special.stdtrit(2 * sizes - 1, special.ndtr(PROOF))
    return [
        (sizes[at] / count, edge + side * mean[at]) for at in np.flatnonzero(mean > error).tolist()
    ]
