"""A study's model, inputs and random streams: everything that a replication depends on."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...models.columns import Column
from ...models.contract import Model
from ...models.inputs.source import Source, checked_draws
from ...models.user.python_model import PerScenario
from ...storage.grid import Key
from ..study.variables import ALTERNATIVE

# The first word of a stream's key. A key has five words, so no two can collide.
INPUTS, MODEL, PROBE, DESIGN = range(4)


class Rules(NamedTuple):
    """How calls of the model are made, and what a failed one means.

    A value that is not finite is a failure in the `needed` arrays only. With `skip`, failures
    become NaN. A model that keeps state must be called `alone`.
    """

    needed: tuple[str, ...] = ()
    skip: bool = False
    timeout: float | None = None
    alone: bool = False


def random_stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


@dataclass(frozen=True)
class Experiment:
    """`columns` are the extra arrays to simulate. `branch` sets trials and pilots apart."""

    model: Model
    sources: dict[str, Source]
    parameters: dict[str, Any]
    sweep: dict[str, list[Any]]
    seed: int
    identity: dict[str, str]
    summaries: tuple[str, ...]
    alternatives: dict[str, dict[str, Any]]
    columns: tuple[Column, ...] = ()
    branch: tuple[int, int] = (0, 0)
    rules: Rules = field(default_factory=Rules)

    @property
    def sweep_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.sweep.values()))

    def points(self) -> Iterator[Key]:
        return np.ndindex(self.sweep_shape)

    def swept(self, point: Key) -> dict[str, Any]:
        return {
            name: values[at] for (name, values), at in zip(self.sweep.items(), point, strict=True)
        }

    def fixed(self, point: Key) -> dict[str, Any]:
        swept = self.swept(point)
        named = self.alternatives[swept.pop(ALTERNATIVE)] if self.alternatives else {}
        return {**self.parameters, **named, **swept}

    def alone(self, point: Key) -> "Experiment":
        """The experiment at one point of its sweep."""
        return replace(self, parameters=self.fixed(point), sweep={}, alternatives={})

    def stream(self, purpose: int, first: int, second: int) -> np.random.Generator:
        return random_stream(self.seed, purpose, *self.branch, first, second)

    def draw(self, row: int, count: int, start: int | None = None) -> dict[str, Array]:
        """The inputs of one row of blocks. Each has a stream that follows from its name.

        From the scenario `start` of the study itself, a fixed set is used in turn.
        """
        drawn: dict[str, Array] = {}
        for name, source in self.sources.items():
            if source.in_order and start is not None and self.branch == (0, 0):
                values = source.taken(start + np.arange(count))
            else:
                values = source.draw(self.stream(INPUTS, row, zlib.crc32(name.encode())), count)
            drawn.update(zip(source.names, values, strict=True))
        return checked_draws(drawn)

    def arguments(self, point: Key, drawn: Mapping[str, Array]) -> dict[str, Any]:
        arguments = self.fixed(point)
        for source in self.sources.values():
            for name, value in source.arguments(drawn).items():
                arguments[name] = (
                    PerScenario(value)
                    if self.model.scalar and isinstance(value, np.ndarray)
                    else value
                )
        return arguments
