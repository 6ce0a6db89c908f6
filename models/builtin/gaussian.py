"""The simplest nested model."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from ..columns import Column
from ..contract import Arguments, Size
from .base import Builtin


class NoisyMean(Builtin):
    """`location` plus normal noise whose standard deviation is `noise`."""

    name = "noisy_mean"
    defaults = {"location": 0.0, "noise": 1.0}
    non_negative = ("noise",)

    def run(
        self,
        rng: np.random.Generator,
        size: Size,
        arguments: Arguments,
        columns: Collection[Column],
    ) -> Mapping[str, Any]:
        values = rng.standard_normal(size)
        values *= arguments["noise"]
        values += arguments["location"]
        return {"value": values}

    def quantile_function(
        self, arguments: Arguments, inputs: Mapping[str, Any], nested: bool
    ) -> Callable[[Array], Array] | None:
        law = inputs.get("location")
        if nested and law:
            quantiles: Callable[[Array], Array] = law.quantiles
            return quantiles
        if set(inputs) - {"location"} or (inputs and not (law and law.name == "norm")):
            return None
        centre, spread = (law.loc, law.scale) if law else (arguments["location"], 0.0)
        scale = 0.0 if nested else math.hypot(spread, arguments["noise"])
        return lambda level: centre + scale * special.ndtri(level)
