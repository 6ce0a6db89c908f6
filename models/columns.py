"""The arrays that are stored beside a model's outputs, for gradients and densities.

A column's name is its key in what a model returns, and in a store. Only this module reads or
writes the parts of one.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    WEIGHT = "glr"
    DENSITY = "density"
    SHIFT = "shift"
    PATHWISE = "pathwise"
    DRAW = "draw"
    #: An output simulated again with one parameter moved, for a finite difference.
    MOVED = "moved"


@dataclass(frozen=True)
class Column:
    """`of` is a parameter, or for a draw its random input.

    `through` is the one random input that carries a weight, where one was named. `output` and
    `step` belong to a moved column.
    """

    kind: Kind
    of: str = ""
    through: str | None = None
    output: str = ""
    step: float = 0.0

    @classmethod
    def moved(cls, output: str, parameter: str, step: float) -> "Column":
        """The step is rounded to what the name holds, so that a store gives it back exactly."""
        return cls(Kind.MOVED, parameter, output=output, step=float(f"{step:.6g}"))

    @classmethod
    def named(cls, name: str) -> "Column | None":
        """The column of this name, or None for an output."""
        prefix, dot, rest = name.partition(".")
        if not (dot and rest and prefix in list(Kind)):
            return None
        kind, (first, _, second) = Kind(prefix), rest.partition(".")
        if kind is Kind.DENSITY:
            return cls(kind, through=None if rest == "all" else rest)
        if kind is Kind.MOVED:
            match = re.fullmatch(r"(.+)\.([\w\[\]]+)\.([+-]\d[\d.]*(?:e[+-]\d+)?)", rest, re.DOTALL)
            return cls.moved(match[1], match[2], float(match[3])) if match else None
        return cls(kind, first, second or None)

    @property
    def name(self) -> str:
        if self.kind is Kind.DENSITY:
            return f"{self.kind}.{self.through or 'all'}"
        if self.kind is Kind.MOVED:
            return f"{self.kind}.{self.output}.{self.of}.{self.step:+.6g}"
        return ".".join(filter(None, (self.kind, self.of, self.through)))

    @property
    def follows_sign(self) -> bool:
        """Whether negating the output negates this column too."""
        return self.kind not in (Kind.WEIGHT, Kind.DRAW)


def outputs_among(names: Iterable[str]) -> list[str]:
    return [name for name in names if Column.named(name) is None]


def each(kind: Kind, names: Iterable[str], through: str | None = None) -> list[Column]:
    """A column of this kind for each parameter or random input."""
    return [Column(kind, name, through) for name in names]
