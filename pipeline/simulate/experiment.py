"""A study's model, inputs and random streams: everything that a replication depends on."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import RunError
from ...models.columns import Column
from ...models.contract import Model
from ...models.inputs.source import MOST_SCORE, Source, checked_draws
from ...models.user.python_model import PerScenario
from ...storage.grid import Key
from ..study.variables import ALTERNATIVE
from .environment import libraries
from .sampling import Design, Importance, Scenarios, Sobol

# The first word of a stream's key. A key has five words, so no two can collide.
INPUTS, MODEL, PROBE, DESIGN = range(4)
# The draws of each input by which two processes are compared, and of one that is slow to draw.
_SAMPLE, _SLOW_SAMPLE = 1024, 4


class Rules(NamedTuple):
    """How calls of the model are made, and what a failed one means.

    A value that is not finite is a failure in the `needed` arrays only. With `skip`, failures
    become NaN. A model that keeps state must be called `alone`. `lengths` has those of the outputs
    that are arrays, once a first call has shown them.
    """

    needed: tuple[str, ...] = ()
    skip: bool = False
    timeout: float | None = None
    alone: bool = False
    lengths: Mapping[str, int] | None = None


def random_stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def same_draws(first: Mapping[str, Array], second: Mapping[str, Array]) -> bool:
    """Whether these are the same scenarios, but for the rounding in which processors differ."""
    return all(
        np.abs(x.astype(float) - second[name]).max() <= 1e-9 * np.abs(x.astype(float)).max()
        for name, x in first.items()
    )


@dataclass(frozen=True)
class Experiment:
    """`columns` are the extra arrays to simulate. `branch` sets trials and pilots apart.

    `kept` has the stored inputs to use in place of draws, by branch and row of blocks. `sample` is
    the driver's libraries and some of its draws, for workers to match. A `design` draws the inputs
    that have quantile functions.
    """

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
    kept: dict[Key, dict[str, Array]] = field(default_factory=dict)
    sample: tuple[str, dict[str, Array]] | None = None
    design: Design | None = None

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

    def with_lengths(self, outputs: Mapping[str, Any], axes: int) -> "Experiment":
        """The experiment that expects as arrays the outputs that have over `axes` axes."""
        lengths = {name: np.shape(x)[-1] for name, x in outputs.items() if len(np.shape(x)) > axes}
        return replace(self, rules=self.rules._replace(lengths=lengths))

    def stream(self, purpose: int, first: int, second: int) -> np.random.Generator:
        return random_stream(self.seed, purpose, *self.branch, first, second)

    @property
    def designed(self) -> dict[str, Source]:
        """The inputs that the design draws, sorted so that their order in a study is of no account.

        No sampling density can aim at the rows of a table.
        """
        is_aimed = isinstance(self.design, Importance)
        return {
            name: source
            for name, source in sorted(self.sources.items())
            if self.design and source.uniforms and not (is_aimed and source.is_tabulated)
        }

    @property
    def dimensions(self) -> int:
        return sum(source.uniforms for source in self.designed.values())

    def scores(self, row: int, count: int, start: int) -> tuple[Array, dict[str, Array]]:
        """What the design gives for one row of blocks."""

        def stream(shared: int | None) -> np.random.Generator:
            return self.stream(DESIGN, 4, row) if shared is None else self.stream(DESIGN, 2, shared)

        assert self.design is not None
        return self.design.scores(Scenarios(start, start + count, self.dimensions, stream))

    def draw(self, row: int, count: int, start: int | None = None) -> dict[str, Array]:
        """The inputs of one row of blocks. Each has a stream that follows from its name.

        From the scenario `start` of the study itself, a fixed set is used in turn.
        """
        kept = self.kept.get((*self.branch, row))
        if kept and len(next(iter(kept.values()))) == count:
            return kept
        drawn, designed, further = dict[str, Array](), self.designed, dict[str, Array]()
        if designed:
            scores, further = self.scores(row, count, row if start is None else start)
            ends = np.cumsum([source.uniforms for source in designed.values()])
            parts = np.split(scores.T.clip(-MOST_SCORE, MOST_SCORE), ends)
        for name, source in self.sources.items():
            if name in designed:
                values = source.from_scores(parts[list(designed).index(name)])
            elif source.in_order and start is not None and self.branch == (0, 0):
                values = source.taken(start + np.arange(count))
            else:
                values = source.draw(self.stream(INPUTS, row, zlib.crc32(name.encode())), count)
            drawn.update(zip(source.names, values, strict=True))
        return checked_draws(drawn) | further

    def draw_sample(self) -> dict[str, Array]:
        """Some draws of every input, which are the same in every branch."""
        drawn: dict[str, Array] = {}
        for source in self.sources.values():
            count = _SLOW_SAMPLE if source.is_slow else _SAMPLE
            values = source.draw(random_stream(self.seed, PROBE, 0, 0, 0, 3), count)
            drawn.update(zip(source.names, map(np.nan_to_num, values), strict=True))
        if isinstance(self.design, Sobol) and self.designed:
            points = replace(self, branch=(0, 0)).scores(0, _SLOW_SAMPLE, 0)[0]
            drawn[f"{next(iter(self.designed))}, by its Sobol' points,"] = points
        return drawn

    def check_draws(self) -> None:
        """Refuse to work in a process that draws other scenarios than the driver does."""
        if self.sample is None:
            return
        drivers_libraries, expected = self.sample
        for name, values in self.draw_sample().items():
            if not same_draws({name: values}, expected):
                raise RunError(
                    f"A worker with {libraries()} draws other values of the input {name} than the "
                    f"driver with {drivers_libraries}, so their blocks would be of different "
                    "scenarios. Install the driver's versions on every worker."
                )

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
