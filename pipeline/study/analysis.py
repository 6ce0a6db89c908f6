"""What to estimate from replications, and how."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...arrays import Array
from ...errors import NestriskError, suggest
from ...estimators.measures.base import Measure, thinnest_tail
from ...estimators.measures.deviation import Deviation
from ...estimators.measures.distortion import or_mean
from ...estimators.measures.labels import parse_measures
from ...estimators.methods import method_named
from ...estimators.methods.base import Method
from ..derived.formulas import MOST_FORMULAS, Node, parse_formulas
from .decision import Constraint, Objective
from .designs import Designed
from .information import ALL, Evsi, as_groups
from .plain import plain
from .settings import Share, listed, rejoined
from .variables import ALTERNATIVE, EXPLANATIONS

_TAILS = ("upper", "lower")
MOST_PARTS = 200


class Ranking(NamedTuple):
    """The measure by which options are ranked, and the factor that makes large values bad."""

    output: str
    label: str
    sign: float


class Analysis(Designed):
    """The settings that turn replications into a result. See also `Designed`."""

    measures: Any = ("mean", "var(0.95)", "cvar(0.95)")
    confidence: Annotated[Share, Field(gt=0, lt=1)] = 0.95
    methods: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)] = ["sectioning"]
    interval: Literal["symmetric", "adjusted"] | None = None
    debias: Literal["auto", "jackknife", "plugin", "none"] = "auto"
    tail: Any = "upper"
    output: str | Annotated[list[str], Field(min_length=1)] | None = None
    baseline: dict[str, Any] | None = None
    derived: Annotated[dict[str, str], Field(max_length=MOST_FORMULAS)] = {}
    dims: dict[str, Any] = {}
    objective: Objective | None = None
    constraints: list[Constraint] = []
    choices: list[str] = []
    title: str | None = None
    labels: dict[str, str] = {}
    evppi: Annotated[Any, BeforeValidator(as_groups)] = None
    evsi: Evsi | None = None
    sensitivity: bool = False
    allocate: Annotated[list[str], Field(max_length=MOST_PARTS)] = []

    @field_validator("tail")
    @classmethod
    def _check_tail(cls, given: Any) -> str | dict[str, str]:
        for tail in given.values() if isinstance(given, Mapping) else [given]:
            if not isinstance(tail, str) or tail not in _TAILS:
                raise ValueError(f"{tail!r} is not allowed. {suggest(tail, _TAILS)}")
        return {str(k): x for k, x in given.items()} if isinstance(given, Mapping) else str(given)

    @field_validator("derived", mode="before")
    @classmethod
    def _formulas_as_text(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return {} if given is None else given
        return {
            str(name): str(text) if isinstance(text, int | float) else text
            for name, text in rejoined(given).items()
        }

    @field_validator("derived")
    @classmethod
    def _check_formulas(cls, given: dict[str, str]) -> dict[str, str]:
        for name in given:
            if not (name.strip() and name.isprintable()) or name[-1] in "<>!":
                raise ValueError(
                    f"{name!r} cannot name an output. Give a name, and then its formula."
                )
        try:
            parse_formulas(given)
        except NestriskError as error:
            raise ValueError(error) from None
        return given

    @field_validator("dims", mode="before")
    @classmethod
    def _check_dims(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return {} if given is None else given
        return {str(name): _dimension(name, entry) for name, entry in given.items()}

    @field_validator("constraints", "choices", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return [] if given is None else listed(given)

    @field_validator("allocate", mode="before")
    @classmethod
    def _check_parts(cls, given: Any) -> Any:
        names = [] if given is None else list(map(str, listed(given)))
        if len(names) == 1 or len({*names}) < len(names):
            raise ValueError(
                f"got {given!r:.80}; list two or more outputs that add up to the total, each once."
            )
        return names

    @field_validator("title", "labels", mode="before")
    @classmethod
    def _numbers_as_text(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {str(key): cls._numbers_as_text(text) for key, text in given.items()}
        return str(given) if isinstance(given, int | float) else given

    @field_validator("output", mode="before")
    @classmethod
    def _check_output(cls, given: Any) -> Any:
        if given is None or isinstance(given, str):
            return given
        if not (names := listed(given)) or not all(isinstance(name, str) for name in names):
            raise ValueError(f"got {given!r}; give an output's name, or a list of names.")
        return list(dict.fromkeys(names))

    @field_validator("baseline", mode="before")
    @classmethod
    def _check_baseline(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {ALTERNATIVE: given}
        if given is not None and not (isinstance(given, Mapping) and given):
            raise ValueError(f"got {given!r}; name an alternative, or write it like {{nurses: 4}}.")
        return given

    @field_validator("measures")
    @classmethod
    def _check_measures(cls, given: Any) -> list[Any]:
        try:
            return list(parse_measures(given))
        except NestriskError as error:
            raise ValueError(error) from None

    @field_validator("methods")
    @classmethod
    def _check_methods(cls, given: list[str]) -> list[str]:
        try:
            return list(dict.fromkeys(method_named(method).label for method in given))
        except NestriskError as error:
            raise ValueError(error) from None

    @field_validator("debias", mode="before")
    @classmethod
    def _none_is_a_word(cls, given: Any) -> Any:
        return "none" if given is None or given is False or given == "None" else given

    @cached_property
    def shown(self) -> tuple[Measure, ...]:
        """The measures that were asked for, with those of the objective and the constraints."""
        named = filter(None, (target.parsed for target in self.targets))
        oriented = map(self.oriented, (*parse_measures(self.measures), *named))
        return tuple({measure.label: measure for measure in oriented}.values())

    def oriented(self, measure: Measure) -> Measure:
        """Where the outputs' tails may differ, a percentile keeps the label that suits them all."""
        oriented: Any = measure.oriented(self.sign)
        if isinstance(self.tail, dict) and "lower" in self.tail.values():
            return replace(oriented, label=measure.oriented(-1.0).label)  # type: ignore[no-any-return]
        return measure.oriented(self.sign)

    @cached_property
    def formulas(self) -> dict[str, Node]:
        return parse_formulas(self.derived)

    @property
    def dimension_names(self) -> dict[str, str]:
        return {k: x if isinstance(x, str) else next(iter(x)) for k, x in self.dims.items()}

    @property
    def targets(self) -> list[Objective | Constraint]:
        """The objective, if it is a measure, and the constraints."""
        is_measure = self.objective is not None and self.objective.key is None
        return [*filter(None, [self.objective] * is_measure), *self.constraints]

    @property
    def outputs(self) -> list[str]:
        return [self.output] if isinstance(self.output, str) else list(self.output or ())

    @property
    def explaining(self) -> list[str]:
        """The keys that are given among those that explain a result."""
        return [key for key in EXPLANATIONS if getattr(self, key)]

    @property
    def named_to_explain(self) -> list[str]:
        """The inputs, outputs and derived names that those keys, or `likelihood_ratio`, mention."""
        groups = [] if self.evppi in (None, ALL) else self.evppi
        names = [x for group in groups for name in listed(group) for x in (name, *name.split("+"))]
        names += [*(self.evsi.observe if self.evsi else ()), *self.allocate]
        return list(dict.fromkeys([*names, *filter(None, [self.likelihood_ratio])]))

    def total_among(self, outputs: list[str]) -> str:
        """The output that is allocated, or an empty string if they are all parts."""
        return next((name for name in outputs if name not in self.allocate), "")

    def analysing(self, names: list[str]) -> Self:
        """These settings with every output that they leave to a default filled in."""
        if not (self.derived or self.objective or self.constraints or isinstance(self.tail, dict)):
            return self

        def named(target: Any) -> Any:
            return target.model_copy(update={"output": target.output or names[0]})

        changes = {"output": names if names[1:] or isinstance(self.output, list) else names[0]}
        changes |= {"constraints": list(map(named, self.constraints))} if self.constraints else {}
        changes |= {"objective": named(self.objective)} if self.objective in self.targets else {}
        return self.load(self, **changes)

    def of_output(self, name: str) -> "Analysis":
        """The settings for one output, under its own tail."""
        return self if self.outputs[:1] in ([], [name]) else self.bare(output=name)

    def compared(self) -> "Analysis":
        """These settings of one output, under the tail that says which of two options is better.

        That is its own, unless the objective prefers its values the other way round.
        """
        aim = self.objective if self.objective in self.targets else None
        if aim is None or aim.output != self.outputs[0] or aim.parsed is None:
            return self
        now, turned = (aim.parsed.badness(side * self.sign) for side in (1, -1))
        if now == aim.sign or turned == now:
            return self
        return self.bare(tail=_TAILS[self.sign > 0])

    @property
    def ranking(self) -> Ranking:
        """By the objective; or by the last listed measure that is a level; or else by the mean."""
        if self.objective and (measure := self.objective.parsed):
            output = self.objective.output or self.outputs[0]
            return Ranking(output, self.oriented(measure).label, self.objective.sign)
        measures = list(parse_measures(self.measures))
        ends = [or_mean(x).span for x in measures if x.is_quantile]
        levels = {span[0] for span in ends if span and 2 * span[0] != 1}
        of_range = [(x, x) for x in levels if 1 - x in levels]
        suited = [
            x for x in measures if not isinstance(x, Deviation) and or_mean(x).span not in of_range
        ]
        measure = (suited or measures)[-1] if "measures" in self.model_fields_set else measures[0]
        return Ranking(
            "".join(self.outputs[:1]), self.oriented(measure).label, measure.badness(self.sign)
        )

    def wanted(self, output: str) -> list[bool]:
        """For each measure, False if only a target of another output asks for it."""
        named = [x.parsed for x in self.targets if x.output == output]
        asked = {self.oriented(x).label for x in (*parse_measures(self.measures), *named) if x}
        return [label in asked for label in self.measure_labels]

    @cached_property
    def parsed(self) -> tuple[Measure, ...]:
        """The measures that are estimated: those, with each difference taken apart."""
        return tuple({part.label: part for m in self.shown for _, part in m.parts}.values())

    @property
    def output_dimension(self) -> dict[str, list[Any]]:
        return {"output": self.output} if isinstance(self.output, list) else {}

    @property
    def measure_labels(self) -> list[str]:
        return [measure.label for measure in self.shown]

    @cached_property
    def contrasts(self) -> Array:
        """The factors, (shown, parsed), that make the first of the second."""
        factors = [{part.label: factor for factor, part in m.parts} for m in self.shown]
        return np.array([[row.get(m.label, 0.0) for m in self.parsed] for row in factors])

    @cached_property
    def parsed_methods(self) -> tuple[Method, ...]:
        """Without `interval`, giving both `methods` and `batches` asks for symmetric sectioning."""
        given = self.model_fields_set
        batches = self.batches if "batches" in given else None
        as_published = self.interval is None and {"methods", "batches"} <= given
        methods = [
            method_named(x, self.confidence, batches, self.is_adaptive) for x in self.methods
        ]
        return tuple(
            method.symmetric
            if self.interval == "symmetric" or (as_published and method.uses_batches)
            else method
            for method in methods
        )

    @property
    def uses_pool(self) -> bool:
        return any(method.uses_pool for method in self.parsed_methods)

    @model_validator(mode="after")
    def _check_methods_together(self) -> Self:
        if self.interval == "adjusted" and not any(x.adjusts for x in self.parsed_methods):
            raise ValueError(
                f"interval: adjusted is for sectioning and surface, and methods has only "
                f"{', '.join(self.methods)}. Add one of those two, or leave out interval."
            )
        for method in self.parsed_methods:
            self.check_method(method)
        if self.ratios_from and (self.debias == "plugin" or {*self.explaining} - {"allocate"}):
            key = "debias: plugin" if self.debias == "plugin" else self.explaining[0]
            raise ValueError(
                f"{key} cannot be used with {self.ratios_from}. Leave out one of them."
            )
        return self

    @property
    def least_scenarios(self) -> float:
        """Enough for a hundred in every measure's tail, and five there in each batch."""
        return max(5 * self.batches, 100) / thinnest_tail(self.parsed)[0]

    def record(self, keys: Iterable[str] | None = None) -> dict[str, Any]:
        """The settings that were given, or those of them in `keys`, as plain data."""
        given = {
            key: getattr(self, key)
            for key in (type(self).model_fields if keys is None else keys)
            if key in self.model_fields_set
        }
        if "measures" in given:
            # A percentile is written so that it means the same under either tail.
            given["measures"] = [measure.oriented(-1.0).label for measure in self.measures]
        return dict(plain(given))

    def bare(self, **changes: Any) -> "Analysis":
        """These settings without a study's model and data, to send to workers."""
        given = self.model_fields_set & Analysis.model_fields.keys()
        return Analysis(**{key: getattr(self, key) for key in given} | changes)

    @property
    def sign(self) -> float:
        """The factor that makes large values the bad ones, for the first output."""
        return self.sign_of("".join(self.outputs[:1]))

    def sign_of(self, output: str) -> float:
        tail = self.tail.get(output) if isinstance(self.tail, dict) else self.tail
        return -1.0 if tail == "lower" else 1.0


def _dimension(output: Any, entry: Any) -> str | dict[str, list[Any]]:
    """A dimension's name, or a mapping from that to its labels."""
    for name in entry if isinstance(entry, Mapping) else [entry]:
        if "/" in str(name):
            raise ValueError(
                f"{name!r} has a slash, which netCDF and Zarr do not allow. Rename it."
            )
    if isinstance(entry, str) and entry.strip():
        return entry
    if not (isinstance(entry, Mapping) and len(entry) == 1):
        raise ValueError(
            f"got {entry!r:.60}; write {output}: week, or {output}: {{week: [1, 2, 4]}}."
        )
    ((name, given),) = entry.items()
    labels = listed(given.tolist() if hasattr(given, "tolist") else given)
    if not all(isinstance(x, int | float) for x in labels):
        labels = list(map(str, labels))
    if len(set(labels)) < len(labels):
        raise ValueError(f"{name} lists a label twice. Give each step its own.")
    return {str(name): labels}
