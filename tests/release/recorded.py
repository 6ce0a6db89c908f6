"""A broad set of studies, whose results at the release ed3d042 are kept in results.json.

Running this file prints the results of the installed nestrisk in that file's form.
"""

import json
import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import nestrisk

NORMAL = {"distribution": "norm"}
DISTORTIONS = ["mean", "var(0.9)", "cvar(0.9)", "rvar(0.5, 0.9)", "wang(0.5)"]
EVERY_KIND = [*DISTORTIONS, "sd", "above(1.5)", "below(1)", "excess(1)", "var(0.9) - mean"]
PUBLISHED = {"methods": ["sectioning", "batching", "hybrid", "asymptotic"], "batches": 16}
FORMULA = {
    "model": {"formula": "x1 + theta * x2", "random": {"x1": NORMAL, "x2": NORMAL}},
    "parameters": {"theta": 1.5},
    "scenarios": 6000,
    "measures": ["var(0.9)", "cvar(0.9)"],
}
SALES = {"posterior": "poisson_rate", "data": [18, 23, 17, 25, 21, 19, 22]}
VARIABLES = """estimate lower upper std_error reliable gradient gradient_lower gradient_upper
    difference difference_lower difference_upper chance_best chance_best_lower chance_best_upper
    regret regret_lower regret_upper credible_lower credible_upper variance_share sd_with_more_data
    sd_with_more_data_lower sd_with_more_data_upper histogram_centre"""


def curved(rng, size, x, y, shift=0.0):
    return x + 0.3 * x * y + shift * (1 + y) + 2 * rng.standard_normal(size)


def shop(rng, size, rate, stock=25):
    demand = rng.poisson(rate, size)
    return 4 * np.maximum(demand - stock, 0) + np.maximum(stock - demand, 0)


def nested(**settings):
    sizes = {} if "budget" in settings else {"scenarios": 3000, "replications": 16}
    study = {"model": curved, "inputs": {"x": NORMAL, "y": NORMAL}, "measures": EVERY_KIND}
    return lambda: nestrisk.run(study | sizes | settings)


def simulated(study, **settings):
    return lambda: nestrisk.run(study | settings)


def analysed(draw, measures=EVERY_KIND, **settings):
    return lambda: nestrisk.analyze(draw(np.random.default_rng(0)), measures, **settings)


def gamma(rng):
    return rng.gamma(2, size=8001)


def series(rng):
    return signal.lfilter([0.6], [1, -0.8], rng.standard_normal(20_000))


def matrix(rng):
    return rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 41))


def weighted(rng):
    x = rng.normal(1, 1.3, 4000)
    return pd.DataFrame({"x": x, "w": stats.norm.pdf(x) / stats.norm.pdf(x, 1, 1.3)})


OPTIONS = {"sweep": {"shift": [0, 0.2, -0.3]}, "baseline": {"shift": 0}, "measures": DISTORTIONS}
STUDIES = {
    "sample": analysed(gamma),
    "sample, lower tail": analysed(gamma, tail="lower", confidence=0.9),
    "sample, published": analysed(gamma, **PUBLISHED),
    "sample, order statistics": analysed(
        gamma, ["var(0.5)", "var(0.99)"], methods="order_statistic"
    ),
    "counts": analysed(lambda rng: rng.poisson(2, 3000)),
    "series": analysed(series),
    "series, published": analysed(series, **PUBLISHED),
    "weights": analysed(weighted, weight="w"),
    "matrix": analysed(matrix),
    "matrix, no correction": analysed(matrix, debias="none", **PUBLISHED),
    "matrix, jackknife": analysed(matrix, DISTORTIONS, debias="jackknife", **PUBLISHED),
    "matrix, plugin": analysed(matrix, DISTORTIONS, debias="plugin", **PUBLISHED),
    "densities": simulated(FORMULA, measures="var(0.9)", methods=["cmc", "glr", "glr(x1)"]),
    **{
        f"gradient, {name}": simulated(
            FORMULA, gradients={"wrt": "theta", "estimator": name}, **PUBLISHED
        )
        for name in ("glr", "cmc", "kernel", "finite_difference")
    },
    "nested": nested(),
    "nested, lower tail": nested(tail="lower"),
    "nested, much noise": nested(replications=2),
    "nested, gradient": nested(measures=DISTORTIONS, gradients={"wrt": "shift", "step": 0.2}),
    "nested, options": nested(**OPTIONS),
    "surface": nested(methods="surface", scenarios=600, replications=4),
    "surface, options": nested(methods="surface", scenarios=600, replications=4, **OPTIONS),
    "adaptive": nested(budget=3000, strategy="adaptive"),
    "budget": nested(budget=100_000, measures=DISTORTIONS),
    "shop": simulated(
        {"model": shop, "inputs": {"rate": SALES}, "scenarios": 4000, "replications": 100}
    ),
    "queue": simulated(
        {"model": "sharing_economy", "parameters": {"price": 4}, "scenarios": 4000},
        inputs={
            "buyer_rate": {"distribution": "gamma", "a": 100, "scale": 0.05},
            "seller_rate": {"distribution": "gamma", "a": 100, "scale": 0.02},
        },
        replications=2000,
    ),
}


def results_of(name):
    """One study's variables, as nested lists."""
    with warnings.catch_warnings(action="ignore"):
        result = STUDIES[name]()
    if "histogram_centre" in result:
        result = result.isel(bin=[0, -1])
    return {key: result[key].values.tolist() for key in VARIABLES.split() if key in result}


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(results_of(name))}" for name in STUDIES]
    print("{\n" + ",\n".join(lines) + "\n}")
