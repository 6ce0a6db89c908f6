"""The built-in models, each imported when it is asked for."""

import importlib

from ...errors import NestriskError, suggest
from ..contract import Model

_CLASSES = {
    "sharing_economy": ("sharing_economy", "SharingEconomy"),
    "noisy_mean": ("gaussian", "NoisyMean"),
    "straddle": ("straddle", "Straddle"),
    "linear_gaussian": ("formulas", "LinearGaussian"),
    "plate_buckling": ("formulas", "PlateBuckling"),
    "exit_asset": ("exits", "ExitAsset"),
    "exit_portfolio": ("exits", "ExitPortfolio"),
    "barrier_option": ("options", "BarrierOption"),
    "asian_option": ("options", "AsianOption"),
    "american_option": ("options", "AmericanOption"),
}
NAMES = tuple(_CLASSES)


def builtin(name: str) -> Model:
    if name not in _CLASSES:
        raise NestriskError(
            f"There is no built-in model {name!r}. {suggest(name, NAMES)} "
            'Name your own as "file.py:function".'
        )
    module, class_name = _CLASSES[name]
    model: Model = getattr(importlib.import_module(f"{__name__}.{module}"), class_name)()
    return model
