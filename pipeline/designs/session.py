"""A simulation together with the analysis of its tables."""

from dataclasses import dataclass
from typing import Any

from ...estimators.metamodel.pool import Pool
from ...estimators.sample import Sample
from ...storage.grid import Key
from ..reduce.failures import without_failures
from ..reduce.findings import Findings
from ..reduce.loading import in_memory
from ..reduce.points import Assessor
from ..simulate.experiment import DESIGN
from ..simulate.pool import Drawn, draw_pool, pool_size
from ..simulate.table import Table
from .simulation import Simulation


@dataclass
class Session(Simulation):
    """Without `described`, the findings leave out the credible interval and the like."""

    described: bool = True

    def samples(self, tables: list[Table]) -> list[list[Sample]]:
        """For each of some small tables, a sample of each analysed output, with no leading axis."""
        samples: list[list[Sample]] = [[] for _ in tables]
        for output, plan in self.setup.analysed.items() if tables else ():
            # A pilot has no columns, whatever the study has.
            columns = tuple(c for c in plan.columns if c in tables[0].layout.columns)
            complete = without_failures([x.only(output, columns) for x in tables], self.runner)
            for of_table, (table, _) in zip(samples, complete, strict=True):
                lines, layout = in_memory(table, self.runner), table.layout
                sections = layout.sections_of(lines, output, self.study.sign)
                of_table.append(Sample(sections, lines[-len(layout.inputs) :]))
        return samples

    def pool_size(self, replications: int) -> int:
        return pool_size(self.setup.experiment.sources, self.study.parsed, replications)

    def draw_pool(self, replications: int) -> Drawn:
        """The pool for a surface fitted to this many replications."""
        experiment = self.setup.experiment
        stream = experiment.stream(DESIGN, 0, 1)
        return draw_pool(experiment.sources, stream, self.pool_size(replications))

    def assess(self, tables: dict[Key, Table], pool: Pool | None) -> Findings:
        assessor = Assessor(self.study, self.setup.analysed, self.runner, pool, self.described)
        return assessor(tables, self.setup.experiment.sweep)

    def estimate(self, scenarios: int, replications: int, **notes: Any) -> Findings:
        """The findings from a random sample of these sizes."""
        tables = self.simulate(scenarios, replications, **notes)
        pool = self.draw_pool(scenarios * replications).pool if self.study.uses_pool else None
        return self.assess(tables, pool)
