"""Choosing how a table is read: whole, or streamed."""

import numpy as np

from ...arrays import Array
from ...estimators.batches import BatchMap
from ..cluster.runners import Runner
from ..simulate.table import Table
from ..study.analysis import Analysis
from .samples import Sample, map_batches
from .streaming import Streamed

IN_MEMORY_BYTES = 1 << 26


def in_memory(table: Table, runner: Runner) -> Array:
    return (
        table.data if isinstance(table.data, np.ndarray) else np.asarray(runner.compute(table.data))
    )


def sample_of(
    table: Table, analysis: Analysis, runner: Runner, batch_map: BatchMap = map_batches
) -> Sample:
    data = table.data
    if data.nbytes > IN_MEMORY_BYTES and data.shape[1] > 1000 * analysis.batches:
        return Streamed(table, analysis, runner)
    return Sample(table.layout, in_memory(table, runner)[:, None], analysis, batch_map)
