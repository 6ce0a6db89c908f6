"""Removing the bias that inner noise causes, and judging what is left."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..batches import Estimates
from ..measures.base import Measure
from ..measures.deviation import Deviation
from ..measures.thresholds import Threshold
from . import spread, thresholds
from .corrected import Corrected
from .corrector import Corrector
from .sections import Sections


class Debiased(NamedTuple):
    measures: list[Corrected]

    @property
    def estimates(self) -> Estimates:
        wholes, batches = zip(*(own.estimates for own in self.measures), strict=True)
        return Estimates(np.concatenate(wholes), np.concatenate(batches, axis=-1))

    @property
    def allowance(self) -> Array:
        return np.array([own.allowance for own in self.measures])

    @property
    def reasons(self) -> list[str]:
        return [own.reason for own in self.measures]

    @property
    def ranked(self) -> list[bool]:
        return [own.is_ranked for own in self.measures]


def debias(
    how: str,
    views: Sequence[Estimates],
    sections: Sections,
    inputs: Array | None,
    measures: Sequence[Measure],
    n: int,
    ranked: Sequence[bool] | None = None,
) -> Debiased:
    """Correct one nested sample of n scenarios, given its estimates on `sections.views`.

    `auto` takes the better of the jackknife and a ranking by a surface in `inputs`, (input,
    scenario). `ranked` imposes that choice for each measure.
    """
    sample, corrected = Corrector(sections, inputs, n), []
    for row, measure in enumerate(measures):
        own = [view.take(slice(row, row + 1)) for view in views]
        if isinstance(measure, Threshold):
            corrected.append(
                thresholds.correct(sample, how, measure, own, ranked[row] if ranked else None)
            )
        elif isinstance(measure, Deviation) and how in ("auto", "jackknife"):
            corrected.append(spread.correct(sample, how, measure, own))
        elif how != "auto":
            corrected.append(sample.as_asked(how, measure, own))
        elif ranked is None:
            corrected.append(sample.best(measure, own))
        else:
            imposed = sample.ranked if ranked[row] else sample.jackknifed
            corrected.append(imposed(measure, own))
    return Debiased(corrected)
