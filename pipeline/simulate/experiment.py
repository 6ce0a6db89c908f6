"""A study's model, inputs and random streams: everything that a replication depends on."""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ModelError, NestriskError, warn
from ...models.columns import Column, Kind
from ...models.contract import REQUIRED, BadArgumentError, Model, Size, nudged
from ...models.inputs.source import Source, checked_draws
from ...models.load import load_model, users_trace
from ...models.user.functions import fingerprint
from ...models.user.python_model import PerScenario, ReplicationError
from ...storage.grid import Key
from ..cluster.progress import watcher
from ..study.inputs import Input, load_input
from ..study.study import ALTERNATIVE, Study, plain
from ..study.variables import RESERVED
from .outputs import BadOutputError, checked

# The first word of a stream's key. A key has five words, so no two can collide.
INPUTS, MODEL, PROBE, DESIGN = range(4)
# Errors that know their row, or that no one row causes.
_LOCATED = (ReplicationError, BadOutputError, BadArgumentError)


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

    @classmethod
    def of(cls, study: Study, sweep: Mapping[str, list[Any]] | None = None) -> "Experiment":
        return cls.with_inputs(study, sweep)[0]

    @classmethod
    def with_inputs(
        cls, study: Study, sweep: Mapping[str, list[Any]] | None = None
    ) -> tuple["Experiment", dict[str, Input]]:
        sweep = dict(study.dimensions if sweep is None else sweep)
        with study.at("model"):
            model = load_model(study.model, study.folder)
        inputs = {}
        for name, entry in study.inputs.items():
            with study.at("inputs", name):
                inputs[name] = found = load_input(name, entry, study.folder)
            if found.summary:
                watcher().note(found.summary)
            if found.source.contradiction:
                warn(f"The data for {name} contradict their model: {found.source.contradiction}.")
        uncertain = [name for found in inputs.values() for name in found.source.parameters]
        _check_names(study, model, uncertain, sweep)
        defaults = {
            k: x
            for k, x in model.defaults.items()
            if x is not REQUIRED and k not in (*sweep, *uncertain)
        }
        if model.user_defined:
            defaults = {name: x for name, x in defaults.items() if isinstance(x, int | float)}
        parameters = {**defaults, **study.parameters}
        identity = {
            **model.identity(),
            **{f"parameters.{name}": _as_text(value) for name, value in parameters.items()},
            **{f"sweep.{name}": _as_text(values) for name, values in sweep.items()},
            **{key: text for found in inputs.values() for key, text in found.identity.items()},
            **{f"alternatives.{name}": _as_text(own) for name, own in study.alternatives.items()},
            "seed": str(study.seed),
        }
        sources = {name: found.source for name, found in inputs.items()}
        summaries = [
            f"{i.summary}{f'. Warning: {i.source.contradiction}' if i.source.contradiction else ''}"
            for i in inputs.values()
            if i.summary
        ]
        fields = model, sources, parameters, sweep, study.seed, identity, tuple(summaries)
        return cls(*fields, study.alternatives), inputs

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

    def draw(self, row: int, count: int) -> dict[str, Array]:
        """The inputs of one row of blocks. Each has a stream that follows from its name."""
        drawn: dict[str, Array] = {}
        for name, source in self.sources.items():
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

    def simulate(
        self,
        point: Key,
        stream: tuple[int, int, int],
        drawn: Mapping[str, Array],
        size: Size,
        origin: Key = (0, 0),
    ) -> dict[str, Array]:
        """A block's outputs and columns. `origin` is its first scenario and replication."""

        def attempt(rows: slice, name: str, step: float) -> dict[str, Array]:
            arguments = self.arguments(point, {key: x[rows] for key, x in drawn.items()})
            arguments = nudged(arguments, name, step) if name else arguments
            own = [] if name else [c for c in self.columns if c.kind is not Kind.MOVED]
            shape = rows.stop - rows.start, size[1]
            return checked(self.model.simulate(self.stream(*stream), shape, arguments, own), shape)

        def once(name: str = "", step: float = 0.0) -> dict[str, Array]:
            try:
                return attempt(slice(0, size[0]), name, step)
            except (Exception, SystemExit) as error:
                rows = slice(0, size[0])
                if drawn and not isinstance(error, _LOCATED):
                    rows = _narrowed(rows, lambda part: attempt(part, name, step), type(error))
                raise self.blame(error, point, drawn, rows, origin) from None

        # Every output's moved column comes from the same call.
        found, moved = once(), cache(once)
        for column in self.columns:
            if column.kind is Kind.MOVED:
                found[column.name] = moved(column.of, column.step)[column.output]
        return found

    def blame(
        self, error: BaseException, point: Key, drawn: Mapping[str, Array], rows: slice, origin: Key
    ) -> NestriskError:
        """An error saying in which of a block's `rows` the model failed, with what inputs."""
        cause = error.__cause__ if isinstance(error, ReplicationError) else error
        row = error.row if isinstance(error, _LOCATED) else None
        first, last = (rows.start, rows.stop - 1) if row is None else (row, row)
        if first < last:
            place = f"scenarios {origin[0] + first} to {origin[0] + last}"
            description = [
                f"{name} from {x[rows].min():.6g} to {x[rows].max():.6g}"
                for name, x in drawn.items()
            ]
        else:
            place, description = (
                f"scenario {origin[0] + first}",
                [f"{name}={x[first]:.9g}" for name, x in drawn.items()],
            )
        if isinstance(error, ReplicationError | BadOutputError) and error.column is not None:
            place += f", replication {origin[1] + error.column}"
        description += [f"{name}={value!r}" for name, value in self.swept(point).items()]
        place += f" ({', '.join(description)})" if description else ""
        name = self.model.name
        if isinstance(error, BadArgumentError):
            return ModelError(
                f"In {name}, {error}{f', in {place}' if row is not None else ''}. Change the "
                "study to keep it in range."
            )
        if cause is None or isinstance(cause, BadOutputError):
            return ModelError(
                f"The model {name} returned {error} in {place}. Mend the model, or keep its "
                "inputs in range."
            )
        if isinstance(cause, NestriskError) and not self.model.user_defined:
            return cause
        return ModelError(
            f"The model {name} raised {cause!r} in {place}. Mend the model, or keep its inputs "
            "in range.",
            users_trace(cause),
        )


def _narrowed(rows: slice, attempt: Callable[[slice], object], kind: type[BaseException]) -> slice:
    """The fewest of a block's rows that raise this kind of error by themselves, by bisection."""

    def fails(part: slice) -> bool:
        try:
            attempt(part)
        except (Exception, SystemExit) as error:
            return type(error) is kind
        return False

    middle = (rows.start + rows.stop) // 2
    halves = (slice(rows.start, middle), slice(middle, rows.stop)) if middle > rows.start else ()
    culprit = next(filter(fails, halves), None)
    return rows if culprit is None else _narrowed(culprit, attempt, kind)


def _check_names(
    study: Study, model: Model, uncertain: list[str], sweep: Mapping[str, Any]
) -> None:
    given = [*study.parameters, *(name for name in sweep if name in study.sweep), *uncertain]
    for name in given:
        section = next((s for s in ("parameters", "sweep") if name in getattr(study, s)), "inputs")
        with study.at(section, name):
            if given.count(name) > 1:
                raise NestriskError("it is set twice. Keep one.")
            if (name in sweep and name in (*RESERVED, *study.output_dimension)) or (
                name in uncertain and name in ("scenario", "replication")
            ):
                raise NestriskError("results use this name. Give the parameter another.")
            if name not in model.defaults:
                model.check_names([name, *model.defaults])
    for label, own in study.alternatives.items():
        with study.at("alternatives", label):
            model.check_names([*given, *own])
    if not study.alternatives:
        with study.at("model"):
            model.check_names(given)


def _as_text(value: Any) -> str:
    """A parameter's value for the identity: readable if it is plain, and 4 the same as 4.0."""
    text = json.dumps(plain(value), sort_keys=True)
    if '"<' in text:
        return fingerprint(value)
    return json.dumps(
        json.loads(text, parse_float=lambda x: int(float(x)) if float(x).is_integer() else float(x))
    )
