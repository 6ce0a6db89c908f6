"""Contiguous sections of each scenario's replications.

Replications may be correlated, like consecutive buyers of one queue, so everything about inner
noise is judged from the means of up to four long sections and never from single replications.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array


def section_edges(replications: int) -> Array:
    """Where each section starts, then M: quarters, or halves or the whole if M is below 4."""
    count = 4 if replications >= 4 else min(replications, 2)
    return np.arange(count + 1) * replications // count


def section_sums(block: Array, start: int, replications: int) -> tuple[int, Array]:
    """Sum a (scenario, replication) block that begins at replication `start`, by section.

    Returns the first section that the block meets, and the sums of it and the later ones it meets.
    """
    edges = np.clip(section_edges(replications) - start, 0, block.shape[1])
    met = np.flatnonzero(np.diff(edges))
    sums = [_row_sums(block, edges[k], edges[k + 1]) for k in met]
    return int(met[0]), (sums[0][None] if len(sums) == 1 else np.stack(sums))


def _row_sums(block: Array, start: int, stop: int) -> Array:
    if stop - start == 1:
        return block[:, start].astype(np.float64, copy=False)
    if block.dtype != np.bool_ or block.strides[1] != 1 or stop - start < 64:
        return np.asarray(np.asarray(block[:, start:stop], dtype=np.float64).sum(axis=1))
    # Eight flags at a time, as the bytes of aligned words. A byte can hold the sum of 255.
    flags, first, last = block.view(np.uint8), -(-start // 8) * 8, stop // 8 * 8
    words = flags[:, first:last].view(np.uint64)
    counts = np.add.reduceat(words, np.arange(0, words.shape[1], 255), axis=1).view(np.uint8)
    parts = np.concatenate([flags[:, start:first], counts, flags[:, last:stop]], axis=1)
    return np.asarray(parts.astype(np.float64) @ np.ones(parts.shape[1]))


@dataclass(frozen=True)
class Sections:
    """Section sums, (section, ..., scenario), of scenarios with this many replications each."""

    sums: Array
    replications: int

    def __getitem__(self, index: int | slice | Array) -> "Sections":
        return Sections(self.sums[:, index], self.replications)

    @cached_property
    def counts(self) -> Array:
        return np.diff(section_edges(self.replications))

    @cached_property
    def mean(self) -> Array:
        if self.replications == 1:
            return np.asarray(self.sums[0])
        return np.asarray(self.sums.sum(axis=0) / self.replications)

    @cached_property
    def parts(self) -> Array:
        """The mean of each section."""
        return np.asarray((self.sums.T / self.counts).T)

    @property
    def views(self) -> list[Array]:
        """What the measures are applied to: the mean and, in a nested study, each half's mean."""
        if self.replications == 1:
            return [self.mean]
        middle, first = len(self.counts) // 2, self.replications // 2
        return [
            self.mean,
            self.sums[:middle].sum(axis=0) / first,
            self.sums[middle:].sum(axis=0) / (self.replications - first),
        ]

    @cached_property
    def noise(self) -> Array:
        """An unbiased estimate of the variance of each scenario's mean, if sections are independent."""
        squares = (np.square(self.parts - self.mean).T * self.counts).T.sum(axis=0)
        return np.asarray(squares / ((len(self.counts) - 1) * self.replications))
