"""Telling whether the likelihood ratios of a nested table are of replications or of scenarios."""

from dataclasses import replace

import numpy as np

from ..cluster.runners import Runner
from ..simulate.table import LEAST_WEIGHT, SQUARED_WEIGHT, WEIGHT, Table
from .loading import in_memory

_ROUNDING = 1e-9


def with_ratios_settled(table: Table, runner: Runner) -> Table:
    """A nested table comes with its replications multiplied by their likelihood ratios.

    That makes each scenario's mean unbiased if the replications were sampled by importance, and
    nothing more is needed. But ratios that never vary within a scenario are of the scenarios
    themselves. They are then divided out again, and become the scenarios' weights.
    """
    layout, data = table.layout, table.data
    if SQUARED_WEIGHT not in layout.design:
        return table
    mean, square = (data[layout.rows(x)] / layout.replications for x in (WEIGHT, SQUARED_WEIGHT))
    varies = in_memory(Table(layout, (square > (1 + _ROUNDING) * mean**2).any(axis=1)), runner)
    sums, rest = data[: layout.rows(WEIGHT).start], data[layout.rows(SQUARED_WEIGHT).stop :]
    if varies[0]:
        return Table.joined(replace(layout, ratio="", weighting=None), [sums, rest])
    weights = np.maximum(mean, LEAST_WEIGHT)
    return Table.joined(replace(layout, ratio=""), [sums / weights, weights, rest])
