"""The two-sided market of Zhu, Liu and Zhou, "Risk Quantification in Stochastic Simulation under
Input Uncertainty"."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array, PackedFlags
from ..columns import Column
from ..contract import Arguments, Size, require
from .base import Builtin

_NEVER_EMPTY = 1 << 30


def seller_ratio(arguments: Arguments) -> Any:
    """ρ: the sellers who trade at this price, for each buyer who does."""
    buy = special.expit(-arguments["buyer_sensitivity"] * arguments["price"])
    sell = special.expit(arguments["seller_sensitivity"] * arguments["price"])
    return arguments["seller_rate"] * sell / (arguments["buyer_rate"] * buy)


class SharingEconomy(Builtin):
    """Whether a buyer finds no seller waiting. Replications are consecutive buyers of one queue.

    Each block starts its queues in the stationary state, or with no seller if `start` is `empty`.
    """

    name = "sharing_economy"
    defaults = {
        "buyer_rate": 5.0,
        "seller_rate": 2.0,
        "price": 4.0,
        "buyer_sensitivity": 0.2,
        "seller_sensitivity": 0.1,
        "start": "stationary",
    }
    positive = ("buyer_rate",)
    non_negative = ("seller_rate",)
    # Its flags come packed, so this is 8 MB. Smaller blocks spend their time making files.
    block_values = 1 << 26

    def run(
        self,
        rng: np.random.Generator,
        size: Size,
        arguments: Arguments,
        columns: Collection[Column],
    ) -> Mapping[str, Any]:
        from .queue_kernel import serve_buyers

        start = arguments["start"]
        require(start in ("stationary", "empty"), "start", start, "stationary or empty")
        scenarios, buyers = size
        seeds = rng.integers(1 << 32, size=(scenarios, 4), dtype=np.uint32)
        # Both counts are geometric, drawn by inversion: P(k or more) is ρ^k for the sellers whom
        # a buyer finds, and (ρ / (1 + ρ))^k for those who arrive between two buyers.
        with np.errstate(divide="ignore", invalid="ignore"):
            rho = np.broadcast_to(seller_ratio(arguments), (scenarios, 1))[:, 0]
            waiting = np.where(rho < 1, rng.standard_exponential(scenarios) / -np.log(rho), np.inf)
            scales = np.minimum(np.log(2) / np.log1p(1 / rho), 1 << 21).astype(np.float32)
        # A block begins just after a buyer, who took one of them.
        waiting = np.clip(waiting - 1, 0, _NEVER_EMPTY * (start == "stationary")).astype(np.int32)
        words = np.empty((scenarios, -(-buyers // 64)), dtype="<u8")
        serve_buyers(seeds, waiting, scales, -(-buyers // 32), words.view(np.uint32))
        return {"lost": PackedFlags(words, buyers)}

    def quantile_function(
        self, arguments: Arguments, inputs: Mapping[str, Any], nested: bool
    ) -> Callable[[Array], Array] | None:
        """With Gamma rates, ρ is a constant times an F variable."""
        buyer, seller = (inputs.get(name) for name in ("buyer_rate", "seller_rate"))
        if not (nested and len(inputs) == 2 and arguments["start"] == "stationary"):
            return None
        if not (buyer and seller and buyer.name == seller.name == "gamma"):
            return None
        if buyer.loc or seller.loc:
            return None
        means = {
            "buyer_rate": buyer.shapes[0] * buyer.scale,
            "seller_rate": seller.shapes[0] * seller.scale,
        }
        centre = seller_ratio({**arguments, **means})
        return lambda level: np.maximum(
            1 - centre * special.fdtri(2 * seller.shapes[0], 2 * buyer.shapes[0], 1 - level), 0
        )
