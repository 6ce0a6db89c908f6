"""From a formula's text to a SymPy expression, through a whitelist. The text is never run."""

import ast
import keyword
import math
import operator
import re
from collections.abc import Callable
from typing import Any

import sympy

from ...errors import NestriskError, suggest

_LONGEST = 5000
# Every function here is continuous, so only a division can make a formula jump.
_FUNCTIONS: dict[str, Any] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "atan": sympy.atan,
    "abs": sympy.Abs,
    "max": sympy.Max,
    "min": sympy.Min,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Symbols(dict[str, Any]):
    """A real symbol for each name. Its own name is generated, so no user text reaches SymPy."""

    def __missing__(self, name: str) -> Any:
        self[name] = symbol = sympy.Symbol(f"v{len(self)}", real=True)
        return symbol


def parse(text: object, symbols: Symbols) -> Any:
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise NestriskError(f"{text!r} must be a number or a formula.")
    source = " ".join(str(text).split())
    if len(source) > _LONGEST:
        raise NestriskError(
            f"The formula has {len(source):,} characters; the limit is {_LONGEST:,}. Write a "
            "Python model."
        )
    try:
        return _build(ast.parse(source, mode="eval").body, symbols)
    except (SyntaxError, ValueError, RecursionError, MemoryError, ArithmeticError) as error:
        detail = error.msg if isinstance(error, SyntaxError) else str(error) or "it is too deep"
        if reserved := [word for word in re.findall(r"\w+", source) if keyword.iskeyword(word)]:
            detail = f"{reserved[0]} is a reserved word, so choose another name"
        raise NestriskError(f"Cannot read the formula {source[:200]!r}: {detail}.") from None


def _build(node: ast.expr, symbols: Symbols) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            # Floats, because exact powers of integers can take for ever.
            built = sympy.Float(float(value), 17)
        case ast.Name(id="pi"):
            built = sympy.Float(math.pi, 17)
        case ast.Name(id=name):
            built = symbols[name]
        case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=int() as index)):
            built = symbols[f"{name}[{index}]"]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            built = _OPERATORS[type(op)](_build(operand, symbols))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            built = _OPERATORS[type(op)](_build(left, symbols), _build(right, symbols))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
            if name not in _FUNCTIONS:
                raise ValueError(f"there is no function {name!r}. {suggest(name, _FUNCTIONS)[:-1]}")
            if (len(args) < 2) if name in ("max", "min") else (len(args) != 1):
                raise ValueError(f"{name} has the wrong number of arguments")
            built = _FUNCTIONS[name](*(_build(arg, symbols) for arg in args))
        case _:
            raise ValueError(
                f"{ast.unparse(node)[:60]!r} is not allowed. Use numbers, names, + - * / ** and "
                f"{', '.join(_FUNCTIONS)}"
            )
    if built.has(sympy.zoo) or (
        built.is_number and not (built.is_real and math.isfinite(float(built)))
    ):
        raise ValueError(f"{ast.unparse(node)[:60]!r} is not a finite real number")
    return built
