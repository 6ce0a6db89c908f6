"""The Bayesian bootstrap, which weights the data anew in each scenario."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from .source import Source


def _dirichlet(key: int, count: int) -> Array:
    weights = np.random.default_rng(int(key)).standard_exponential(count)
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class Reweighted:
    """What a model gets from a Bayesian bootstrap: the data, weighted anew in each scenario."""

    values: Array
    keys: Array

    def of_scenario(self, row: int) -> "Reweighted":
        return Reweighted(self.values, self.keys[row])

    def sample(self, rng: np.random.Generator, size: Any = None) -> Any:
        """Draw from the data. In a vectorised model, the first axis of `size` is the scenario."""
        if self.keys.ndim == 0:
            return rng.choice(self.values, size, p=_dirichlet(int(self.keys), len(self.values)))
        if np.ndim(size) == 0 or size[0] != len(self.keys):
            raise ValueError(
                f"size must begin with the block's {len(self.keys)} scenarios, but is {size}"
            )
        return np.stack([self.of_scenario(row).sample(rng, size[1:]) for row in range(size[0])])


class BayesianBootstrap(Source):
    """Flat Dirichlet weights on the observations. A scenario stores the seed of its own."""

    narrowing = 0.5

    def __init__(self, name: str, values: Array) -> None:
        self.name, self.values = name, values
        self.names = (f"{name}_mean", f"{name}_sd", f"{name}_key")
        self.fitted = f"the data themselves, mean {values.mean():.7g}"

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def features(self) -> tuple[str, ...]:
        return self.names[:2]

    def draw(self, rng: np.random.Generator, count: int) -> list[Array]:
        keys, moments = rng.integers(1 << 53, size=count), np.empty((2, count))
        for row, key in enumerate(keys):
            weights = _dirichlet(key, len(self.values))
            mean = (weights * self.values).sum()
            moments[:, row] = mean, np.sqrt((weights * np.square(self.values - mean)).sum())
        return [*moments, keys]

    def arguments(self, drawn: Mapping[str, Array]) -> dict[str, Any]:
        return {self.name: Reweighted(self.values, drawn[self.names[2]])}
