"""Bayesian linear regression in which each group of terms has a prior variance of its own.

The variances maximise the evidence, by the updates of MacKay, "Bayesian Interpolation". A group
that the data do not need then costs almost nothing, so many kinds of term can be offered.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from ...caching import cached_property
from .terms import Terms

_ROWS_AT_ONCE = 1 << 12
# The updates end after this many, or when no variance changes by this share.
_UPDATES, _SETTLED = 12, 0.15
_MOST_VARIANCE = 100.0
# The evidence alone would give a variance of 0 to a group that is merely too small to be seen, and
# the interval would then forget it. Each update adds this many degrees of freedom to stop that.
_KEPT_ALIVE = 0.15
# Noise is estimated in groups of like prediction: at most this many, of at least this size.
_NOISE_GROUPS, _IN_A_NOISE_GROUP = 10, 60
# No scenario's noise is taken to be below these shares of the average and of the means' variance.
_LEAST_NOISE, _ROUNDING = 0.05, 1e-7


def pieces(terms: Terms, scores: Array) -> Iterator[tuple[slice, Array]]:
    for start in range(0, scores.shape[1], _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield rows, terms(scores[:, rows])


def predict(terms: Terms, coefficients: Array, scores: Array) -> Array:
    single = coefficients.astype(np.float32)
    return np.concatenate([single @ x for _, x in pieces(terms, scores)], axis=-1, dtype=np.float64)


@dataclass(frozen=True)
class Regression:
    """A fit to values of mean 0 and variance 1, with `noise` the variance of each.

    `variances` are the groups' priors, and `covariance` is the coefficients' posterior.
    """

    terms: Terms
    scores: Array
    values: Array
    noise: Array
    variances: Array
    coefficients: Array
    covariance: Array

    @classmethod
    def fit(
        cls, terms: Terms, scores: Array, values: Array, noise: Array, start: Array, least: Array
    ) -> "Regression":
        """`start` and `least` are each group's first and lowest prior variance."""
        groups = terms.groups
        gram, moment = np.zeros((len(groups), len(groups))), np.zeros(len(groups))
        for rows, x in pieces(terms, scores):
            weighted = x / np.sqrt(noise[rows])
            gram += weighted @ weighted.T
            moment += weighted @ (values[rows] / np.sqrt(noise[rows]))
        variances = start
        for update in range(_UPDATES + 1):
            # In units of the priors, the precision is the identity plus a Gram matrix, and so is
            # never singular.
            prior = np.sqrt(variances[groups])
            precision = gram * prior * prior[:, None] + np.eye(len(groups))
            root = scipy.linalg.lapack.dtrtri(
                scipy.linalg.cholesky(precision, lower=True, check_finite=False), lower=1
            )[0]
            standard = root.T @ (root @ (prior * moment))
            used = np.bincount(groups, 1 - np.einsum("ij,ij->j", root, root))
            change = (np.bincount(groups, np.square(standard)) + _KEPT_ALIVE) / np.maximum(
                used, 1e-9
            )
            changed = np.clip(variances * np.clip(change, 0.01, 100), least, _MOST_VARIANCE)
            if update == _UPDATES or (np.abs(np.log(changed / variances)) < _SETTLED).all():
                break
            variances = changed
        root *= prior
        return cls(terms, scores, values, noise, variances, prior * standard, root.T @ root)

    def __call__(self, scores: Array) -> Array:
        return predict(self.terms, self.coefficients, scores)

    @cached_property
    def leverage(self) -> Array:
        spread = [
            np.einsum("ij,ij->j", self.covariance @ x, x)
            for _, x in pieces(self.terms, self.scores)
        ]
        return np.asarray(np.clip(np.concatenate(spread) / self.noise, 0, 0.99))

    @cached_property
    def residuals(self) -> Array:
        """Of each value, from the fit to all the others."""
        return np.asarray((self.values - self(self.scores)) / (1 - self.leverage))

    def smoothed_noise(self) -> Array:
        """The squared residuals, smoothed along the prediction. Lack of fit counts as noise."""
        predicted, squares = self(self.scores), np.square(self.residuals) * (1 - self.leverage)
        count = min(max(len(squares) // _IN_A_NOISE_GROUP, 1), _NOISE_GROUPS)
        groups = np.array_split(np.argsort(predicted), count)
        levels = np.array([squares[group].mean() for group in groups])
        # Sharing with the neighbours keeps a wild value from lowering its own weight.
        levels = np.convolve(np.r_[levels[0], levels, levels[-1]], [0.25, 0.5, 0.25], "valid")
        smooth = np.interp(predicted, [predicted[group].mean() for group in groups], levels)
        return np.asarray(np.maximum(smooth, max(_LEAST_NOISE * squares.mean(), _ROUNDING)))

    def contributions(self, at: Array, weights: Array) -> Array:
        """Each value's part in the error of some weighted sums of the fit `at` other scores."""
        sums = sum(weights[:, rows] @ x.T for rows, x in pieces(self.terms, at))
        pull = predict(self.terms, sums @ self.covariance, self.scores)
        return np.asarray(pull * self.residuals / self.noise)

    def noise_draws(self, count: int) -> Array:
        """Errors of the coefficients from noise: a wild bootstrap, always with the same signs."""
        rng, moments = np.random.default_rng(0), np.zeros((count, len(self.coefficients)))
        pull = self.residuals / self.noise
        for rows, x in pieces(self.terms, self.scores):
            moments += (rng.choice([-1.0, 1.0], (count, x.shape[1])) * pull[rows]) @ x.T
        return np.asarray(moments @ self.covariance)

    def prior_draws(self, count: int, stream: int) -> Array:
        """Errors of the coefficients from what the data leave to the priors."""
        normals = np.random.default_rng(stream).standard_normal((count, len(self.coefficients)))
        return np.asarray((normals / np.sqrt(self.variances[self.terms.groups])) @ self.covariance)
