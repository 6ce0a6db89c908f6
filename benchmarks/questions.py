"""Probabilities, spreads, capital and comparisons, on models that they were not developed on."""

from functools import partial

import held_out
import numpy as np
import problems
import slow_held_out
import slow_models
from cells import MOST_MISSED, ONE_CORE, Cell, beyond_chance, in_parallel
from scipy import stats

import nestrisk


def _asked(model, **settings):
    low, high, far = (
        float(f"{x:.4g}") for x in np.quantile(problems.means_of(model), [0.1, 0.9, 0.99])
    )
    measures = ["sd", f"below({low})", f"above({high})", f"above({far})", f"excess({high})"]
    return problems.study_of(model, [*measures, "var(0.99) - mean"], **settings)


def measures():
    for model in (
        held_out.stop_loss,
        held_out.guarantee,
        held_out.bridge,
        held_out.ishigami,
        held_out.digital,
        slow_held_out.claims,
    ):
        for n, m in [(1000, 4), (2000, 50)]:
            make = partial(_asked, model, scenarios=n, replications=m)
            is_known = (model, m) == (held_out.ishigami, 4)
            yield Cell(model.__name__, f"{n}x{m}", make, is_a_known_miss=is_known)
    for model in (held_out.stop_loss, held_out.bridge, slow_held_out.claims):
        make = partial(_asked, model, budget=5000, strategy="adaptive")
        yield Cell(model.__name__, "budget 5000", make, effort=1 / 5)


def barrier():
    """Against the best errors of Liang, Luo and Zhang, "A FAST Method for Nested Estimation"."""
    chance, excess = "above(26.772017)", "excess(26.772017)"
    for budget, errors in [(10**4, (0.0658, 0.1134)), (10**5, (0.0284, 0.0425))]:
        make = partial(
            problems.study_of,
            slow_models.barrier,
            [chance, excess],
            budget=budget,
            strategy="adaptive",
        )
        most = {chance: 0.1 * errors[0], excess: 1.000281 * errors[1]}
        yield Cell("barrier", f"budget {budget}", make, (chance, excess), 1 / 6, most)


def _stock(rng, size, rate, stock):
    demand = rng.poisson(rate, size)
    return 4 * np.maximum(demand - stock, 0) + np.maximum(stock - demand, 0)


def _mean_stock(rate, stock):
    left = stock * stats.poisson.cdf(stock - 1, rate) - rate * stats.poisson.cdf(stock - 2, rate)
    return 5 * left + 4 * (rate - stock)


def _cover(rng, size, rate, kept):
    claims = rng.gamma(2, rate / 2, size)
    return np.minimum(claims, kept) + 12 * np.exp(-kept / 10)


def _mean_cover(rate, kept):
    above = np.exp(-2 * kept / rate) * (rate + kept)
    return rate - above + 12 * np.exp(-kept / 10)


_CHOICES = [
    (_stock, _mean_stock, problems.gamma(150, 21), "stock", [24, 25]),
    (_stock, _mean_stock, problems.gamma(150, 21), "stock", [21, 23, 25, 27, 29]),
    (_cover, _mean_cover, problems.gamma(12, 11), "kept", [2, 8, 30]),
]


def _compared(model, mean, rate, key, values, settings, trials):
    means = np.array([mean(problems.scenarios({"rate": rate}, 1 << 17)["rate"], x) for x in values])
    each = [problems.measured(option, ["mean", "var(0.9)", "cvar(0.9)"]) for option in means]
    truth = {label: [figures[label] for figures in each] for label in each[0]}
    study = {
        "model": model,
        "inputs": {"rate": rate},
        "sweep": {key: values},
        "baseline": {key: values[0]},
    }
    study |= {"measures": list(truth), **settings}
    truth["chance_best"] = (means == means.min(axis=0)).mean(axis=1)
    truth["regret"] = (means - means.min(axis=0)).mean(axis=1)
    rates = nestrisk.coverage(study, trials=trials, truth=truth, cluster=ONE_CORE)
    names = ("difference", "chance_best", "regret")
    worst = {name: rates[f"{name}_missed_unflagged"].max().item() for name in names}
    return f"{len(values)} values of {key}, {list(settings.values())}", trials, worst


def comparisons(trials):
    """Print the worst share of silent misses in each study, and say whether all met the bar."""
    designs = [
        ({"scenarios": 1000, "replications": 10}, trials // 2),
        ({"scenarios": 1000, "replications": 200}, trials // 2),
        ({"budget": 10_000, "strategy": "adaptive"}, trials // 8),
    ]
    jobs = [partial(_compared, *choice, *design) for choice in _CHOICES for design in designs]
    met = True
    for name, count, worst in in_parallel(jobs):
        print(f"{name:44} {count} trials", *(f"{k} {x:.3f}" for k, x in worst.items()), flush=True)
        met &= not beyond_chance(max(worst.values()), MOST_MISSED, count)
    return met


MEANS = [
    1000,
    0.1,
    5.2,
    400,
    0.7,
    0.3,
    3,
    0.25,
    -0.1,
    0.5,
    1500,
    0.08,
    6.1,
    0.8,
    0.3,
    3,
    0.2,
    -0.1,
    0.5,
]
SDS = [1, 0.02, 1, 200, 0.1, 0.1, 0.5, 0.1, 0.02, 0.2, 1, 0.02, 1, 0.1, 0.05, 1, 0.05, 0.02, 0.2]


def _benefit(rng, size, treatment, **x):
    x, first = [None, *x.values()], 10 * treatment
    gain = np.prod(x[first + 5 - treatment :][:3], axis=0) + np.prod(
        x[first + 8 - treatment :][:3], axis=0
    )
    return np.broadcast_to(1e4 * gain - x[first + 1] - x[first + 2] * x[first + 3] * x[4], size)


def treatments():
    """The two treatments of Brennan and others, "Calculating Partial Expected Value of Perfect
    Information via Monte Carlo Sampling Algorithms"."""
    correlation = np.eye(19)
    correlation[np.ix_(*[[4, 6, 13, 15]] * 2)] = 0.6 + 0.4 * np.eye(4)
    normals = stats.qmc.MultivariateNormalQMC(np.zeros(19), correlation, seed=0).random(1 << 15)
    draws = {f"x{at}": column for at, column in enumerate((MEANS + SDS * normals).T, 1)}
    study = {
        "model": _benefit,
        "inputs": {"x": {"posterior": "draws", "data": draws}},
        "tail": "lower",
    }
    study |= {"sweep": {"treatment": [0, 1]}, "baseline": {"treatment": 0}, "measures": "mean"}
    second, met = nestrisk.run({**study, "scenarios": 200_000}).isel(treatment=1).squeeze(), True
    for name, published in (("difference", 528), ("chance_best", 0.542), ("regret", 1047)):
        centre, lower, upper = (second[name + end].item() for end in ("", "_lower", "_upper"))
        print(
            f"two treatments: {name} {centre:.4g} ({lower:.4g} to {upper:.4g}); known {published}"
        )
        met &= abs(centre - published) < upper - lower
    return met
