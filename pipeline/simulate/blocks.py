"""The task that yields one block: read back if it is stored and sound, and simulated if not."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from ...arrays import Array
from ...errors import ModelError, warn
from ...models.contract import Model
from ...storage.grid import Grid, Key
from ...storage.store import DamagedBlockError, Store
from ..cluster.progress import watcher
from ..cluster.remote import check_visible
from ..cluster.runners import Runner, waiting_for_disk
from .experiment import MODEL, Experiment
from .probe import stored_type
from .table import Layout, Summary

Digest = TypeVar("Digest")


def default_block(model: Model, scenarios: int, replications: int) -> tuple[int, int]:
    """Blocks large enough to hide their overhead, and small enough to share out and to lose."""
    total = scenarios * replications
    if model.scalar:
        values = min(max(total // 2048, min(16, max(total // 8, 1))), 256)
    else:
        values = min(max(total // 16, 1 << 14), model.block_values)
    values = 1 << int(math.log2(values))
    # The compiled queue runs 64 scenarios side by side, so a block should have that many.
    widest = values if model.user_defined else max(values // min(64, scenarios), 1 << 12)
    width = -(-replications // -(-replications // widest))
    rows = max(values // width, 1)
    return (rows // 64 * 64 if rows > 64 else rows), width


def fitted_block(asked: tuple[int, int], scenarios: int, replications: int) -> tuple[int, int]:
    """The shape that was asked for, cut to the study only where a chunk would be huge."""
    rows, columns = asked
    if replications == 1 or (columns > replications and rows * columns > 1 << 24):
        columns = replications
    if rows > scenarios and rows * columns > 1 << 24:
        rows = scenarios
    return rows, columns


class Receipt(NamedTuple, Generic[Digest]):
    digest: Digest
    damage: str


@dataclass(frozen=True)
class StoredJob(Generic[Digest]):
    """Blocks that are made once, kept if there is a store, and reduced to a small digest."""

    grid: Grid
    store: Store | None

    def make(self, key: Key) -> dict[str, Array]:
        raise NotImplementedError

    def read(self, key: Key) -> dict[str, Array]:
        raise NotImplementedError

    def digest(self, key: Key, block: Mapping[str, Array]) -> Digest:
        raise NotImplementedError

    def is_stored(self, key: Key) -> bool:
        """False for an edge block of a study smaller than its store, which is made but not kept."""
        return self.store is not None and self.store.manifest.grid.extent(key) == self.grid.extent(
            key
        )

    @cached_property
    def _writable(self) -> Store:
        assert self.store is not None
        check_visible(self.store)
        return self.store

    def __call__(self, item: tuple[Key, bool]) -> Receipt[Digest]:
        key, finished = item
        damage = ""
        if self.is_stored(key):
            # Look even if it was unfinished at the start: this task may be a repeat.
            try:
                return Receipt(self.digest(key, self.read(key)), "")
            except DamagedBlockError as error:
                damage = str(error).rpartition(". ")[0] if finished else ""
        block = self.make(key)
        digest = self.digest(key, block)
        if self.is_stored(key):
            with waiting_for_disk():
                self._writable.write_block(key, block)
        return Receipt(digest, damage)

    def run(
        self, runner: Runner, unit: str, keys: Sequence[Key] | None = None
    ) -> Iterator[tuple[Key, Digest]]:
        """These blocks' digests, or all. Missing ones go first, then the stored are read back."""
        finished = (
            {key for key in self.store.finished() if self.is_stored(key)} if self.store else set()
        )
        keys = list(self.grid) if keys is None else keys
        missing, stored = (
            [key for key in keys if (key in finished) == done] for done in (False, True)
        )
        if self.store and missing:
            runner.check_store(self.store)
        if stored:
            watcher().note(f"{len(stored):,} of {len(keys):,} blocks are already in the store.")
        lacking, held = (
            sum(math.prod(self.grid.extent(key)) for key in some) for some in (missing, stored)
        )
        passes = [
            (missing, unit, lacking + held, held),
            (stored, f"stored {unit}", held, 0),
        ]
        for todo, label, total, done in passes:
            if not todo:
                continue
            watcher().begin(label, total, done)
            try:
                for (key, _), receipt in runner.map_grouped(
                    self, ((key, todo is stored) for key in todo)
                ):
                    if receipt.damage:
                        warn(f"{receipt.damage}. It was recomputed.")
                    watcher().advance(math.prod(self.grid.extent(key)))
                    yield key, receipt.digest
            finally:
                watcher().end()


@dataclass(frozen=True)
class BlockJob(StoredJob[Summary]):
    """Blocks of replications, keyed (sweep indices…, row, column).

    `scenarios`, if given, are inputs chosen in advance. Without `gather`, no summary is returned.
    """

    experiment: Experiment
    layout: Layout
    types: dict[str, str]
    scenarios: dict[str, Array] | None = None
    gather: bool = True
    _recent: dict[int, dict[str, Array]] = field(default_factory=dict)

    def inputs(self, row: int) -> dict[str, Array]:
        key = (*(0 for _ in self.experiment.sweep), row, 0)
        start, count = self.grid.origin(key)[-2], self.grid.extent(key)[-2]
        if self.scenarios is not None:
            return {name: values[start : start + count] for name, values in self.scenarios.items()}
        # The blocks of a row run close together, and a bootstrap is slow to draw.
        if (drawn := self._recent.get(row)) is None:
            drawn = self.experiment.draw(row, count)
            self._recent.clear()
            self._recent[row] = drawn
        return drawn

    def make(self, key: Key) -> dict[str, Array]:
        point, (row, column) = key[:-2], key[-2:]
        drawn, (rows, columns) = self.inputs(row), self.grid.extent(key)[-2:]
        found = self.experiment.simulate(
            point, (MODEL, row, column), drawn, (rows, columns), self.grid.origin(key)[-2:]
        )
        types = {name: stored_type(values) for name, values in found.items()}
        if types.keys() != self.types.keys() or any(
            self.types[n] == "bool" != types[n] for n in types
        ):
            raise ModelError(
                f"The model {self.experiment.model.name} returned {types} at "
                f"{self.grid.describe(key)}, after "
                f"{self.types} at first. Return the same outputs, of the same types, every time."
            )
        return {**drawn, **found}

    def read(self, key: Key) -> dict[str, Array]:
        assert self.store is not None
        block = {
            name: x.reshape(x.shape[-2:]) if x.ndim > 1 else x
            for name, x in self.store.read_block(key).items()
        }
        if key[-1] == 0 and any(key[:-2]) and self.layout.inputs:
            with contextlib.suppress(DamagedBlockError):
                return block | self.store.read_block(
                    (*(0 for _ in key[:-2]), key[-2], 0), self.layout.inputs
                )
            return block | self.inputs(key[-2])
        return block

    def digest(self, key: Key, block: Mapping[str, Array]) -> Summary:
        return self.layout.summarise(block, self.grid.origin(key)[-1]) if self.gather else {}

    def table_rows(self, point: Key, row: int) -> Array:
        keys = [(*point, row, column) for column in range(self.grid.counts[-1])]
        return self.layout.assemble([self((key, False)).digest for key in keys])
