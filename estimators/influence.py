"""Influence functions of distortion measures, for the asymptotic interval."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .measures import Measure, evaluate, normal_density

_QUARTILES = [Measure.between(0.25, 0.25), Measure.between(0.75, 0.75)]


def influence(sample: Array, measures: Sequence[Measure]) -> Array:
    """Each value's influence on each measure, up to a constant: (..., n) to (..., d, n)."""
    n = sample.shape[-1]
    order = np.argsort(sample, axis=-1)
    ordered = np.take_along_axis(sample, order, axis=-1)
    gaps = np.diff(ordered, axis=-1, prepend=ordered[..., :1])
    out = np.empty((*sample.shape[:-1], len(measures), n))
    for row, measure in enumerate(measures):
        if measure.is_quantile:
            quantile = evaluate(ordered, [measure])
            out[..., row, :] = (sample > quantile) * _sparsity(ordered, quantile)
        else:
            climb = np.cumsum(gaps * (n * measure.weights(n)), axis=-1)
            np.put_along_axis(out[..., row, :], order, climb, axis=-1)
    return out


def _sparsity(ordered: Array, at: Array) -> Array:
    """One over a Gaussian kernel density estimate, with Silverman's bandwidth."""
    deviation = ordered.std(axis=-1, keepdims=True)
    robust = np.diff(evaluate(ordered, _QUARTILES), axis=-1) / 1.34
    scale = np.where(robust > 0, np.minimum(deviation, robust), deviation)
    width = 0.9 * np.where(scale > 0, scale, 1.0) * ordered.shape[-1] ** -0.2
    return np.asarray(width / normal_density((ordered - at) / width).mean(axis=-1, keepdims=True))
