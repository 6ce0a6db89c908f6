"""What every kind of input provides."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ..laws import Law


class Source:
    """The distribution of one entry of a study's `inputs`, which may be several numbers."""

    #: The numbers drawn for each scenario, by the names under which they are stored.
    names: tuple[str, ...]
    #: What was fitted, in words, and how the data contradict it, if they plainly do.
    fitted = ""
    contradiction = ""
    #: The distribution, if it is a single named one.
    law: Law | None = None
    #: How many uniform numbers `from_uniform` takes, or 0 if there is no such transform.
    uniforms = 0

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's parameters that this input sets."""
        return self.names

    @property
    def features(self) -> tuple[str, ...]:
        """The numbers that a response surface may use."""
        return self.names

    def draw(self, rng: np.random.Generator, count: int) -> list[Array]:
        return self.from_uniform(rng.random((self.uniforms, count)).clip(1e-17))

    def from_uniform(self, uniforms: Array) -> list[Array]:
        raise NotImplementedError

    def arguments(self, drawn: Mapping[str, Array]) -> dict[str, Any]:
        # Copies, so that a model which changes its arguments cannot change what is stored.
        return {name: drawn[name][:, None].copy() for name in self.names}


class FromLaw(Source):
    uniforms = 1

    def __init__(self, name: str, law: Law, fitted: str = "", contradiction: str = "") -> None:
        self.names, self.law, self.fitted, self.contradiction = (name,), law, fitted, contradiction

    def draw(self, rng: np.random.Generator, count: int) -> list[Array]:
        assert self.law is not None
        return [self.law.draw(rng, count)]

    def from_uniform(self, uniforms: Array) -> list[Array]:
        assert self.law is not None
        return [self.law.quantiles(uniforms[0])]
