"""Every interval method."""

import re

from ...errors import NestriskError, suggest
from .asymptotic import Asymptotic
from .base import Method
from .batch import Batching, Hybrid, Sectioning
from .model_density import ModelDensity
from .order_statistic import OrderStatistic

METHODS: dict[str, type[Method]] = {
    "sectioning": Sectioning,
    "batching": Batching,
    "hybrid": Hybrid,
    "asymptotic": Asymptotic,
    "order_statistic": OrderStatistic,
    "cmc": ModelDensity,
    "glr": ModelDensity,
}
_LABEL = re.compile(r"\s*(\w+)\s*(?:\(\s*(\w+)\s*\))?\s*")


def method_named(label: str) -> Method:
    """The method with this label. `glr(x1)` is glr through the random input x1."""
    match = _LABEL.fullmatch(label)
    name, through = (match[1].lower(), match[2]) if match else (label, None)
    if name not in METHODS or (through and not METHODS[name].uses_model):
        raise NestriskError(f"unknown method {label!r}. {suggest(name, METHODS)}")
    return METHODS[name](name, through)
