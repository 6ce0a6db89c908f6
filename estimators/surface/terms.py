"""The terms of a surface: groups of functions of the inputs' normal scores."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array

# A group maps scores, (input, scenario), to terms, (term, scenario).
Group = Callable[[Array], Array]

# Normal scores seldom go beyond this.
_REACH = 4.0


@dataclass(frozen=True)
class Terms:
    """Each group is scaled to a total mean square of 1, so that priors are comparable."""

    parts: tuple[Group, ...]
    scales: tuple[float, ...]
    groups: Array

    @classmethod
    def of(cls, parts: Sequence[Group], typical: Array) -> "Terms":
        values = [part(typical) for part in parts]
        scales = [math.sqrt(typical.shape[1] / (float(np.square(x).sum()) or 1.0)) for x in values]
        return cls(
            tuple(parts), tuple(scales), np.repeat(np.arange(len(parts)), list(map(len, values)))
        )

    def __call__(self, scores: Array) -> Array:
        out, start = np.empty((len(self.groups), scores.shape[1]), np.float32), 0
        for part, scale in zip(self.parts, self.scales, strict=True):
            values = part(scores)
            np.multiply(values, scale, out=out[start : (start := start + len(values))])
        return out


def constant(scores: Array) -> Array:
    return np.ones_like(scores[:1])


def linear(scores: Array) -> Array:
    return scores


def squares(weights: Array) -> Group:
    return lambda scores: (np.square(scores) - 1) * _column(weights)


def products(first: Array, second: Array, weights: Array) -> Group:
    return lambda scores: scores[first] * scores[second] * _column(weights)


def curved_products(first: Array, second: Array, weights: Array) -> Group:
    """For each pair, the products of three shapes: a step, a dip, and a slope in the tails."""

    def shapes(scores: Array) -> Array:
        step = np.tanh(0.8 * scores)
        return np.stack([step, 1.7 * np.square(step) - 0.5, 0.7 * scores - 1.12 * step])

    def group(scores: Array) -> Array:
        each = shapes(scores[first])[:, None] * (shapes(scores[second]) * _column(weights))
        return np.asarray(each.reshape(-1, scores.shape[1]))

    return group


def times_each(along: Group, weights: Array) -> Group:
    """The product of one function with each input."""
    return lambda scores: along(scores) * scores * _column(weights)


def bumps(along: Group, width: float, weights: Array | None = None) -> Group:
    """Gaussian bumps along each of some functions: a smooth curve that wanders freely."""

    def group(scores: Array) -> Array:
        heights = np.exp(-0.5 * np.minimum(np.square(_offsets(along(scores), width)), 60))
        if weights is not None:
            heights *= _column(weights)[..., None]
        return np.asarray(heights.reshape(-1, scores.shape[1]))

    return group


def bends(along: Group, width: float) -> Group:
    """Rounded hinges that open away from the middle: a spline that is straight at its ends."""

    def group(scores: Array) -> Array:
        offsets = _offsets(along(scores), width)[0] * _outward(width)
        return np.asarray(offsets + np.sqrt(np.square(offsets) + 1))

    return group


def steps(along: Group, width: float) -> Group:
    """Short ramps that rise away from the middle: a random walk, which can follow a jump."""
    return lambda scores: np.clip(_offsets(along(scores), width)[0] * _outward(width) + 0.5, 0, 1)


def blobs(along: Group, centres: Array, width: float) -> Group:
    """Gaussian bumps in several directions at once. `centres` is (centre, direction)."""
    at = (centres / width).astype(np.float32)

    def group(scores: Array) -> Array:
        points = along(scores) / width
        exponent = (
            at @ points
            - 0.5 * np.square(points).sum(axis=0)
            - 0.5 * np.square(at).sum(axis=1)[:, None]
        )
        return np.asarray(np.exp(np.maximum(exponent, -30)))

    return group


def _knots(width: float) -> Array:
    count = int(_REACH / width)
    return _column(np.arange(-count, count + 1))


def _outward(width: float) -> Array:
    return np.where(_knots(width) < 0, np.float32(-1), np.float32(1))


def _offsets(values: Array, width: float) -> Array:
    """(function, knot, scenario), in widths."""
    return np.asarray(values[:, None] / width - _knots(width))


def _column(values: Array) -> Array:
    return values.astype(np.float32)[:, None]
