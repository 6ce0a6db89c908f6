"""Coverage studies: how often the intervals hold the truth."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Array
from ..storage.chunks import ArraySpec
from ..storage.grid import Grid, Key
from ..storage.manifest import Manifest
from .clusters import open_runner
from .experiment import Experiment
from .results import labelled, to_record
from .run import StudyLike, is_nested
from .session import Setup
from .settings import Settings
from .stores import Location, check_size, claimed, coordinates, environment, existing, prepare
from .study import Analysis, Count, Study, plain
from .trials import SIZE_KEYS, TrialJob, trials_together
from .truth import find_truth
from .variables import COVERAGE

KIND = "coverage study"
_VALUES_IN_A_BLOCK = 1 << 21


class _Options(Settings):
    trials: Count


def coverage(
    study: StudyLike,
    *,
    trials: int,
    truth: Mapping[Any, Any] | None = None,
    store: Location | None = None,
    cluster: Any = None,
) -> xr.Dataset:
    """Repeat a study over independent trials, and count how often its intervals hold the truth.

    The sweep may include `scenarios`, `replications` and `batches`. `truth` maps a measure, or a
    pair (measure, parameter) for a gradient, to a number or an array over the swept parameters.
    What it leaves out comes from the model if it has a closed form, or else from a reference run.
    A store keeps each trial's estimates and bounds, and resumes or grows by block.

    >>> found = coverage({"model": "noisy_mean", "scenarios": 2000, "measures": "mean"}, trials=400)
    >>> bool(abs(found.coverage - 0.95) < 4 * found.coverage_se)
    True
    """
    study, trials = Study.load(study), _Options(trials=trials).trials
    swept = {name: values for name, values in study.sweep.items() if name not in SIZE_KEYS}
    studies = _studies(study)
    experiment = Experiment.of(study, swept)
    recorded = {
        key: getattr(study, key)
        for key in (
            *Analysis.model_fields,
            *SIZE_KEYS,
            "sweep",
            "gradients",
            "block",
            "budget",
            "strategy",
            "precision",
        )
    }
    recorded["measures"] = [measure.label for measure in study.parsed]
    recorded["truth"] = {
        str(key): np.asarray(value).tolist() for key, value in dict(truth or {}).items()
    }
    identity = {
        **experiment.identity,
        **{key: json.dumps(plain(value)) for key, value in recorded.items()},
    }
    largest = max(studies.values(), key=lambda one: (one.scenarios or 0) * (one.replications or 1))
    with (
        claimed(store, KIND, identity) as files,
        open_runner(cluster, experiment.model.scalar) as runner,
    ):
        old = existing(files, KIND, identity)
        setup = Setup.of(study, experiment, runner, is_nested(largest), old)
        if old:
            known, origin = (
                {name: np.array(x) for name, x in old.notes["truth"].items()},
                old.notes["origin"],
            )
        else:
            known, origin = find_truth(largest, setup, runner, truth, _typical_sizes(largest))
        per_block = (
            max(_VALUES_IN_A_BLOCK // math.prod(_typical_sizes(largest)), 1)
            if not experiment.model.scalar
            else 1
        )
        per_block = max(1 << int(math.log2(min(per_block, 512))), trials_together(largest, setup))
        grid = Grid(
            (*study.sweep, "trial"),
            (*map(len, study.sweep.values()), trials),
            (*(1 for _ in study.sweep), per_block),
        )
        check_size(grid.size)
        opened = None
        if files is not None:
            notes = {
                **setup.notes(),
                "truth": {name: x.tolist() for name, x in known.items()},
                "origin": origin,
            }
            arrays, coords = _arrays(study, setup, grid)
            opened = prepare(
                files,
                Manifest(
                    KIND, identity, grid, arrays, coords, study.record(), notes, [environment()]
                ),
            )
        job = TrialJob(grid, opened, setup, studies, known)
        totals = _totals(job, runner)
        points = []
        for point in studies:
            own = tuple(at for name, at in zip(study.sweep, point, strict=True) if name in swept)
            found = {**_rates(totals[point], trials), **{name: x[own] for name, x in known.items()}}
            points.append({name: values[None] for name, values in found.items()})
        result = labelled(
            points, coordinates(study.sweep), study, wrt=setup.derivatives.wrt, table=COVERAGE
        )
        result.attrs |= {
            "model": experiment.model.name,
            "trials": trials,
            "truth_from": origin,
            "study": json.dumps(study.record()),
        }
        if not (study.budget or study.precision):
            each = [math.prod(_typical_sizes(one)) for one in studies.values()]
            result.attrs["replications_used"] = (
                trials * sum(each) * setup.runs // math.prod(experiment.sweep_shape)
            )
        if opened is not None:
            opened.write_results(to_record(result))
    return result


def _studies(study: Study) -> dict[Key, Study]:
    """The study at each sweep point, without its model, parameters and data, to send to workers."""
    studies, made = {}, {}
    for point in np.ndindex(*map(len, study.sweep.values())):
        sizes = {
            name: values[at]
            for (name, values), at in zip(study.sweep.items(), point, strict=True)
            if name in SIZE_KEYS
        }
        if repr(sizes) not in made:
            inputs: dict[str, Any] = {name: {} for name in study.inputs}
            made[repr(sizes)] = Study.load(
                study, model="", parameters={}, sweep={}, inputs=inputs, **sizes
            )
            made[repr(sizes)].check_sized()
        studies[point] = made[repr(sizes)]
    return studies


def _typical_sizes(study: Study) -> tuple[int, int]:
    """A trial's scenarios and replications, roughly if they are chosen as it runs."""
    if study.scenarios and not study.precision:
        return study.scenarios, study.replications or 1
    total = study.budget or (study.precision and study.precision.budget) or 10**6
    replications = round(total ** (1 / 3)) if is_nested(study) else 1
    return total // replications, replications


def _arrays(
    study: Study, setup: Setup, grid: Grid
) -> tuple[dict[str, ArraySpec], dict[str, list[Any]]]:
    labels = {"method": study.methods, "measure": [measure.label for measure in study.parsed]}
    if setup.derivatives.wrt:
        labels["wrt"] = list(setup.derivatives.wrt)

    def spec(count: int, dtype: str = "float64") -> ArraySpec:
        dims, sizes = list(labels)[:count], list(map(len, labels.values()))[:count]
        return ArraySpec((*grid.dims, *dims), (*grid.shape, *sizes), (*grid.chunks, *sizes), dtype)

    arrays: dict[str, ArraySpec] = {}
    for prefix, count in [("", 2), ("gradient_", 3)][: len(labels) - 1]:
        arrays |= dict.fromkeys(
            (prefix.rstrip("_") or "estimate", f"{prefix}lower", f"{prefix}upper"), spec(count)
        )
        arrays |= {f"{prefix}reliable": spec(2, "bool"), f"{prefix}in_region": spec(1)}
    return arrays, {**coordinates(study.sweep), **labels}


def _totals(job: TrialJob, runner: Any) -> dict[Key, dict[str, Array]]:
    """Each point's sums, added in the order of its blocks whatever order they finish in."""
    totals: dict[Key, dict[str, Array]] = {point: {} for point in job.studies}
    added = dict.fromkeys(job.studies, 0)
    waiting = {}
    for key, sums in job.run(runner, "trials"):
        waiting[key], point = sums, key[:-1]
        while (ready := waiting.pop((*point, added[point]), None)) is not None:
            totals[point] = {
                name: totals[point].get(name, 0.0) + values for name, values in ready.items()
            }
            added[point] += 1
    return totals


def _rates(sums: Mapping[str, Array], trials: int) -> dict[str, Array]:
    rates = {name: values / trials for name, values in sums.items()}
    with np.errstate(invalid="ignore"):
        rates["half_width"] = sums["half_width"] / sums["intervals"]
        variance = sums["half_width_se"] / sums["intervals"] - np.square(rates["half_width"])
        rates["half_width_se"] = np.sqrt(np.maximum(variance, 0) / sums["intervals"])
    for prefix in ("", "gradient_") if "gradient_coverage" in sums else ("",):
        rates[f"{prefix}rmse"] = np.sqrt(rates[f"{prefix}rmse"])
        rates[f"{prefix}region_coverage"][sums[f"{prefix}regions"] == 0] = np.nan
        for name in (f"{prefix}coverage", f"{prefix}region_coverage"):
            rates[f"{name}_se"] = np.sqrt(rates[name] * (1 - rates[name]) / trials)
    return rates
