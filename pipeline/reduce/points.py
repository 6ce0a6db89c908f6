"""From the tables of a sweep to the findings at every point and step, for every output."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import warn
from ...estimators.metamodel.pool import Pool
from ...storage.grid import Key
from ..cluster.runners import Runner
from ..cluster.spread import spread
from ..derived.quantities import Quantities
from ..simulate.derivatives import Derivatives
from ..simulate.table import Table
from ..study.analysis import Analysis
from ..study.baseline import choices_of, groups_of
from ..study.variables import COMPARISONS, EVPI
from . import loading
from .allocation import add_allocation
from .assess import Extras, assess
from .bands import add_bands, band_confidence
from .comparisons import add_differences, add_regrets, scenario_means
from .decision import decide, limit_confidence
from .explaining import Explaining
from .failures import Failures, flag_comparison, flag_failures, where, without_failures
from .findings import NEEDS_REPLICATIONS, Findings
from .information import add_information
from .jobs import Cell, Job, Jobs
from .ratios import with_ratios_settled
from .sensitivity import add_sensitivity

# Tables are analysed together, as the rows of one array, up to this size. That spreads the
# interpreter's cost over them, and keeps their intermediate arrays near the processor's cache.
_BYTES_TOGETHER = 1 << 21
# A result with more rows than this keeps no scenarios for a scatter plot.
_MOST_ROWS_WITH_SCENARIOS = 1000


class _Done(NamedTuple):
    """The findings have a row for each output and, within that, for each cell."""

    outputs: list[str]
    cells: list[Cell]
    findings: Findings
    failed: list[tuple[Key, Failures]]


@dataclass(frozen=True)
class Assessor:
    """`plans` has the plan of each output. Some methods need the `pool`, and Sobol' indices use it.

    The points' scenarios `are_paired` if each is the same scenario at every point.
    """

    analysis: Analysis
    quantities: Quantities
    plans: Mapping[str, Derivatives]
    runner: Runner
    pool: Pool | None = None
    described: bool = True
    are_paired: bool = True

    def __call__(self, tables: Mapping[Key, Table]) -> Findings:
        """From the table at each point of the model's sweep.

        There is a row for each point of the whole sweep, within that for each step of every
        dimension, and within that for each output. The decision's variables have one for each
        point.
        """
        quantities, done = self.quantities, list[_Done]()
        for dimension in dict.fromkeys(x.dimension for x in quantities.analysed.values()):
            done += self._along(dimension, tables)
        failed = sorted((x for job in done for x in job.failed), key=lambda x: x[0])
        if failed and self.described:
            warn(_account(failed, quantities.sweep, self.runner))
        findings = Findings.joined([job.findings for job in done]).take(self._order(done).ravel())
        if not self.are_paired:
            findings.errors.clear()
        if self.described:
            add_bands(findings, quantities, self.analysis)
            size = min(x.data.shape[1] * x.layout.replications for x in tables.values())
            decide(findings, quantities, self.analysis, size)
        return Findings(findings.variables)

    def explain(self, findings: Findings, tables: Mapping[Key, Table]) -> None:
        """Add the figures that explain these findings. They are slow, so a study asks only once."""
        result = Explaining(self.analysis, self.quantities, tables, findings, self.runner)
        if self.analysis.allocate:
            add_allocation(result)
        add_information(result)
        if self.analysis.sensitivity:
            add_sensitivity(result, self.pool)

    def _along(self, dimension: str, tables: Mapping[Key, Table]) -> Iterator[_Done]:
        """The findings of the outputs that have this dimension."""
        quantities, first = self.quantities, next(iter(tables.values()))
        plans = {
            k: x for k, x in self.plans.items() if quantities.analysed[k].dimension == dimension
        }
        groups = groups_of(self.analysis, quantities.sweep)
        groups = groups or {point: [point] for point in np.ndindex(quantities.shape)}
        steps = range(len(quantities.steps[dimension])) if dimension else [None]
        layout = first.layout.keeping(first.layout.series[:1])
        size = 8 * layout.height * first.data.shape[1]
        jobs: Any = Jobs(quantities, plans, tables).divided(groups, steps, self._room(size))
        if jobs.are_in_memory and size <= _BYTES_TOGETHER:
            # Such work holds the interpreter, and moves to other processes if it is slow.
            alone = replace(self, analysis=self.analysis.bare(), runner=Runner())
            return spread(self.runner, alone._job, jobs, "analyses")
        return map(self._job, jobs.in_passes(self.runner))

    def _order(self, done: Sequence[_Done]) -> Array:
        """The row of the jobs' findings for each (point…, step…, output). Some rows repeat."""
        quantities, outputs, dimensions = (
            self.quantities,
            list(self.plans),
            list(self.quantities.steps),
        )
        order = np.empty(
            (*quantities.shape, *map(len, quantities.steps.values()), len(outputs)), int
        )
        rows = ((output, cell) for job in done for output in job.outputs for cell in job.cells)
        for row, (output, (point, step)) in enumerate(rows):
            own = quantities.analysed[output].dimension
            steps: Any = [step if dim == own else slice(None) for dim in dimensions]
            order[(*point, *steps, outputs.index(output))] = row
        return order

    def _room(self, size: int) -> int:
        """How many tables of this size are analysed together. Surfaces and cmc take one."""
        recipes = [
            x for plan in self.plans.values() for x in (plan.gradient, *plan.densities.values())
        ]
        if self.analysis.uses_pool or any(recipe and recipe.conditionals for recipe in recipes):
            return 1
        return max(min(_BYTES_TOGETHER, loading.IN_MEMORY_BYTES) // size, 1)

    @cached_property
    def _analyses(self) -> dict[str, Analysis]:
        return {output: self.analysis.of_output(output) for output in self.plans}

    @cached_property
    def _extras(self) -> dict[str, Extras]:
        quantities, analysis = self.quantities, self.analysis
        levels = {"band_": band_confidence(quantities, analysis)} if quantities.steps else {}
        levels |= {"limit_": limit_confidence(quantities, analysis)} if analysis.constraints else {}
        needs_errors = bool(quantities.steps or choices_of(analysis, quantities.sweep))
        extras = {}
        for output, meaning in quantities.analysed.items():
            measures = [x.parsed for x in analysis.constraints if x.output == output]
            shares = [
                x.label for x in measures if (x.is_mean and meaning.is_boolean) or x.is_probability
            ]
            extras[output] = Extras(
                levels if self.described else {}, needs_errors, quantities.is_known(output), shares
            )
        return extras

    def _job(self, job: Job) -> _Done:
        parts, failed = [], []
        for output, given in job.tables.items():
            settled = [with_ratios_settled(table, self.runner) for table in given]
            tables = [table for table, _ in settled]
            complete = [without_failures([table], self.runner)[0] for table in tables]
            rows = self._assessed(output, complete, job.cells)
            if any(flag.raised for _, flags in settled for flag in flags):
                rows = _one_by_one(rows)
                for findings, (_, flags) in zip(rows, settled, strict=True):
                    for flag in flags:
                        findings.add_flag("", flag)
            if self.analysis.baseline:
                rows = [
                    self._compared(output, rows[options], tables[options], job.cells[options], base)
                    for base, options in job.groups
                ]
            parts += rows
            pairs = zip(job.cells, complete, strict=True)
            failed += [(cell[0], lost) for cell, (_, lost) in pairs if lost and lost.counts.any()]
        return _Done(list(job.tables), job.cells, Findings.joined(parts), failed)

    def _assessed(
        self, output: str, tables: Sequence[tuple[Table, Failures | None]], cells: list[Cell]
    ) -> list[Findings]:
        """The findings in the order of the tables, one row at a time if those are needed apart."""
        analysis, plan, parts, start = self._analyses[output], self.plans[output], [], 0
        while start < len(tables):
            first, stop = tables[start][0], start + 1
            most = min(len(tables), start + self._room(int(first.data.nbytes)))
            while stop < most and _alike(first, *tables[stop]):
                stop += 1
            scenarios = loading.read([x for x, _ in tables[start:stop]], analysis, self.runner)
            point, extras = self.quantities.simulated(cells[start][0]), self._extras[output]
            parts.append(
                assess(scenarios, analysis, plan, point, self.described, self.pool, extras)
            )
            start = stop
        if tables[0][1] is None and not analysis.baseline:
            return parts
        rows = _one_by_one(parts)
        for findings, (_, lost) in zip(rows, tables, strict=True):
            if lost is not None:
                flag_failures(findings, lost, analysis, self.runner)
        return rows

    def _compared(
        self, output: str, rows: list[Findings], tables: list[Table], cells: list[Cell], base: int
    ) -> Findings:
        """The options' findings, with comparisons on the scenarios that every option has."""
        analysis, shared = self._analyses[output], without_failures(tables, self.runner)
        lost = shared[0][1] if shared[0][1] and not shared[0][1].kept.all() else None
        alone = paired = Findings.joined(rows)
        if lost:
            paired = Findings.joined(self._assessed(output, shared, cells))
        add_differences(paired, base, analysis)
        add_regrets(
            paired, [x for x, _ in shared], base, analysis.compared(), self.runner, self.pool
        )
        if lost:
            flag_comparison(paired, lost)
            kept = {*COMPARISONS, *EVPI, NEEDS_REPLICATIONS} & paired.variables.keys()
            alone.variables |= {name: paired.variables[name] for name in kept}
        if self._keeps_scenarios:
            alone.variables["scenario_mean"] = scenario_means(tables, self.runner)
        return alone

    @property
    def _keeps_scenarios(self) -> bool:
        """Whether a plane of two outputs could be drawn, from a random sample."""
        is_small = np.prod(self.quantities.shape) * len(self.plans) <= _MOST_ROWS_WITH_SCENARIOS
        has_plane = self.described and len(self.plans) > 1 and not self.quantities.steps
        return bool(is_small and has_plane and not self.analysis.is_adaptive)


def _one_by_one(parts: Sequence[Findings]) -> list[Findings]:
    return [x.take(slice(at, at + 1)) for x in parts for at in range(len(x.variables["bias"]))]


def _alike(first: Table, second: Table, lost: Failures | None) -> bool:
    """Whether they can be rows of one sample, which has one set of weights and of groups."""
    has_own_design = (
        first.layout.weighting or second.layout.weighting or (lost and first.layout.design)
    )
    return first.data.shape == second.data.shape and not has_own_design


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
