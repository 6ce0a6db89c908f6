"""Standard models that were written after the default interval was settled.

Never tune a method on these. One that has been used so moves to `developed`.
"""

import functools

import numpy as np
from cells import Cell, single_layer
from developed import FAR, USUAL, independent, nested, of_law, series
from problems import black_scholes, gamma, long_run
from problems import nested as with_inputs
from scipy import special, stats
from study_models import NORMAL

ANGLE = {"distribution": "uniform", "loc": -np.pi, "scale": 2 * np.pi}


def beta(a, b):
    return {"distribution": "beta", "a": a, "b": b}


def _default_rate(factor, chance):
    return special.ndtr((special.ndtri(chance) + 0.4 * factor) / np.sqrt(1 - 0.4**2))


@with_inputs({"factor": NORMAL, "chance": beta(8, 392)}, _default_rate)
def loans(rng, size, factor, chance):
    """Defaults among 50 loans in Vasicek's one-factor model."""
    return rng.binomial(50, _default_rate(factor, chance), size) / 50


def _stop_loss(rate, scale):
    total = 0
    for claims in range(1, 30):
        above = 2 * claims * scale * special.gammaincc(2 * claims + 1, 12 / scale)
        excess = above - 12 * special.gammaincc(2 * claims, 12 / scale)
        total = total + stats.poisson.pmf(claims, rate) * excess
    return total


@with_inputs({"rate": gamma(30, 3), "scale": gamma(60, 1)}, _stop_loss)
def stop_loss(rng, size, rate, scale):
    """The part above 12 of a compound Poisson sum of gamma claims."""
    return np.maximum(rng.gamma(2 * rng.poisson(rate, size), scale) - 12, 0)


def _guarantee(shock, volatility, stay):
    fund = 100 * np.exp(0.05 + 0.18 * shock)
    return stay * (black_scholes(fund, 100, volatility, 0.02, 9) - fund + 100 * np.exp(-0.18))


@with_inputs({"shock": NORMAL, "volatility": gamma(50, 0.18), "stay": beta(30, 15)}, _guarantee)
def guarantee(rng, size, shock, volatility, stay):
    """A variable annuity's maturity guarantee after one year of ten, for a holder who may lapse."""
    drift = 0.05 + 0.18 * shock + 9 * (0.02 - volatility**2 / 2)
    final = 100 * np.exp(drift + 3 * volatility * rng.standard_normal(size))
    return np.exp(-0.18) * np.maximum(100 - final, 0) * (rng.random(size) < stay)


def _bridge_fails(a, b, c, d, e):
    with_middle = (1 - a * b) * (1 - d * e)
    without = 1 - (1 - (1 - a) * (1 - d)) * (1 - (1 - b) * (1 - e))
    return 1 - (1 - c) * with_middle - c * without


@with_inputs(dict.fromkeys("abcde", beta(3, 17)), _bridge_fails)
def bridge(rng, size, **chances):
    """Whether a bridge network of five unreliable links is cut."""
    return _bridge_fails(*(1.0 * (rng.random(size) < chances[link]) for link in "abcde"))


def _delay(arrival, service):
    """The chance of waiting for one of ten agents, and the rate at which the wait then ends."""
    load = np.minimum(arrival / service, 9.5)
    blocked = stats.poisson.pmf(10, load) / stats.poisson.cdf(10, load)
    return blocked / (1 - load / 10 * (1 - blocked)), service * (10 - load)


@with_inputs(
    {"arrival": gamma(300, 7), "service": gamma(300, 1)}, lambda **x: np.divide(*_delay(**x))
)
def erlang(rng, size, arrival, service):
    chance, rate = _delay(arrival, service)
    return (rng.random(size) < chance) * rng.standard_exponential(size) / rate


def _sales(rate):
    return rate * stats.poisson.cdf(18, rate) + 20 * stats.poisson.sf(19, rate)


@with_inputs({"rate": gamma(60, 20)}, lambda rate: 9 * _sales(rate) - 100)
def newsvendor(rng, size, rate):
    return 9.0 * np.minimum(rng.poisson(rate, size), 20) - 100


def _ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


@with_inputs(dict.fromkeys("abc", ANGLE), _ishigami)
def ishigami(rng, size, a, b, c):
    return _ishigami(a, b, c) + 5 * rng.standard_normal(size)


def _down(failure, mending):
    """The chances that 0 to 8 machines are down, with one mechanic."""
    weights = np.array([special.perm(8, down) * (failure / mending) ** down for down in range(9)])
    return weights / weights.sum(axis=0)


@with_inputs(
    {"failure": gamma(15, 0.08), "mending": gamma(25, 1)}, lambda **x: np.arange(9) @ _down(**x)
)
def repair(rng, size, failure, mending):
    """The machines that are down at a random time, in the machine-repair model."""
    return (rng.random(size) > np.cumsum(_down(failure, mending), axis=0)).sum(axis=0)


def _worst_of(**shocks):
    return 1 - np.prod([special.ndtr((0.3 + 0.1 * z) / 0.15) for z in shocks.values()], axis=0)


@with_inputs(dict.fromkeys("abcd", NORMAL), _worst_of)
def digital(rng, size, **shocks):
    """A digital put on the worst of four assets."""
    return np.any(
        [0.3 + 0.1 * z < 0.15 * rng.standard_normal(size) for z in shocks.values()], axis=0
    )


def _uniform(low, high):
    return {"distribution": "uniform", "loc": low, "scale": high - low}


_WELL = {
    "bore": _uniform(0.05, 0.15),
    "reach": _uniform(100, 50_000),
    "upper": _uniform(63_070, 115_600),
    "head": _uniform(990, 1110),
    "lower": _uniform(63.1, 116),
    "foot": _uniform(700, 820),
    "length": _uniform(1120, 1680),
    "conductivity": _uniform(9855, 12_045),
}


def _flow(bore, reach, upper, head, lower, foot, length, conductivity):
    resistance = np.log(reach / bore) * (1 + upper / lower) + 2 * length * upper / (
        bore**2 * conductivity
    )
    return 2 * np.pi * upper * (head - foot) / resistance


@with_inputs(_WELL, _flow)
def borehole(rng, size, **well):
    """The borehole function of computer experiments, with lognormal noise."""
    return _flow(**well) * rng.lognormal(-0.32, 0.8, size)


def _infected(contact, recovery):
    offspring = contact / recovery
    return sum(offspring**generation for generation in range(7))


@with_inputs({"contact": gamma(40, 0.9), "recovery": gamma(60, 1)}, _infected)
def epidemic(rng, size, contact, recovery):
    """The cases in seven generations of a branching process."""
    total = cases = np.ones(size)
    for _ in range(6):
        cases = rng.poisson(cases * contact / recovery)
        total = total + cases
    return total


def inventory(rng, n):
    """Each period's cost under an (s, S) policy, after 100 periods of warming up."""
    level, costs = 60.0, []
    for demand in rng.exponential(10, n + 100).tolist():
        ordering, level = (32 + 3 * (60 - level), 60.0) if level < 20 else (0, level)
        level -= demand
        costs.append(ordering + max(level, -5 * level))
    return np.array(costs[100:])


def metropolis(rng, n):
    """A random-walk chain for Gamma(3), started in its stationary state."""
    here, chain = rng.gamma(3), []
    for step, luck in zip(rng.normal(size=n).tolist(), rng.random(n).tolist(), strict=True):
        there = here + step
        if there > 0 and luck < (there / here) ** 2 * np.e**-step:
            here = there
        chain.append(here)
    return np.array(chain)


def project(rng, n):
    """The longest path through an activity network of five exponential tasks."""
    a, b, c, d, e = rng.standard_exponential((5, n))
    return np.maximum.reduce([a + d, a + c + e, b + e])


def cells():
    for model in (
        loans,
        stop_loss,
        guarantee,
        bridge,
        erlang,
        ishigami,
        repair,
        digital,
        borehole,
        epidemic,
    ):
        for n, m in [(1000, 4), (2000, 20), (4000, 200)]:
            yield nested(model, n, m)
    for n, m in [(1000, 4), (2000, 20), (4000, 200)]:
        yield nested(newsvendor, n, m, tail="lower")
    for n in (1000, 4000, 20_000):
        yield series(
            "metropolis", "", metropolis, n, functools.partial(of_law, stats.gamma(3).ppf, USUAL)
        )
        yield series("inventory", "", inventory, n, functools.partial(long_run, inventory, *USUAL))
    for n in (300, 3000):
        yield independent("student returns", stats.t(4).ppf, n, FAR)
        yield Cell(
            "project",
            f"n={n}",
            lambda n=n: single_layer(project, n, long_run(project, *USUAL)),
            effort=5,
        )
        yield independent("burr claims", stats.burr12(2, 1.5).ppf, n, FAR)
        yield independent("weibull claims", stats.weibull_min(0.5).ppf, n, FAR)
