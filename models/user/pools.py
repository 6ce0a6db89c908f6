"""Letting a model that came by value hand its own functions to a process pool.

multiprocessing sends a function or a class by name, and a worker has no script to look it up in.
"""

import functools
import pickle
import sys
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any

import cloudpickle


def restored(data: bytes) -> Any:
    """Load a pickle by value. From then on, this process's pools can send what it held."""
    ForkingPickler.reducer_override = _reduce_nameless  # type: ignore[method-assign]
    return pickle.loads(data)


def _reduce_nameless(self: object, thing: Any, /) -> Any:
    if not isinstance(thing, FunctionType | type) or thing.__module__ == "builtins":
        return NotImplemented
    home: Any = sys.modules.get(thing.__module__)
    by_name = functools.reduce(
        lambda x, n: getattr(x, n, None), thing.__qualname__.split("."), home
    )
    return NotImplemented if by_name is thing else (restored, (cloudpickle.dumps(thing),))
