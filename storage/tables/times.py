"""Dates and times in their many spellings."""

import re
import warnings
import zoneinfo
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from dateutil import parser

from ...arrays import Array
from ...errors import NestriskError
from .options import AmbiguityError, ReadOptions

SECONDS = {
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
    "week": 7 * 86400.0,
    "year": 365.25 * 86400.0,
}
_YEAR_LAST = re.compile(r"(?<![\d./:-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)")
_DATE = re.compile(
    r"\d{4}([./-])\d\d?\1\d\d?|\d{8}T\d|(?<![\d.])\d\d?([./-]) ?\d\d?\2 ?(\d{4}|\d\d)(?!\d)"
    r"|\d(st|nd|rd|th)?[ .-]*[A-Za-z]{3,9}[ .,-]*\d\d|[A-Za-z]{3,9}\.? +\d\d?(st|nd|rd|th)?,? +\d\d"
)
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([AaPp])[Mm])?")
_HOURS_EAST = {
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def is_time(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell.strip())) or _moment(cell, False) is not None


def clock_seconds(cell: str) -> float:
    """A time of day or a duration, written h:mm or h:mm:ss, in seconds; else NaN."""
    match = _CLOCK.fullmatch(cell.strip())
    if match is None:
        return np.nan
    hours = int(match[1]) % 12 + 12 * (match[4] in "Pp") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def _moment(cell: str, dayfirst: bool) -> datetime | None:
    text = cell.strip().lstrip("'")
    if not _DATE.search(text):
        return None
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    # dateutil reads UTC+2 as POSIX does, as two hours west.
    text = re.sub(r"(UTC|GMT) ?(?=[-+]\d)", "", text)
    if match := _YEAR_LAST.search(text):
        day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
        if int(month) > 12:
            day, month = month, day
        text = text.replace(match[0], f"{month}/{day}/{match[4]}")
    try:
        with warnings.catch_warnings(action="error"):
            return parser.parse(text, tzinfos={k: 3600 * x for k, x in _HOURS_EAST.items()})
    except (ValueError, OverflowError, Warning):
        return None


def _day_first(cells: Sequence[str], given: bool | None) -> bool:
    pairs = [
        (at, int(m[1]), int(m[3]))
        for at, cell in enumerate(cells)
        if (m := _YEAR_LAST.search(cell))
    ]
    days_first = [at for at, first, _ in pairs if first > 12]
    months_first = [at for at, _, second in pairs if second > 12]
    dayfirst = len(days_first) > len(months_first) if given is None else given
    if against := (months_first if dayfirst else days_first):
        raise AmbiguityError(
            against[0],
            "has day and month in the other order. Make the dates agree with each other and with "
            "dayfirst",
        )
    unclear = [at for at, first, second in pairs if first != second]
    if given is None and unclear and not (days_first or months_first):
        raise AmbiguityError(
            unclear[0],
            "is ambiguous: the day or the month may come first. Set dayfirst to true or false",
        )
    return dayfirst


def parse_times(cells: Sequence[str], options: ReadOptions) -> Array:
    """Seconds since the earliest of the times, NaN where a cell is none."""
    dayfirst = _day_first(cells, options.dayfirst)
    moments = [_moment(cell, dayfirst) for cell in cells]
    if not any(moments):
        seconds = np.array([clock_seconds(cell) for cell in cells])
        if (back := np.diff(seconds) < -12 * 3600).any():
            raise AmbiguityError(
                int(back.argmax()) + 1, "may be on the next day. Add the dates, or sort the times"
            )
        return seconds
    try:
        zone = zoneinfo.ZoneInfo(options.timezone) if options.timezone else UTC
    except (KeyError, ValueError, OSError):
        raise NestriskError(
            f"Unknown timezone {options.timezone!r}. Write it like Europe/Paris."
        ) from None
    naive = [at for at, moment in enumerate(moments) if moment and moment.tzinfo is None]
    if naive and len(naive) < sum(map(bool, moments)) and not options.timezone:
        raise AmbiguityError(naive[0], "has no time zone, while other cells have one. Set timezone")
    since = [m.replace(tzinfo=m.tzinfo or zone) - _EPOCH if m else None for m in moments]
    first = min(delta for delta in since if delta is not None)
    return np.array(
        [np.nan if delta is None else (delta - first) / timedelta(seconds=1) for delta in since]
    )
