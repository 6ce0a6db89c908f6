"""Numbers, places and warnings in words."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import xarray as xr

from ..estimators.flags import Reason


def rounded(value: float | None, error: float | None) -> str:
    """A value to the second digit of its error."""
    if value is None:
        return "-"
    if not error or error < 1e-13 * abs(value):
        return f"{value:.7g}"
    digits = 1 - math.floor(math.log10(error))
    if digits > 9 or abs(value) >= 1e15:
        return f"{value:.{min(max(digits + math.floor(math.log10(abs(value) or error)), 1), 16)}e}"
    return f"{value:z.{max(digits, 0)}f}"


def with_bounds(record: Mapping[str, Any], centre: str) -> list[str]:
    """A variable, its lower bound and its upper, rounded alike."""
    prefix = "" if centre == "estimate" else f"{centre}_"
    lower, upper = record.get(f"{prefix}lower"), record.get(f"{prefix}upper")
    error = None if lower is None or upper is None else (upper - lower) / 4
    return [rounded(x, error) for x in (record[centre], lower, upper)]


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def place(record: Mapping[str, Any], dims: Sequence[str]) -> str:
    return ", ".join(f"{dim} {record[dim]}".removeprefix("alternative ") for dim in dims)


def is_nested(result: xr.Dataset) -> bool:
    return bool(result.attrs.get("replications", 1) > 1)


def subject(result: xr.Dataset) -> str:
    """What the measures are of."""
    name = f'"{result.attrs.get("output", "value")}"'
    return f"the mean of {name}" if is_nested(result) else name


def grounds(result: xr.Dataset) -> str:
    """What the scenarios were drawn from."""
    return "the data" if result.attrs.get("inputs") or "sd_now" in result else "the inputs"


def sizes_of(result: xr.Dataset) -> str:
    scenarios, replications = result.attrs["scenarios"], result.attrs["replications"]
    return (
        f"{scenarios:,} scenarios of {replications:,} replications"
        if replications > 1
        else f"{scenarios:,} values"
    )


def is_a_level(label: str) -> bool:
    """Whether a measure is a value that the output might take, and no chance or distance."""
    return not re.match(r"(above|below|excess)\(|sd$|.* - ", label)


def is_a_chance(label: str) -> bool:
    return label.startswith(("above(", "below("))


def credible_pairs(labels: Iterable[str]) -> dict[Decimal, tuple[str, str]]:
    """Each share that lies between two of these quantiles, with as much left out at either end."""
    levels = {
        Decimal(match[1]): label
        for label in labels
        if (match := re.fullmatch(r"var\(([\d.]+)\)", label))
    }
    return {
        (1 - 2 * level).normalize(): (label, levels[1 - level])
        for level, label in levels.items()
        if 2 * level < 1 and 1 - level in levels
    }


class Notes:
    """Warnings, numbered. Those of one kind share a note, which gives the largest advice.

    A result of an earlier release does not name its flags, so each of its reasons is a note.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._flags = json.loads(result.attrs.get("flags", "{}"))
        self._notes: dict[str, Reason] = {}

    def add(self, text: str) -> list[int]:
        """The numbers, from 1, of the notes that a reason is made of."""
        reasons = [Reason(*fields) for fields in self._flags.get(text, [(text, text, 0)])]
        for reason in reasons if text else ():
            kept = self._notes.get(reason.code, reason)
            self._notes[reason.code] = reason if reason.advised > kept.advised else kept
        return sorted({list(self._notes).index(reason.code) + 1 for reason in reasons if text})

    @property
    def texts(self) -> list[str]:
        return [reason.sentence for reason in self._notes.values()]
