"""The published problems for the value of information, Sobol' indices and allocation."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from cells import ONE_CORE, in_parallel
from questions import MEANS, SDS

import nestrisk

CHEMOTHERAPY = Path(__file__).parents[1] / "examples" / "chemotherapy"
INPUTS = [f"x{at}" for at in range(1, 20)]
OF_A_TABLE = {"inputs": INPUTS, "alternatives": ["old", "new"], "tail": "lower", "measures": "mean"}


def treatments_table(seed, rows=10_000):
    """The two treatments of Brennan and others, with four of the inputs correlated."""
    correlation = np.eye(19)
    correlation[np.ix_(*[[4, 6, 13, 15]] * 2)] = 0.6 + 0.4 * np.eye(4)
    normals = np.random.default_rng(seed).multivariate_normal(np.zeros(19), correlation, rows)
    x = pd.DataFrame(MEANS + SDS * normals, columns=INPUTS)
    old = 1e4 * (x.x5 * x.x6 * x.x7 + x.x8 * x.x9 * x.x10) - x.x1 - x.x2 * x.x3 * x.x4
    new = 1e4 * (x.x14 * x.x15 * x.x16 + x.x17 * x.x18 * x.x19) - x.x11 - x.x12 * x.x13 * x.x4
    return x.assign(old=old, new=new)


def _pairs(seed):
    groups = [["x5", "x14"], ["x7", "x16"]]
    result = nestrisk.analyze(treatments_table(seed), **OF_A_TABLE, evppi=groups, cluster=ONE_CORE)
    return [result[f"evppi{end}"].values for end in ("", "_lower", "_upper")]


def treatments(trials):
    """The bars are level with the errors of the R package voi, which are 14.6 and 17.1."""
    truth, bars = np.array([247.91, 536.52]), [17, 19]
    value, lower, upper = np.swapaxes(
        list(in_parallel([partial(_pairs, x) for x in range(trials)])), 0, 1
    )
    errors = np.sqrt(np.square(value - truth).mean(axis=0))
    missed = ((truth < lower) | (truth > upper)).mean(axis=0)
    print(f"two treatments, {trials} tables: EVPPI errors {errors.round(1)}, missed {missed}")
    return bool((errors <= bars).all())


def _compared(name, result, variable, known, slack=0.0):
    """Whether each interval reaches its known value, which is itself good to within the slack."""
    value, lower, upper = (result[variable + x].values.ravel() for x in ("", "_lower", "_upper"))
    for row in zip(known, value, lower, upper, known.values(), strict=True):
        print("{} {}: {:.1f} ({:.1f} to {:.1f}); known {}".format(name, *row))
    truth = np.array(list(known.values()))
    return int(((truth < lower - slack) | (truth > upper + slack)).sum())


def chemotherapy():
    study = yaml.safe_load((CHEMOTHERAPY / "study.yaml").read_text(encoding="utf-8"))
    evppi = {"log_odds_ratio": 328.3, "new_risk": 260.3, "home_utility": 103.2, "dies": 48.2}
    evppi |= {"recovered_utility": 0.6, "home_cost+hospital_cost+death_cost": 0}
    evsi = {25: 163.9, 50: 203.3, 100: 239.5, 250: 278.6}
    study["derived"]["new_risk"] = "1 / (1 + (1 / side_effects - 1) * exp(-log_odds_ratio))"
    study |= {"model": str(CHEMOTHERAPY / study["model"]), "output": "nmb", "evppi": list(evppi)}
    study |= {"sweep": {}, "parameters": {"wtp": 20_000}}
    study["evsi"] = {
        "observe": dict.fromkeys(["side_effects", "new_risk"], "bernoulli"),
        "sizes": list(evsi),
    }
    result = nestrisk.run(study)
    known = {"evpi": {"": 365}, "evppi": evppi, "evsi": evsi}
    return sum(_compared(f"chemotherapy {k}", result, k, x, 1.0) for k, x in known.items()) <= 1


def ishigami(rng, size, x1, x2, x3):
    return np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2 + rng.normal(0, 2, size)


def _index_error(seed):
    uniform = {"distribution": "uniform", "loc": -np.pi, "scale": 2 * np.pi}
    study = {"model": ishigami, "inputs": dict.fromkeys(INPUTS[:3], uniform), "sensitivity": True}
    result = nestrisk.run(
        study | {"scenarios": 2560, "replications": 2, "seed": seed}, cluster=ONE_CORE
    )
    indices = np.array([result.first_order_share[:3], result.total_share[:3]])
    return np.abs(indices - [[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]]).max()


def indices(trials):
    errors = np.array(list(in_parallel([partial(_index_error, x) for x in range(trials)])))
    print(
        f"Ishigami, {trials} trials: the worst of six indices is off by {np.median(errors):.3f} in "
        f"the median and {errors.max():.3f} at most; within 0.03 in {(errors <= 0.03).mean():.1%}"
    )
    return (errors <= 0.03).mean() >= 0.95


def cat_and_non_cat(rng, size):
    """From Mildenhall and Major, "Pricing Insurance Risk"."""
    return {
        "non_cat": rng.gamma(1 / 0.15**2, 80 * 0.15**2, size),
        "cat": rng.lognormal(np.log(20 / 2**0.5), np.log(2) ** 0.5, size),
    }


def capital():
    known = {"var(0.99)": 86.27, "var(0.995)": 85.38, "cvar(0.99)": 85.18, "cvar(0.995)": 84.49}
    totals = dict(zip(known, [181.09, 203.34, 217.72, 244.75], strict=True))
    study = {"model": cat_and_non_cat, "scenarios": 20_000_000, "measures": list(known)}
    result = nestrisk.run(study | {"allocate": ["non_cat", "cat"]})
    parts = {"non_cat": known, "cat": {k: round(totals[k] - x, 2) for k, x in known.items()}}
    return (
        sum(_compared(k, result.sel(component=k), "allocation", x, 0.01) for k, x in parts.items())
        <= 1
    )


def check(trials):
    return treatments(trials * 2 // 3) & chemotherapy() & indices(trials // 3) & capital()
