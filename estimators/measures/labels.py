"""From what a user writes, such as `CVaR(95%)` or a function, to a Measure."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import NestriskError, suggest
from .base import Measure
from .distortion import Distortion
from .families import FAMILIES

_CALL = re.compile(r"\s*([A-Za-z_]+)\s*(?:\((.*)\))?\s*")


def parse_measures(given: object) -> tuple[Measure, ...]:
    """Measures from one label or function, or several. A repeat is kept once."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    found: dict[str, Measure] = {}
    for item in _split_and_rejoin(items):
        if isinstance(item, Measure):
            measure = item
        elif callable(item):
            measure = _from_function(item, found)
        else:
            measure = _from_label(item)
        found.setdefault(measure.label, measure)
    if not found:
        raise NestriskError("No measure is given. Name at least one, such as cvar(0.95).")
    return tuple(found.values())


def _split_and_rejoin(items: list[Any]) -> list[Any]:
    """Cut at commas outside brackets only: YAML cuts `[rvar(0.9, 0.99)]` inside them too."""
    out: list[Any] = []
    for item in items:
        for piece in item.split(",") if isinstance(item, str) else [item]:
            if out and isinstance(out[-1], str) and out[-1].count("(") > out[-1].count(")"):
                out[-1] += f",{piece}"
            else:
                out.append(piece)
    return out


def _from_label(text: object) -> Measure:
    match = _CALL.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise NestriskError(f"{text!r} is not a measure. Write it like mean or cvar(0.95).")
    written = match[1].lower()
    name = next((name for name, row in FAMILIES.items() if written in row.synonyms), written)
    if name not in FAMILIES:
        raise NestriskError(f"Unknown measure {match[0].strip()!r}. {suggest(name, FAMILIES)}")
    example, build, _ = FAMILIES[name]
    words = re.split("[,;]", match[2]) if match[2] and match[2].strip() else []
    if len(words) != example.count("(") + example.count(","):
        raise NestriskError(f"{text!r} has the wrong number of arguments. Write it like {example}.")
    numbers = [_number(word, match[0]) for word in words]
    label = f"{name}({', '.join(f'{x.normalize():f}' for x in numbers)})" if numbers else name
    try:
        return build(label, *map(Fraction, numbers))
    except ValueError as error:
        raise NestriskError(f"In {label}, {error}. Write it like {example}.") from None


def _number(word: str, text: str) -> Decimal:
    word = word.strip()
    try:
        number = Decimal(word.removesuffix("%").strip()) / (100 if word.endswith("%") else 1)
    except ArithmeticError:
        number = Decimal("nan")
    if not number.is_finite() or abs(number.adjusted()) > 15:
        raise NestriskError(f"In {text!r}, {word!r} is not a number like 0.95 or 95%.")
    return number


def _from_function(function: Callable[[Any], Any], taken: dict[str, Measure]) -> Measure:
    label = str(getattr(function, "__name__", "")).replace("<lambda>", "") or "distortion"
    if label in taken:
        label = f"{label}_{len(taken) + 1}"
    tail = np.logspace(-12, -4, 33)
    grid = np.concatenate([[0], tail, np.linspace(0, 1, 4097)[1:-1], 1 - tail[::-1], [1]])
    distortion = partial(_apply, function)
    try:
        values = distortion(grid)
    except Exception as error:
        raise NestriskError(f"The distortion {label} fails on [0, 1]: {error!r}") from error
    falls = ~(np.diff(values) >= -1e-12)
    if not (abs(values[0]) < 1e-9 and abs(values[-1] - 1) < 1e-9):
        fault = f"g(0) = {values[0]:g} and g(1) = {values[-1]:g}"
    elif falls.any():
        at = int(falls.argmax())
        fault = f"g({grid[at]:g}) = {values[at]:g} but g({grid[at + 1]:g}) = {values[at + 1]:g}"
    else:
        return Distortion(label, distortion=distortion)
    raise NestriskError(
        f"{label} is not a distortion: {fault}. It must go from g(0) = 0 to g(1) = 1 and "
        "never fall."
    )


def _apply(function: Callable[[Any], Any], survival: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            return np.asarray(function(survival), dtype=float).reshape(survival.shape)
        except (TypeError, ValueError):
            return np.asarray(np.vectorize(function, otypes=[float])(survival))
