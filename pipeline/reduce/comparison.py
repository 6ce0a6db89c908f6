"""Comparing options that share their scenarios and random numbers."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ...arrays import Array
from ...estimators.leads import Lead, lead
from ...estimators.paired import paired_reach
from ...estimators.surface.pool import Pool
from ..cluster.runners import Runner
from ..simulate.derivatives import Derivatives
from ..simulate.table import Layout, Table
from ..study.study import Analysis
from .assess import assess
from .findings import Findings, both_reasons
from .loading import in_memory, sample_of

# The bias from picking the best of the others is judged on at most this many scenarios.
_MOST_FOR_A_BIAS = 1 << 15
_FEW = 10


def add_differences(group: Sequence[Findings], base: int, analysis: Analysis) -> None:
    """Each option less the baseline, and which options could be the best."""
    for findings in group:
        own, other = findings.variables, group[base].variables
        centre, lower, upper = _difference(findings, group[base], analysis, analysis.confidence)
        reason = both_reasons(own["reason"], other["reason"])
        reason[...] = "" if findings is group[base] else reason
        own |= {
            "difference": centre,
            "difference_lower": lower,
            "difference_upper": upper,
            "difference_reliable": reason == "",
            "difference_reason": reason,
        }
    badness = np.array([measure.badness(analysis.sign) for measure in analysis.shown])
    leaders = np.argmin([badness * findings.variables["estimate"] for findings in group], axis=0)
    # The leader was picked from them all, so its lead over each must pass a stricter test.
    confidence = 1 - (1 - analysis.confidence) / (len(group) - 1)
    for findings in group:
        beaten = np.zeros(leaders.shape, dtype=bool)
        for at in np.unique(leaders).tolist():
            _, lower, upper = _difference(findings, group[at], analysis, confidence)
            trusted = findings.variables["reliable"] & group[at].variables["reliable"]
            beaten |= (leaders == at) & trusted & np.where(badness > 0, lower > 0, upper < 0)
        findings.variables["could_be_best"] = ~beaten


def _difference(first: Findings, second: Findings, analysis: Analysis, confidence: float) -> Array:
    """The difference and its bounds, each (trial, method, measure)."""
    a, b = first.variables, second.variables
    centre = a["estimate"] - b["estimate"]
    if first is second:
        return np.zeros((3, *centre.shape))
    pairs = zip(first.errors, second.errors, strict=True)
    reach = np.stack([paired_reach(*pair, confidence) for pair in pairs], axis=1)[:, None]
    down, up = reach[:: int(analysis.sign)]
    # Where pairing says nothing, each estimate may be anywhere within its own interval.
    lower = np.where(np.isnan(down + a["lower"]), a["lower"] - b["upper"], centre - down)
    upper = np.where(np.isnan(up + a["upper"]), a["upper"] - b["lower"], centre + up)
    return np.stack([centre, lower, upper])


def add_regrets(
    group: Sequence[Findings],
    tables: Sequence[Table],
    analysis: Analysis,
    runner: Runner,
    pool: Pool | None,
) -> None:
    """Each option's chance of being best and its regret, as measures of its lead."""
    layout, first = tables[0].layout, analysis.parsed_methods[0]
    features = layout.features if layout.replications > 1 else {}
    own = Layout(layout.output, layout.replications, features)
    settings = {"batches": analysis.batches} if "batches" in analysis.model_fields_set else {}
    asked = Analysis(
        measures=["below(0)", "excess(0)"],
        confidence=analysis.confidence,
        debias="auto" if analysis.debias == "plugin" else analysis.debias,
        **({"methods": ["surface"]} if first.uses_surface else settings),
    )
    parts = [table.data[layout.rows(layout.output)] for table in tables]
    parts += [tables[0].data[-len(own.inputs) :]] if own.inputs else []
    is_lazy = not isinstance(parts[0], np.ndarray)
    rows: Any = da.concatenate(parts).rechunk({0: -1}) if is_lazy else np.concatenate(parts)
    some = in_memory(Table(layout, rows[:, :_MOST_FOR_A_BIAS]), runner)
    fits = None
    if first.uses_surface and not is_lazy and rows.shape[1] <= _MOST_FOR_A_BIAS:
        fits = np.stack([np.asarray(findings.fits) for findings in group], axis=1)
    for option, findings in enumerate(group):
        of_option = partial(_lead, own, analysis.sign, option, fits)
        data = (
            rows.map_blocks(
                partial(_lead_rows, own, of_option),
                chunks=((own.height,), rows.chunks[1]),
                meta=np.empty((0, 0)),
            )
            if is_lazy
            else _lead_rows(own, of_option, rows)
        )
        sample = sample_of(Table(own, data), asked, runner)
        found = assess(sample, asked, Derivatives(), described=False, pool=pool)
        findings.variables |= (new := _variables(found.variables, of_option(some), own, asked))
        plain = (found.variables["upper"] - found.variables["lower"])[0, 0, 1]
        findings.noisy = findings.noisy | (
            (found.noisy & ~found.variables["reliable"]).any()
            | (new["regret_upper"] - new["regret_lower"] > 2 * plain)
        )
    _make_chances_add_up(group)


def _lead(layout: Layout, sign: float, option: int, fits: Array | None, rows: Array) -> Lead:
    """`rows` holds each option's section sums, then the inputs."""
    sums = rows[: len(rows) - len(layout.inputs)].reshape(-1, layout.sections, rows.shape[1])
    return lead(sign * sums.swapaxes(0, 1), layout.replications, option, fits)


def _lead_rows(layout: Layout, of_option: "partial[Lead]", rows: Array) -> Array:
    return np.concatenate([of_option(rows).sums, rows[len(rows) - len(layout.inputs) :]])


def _variables(
    found: dict[str, Array], some: Lead, layout: Layout, asked: Analysis
) -> dict[str, Array]:
    means = some.sums.sum(axis=0) / layout.replications
    order, variables = np.argsort(means), dict[str, Array]()
    for row, (name, measure) in enumerate(
        zip(("chance_best", "regret"), asked.parsed, strict=True)
    ):
        slopes = measure.slopes(means[order])
        moves = 0.0, -float(slopes @ some.over[order]), float(slopes @ some.under[order])
        variables |= {
            name: found["estimate"][:, 0, row],
            f"{name}_lower": np.clip(found["lower"][:, 0, row] + min(moves), *measure.limits),
            f"{name}_upper": np.clip(found["upper"][:, 0, row] + max(moves), *measure.limits),
        }
    reasons = found["reason"][:, 0]
    # An option that is hardly ever behind shows too little of its regret for an interval. It is
    # taken to trail by no more than the widest gap that was seen, in either direction.
    if (
        (1 - variables["chance_best"][0]) * len(means) < _FEW
        and reasons[0, 1]
        and not reasons[0, 0]
    ):
        reasons[:, 1], variables["regret_lower"] = "", np.zeros(1)
        variables["regret_upper"] += (1 - variables["chance_best_lower"]) * np.abs(means).max()
    reason = both_reasons(*reasons.T)
    return variables | {"comparison_reliable": reason == "", "comparison_reason": reason}


def _make_chances_add_up(group: Sequence[Findings]) -> None:
    total = sum(float(findings.variables["chance_best"][0]) for findings in group)
    for own in (findings.variables for findings in group):
        own["chance_best"] = chance = own["chance_best"] / (total or 1.0)
        own["chance_best_lower"] = np.minimum(own["chance_best_lower"], chance)
        own["chance_best_upper"] = np.maximum(own["chance_best_upper"], chance)
