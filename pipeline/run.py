"""Running a study."""

import contextlib
import json
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from ..errors import NestriskError, warn
from ..storage.files import files_at
from ..storage.manifest import PILOT
from .adaptive import run_adaptive
from .budget import run_on_budget
from .clusters import is_local, job_script, open_runner
from .experiment import Experiment
from .outcome import Outcome
from .precision import run_to_precision
from .results import labelled, to_record
from .session import KIND, Session, Setup, identity_of
from .stores import Location, claimed, coordinates, existing
from .study import Study

StudyLike = Study | Mapping[str, Any] | Location


def run(study: StudyLike, *, store: Location | None = None, cluster: Any = None) -> xr.Dataset:
    """Run a study, or resume it from its store, and return the labelled result.

    `study` is a YAML file, a dict or a Study. Without `store`, nothing is kept. `cluster` is a
    cluster file or a `distributed.Client`; without it, the study runs here on all cores.

    >>> study = {"model": "noisy_mean", "inputs": {"location": {"distribution": "norm"}}}
    >>> result = run({**study, "scenarios": 4000, "replications": 50, "measures": ["cvar(0.95)"]})
    >>> round(result.estimate.item())
    2
    """
    study = Study.load(study)
    with open_session(study, store, cluster) as session:
        outcome, setup = conduct(session), session.setup
        experiment, gradient = setup.experiment, setup.derivatives.gradient
        points = [findings.variables for findings in outcome.findings]
        result = labelled(
            points,
            coordinates(experiment.sweep),
            study,
            wrt=setup.derivatives.wrt,
            inputs=list(experiment.sources),
        )
        result = result.assign(outcome.extra)
        result.attrs |= {
            "model": experiment.model.name,
            "output": setup.output,
            "scenarios": outcome.scenarios,
            "replications": outcome.replications,
            "replications_used": outcome.spent,
            "inputs": "\n".join(experiment.summaries),
            "study": json.dumps(study.record()),
            **({"gradient_estimator": gradient.estimator} if gradient else {}),
            **outcome.attrs,
        }
        if session.store is not None:
            session.store.write_results(to_record(result))
    return result


def rehearse(study: StudyLike, cluster: Any) -> str:
    """Check a study and a cluster file without running either. Returns the job script, if any."""
    study = Study.load(study)
    study.check_sized()
    Experiment.of(study)
    script = None if cluster is None else job_script(cluster)
    return script or "The study is valid. There is no job script, as no batch system is named."


def is_nested(study: Study) -> bool:
    """Whether there is an inner layer. With both sizes left open, there is if there are inputs."""
    return (study.replications or 1) > 1 or (
        study.scenarios is None and study.replications is None and bool(study.inputs)
    )


@contextlib.contextmanager
def open_session(study: Study, store: Location | None, cluster: Any) -> Iterator[Session]:
    with study.at("sweep"):
        if "scenarios" in study.sweep:
            raise NestriskError(
                "only a coverage study can sweep scenarios. Set it at the top level."
            )
    study.check_sized()
    experiment = Experiment.of(study)
    identity = identity_of(study, experiment)
    with (
        _scratch_if_needed(study, store, cluster) as location,
        claimed(location, KIND, identity) as files,
        open_runner(cluster, experiment.model.scalar) as runner,
    ):
        pilot = files and files_at(f"{files.root}/{PILOT}")
        old = existing(files, KIND, identity) or existing(pilot, KIND, identity)
        yield Session(
            study, Setup.of(study, experiment, runner, is_nested(study), old), runner, files
        )


def _scratch_if_needed(
    study: Study, store: Location | None, cluster: Any
) -> contextlib.AbstractContextManager[Location | None]:
    """A study that grows reads its earlier blocks again, so without a store it borrows one."""
    if store is None and study.precision is not None:
        if is_local(cluster):
            return tempfile.TemporaryDirectory(prefix="nestrisk-", ignore_cleanup_errors=True)
        warn(
            "Without a store, each step towards the precision simulates all the earlier "
            "blocks again."
        )
    return contextlib.nullcontext(store)


def conduct(session: Session) -> Outcome:
    """Carry out the study by whichever of its sizes, budget or precision it gives."""
    study = session.study
    if study.precision is not None:
        return run_to_precision(session, is_nested(study))
    if study.budget is not None:
        return (run_adaptive if study.strategy == "adaptive" else run_on_budget)(session)
    assert study.scenarios is not None
    sizes = study.scenarios, study.replications or 1
    return Outcome(session.estimate(*sizes), *sizes, spent=sizes[0] * sizes[1] * session.setup.runs)
