"""What every kind of input provides."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ...arrays import Array
from ...errors import NestriskError
from ..laws import Law

# Many quantile functions are slow, so a continuous one is interpolated between these normal scores.
_SCORES = np.linspace(-6.2, 6.2, 4097)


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
    #: Whether a draw takes as long as a fit to the data.
    is_slow = False
    #: The share of its variance that twice the data would leave, if it was fitted to data.
    narrowing: float | None = None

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

    def __init__(
        self,
        name: str,
        law: Law,
        fitted: str = "",
        contradiction: str = "",
        narrowing: float | None = None,
    ) -> None:
        self.narrowing = narrowing
        self.names, self.law, self.fitted, self.contradiction = (name,), law, fitted, contradiction

    def draw(self, rng: np.random.Generator, count: int) -> list[Array]:
        assert self.law is not None
        return [self.law.draw(rng, count)]

    def from_uniform(self, uniforms: Array) -> list[Array]:
        assert self.law is not None
        grid = self.law.quantiles(scipy.special.ndtr(_SCORES))
        if self.law.is_discrete or not np.isfinite(grid).all():
            return [self.law.quantiles(uniforms[0])]
        return [np.interp(scipy.special.ndtri(uniforms[0]), _SCORES, grid)]


def checked_draws(drawn: dict[str, Array]) -> dict[str, Array]:
    for name, column in drawn.items():
        if not np.isfinite(column).all():
            raise NestriskError(
                f"The input {name} gave a draw that is not finite. Narrow its distribution."
            )
    return drawn
