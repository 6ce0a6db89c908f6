"""Models with a rare regime that a surface cannot fit.

The first five shaped the tests for one. The last four were written afterwards.
"""

from functools import partial

import numpy as np
from cells import Cell
from problems import gamma, nested, study_of
from study_models import NORMAL

MEASURES = ["var(0.95)", "cvar(0.95)", "cvar(0.99)"]


def _swing(load, stiffness, forcing):
    return load * (1 + 6 * np.exp(-np.square((forcing - stiffness - 0.05) / 0.004)))


@nested({"load": gamma(50, 1), "stiffness": gamma(25, 1), "forcing": gamma(25, 1)}, _swing)
def resonance(rng, size, **inputs):
    """A structure that swings far when two frequencies all but meet."""
    return _swing(**inputs) * rng.lognormal(-0.18, 0.6, size)


def _rate(rate, size_mean, weather):
    return rate * (1 + 5 * (np.abs(weather - 0.7) < 0.025))


@nested(
    {"rate": gamma(40, 3), "size_mean": gamma(60, 2), "weather": NORMAL},
    lambda **inputs: _rate(**inputs) * inputs["size_mean"],
)
def storm_track(rng, size, **inputs):
    """Claims, which are six times as frequent if the storms' track crosses the town."""
    return rng.gamma(rng.poisson(_rate(**inputs), size), inputs["size_mean"])


def _profit(**factors):
    first, second, third, *_ = each = np.array(np.broadcast_arrays(*factors.values()))
    fails = (first > 0.5) & (second < -0.5) & (np.abs(third) < 0.15)
    return 10 + each.sum(axis=0) / 2 - 25 * fails


@nested(dict.fromkeys("abcdefgh", NORMAL), _profit)
def counterparty(rng, size, **factors):
    """A profit from eight factors, less a default in one corner of three of them."""
    return _profit(**factors) + 4 * rng.standard_t(5, size)


def _level(growth, harvest, shock):
    collapses = (np.abs(harvest / growth - 0.62) < 0.006) & (shock > -0.5)
    return 100 * (1 - harvest / growth / 2) * np.where(collapses, 0.15, 1.0)


@nested({"growth": gamma(30, 0.5), "harvest": gamma(80, 0.25), "shock": NORMAL}, _level)
def fishery(rng, size, **inputs):
    """A stock that collapses in a narrow band of harvests."""
    return rng.gamma(25, _level(**inputs) / 25, size)


def _delay(traffic, cycle, offset, trucks):
    locks = np.abs((cycle + offset) % 7 - 3) < 0.05
    return 20 * traffic * (1 + trucks) + 90 * locks


@nested(
    {"traffic": gamma(60, 1), "cycle": gamma(50, 60), "offset": NORMAL, "trucks": gamma(9, 0.1)},
    _delay,
)
def gridlock(rng, size, **inputs):
    """A junction's delay, which soars when two signals fall into step."""
    return rng.gamma(3, _delay(**inputs) / 3, size)


def _repairs(wear, heat, load):
    seizes = np.abs(heat - 2 * np.log(load) + 0.9) < 0.03
    return 5 * wear * load * np.where(seizes, 4.0, 1.0)


@nested({"wear": gamma(20, 1), "heat": NORMAL, "load": gamma(35, 1)}, _repairs)
def bearing(rng, size, **inputs):
    """Repairs, which quadruple at a temperature at which the oil fails."""
    return rng.exponential(_repairs(**inputs), size)


def _cases(contacts, immunity, season):
    spreads = np.hypot(immunity + 0.6, season - 0.8) < 0.2
    return 12 * contacts * np.exp(0.15 * season - 0.1 * immunity) + 30 * spreads


@nested({"contacts": gamma(45, 1), "immunity": NORMAL, "season": NORMAL}, _cases)
def outbreak(rng, size, **inputs):
    """Weekly cases, with a small island of conditions in which a strain takes off."""
    return rng.poisson(_cases(**inputs), size)


def _output(wind, voltage, phase, demand, spare):
    trips = (np.abs(voltage + phase - 1) < 0.04) & (spare < 0.5)
    return 50 * wind + 2 * spare - 3 * demand - 45 * trips


@nested(
    {"wind": gamma(70, 1), **dict.fromkeys(("voltage", "phase", "demand", "spare"), NORMAL)},
    _output,
)
def wind_farm(rng, size, **inputs):
    """Power sold, which is lost when a relay trips."""
    return _output(**inputs) + rng.laplace(0, 9, size)


def _days(queue, tide):
    return 6 * queue + 0.5 * tide + 4 * (np.abs(tide + 0.3) < 0.01)


@nested({"queue": gamma(30, 1), "tide": NORMAL}, _days)
def harbour(rng, size, **inputs):
    """Days in port, with a delay at one height of tide that is hardly larger than the noise."""
    return _days(**inputs) + 3 * rng.standard_normal(size)


DEVELOPED = (resonance, storm_track, counterparty, fishery, gridlock)
HELD_OUT = (bearing, outbreak, wind_farm, harbour)
# The noise hides these regimes, in some trials or in all.
HIDDEN = (bearing, harbour)


def cells():
    designs = {
        "2000x8": ({"scenarios": 2000, "replications": 8}, 2 / 3),
        "budget 10000": ({"budget": 10_000, "strategy": "adaptive"}, 1 / 6),
    }
    for model in DEVELOPED + HELD_OUT:
        tail = "lower" if model in (counterparty, fishery, wind_farm) else "upper"
        for name, (sizes, effort) in designs.items():
            make = partial(study_of, model, MEASURES, tail=tail, **sizes)
            yield Cell(model.__name__, name, make, effort=effort, is_a_known_miss=model in HIDDEN)
