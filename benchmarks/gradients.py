"""Gradients by finite differences, against those of a large and even sample."""

import warnings
from functools import partial

import numpy as np
import problems
from cells import ONE_CORE, Cell, judged
from scipy import special, stats
from study_models import NORMAL

import nestrisk

TAILS = ["var(0.95)", "cvar(0.95)", "above(2)"]


def with_law(inputs, value, mean):
    """Gives a model its inputs, its parameter's value, and its mean response or, in a single layer,
    its output as a function of `inputs` that it draws itself."""

    def mark(model):
        model.inputs, model.value, model.mean = inputs, value, mean
        return model

    return mark


@with_law({"x": NORMAL, "y": NORMAL}, 1.0, lambda theta, x, y: theta * x + y)
def linear(rng, size, theta, x=None, y=None):
    if x is None:
        return theta * rng.standard_normal(size) + rng.standard_normal(size)
    return theta * x + y + rng.standard_normal(size)


@with_law({"x": NORMAL}, 0.05, lambda theta, x: theta + x)
def shifted(rng, size, theta):
    return theta + rng.standard_normal(size)


@with_law({"x": NORMAL}, 0.05, lambda theta, x: special.ndtr(theta + x - 2))
def boolean(rng, size, theta, x):
    return theta + x + rng.standard_normal(size) > 2


# The next models were written as a check. Three of them showed faults, which were then corrected.


@with_law({"x": NORMAL, "y": NORMAL}, 0.5, lambda theta, x, y: np.exp(theta * x) + np.square(y) / 4)
def skewed(rng, size, theta):
    return skewed.mean(theta, *rng.standard_normal((2, *size)))


@with_law({"x": NORMAL, "y": NORMAL}, 0.8, lambda theta, x, y: y + 1.5 * (x > theta))
def triggered(rng, size, theta):
    return triggered.mean(theta, *rng.standard_normal((2, *size)))


@with_law({"u": {"distribution": "uniform"}}, 3.0, lambda theta, u: stats.gamma.ppf(u, theta) / 3)
def rejection(rng, size, theta):
    """NumPy draws a gamma by rejection, so a new shape puts the random numbers out of step."""
    return rng.gamma(theta, 1 / 3, size)


@with_law({"rate": problems.gamma(25, 1)}, 1.5, lambda theta, rate: theta * rate)
def counts(rng, size, theta, rate):
    return rng.poisson(theta * rate, size)


@with_law({"scale": problems.gamma(9, 2)}, 1.0, lambda theta, scale: scale * np.exp(-theta / scale))
def deductible(rng, size, theta, scale):
    return np.maximum(scale * rng.standard_exponential(size) - theta, 0)


@with_law({"load": problems.gamma(16, 1)}, 0.97, lambda theta, load: 1 - theta ** (4 * load))
def failure(rng, size, theta, load):
    if not 0 < theta < 1:
        raise ValueError("theta is a probability")
    return rng.random(size) > theta ** (4 * load)


def truth_of(model, measures):
    """Quantiles are averaged over a narrow window, whose bias is far below the errors here."""
    drawn, step = problems.scenarios(model.inputs, 1 << 20), 0.005 * min(model.value, 1)
    levels = {x: float(x[4:-1]) for x in measures if x.startswith("var")}
    asked = [
        f"rvar({levels[x] - (1 - levels[x]) / 20:.6f}, {levels[x] + (1 - levels[x]) / 20:.6f})"
        if x in levels
        else x
        for x in measures
    ]
    up, down = (
        np.array([*problems.measured(model.mean(model.value + x, **drawn), asked).values()])
        for x in (step, -step)
    )
    return (up - down) / (2 * step)


def study_of(model, measures, **settings):
    study = {"model": model, "parameters": {"theta": model.value}, "measures": measures}
    study |= {"inputs": model.inputs} if settings.keys() - {"scenarios"} else {}
    return study | {"gradients": {"wrt": "theta"}, **settings}, truth_of(model, measures)


def cells():
    for model, measures, *sizes in [
        (linear, TAILS, 2000),
        (linear, ["var(0.995)"], 20_000),
        (linear, TAILS, 2000, 50),
        (linear, TAILS, 2000, 4),
        (shifted, ["above(2)"], 5000),
        (boolean, ["mean"], 200, 10),
        (boolean, ["mean", "var(0.9)", "above(0.3)"], 2000, 50),
        (skewed, ["mean", "var(0.95)", "above(3)"], 2000),
        (triggered, ["mean", *TAILS], 2000),
        (rejection, ["mean", *TAILS], 4000),
        (counts, ["mean", *TAILS], 2000, 20),
        (deductible, ["mean", *TAILS], 2000, 50),
        (failure, ["mean", "var(0.9)", "below(0.08)"], 2000, 100),
    ]:
        settings = dict(zip(("scenarios", "replications"), sizes, strict=False))
        make = partial(study_of, model, measures, **settings)
        name, is_known = "x".join(map(str, sizes)), model is rejection
        yield Cell(model.__name__, name, make, is_a_known_miss=is_known, scores=scores)
    for model in (linear, deductible):
        make = partial(study_of, model, TAILS, budget=30_000, strategy="adaptive")
        yield Cell(model.__name__, "budget 30000", make, effort=1 / 10, scores=scores)


def scores(cell, trials):
    """Each trial is a run of its own, so that the pilot's choice of a step varies too."""
    (study, truth), rows = cell.make(), []
    with warnings.catch_warnings(action="ignore"):
        for seed in range(trials):
            result = nestrisk.run({**study, "seed": seed}, cluster=ONE_CORE)
            names = ["gradient", "gradient_lower", "gradient_upper", "gradient_reliable"]
            rows.append([result[name].values.ravel() for name in names])
    return judged(study["measures"], truth, *np.moveaxis(np.array(rows), 1, 0))
