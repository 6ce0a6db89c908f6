"""Simulating a little of what is stored again, to see that the model is still the same."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...models.user.python_model import replication_seeds
from ...storage.grid import Key
from ...storage.store import DamagedBlockError
from ..cluster.runners import Runner
from .blocks import BlockJob

# Values agree if they differ by less than this share of the largest in their block.
_ROUNDING = 1e-9


class Recheck(NamedTuple):
    """How many blocks of a vectorised model to simulate again, or replications of a scalar one."""

    blocks: int
    replications: int


ON_RESUMING, ON_MENDING = Recheck(1, 3), Recheck(4, 24)


def recheck(
    job: BlockJob, runner: Runner, finished: Collection[Key], size: Recheck
) -> tuple[int, str]:
    """Simulate some of what is stored again. Returns how much, and any difference in words."""
    keys = sorted(finished) if job.experiment.model.user_defined else []
    count = size.replications if job.experiment.model.scalar else size.blocks
    # From the last back, as later points of a sweep are the least like the first.
    chosen = [keys[-1 - at * len(keys) // count] for at in range(count if keys else 0)]
    items = list(enumerate(chosen if job.experiment.model.scalar else dict.fromkeys(chosen)))
    found = [result for _, result in sorted(runner.map(partial(_compare, job), items))]
    return sum(own for own, _ in found), next((text for _, text in found if text), "")


def _compare(job: BlockJob, item: tuple[int, Key]) -> tuple[int, str]:
    turn, key = item
    assert job.store is not None
    attempt = job.attempt(key, job.inputs(key[-2]))
    try:
        stored = job.store.read_block(key, attempt.outputs)
    except DamagedBlockError:
        return 0, ""
    stored = {name: x.reshape(attempt.size).astype(float) for name, x in stored.items()}
    compared = np.zeros(attempt.size, dtype=bool)
    if job.experiment.model.scalar:
        row, column = map(int, np.unravel_index(turn % compared.size, attempt.size))
        seed = replication_seeds(job.experiment.stream(*attempt.stream), attempt.size)[row, column]
        compared[row, column] = True
    elif all(np.isnan(x).all(axis=1).any() for x in stored.values()):
        # A block that was simulated around its failures had other random numbers.
        return 0, ""
    try:
        if job.experiment.model.scalar:
            again = attempt.replicate(row, column, np.random.default_rng(seed))
        else:
            again, compared = attempt.once(job.experiment.stream(*attempt.stream)), ~compared
    except ModelError as error:
        was_lost = all(np.isnan(x[compared]).all() for x in stored.values()) and compared.any()
        return 0, "" if was_lost else str(error).partition(". Mend")[0]
    if again.keys() != stored.keys():
        return 0, f"its outputs are {list(again)}, and were {list(stored)}"
    for name, was in stored.items():
        now, known = np.broadcast_to(again[name], was.shape), compared & np.isfinite(was)
        limit = _ROUNDING * np.abs(was[known]).max(initial=0)
        for row, column in np.argwhere(known & ~(np.abs(now - np.where(known, was, 0)) <= limit))[
            :1
        ]:
            at = attempt.origin[0] + row, attempt.origin[1] + column
            return 0, (
                f"{name} is now {float(now[row, column]):.9g} at scenario {at[0]}, replication "
                f"{at[1]}, and was {was[row, column]:.9g}"
            )
    return int(compared.sum()), ""
