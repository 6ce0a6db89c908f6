"""Giving every block of a row the same scenarios, wherever and whenever it is simulated.

Each task draws its row's inputs from the seed. Another version of NumPy, SciPy or nestrisk may
draw other values from that seed, so the draws are checked against the store's and the driver's.
"""

import dataclasses
from collections import defaultdict
from functools import partial

from ...arrays import Array
from ...errors import warn
from ...storage.grid import Key
from ...storage.store import Store
from ..cluster.progress import watcher
from ..cluster.runners import Runner
from .environment import environment, libraries
from .experiment import Experiment, same_draws
from .scan import row_inputs, scan


def with_workers_checked(experiment: Experiment, runner: Runner) -> Experiment:
    """Refuse workers that draw other scenarios than this process, and warn of other libraries.

    The experiment that is returned carries the check to any worker that joins later.
    """
    experiment = dataclasses.replace(experiment, sample=(libraries(), experiment.draw_sample()))
    others = set(runner.on_each_worker(partial(_checked_libraries, experiment))) - {libraries()}
    if others:
        warn(
            f"Some workers have {min(others)}, and this process has {libraries()}. Their blocks "
            "are valid together, but their bits may differ from a run in one environment."
        )
    return experiment


def _checked_libraries(experiment: Experiment) -> str:
    experiment.check_draws()
    return libraries()


def stored_scenarios(store: Store, row: int) -> dict[str, Array] | None:
    """The inputs of a row of blocks, if any sweep point that the store has had shows them."""
    store = store.at_every_point()
    return row_inputs(store, sorted(key for key in store.finished() if key[-2:] == (row, 0)))


def with_stored_scenarios(experiment: Experiment, store: Store, runner: Runner) -> Experiment:
    """The experiment, keeping each row of the store's scenarios that it would now draw otherwise.

    One row is compared. They all are if that one differs, or if the environment has changed.
    """
    store = store.at_every_point()
    manifest = store.manifest
    is_one_block_a_row = not manifest.held and manifest.grid.shape[-1] == 1
    refitted = [name for name, source in experiment.sources.items() if source.is_slow]
    if not experiment.sources or "aim" in manifest.notes or (is_one_block_a_row and not refitted):
        return experiment
    finished = defaultdict[int, list[Key]](list)
    for key in sorted(store.finished()):
        finished[key[-2]].append(key)
    rows = [(row, tuple(key for key in keys if not key[-1])) for row, keys in finished.items()]
    compare, has_moved = (
        partial(_if_other, experiment, store),
        manifest.environments != [environment()],
    )
    if not has_moved and all(inputs == {} for _, inputs in scan(compare, rows[:1], runner)):
        return experiment
    outcomes = {row: inputs for (row, _), inputs in scan(compare, rows, runner)}
    kept = {row: inputs for row, inputs in outcomes.items() if isinstance(inputs, dict) and inputs}
    unknown = [row for row, inputs in outcomes.items() if inputs is None]
    if kept and refitted:
        warn(
            f"The scenarios in {store.files.root} are kept, but the bootstrap of {refitted[0]} no "
            "longer gives them. Earlier releases did not check that each refit converged, so look "
            "at the stored inputs for wild values, or use a new store."
        )
    elif kept:
        watcher().note(
            f"The seed no longer gives the scenarios in {store.files.root}, as after an upgrade. "
            "The stored ones are kept."
        )
    if kept or (has_moved and len(unknown) == len(rows)):
        # Nothing shows which scenarios these blocks had, so no new block can be matched to them.
        for row in unknown:
            for key in finished[row]:
                store.forget(key)
    by_branch = {(*experiment.branch, row): inputs for row, inputs in kept.items()}
    return dataclasses.replace(experiment, kept=experiment.kept | by_branch)


def _if_other(
    experiment: Experiment, store: Store, blocks: tuple[int, tuple[Key, ...]]
) -> dict[str, Array] | None:
    """A row's stored inputs if they differ from its draws, no inputs if not, or None if lost."""
    (row, keys), grid = blocks, store.manifest.grid
    if (stored := row_inputs(store, keys)) is None:
        return None
    drawn = experiment.draw(row, grid.extent(keys[0])[-2], grid.origin(keys[0])[-2])
    return {} if same_draws(drawn, stored) else stored
