"""The inputs on a common scale, and scenarios that stand for their distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array, ratio
from ...caching import cached_property
from ..order_statistics import quantile_grid

#: A pool is this many independent parts, whose scatter shows the pool's own error.
PARTS = 8


def normal_scores(inputs: Array, among: Array) -> Array:
    """Φ⁻¹(F(x)) for `inputs`, (input, ..., n), where F is the distribution `among` other scenarios.

    F is interpolated between the mid-ranks of √m of those m scenarios. The mid-ranks of them all
    would pass their own sampling noise on to the scores, and make a smooth response look rough.
    """
    scores = np.empty(inputs.shape)
    for row in np.ndindex(inputs.shape[:-1]):
        scores[row] = np.interp(inputs[row], *score_knots(among[row]))
    return scores


def standardised(inputs: Array, among: Array) -> Array:
    """The same by means and deviations, for clusters of scenarios, which ranks would warp."""
    return ratio(inputs - among.mean(axis=-1, keepdims=True), among.std(axis=-1, keepdims=True))


def score_knots(values: Array) -> Array:
    """(2, knot): some of one input's values in ascending order, and their normal scores."""
    ordered = np.sort(values)
    knots = quantile_grid(ordered, int(len(ordered) ** 0.5) + 1)
    # Knots may lie so close, as near 0 in a very skewed input, that a slope would overflow.
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-290]
    ranks = np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")
    return np.array([knots, special.ndtri(ranks / (2 * len(ordered)))])


@dataclass(frozen=True, eq=False)
class Pool:
    """Draws of the inputs, (input, scenario), that are never simulated."""

    inputs: Array

    @cached_property
    def scores(self) -> Array:
        return self.scores_of(self.inputs)

    def scores_of(self, inputs: Array) -> Array:
        """Normal scores, in single precision, which halves the time that a fit's terms take."""
        return normal_scores(inputs, self.inputs).astype(np.float32)
