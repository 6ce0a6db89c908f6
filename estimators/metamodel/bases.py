"""Groups of regression terms, as functions of the inputs' normal scores.

Where a group takes `along`, its terms are functions of that function's rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .regression import Basis

# Knots extend this far each way. One normal score in 16,000 lies beyond.
_EXTENT = 4.0


@dataclass(frozen=True)
class Grouped:
    """A basis of several groups. Each is scaled to a total mean square of 1, so priors compare."""

    groups: tuple[Basis, ...]
    scales: tuple[float, ...]
    group_of_term: Array

    @classmethod
    def of(cls, groups: Sequence[Basis], typical: Array) -> "Grouped":
        terms = [group(typical) for group in groups]
        scales = [math.sqrt(typical.shape[1] / (float(np.square(x).sum()) or 1.0)) for x in terms]
        owners = np.repeat(np.arange(len(groups)), list(map(len, terms)))
        return cls(tuple(groups), tuple(scales), owners)

    def __call__(self, scores: Array) -> Array:
        out, start = np.empty((len(self.group_of_term), scores.shape[1]), np.float32), 0
        for group, scale in zip(self.groups, self.scales, strict=True):
            terms = group(scores)
            np.multiply(terms, scale, out=out[start : (start := start + len(terms))])
        return out


def constant(scores: Array) -> Array:
    return np.ones_like(scores[:1])


def linear(scores: Array) -> Array:
    return scores


def squares(weights: Array) -> Basis:
    return lambda scores: (np.square(scores) - 1) * _column(weights)


def products(first: Array, second: Array, weights: Array) -> Basis:
    return lambda scores: scores[first] * scores[second] * _column(weights)


def curved_products(first: Array, second: Array, weights: Array) -> Basis:
    """For each pair of inputs, the products of a step, a dip and a slope in the tails.

    The step is nearly 2Φ(x) − 1, and the other two are its square and x, made orthogonal to it.
    """

    def shapes(scores: Array) -> Array:
        step = np.tanh(0.8 * scores)
        return np.stack([step, 1.7 * np.square(step) - 0.5, 0.7 * scores - 1.12 * step])

    def group(scores: Array) -> Array:
        each = shapes(scores[first])[:, None] * (shapes(scores[second]) * _column(weights))
        return np.asarray(each.reshape(-1, scores.shape[1]))

    return group


def times_each(along: Basis, weights: Array) -> Basis:
    """The product of one function with each input."""
    return lambda scores: along(scores) * scores * _column(weights)


def gaussian_curves(along: Basis, width: float, weights: Array) -> Basis:
    """A row of Gaussian basis functions along each of some functions: a smooth curve in each."""

    def group(scores: Array) -> Array:
        heights = np.exp(-0.5 * np.minimum(np.square(_offsets(along(scores), width)), 60))
        return np.asarray((heights * _column(weights)[..., None]).reshape(-1, scores.shape[1]))

    return group


def spline(along: Basis, width: float) -> Basis:
    """Rounded hinges that open away from the middle: a spline that is straight at its ends."""

    def group(scores: Array) -> Array:
        offsets = _offsets(along(scores), width)[0] * _outward(width)
        return np.asarray(offsets + np.sqrt(np.square(offsets) + 1))

    return group


def steps(along: Basis, width: float) -> Basis:
    """Short ramps that rise away from the middle: a random walk, which can follow a jump."""
    return lambda scores: np.clip(_offsets(along(scores), width)[0] * _outward(width) + 0.5, 0, 1)


def radial(along: Basis, centres: Array, width: float) -> Basis:
    """Gaussian radial basis functions, with `centres` as (centre, direction)."""
    at = (centres / width).astype(np.float32)

    def group(scores: Array) -> Array:
        points = along(scores) / width
        lengths = np.square(points).sum(axis=0) + np.square(at).sum(axis=1)[:, None]
        return np.asarray(np.exp(np.maximum(at @ points - 0.5 * lengths, -30)))

    return group


def _knots(width: float) -> Array:
    count = int(_EXTENT / width)
    return _column(np.arange(-count, count + 1))


def _outward(width: float) -> Array:
    return np.where(_knots(width) < 0, np.float32(-1), np.float32(1))


def _offsets(values: Array, width: float) -> Array:
    """(function, knot, scenario), in widths."""
    return np.asarray(values[:, None] / width - _knots(width))


def _column(values: Array) -> Array:
    return values.astype(np.float32)[:, None]
