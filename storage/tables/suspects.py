"""Numbers that are likely no observations: codes for a gap, and summaries of the others."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ...arrays import Array
from .numbers import is_number
from .sheet import Sheet

_CODE = re.compile(r"-?9{2,}(\.9+)?|-9{3,}[0-8]|-32767|-32768|-?1e\+(20|3\d)|9\.9692\d*e\+36")
# Printed totals are rounded, and so may be the rows that they add up.
_ROUNDING = 1e-4
_MOST_COLUMNS, _MOST_SUMMARIES = 8, 8
# An observation lies this near the mean, in standard deviations, about once in 250.
_OF_DEVIATION = 0.005


def context_columns(sheet: Sheet, used: Collection[int]) -> list[int]:
    """The other columns that may say what a row is: their first cells repeat, or mostly rise."""
    few, rising = [], []
    for at in range(len(sheet.names)):
        if at in used or not (cells := list(filter(None, sheet.sampled(at)))):
            continue
        numbers = pd.to_numeric(cells, errors="coerce")
        if 2 * len(set(cells)) <= len(cells):
            few.append(at)
        elif np.isnan(numbers).all() or 4 * (np.diff(numbers) > 0).sum() >= 3 * (len(cells) - 1):
            rising.append(at)
    # Labels are likelier than numbers to name a quantity.
    few.sort(key=lambda at: is_number(sheet.sampled(at)[0]))
    return [*few[: _MOST_COLUMNS - len(rising[:2])], *rising[:2]]


def gap_code(values: Array, titles: str) -> float | None:
    """The least or greatest value, if it is a usual code and is named above or stands apart."""
    low, high = float(values.min()), float(values.max())
    for end, other in ((low, high), (high, low)) if len(values) > 3 and low < high else ():
        spelled = f"{end:.7g}"
        if not (_CODE.fullmatch(spelled) or end == low == -1):
            continue
        rest = values[values != end]
        nearest, count = float(rest.min() if end == low else rest.max()), len(values) - len(rest)
        if end == -1:
            if nearest >= 0 and count > 1 and np.median(rest) > 5:
                return end
        elif (
            re.search(rf"(?<![\d.]){re.escape(spelled)}(?!\d)", titles)
            or end < 0 <= nearest
            or (abs(end - nearest) > abs(nearest - other) / 2 > 0 and (end < 0 or count > 1))
        ):
            return end
    return None


def totals(values: Array, called: Sequence[int]) -> list[int]:
    """The rows that add up others: any that are `called` totals, and the last in any case."""
    climb, total_rows, subtotals = np.nancumsum(values) if called else values, list[int](), 0.0
    for at in called:
        since = climb[at] - values[at] - (climb[total_rows[-1]] if total_rows else 0)
        if any(_is_near(values[at], total) for total in (since, subtotals, climb[-1] - climb[at])):
            total_rows.append(at)
            subtotals += values[at]
    # A last value among the others in size may be their sum by chance.
    others, last = values[:-1], values[-1]
    may_be = not total_rows and not (np.abs(others[-1000:]) >= abs(last) / 2).any()
    is_apart = may_be and np.count_nonzero(others) >= 8 and _is_near(last, np.nansum(others))
    if is_apart and abs(last) > 2 * np.nanmax(np.abs(others)):
        return [len(others)]
    # Rows of one kind, such as total losses, add up now and then by chance.
    return total_rows if 2 * len(total_rows) > len(called) else []


def averages(values: Array, blank: Array) -> Array:
    """Which rows hold the mean of those above, if most of the rows at `blank` do.

    The mean is of the rows since the last such row, or else of all but those. Blank rows next to
    one that holds it are further summaries, such as a deviation.
    """
    found, rest, start = np.zeros(len(values), bool), np.delete(values, blank), 0
    ends, firsts = np.unique(blank - np.arange(len(blank)), return_index=True)
    for tried, (end, rows) in enumerate(zip(ends, np.split(blank, firsts[1:]), strict=True)):
        if tried == 20 and 2 * found.sum() < tried:
            break
        for above in (rest[start:end], rest[: end * (end == ends[-1])]):
            if len(above := above[np.isfinite(above)]) > 1 and len(rows) <= _MOST_SUMMARIES:
                found[rows] |= (
                    abs(values[rows] - above.mean()) <= _OF_DEVIATION * above.std()
                ).any()
        start = end
    return np.asarray(found & (2 * found.sum() >= len(blank)))


def _is_near(value: float, total: float) -> bool:
    return bool(abs(value - total) < _ROUNDING * abs(total))
