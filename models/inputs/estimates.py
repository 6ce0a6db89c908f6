"""Laws from an expert's estimates: PERT, and any family fitted to percentiles."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy

from ...arrays import Array
from ...errors import NestriskError, suggest, warn
from ..laws import Law, check_argument_names, family, is_discrete, shape_names

_PERT = {"min": "min", "mode": "mode", "max": "max", "low": "min", "high": "max"}
_PERT |= {"minimum": "min", "maximum": "max", "most_likely": "mode", "lambda": "lambda"}
# A fit that misses a percentile by more than this share of their range is remarked on.
_SLIGHT = 0.02


def pert(arguments: Mapping[str, Any]) -> Law:
    """The beta between min and max whose mean is (min + λ mode + max) / (λ + 2)."""
    given = {"lambda": 4.0}
    for key, value in arguments.items():
        if key not in _PERT:
            raise NestriskError(
                f"pert has no argument {key!r}; it takes min, mode and max. {suggest(key, _PERT)}"
            )
        given[_PERT[key]] = _number(key, value)
    if len(given) < 4:
        raise NestriskError("pert needs min, mode and max. Give all three.")
    low, mode, high, weight = (given[key] for key in ("min", "mode", "max", "lambda"))
    if not (low <= mode <= high and low < high and weight >= 0):
        raise NestriskError(
            f"pert needs min ≤ mode ≤ max, with min below max, but has {low:g}, {mode:g} and "
            f"{high:g}. Put them in order."
        )
    share = (mode - low) / (high - low)
    return Law("beta", (1 + weight * share, 1 + weight * (1 - share)), low, high - low)


def _number(key: object, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
        raise NestriskError(f"{key} must be a number, but is {value!r}.")
    return float(value)


def _points(given: Any) -> tuple[Array, Array]:
    try:
        pairs = sorted(
            (float(str(key).removesuffix("%")) / 100 ** str(key).endswith("%"), _number(key, value))
            for key, value in given.items()
        )
        levels, values = np.array(pairs).T
    except (AttributeError, ValueError):
        raise NestriskError(f"write percentiles like {{0.1: 2, 0.9: 7}}, not {given!r}.") from None
    levels = levels / 100 if levels[-1] > 1 else levels
    if not (levels[0] > 0 and levels[-1] < 1 and (np.diff([levels, values]) > 0).all()):
        raise NestriskError(
            f"percentiles must rise with their levels, which lie between 0 and 1, but are {given}."
        )
    return levels, values


def from_percentiles(name: str, percentiles: Any, fixed: Mapping[str, Any]) -> Law:
    """The arguments that are not `fixed` are found by least squares."""
    levels, values = _points(percentiles)
    if name == "pert":
        if fixed or len(levels) < 3:
            raise NestriskError("pert is fitted to three percentiles or more, and to nothing else.")
        law = _fitted(levels, values, 1, {}, lambda x: ("beta", _pert_shapes(x[0])))
    else:
        law = _of_family(family(name), levels, values, fixed)
    found = law.quantiles(levels)
    miss = np.abs(found - values).max() / (np.ptp(values) or abs(values[0]) or 1)
    if not miss <= _SLIGHT:
        said = f"The nearest {name} has the percentiles {', '.join(f'{x:.4g}' for x in found)}."
        if not miss < 10 * _SLIGHT:
            raise NestriskError(f"{said} Choose a family that can have those given, or give loc.")
        warn(f"{said} Another family may fit those given better.")
    return law


def _pert_shapes(free: float) -> tuple[float, float]:
    share = float(scipy.special.expit(free))
    return 1 + 4 * share, 5 - 4 * share


def _of_family(distribution: Any, levels: Array, values: Array, given: Mapping[str, Any]) -> Law:
    name, shapes = distribution.name, shape_names(distribution)
    if is_discrete(distribution):
        raise NestriskError(
            f"{name} is discrete, and percentiles do not fix it. Give its arguments."
        )
    check_argument_names(distribution, [*given, *shapes])
    fixed = {key: _number(key, value) for key, value in given.items()}
    free = [key for key in shapes if key not in fixed]
    # A positive family starts at 0, and a beta ends at 1, unless it takes more to fit.
    starts = distribution.a == 0 and values[0] > 0 and (distribution.b > 1 or values[-1] < 1)
    is_short = len(levels) < len(free) + len({"loc", "scale"} - fixed.keys())
    if starts and (is_short or (shapes and distribution.b > 1)):
        fixed.setdefault("loc", 0.0)
        if distribution.b == 1 and len(levels) <= len(free):
            fixed.setdefault("scale", 1.0)
    if len(levels) < len(left := [*free, *(x for x in ("loc", "scale") if x not in fixed)]):
        raise NestriskError(
            f"{len(levels)} percentiles cannot fix {', '.join(left)} of {name}. Give more, or give "
            "some of those arguments."
        )
    positive = np.isnan(distribution.support(*[-0.1] * len(shapes))).any()

    def build(numbers: Array) -> tuple[str, tuple[float, ...]]:
        found = dict(zip(free, (np.exp(numbers) if positive else numbers).tolist(), strict=True))
        return name, tuple((fixed | found)[key] for key in shapes)

    return _fitted(levels, values, len(free), fixed, build)


def _fitted(
    levels: Array,
    values: Array,
    count: int,
    fixed: Mapping[str, float],
    build: Callable[[Array], tuple[str, tuple[float, ...]]],
) -> Law:
    """`build` makes the shapes of `count` free numbers. Location and scale follow from those."""

    def law(numbers: Array) -> Law:
        standard = Law(*build(numbers)).quantiles(levels)
        x, y = standard, values - fixed.get("loc", values.mean())
        x = x if "loc" in fixed else x - x.mean()
        scale = fixed.get("scale", abs(x @ y / (x @ x)))
        loc = fixed.get("loc", (values - scale * standard).mean())
        return Law(*build(numbers), float(loc), float(scale))

    def misses(numbers: Array) -> Array:
        found = (law(numbers).quantiles(levels) - values) / (np.ptp(values) or 1)
        return np.where(np.isfinite(found), found, 1e3)

    with np.errstate(all="ignore"):
        starts = [np.full(count, x) for x in (-0.7, 0.7, 2.5)] if count else []
        fits = [
            scipy.optimize.least_squares(misses, x, bounds=(-30, 30), gtol=1e-14) for x in starts
        ]
        return law(min(fits, key=lambda fit: fit.cost).x if fits else np.empty(0))
