"""Long-run figures, simultaneous bands, return levels and verdicts, on models with known answers.

The methods were not developed on any of these models.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from cells import ONE_CORE, Cell, beyond_chance, in_parallel, judged
from scipy import special, stats

import nestrisk

NORMAL = {"x": {"distribution": "norm"}}
_LEVELS = (np.arange(200_000) + 0.5) / 200_000
SCORES = special.ndtri(_LEVELS)


def _measures(values):
    """The true measures of equally likely values."""
    ordered = np.sort(values)
    tail = ordered[int(0.9 * len(ordered)) :]
    return {"mean": ordered.mean(), "var(0.9)": tail[0], "cvar(0.9)": tail.mean()}


def weibull(rng, size, x):
    return np.exp(0.25 * x) * rng.weibull(0.7, size)


def pareto(rng, size, x):
    """Its tail is heavier in some scenarios, up to a shape of 0.35."""
    shape = 0.15 + 0.2 * special.ndtr(x)
    return np.expm1(shape * rng.exponential(1, size)) / shape


def capped(rng, size, x):
    """The level 0.95 lies at the cap in about a quarter of the scenarios."""
    return np.minimum(rng.gamma(2, np.exp(0.3 * x), size), 5.8)


def beds(rng, size, x):
    return rng.poisson(40 * np.exp(0.15 * x), size)


def machine(rng, size, x):
    """One cycle of work and repair."""
    return {"up": rng.weibull(1.5, size) * 8, "down": rng.gamma(0.8, np.exp(0.4 * x), size)}


def profit(rng, size, x):
    return 3 + 0.5 * x + np.exp(0.2 * x) * rng.standard_t(6, size)


def _pareto_cvar(x, level):
    shape = 0.15 + 0.2 * special.ndtr(x)
    return ((1 - level) ** -shape / (1 - shape) - 1) / shape


_UP = 8 * special.gamma(1 + 1 / 1.5)
_FIGURES = [
    (
        weibull,
        "quantile(value, 0.995)",
        2000,
        lambda x: np.exp(0.25 * x) * np.log(200) ** (1 / 0.7),
    ),
    (weibull, "quantile(value, 0.95)", 270, lambda x: np.exp(0.25 * x) * np.log(20) ** (1 / 0.7)),
    (weibull, "sd(value)", 200, lambda x: np.exp(0.25 * x) * stats.weibull_min(0.7).std()),
    (pareto, "cvar(value, 0.8)", 1250, partial(_pareto_cvar, level=0.8)),
    (
        capped,
        "quantile(value, 0.95)",
        500,
        lambda x: np.minimum(stats.gamma(2).ppf(0.95) * np.exp(0.3 * x), 5.8),
    ),
    (beds, "quantile(value, 0.9)", 150, lambda x: stats.poisson.ppf(0.9, 40 * np.exp(0.15 * x))),
    (
        machine,
        "mean(up) / (mean(up) + mean(down))",
        40,
        lambda x: _UP / (_UP + 0.8 * np.exp(0.4 * x)),
    ),
    (
        profit,
        "mean(value) - quantile(value, 0.01)",
        2500,
        lambda x: np.exp(0.2 * x) * stats.t(6).ppf(0.99),
    ),
    (profit, "mean(value) / sd(value)", 100, lambda x: (3 + 0.5 * x) * np.exp(-0.2 * x) / 1.5**0.5),
]


def long_run():
    def make(model, formula, replications, figure):
        truth = _measures(figure(SCORES))
        study = {"model": model, "inputs": NORMAL, "scenarios": 500, "replications": replications}
        return study | {"derived": {"y": formula}, "measures": list(truth)}, truth

    return [
        Cell(
            row[0].__name__,
            f"{row[1]:.17} × {row[2]}",
            partial(make, *row),
            ("mean", "var(0.9)", "cvar(0.9)"),
        )
        for row in _FIGURES
    ]


def _results(study, trials):
    with warnings.catch_warnings(action="ignore"):
        return [
            nestrisk.run(study | {"seed": seed}, cluster=ONE_CORE).isel(method=0)
            for seed in range(trials)
        ]


_STEPS = np.arange(1, 41)


def claims(rng, size):
    """The running total of gamma claims."""
    return rng.gamma(0.5, 1, (*size, len(_STEPS))).cumsum(axis=-1)


def arrivals(rng, size):
    """Counts that are independent from step to step."""
    return rng.poisson(30 + 20 * np.sin(_STEPS / 6), (*size, len(_STEPS)))


def growth(rng, size, x):
    return np.exp(0.01 * x[..., None] * _STEPS) + 0.3 * rng.standard_normal((*size, len(_STEPS)))


def prices(rng, size):
    return np.exp(0.1 * rng.standard_normal((*size, len(_STEPS))).cumsum(axis=-1))


def _of_lognormal(deviations):
    z = special.ndtri(0.9)
    mean = np.exp(deviations**2 / 2)
    return {
        "mean": mean,
        "var(0.9)": np.exp(z * deviations),
        "cvar(0.9)": mean * special.ndtr(deviations - z) / 0.1,
    }


def _band_scores(cell, trials):
    """A trial misses if any reliable step does, and is reliable if nine steps in ten are."""
    study, truth = cell.make()
    results, values = (
        _results(study | {"measures": list(truth)}, trials),
        np.array(list(truth.values())).T,
    )
    estimate, lower, upper, reliable = (
        np.array([result[name].values for result in results])
        for name in ("estimate", "band_lower", "band_upper", "band_reliable")
    )
    is_missed = (((values < lower) | (upper < values)) & reliable).any(axis=1)
    is_reliable, errors = (
        reliable.mean(axis=1) >= 0.9,
        np.sqrt(np.square(estimate - values).mean(axis=0)),
    )
    return pd.DataFrame(
        {
            "measure": list(truth),
            "reliable": is_reliable.mean(axis=0),
            "silent": is_missed.mean(axis=0),
            "covered": 1 - is_missed.mean(axis=0),
            "rmse": errors.mean(axis=0),
            "width": np.median((upper - lower) / (3.92 * errors), axis=(0, 1)),
            "bias": (estimate - values).mean(axis=(0, 1)),
        }
    )


def bands():
    law, rates = stats.gamma(0.5 * _STEPS), 30 + 20 * np.sin(_STEPS / 6)
    tail = 0.5 * _STEPS * stats.gamma(0.5 * _STEPS + 1).sf(law.ppf(0.9)) / 0.1
    nested = {"inputs": NORMAL, "scenarios": 600, "replications": 40}
    studies = [
        (
            claims,
            {"scenarios": 2000},
            {"mean": law.mean(), "var(0.9)": law.ppf(0.9), "cvar(0.9)": tail},
        ),
        (arrivals, {"scenarios": 300}, {"mean": rates, "above(30)": stats.poisson.sf(30, rates)}),
        (prices, {"scenarios": 1000}, _of_lognormal(0.1 * _STEPS**0.5)),
        (growth, nested, _of_lognormal(0.01 * _STEPS)),
    ]
    return [
        Cell(
            model.__name__,
            "40 steps",
            lambda row=({"model": model, **sizes}, truth): row,
            ("mean",),
            scores=_band_scores,
        )
        for model, sizes, truth in studies
    ]


def _level_scores(cell, trials):
    study, law = cell.make()
    periods = [10, 100, 1000]
    results = [x.sel(return_period=periods) for x in _results(study, trials)]
    figures = (
        np.array([x[f"return_level{end}"].values for x in results])
        for end in ("", "_lower", "_upper", "_reliable")
    )
    return judged([f"1 in {x}" for x in periods], law.isf(1 / np.array(periods)), *figures)


def return_levels():
    laws = {"Fréchet": stats.invweibull(1.5), "negative binomial": stats.nbinom(2, 0.01)}

    def make(law):
        return {
            "model": lambda rng, size: law.rvs(size, random_state=rng),
            "scenarios": 10_000,
            "measures": "median",
        }, law

    return [
        Cell(name, "10,000", partial(make, law), ("1 in 10", "1 in 1000"), scores=_level_scores)
        for name, law in laws.items()
    ]


def spares(rng, size, x, stock, region):
    """Given x, the mean shortfall is exp(region + 0.4 x − stock / 20)."""
    return {
        "short": rng.gamma(2, np.exp(region + 0.4 * x - stock / 20) / 2, size),
        "cost": stock + rng.normal(0, 5, size),
    }


def _verdicts(seed, scenarios):
    """Whether any verdict is wrong, and the share that are decided."""
    stocks, regions = np.arange(4, 26), np.array([0.0, 0.2])
    study = {
        "model": spares,
        "inputs": NORMAL,
        "scenarios": scenarios,
        "replications": 30,
        "seed": seed,
    }
    study |= {
        "sweep": {"stock": stocks, "region": regions},
        "objective": {"minimize": "stock"},
        "measures": "mean",
    }
    study["constraints"] = [
        {"measure": "below(1)", "output": "short", "at_least": 0.9},
        {"measure": "mean", "output": "cost", "at_most": 21.02},
    ]
    with warnings.catch_warnings(action="ignore"):
        result = nestrisk.run(study, cluster=ONE_CORE)
    is_feasible = (special.ndtr((stocks[:, None] / 20 - regions) / 0.4) >= 0.9) & (stocks <= 21.02)[
        :, None
    ]
    said = result.feasible.values
    is_wrong = np.where(is_feasible, said == "no", said == "yes").any()
    return is_wrong, (said != "undecided").mean()


def verdicts(trials):
    """44 options under two constraints, of which several lie close to a limit."""
    is_met = True
    for scenarios in (400, 2000):
        jobs = [partial(_verdicts, seed, scenarios) for seed in range(trials)]
        wrong, decided = np.mean(list(in_parallel(jobs)), axis=0)
        print(
            f"verdicts from {scenarios:,} × 30: any wrong in {wrong:.1%} of {trials} trials; "
            f"{decided:.1%} decided"
        )
        is_met &= not beyond_chance(wrong, 0.05, trials)
    return is_met
