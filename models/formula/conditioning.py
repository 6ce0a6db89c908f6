"""Conditional densities for a formula, by solving it for one input."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from ...arrays import Array
from .calculus import Calculus, Values

OUTPUT = "the output"
_INVERSES = {
    sympy.exp: sympy.log,
    sympy.log: sympy.exp,
    sympy.tanh: sympy.atanh,
    sympy.atan: sympy.tan,
}


def solved(calculus: Calculus, name: str) -> Any:
    """The input as an expression of the output and the rest, by undoing g from the outside in."""
    x, side, other = calculus.symbols[name], calculus.g, calculus.symbols[OUTPUT]
    if calculus.random[name].discrete or calculus.is_kinked(name) or not side.has(x):
        return None
    while (slope := side.diff(x)).has(x):
        inside = [arg for arg in side.args if arg.has(x)]
        rest = [arg for arg in side.args if not arg.has(x)]
        if side.is_Add and rest:
            side, other = sympy.Add(*inside), other - sympy.Add(*rest)
        elif side.is_Mul and rest:
            side, other = sympy.Mul(*inside), other / sympy.Mul(*rest)
        elif side.is_Pow and rest:
            power = side.base.has(x)
            side, other = (
                inside[0],
                other ** (1 / side.exp) if power else sympy.log(other) / sympy.log(side.base),
            )
        elif side.func in _INVERSES:
            side, other = inside[0], _INVERSES[side.func](other)
        else:
            return None
    return (other - side.subs(x, 0)) / slope


def conditional(
    calculus: Calculus, name: str, solution: Any, wrt: Sequence[str], outputs: Array, values: Values
) -> Array:
    """The conditional density f at `outputs`, then f dg/dθ for each parameter."""
    with np.errstate(all="ignore"):
        root = calculus.value(solution, {**values, OUTPUT: outputs})
        there = {**values, name: root}
        density = np.exp(calculus.random[name].log_density(root, calculus.shapes(name, values)))
        density = density / np.abs(calculus.value(calculus.derivative(name), there))
        # An inverse such as a square also answers for outputs that the formula never reaches.
        again = calculus.value(calculus.g, there)
        real = (
            np.abs(again - outputs)
            <= 1e-6 * (np.abs(outputs) + np.abs(calculus.value(calculus.g, values)))
        ) & (density > 0)
        terms = [density, *(density * calculus.pathwise(parameter, there) for parameter in wrt)]
        shape = np.broadcast_shapes(real.shape, np.shape(values[name]))
        return np.stack([np.broadcast_to(np.where(real, term, 0.0), shape) for term in terms])


def roughness(calculus: Calculus, name: str, solution: Any, pilot: Values) -> float:
    """The density estimate's relative variance at three quantiles; infinite if it is invalid."""
    outputs = calculus.value(calculus.g, pilot)
    back = calculus.value(solution, {**pilot, OUTPUT: outputs})
    if not np.isclose(back, pilot[name], rtol=1e-4, atol=1e-4).mean() > 0.999:
        return np.inf
    density = conditional(
        calculus, name, solution, [], np.quantile(outputs, [[0.1], [0.45], [0.9]]), pilot
    )[0]
    with np.errstate(all="ignore"):
        return float(
            np.nan_to_num(
                (density.var(axis=1) / density.mean(axis=1) ** 2).sum(), nan=np.inf, posinf=np.inf
            )
        )
