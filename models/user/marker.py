"""The decorator for models that simulate one replication at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MARK = "__nestrisk_replication__"


def replication(function: _Function) -> _Function:
    """Mark `function(rng, **parameters)` as a model of a single replication.

    The `function` gets plain numbers and a generator of its own, and returns a number or a dict of
    numbers. Such models run on worker processes by default. It stays callable as it was.

    >>> @replication
    ... def wait(rng, rate):
    ...     return rng.exponential(1 / rate)
    """
    setattr(function, _MARK, True)
    return function


def is_replication(function: object) -> bool:
    inner = getattr(function, "func", None)
    return bool(getattr(function, _MARK, False) or getattr(inner, _MARK, False))
