"""What `sampling: sobol` gains over random scenarios, and whether its intervals hold."""

from functools import partial

import held_out
import numpy as np
import problems
import slow_held_out
import slow_models
from cells import ONE_CORE, Cell, in_parallel
from questions import MEANS, SDS
from scipy import special
from study_models import NORMAL

import nestrisk

MEASURES = ["mean", "var(0.95)", "cvar(0.95)"]
SIZE = 8192


def without_noise(model):
    """The model that returns a nested model's mean response."""

    @problems.nested(model.inputs, model.mean)
    def exact(rng, size, **inputs):
        return np.broadcast_to(model.mean(**inputs), size)

    exact.__name__ = model.__name__
    return exact


def _loss(buyer_rate, seller_rate):
    return np.maximum(1 - seller_rate * special.expit(0.4) / (buyer_rate * special.expit(-0.8)), 0)


@problems.nested(
    {"buyer_rate": problems.gamma(100, 5), "seller_rate": problems.gamma(100, 2)}, _loss
)
def sharing_economy(rng, size, **rates):
    return rng.random(size) < _loss(**rates)


def _benefits(x):
    old = 1e4 * (x[5] * x[6] * x[7] + x[8] * x[9] * x[10]) - x[1] - x[2] * x[3] * x[4]
    new = 1e4 * (x[14] * x[15] * x[16] + x[17] * x[18] * x[19]) - x[11] - x[12] * x[13] * x[4]
    return old, new


def _treatments(rng, size, treatment, **inputs):
    numbered = {int(name[1:]): values for name, values in inputs.items()}
    return np.broadcast_to(_benefits(numbered)[treatment], size)


LINKED = [f"x{at}" for at in (5, 7, 14, 16)]
TREATMENTS = {
    "model": _treatments,
    "inputs": {
        f"x{at}": NORMAL | {"loc": m, "scale": s}
        for at, (m, s) in enumerate(zip(MEANS, SDS, strict=True), 1)
    },
    "correlation": [[a, b, 0.6] for at, a in enumerate(LINKED) for b in LINKED[:at]],
    "scenarios": SIZE,
}
OPTIONS = {
    "sweep": {"treatment": [0, 1]},
    "baseline": {"treatment": 0},
    "tail": "lower",
    "measures": "mean",
}


def _difference(rng, size, **inputs):
    return _treatments(rng, size, 1, **inputs) - _treatments(rng, size, 0, **inputs)


def _figures(study, names, seed):
    result = nestrisk.run(study | {"seed": seed}, cluster=ONE_CORE)
    return np.concatenate([result[name].values.ravel() for name in names])


def _runs(study, names, trials):
    return np.array(list(in_parallel([partial(_figures, study, names, x) for x in range(trials)])))


def gains(trials):
    """The variance under random sampling over that under Sobol', against half a short trial's."""

    def alone(model):
        return {"model": without_noise(model), "inputs": model.inputs, "scenarios": SIZE}

    met = True
    for name, study, figure, labels, known in [
        ("sharing economy", alone(sharing_economy), "estimate", MEASURES, [7000, 12, 80]),
        ("borehole", alone(held_out.borehole), "estimate", MEASURES, [3000, 3.9, 17]),
        (
            "two treatments",
            TREATMENTS | {"model": _difference},
            "estimate",
            MEASURES,
            [140, 3.1, 3.7],
        ),
        ("two treatments", TREATMENTS | OPTIONS, "evpi", ["regret"], [25]),
    ]:
        random, sobol = (
            _runs(study | {"sampling": x}, [figure], trials).var(axis=0)
            for x in ("random", "sobol")
        )
        for label, gain, bar in zip(labels, random / sobol, np.array(known) / 2, strict=True):
            print(f"{name}, {label}: variance {gain:,.3g} times less; at least {bar:,.3g} is asked")
            met &= gain >= bar
    return met & _information(max(trials // 3, 2))


def _information(trials):
    groups = {"x5+x14": 247.91, "x7+x16": 536.52, "x5+x6+x14+x15": 841.23}
    study = TREATMENTS | OPTIONS | {"sampling": "sobol", "evppi": [x.split("+") for x in groups]}
    names = ["evppi", "evppi_lower", "evppi_upper"]
    value, lower, upper = np.split(_runs(study, names, trials), 3, axis=1)
    truth = np.array(list(groups.values()))
    errors = np.sqrt(np.square(value - truth).mean(axis=0))
    missed, widths = (
        ((truth < lower) | (upper < truth)).mean(axis=0),
        np.median(upper - lower, 0) / 2,
    )
    print(
        f"two treatments, {trials} runs: EVPPI errors {errors.round(1)}, half-widths "
        f"{widths.round(1)}, missed {missed}"
    )
    return bool((errors <= 7).all())


def _cell(model, measures=MEASURES, usable=True, effort=1.0, **sizes):
    make = partial(problems.study_of, model, measures, sampling="sobol", **sizes)
    setting = "x".join(map(str, sizes.values()))
    return Cell(model.__name__, setting, make, tuple(measures) * usable, effort)


@problems.nested({"z": NORMAL}, lambda z: np.exp(z))
def lognormal(rng, size, z):
    return np.exp(z) * rng.exponential(size=size)


@problems.nested({"z": NORMAL}, lambda z: z)
def normal(rng, size, z):
    return z + rng.standard_normal(size)


def developed():
    for model in (sharing_economy, held_out.borehole, normal, lognormal):
        more = [f"above({np.quantile(problems.means_of(model), 0.9):.4g})", "sd"]
        measures = MEASURES + more[: 1 if model is lognormal else 2]
        for size in (1000, SIZE):
            yield _cell(without_noise(model), measures, size == SIZE, scenarios=size)
        for replications in (4, 20) if model is not sharing_economy else (200,):
            is_usable = model is not lognormal
            yield _cell(model, measures, is_usable, 0.5, scenarios=SIZE, replications=replications)
    yield _cell(without_noise(held_out.borehole), effort=0.5, replications=1, precision="0.3%")
    yield _cell(normal, effort=0.5, budget=100_000)


def held_out_models():
    for model in (
        held_out.stop_loss,
        held_out.guarantee,
        held_out.bridge,
        held_out.ishigami,
        slow_held_out.wing,
        slow_held_out.claims,
        slow_models.friedman,
    ):
        yield _cell(without_noise(model), scenarios=4096)
        yield _cell(model, usable=False, effort=0.5, scenarios=2048, replications=32)
