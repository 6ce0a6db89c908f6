"""Where the search for a family's parameters starts."""

import contextlib
import itertools
from typing import Any

import numpy as np

from ...arrays import Array
from .likelihood import Observations

# Values of a shape to try. A family with several shapes tries combinations of the first few.
_SHAPES = (0.2, 1.5, -0.3, 5.0, 0.7, 20.0, -1.0, 2.5, 0.05, 200.0)
_MOST_COMBINATIONS = 100
_QUARTILES = np.array([0.25, 0.5, 0.75])


def trial_shapes(distribution: Any, fixed: Array) -> list[Array]:
    """A coarse grid of the shapes for which the family is defined.

    `fixed` has the shape (parameters,), with NaN for those that are free.
    """
    free = np.isnan(fixed[:-2])
    each = _SHAPES[: int(_MOST_COMBINATIONS ** (1 / max(free.sum(), 1)))]
    grid = itertools.product(*(each if np.isnan(shape) else [shape] for shape in fixed[:-2]))
    return [np.array(x) for x in grid if not np.isnan(distribution.support(*x)).any()]


def starting_values(distribution: Any, sample: Observations, fixed: Array) -> list[Array]:
    """For each trial shape, parameters that match the sample's quartiles and cover its range.

    With Q the standard family's quantiles and q the sample's, scale = (q₃ - q₁) / (Q₃ - Q₁) and
    loc = q₂ - scale Q₂. Unlike moments, quartiles exist for every family. The sample is taken to be
    standardised, so that a fixed location is 0 and a typical value is about 1 away from it.
    """
    values = np.concatenate(sample)
    quartiles, starts = np.quantile(values, _QUARTILES), []
    for shapes in trial_shapes(distribution, fixed):
        # SciPy finds some families' quantiles by a search, which can fail at an extreme shape.
        with contextlib.suppress(ArithmeticError, RuntimeError, ValueError):
            standard = distribution.ppf(_QUARTILES, *shapes)
            loc, scale = fixed[-2:]
            if np.isnan(scale):
                is_centred = np.isnan(loc)
                width = np.ptp(standard) if is_centred else np.abs(standard).mean()
                scale = ((np.ptp(quartiles) or 1) if is_centred else 1) / width
            if np.isnan(loc):
                loc = quartiles[1] - scale * standard[1]
            support = distribution.support(*shapes)
            starts.append(np.array([*shapes, *_covering(values, support, loc, scale, fixed)]))
    return starts


def _covering(
    values: Array, support: tuple[float, float], loc: float, scale: float, fixed: Array
) -> tuple[float, float]:
    """The location and scale, changed as far as they are free so that every value is possible."""
    lower, upper = support
    ordered = np.unique(values)
    gaps = np.diff(ordered) if len(ordered) > 1 else np.ones(1)
    # An end of the support is expected about as far beyond a value as the next value is within.
    least, most = ordered[0] - gaps[0], ordered[-1] + gaps[-1]
    is_loc_free, is_scale_free = np.isnan(fixed[-2:])
    if is_loc_free:
        scale = max(scale, (most - least) / (upper - lower)) if is_scale_free else scale
        return float(np.clip(loc, most - scale * upper, least - scale * lower)), scale
    if is_scale_free:
        scale = max(scale, most / upper if upper > 0 else 0, least / lower if lower < 0 else 0)
        if lower > 0:
            scale = min(scale, max(least, ordered[0] / 2) / lower)
    return loc, scale
