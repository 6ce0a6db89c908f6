"""Users' models with known answers, and the studies that the validation runs are built from."""

import numpy as np
from scipy import stats

import nestrisk

TAIL_MEASURES = [f"{name}({level})" for name in ("var", "cvar") for level in (0.9, 0.95, 0.99)]
NORMAL = {"distribution": "norm"}


def sharing_economy(price, observations, **settings):
    """The paper's study, with the posteriors that `observations` typical gaps of each kind give."""
    rates = {"buyer_rate": 5, "seller_rate": 2}
    inputs = {
        name: {"distribution": "gamma", "a": observations, "scale": rate / observations}
        for name, rate in rates.items()
    }
    return {
        "model": "sharing_economy",
        "parameters": {"price": price},
        "inputs": inputs,
        **settings,
    }


def straddle(**settings):
    spot = {"distribution": "lognorm", "s": 0.15, "scale": 100 * np.exp(0.005 * 0.25)}
    return {"model": "straddle", "inputs": {"spot": spot}, **settings}


def skewed(rng, size, x):
    """Skewed noise whose size grows with the mean."""
    return skewed.mean(x) * rng.gamma(0.25, 4, size)


def rare_claims(rng, size, x):
    """Mostly zeros, with a lognormal claim once in a hundred."""
    claims = rng.lognormal(np.log(100) - 0.5, 1, size) * (rng.random(size) < 0.01)
    return rare_claims.mean(x) * claims


def jump(rng, size, x, y):
    """A mean response that jumps inside the tail."""
    return jump.mean(x, y) + 4 * rng.standard_normal(size)


def step(rng, size, x):
    """A jump that is small against the noise."""
    return step.mean(x) + 3 * rng.standard_normal(size)


def levels(rng, size, x):
    """A mean response with only a few values."""
    return levels.mean(x) + 2 * rng.standard_normal(size)


def capped(rng, size, x):
    """A mean response with an atom at its top, which holds the upper levels."""
    return capped.mean(x) + rng.standard_normal(size)


def drifting(rng, size, x):
    """Replications that stay correlated for about forty steps."""
    from scipy.signal import lfilter

    shocks = rng.standard_normal(size)
    shocks[:, 1:] *= np.sqrt(1 - 0.95**2)
    return x + lfilter([1], [1, -0.95], shocks, axis=1)


def plant(rng, size, demand, price, wage, fuel, outage, spread):
    """A plant's loss under six inputs, with a kink where demand passes its capacity."""
    mean = plant.mean(demand, price, wage, fuel, outage, spread)
    return mean + 6 * np.exp(0.2 * spread) * (rng.standard_exponential(size) - 1)


skewed.mean = rare_claims.mean = lambda x: np.exp(0.4 * x)
jump.mean = lambda x, y: x + 0.5 * y + 2.0 * (x > 1.5)
step.mean = lambda x: x + 0.7 * (x > 1.5)
levels.mean = lambda x: np.round(x)
capped.mean = lambda x: np.minimum(x, 1.5)
drifting.mean = lambda x: x
plant.mean = lambda demand, price, wage, fuel, outage, spread: (
    np.exp(0.3 * fuel) * (2 + 0.5 * demand)
    + np.maximum(demand + 0.5 * outage - 0.5, 0)
    + 0.6 * wage
    - 0.4 * price * (1 + 0.2 * demand)
)


def own_study(model, measures, **settings):
    """A study of one of these models under standard normal inputs, and its true measures."""
    code = model.mean.__code__
    names = code.co_varnames[: code.co_argcount]
    inputs = stats.norm.ppf(stats.qmc.Sobol(len(names), seed=0).random(1 << 21) + 2.0**-31)
    exact = nestrisk.analyze(model.mean(*inputs.T), measures).estimate.sel(method="sectioning")
    study = {"model": model, "inputs": dict.fromkeys(names, NORMAL), "measures": measures}
    return {**study, **settings}, exact.to_series().to_dict()
