"""From the findings of the measures that are estimated to those of the measures that were asked."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ...arrays import Array
from ...estimators.intervals import reach_of_sum
from ..study.analysis import Analysis
from ..study.variables import VARIABLES
from .findings import Findings, both_reasons


def as_asked(findings: Findings, analysis: Analysis) -> Findings:
    """Form each difference of measures, and keep every measure within its range."""
    variables, factors = dict(findings.variables), analysis.contrasts
    for name in ("estimate", "lower", "upper"):
        variables[name] = np.clip(
            variables[name], *np.transpose([m.limits for m in analysis.parsed])
        )
    if analysis.labels == [measure.label for measure in analysis.parsed]:
        return replace(findings, variables=variables)
    found = {name: _combined(name, values, factors) for name, values in variables.items()}
    for prefix in ("", "gradient_") if "gradient" in variables else ("",):
        found |= _intervals(prefix, variables, factors)
    noisy = _along(1, findings.noisy, factors, lambda _, parts: np.any(parts, axis=0))
    return Findings(found, noisy, [own.combined(factors) for own in findings.errors])


def _along(
    axis: int, values: Array, factors: Array, join: Callable[[Array, Array], Array]
) -> Array:
    """`join` takes one measure's factors and its parts' values, which lie along the first axis."""
    parts = np.moveaxis(values, axis, 0)
    return np.stack([join(own[own != 0], parts[own != 0]) for own in factors], axis=axis)


def _sum(factors: Array, parts: Array) -> Array:
    return np.asarray(np.tensordot(factors, parts, 1))


def _combined(name: str, values: Array, factors: Array) -> Array:
    join: Callable[[Array, Array], Array] = _sum
    if name.endswith("reliable"):
        join = lambda _, parts: np.all(parts, axis=0)  # noqa: E731
    elif name.endswith("reason"):
        join = lambda _, parts: reduce(both_reasons, parts)  # noqa: E731
    elif name in ("wider_half_width", "error_bound"):
        factors = np.abs(factors)
    for axis, dim in enumerate(VARIABLES[name][0], 1):
        if dim.startswith("measure"):
            values = _along(axis, values, factors, join)
    return values


def _intervals(prefix: str, variables: dict[str, Array], factors: Array) -> dict[str, Array]:
    """Each array is (trial, method, measure) or, for gradients, has the parameter after that."""
    centre, covariance = (
        variables[prefix.rstrip("_") or "estimate"],
        variables[f"{prefix}covariance"],
    )
    reach = np.stack([centre - variables[f"{prefix}lower"], variables[f"{prefix}upper"] - centre])
    if prefix:
        covariance = np.einsum("tmiwjw->tmijw", covariance)
    rows = []
    for own in factors:
        at = np.flatnonzero(own)
        first, last = at[np.argsort(-own[at])][[0, -1]]
        value, bounds = _sum(own[at], np.moveaxis(centre, 2, 0)[at]), reach[:, :, :, first]
        variance = covariance[:, :, first, first]
        if first != last:
            other, both = covariance[:, :, last, last], covariance[:, :, first, last]
            with np.errstate(divide="ignore", invalid="ignore"):
                bounds = reach_of_sum(
                    bounds, reach[::-1, :, :, last], -both / np.sqrt(variance * other)
                )
            variance = np.maximum(variance + other - 2 * both, 0)
        rows.append([value - bounds[0], value + bounds[1], np.sqrt(variance)])
    names = [f"{prefix}{name}" for name in ("lower", "upper", "std_error")]
    return dict(zip(names, np.moveaxis(np.array(rows), 0, 3), strict=True))
