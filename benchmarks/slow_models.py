"""Models with known answers that stand for slow simulators, with 1 to 31 inputs."""

import numpy as np
from problems import black_scholes, gamma, nested
from scipy import special
from study_models import NORMAL


def normals(count):
    return {f"z{at}": NORMAL for at in range(count)}


def _first_waits(arrival, service):
    """The mean wait of 60 customers, from the law of the number that each finds ahead."""
    grid = np.linspace(0.15, 0.85, 701)[:, None]
    ahead, total, size = np.eye(1, 61) * np.ones_like(grid), 0, np.arange(61)
    for _ in range(60):
        total = total + ahead @ size
        joined, ahead, left = np.roll(ahead, 1, axis=1), np.zeros_like(ahead), 0
        for count in range(60, 0, -1):
            left = joined[:, count] + left * (1 - grid[:, 0])
            ahead[:, count] = left * grid[:, 0]
        ahead[:, 0] = 1 - ahead.sum(axis=1)
    return np.interp(arrival / (arrival + service), grid[:, 0], total / 60) / service


@nested({"arrival": gamma(100, 0.8), "service": gamma(100, 1)}, _first_waits)
def queue(rng, size, arrival, service):
    """The mean wait of the first 60 customers of an M/M/1 queue that starts empty."""
    wait = total = np.zeros(size)
    for _ in range(59):
        step = rng.standard_exponential(size) / service - rng.standard_exponential(size) / arrival
        wait = np.maximum(wait + step, 0)
        total = total + wait
    return total / 60


_BASE = [1, 1.2, 0.8, 2, 1, 0.5, 1.5, 1.5, 0.7, 1, 3, 2.5]


def _stages(rates):
    means = [base / rate for base, rate in zip(_BASE, rates.values(), strict=True)]
    return zip(means[::2], means[1::2], strict=True)


@nested(
    {f"rate{at}": gamma(25, 1) for at in range(12)},
    lambda **rates: sum(a + b - a * b / (a + b) for a, b in _stages(rates)),
)
def network(rng, size, **rates):
    """Six stages in series, each the longer of two exponential times."""
    return sum(
        np.maximum(a * rng.standard_exponential(size), b * rng.standard_exponential(size))
        for a, b in _stages(rates)
    )


def _holdings(z):
    for at in range(30):
        yield (
            -0.7 if at % 3 == 0 else 1.0,
            100 * np.exp(0.12 * (0.5 * z["z0"] + 0.866 * z[f"z{at + 1}"])),
        )


@nested(
    normals(31),
    lambda **z: sum(held * black_scholes(spot, 100, 0.2, 0, 0.5) for held, spot in _holdings(z)),
)
def options(rng, size, **z):
    """Thirty calls, a third of them sold."""
    return sum(
        held * np.maximum(spot * rng.lognormal(-0.01, 0.2 * 0.5**0.5, size) - 100, 0)
        for held, spot in _holdings(z)
    )


def _straddle(spot):
    return 2 * black_scholes(spot, 110, 0.3, 0.02, 1.75) - spot + 110 * np.exp(-0.035)


@nested({"spot": {"distribution": "lognorm", "s": 0.15, "scale": 100 * np.exp(0.00125)}}, _straddle)
def straddle(rng, size, spot):
    """As the built-in model."""
    return np.exp(-0.035) * np.abs(spot * rng.lognormal(-0.025 * 1.75, 0.3 * 1.75**0.5, size) - 110)


def _index(z):
    return 100 * np.exp(0.1 * sum(z.values()) / np.sqrt(10))


@nested(normals(10), lambda **z: black_scholes(_index(z), 100, 0.2, 0, 1) - _index(z) + 100)
def index_put(rng, size, **z):
    return np.maximum(100 - _index(z) * rng.lognormal(-0.02, 0.2, size), 0)


def _limited(**z):
    return np.clip(z["z0"] + 0.5 * z["z1"], -1.5, 1.5)


@nested(normals(2), _limited)
def atom(rng, size, **z):
    """A mean response with 9% of its mass at each end of its range."""
    return _limited(**z) + rng.standard_normal(size)


_HORIZON, _LEFT = 1 / 52, 1 / 12 - 1 / 52


def _stocks(z):
    """Ten stocks at the horizon, correlated by 0.3 through the symmetric root of that matrix."""
    common = (np.sqrt(1 + 9 * 0.3) - np.sqrt(0.7)) * sum(z.values()) / 10
    return [
        100 * np.exp(0.06 * _HORIZON + 0.2 * _HORIZON**0.5 * (np.sqrt(0.7) * shock + common))
        for shock in z.values()
    ]


def _up_and_out(spot, strike):
    def within(start):
        above = special.ndtr((np.log(start / 120) + 0.03 * _LEFT) / (0.2 * _LEFT**0.5))
        calls = black_scholes(start, strike, 0.2, 0.05, _LEFT) - black_scholes(
            start, 120, 0.2, 0.05, _LEFT
        )
        return calls - (120 - strike) * np.exp(-0.05 * _LEFT) * above

    return within(spot) - (120 / spot) ** 1.5 * within(120**2 / spot)


def _barrier_loss(**z):
    grid = np.linspace(80, 120, 4001)
    value = sum(_up_and_out(grid, strike) for strike in (90, 100, 110))
    return 125.464928 - sum(np.interp(spot, grid, value) for spot in _stocks(z))


@nested(normals(10), _barrier_loss)
def barrier(rng, size, **z):
    """The portfolio of Liang, Luo and Zhang, "A FAST Method for Nested Estimation"."""
    payoff, variance = 0, 0.04 * _LEFT
    for spot in _stocks(z):
        move, room = rng.normal(0.03 * _LEFT, variance**0.5, size), np.log(120 / spot)
        alive = (move < room) & (
            rng.standard_exponential(size) < 2 * room * (room - move) / variance
        )
        payoff = payoff + alive * sum(
            np.maximum(spot * np.exp(move) - k, 0) for k in (90, 100, 110)
        )
    return 125.464928 - np.exp(-0.05 * _LEFT) * payoff


_SHAPES = [343, 396, 547, 619, 736, 939, 983, 1152, 1361, 1544]


def _profit(sales):
    return sum((7 + 3 * item) * sold for item, sold in enumerate(sales, 1)) - 290


def _mean_sales(rate, stock):
    return rate * special.pdtr(stock - 2, rate) + stock * special.pdtrc(stock - 1, rate)


@nested(
    {f"rate{at}": gamma(shape, shape / (55 + 5 * at)) for at, shape in enumerate(_SHAPES)},
    lambda **rates: _profit(
        _mean_sales(rate, stock) for stock, rate in enumerate(rates.values(), 10)
    ),
)
def newsvendor(rng, size, **rates):
    """The ten products of Feng and Song, doi 10.1287/ijoc.2022.0392."""
    return _profit(
        np.minimum(rng.poisson(rate, size), stock) for stock, rate in enumerate(rates.values(), 10)
    )


def _after_one_year(z):
    growth = 0.08 - 0.15**2 / 2 + 0.15 * z
    reserve = 1000 * (1 + np.maximum(0.85 * growth, 0))
    return 1000 * np.exp(growth) - 0.02 * reserve, 0.98 * reserve


def _own_funds(z):
    score = (0.05 - 0.15**2 / 2) / 0.15
    bonus = 1 + 0.85 * 0.15 * (
        score * special.ndtr(score) + np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    )
    assets, reserve = _after_one_year(z)
    for paid in [0.02] * 8 + [1]:
        assets, reserve = (
            assets * np.exp(0.05) - paid * bonus * reserve,
            (1 - paid) * bonus * reserve,
        )
    return -166.2503227 - np.exp(-0.45) * assets


@nested({"z": NORMAL}, _own_funds)
def own_funds(rng, size, z):
    """The life insurer of Boumezoued and others, arXiv 2510.18995."""
    assets, reserve = _after_one_year(z)
    for paid in [0.02] * 8 + [1]:
        growth = rng.normal(0.05 - 0.15**2 / 2, 0.15, size)
        reserve = reserve * (1 + np.maximum(0.85 * growth, 0))
        assets, reserve = assets * np.exp(growth) - paid * reserve, (1 - paid) * reserve
    return -166.2503227 - np.exp(-0.45) * assets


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


def _best_of(**z):
    return np.max([10 * np.exp(0.2 * x) for x in z.values()], axis=0)


@nested({f"z{at}": NORMAL for at in range(5)}, _best_of)
def best_of(rng, size, **z):
    """The best of five assets, held for one more period: five separate tails."""
    return _best_of(**z) * rng.lognormal(-0.02, 0.2, size)


def _four_branches(z0, z1):
    bowl, along, across = 3 + 0.1 * (z0 - z1) ** 2, (z0 + z1) / np.sqrt(2), z0 - z1
    return -np.minimum(bowl - np.abs(along), 6 / np.sqrt(2) - np.abs(across))


@nested(normals(2), _four_branches)
def four_branches(rng, size, z0, z1):
    """The series system of structural reliability, which fails in four separate regions."""
    return _four_branches(z0, z1) + rng.standard_normal(size)
