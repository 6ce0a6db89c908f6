"""What the pipeline asks of a model."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import NestriskError, suggest
from .columns import Column

Arguments = Mapping[str, Any]
Size = tuple[int, int]
REQUIRED: Any = type("Required", (), {"__repr__": lambda _: "required"})()


class Model:
    """A simulator with named parameters.

    Beside its outputs, a model may return columns for the gradient and density estimators. Each
    is keyed by its `Column.name`.
    """

    name: str
    #: Each parameter's default, or REQUIRED.
    defaults: Arguments
    #: Whether the model takes parameters that `defaults` does not list.
    open_ended = False
    #: Whether the model is the user's code, which is checked before a run and needs its own process
    #: if it is also `scalar`, that is, called once for each replication.
    user_defined = False
    scalar = False
    #: The most values in a block of the default shape.
    block_values = 1 << 20

    def simulate(
        self,
        rng: np.random.Generator,
        size: Size,
        arguments: Arguments,
        columns: Collection[Column],
    ) -> Mapping[str, Any]:
        """One block of every output, and of `columns`. Uncertain arguments are (scenarios, 1)."""
        raise NotImplementedError

    def identity(self) -> dict[str, str]:
        """What must stay the same for stored replications to be this model's."""
        raise NotImplementedError

    def refusal(self, estimator: str, wrt: Sequence[str], arguments: Arguments) -> str:
        """Why this estimator or density method is not valid here, or an empty string."""
        return f"{self.name} gives no weights or derivatives for it"

    def columns(
        self, estimator: str, wrt: Sequence[str], through: str | None, arguments: Arguments
    ) -> list[Column]:
        """The columns that an estimator reads: with no `wrt`, for the density alone."""
        raise NotImplementedError

    def conditional(
        self, arguments: Arguments, wrt: Sequence[str], through: str | None
    ) -> Callable[[Array, Arguments], Array]:
        """A function from outputs z and the draws and inputs, by name, to f, then each f ∂z/∂θ.

        f is the output's density at z given all random inputs but one.
        """
        raise NotImplementedError

    def quantile_function(
        self, arguments: Arguments, inputs: Mapping[str, Any], nested: bool
    ) -> Callable[[Array], Array] | None:
        """The exact quantiles of the output, or of its mean if `nested`, where they are known."""
        return None

    def accepts(self, name: str) -> bool:
        return self.open_ended or name in self.defaults

    def check_names(self, given: Collection[str]) -> None:
        for name in given:
            if not self.accepts(name):
                raise NestriskError(
                    f"The model {self.name} has no parameter {name!r}. "
                    f"{suggest(name, self.defaults)}"
                )
        for name, default in self.defaults.items():
            if default is REQUIRED and name not in given:
                near = difflib.get_close_matches(name, list(given), n=1)
                raise NestriskError(
                    f"The model {self.name} needs {name!r}. Give it under parameters, sweep "
                    "or inputs." + (f" Is {near[0]!r} a misspelling of it?" if near else "")
                )


def element(name: str) -> tuple[str, int | None]:
    """The parameter and index that `theta[2]` stands for."""
    base, bracket, index = name.partition("[")
    if bracket and index.endswith("]") and index[:-1].isdigit():
        return base, int(index[:-1])
    return name, None


def flattened(arguments: Arguments) -> dict[str, Any]:
    """The arguments with each list spread out as `theta[0]`, `theta[1]`, and so on."""
    flat: dict[str, Any] = {}
    for name, value in arguments.items():
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
            flat.update({f"{name}[{index}]": item for index, item in enumerate(value)})
        elif isinstance(value, np.ndarray) and value.ndim == 3:
            flat.update({f"{name}[{at}]": value[..., at] for at in range(value.shape[-1])})
        else:
            flat[name] = value
    return flat


def nudged(arguments: Arguments, name: str, step: float) -> dict[str, Any]:
    """The arguments with one number, or one element of a list, moved by `step`."""
    base, index = element(name)
    step = int(step) if float(step).is_integer() else step
    if index is None:
        return {**arguments, name: arguments[name] + step}
    return {**arguments, base: [x + step * (at == index) for at, x in enumerate(arguments[base])]}


class BadArgumentError(NestriskError):
    """A built-in model was given a value outside its range, first in this row of the block."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


def require(holds: Any, name: str, value: Any, expected: str) -> None:
    """Refuse an argument, which may vary by scenario, unless `holds` is true throughout."""
    failed = np.flatnonzero(~np.asarray(holds))
    if failed.size:
        varies = np.ndim(value) == 2
        shown = np.ravel(value)[failed[0]].item() if varies else value
        raise BadArgumentError(
            f"{name} must be {expected}, but is {shown!r}", int(failed[0]) if varies else None
        )
