"""The straddle of Feng and Song (INFORMS Journal on Computing, doi 10.1287/ijoc.2022.0392)."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from ..columns import Column
from ..contract import Arguments, Size, require
from .base import Builtin


class Straddle(Builtin):
    """The discounted |S - strike| at maturity, given the price `spot` at the risk horizon."""

    name = "straddle"
    defaults = {
        "spot": 100.0,
        "strike": 110.0,
        "rate": 0.02,
        "volatility": 0.3,
        "maturity": 2.0,
        "horizon": 0.25,
    }
    positive = ("spot", "strike", "volatility")

    def run(
        self,
        rng: np.random.Generator,
        size: Size,
        arguments: Arguments,
        columns: Collection[Column],
    ) -> Mapping[str, Any]:
        left = arguments["maturity"] - arguments["horizon"]
        require(np.greater(left, 0), "maturity - horizon", left, "above 0")
        spread = arguments["volatility"] * np.sqrt(left)
        growth = np.exp(spread * rng.standard_normal(size) - spread**2 / 2)
        strike = arguments["strike"] * np.exp(-arguments["rate"] * left)
        return {"payoff": np.abs(arguments["spot"] * growth - strike)}

    def quantile_function(
        self, arguments: Arguments, inputs: Mapping[str, Any], nested: bool
    ) -> Callable[[Array], Array] | None:
        """Black and Scholes's price, sorted over a fine grid of the spot's own quantiles."""
        if not (nested and set(inputs) == {"spot"} and inputs["spot"]):
            return None
        grid = (np.arange(1 << 21) + 0.5) / (1 << 21)
        spot, left = inputs["spot"].quantiles(grid), arguments["maturity"] - arguments["horizon"]
        spread = arguments["volatility"] * math.sqrt(left)
        strike = arguments["strike"] * math.exp(-arguments["rate"] * left)
        d = np.log(spot / strike) / spread + spread / 2
        prices = np.sort(
            spot * (2 * special.ndtr(d) - 1) - strike * (2 * special.ndtr(d - spread) - 1)
        )
        return lambda level: np.interp(level, grid, prices)
