"""Digests of a function that lives in the user's process, and of all that it refers to."""

import ast
import functools
import hashlib
import inspect
import re
import sys
import textwrap
import uuid
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .by_value import is_users

_MUTATORS = {"append", "extend", "add", "update", "setdefault", "pop", "clear", "insert", "put"}
_PLAIN = (str, bytes, int, float, complex, type(None), type(...), Path, np.generic)


class _Reading(Enum):
    """How a function is read: its text as it stands, its code alone, or all that it may change."""

    TEXT, CODE, STATE = range(3)


def fingerprint(function: object) -> str:
    """A digest of the function's text and of the user's code and data that it refers to.

    Pickles would not do: they change with line numbers and from one process to the next.
    """
    return _digest(function, _Reading.TEXT)


def code_fingerprint(function: object) -> str:
    """The same, whatever the comments, docstrings and layout."""
    return _digest(function, _Reading.CODE)


def state_fingerprint(function: object) -> str:
    """A digest of what the function can reach. It never repeats if the code visibly changes any."""
    return _digest(function, _Reading.STATE)


def _digest(function: object, how: _Reading) -> str:
    digest = hashlib.sha256()
    for part in _parts(function, {}, how):
        digest.update(part.encode(errors="replace") + b"\0")
    home = sys.modules.get(getattr(function, "__module__", None) or "")
    if not is_users(home):
        digest.update(_text(home, how).encode())
    return digest.hexdigest()


def bare_code(source: str) -> str:
    """Source in a standard layout, without comments and docstrings."""
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return source
    for node in ast.walk(tree):
        holders = ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef
        if isinstance(node, holders) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree)


def _text(thing: Any, how: _Reading) -> str:
    return bare_code(_source(thing)) if how is _Reading.CODE else _source(thing)


def _source(thing: Any) -> str:
    try:
        return textwrap.dedent(inspect.getsource(thing))
    except (OSError, TypeError):
        return ""


def _parts(value: Any, seen: dict[int, object], how: _Reading) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
        return
    if id(value) in seen:
        return
    seen[id(value)] = value
    yield type(value).__name__
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted("".join(_parts(item, {}, how)) for item in value)
    elif isinstance(value, ModuleType) and how is _Reading.STATE and is_users(value):
        yield from _parts([x for key, x in vars(value).items() if key[:2] != "__"], seen, how)
    elif isinstance(value, ModuleType):
        yield _text(value, how) if is_users(value) else value.__name__
    else:
        for item in _members(value, how):
            yield from _parts(item, seen, how)


def _members(value: Any, how: _Reading) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType | type):
        if not is_users(sys.modules.get(value.__module__)):
            return [value.__module__, value.__qualname__]
        if isinstance(value, FunctionType):
            return _function_members(value, how)
        attributes = vars(value).items()
        return [
            value.__bases__,
            [x for key, x in attributes if key[:2] != "__" or isinstance(x, FunctionType)],
        ]
    for wrapped in ("py_func", "__wrapped__", "fget"):
        if isinstance(inner := getattr(value, wrapped, None), FunctionType):
            return [inner]
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # A frozen scipy.stats distribution.
        return [value.dist.name, value.args, value.kwds]
    if hasattr(value, "to_numpy"):
        return [value.to_numpy().tolist()]
    public = {key: x for key, x in getattr(value, "__dict__", {}).items() if key[:1] != "_"}
    if is_users(sys.modules.get(type(value).__module__)):
        slots = [getattr(value, key, None) for key in getattr(value, "__slots__", ())]
        return [type(value), getattr(value, "__dict__", {}), slots]
    text = repr(value)
    return [
        type(value),
        [x for x in public.values() if isinstance(x, (*_PLAIN, np.ndarray))]
        if " at 0x" in text
        else text,
    ]


def _function_members(function: FunctionType, how: _Reading) -> list[Any]:
    code, source = function.__code__, _text(function, how)
    names, codes = set(), [code]
    while codes:
        inner = codes.pop()
        names |= set(inner.co_names)
        codes += [const for const in inner.co_consts if isinstance(const, CodeType)]
    outer = {
        name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        if cell != type(cell)():
            outer[name] = cell.cell_contents
    scratch = _changed_names(source)
    if how is _Reading.STATE and (
        scratch & outer.keys() or re.search(r"^\s*global ", source, re.MULTILINE)
    ):
        return [uuid.uuid4().hex]
    return [
        # Source outlasts a change of Python, but a lambda's source is its whole line.
        source if source and function.__name__ != "<lambda>" else code,
        function.__defaults__,
        function.__kwdefaults__,
        {name: value for name, value in outer.items() if name not in scratch},
    ]


def _changed_names(source: str) -> set[str]:
    """Names that the function itself changes: its counters, logs and caches, not its settings."""
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return set()
    changed = set()
    for node in ast.walk(tree):
        match node:
            case ast.Global(names=names) | ast.Nonlocal(names=names):
                changed |= set(names)
            case ast.Subscript(value=ast.Name(id=name), ctx=ast.Store()):
                changed.add(name)
            case ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr=attr)) if (
                attr in _MUTATORS
            ):
                changed.add(name)
    return changed
