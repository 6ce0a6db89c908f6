"""The credible intervals of a result of one output."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from .numbers import with_bounds
from .rows import Record, records, sweep_dims
from .wording import credible_pairs

_NO_REASON = "the ends of this range are not known well enough; run the study again to learn why"


class Credible(NamedTuple):
    """A credible interval at one point. Each end is its estimate and its two bounds, rounded."""

    point: Record
    share: str
    low: list[str]
    high: list[str]
    reason: str


def credible_ranges(result: xr.Dataset, dims: list[str] | None = None) -> Iterator[Credible]:
    """Those that were asked for as measures, or else the one that every nested study has."""
    sweep, labels = sweep_dims(result) if dims is None else dims, list(result["measure"].values)
    rows, pairs = records(result.isel(method=0), [*sweep, "measure"]), credible_pairs(labels)
    for start in range(0, len(rows), len(labels)):
        by_label, point = (
            dict(zip(labels, rows[start : start + len(labels)], strict=True)),
            rows[start],
        )
        for share, pair in pairs.items():
            ends = sorted(map(by_label.__getitem__, pair), key=lambda end: end["estimate"] or 0.0)
            low, high = (with_bounds(end, "estimate") for end in ends)
            yield Credible(
                point, f"{float(share):.6g}", low, high, ends[0]["reason"] or ends[1]["reason"]
            )
        if "credible_lower" in point and not pairs:
            # A result of an earlier release has no bounds and no reason.
            low, high = (with_bounds(point, f"credible_{end}") for end in ("lower", "upper"))
            reason = point.get("credible_reason", _NO_REASON * (not point["credible_reliable"]))
            yield Credible(point, f"{result.attrs['confidence']:.6g}", low, high, reason)
