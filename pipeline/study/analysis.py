"""What to estimate from replications, and how."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...arrays import Array
from ...errors import NestriskError
from ...estimators.measures.base import Measure, thinnest_tail
from ...estimators.measures.labels import parse_measures
from ...estimators.methods import method_named
from ...estimators.methods.base import Method
from .settings import Settings, Share, Whole, listed
from .variables import ALTERNATIVE


class Analysis(Settings):
    """The settings that turn replications into a result. None of them changes a replication."""

    measures: Any = ("mean", "var(0.95)", "cvar(0.95)")
    confidence: Annotated[Share, Field(gt=0, lt=1)] = 0.95
    batches: Annotated[Whole, Field(ge=2, le=10_000)] = 20
    methods: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)] = ["sectioning"]
    interval: Literal["symmetric", "adjusted"] | None = None
    debias: Literal["auto", "jackknife", "plugin", "none"] = "auto"
    tail: Literal["upper", "lower"] = "upper"
    output: str | Annotated[list[str], Field(min_length=1)] | None = None
    baseline: dict[str, Any] | None = None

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
        """The measures that were asked for."""
        oriented = (measure.oriented(self.sign) for measure in parse_measures(self.measures))
        return tuple({measure.label: measure for measure in oriented}.values())

    @cached_property
    def parsed(self) -> tuple[Measure, ...]:
        """The measures that are estimated: those, with each difference taken apart."""
        return tuple({part.label: part for m in self.shown for _, part in m.parts}.values())

    @property
    def output_dimension(self) -> dict[str, list[Any]]:
        return {"output": self.output} if isinstance(self.output, list) else {}

    @property
    def labels(self) -> list[str]:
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
    def is_adaptive(self) -> bool:
        """Whether the scenarios are chosen, and no random sample. Only a surface can read those."""
        return False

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
        for method in self.parsed_methods if self.is_adaptive else ():
            if not method.uses_pool:
                raise ValueError(
                    f"strategy: adaptive has no {method.label} interval. Leave out methods."
                )
        return self

    @property
    def least_scenarios(self) -> float:
        """Enough for a hundred in every measure's tail, and five there in each batch."""
        return max(5 * self.batches, 100) / thinnest_tail(self.parsed)[0]

    def bare(self) -> "Analysis":
        """These settings without a study's model and data, to send to workers."""
        given = self.model_fields_set & Analysis.model_fields.keys()
        kind = AdaptiveAnalysis if self.is_adaptive else Analysis
        return kind(**{key: getattr(self, key) for key in given})

    @property
    def sign(self) -> float:
        """The factor that makes large values the bad ones."""
        return -1.0 if self.tail == "lower" else 1.0


class AdaptiveAnalysis(Analysis):
    """The analysis of an adaptive study's store."""

    @property
    def is_adaptive(self) -> bool:
        return True
