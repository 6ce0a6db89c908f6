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
from ..study.baseline import groups_of
from ..study.study import Analysis
from .assess import assess
from .differences import add_differences
from .failures import Failures, flag_failures, where, without_failures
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
            own, failures = zip(*without_failures(loaded, self.runner), strict=True)
            failed += [
                (point, x)
                for point, x in zip(points, failures, strict=True)
                if x and x.counts.any()
            ]
            for output, plan in self.plans.items():
                each = [table.only(output, plan.columns) for table in own]
                group = [self._one(*pair, plan) for pair in zip(each, points, strict=True)]
                for findings, lost in zip(group, failures, strict=True):
                    if lost is not None:
                        flag_failures(findings, lost, output, self.analysis, self.runner)
                if self.analysis.baseline:
                    add_differences(group, at := points.index(base), self.analysis)
                    add_regrets(group, each, at, self.analysis, self.runner, self.pool)
                for point, findings in zip(points, group, strict=True):
                    found[point].append(findings)
        if failed and self.described:
            warn(_account(failed, sweep, self.runner))
        return [findings for own in found.values() for findings in own]

    def _one(self, table: Table, point: Key, plan: Derivatives) -> Findings:
        sample = sample_of(table, self.analysis, self.runner)
        return assess(sample, self.analysis, plan, point, self.described, self.pool)


def _account(
    failed: list[tuple[Key, Failures]], sweep: Mapping[str, list[Any]], runner: Runner
) -> str:
    (point, first), count = failed[0], int(sum(own.counts.sum() for _, own in failed))
    pairs = zip(sweep.items(), point, strict=True)
    at = "".join(f", at {name}={values[index]!r}" for (name, values), index in pairs)
    at += f", and at {len(failed) - 1:,} other points" * (len(failed) > 1)
    return f"{count:,} replications failed and were left out: in {where(first, runner)}{at}."
