"""The result variables of some sweep points or trials, before they are labelled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from ...arrays import Array
from ...estimators.flags import Flag, any_raised, reasons_of
from ...estimators.methods.base import Interval
from ...estimators.paired import Errors

#: Marks, by row and measure, where more replications would help and more scenarios would not. It
#: guides a run to a precision, and is no part of a result.
NEEDS_REPLICATIONS = "needs_replications"


@dataclass
class Findings:
    """Variables in the output's own sign, each with a leading axis of rows.

    A reason is a tuple of `flags.Reason`. `errors` has each method's, for comparing rows.
    """

    variables: dict[str, Array] = field(default_factory=dict)
    errors: list[Errors] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence["Findings"]) -> "Findings":
        names = [name for name in parts[0].variables if all(name in x.variables for x in parts)]
        # Errors can be paired only if every row has them, in as many parts.
        shapes = {tuple(errors.parts.shape[1:] for errors in part.errors) for part in parts}
        by_method = zip(*(part.errors for part in parts if len(shapes) == 1), strict=True)
        return cls(
            {name: np.concatenate([part.variables[name] for part in parts]) for name in names},
            [Errors(*map(np.concatenate, zip(*errors, strict=True))) for errors in by_method],
        )

    def take(self, rows: slice | Array) -> "Findings":
        return Findings(
            {name: values[rows] for name, values in self.variables.items()},
            [Errors(*(values[rows] for values in errors)) for errors in self.errors],
        )

    def add_intervals(self, prefix: str, intervals: Sequence[Interval], sign: float) -> None:
        """From each method's intervals."""

        def by_method(name: str) -> Array:
            return np.stack(list(map(attrgetter(name), intervals)), axis=1)

        bounds = ("lower", "upper")[:: int(sign)]
        # Adding zero turns -0.0 into 0.0.
        self.variables |= {
            prefix.rstrip("_") or "estimate": sign * by_method("spread.centre") + 0.0,
            f"{prefix}lower": sign * by_method(bounds[0]) + 0.0,
            f"{prefix}upper": sign * by_method(bounds[1]) + 0.0,
            f"{prefix}std_error": by_method("spread.std_error"),
            f"{prefix}covariance": by_method("spread.covariance"),
        }

    def add_flags(
        self, prefix: str, flags: Sequence[Sequence[Sequence[Flag]]], with_reasons: bool
    ) -> None:
        """From the flags on each method's interval for each measure."""
        rows = self.variables["estimate"].shape[:1]
        raised = [[any_raised(of_one, rows) for of_one in by_measure] for by_measure in flags]
        self.variables[f"{prefix}reliable"] = ~np.moveaxis(np.array(raised), -1, 0)
        if with_reasons:
            reasons = [[reasons_of(of_one, rows) for of_one in by_measure] for by_measure in flags]
            self.variables[f"{prefix}reason"] = np.stack([np.stack(x, 1) for x in reasons], axis=1)

    def add_flag(self, prefix: str, flag: Flag) -> None:
        """One more flag, whose arrays have the shape of that variable."""
        reliable = self.variables[f"{prefix}reliable"]
        self.variables[f"{prefix}reliable"] = reliable & np.logical_not(flag.raised)
        if (reasons := self.variables.get(f"{prefix}reason")) is not None:
            self.variables[f"{prefix}reason"] = reasons + reasons_of([flag], reliable.shape)
