"""Each option's chance of being best, and its regret."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from ...arrays import Array
from ...estimators.leads import Lead, lead
from ...estimators.nested.sections import Sections
from ...estimators.surface import options
from ...estimators.surface.estimate import MOST_FITTED, Surface
from ...estimators.surface.pool import Pool
from ..cluster.runners import Runner
from ..simulate.derivatives import Derivatives
from ..simulate.table import Layout, Table
from ..study.analysis import Analysis
from .assess import assess
from .findings import Findings, both_reasons
from .loading import in_memory, sample_of

_NAMES, _ENDS = ("chance_best", "regret"), ("", "_lower", "_upper")
# Fewer scenarios than this say too little of how far an option trails.
_FEW = 10
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Options:
    """Reads rows that hold each option's section sums, and then the inputs."""

    layout: Layout
    sign: float

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The sums, (section, option, scenario), with large values bad, and the inputs."""
        sums, inputs = np.split(rows, [len(rows) - len(self.layout.inputs)])
        return self.sign * sums.reshape(-1, self.layout.sections, rows.shape[1]).swapaxes(
            0, 1
        ), inputs

    def lead(self, rows: Array, option: int) -> Lead:
        return lead(self.split(rows)[0], self.layout.replications, option)

    def lead_rows(self, rows: Array, option: int) -> Array:
        return np.concatenate([self.lead(rows, option).sums, self.split(rows)[1]])

    def lead_table(self, rows: Any, option: int) -> Table:
        if isinstance(rows, np.ndarray):
            return Table(self.layout, self.lead_rows(rows, option))
        chunks = (self.layout.height,), rows.chunks[1]
        return Table(
            self.layout,
            rows.map_blocks(self.lead_rows, option, chunks=chunks, meta=np.empty((0, 0))),
        )


def add_regrets(
    group: Sequence[Findings],
    tables: Sequence[Table],
    base: int,
    analysis: Analysis,
    runner: Runner,
    pool: Pool | None,
) -> None:
    """By surfaces if the first method is one, and otherwise as measures of each option's lead."""
    first = tables[0].layout
    layout = Layout(
        first.output, first.replications, first.features if first.replications > 1 else {}
    )
    parts = [table.data[first.rows(first.output)] for table in tables]
    parts += [tables[0].data[-len(layout.inputs) :]] if layout.inputs else []
    is_lazy, reader = not isinstance(parts[0], np.ndarray), _Options(layout, analysis.sign)
    rows: Any = da.concatenate(parts).rechunk({0: -1}) if is_lazy else np.concatenate(parts)
    some = in_memory(Table(layout, rows[:, :MOST_FITTED]), runner)
    if pool is not None and analysis.parsed_methods[0].uses_surface:
        figures, reasons = _by_surfaces(reader, some, base, pool, analysis.confidence)
    else:
        each = [
            _by_lead(findings, reader.lead_table(rows, at), reader.lead(some, at), analysis, runner)
            for at, findings in enumerate(group)
        ]
        figures, reasons = np.stack([own for own, _ in each], axis=-1), [why for _, why in each]
    figures[:, 0], figures[:, 1] = np.clip(figures[:, 0], 0, 1), np.maximum(figures[:, 1], 0)
    # Each chance was corrected by itself, and together they must add up.
    figures[0, 0] /= figures[0, 0].sum() or 1.0
    figures[1], figures[2] = np.minimum(*figures[:2]), np.maximum(*figures[::2])
    # No option can have more of the chance than the others surely leave it.
    figures[2, 0] = np.clip(1 - figures[1, 0].sum() + figures[1, 0], figures[0, 0], figures[2, 0])
    for at, (findings, reason) in enumerate(zip(group, reasons, strict=True)):
        for (end, name), value in np.ndenumerate(figures[..., at]):
            findings.variables[_NAMES[name] + _ENDS[end]] = np.array([value])
        findings.variables["comparison_reliable"] = np.array([not reason])
        findings.variables["comparison_reason"] = np.array([reason], dtype=object)


def _by_surfaces(
    reader: _Options, rows: Array, base: int, pool: Pool, confidence: float
) -> tuple[Array, list[str]]:
    sums, inputs = reader.split(rows)
    differences = [
        Surface(Sections(sums[:, at] - sums[:, base], reader.layout.replications), inputs, pool, at)
        for at in range(sums.shape[1])
        if at != base
    ]
    figures, poor = options.compare(differences, base, confidence)
    reason = "a surface fits a difference poorly; use strategy: uniform and methods: [sectioning]"
    return figures, [reason * poor] * sums.shape[1]


def _by_lead(
    findings: Findings, table: Table, some: Lead, analysis: Analysis, runner: Runner
) -> tuple[Array, str]:
    """One option's figures, (estimate and bounds, chance and regret), and any reason for doubt."""
    kept = analysis.model_fields_set & {"batches", "confidence"}
    asked = Analysis.load(
        {key: getattr(analysis, key) for key in kept},
        measures=["below(0)", "excess(0)"],
        debias="auto" if analysis.debias == "plugin" else analysis.debias,
    )
    found = assess(sample_of(table, asked, runner), asked, Derivatives(), described=False)
    figures = np.array([found.variables[name][0, 0] for name in ("estimate", "lower", "upper")])
    widths, reasons = figures[2] - figures[1], found.variables["reason"][0, 0]
    means = some.sums.sum(axis=0) / table.layout.replications
    order = np.argsort(means)
    for row, measure in enumerate(asked.parsed):
        slopes = measure.slopes(means[order])
        moves = 0.0, -slopes @ some.over[order], slopes @ some.under[order]
        figures[1:, row] += min(moves), max(moves)
    if (1 - figures[0, 0]) * len(means) < _FEW and reasons[1] and not reasons[0]:
        # It is taken to trail by no more than the widest gap that was seen, in either direction.
        figures[1:, 1] = 0, figures[2, 1] + (1 - figures[1, 0]) * np.abs(means).max()
        reasons[1] = ""
    if np.ptp(means) <= _ROUNDING * np.abs(means).max() + 1e-290:
        # The options differ by a constant, and what is left of the noise is rounding.
        reasons[:], found.noisy[:] = "", False
    needs_replications = (
        found.noisy[0] & (reasons != "") | (figures[2] - figures[1] > 2 * widths) & some.over.any()
    )
    findings.noisy = findings.noisy | needs_replications.any()
    return figures, both_reasons(*reasons).item()
