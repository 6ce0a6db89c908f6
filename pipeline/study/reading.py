"""The settings for reading a table."""

import dataclasses
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...storage.tables.labels import as_label
from ...storage.tables.options import ReadOptions
from .settings import Settings, Whole, listed


class Reading(Settings):
    """How to read a table, wherever one is read."""

    column: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: int | Annotated[list[int], Field(min_length=1)] | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    skip_invalid: bool = False
    missing: Annotated[list[float | str], BeforeValidator(listed)] = []
    where: dict[str, Annotated[list[Any], BeforeValidator(listed)]] | None = None

    @field_validator("missing")
    @classmethod
    def _numbers_as_such(cls, given: list[float | str]) -> list[float | str]:
        return [as_label(x) for x in given]

    @field_validator("sheet", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    def options(self) -> ReadOptions:
        return ReadOptions(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)}
        )


class Arrangement(Reading):
    """What a row means, in a table for `analyze`."""

    scenario: str | int | None = None
    by: Annotated[list[str], BeforeValidator(listed)] = []
    sum_by: str | None = None
    periods: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    weight: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _none_is_unset(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {key: x for key, x in given.items() if x is not None or key not in cls.model_fields}

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.periods and not self.sum_by:
            raise ValueError("periods counts the values of a column. Name that in sum_by.")
        if self.weight and self.scenario:
            raise ValueError("weight is for a single-layer sample. Leave out scenario, or weight.")
        return self

    @property
    def keys(self) -> list[str | int]:
        """The columns that say where a row belongs."""
        return [*self.by, *filter(None, (self.scenario, self.sum_by))]

    @property
    def needs_a_table(self) -> bool:
        return bool(self.keys or self.weight or self.where)
