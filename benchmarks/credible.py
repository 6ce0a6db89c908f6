"""The ends of the credible interval: their Monte Carlo bounds, and many data sets."""

import warnings
from functools import partial

import held_out
import numpy as np
import problems
from cells import ONE_CORE, Cell, beyond_chance, in_parallel, judged
from scipy import special, stats
from study_models import NORMAL

import nestrisk

ENDS = ("credible_lower", "credible_upper")


def _chance(a, b):
    return special.expit(0.5 * a + 0.3 * b - 4)


@problems.nested(dict.fromkeys("ab", NORMAL), _chance)
def rare_boolean(rng, size, a, b):
    return rng.random(size) < _chance(a, b)


def _mean_cost(rate):
    left = 25 * stats.poisson.cdf(24, rate) - rate * stats.poisson.cdf(23, rate)
    return 5 * left + 4 * (rate - 25)


@problems.nested({"rate": problems.gamma(145, 145 / 7)}, _mean_cost)
def shop(rng, size, rate):
    """Its mean response has a flat minimum, at which the interval's lower end lies."""
    demand = rng.poisson(rate, size)
    return 4 * np.maximum(demand - 25, 0) + np.maximum(25 - demand, 0)


def cells():
    for model in (rare_boolean, held_out.stop_loss, shop, held_out.bridge, held_out.guarantee):
        for n, m in [(300, 10), (2000, 20)]:
            make = partial(
                problems.study_of, model, ["credible(0.95)"], scenarios=n, replications=m
            )
            yield Cell(model.__name__, f"{n}x{m}", make, scores=scores)
        make = partial(problems.study_of, model, "credible(0.95)", budget=3000, strategy="adaptive")
        yield Cell(model.__name__, "budget 3000", make, effort=1 / 5, scores=scores)


def _ends(study):
    """(figure, end): the ends, their lower and upper bounds, and whether they are reliable."""
    with warnings.catch_warnings(action="ignore"):
        result = nestrisk.run(study, cluster=ONE_CORE)
    figures = [[result[end + bound].item() for end in ENDS] for bound in ("", "_lower", "_upper")]
    return [*figures, [result.credible_reliable.item()] * 2]


def scores(cell, trials):
    """A third row counts as missed where either end is off by over a quarter of the width."""
    study, truth = cell.make()
    truth, study = np.array([*truth.values()]), {**study, "measures": ["mean", "cvar(0.95)"]}
    figures = np.array([_ends({**study, "seed": seed}) for seed in range(trials)]).swapaxes(0, 1)
    error = np.abs(figures[0] - truth).max(axis=1) / np.ptp(truth)
    worst = np.array([error, error - 0.25, error + 0.25, figures[3, :, 0]])[..., None]
    table = judged([*ENDS, "within a quarter"], np.r_[truth, 0], *np.dstack([figures, worst]))
    return table.assign(width=table.width.where(table.measure.isin(ENDS)))


ROOM, ADMITTED, TRUE_MEAN = 10, 20, 1.1704


def _sojourn(rng, size, gap, service):
    """The mean time in the system of the first customers admitted to a single server."""
    now, departures, total = np.zeros(size), np.zeros((ADMITTED, *size)), 0.0
    gaps, services = (np.moveaxis(x.sample(rng, (*size, ADMITTED)), -1, 0) for x in (gap, service))
    for customer in range(ADMITTED):
        now = now + gaps[customer]
        while customer >= ROOM and (is_full := departures[customer - ROOM] > now).any():
            now = now + is_full * gap.sample(rng, size)
        departures[customer] = np.maximum(now, departures[customer - 1]) + services[customer]
        total += departures[customer] - now
    return total / ADMITTED


def _of_one_data_set(n, replications, seed):
    rng = np.random.default_rng([n, seed])
    services = np.where(rng.random(n) < 0.3, rng.beta(2, 6, n), rng.beta(6, 2, n))
    data = {"gap": rng.exponential(0.6 / 0.7, n), "service": services}
    inputs = {name: {"posterior": "bayesian_bootstrap", "data": x} for name, x in data.items()}
    study = {"model": _sojourn, "inputs": inputs, "measures": "mean", "seed": seed}
    return _ends({**study, "scenarios": 1000, "replications": replications})


def over_data_sets(sets):
    """The queue of Song, Lam and Barton (doi 10.1287/ijoc.2022.0044), with no family assumed.

    The bar is on the outer bounds' coverage. Their width is a miss that the docs own up to.
    """
    met = True
    for n, replications in [(100, 5), (400, 20)]:
        jobs = [partial(_of_one_data_set, n, replications, seed) for seed in range(sets)]
        ends, lower, upper, reliable = np.array([*in_parallel(jobs)]).swapaxes(0, 1)
        print(f"queue, n = {n}, {sets} data sets, {reliable.mean():.1%} reliable:", end="")
        for name, low, high in [("ends", *ends.T), ("outer bounds", lower[:, 0], upper[:, 1])]:
            covered, width = np.mean((low <= TRUE_MEAN) & (high >= TRUE_MEAN)), np.mean(high - low)
            print(f" the {name} cover {covered:.3f} at a mean width of {width:.3f}.", end="")
        print(flush=True)
        met &= not beyond_chance(1 - covered, 0.06, sets)
    return met
