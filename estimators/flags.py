"""Warnings that an interval should not be trusted."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Flag(NamedTuple):
    """The trials whose interval should not be trusted, and why. The reason speaks of the first."""

    applies: Array
    reason: str


def always(reason: str) -> list[Flag]:
    """A flag on every trial, unless there is no reason."""
    return [Flag(np.array(True), reason)] if reason else []


def about(count: float) -> str:
    """A count rounded up to two significant digits, for advice."""
    step = 10 ** max(int(math.log10(max(count, 1))) - 1, 0)
    return f"{math.ceil(count / step - 1e-9) * step:,}"
