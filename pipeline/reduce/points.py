"""From the tables of a sweep to the findings at every point, for every output."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import warn
from ...estimators.metamodel.pool import Pool
from ...storage.grid import Key
from ..cluster.runners import Runner
from ..cluster.spread import spread
from ..simulate.derivatives import Derivatives
from ..simulate.table import Table
from ..study.analysis import Analysis
from ..study.baseline import groups_of
from ..study.variables import COMPARISONS
from . import loading
from .assess import assess
from .comparisons import add_differences, add_regrets
from .failures import Failures, flag_comparison, flag_failures, where, without_failures
from .findings import NEEDS_REPLICATIONS, Findings

# Tables are analysed together, as the rows of one array, up to this size. That spreads the
# interpreter's cost over them, and keeps their intermediate arrays near the processor's cache.
_BYTES_TOGETHER = 1 << 21


class _Job(NamedTuple):
    """Some points' tables. Each of `groups` is a baseline's position there, and its options'."""

    points: list[Key]
    tables: list[Table]
    groups: list[tuple[int, slice]]


class _Done(NamedTuple):
    """The findings have a row for each output and, within that, for each point."""

    points: list[Key]
    findings: Findings
    failed: list[tuple[Key, Failures]]


@dataclass(frozen=True)
class Assessor:
    """`plans` has the plan of each output. Some methods need the `pool`."""

    analysis: Analysis
    plans: Mapping[str, Derivatives]
    runner: Runner
    pool: Pool | None = None
    described: bool = True

    def __call__(self, tables: dict[Key, Table], sweep: Mapping[str, list[Any]]) -> Findings:
        """A row for each point and, within that, each output. A table is let go once it is done."""
        position = {point: at for at, point in enumerate(tables)}
        are_small = all(
            isinstance(table.data, np.ndarray) and table.data.nbytes <= _BYTES_TOGETHER
            for table in tables.values()
        )
        jobs: Iterable[_Job] = self._jobs(tables, sweep)
        if are_small:
            # Such work holds the interpreter, and moves to other processes if it is slow.
            alone = replace(self, analysis=self.analysis.bare(), runner=Runner())
            done = list(spread(self.runner, alone._job, list(jobs), "analyses"))
        else:
            done = list(map(self._job, jobs))
        failed = sorted((x for job in done for x in job.failed), key=lambda x: position[x[0]])
        if failed and self.described:
            warn(_account(failed, sweep, self.runner))
        count = len(self.plans)
        rows = [position[x] * count + at for job in done for at in range(count) for x in job.points]
        return Findings.joined([job.findings for job in done]).take(np.argsort(rows))

    def _room(self, table: Table) -> int:
        """How many such tables are analysed together. Surfaces and cmc take one at a time."""
        recipes = [
            x for plan in self.plans.values() for x in (plan.gradient, *plan.densities.values())
        ]
        if self.pool is not None or any(recipe and recipe.conditionals for recipe in recipes):
            return 1
        return max(min(_BYTES_TOGETHER, loading.IN_MEMORY_BYTES) // int(table.data.nbytes), 1)

    def _jobs(self, tables: dict[Key, Table], sweep: Mapping[str, list[Any]]) -> Iterator[_Job]:
        job = _Job([], [], [])
        for base, points in (groups_of(self.analysis, sweep) or {x: [x] for x in tables}).items():
            if job.points and len(job.points) + len(points) > self._room(job.tables[0]):
                yield job
                job = _Job([], [], [])
            job.groups.append(
                (points.index(base), slice(len(job.points), len(job.points) + len(points)))
            )
            job.points.extend(points)
            job.tables.extend(map(tables.pop, points))
        yield job

    def _job(self, job: _Job) -> _Done:
        tables, parts, failed = job.tables, [], []
        if sum(table.data.nbytes for table in tables) <= loading.IN_MEMORY_BYTES:
            tables = loading.loaded(tables, self.runner)
        for output, plan in self.plans.items():
            of_output = [table.only(output, plan.columns) for table in tables]
            complete = [without_failures([table], self.runner)[0] for table in of_output]
            rows = self._assessed(complete, job.points, plan)
            if self.analysis.baseline:
                rows = [
                    self._compared(
                        rows, of_output[options], job.points[options], base, options, plan
                    )
                    for base, options in job.groups
                ]
            parts += [Findings(findings.variables) for findings in rows]
            pairs = zip(job.points, complete, strict=True)
            failed += [(point, lost) for point, (_, lost) in pairs if lost and lost.counts.any()]
        return _Done(job.points, Findings.joined(parts), failed)

    def _assessed(
        self, tables: Sequence[tuple[Table, Failures | None]], points: list[Key], plan: Derivatives
    ) -> list[Findings]:
        """The findings in the order of the tables, one row at a time if those are needed apart."""
        parts, start = [], 0
        while start < len(tables):
            first, stop = tables[start][0], start + 1
            while stop < min(len(tables), start + self._room(first)) and _alike(
                first, tables[stop][0]
            ):
                stop += 1
            scenarios = loading.read([x for x, _ in tables[start:stop]], self.analysis, self.runner)
            parts.append(
                assess(scenarios, self.analysis, plan, points[start], self.described, self.pool)
            )
            start = stop
        if tables[0][1] is None and not self.analysis.baseline:
            return parts
        rows = [x.take(slice(at, at + 1)) for x in parts for at in range(len(x.variables["bias"]))]
        for findings, (_, lost) in zip(rows, tables, strict=True):
            if lost is not None:
                flag_failures(findings, lost, self.analysis, self.runner)
        return rows

    def _compared(
        self,
        rows: list[Findings],
        tables: list[Table],
        points: list[Key],
        base: int,
        options: slice,
        plan: Derivatives,
    ) -> Findings:
        """The options' findings, with comparisons on the scenarios that every option has."""
        shared = without_failures(tables, self.runner)
        lost = shared[0][1] if shared[0][1] and not shared[0][1].kept.all() else None
        paired = Findings.joined(self._assessed(shared, points, plan) if lost else rows[options])
        add_differences(paired, base, self.analysis)
        add_regrets(paired, [x for x, _ in shared], base, self.analysis, self.runner, self.pool)
        if lost is None:
            return paired
        flag_comparison(paired, lost)
        alone = Findings.joined([Findings(findings.variables) for findings in rows[options]])
        kept = {*COMPARISONS, NEEDS_REPLICATIONS} & paired.variables.keys()
        return Findings(alone.variables | {name: paired.variables[name] for name in kept})


def _alike(first: Table, second: Table) -> bool:
    is_weighted_alike = np.array_equal(first.weights, second.weights)  # type: ignore[arg-type]
    return first.data.shape == second.data.shape and is_weighted_alike


def _account(
    failed: list[tuple[Key, Failures]], sweep: Mapping[str, list[Any]], runner: Runner
) -> str:
    point, first = failed[0]
    most: dict[Key, int] = {}
    for place, failures in failed:
        most[place] = max(most.get(place, 0), int(failures.counts.sum()))
    pairs = zip(sweep.items(), point, strict=True)
    at = "".join(f", at {name}={values[index]!r}" for (name, values), index in pairs)
    at += f", and at {len(most) - 1:,} other points" * (len(most) > 1)
    count = sum(most.values())
    return f"{count:,} replications failed and were left out: in {where(first, runner)}{at}."
