"""One study, bound to a runner and perhaps a store: the way from sizes to tables and results."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import NestriskError
from ...estimators.nested.sections import Sections
from ...storage.chunks import ArraySpec
from ...storage.files import Files, files_at
from ...storage.grid import Grid, Key
from ...storage.manifest import PILOT, Manifest
from ...storage.store import Store
from ..cluster.runners import Runner
from ..reduce.assess import assess
from ..reduce.findings import Findings
from ..reduce.loading import in_memory, sample_of
from ..simulate.blocks import BlockJob, default_block, fitted_block
from ..simulate.derivatives import Derivatives
from ..simulate.setup import Setup, identity_of
from ..simulate.stores import STUDY, check_size, coordinates, environment, existing, prepare
from ..simulate.table import Table, lazy_rows
from ..study.study import Study

_GATHERED_BYTES = 1 << 27


@dataclass
class Session:
    """`store` is the store of the latest simulation, if there is one."""

    study: Study
    setup: Setup
    runner: Runner
    files: Files | None = None
    store: Store | None = field(default=None, init=False)
    block: tuple[int, int] | None = field(default=None, init=False)

    def pilot(self) -> "Session":
        """A session on other random numbers, in a store of its own within this one."""
        experiment = self.setup.experiment
        aside = dataclasses.replace(experiment, branch=(experiment.branch[0], 1), columns=())
        setup = dataclasses.replace(self.setup, experiment=aside, derivatives=Derivatives())
        return Session(
            self.study, setup, self.runner, self.files and files_at(f"{self.files.root}/{PILOT}")
        )

    def stored(self) -> Manifest | None:
        return existing(self.files, STUDY, identity_of(self.study, self.setup.experiment))

    def block_shape(self, scenarios: int, replications: int) -> tuple[int, int]:
        """The study's shape, or the store's, or a default. It stays while a study grows."""
        asked, old = self.study.block, self.stored()
        if old is not None:
            self.block = old.grid.chunks[-2], old.grid.chunks[-1]
            if asked and list(asked) not in (old.notes["block"], list(self.block)):
                raise NestriskError(
                    f"The store was made for another study: block was {list(self.block)} and is "
                    f"now {list(asked)}. "
                    "The store is untouched. Remove block from the study, or use a new store."
                )
        elif self.block is None:
            self.block = default_block(self.setup.experiment.model, scenarios, replications)
            if asked:
                self.block = fitted_block(asked, scenarios, replications)
        return self.block

    def manifest(self, grid: Grid, notes: Mapping[str, Any]) -> Manifest:
        setup = self.setup
        arrays = {
            name: ArraySpec(grid.dims, grid.shape, grid.chunks, dtype)
            for name, dtype in setup.types.items()
        }
        for name, dtype in setup.inputs.items():
            arrays[name] = ArraySpec(("scenario",), grid.shape[-2:-1], grid.chunks[-2:-1], dtype)
        notes = {**setup.notes(), "block": self.study.block and list(self.study.block), **notes}
        identity, coords = (
            identity_of(self.study, setup.experiment),
            coordinates(setup.experiment.sweep),
        )
        return Manifest(
            STUDY, identity, grid, arrays, coords, self.study.record(), notes, [environment()]
        )

    def grid(self, scenarios: int, replications: int) -> Grid:
        sweep = self.setup.experiment.sweep
        return Grid(
            (*sweep, "scenario", "replication"),
            (*self.setup.experiment.sweep_shape, scenarios, replications),
            (*(1 for _ in sweep), *self.block_shape(scenarios, replications)),
        )

    def simulate(
        self,
        scenarios: int,
        replications: int,
        chosen: dict[str, Array] | None = None,
        **notes: Any,
    ) -> dict[Key, Table]:
        """The table of every sweep point. `chosen` are inputs to use in place of fresh draws.

        Small tables are gathered from the blocks as they finish. Large ones stay lazy: they read
        the store, or simulate again if there is none.
        """
        setup, grid = self.setup, self.grid(scenarios, replications)
        if self.files is not None:
            self.store = prepare(self.files, self.manifest(grid, notes))
        check_size(grid.size)
        store = (
            self.store
            if self.store and self.store.manifest.arrays.keys() >= setup.types.keys()
            else None
        )
        layout, points = setup.layout(replications), list(setup.experiment.points())
        height = layout.height + len(layout.summed) * (grid.counts[-1] - 1)
        gather = 8 * height * scenarios * len(points) <= _GATHERED_BYTES
        job = BlockJob(grid, store, setup.experiment, layout, setup.types, chosen, gather)
        if gather or store:
            summaries = dict(job.run(self.runner, "replications", order=lambda key: key[-2:]))
        if not gather:
            job = dataclasses.replace(job, gather=True, _recent={})
            rows = {point: self.runner.portable(partial(job.table_rows, point)) for point in points}
            return {
                point: Table(layout, lazy_rows(rows[point], layout.height, grid.pieces(-2)))
                for point in points
            }
        across = [
            [(row, column) for column in range(grid.counts[-1])] for row in range(grid.counts[-2])
        ]
        return {
            point: Table(
                layout,
                np.concatenate(
                    [
                        layout.assemble([summaries.pop((*point, *at)) for at in row])
                        for row in across
                    ],
                    axis=1,
                ),
            )
            for point in points
        }

    def sections(
        self,
        scenarios: int,
        replications: int,
        chosen: dict[str, Array] | None = None,
        **notes: Any,
    ) -> list[tuple[Sections, Array]]:
        """The output's sections and the inputs at each sweep point, for a small stage."""
        found = []
        for table in self.simulate(scenarios, replications, chosen, **notes).values():
            rows = in_memory(table, self.runner)
            sections = table.layout.sections_of(rows, self.setup.output, self.study.sign)
            found.append((sections, rows[-len(table.layout.inputs) :]))
        return found

    def estimate(self, scenarios: int, replications: int, **notes: Any) -> list[Findings]:
        """The findings at every sweep point, from a study of these sizes."""
        tables = self.simulate(scenarios, replications, **notes)
        return [
            assess(
                sample_of(tables.pop(point), self.study, self.runner),
                self.study,
                self.setup.derivatives,
                point,
            )
            for point in list(tables)
        ]
