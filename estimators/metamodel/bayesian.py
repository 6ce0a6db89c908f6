"""Bayesian linear regression in which each group of terms has a prior variance of its own.

The variances maximise the marginal likelihood, by the updates of MacKay, "Bayesian Interpolation".
A group that the data do not need then costs almost nothing, so many kinds of term can be offered.
"""

import zlib

import numpy as np
import scipy

from ...arrays import Array
from .regression import Basis, Regression, in_pieces

# The updates end after this many, or when no variance changes by this share.
_UPDATES, _SETTLED = 12, 0.15
# The marginal likelihood alone gives a variance of 0 to a group that is merely too small to be
# seen, and the interval would then forget it. Each update adds this many degrees of freedom to stop
# that.
_PRIOR_DOF = 0.15


def fit_bayesian(
    basis: Basis,
    groups: Array,
    scores: Array,
    values: Array,
    noise: Array,
    start: Array,
    least: Array,
) -> tuple[Regression, Array]:
    """The fit to `values`, (n,), and each group's prior variance, in units of the values' own.

    `groups` has the group of each term. `noise`, (n,), is in those units too. `start` and `least`,
    (group,), are the first and the lowest variances. An update multiplies a group's by Σ β² /
    (variance × γ), where γ is the number of its coefficients that the data determine.
    """
    centre, scale = values.mean(), values.std()
    standard = (values - centre) / (scale or 1.0)
    gram, moment = np.zeros((len(groups), len(groups))), np.zeros(len(groups))
    for piece, x in in_pieces(basis, scores):
        weighted = x / np.sqrt(noise[piece])
        gram += weighted @ weighted.T
        moment += weighted @ (standard[piece] / np.sqrt(noise[piece]))
    variances = start
    for update in range(_UPDATES + 1):
        # In units of the priors, the precision is the identity plus a Gram matrix, and so is never
        # singular.
        prior = np.sqrt(variances[groups])
        precision = gram * prior * prior[:, None] + np.eye(len(groups))
        factor = scipy.linalg.cholesky(precision, lower=True, check_finite=False)
        root = scipy.linalg.lapack.dtrtri(factor, lower=1)[0]
        in_priors = root.T @ (root @ (prior * moment))
        determined = np.maximum(np.bincount(groups, 1 - np.einsum("ij,ij->j", root, root)), 1e-9)
        change = (np.bincount(groups, np.square(in_priors)) + _PRIOR_DOF) / determined
        changed = np.clip(variances * np.clip(change, 0.01, 100), least, 100)
        if update == _UPDATES or (np.abs(np.log(changed / variances)) < _SETTLED).all():
            break
        variances = changed
    # Fits to different values have independent errors where the data leave those to the priors.
    seed, used = zlib.crc32(standard.astype(np.float32).tobytes()), np.ones(len(groups))
    fields = centre, scale, prior * in_priors, root * prior, used, noise, prior**-2, seed
    return Regression(basis, scores, values, *fields), variances


def smoothed_noise(fit: Regression) -> Array:
    """The squared standardised residuals, smoothed along the prediction. Lack of fit counts too.

    They are averaged in ∛n / 2 groups of like prediction, and each group shares
    with its neighbours, which keeps a wild value from lowering its own weight.
    """
    squares = np.square((fit.values - fit.held_out) / (fit.scale or 1.0)) * (1 - fit.leverage)
    groups = np.array_split(np.argsort(fit.fitted), max(int(np.cbrt(len(squares)) / 2), 1))
    levels = np.array([squares[group].mean() for group in groups])
    levels = np.convolve(np.r_[levels[0], levels, levels[-1]], [0.25, 0.5, 0.25], "valid")
    smooth = np.interp(fit.fitted, [fit.fitted[group].mean() for group in groups], levels)
    # The floor is the square of what rounding in single precision can add up to.
    return np.asarray(np.maximum(smooth, 1e-7))
