"""Confidence bands that cover every step of an array output simultaneously."""

import numpy as np
from scipy import special

from ...arrays import Array, inner, ratio
from ...estimators.simultaneous import critical_value
from ..derived.quantities import Quantities
from ..study.analysis import Analysis
from .findings import Findings


def band_confidence(quantities: Quantities, analysis: Analysis) -> float:
    """The confidence at each step that Bonferroni's inequality asks for, in the longest output."""
    return 1 - (1 - analysis.confidence) / max(map(len, quantities.steps.values()))


def add_bands(findings: Findings, quantities: Quantities, analysis: Analysis) -> None:
    """Narrow the bands from Bonferroni's bounds, as far as the steps' errors move together.

    Each bound is interpolated between the pointwise one and Bonferroni's, by the critical value. So
    it keeps their allowance for skew, and an output with no steps gets its pointwise bounds.
    """
    if not quantities.steps:
        return
    variables, dimensions = findings.variables, list(quantities.steps)
    shape = (*quantities.shape, *map(len, quantities.steps.values()), len(quantities.analysed))
    pointwise, strictest = (
        -special.ndtri((1 - x) / 2)
        for x in (analysis.confidence, band_confidence(quantities, analysis))
    )
    shares = np.zeros((*shape, *variables["estimate"].shape[1:]))
    for at, meaning in enumerate(quantities.analysed.values()):
        for method in range(shares.shape[-2]) if meaning.dimension else ():
            axis, share = len(quantities.shape) + dimensions.index(meaning.dimension), np.ones(())
            if findings.errors:
                parts = np.nan_to_num(findings.errors[method].parts)
                parts = parts.reshape(*shape, *parts.shape[1:])[..., at, :, :]
                value = critical_value(
                    _correlations(np.moveaxis(parts, axis, -2)), analysis.confidence
                )
                share = np.expand_dims(
                    ratio(value - pointwise, np.array(strictest - pointwise)), axis
                )
            shares[..., at, method, :] = share
    shares = shares.reshape(variables["estimate"].shape)
    for name, outer in (("lower", np.minimum), ("upper", np.maximum)):
        widest = outer(variables[f"band_{name}"], variables[name])
        variables[f"band_{name}"] = variables[name] + shares * (widest - variables[name])
    # Flags at the stricter level count only where the band is wider, and say nothing twice.
    is_counted = (shares > 0) & variables["reliable"]
    variables["band_reliable"] = np.where(
        is_counted, variables["band_reliable"], variables["reliable"]
    )
    variables["band_reason"] = np.where(is_counted, variables["band_reason"], variables["reason"])


def _correlations(parts: Array) -> Array:
    """Between neighbours, from the errors' parts, (..., step, part).

    Parts that are all 0 say nothing of a step's error, so it counts as independent.
    """
    sizes = np.sqrt(inner(parts, parts))
    return ratio(inner(parts[..., 1:, :], parts[..., :-1, :]), sizes[..., 1:] * sizes[..., :-1])
