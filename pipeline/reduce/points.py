"""From the tables of a sweep to the findings at every point, for every output."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import warn
from ...estimators.surface.pool import Pool
from ...storage.grid import Key
from ..cluster.runners import Runner
from ..simulate.derivatives import Derivatives
from ..simulate.table import Table
from ..study.analysis import Analysis
from ..study.baseline import groups_of
from ..study.variables import COMPARISONS
from .assess import assess
from .differences import add_differences
from .failures import Failures, flag_comparison, flag_failures, where, without_failures
from .findings import Findings
from .loading import IN_MEMORY_BYTES, in_memory, sample_of
from .regrets import add_regrets


@dataclass(frozen=True)
class Assessor:
    """`plans` has the plan of each output. A surface needs the pool."""

    analysis: Analysis
    plans: Mapping[str, Derivatives]
    runner: Runner
    pool: Pool | None = None
    described: bool = True

    def __call__(self, tables: dict[Key, Table], sweep: Mapping[str, list[Any]]) -> list[Findings]:
        """In the order of the points, then of the outputs. Each table is let go once it is done."""
        groups = groups_of(self.analysis, sweep) or {point: [point] for point in tables}
        found: dict[Key, list[Findings]] = {point: [] for point in tables}
        failed: list[tuple[Key, Failures]] = []
        for base, points in groups.items():
            loaded = [tables.pop(point) for point in points]
            if sum(table.data.nbytes for table in loaded) <= IN_MEMORY_BYTES:
                loaded = [Table(x.layout, in_memory(x, self.runner)) for x in loaded]
            for output, plan in self.plans.items():
                own = [table.only(output, plan.columns) for table in loaded]
                alone = [without_failures([table], self.runner)[0] for table in own]
                group = [self._one(*pair, plan) for pair in zip(alone, points, strict=True)]
                if self.analysis.baseline:
                    self._compare(group, own, points, base, plan)
                for point, findings, (_, lost) in zip(points, group, alone, strict=True):
                    found[point].append(findings)
                    failed += [(point, lost)] if lost and lost.counts.any() else []
        if failed and self.described:
            warn(_account(failed, sweep, self.runner))
        return [findings for own in found.values() for findings in own]

    def _one(
        self, mended: tuple[Table, Failures | None], point: Key, plan: Derivatives
    ) -> Findings:
        sample = sample_of(mended[0], self.analysis, self.runner)
        findings = assess(sample, self.analysis, plan, point, self.described, self.pool)
        if mended[1] is not None:
            flag_failures(findings, mended[1], self.analysis, self.runner)
        return findings

    def _compare(
        self,
        group: list[Findings],
        tables: list[Table],
        points: list[Key],
        base: Key,
        plan: Derivatives,
    ) -> None:
        """On the scenarios that every option has."""
        shared, paired = without_failures(tables, self.runner), group
        failures = [lost for _, lost in shared if lost and not lost.kept.all()]
        if failures:
            paired = [self._one(*pair, plan) for pair in zip(shared, points, strict=True)]
        add_differences(paired, at := points.index(base), self.analysis)
        add_regrets(
            paired, [table for table, _ in shared], at, self.analysis, self.runner, self.pool
        )
        if failures:
            flag_comparison(paired, failures)
            for findings, own in zip(group, paired, strict=True):
                findings.variables |= {name: own.variables[name] for name in COMPARISONS}


def _account(
    failed: list[tuple[Key, Failures]], sweep: Mapping[str, list[Any]], runner: Runner
) -> str:
    point, first = failed[0]
    most: dict[Key, int] = {}
    for place, own in failed:
        most[place] = max(most.get(place, 0), int(own.counts.sum()))
    pairs = zip(sweep.items(), point, strict=True)
    at = "".join(f", at {name}={values[index]!r}" for (name, values), index in pairs)
    at += f", and at {len(most) - 1:,} other points" * (len(most) > 1)
    count = sum(most.values())
    return f"{count:,} replications failed and were left out: in {where(first, runner)}{at}."
