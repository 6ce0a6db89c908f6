"""The measures that average quantiles evenly: var, cvar and rvar."""

from fractions import Fraction

from ...errors import warn
from .distortion import Distortion


def var(label: str, level: Fraction) -> Distortion:
    _check(level)
    return Distortion(label, (level, level))


class Quantile(Distortion):
    """A percentile of the output itself, whichever tail is the bad one.

    It is the value at risk at the same level, and is labelled so, unless small values are bad.
    """

    def oriented(self, sign: float) -> Distortion:
        assert self.span is not None
        if sign > 0:
            return Distortion(self.label, self.span)
        return Distortion(self.label.replace("var", "quantile"), (1 - self.span[0],) * 2)


def quantile(label: str, level: Fraction) -> Quantile:
    _check(level)
    return Quantile(label.replace("quantile", "var"), (level, level))


def cvar(label: str, level: Fraction) -> Distortion:
    _check(level)
    if level < Fraction(1, 2):
        rest = float(1 - level)
        warn(
            f"{label} is the mean of the worst {100 * rest:g}%, as its level counts from the good "
            f"side. For the worst {float(100 * level):g}%, write cvar({rest:.15g}), with "
            "tail: lower if small values are the bad ones."
        )
    return Distortion(label, (level, Fraction(1)))


def rvar(label: str, low: Fraction, high: Fraction) -> Distortion:
    _check(low, high)
    if low >= high:
        raise ValueError("the first level must be below the second")
    return Distortion(label, (low, high))


def _check(*levels: Fraction) -> None:
    for level in levels:
        if not 0 < level < 1:
            raise ValueError(
                f"the level {float(level):g} must lie strictly between 0 and 1, or have a % sign"
            )
