"""The family of sampling densities: mixtures of normal distributions, in normal scores."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import scipy

from ...arrays import Array, inner, ratio


@dataclass(frozen=True, eq=False)
class Mixture:
    """`shares`, (component,), add up to 1, and `means` is (component, input).

    A component has the standard deviation `along` in the direction of its mean, where the boundary
    of an event confines it, and `across` in every other direction. Each is (component,).
    """

    shares: Array
    means: Array
    along: Array
    across: Array

    @classmethod
    def centred(cls, inputs: int, deviation: float = 1.0) -> "Mixture":
        """With a deviation of 1, this is the inputs' own distribution."""
        spread = np.array([deviation])
        return cls(np.ones(1), np.zeros((1, inputs)), spread, spread)

    @classmethod
    def of(cls, parts: Iterable[tuple[float, "Mixture"]]) -> "Mixture":
        """A mixture of mixtures, each with a positive share that need not be normalised."""
        each = [asdict(replace(x, shares=share * x.shares)) for share, x in parts if share > 0]
        whole = cls(**{name: np.concatenate([x[name] for x in each]) for name in each[0]})
        return replace(whole, shares=whole.shares / whole.shares.sum())

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Mixture":
        return cls(**{name: np.array(values, dtype=float) for name, values in record.items()})

    def record(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in asdict(self).items()}

    @property
    def directions(self) -> Array:
        return ratio(self.means, np.sqrt(inner(self.means, self.means))[:, None])

    def scaled(self, factor: float) -> "Mixture":
        return replace(self, along=factor * self.along, across=factor * self.across)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent scores, (scenario, input). A longer draw begins with a shorter one."""
        normal = rng.standard_normal((count, 1 + self.means.shape[1]))
        picked = np.searchsorted(np.cumsum(self.shares)[:-1], scipy.special.ndtr(normal[:, 0]))
        directions, across = self.directions[picked], self.across[picked]
        stretch = (self.along[picked] - across) * inner(normal[:, 1:], directions)
        offsets = across[:, None] * normal[:, 1:] + stretch[:, None] * directions
        return np.asarray(self.means[picked] + offsets)

    def log_terms(self, scores: Array) -> Array:
        """(scenario, component): log(share × density), without the normal's constant factor."""
        lengths = np.sqrt(inner(self.means, self.means))
        projected = scores @ self.directions.T
        rest = inner(scores, scores)[:, None] - np.square(projected)
        squares = np.square((projected - lengths) / self.along) + rest / np.square(self.across)
        volume = np.log(self.along) + (scores.shape[1] - 1) * np.log(self.across)
        return np.asarray(np.log(self.shares) - volume - squares / 2)

    def log_density(self, scores: Array) -> Array:
        return log_sum(self.log_terms(scores))

    def likelihood_ratios(self, scores: Array) -> Array:
        """The standard normal density over this one, at `scores`, (scenario, input)."""
        return np.asarray(np.exp(-inner(scores, scores) / 2 - self.log_density(scores)))


def log_sum(terms: Array) -> Array:
    """log Σ exp(terms), over the last axis."""
    largest = terms.max(axis=-1)
    return np.asarray(largest + np.log(np.exp(terms - largest[..., None]).sum(axis=-1)))
