"""The result variables of one sweep point, before they are labelled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from ...arrays import Array
from ...estimators.flags import Flag
from ...estimators.methods.base import Interval
from ...estimators.paired import Errors


@dataclass
class Findings:
    """Result variables of one sweep point, each with a leading trial axis, in the output's sign.

    `reason` alone speaks of the first trial. `noisy` marks, by trial and measure, where more
    replications would help and more scenarios would not. `errors` has each method's, for
    comparing points.
    """

    variables: dict[str, Array] = field(default_factory=dict)
    noisy: Array = field(default_factory=lambda: np.zeros((1, 1), dtype=bool))
    errors: list[Errors] = field(default_factory=list)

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

    def add_flags(self, flags: Sequence[Sequence[Sequence[Flag]]], prefix: str = "") -> None:
        """From the flags on each method's interval for each measure."""
        trials = len(self.variables["estimate"])
        reliable = np.ones((trials, len(flags), len(flags[0])), dtype=bool)
        reason = np.full((1, *reliable.shape[1:]), "", dtype=object)
        for method, measure in np.ndindex(reliable.shape[1:]):
            for flag in flags[method][measure]:
                reliable[:, method, measure] &= ~flag.applies
            raised = [flag.reason for flag in flags[method][measure] if flag.applies.flat[0]]
            reason[0, method, measure] = _joined(*raised)
        self.variables |= {f"{prefix}reliable": reliable, f"{prefix}reason": reason}


def _joined(*reasons: str) -> str:
    return ". Also, ".join(dict.fromkeys(filter(None, reasons)))


def both_reasons(first: Array, second: Array) -> Array:
    return np.asarray(np.frompyfunc(_joined, 2, 1)(first, second), dtype=object)
