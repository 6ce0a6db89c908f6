"""Standard models that were written after the response surface was settled. Never tune on these."""

import numpy as np
from problems import gamma, nested
from scipy import special
from study_models import NORMAL


def between(low, high):
    return {"distribution": "uniform", "loc": low, "scale": high - low}


def _sobol_g(**x):
    sizes = (0, 1, 4.5, 9, 99, 99, 99, 99)
    return np.prod(
        [(np.abs(4 * u - 2) + a) / (1 + a) for u, a in zip(x.values(), sizes, strict=True)], axis=0
    )


@nested({f"x{at}": between(0, 1) for at in range(8)}, _sobol_g)
def sobol_g(rng, size, **x):
    """Sobol's g-function, which has a kink in every input and no slope on average."""
    return _sobol_g(**x) + 0.7 * rng.standard_normal(size)


def _friedman(a, b, c, d, e, **_):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


@nested({name: between(0, 1) for name in "abcdefghij"}, _friedman)
def friedman(rng, size, **x):
    """From Friedman, "Multivariate Adaptive Regression Splines", with heavy-tailed noise."""
    return _friedman(**x) + 4 * rng.standard_t(4, size)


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


def _best_of(**z):
    return np.max([10 * np.exp(0.2 * x) for x in z.values()], axis=0)


@nested({f"z{at}": NORMAL for at in range(5)}, _best_of)
def best_of(rng, size, **z):
    """The best of five assets, held for one more period: five separate tails."""
    return _best_of(**z) * rng.lognormal(-0.02, 0.2, size)


MODELS = (sobol_g, friedman, claims, overload, exchange, best_of)
