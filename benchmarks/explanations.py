"""The value of information, Sobol' indices, allocations and surfaces, where the answer is known.

The methods were developed on the two treatments and on Ishigami's function. Of the models here, the
table with a weak correlation, the kinks, the claims and the noisy lines each showed a fault that
was then corrected.
"""

import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
from cells import ONE_CORE, Cell, judged
from scipy import special, stats

import nestrisk

NORMAL, UNIFORM = {"distribution": "norm"}, {"distribution": "uniform"}
LEVELS = (np.arange(200_000) + 0.5) / 200_000
SCORES = special.ndtri(LEVELS)


def _label(name, place):
    return " ".join(place) if isinstance(place, tuple) else f"{name.split('_')[0]} {place}"


def _scores(cell, trials):
    """A cell makes a function from a seed to a result, and the truth of each of its variables."""
    trial, truth = cell.make()
    labels = [_label(name, label) for name in truth for label in truth[name]]
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for seed in range(trials):
            result = trial(seed)
            rows.append(np.concatenate([_figures(result, *pair) for pair in truth.items()], axis=1))
    values = np.array([x for known in truth.values() for x in known.values()])
    return judged(labels, values, *np.swapaxes(rows, 0, 1))


def _figures(result, name, known):
    """(4, label): the estimates, their bounds and whether each is reliable."""
    prefix = "" if name == "estimate" else f"{name}_"
    centre = result[name].squeeze()
    each = [
        result[prefix + end].squeeze().broadcast_like(centre)
        for end in ("lower", "upper", "reliable")
    ]
    places = [dict(zip(centre.dims, np.array(x, object, ndmin=1), strict=False)) for x in known]
    return np.array([[float(x.sel(place)) for place in places] for x in (centre, *each)])


def _cell(name, setting, trial, truth, effort=1.0):
    usable = tuple(_label(key, label) for key in truth for label in truth[key])
    return Cell(name, setting, lambda: (trial, truth), usable, effort, scores=_scores)


def _run(study, seed):
    return nestrisk.run({"measures": "mean", **study, "seed": seed}, cluster=ONE_CORE)


def _analysed(make, settings, seed):
    table = pd.DataFrame(make(np.random.default_rng(seed)))
    return nestrisk.analyze(table, **{"measures": "mean"} | settings, cluster=ONE_CORE)


def _value(*losses, weights=None):
    """Of choosing among these conditional means."""
    losses = np.array(np.broadcast_arrays(*losses))
    mean = partial(np.average, weights=weights, axis=-1)
    return mean(losses).min() - mean(losses.min(axis=0))


def tied(rng, size, option, a, b, c):
    """Only the product of b and c matters, so neither is worth anything alone."""
    return option * (a + b * c + rng.normal(0, 2, size))


def contracts(rng, size, option, demand, price, rate):
    """Three options, with a kink in one input and a step in another."""
    costs = np.abs(demand), 0.6 + 0.9 * (price > 0.8), 0.75 * np.exp(0.3 * rate)
    return costs[option] * rng.gamma(4, 0.25, size)


def faults(rng, size, option, count, cost, idle):
    """A discrete input times a skewed one, against a fixed fee."""
    return np.broadcast_to(count * cost if option else 4.2 + 0 * idle, size)


def vaccine(rng, size, option, risk, visits):
    return option * (rng.binomial(1, risk, size) * 10 + rng.poisson(visits, size) - 5.2)


SPARES = dict.fromkeys(["wear", "load", "price"], NORMAL)


def spares(rng, size, option, wear, load, price):
    return (
        rng.poisson(np.exp(0.4 * (wear + load)), size) + price
        if option
        else rng.normal(1.5, 1, size)
    )


def _related(rng, n, correlation):
    x = rng.multivariate_normal(np.zeros(4), correlation + (1 - correlation) * np.eye(4), n).T
    return dict(zip("abcd", x, strict=True)) | {
        "old": 5 * x[3],
        "new": 0.3 + x[0] + 2 * x[1] + 5 * x[3],
    }


def information():
    two = {"sweep": {"option": [0, 1]}, "baseline": {"option": 0}}
    study = {"model": tied, "inputs": dict.fromkeys("abc", NORMAL), **two}
    study |= {
        "evppi": ["a", "b", ["b", "c"]],
        "evsi": {"observe": {"a": {"normal": 3}}, "sizes": [1, 9]},
    }
    half = stats.norm.pdf(0)
    truth = {
        "evppi": {"a": half, "b": 0.0, "b+c": 1 / np.pi},
        "evsi": {n: half * (n / (n + 9)) ** 0.5 for n in (1, 9)},
    }
    cells = [
        _cell(
            "tied", "1000 × 4", partial(_run, study | {"scenarios": 1000, "replications": 4}), truth
        )
    ]

    means = (2 / np.pi) ** 0.5, 0.6 + 0.9 * special.ndtr(-0.8), 0.75 * np.exp(0.045)
    given = np.abs(SCORES), 0.6 + 0.9 * (SCORES > 0.8), 0.75 * np.exp(0.3 * SCORES)
    names = ("demand", "price", "rate")
    truth = {
        "evppi": {x: _value(*means[:at], given[at], *means[at + 1 :]) for at, x in enumerate(names)}
    }
    mixed = [np.random.default_rng(at).permutation(np.tile(x, 20)) for at, x in enumerate(given)]
    truth["evpi"] = {"": _value(*mixed)}
    study = {"model": contracts, "inputs": dict.fromkeys(names, NORMAL), "evppi": "all", **two}
    study |= {"sweep": {"option": [0, 1, 2]}, "scenarios": 1500, "replications": 10}
    cells.append(_cell("contracts", "1500 × 10", partial(_run, study), truth))

    inputs = {
        "count": {"distribution": "poisson", "mu": 3},
        "cost": {"distribution": "lognorm", "s": 0.6},
    }
    counts, costs = stats.poisson.ppf(LEVELS, 3), np.exp(0.6 * SCORES)
    truth = {
        "count": _value(4.2, counts * np.exp(0.18)),
        "cost": _value(4.2, 3 * costs),
        "idle": 0.0,
    }
    study = {"model": faults, "inputs": inputs | {"idle": NORMAL}, "evppi": "all", **two}
    for n in (300, 3000):
        cells.append(
            _cell("faults", f"{n}", partial(_run, study | {"scenarios": n}), {"evppi": truth})
        )

    inputs = {
        "risk": {"distribution": "beta", "a": 3, "b": 7},
        "visits": {"distribution": "gamma", "a": 2},
    }
    truth = {}
    for n in (5, 40):
        cases, visits = np.arange(n + 1)[:, None], np.arange(30 * n)
        chances = stats.betabinom.pmf(cases, n, 3, 7) * stats.nbinom.pmf(visits, 2, 1 / (n + 1))
        loss = 10 * (3 + cases) / (10 + n) + (2 + visits) / (1 + n) - 5.2
        truth[n] = _value(0.0, loss.ravel(), weights=chances.ravel())
    study = {"model": vaccine, "inputs": inputs, "scenarios": 2000, "replications": 8, **two}
    study["evsi"] = {"observe": {"risk": "bernoulli", "visits": "poisson"}, "sizes": [5, 40]}
    cells.append(_cell("vaccine", "2000 × 8", partial(_run, study), {"evsi": truth}))

    settings = {"inputs": list("abcd"), "alternatives": ["old", "new"], "evppi": ["a", "b", "c"]}
    for rho in (0.0, 0.08, 0.5):
        slopes = {"a": 1 + 2 * rho, "b": 2 + rho, "c": 3 * rho}
        truth = {"evppi": {name: _value(0.0, 0.3 + x * SCORES) for name, x in slopes.items()}}
        trial = partial(_analysed, partial(_related, n=2000, correlation=rho), settings)
        cells.append(_cell("table", f"correlation {rho}", trial, truth))
    study = {
        "model": spares,
        "inputs": SPARES,
        "evppi": ["wear", "total"],
        "scenarios": 1200,
        **two,
    }
    study |= {
        "derived": {"total": "wear + load", "cost": "value"},
        "output": "cost",
        "replications": 2,
    }
    given = np.exp(0.4 * SCORES + 0.08), np.exp(0.4 * 2**0.5 * SCORES)
    truth = {"evppi": {x: _value(1.5, y) for x, y in zip(study["evppi"], given, strict=True)}}
    return [*cells, _cell("spares", "1200 × 2", partial(_run, study), truth)]


def _indices(names, first, total):
    return {
        "first_order_share": dict(zip(names, first, strict=True)),
        "total_share": dict(zip(names, total, strict=True)),
    }


def _of_a_product(names, variances):
    """Of independent factors that have a mean of 1 and these variances."""
    variances = np.array(variances)
    whole = np.prod(1 + variances)
    return _indices(
        names, variances / (whole - 1), variances / (1 + variances) * whole / (whole - 1)
    )


_WEIGHTS = np.array([0, 1, 4.5, 9])


def kinks(rng, size, **x):
    """Sobol's g function."""
    factors = [(np.abs(4 * u - 2) + a) / (1 + a) for u, a in zip(x.values(), _WEIGHTS, strict=True)]
    return np.broadcast_to(np.prod(factors, axis=0), size)


def claims(rng, size, count, severity, storm):
    return count / 4 * severity * (1 + storm) / 1.3 * rng.gamma(2, 0.5, size)


def admissions(rng, size, season, outbreak, rate, beds, idle):
    """A cycle, a step, a skewed factor, a small one and one that does nothing."""
    mean = (1 + 0.6 * np.sin(2 * np.pi * season)) * (1 + (outbreak > 0.8)) * (0.7 + 0.6 * beds)
    return rng.poisson(3 * mean * np.exp(0.3 * special.ndtri(rate)), size)


def _grouped(rng):
    a, b, c, d = rng.normal(size=(4, 2000))
    b = 0.6 * a + 0.8 * b
    return {"a": a, "b": b, "c": c, "d": d, "y": a + b + np.maximum(c, 0) * 2 + a * d}


def sensitivity():
    study = {"model": kinks, "inputs": dict.fromkeys("abcd", UNIFORM)}
    truth = _of_a_product("abcd", 1 / (3 * (1 + _WEIGHTS) ** 2))
    study |= {"sensitivity": True}
    cells = [
        _cell("kinks", f"{n}", partial(_run, study | {"scenarios": n}), truth, 1 / 2)
        for n in (300, 1500)
    ]
    inputs = {
        "count": {"distribution": "poisson", "mu": 4},
        "severity": {"distribution": "lognorm", "s": 0.4, "scale": np.exp(-0.08)},
        "storm": {"distribution": "bernoulli", "p": 0.3},
    }
    truth = _of_a_product(inputs, [1 / 4, np.expm1(0.16), 0.21 / 1.69])
    study = {"model": claims, "inputs": inputs, "sensitivity": True}
    for name, sizes in {
        "1000 × 4": {"scenarios": 1000, "replications": 4},
        "adaptive": {"budget": 4000, "strategy": "adaptive"},
    }.items():
        cells.append(
            _cell(
                "claims", name, partial(_run, study | sizes), truth, 1 / 2 if "×" in name else 1 / 6
            )
        )
    parts = np.array([3.2, 2 - 2 / np.pi, 0.0])
    truth = _indices(
        ["a+b", "c", "d"], parts / (parts.sum() + 1), np.add(parts, [1, 0, 1]) / (parts.sum() + 1)
    )
    trial = partial(
        _analysed, _grouped, {"column": "y", "inputs": list("abcd"), "sensitivity": True}
    )
    cells.append(_cell("grouped table", "2000", trial, truth, 1 / 2))
    names = ["season", "outbreak", "rate", "beds", "idle"]
    truth = _of_a_product(names, [0.18, 0.16 / 1.44, np.expm1(0.09), 0.03, 0.0])
    study = {"model": admissions, "inputs": dict.fromkeys(names, UNIFORM), "sensitivity": True}
    trial = partial(_run, study | {"scenarios": 800, "replications": 6})
    return [*cells, _cell("admissions", "800 × 6", trial, truth, 1 / 2)]


_Z = special.ndtri(0.98)
_OF_NORMAL = {"var(0.98)": _Z, "cvar(0.98)": stats.norm.pdf(_Z) / 0.02, "wang(0.6)": 0.6}


def _by_part(shares, measures):
    return {
        "allocation": {
            (k, label): a + b * x for k, (a, b) in shares.items() for label, x in measures.items()
        }
    }


def hedged(rng, size):
    """Three normal lines, of which one offsets the others."""
    x, y, z = rng.normal(size=(3, *size))
    return {"motor": 5 + 2 * x, "home": 3 + x + y, "hedge": 1 - x + 0.5 * z}


def gammas(rng, size):
    """With one scale, each part's mean given the total is in proportion to its shape."""
    return {"small": rng.gamma(0.05, size=size), "large": rng.gamma(1.95, size=size)}


def noisy_lines(rng, size, x, y):
    """One line has all of the inner noise, and little of the risk."""
    return {"steady": np.broadcast_to(2 * x, size), "noisy": y + rng.normal(0, 4, size)}


def allocation():
    sd = 5.25**0.5
    shares = {"motor": (5, 4 / sd), "home": (3, 3 / sd), "hedge": (1, -1.75 / sd)}
    truth = _by_part(shares, _OF_NORMAL)
    truth["allocation"] |= {(k, "var(0.98) - mean"): x[1] * _Z for k, x in shares.items()}
    study = {
        "model": hedged,
        "allocate": list(shares),
        "measures": [*_OF_NORMAL, "var(0.98) - mean"],
    }
    cells = [_cell("hedged", "5000", partial(_run, study | {"scenarios": 5000}), truth)]
    quantile = stats.gamma.ppf(0.98, 2)
    measures = {"var(0.98)": quantile, "cvar(0.98)": 2 * stats.gamma.sf(quantile, 3) / 0.02}
    truth = _by_part({"small": (0, 0.025), "large": (0, 0.975)}, measures)
    study = {"model": gammas, "allocate": ["small", "large"], "measures": list(measures)}
    cells += [
        _cell("gammas", f"{n}", partial(_run, study | {"scenarios": n}), truth)
        for n in (2000, 20_000)
    ]
    truth = _by_part({"steady": (0, 4 / 5**0.5), "noisy": (0, 1 / 5**0.5)}, _OF_NORMAL)
    study = {"model": noisy_lines, "inputs": {"x": NORMAL, "y": NORMAL}, "scenarios": 5000}
    study |= {"allocate": ["steady", "noisy"], "measures": list(_OF_NORMAL)}
    cells += [
        _cell("noisy lines", f"5000 × {m}", partial(_run, study | {"replications": m}), truth)
        for m in (16, 100)
    ]
    return [x._replace(is_a_known_miss=x.setting == "5000 × 16") for x in cells]


_EVENT = stats.lognorm(2.5, scale=15 / np.exp(2.5**2 / 2))


def loss_table(rng, periods, samples):
    """Poisson events at the rate 2. Each sample of a period has the same events, with sizes that
    share most of their variance."""
    period = np.repeat(np.arange(1, periods + 1), rng.poisson(2, periods))
    scores = 0.8 * rng.normal(size=(len(period), 1)) + 0.6 * rng.normal(size=(len(period), samples))
    return {
        "Period": period.repeat(samples),
        "SampleId": np.tile(np.arange(1, samples + 1), len(period)),
        "Loss": (_EVENT.median() * np.exp(2.5 * scores)).ravel(),
    }


def periods():
    level = {x: _EVENT.ppf(1 + np.log1p(-1 / x) / 2) for x in (10, 50, 200)}
    truth = {"return_level": level, "estimate": {"var(0.9)": level[10], "var(0.995)": level[200]}}
    cells = []
    for samples in (1, 10):
        settings = {"column": "Loss", "max_by": ["Period", "SampleId"], "periods": 5000}
        settings |= {"samples": samples, "measures": list(truth["estimate"])}
        trial = partial(_analysed, partial(loss_table, periods=5000, samples=samples), settings)
        cells.append(_cell("largest event", f"5000 × {samples}", trial, truth))
    return cells


def guarantee(rng, size, equity, rate, lapse, noise):
    value = (
        np.maximum(1 - np.exp(0.25 * equity + 0.1 * rate), 0) * np.exp(-0.2 * lapse) + 0.02 * rate
    )
    return value + noise * rng.normal(size=size)


def _surface_scores(cell, trials):
    """Within 1.96 standard errors, at a new random scenario and at one in the tail."""
    study, rows = cell.make(), []
    for seed in range(trials):
        with tempfile.TemporaryDirectory() as store, warnings.catch_warnings(action="ignore"):
            nestrisk.run({**study, "seed": seed}, store=store, cluster=ONE_CORE)
            surface = nestrisk.response_surface(store)
        new = dict(
            zip(
                study["inputs"],
                (rng := np.random.default_rng(seed)).normal(size=(3, 400)),
                strict=True,
            )
        )
        truth = guarantee(rng, 400, **new, noise=0)
        at = np.array([np.arange(10), np.argsort(truth)[-20:-10]]).T
        value, error, is_outside = (x.to_numpy()[at] for _, x in surface.predict(new).items())
        rows.append(
            [value - truth[at] + 1.96 * side * error for side in (0, -1, 1)] + [~is_outside]
        )
    return judged(["anywhere", "in the tail"], 0.0, *np.concatenate(rows, axis=1))


def surfaces():
    study = {
        "model": guarantee,
        "inputs": dict.fromkeys(("equity", "rate", "lapse"), NORMAL),
        "measures": "mean",
    }
    sizes = {
        "2000 × 4": {"scenarios": 2000, "replications": 4, "parameters": {"noise": 0.2}},
        "500, no noise": {"scenarios": 500, "parameters": {"noise": 0}},
    }
    return [
        Cell(
            "guarantee",
            name,
            partial(dict, study | x),
            ("anywhere",),
            1 / 4,
            scores=_surface_scores,
        )
        for name, x in sizes.items()
    ]
