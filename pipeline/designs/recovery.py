"""Going on after a model has failed or changed."""

import contextlib
import dataclasses
import os
import shlex
from collections.abc import Collection
from datetime import UTC, datetime

import numpy as np

from ...errors import ModelError, NestriskError
from ...storage.grid import Key
from ...storage.store import DamagedBlockError, Store
from ..cluster.progress import watcher
from ..cluster.runners import Runner
from ..simulate.blocks import BlockJob
from ..simulate.experiment import Experiment
from ..simulate.identity import differences
from ..simulate.jobs import BlocksFailedError
from ..simulate.recheck import ON_MENDING, ON_RESUMING, recheck
from ..simulate.setup import Setup
from ..simulate.stored import stored_design
from ..study.plain import plain
from ..study.study import Study

_MOST_LISTED = 10


def refusal_to_add(job: BlockJob, runner: Runner, finished: Collection[Key]) -> str:
    """Why this model may not add to its store, or an empty string."""
    assert job.store is not None
    difference = recheck(job, runner, finished, ON_RESUMING)[1]
    return difference and (
        f"The model does not give what {job.store.files.root} holds: {difference}. A package, file "
        "or program that it uses has changed, and old and new blocks cannot be mixed. The store "
        "is as it was. Undo the change, or use a new store."
    )


def check_mended(store: Store, setup: Setup, runner: Runner) -> int:
    """Refuse a model that does not give what is stored. Returns the replications compared."""
    manifest, experiment = store.manifest, setup.experiment
    swept = [f"sweep.{dim}" for dim in experiment.sweep]
    if any(manifest.identity[key] != experiment.identity[key] for key in swept):
        raise NestriskError("Run the mended model with the sweep as it was, and change that after.")
    design = (store.read_design() or stored_design(store)) if "aim" in manifest.notes else None
    layout = setup.layout(manifest.grid.shape[-1])
    job = BlockJob(manifest.grid, store, experiment, layout, setup.types, design)
    count, difference = recheck(job, runner, store.finished(), ON_MENDING)
    if difference:
        raise NestriskError(
            f"The mended model does not give what {store.files.root} holds: {difference}. A mend "
            "must leave the replications that worked as they were. The store is untouched; use a "
            "new one."
        )
    return count


def accept_mended(store: Store, identity: dict[str, str], count: int) -> None:
    """Give the store the mended model's identity, and have it redo what was skipped."""
    manifest = store.manifest
    changes = list(differences(manifest, identity).values())
    for key in store.finished() if manifest.notes.get("skipped") else ():
        with contextlib.suppress(DamagedBlockError):
            if all(np.isfinite(x).all() for x in store.read_block(key).values()):
                continue
        store.drop_results()
        store.forget(key)
    if changes:
        entry = (
            f"on {datetime.now(UTC):%Y-%m-%d}, {'; '.join(changes)}, and {count:,} stored "
            "replications were checked"
        )
        watcher().note(f"The mended model agrees with {count:,} stored replications.")
        notes = {key: x for key, x in manifest.notes.items() if key != "state"}
        notes["mended"] = [*notes.get("mended", []), entry]
        dataclasses.replace(manifest, identity=identity, notes=notes).write(store.files)


def with_replays(
    error: ModelError, study: Study, experiment: Experiment, store: Store | None
) -> ModelError:
    """The error, with every failure that it stands for and how to go on."""
    failures = error.failures if isinstance(error, BlocksFailedError) else [error]
    can_replay = experiment.branch == (0, 0) and (
        store or (study.scenarios and not study.precision)
    )
    lines = [str(error)]
    if isinstance(error, BlocksFailedError):
        rest = "so the run was stopped" if error.stopped else "and all the others are stored"
        lines.append(f"{len(failures):,} block{'s' * (len(failures) > 1)} failed, {rest}.")
    if experiment.branch == (0, 1):
        lines.append(
            "This was in the pilot, which has scenarios of its own and cannot be replayed."
        )
    places = [own.place for own in failures if own.place and can_replay]
    if places:
        lines.append("To see a failure again:")
        lines += [f"  {_replay(study, experiment, store, *at)}" for at in places[:_MOST_LISTED]]
    if store and experiment.model.user_defined:
        lines.append("Mend the model and run with --mended, or set skip_failed: true.")
    found = ModelError("\n".join(lines), error.trace)
    found.exit_status = error.exit_status
    return found


def _replay(
    study: Study,
    experiment: Experiment,
    store: Store | None,
    point: Key,
    scenario: int,
    replication: int,
) -> str:
    at, root = plain(experiment.swept(point)), store and store.files.root
    if study.file is None:
        options = f", at={at!r}" * bool(at) + f", store={root!r}" * bool(root)
        return f"nestrisk.replay(study, {scenario}, {replication}{options})"
    words = ["nestrisk", "replay", os.path.relpath(study.file)]
    words += ["--scenario", str(scenario), "--replication", str(replication)]
    words += [word for name, value in at.items() for word in ("--at", f"{name}={value}")]
    return shlex.join(words + (["--store", root] if root else []))
