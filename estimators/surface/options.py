"""Each option's chance of being best and its regret, from surfaces of their differences.

A difference from the baseline is smooth where the lead over the best of the others has kinks.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..measures.labels import parse_measures
from ..nested.strays import refutes
from .estimate import Measured, Surface
from .lack_of_fit import lack_of_fit


def compare(differences: Sequence[Surface], base: int, confidence: float) -> tuple[Array, bool]:
    """From the difference of every option but `base`: the figures, and whether any fits poorly.

    The figures are (estimate and bounds, chance and regret, option).
    """

    def statistic(*values: Array) -> Array:
        each = np.insert(np.array(values), base, 0.0, axis=0)
        regrets = each - each.min(axis=0)
        best = (regrets == 0) / (regrets == 0).sum(axis=0)
        return np.moveaxis(np.concatenate([best.mean(axis=-1), regrets.mean(axis=-1)]), 0, -1)

    found, measures = Measured.of(statistic, *differences), parse_measures("below(0), excess(0)")
    lacks = [[lack_of_fit(own, np.sort(own.predicted), m) for m in measures] for own in differences]
    sizes, biases, strays, leaps = np.moveaxis(np.array(lacks), -1, 0)
    # A chance is known no more finely than the draws of the surfaces count it.
    biases = biases.max(axis=0) + np.array([1, 0]) / differences[0].moves.shape[1]
    biases, strays = (np.repeat(own, len(differences) + 1) for own in (biases, strays.max(axis=0)))
    even = found.spread(biases, confidence)
    (lower,), (upper,) = even.widened(strays).bounds(confidence)
    bounds = [found.centre, lower - np.abs(found.bend), upper + np.abs(found.bend)]
    poor = np.maximum(sizes[:, 0], leaps.max(axis=1)) > [own.predicted.std() for own in differences]
    return np.reshape(bounds, (3, 2, -1)), bool(poor.any() or refutes(strays, even.std_error).any())
