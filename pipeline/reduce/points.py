"""From the tables of a sweep to the findings at every point, for every output."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import warn
from ...estimators.batches import BatchMap, by_batch
from ...estimators.surface.pool import Pool
from ...storage.grid import Key
from ..cluster.runners import Runner
from ..cluster.spread import spread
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
from .samples import map_batches

_MANY_POINTS, _SMALL_BYTES = 32, 1 << 20


class _Group(NamedTuple):
    """The points that are compared with one `base`, or that point alone."""

    base: Key
    tables: dict[Key, Table]


class _Found(NamedTuple):
    """For one output."""

    point: Key
    findings: Findings
    lost: Failures | None


@dataclass(frozen=True)
class Assessor:
    """`plans` has the plan of each output. A surface needs the pool."""

    analysis: Analysis
    plans: Mapping[str, Derivatives]
    runner: Runner
    pool: Pool | None = None
    described: bool = True
    batch_map: BatchMap = map_batches

    def __call__(self, tables: dict[Key, Table], sweep: Mapping[str, list[Any]]) -> list[Findings]:
        """In the order of the points, then of the outputs. Each table is let go once it is done."""
        points = list(tables)
        bases = groups_of(self.analysis, sweep) or {point: [point] for point in tables}
        is_small = all(_is_small(table) for table in tables.values())
        groups = (_Group(base, {x: tables.pop(x) for x in own}) for base, own in bases.items())
        done: Iterable[list[_Found]]
        if len(points) >= _MANY_POINTS and is_small:
            # Each point is then a part of a task, and a graph of its batches would cost the most.
            inner = replace(
                self, analysis=self.analysis.bare(), runner=Runner(), batch_map=by_batch
            )
            done = spread(self.runner, inner._group, list(groups), "analyses")
        else:
            done = map(self._group, groups)
        found: dict[Key, list[_Found]] = {point: [] for point in points}
        for own in itertools.chain.from_iterable(done):
            found[own.point].append(own)
        ordered = list(itertools.chain.from_iterable(found.values()))
        failed = [(x.point, x.lost) for x in ordered if x.lost and x.lost.counts.any()]
        if failed and self.described:
            warn(_account(failed, sweep, self.runner))
        return [own.findings for own in ordered]

    def _group(self, group: _Group) -> list[_Found]:
        points, loaded, found = list(group.tables), list(group.tables.values()), list[_Found]()
        if sum(table.data.nbytes for table in loaded) <= IN_MEMORY_BYTES:
            loaded = [Table(x.layout, in_memory(x, self.runner)) for x in loaded]
        for output, plan in self.plans.items():
            own = [table.only(output, plan.columns) for table in loaded]
            alone = [without_failures([table], self.runner)[0] for table in own]
            each = [self._one(*pair, plan) for pair in zip(alone, points, strict=True)]
            if self.analysis.baseline:
                self._compare(each, own, points, group.base, plan)
            found += map(_Found, points, each, (lost for _, lost in alone))
        return found

    def _one(
        self, mended: tuple[Table, Failures | None], point: Key, plan: Derivatives
    ) -> Findings:
        sample = sample_of(mended[0], self.analysis, self.runner, self.batch_map)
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


def _is_small(table: Table) -> bool:
    return isinstance(table.data, np.ndarray) and table.data.nbytes <= _SMALL_BYTES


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
