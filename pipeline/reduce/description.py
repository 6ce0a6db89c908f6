"""What a result says about the sample itself: its histogram, its sources of spread and its fit."""

import numpy as np

from ...arrays import Array
from ...estimators.nested.shares import variance_shares
from ...estimators.surface.estimate import Surface
from .reduction import Reduction

_BINS, _FIT_BINS = 48, 24
_MOST_FOR_SHARES = 1 << 15


def describe(reduction: Reduction) -> dict[str, Array]:
    """Variables of the first trial. Where only a surface is read, they describe that."""
    sample, layout = reduction.sample, reduction.sample.layout
    variables = {} if reduction.pool is None else _of_fit(reduction.surface, sample.sign)
    if reduction.only_surface:
        surface = reduction.surface
        ordered, inputs = np.sort(surface.predicted), surface.pool.inputs
        # One draw of the fit's error is all that is left of the inner noise.
        count = surface.moves.shape[1]
        draws = surface.moves[np.arange(count) % len(surface.moves), np.arange(count)]
        means, noise = surface.predicted[:count] + draws, surface.error**2
    else:
        ordered, rows = sample.ordered[0], sample.rows[:, 0, :_MOST_FOR_SHARES]
        if layout.replications == 1 or not layout.features:
            return histogram(ordered, sample.sign)
        sections, inputs = layout.sections_of(rows, layout.output), rows[-len(layout.inputs) :]
        means, noise = sections.mean, float(sections.noise.mean())
    ends = np.cumsum(list(map(len, layout.features.values())))
    shares = variance_shares(means, noise, np.split(inputs[:, : len(means)], ends[:-1]))
    return variables | histogram(ordered, sample.sign) | {"variance_share": shares[None]}


def _of_fit(surface: Surface, sign: float) -> dict[str, Array]:
    predicted, observed = sign * surface.fit.held_out, sign * surface.sections.mean
    misses, found = observed - predicted, np.full((3, 1, _FIT_BINS), np.nan)
    for at, own in enumerate(np.array_split(np.argsort(predicted), _FIT_BINS)):
        if len(own):
            error = np.sqrt(np.square(misses[own]).sum()) / len(own)
            found[:, 0, at] = predicted[own].mean(), observed[own].mean(), error
    return {
        "held_out_error": np.sqrt(np.square(misses).mean(keepdims=True)),
        "held_out_noise": np.sqrt(surface.sections.noise.mean(keepdims=True)),
        **dict(zip(("fit_predicted", "fit_observed", "fit_observed_se"), found, strict=True)),
    }


def histogram(ordered: Array, sign: float) -> dict[str, Array]:
    """Shares of sorted values in equal bins that leave out a thousandth at each end."""
    low, high = ordered[len(ordered) // 1000], ordered[-1 - len(ordered) // 1000]
    margin = (high - low) / 1000 or 0.5
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    shares = np.diff(np.searchsorted(ordered, edges)) / len(ordered)
    step = int(sign)
    return {
        "histogram": shares[None, ::step],
        "histogram_centre": sign * ((edges[1:] + edges[:-1]) / 2)[None, ::step],
    }
