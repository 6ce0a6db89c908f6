"""Inputs that resample: the parametric bootstrap and the Bayesian one."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import NestriskError, suggest
from ..laws import family, is_discrete, shape_names
from . import goodness_of_fit
from .source import Source


class Bootstrap(Source):
    """A family's free parameters, refitted by maximum likelihood to samples from the fit.

    The fit says nothing of when times are censored, so with those the rows are resampled instead.
    """

    is_slow, narrowing = True, 0.5

    def __init__(
        self,
        name: str,
        values: Array,
        family_name: str,
        fixed: Mapping[str, float] | None,
        observed: Array | None = None,
    ) -> None:
        self.censored = None if observed is None else (values, observed == 0)
        distribution, self.family, self.size = family(family_name), family_name, len(values)
        if is_discrete(distribution):
            raise NestriskError(
                f"{family_name} is discrete, and only continuous families are fitted. Use "
                "poisson_rate or bayesian_bootstrap."
            )
        keys = [*shape_names(distribution), "loc", "scale"]
        if fixed is None:
            # A free location makes the likelihood of most positive families unbounded.
            fixed = {"loc": 0.0} if distribution.a == 0 and values.min() > 0 else {}
        for key in fixed:
            if key not in keys:
                raise NestriskError(
                    f"{family_name} has no argument {key!r} to fix. {suggest(key, keys)}"
                )
        self.fixed = {f"f{key}": value for key, value in fixed.items()}
        self.free = [at for at, key in enumerate(keys) if key not in fixed]
        self.names = tuple(f"{name}_{keys[at]}" for at in self.free)
        self.estimate = self._fit(values if observed is None else self._rows(slice(None)))
        description = ", ".join(f"{k}={x:.6g}" for k, x in zip(keys, self.estimate, strict=True))
        self.fitted = f"{family_name}({description})"
        if observed is None and goodness_of_fit.departs(
            distribution.cdf(values, *self.estimate), goodness_of_fit.SCALE_FITTED
        ):
            self.contradiction = (
                f"the data do not follow the fitted {family_name}. Try another family, or "
                "posterior: bayesian_bootstrap"
            )

    def _rows(self, rows: Any) -> Any:
        from scipy.stats import CensoredData

        assert self.censored is not None
        return CensoredData.right_censored(*(own[rows] for own in self.censored))

    def _fit(self, values: Any) -> Array:
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                return np.array(family(self.family).fit(values, **self.fixed))
        except (ValueError, RuntimeError) as error:
            raise NestriskError(
                f"Fitting {self.family} failed: {error} Try another family, or fix a parameter."
            ) from None

    def draw(self, rng: np.random.Generator, count: int) -> list[Array]:
        distribution = family(self.family)
        fits = [
            self._fit(
                distribution.rvs(*self.estimate, size=self.size, random_state=rng)
                if self.censored is None
                else self._rows(rng.integers(self.size, size=self.size))
            )
            for _ in range(count)
        ]
        return list(np.array(fits).T[self.free])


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
