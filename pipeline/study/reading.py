"""The settings for reading a table."""

import dataclasses
from typing import Any, Literal

from pydantic import field_validator

from ...storage.tables.options import ReadOptions
from .settings import Settings


class Reading(Settings):
    """How to read a table, wherever one is read."""

    column: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: int | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    skip_invalid: bool = False

    @field_validator("sheet", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    def options(self) -> ReadOptions:
        return ReadOptions(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)}
        )
