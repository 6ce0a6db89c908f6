"""Telling whether the likelihood ratios of a nested table are of replications or of scenarios."""

from dataclasses import replace

import numpy as np
import scipy

from ...estimators.criteria import FEW
from ...estimators.flags import Code, Flag
from ...estimators.weight_diagnostics import total_of
from ...estimators.weights import LEAST_WEIGHT
from ..cluster.runners import Runner
from ..simulate.table import SQUARED_WEIGHT, WEIGHT, Table
from .loading import in_memory

_ROUNDING = 1e-9
# So many scenarios show what their replications' ratios are like.
_GLANCE = 1 << 16


def with_ratios_settled(table: Table, runner: Runner) -> tuple[Table, list[Flag]]:
    """A nested table comes with its replications multiplied by their likelihood ratios.

    That makes each scenario's mean unbiased if the replications were sampled by importance, and
    nothing more is needed. But ratios that never vary within a scenario are of the scenarios
    themselves. They are then divided out again, and become the scenarios' weights.
    The flags are those that the replications' own ratios raise.
    """
    layout, data = table.layout, table.data
    if SQUARED_WEIGHT not in layout.design:
        return table, []
    mean, square = (data[layout.rows(x)] / layout.replications for x in (WEIGHT, SQUARED_WEIGHT))
    varies = in_memory(Table(layout, (square > (1 + _ROUNDING) * mean**2).any(axis=1)), runner)
    sums, rest = data[: layout.rows(WEIGHT).start], data[layout.rows(SQUARED_WEIGHT).stop :]
    if varies[0]:
        some = in_memory(Table(layout, data[:, :_GLANCE]), runner)
        return Table.joined(replace(layout, ratio="", weighting=None), [sums, rest]), _flags(
            Table(layout, some)
        )
    weights = np.maximum(mean, LEAST_WEIGHT)
    return Table.joined(replace(layout, ratio=""), [sums / weights, weights, rest]), []


def _flags(table: Table) -> list[Flag]:
    """Uneven ratios do harm only if the large ones fall where the output is not 0.

    The scenarios with the largest sums of ratios then have the most extreme weighted sums too.
    """
    layout, data = table.layout, table.data
    totals, squares = (data[layout.rows(x)][0] for x in (WEIGHT, SQUARED_WEIGHT))
    mean, is_short, is_high = total_of(totals / layout.replications)
    count = np.square(totals).sum() / squares.sum()
    sums = data[layout.rows(layout.output)].sum(axis=0)
    can_rank = np.ptp(np.abs(sums)) > 0 and np.ptp(totals) > 0 and len(sums) >= FEW
    bear = can_rank and any(
        abs(scipy.stats.spearmanr(x, totals).statistic) > 0.25 for x in (sums, np.abs(sums))
    )
    is_uneven = count < min(FEW, layout.replications / FEW)
    return [
        Flag(Code.NOT_RATIOS, is_high, {"mean": mean}),
        Flag(Code.UNSAMPLED, is_short and (bear or not is_uneven), {"mean": mean}),
        Flag(Code.UNEVEN_REPLICATIONS, is_uneven and bear, {"count": count}),
    ]
