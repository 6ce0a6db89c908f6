"""The task that yields one block: read back if it is stored and sound, and simulated if not."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

from ...arrays import Array
from ...errors import ModelError, warn
from ...storage.grid import Grid, Key
from ...storage.store import DamagedBlockError, Store
from ..cluster.progress import watcher
from ..cluster.runners import Runner
from ..cluster.tasks import check_visible
from ..cluster.writing import write

Digest = TypeVar("Digest")

# A run goes on past failed blocks, unless they are this many and most of those that it has tried.
_COMMON = 8


class BlocksFailedError(ModelError):
    """Reads as the first of its `failures`. `stopped` says that they were too common to go on."""

    def __init__(self, failures: Mapping[Key, ModelError], stopped: bool) -> None:
        self.failures, self.stopped = [failures[key] for key in sorted(failures)], stopped
        super().__init__(str(self.failures[0]), self.failures[0].trace)
        self.exit_status = self.failures[0].exit_status


class Receipt(NamedTuple, Generic[Digest]):
    """A block's digest, or the failure that it met, and what the user should be told."""

    outcome: Digest | ModelError | DamagedBlockError
    warnings: Collection[str] = ()


@dataclass(frozen=True)
class StoredJob(Generic[Digest]):
    """Blocks that are made once, kept if there is a store, and reduced to a small digest."""

    grid: Grid
    store: Store | None

    def make(self, key: Key, warnings: set[str]) -> dict[str, Array]:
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
        warnings: set[str] = set()
        try:
            if self.is_stored(key):
                # Look even if it was unfinished at the start: this task may be a repeat.
                try:
                    return Receipt(self.digest(key, self.read(key)))
                except DamagedBlockError as error:
                    if finished:
                        return Receipt(error)
            block = self.make(key, warnings)
        except ModelError as error:
            # Without a store, going on would keep nothing.
            if self.store is None:
                raise
            return Receipt(error)
        digest = self.digest(key, block)
        if self.is_stored(key):
            write(partial(self._writable.write_block, key, block))
        return Receipt(digest, warnings)

    def run(
        self,
        runner: Runner,
        unit: str,
        keys: Sequence[Key] | None = None,
        before_adding: Callable[[Collection[Key]], None] = lambda _: None,
    ) -> Iterator[tuple[Key, Digest]]:
        """These blocks' digests, or all. Missing ones go first, then the stored are read back.

        `before_adding` is given the finished blocks, if others are about to join them.
        """
        finished = (
            {key for key in self.store.finished() if self.is_stored(key)} if self.store else set()
        )
        keys = list(self.grid) if keys is None else keys
        missing, stored = (
            [key for key in keys if (key in finished) == done] for done in (False, True)
        )

        def make_ready(sound: Collection[Key]) -> None:
            if self.store:
                runner.check_store(self.store)
                before_adding(sound)
                self.store.drop_results()

        if missing:
            make_ready(finished)
        if stored:
            watcher().note(f"{len(stored):,} of {len(keys):,} blocks are already in the store.")
        lacking, held = (
            sum(math.prod(self.grid.extent(key)) for key in some) for some in (missing, stored)
        )
        damaged: dict[Key, DamagedBlockError] = {}
        yield from self._pass(runner, missing, None, (unit, lacking + held, held))
        yield from self._pass(runner, stored, damaged, (f"stored {unit}", held, 0))
        if damaged:
            make_ready(finished - damaged.keys())
            size = sum(math.prod(self.grid.extent(key)) for key in damaged)
            yield from self._pass(runner, list(damaged), None, (f"damaged {unit}", size, 0))
            others = f", and so were {len(damaged) - 1:,} others" * (len(damaged) > 1)
            warn(f"{str(damaged[min(damaged)]).rpartition('. ')[0]}. It was recomputed{others}.")
        if self.store:
            self.store.tidy()

    def _pass(
        self,
        runner: Runner,
        keys: Sequence[Key],
        damaged: dict[Key, DamagedBlockError] | None,
        progress: tuple[str, int, int],
    ) -> Iterator[tuple[Key, Digest]]:
        """With `damaged`, the blocks are only read, and any that cannot be are put there."""
        if keys:
            watcher().begin(*progress)
            try:
                yield from self._received(runner, keys, damaged)
            finally:
                watcher().end()

    def _received(
        self, runner: Runner, keys: Sequence[Key], damaged: dict[Key, DamagedBlockError] | None
    ) -> Iterator[tuple[Key, Digest]]:
        finished = damaged is not None
        store, said, failures = self.store, set[str](), dict[Key, ModelError]()
        packs = store is not None and bool(store.manifest.pack) and not finished
        waiting = Counter(map(store.chunk_of, keys) if store and packs else ())
        receipts = runner.map_grouped(self, [(key, finished) for key in keys])
        for count, ((key, _), (outcome, warnings)) in enumerate(receipts, 1):
            for message in sorted(set(warnings) - said):
                warn(message)
            said.update(warnings)
            if isinstance(outcome, DamagedBlockError):
                assert damaged is not None
                damaged[key] = outcome
                continue
            if isinstance(outcome, ModelError):
                failures[key] = outcome
                if len(failures) >= _COMMON and 2 * len(failures) > count:
                    raise BlocksFailedError(failures, stopped=True)
                continue
            if store and packs:
                waiting[chunk := store.chunk_of(key)] -= 1
                if not waiting[chunk]:
                    store.pack(chunk)
            watcher().advance(math.prod(self.grid.extent(key)))
            yield key, outcome
        if failures:
            raise BlocksFailedError(failures, stopped=False)
