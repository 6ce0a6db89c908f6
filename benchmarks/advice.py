"""Is a flag's advice true? Following it must clear the flag, and a quarter of it must not do."""

import re
import warnings
from functools import partial

import numpy as np
import problems
import study_models as models
from cells import ONE_CORE, beyond_chance, in_parallel

import nestrisk

_ASKED = re.compile(r"(replications to about|scenarios to about|series about|chance,) ([\d,]+)")


def sample(draw, n, measure, **settings):
    return {
        "model": lambda rng, size: draw(rng, size[0])[:, None],
        "scenarios": n,
        "measures": measure,
        **settings,
    }


def nested(model, inputs, n, m, measure, **settings):
    return {
        "model": model,
        "inputs": inputs,
        "scenarios": n,
        "replications": m,
        "measures": measure,
        **settings,
    }


def own_scenarios(model):
    """The model with its input drawn inside it, so that no surface can be fitted."""
    return lambda rng, size: model(rng, size, rng.standard_normal((size[0], 1)))


def studies():
    def lognormal(rng, n):
        return rng.lognormal(size=n)

    put, queue = problems.put, problems.queue
    return {
        "thin tail": sample(lognormal, 100, "cvar(0.95)"),
        "thin quantile": sample(lognormal, 100, "var(0.99)"),
        "few events": sample(
            lambda rng, n: lognormal(rng, n) * (rng.random(n) < 0.01), 300, "mean"
        ),
        "heavy by chance": sample(lambda rng, n: rng.lognormal(0, 1.2, n), 400, "cvar(0.95)"),
        "skew, under hybrid": sample(lognormal, 2000, "cvar(0.95)", methods="hybrid"),
        "queue series": sample(partial(problems.queue_series, load=0.8), 4000, "cvar(0.95)"),
        "Markov chain": sample(partial(problems.autoregression, memory=0.9), 400, "mean"),
        "clustered returns": sample(
            partial(problems.clustered_returns, memory=0.98), 1000, "var(0.95)"
        ),
        "put, no inputs": nested(own_scenarios(put), {}, 2000, 8, "var(0.95)"),
        "put, jackknife": nested(put, put.inputs, 2000, 8, "cvar(0.95)", debias="jackknife"),
        "queue, jackknife": nested(queue, queue.inputs, 1000, 200, "var(0.95)", debias="jackknife"),
        "skewed, no inputs": nested(own_scenarios(models.skewed), {}, 2000, 10, "cvar(0.95)"),
        "cap, no inputs": nested(own_scenarios(models.capped), {}, 4000, 20, "var(0.95)"),
        "steps, no inputs": nested(own_scenarios(models.levels), {}, 4000, 100, "var(0.95)"),
    }


def reason(study, seed, **changes):
    study = {**study, "seed": seed, **changes}
    # One block, so that a series is one series, and a scenario drawn inside a model is kept.
    rows = 64 if "replications" in study else study["scenarios"]
    with warnings.catch_warnings(action="ignore"):
        result = nestrisk.run(
            {**study, "block": [rows, study.get("replications", 1)]}, cluster=ONE_CORE
        )
    return result.reason.item()


def follow(study, trials):
    """The median factor asked for, and how often it and a quarter of it clear the flag."""
    outcomes = []
    for seed in range(20 * trials):
        if len(outcomes) < trials and (asked := _ASKED.findall(reason(study, seed))):
            sizes = {}
            for words, number in asked:
                key = "replications" if words.startswith("replications") else "scenarios"
                sizes[key] = max(int(number.replace(",", "")), sizes.get(key, 0))
            quarter = {key: max(size // 4, study[key]) for key, size in sizes.items()}
            factor = np.prod([size / study[key] for key, size in sizes.items()])
            less = factor > 4 and not reason(study, seed + 10**6, **quarter)
            outcomes.append([factor, not reason(study, seed + 10**6, **sizes), less])
    factors, cleared, less = np.transpose(outcomes)
    return len(outcomes), np.median(factors), cleared.mean(), less.mean()


def check(trials, only=""):
    """Print each study's figures, and return whether all meet the bar."""
    chosen, met = {name: study for name, study in studies().items() if only in name}, True
    print(f"{'':20} flags  factor cleared by a quarter")
    outcomes = in_parallel([partial(follow, study, trials) for study in chosen.values()])
    for name, (count, factor, cleared, less) in zip(chosen, outcomes, strict=True):
        faults = {
            "UNTRUE": beyond_chance(1 - cleared, 0.2, count),
            "GREEDY": beyond_chance(less, 0.8, count),
        }
        verdict = " ".join(word for word, fault in faults.items() if fault)
        print(
            f"{name:20} {count:5} {factor:7.1f} {cleared:7.2f} {less:12.2f} {verdict}", flush=True
        )
        met &= not verdict
    return met
