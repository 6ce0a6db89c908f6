"""Cached values that threads do not queue for."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class cached_property(Generic[Value]):
    """Before Python 3.12 the standard one has a lock that all instances share, so that two threads
    could not each sort a sample of their own.
    """

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        vars(instance)[self.function.__name__] = value = self.function(instance)
        return value


def once_for_each(function: Callable[[Any], Value]) -> Callable[[Any], Value]:
    """Keep a function's value on its one argument, which must not change, as long as that lives."""
    name = f"{function.__module__}.{function.__name__}.{id(function)}"

    def cached(argument: Any) -> Value:
        if name not in vars(argument):
            vars(argument)[name] = function(argument)
        value: Value = vars(argument)[name]
        return value

    return cached
