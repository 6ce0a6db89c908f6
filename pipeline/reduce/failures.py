"""Leaving failed replications out of a table, and judging whether they could matter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import NestriskError
from ...estimators.empirical import Empirical
from ...estimators.flags import Code, Flag
from ...estimators.measures.base import evaluate
from ...estimators.sections import Sections
from ...estimators.unnormalised import distribution_of
from ...estimators.weights import Weighting
from ..cluster.runners import Runner
from ..simulate.table import WEIGHT, Layout, Table, failures_of
from ..study.analysis import Analysis
from ..study.variables import RETURN_PERIODS
from .findings import Findings
from .loading import in_memory

_MOST_NAMED = 5
# A credible range is read to about this share of its width.
_SLIGHT = 0.05


class Failures(NamedTuple):
    """The table as it was, and by scenario the failed replications and whether it was kept."""

    table: Table
    counts: Array
    kept: Array


def without_failures(
    tables: Sequence[Table], runner: Runner
) -> list[tuple[Table, Failures | None]]:
    """Tables of one output, in which a scenario's other replications stand in for its failed ones.

    One that has none left, in any of these tables, goes from them all so that they stay paired.
    """
    layout = tables[0].layout
    if not layout.skips:
        return [(table, None) for table in tables]
    rows = layout.rows(failures_of(layout.output))
    counts = [in_memory(Table(layout, table.data[rows].sum(axis=0)), runner) for table in tables]
    kept = np.all(np.array(counts) < layout.replications, axis=0)
    if not kept.any():
        raise NestriskError(
            "Every scenario failed. Remove skip_failed to see the model's error, and fix it."
        )
    complete, pairs = replace(layout, skips=False), []
    filled = partial(_filled, layout, float(kept.mean()))
    for table, failed in zip(tables, counts, strict=True):
        data = table.data[:, kept]
        if isinstance(data, np.ndarray):
            data = filled(data)
        else:
            chunks = (complete.height,), data.chunks[1]
            data = data.map_blocks(filled, chunks=chunks, meta=np.empty((0, 0)))
        pairs.append((Table(complete, data), Failures(table, failed, kept)))
    return list(pairs)


def _filled(layout: Layout, share_kept: float, rows: Array) -> Array:
    failed = rows[layout.rows(failures_of(layout.output))]
    shares = failed / (layout.replications - failed.sum(axis=0))
    sums = [rows[layout.rows(name)] for name in layout.arrays]
    rest = rows[len(rows) - len(layout.per_scenario) :].copy()
    if layout.weighting not in (None, Weighting.RELATIVE):
        # Likelihood ratios are divided by the number of scenarios, which still counts those lost.
        rest[0] *= share_kept
    return np.concatenate([*(x + shares * x.sum(axis=0) for x in sums), rest])


def where(failures: Failures, runner: Runner) -> str:
    """The scenarios with failures, and the range of each input in them."""
    layout, scenarios = failures.table.layout, np.flatnonzero(failures.counts)
    text = ", ".join(map(str, scenarios[:_MOST_NAMED]))
    text += f" and {len(scenarios) - _MOST_NAMED:,} more" * (len(scenarios) > _MOST_NAMED)
    ranges = []
    for name in layout.inputs[:_MOST_NAMED]:
        values = in_memory(
            Table(layout, failures.table.data[layout.rows(name)][0][scenarios]), runner
        )
        ranges.append(f"{name} from {values.min():.4g} to {values.max():.4g}")
    return f"scenario{'s' * (len(scenarios) > 1)} {text}" + f" ({', '.join(ranges)})" * bool(ranges)


def flag_failures(
    findings: Findings, failures: Failures, analysis: Analysis, runner: Runner
) -> None:
    """Flag a measure that would move by its standard error, were the failures all extreme.

    Extreme is the best or the worst mean that any section of a scenario has shown. The findings
    have one row.
    """
    variables, (table, counts, kept) = findings.variables, failures
    variables["failed_replications"] = np.array([int(counts.sum())])
    if kept.all() and not counts.any():
        return
    layout, m = table.layout, table.layout.replications
    sums, lost = (
        in_memory(Table(layout, table.data[layout.rows(x)]), runner)
        for x in (layout.output, failures_of(layout.output))
    )
    sums, sizes = analysis.sign * sums, Sections(sums, m).counts - lost
    seen, totals = sums[sizes > 0] / sizes[sizes > 0], sums.sum(axis=0)
    ordered = np.sort(totals[kept] / (m - counts[kept]))
    ends = np.sort((totals + counts * np.array([[seen.min()], [seen.max()]])) / m)
    if layout.weighting:
        weights = in_memory(Table(layout, table.data[layout.rows(WEIGHT)]), runner)[0]
        sides = np.array([(totals + counts * x) / m for x in (seen.min(), seen.max())])
        now = totals[kept] / (m - counts[kept]), weights[kept] * kept.mean()
        moved, before = (
            evaluate(distribution_of(x, w, layout.weighting), analysis.shown)
            for x, w in ((sides, weights), now)
        )
    else:
        moved, before = (evaluate(Empirical(x), analysis.shown) for x in (ends, ordered))
    shifts = np.abs(moved - before).max(axis=0)
    if "credible_reliable" in variables:
        levels = (1 - analysis.confidence) / 2, (1 + analysis.confidence) / 2
        moved = np.abs(np.quantile(ends, levels, axis=1).T - np.quantile(ordered, levels)).max()
        width = variables["credible_upper"] - variables["credible_lower"]
        flag = Flag(Code.FAILURES, moved > _SLIGHT * width, {"shift": moved})
        for prefix in ("credible_", "variance_share_", "sd_with_more_data_"):
            if f"{prefix}reliable" in variables:
                findings.add_flag(prefix, flag)
    if "return_level" in variables:
        # Were the failures all extreme, they would move the count beyond a level by its own number.
        beyond = len(counts) / np.array([RETURN_PERIODS])
        share = {"share": counts.sum() / len(counts)}
        findings.add_flag(
            "return_level_", Flag(Code.FAILED_VALUES, counts.sum() > np.sqrt(beyond), share)
        )
    errors = np.nan_to_num((variables["upper"] - variables["lower"]) / 4, nan=np.inf)
    flag = Flag(Code.FAILURES, shifts > errors, {"shift": np.broadcast_to(shifts, errors.shape)})
    for prefix in ("", "region_", *["gradient_"] * ("gradient" in variables)):
        findings.add_flag(prefix, flag)


def flag_comparison(options: Findings, failures: Failures) -> None:
    """Flag the chances if the scenarios left out could change one by its standard error."""
    share = 1 - float(failures.kept.mean())
    width = options.variables["chance_best_upper"] - options.variables["chance_best_lower"]
    flag = Flag(Code.FAILED_OPTIONS, share > width / 4, {"share": share})
    options.add_flag("comparison_", flag)
    options.add_flag("evpi_", flag._replace(raised=bool(np.any(flag.raised))))
