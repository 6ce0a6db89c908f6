"""Planning a study without running it."""

import math
import time
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from ..errors import NestriskError
from ..estimators.allocation import Terms
from ..estimators.labels import parse_measures
from .budget import PILOT_SIZES, Curve, affordable, pilot_terms
from .experiment import PROBE, Experiment
from .results import as_coordinate
from .run import StudyLike, open_session
from .session import Session
from .settings import Settings
from .stores import disk_bytes
from .study import Count, Study


class _Options(Settings):
    budget: Annotated[float, Field(gt=0, le=1e15)]
    pilot: tuple[Annotated[Count, Field(ge=8)], Annotated[Count, Field(ge=4)]]
    costs: tuple[Annotated[float, Field(ge=0)], Annotated[float, Field(gt=0)]] | None
    min_scenarios: Annotated[Count, Field(ge=2)]
    min_replications: Count
    min_tail: Annotated[float, Field(ge=0)]
    terms: Mapping[str, tuple[float, float]] | None


def plan(
    study: StudyLike,
    *,
    budget: float,
    pilot: tuple[int, int] = PILOT_SIZES,
    costs: tuple[float, float] | Literal["measured"] = (1.0, 1.0),
    min_scenarios: int = 2,
    min_replications: int = 1,
    min_tail: float = 0,
    debiased: bool = False,
    terms: Mapping[str, tuple[float, float]] | None = None,
    cluster: Any = None,
) -> xr.Dataset:
    """The scenarios N and replications M that minimise the wider half-width, tσ/√N + |μ|/M.

    This is section 4 of Zhu, Liu and Zhou, "Risk Quantification in Stochastic Simulation under
    Input Uncertainty". With `costs` (c₁, c₂), c₁N + c₂NM stays within `budget`, where c₂ is paid at
    every sweep point. "measured" takes the costs from the pilot, in units of one replication. The
    paper's floors are 30 for `min_scenarios`, `min_replications` and `min_tail`, which bounds
    (1 - α)NM. `debiased` plans for the jackknife. `terms` maps measures to known (σ, μ), in place
    of the pilot. The pilot is not charged to the budget.

    >>> study = {"model": "noisy_mean", "inputs": {"location": {"distribution": "norm"}}}
    >>> known = {"var(0.95)": (2.113188, 0.822427)}
    >>> found = plan({**study, "measures": "var(0.95)"}, budget=1e5, terms=known)
    >>> int(found.scenarios), int(found.replications)
    (3846, 25)
    """
    options = _Options(
        budget=budget,
        pilot=pilot,
        costs=None if costs == "measured" else costs,
        min_scenarios=min_scenarios,
        min_replications=min_replications,
        min_tail=min_tail,
        terms=terms,
    )
    study = Study.load(
        study,
        scenarios=options.pilot[0],
        replications=options.pilot[1],
        budget=None,
        precision=None,
        strategy="uniform",
        block=None,
    )
    if not study.inputs:
        raise NestriskError(
            "A plan divides a budget between two layers, so the study needs inputs."
        )
    with open_session(study, None, cluster) as session:
        runs, points = session.setup.runs, math.prod(session.setup.experiment.sweep_shape)
        found = (
            _known(options.terms, study) if options.terms else pilot_terms(session, options.pilot)
        )
        drawing, simulating = session.runner.call(_Stopwatch(session.setup.experiment))
    first, second = options.costs or (drawing / simulating, 1.0)
    scenarios, replications = affordable(
        options.budget, (first, second * runs), (options.min_scenarios, options.min_replications)
    )
    enough = (
        scenarios * replications * min(m.tail_share(10_000) for m in study.parsed)
        >= options.min_tail
    )
    if not enough.any():
        raise NestriskError(
            f"No design within the budget has min_tail = {min_tail:g} replications in the tail. "
            "Raise the budget."
        )
    curve = Curve.of(found, (scenarios[enough], replications[enough]), study, debiased)
    n, m = int(curve.scenarios[curve.best]), int(curve.replications[curve.best])
    return xr.Dataset(
        {
            "scenarios": n,
            "replications": m,
            "width": (
                (),
                curve.widths[:, curve.best].max(),
                {"long_name": "wider half-width of the widest measure"},
            ),
            "cost": n * (first + second * runs * m),
            "seconds": (
                (),
                n * (drawing + simulating * runs * m),
                {"long_name": "predicted time on one core"},
            ),
            "disk_bytes": ((), _disk(session, n, m), {"long_name": "predicted size of the store"}),
            **curve.variables(),
        },
        {"measure": as_coordinate([measure.label for measure in study.parsed])},
        {
            "budget": options.budget,
            "confidence": study.confidence,
            "replications_used": 0 if terms else math.prod(options.pilot) * points,
        },
    )


def _known(terms: Mapping[str, tuple[float, float]], study: Study) -> list[Terms]:
    given = {parse_measures(label)[0].label: pair for label, pair in terms.items()}
    if missing := [measure.label for measure in study.parsed if measure.label not in given]:
        raise NestriskError(f"terms has no (σ, μ) for {missing[0]}. Add it.")
    deviation, bias = np.array([given[measure.label] for measure in study.parsed]).T
    return [Terms(deviation, bias, np.abs(bias) / deviation)]


def _disk(session: Session, scenarios: int, replications: int) -> float:
    return disk_bytes(session.manifest(session.grid(scenarios, replications), {}))


class _Stopwatch:
    """Seconds for one scenario's inputs and for one replication, from ever larger trial blocks."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment

    def __call__(self, _: None) -> tuple[float, float]:
        experiment, size = self.experiment, 1
        while True:
            start = time.perf_counter()
            drawn = experiment.draw(0, size)
            middle = time.perf_counter()
            experiment.simulate(next(experiment.points()), (PROBE, 0, 2), drawn, (size, size))
            end = time.perf_counter()
            if end - start > 0.05 * (1 + 10 * (size == 1)) or size >= 1024:
                return (middle - start) / size, (end - middle) / size**2
            size *= 2
