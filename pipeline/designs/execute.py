"""Opening a study's session, and carrying it out by the design that it asks for."""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import Any

from ...errors import NestriskError, warn
from ...storage.files import files_at
from ...storage.manifest import PILOT
from ..cluster.connect import is_local, open_runner
from ..simulate.experiment import Experiment
from ..simulate.setup import Setup, identity_of
from ..simulate.stores import STUDY, Location, claimed, existing
from ..study.baseline import groups_of
from ..study.study import Study
from .adaptive import run_adaptive
from .budget import run_on_budget
from .outcome import Outcome
from .precision import run_to_precision
from .session import Session
from .too_small import warn_if_too_small


@contextlib.contextmanager
def open_session(study: Study, store: Location | None, cluster: Any) -> Iterator[Session]:
    with study.at("sweep"):
        if "scenarios" in study.sweep:
            raise NestriskError(
                "only a coverage study can sweep scenarios. Set it at the top level."
            )
    study.check_sized()
    experiment, inputs = Experiment.with_inputs(study)
    groups_of(study, experiment.sweep)
    identity = identity_of(study, experiment)
    with (
        _scratch_if_needed(study, store, cluster) as location,
        claimed(location, STUDY, identity) as files,
        open_runner(cluster, experiment.model.scalar) as runner,
    ):
        pilot = files and files_at(f"{files.root}/{PILOT}")
        old = existing(files, STUDY, identity) or existing(pilot, STUDY, identity)
        setup = Setup.of(study, experiment, runner, study.is_nested, old)
        yield Session(study, setup, runner, files, {name: x.entry for name, x in inputs.items()})


def _scratch_if_needed(
    study: Study, store: Location | None, cluster: Any
) -> contextlib.AbstractContextManager[Location | None]:
    """A study that grows reads its earlier blocks again, so without a store it borrows one."""
    if store is None and study.precision is not None and not study.is_aimed:
        if is_local(cluster):
            return tempfile.TemporaryDirectory(prefix="nestrisk-", ignore_cleanup_errors=True)
        warn(
            "Without a store, each step towards the precision simulates all the earlier "
            "blocks again."
        )
    return contextlib.nullcontext(store)


def execute(session: Session) -> Outcome:
    """Carry out the study by whichever of its sizes, budget or precision it gives."""
    study = session.study
    if study.is_aimed:
        return run_adaptive(session)
    if study.precision is not None:
        return run_to_precision(session)
    if study.budget is not None:
        return run_on_budget(session)
    assert study.scenarios is not None
    sizes = study.scenarios, study.replications or 1
    warn_if_too_small(session, *sizes)
    return Outcome(session.estimate(*sizes), *sizes, spent=sizes[0] * sizes[1] * session.setup.runs)
