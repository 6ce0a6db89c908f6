"""Cutting a sample into contiguous batches."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array

Statistic = Callable[[Array], Array]
BatchMap = Callable[[Statistic, Array, int], Array]


class Estimates(NamedTuple):
    """Statistics of whole samples, (..., d), and of each of their batches, (..., batch, d)."""

    whole: Array
    batches: Array

    def take(self, columns: slice) -> "Estimates":
        return Estimates(self.whole[..., columns], self.batches[..., columns])


def combine(*terms: tuple[float, Estimates]) -> Estimates:
    """A linear combination, taken alike of the whole and of each batch."""
    return Estimates(
        np.sum([factor * term.whole for factor, term in terms], axis=0),
        np.sum([factor * term.batches for factor, term in terms], axis=0),
    )


@lru_cache(maxsize=256)
def batch_edges(n: int, batches: int) -> Array:
    """Where each batch starts, then n. The first n % batches batches hold one value more."""
    index = np.arange(batches + 1)
    edges = np.asarray(index * (n // batches) + np.minimum(index, n % batches))
    edges.flags.writeable = False
    return edges


def by_batch(statistic: Statistic, sample: Array, batches: int) -> Array:
    """Apply `statistic`, which maps (..., n) to (..., d), to every batch: (..., batch, d)."""
    size, longer = divmod(sample.shape[-1], batches)
    split = longer * (size + 1)
    runs = [(sample[..., :split], longer), (sample[..., split:], batches - longer)]
    return np.concatenate(
        [statistic(run.reshape(*run.shape[:-1], count, -1)) for run, count in runs if count],
        axis=-2,
    )


def with_batches(
    whole: Array, statistic: Statistic, sample: Array, batches: int, batch_map: BatchMap = by_batch
) -> Estimates:
    """Pair `whole` with the statistic of each batch, which is NaN if a batch would be empty."""
    if sample.shape[-1] < batches:
        return Estimates(whole, np.full((*whole.shape[:-1], batches, whole.shape[-1]), np.nan))
    return Estimates(whole, batch_map(statistic, sample, batches))
