"""Every interval method."""

import re

from ...errors import NestriskError, suggest
from .adjusted import AdjustedSectioning
from .asymptotic import Asymptotic
from .base import Method
from .batch import Batching, Hybrid, Sectioning
from .model_density import ModelDensity
from .order_statistic import OrderStatistic
from .surface import ResponseSurface

METHODS: dict[str, type[Method]] = {
    "sectioning": AdjustedSectioning,
    "batching": Batching,
    "hybrid": Hybrid,
    "asymptotic": Asymptotic,
    "order_statistic": OrderStatistic,
    "cmc": ModelDensity,
    "glr": ModelDensity,
    "surface": ResponseSurface,
}
_LABEL = re.compile(r"\s*(\w+)\s*(?:\(\s*(\w+)\s*\))?\s*")


def method_named(label: str, plain: bool = False) -> Method:
    """The method with this label. `glr(x1)` is glr through the random input x1.

    `plain` asks for sectioning as the papers define it. The other methods always are.
    """
    match = _LABEL.fullmatch(label)
    name, through = (match[1].lower(), match[2]) if match else (label, None)
    if name not in METHODS or (through and not METHODS[name].uses_model):
        raise NestriskError(f"unknown method {label!r}. {suggest(name, METHODS)}")
    return (Sectioning if plain and name == "sectioning" else METHODS[name])(name, through)
