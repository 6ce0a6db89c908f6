"""The figures that a coverage study judges, and what it adds up over their trials."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..study.variables import FIGURES


class Figure(NamedTuple):
    """A result variable with bounds, and the variable that marks it reliable, if there is one."""

    centre: str
    reliable: str | None
    has_region: bool = False

    @property
    def prefix(self) -> str:
        return "" if self.centre == "estimate" else f"{self.centre}_"

    @property
    def variables(self) -> list[str]:
        names = [self.centre, f"{self.prefix}lower", f"{self.prefix}upper", self.reliable]
        return list(filter(None, names))

    def terms(self, block: Mapping[str, Array], truth: Array) -> dict[str, Array]:
        """What each trial adds to the sums."""
        lower, upper = block[f"{self.prefix}lower"], block[f"{self.prefix}upper"]
        covered, error = (lower <= truth) & (truth <= upper), block[self.centre] - truth
        terms = {"coverage": np.where(np.isnan(truth), np.nan, covered)}
        if self.centre != "gradient":
            reliable = block[self.reliable] if self.reliable else True
            terms["missed_unflagged"] = reliable * (1 - terms["coverage"])
        if self.has_region:
            inside = block[f"{self.prefix}in_region"]
            terms |= {"bias": error, "rmse": np.square(error)}
            terms |= {"region_coverage": inside == 1, "regions": ~np.isnan(inside)}
        if not self.prefix:
            half = np.nan_to_num((upper - lower) / 2)
            terms |= {"half_width": half, "half_width_se": np.square(half)}
            terms |= {"intervals": ~np.isnan(lower), "flagged": ~block["reliable"]}
        return {self.prefix + name: values for name, values in terms.items()}


_ALL = [
    Figure("estimate", "reliable", True),
    Figure("gradient", "gradient_reliable", True),
    *(Figure(*pair) for pair in FIGURES.items()),
]


def figures(truths: Collection[str]) -> list[Figure]:
    """Those whose truth is among these variables."""
    return [figure for figure in _ALL if f"{figure.prefix}truth" in truths]
