"""The true values that a coverage study is judged against."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import NestriskError, suggest, warn
from ...estimators.measures.labels import parse_measures
from ...models.contract import flattened, nudged
from ...storage.grid import Key
from ..cluster.progress import watcher
from ..cluster.runners import Runner
from ..designs.session import Session
from ..simulate.setup import Setup
from ..study.study import Study

_REFERENCE_SCENARIOS = 200
_REFERENCE_REPLICATIONS = 4


class Truth(NamedTuple):
    """The truth variables, each (*sweep, …), and where they came from."""

    values: dict[str, Array]
    origin: str


def find_truth(
    study: Study,
    setup: Setup,
    runner: Runner,
    given: Mapping[Any, Any] | None,
    sizes: tuple[int, int],
) -> Truth:
    """Each value comes from the caller, or else from the model, or else from a reference run."""
    experiment, wrt = setup.experiment, setup.derivatives.wrt
    # The last axis holds the value, then its gradients.
    values = np.full((*experiment.sweep_shape, len(study.parsed), 1 + len(wrt)), np.nan)
    errors, origins = np.zeros(values.shape), []

    def fill(found: Array, origin: str) -> Array:
        gaps = np.isnan(values) & ~np.isnan(found)
        values[gaps] = found[gaps]
        origins.extend([origin] * bool(gaps.any()))
        return np.asarray(gaps)

    fill(_from_caller(given or {}, study, wrt, values.shape), "the caller")
    if np.isnan(values).any():
        exact = [_from_model(study, setup, point, sizes[1] > 1) for point in experiment.points()]
        fill(np.reshape(exact, values.shape), "the model")
    if np.isnan(values).any():
        found, error = _from_reference(study, setup, runner, sizes)
        gaps = fill(found.reshape(values.shape), "a reference run")
        errors[gaps] = error.reshape(values.shape)[gaps]
    truth = {"truth": values[..., 0], "truth_se": errors[..., 0]}
    if wrt:
        truth |= {"gradient_truth": values[..., 1:], "gradient_truth_se": errors[..., 1:]}
    return Truth(truth, " and ".join(origins))


def _from_caller(
    given: Mapping[Any, Any], study: Study, wrt: tuple[str, ...], shape: tuple[int, ...]
) -> Array:
    values, labels = np.full(shape, np.nan), [measure.label for measure in study.parsed]
    for key, value in dict(given).items():
        label, parameter = key if isinstance(key, tuple) else (key, None)
        label = label if label in labels else parse_measures(label)[0].label
        if label not in labels or parameter not in (None, *wrt):
            raise NestriskError(
                f"truth has {key!r}, which the study does not estimate. {suggest(label, labels)}"
            )
        try:
            values[..., labels.index(label), (None, *wrt).index(parameter)] = np.asarray_chkfinite(
                value, dtype=float
            )
        except (TypeError, ValueError):
            raise NestriskError(
                f"truth for {key!r} must be a number, or an array of the sweep's shape "
                f"{shape[:-2]}."
            ) from None
    return values


def _from_model(study: Study, setup: Setup, point: Key, nested: bool) -> Array:
    experiment, wrt = setup.experiment, setup.derivatives.wrt
    laws = {name: source.law for name, source in experiment.sources.items()}

    def exact(arguments: Mapping[str, Any]) -> Any:
        quantiles = experiment.model.quantile_function(arguments, laws, nested)
        if quantiles is None:
            return np.full(len(study.parsed), np.nan)
        oriented = quantiles if study.sign > 0 else lambda level: -quantiles(1 - level)
        return study.sign * np.array([measure.of_law(oriented) for measure in study.parsed])

    fixed = experiment.fixed(point)
    steps = [1e-5 * (abs(flattened(fixed)[name]) or 1.0) for name in wrt]
    slopes = [
        (exact(nudged(fixed, n, h)) - exact(nudged(fixed, n, -h))) / (2 * h)
        for n, h in zip(wrt, steps, strict=True)
    ]
    return np.column_stack([exact(fixed), *slopes])


def _from_reference(
    study: Study, setup: Setup, runner: Runner, sizes: tuple[int, int]
) -> tuple[Array, Array]:
    scenarios = _REFERENCE_SCENARIOS * sizes[0] // (_REFERENCE_REPLICATIONS if sizes[1] > 1 else 1)
    replications = sizes[1] * _REFERENCE_REPLICATIONS**2 if sizes[1] > 1 else 1
    watcher().note(
        f"The truth is unknown, so a reference run takes {scenarios:,} scenarios of "
        f"{replications:,} replications."
    )
    settings = {"strategy": "uniform", "debias": "auto", "block": None}
    reference = Study.load(study, methods=["sectioning"], batches=20, **settings)
    aside = dataclasses.replace(setup.experiment, branch=(0, 2))
    findings = Session(reference, dataclasses.replace(setup, experiment=aside), runner).estimate(
        scenarios, replications
    )
    for reason in {
        reason for point in findings for reason in point.variables["reason"].flat if reason
    }:
        warn(f"The reference run is itself in doubt ({reason}). Give the truth if you can.")

    def joined(value: str, gradient: str) -> Array:
        names = [value, *([gradient] if setup.derivatives.wrt else [])]
        return np.array(
            [np.column_stack([point.variables[name][0, 0] for name in names]) for point in findings]
        )

    return joined("estimate", "gradient"), joined("std_error", "gradient_std_error")
