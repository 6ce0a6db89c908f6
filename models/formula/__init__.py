"""Models written as a formula of random inputs, whose gradient weights are derived."""

from .model import FormulaModel

__all__ = ["FormulaModel"]
