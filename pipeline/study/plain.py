"""A user's values in the types of JSON, for records and messages."""

from collections.abc import Mapping
from typing import Any

from .settings import Section

# As long as a sweep may be.
_LONGEST_LIST = 10_000


def plain(value: Any) -> Any:
    """A value in the types of JSON, with a short description of whatever has none."""
    if isinstance(value, Section):
        return plain(value.model_dump(exclude_defaults=True))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist") and getattr(value, "size", 0) <= 100:
        return plain(value.tolist())
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return (
        str(value)
        if hasattr(value, "__fspath__")
        else f"<{getattr(value, '__name__', type(value).__name__)}>"
    )
