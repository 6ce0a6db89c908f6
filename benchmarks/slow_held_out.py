"""Standard models that were written after the response surface was settled. Never tune on these."""

import numpy as np
from problems import gamma, nested
from scipy import special
from slow_models import between
from study_models import NORMAL


@nested(
    {"rate": gamma(30, 2), "mu": {**NORMAL, "scale": 0.2}, "sigma": gamma(100, 1)},
    lambda rate, mu, sigma: rate * np.exp(mu + sigma**2 / 2),
)
def claims(rng, size, rate, mu, sigma):
    """A compound Poisson sum of lognormal claims."""
    counts = rng.poisson(rate, size)
    return sum((counts > k) * rng.lognormal(mu, sigma, size) for k in range(counts.max() + 1))


def _failure(strength, load, spread):
    return special.ndtr((load - strength) / np.hypot(1, spread))


@nested(
    {"strength": {**NORMAL, "loc": 5, "scale": 0.4}, "load": gamma(40, 3), "spread": gamma(20, 1)},
    _failure,
)
def overload(rng, size, strength, load, spread):
    """Whether a load exceeds a strength: an output of 0 or 1."""
    return rng.normal(load, spread, size) > rng.normal(strength, 1, size)


def _blocking(lines, traffic):
    chance = np.ones(np.broadcast(lines, traffic).shape)
    for count in range(1, 13):
        chance = np.where(count <= lines, traffic * chance / (count + traffic * chance), chance)
    return chance


@nested(
    {"lines": {"distribution": "binom", "n": 12, "p": 0.85}, "traffic": gamma(50, 7)}, _blocking
)
def exchange(rng, size, lines, traffic):
    """The share of 20 calls lost in Erlang's loss system, with a whole number of working lines."""
    return rng.binomial(20, _blocking(lines, traffic), size) / 20


def _wing(area, fuel, aspect, sweep, pressure, taper, thickness, load, weight, paint):
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    size = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * weight) ** 0.49
    return 0.036 * shape * size + area * paint


_WING = {
    "area": (150, 200),
    "fuel": (220, 300),
    "aspect": (6, 10),
    "sweep": (-10, 10),
    "pressure": (16, 45),
    "taper": (0.5, 1),
    "thickness": (0.08, 0.18),
    "load": (2.5, 6),
    "weight": (1700, 2500),
    "paint": (0.025, 0.08),
}


@nested({name: between(*ends) for name, ends in _WING.items()}, _wing)
def wing(rng, size, **x):
    """From Forrester, Sóbester and Keane, "Engineering Design via Surrogate Modelling"."""
    return _wing(**x) * rng.gamma(10, 0.1, size)


def _slowest(**rates):
    return 1 / np.min(list(rates.values()), axis=0)


@nested({f"rate{at}": gamma(40, 1 + at / 20) for at in range(7)}, _slowest)
def bottleneck(rng, size, **rates):
    """The mean time between ten departures from a line that its slowest machine paces."""
    return _slowest(**rates) * rng.gamma(10, 0.1, size)


def _oscillator(mass, first, second, yielding, force, duration):
    pulse = np.sqrt((first + second) / mass)
    return np.abs(2 * force / (mass * pulse**2) * np.sin(pulse * duration / 2)) - 3 * yielding


_OSCILLATOR = {
    "mass": (1, 0.05),
    "first": (1, 0.1),
    "second": (0.1, 0.01),
    "yielding": (0.5, 0.05),
    "force": (1, 0.2),
    "duration": (1, 0.2),
}


@nested(
    {name: {**NORMAL, "loc": a, "scale": b} for name, (a, b) in _OSCILLATOR.items()}, _oscillator
)
def oscillator(rng, size, **x):
    """The undamped oscillator of Bucher and Bourgund, with skewed noise."""
    return _oscillator(**x) + 0.5 * (rng.standard_exponential(size) - 1)


MODELS = (claims, overload, exchange, wing, bottleneck, oscillator)
