"""The size of the bias that the jackknife leaves, from the noise near a measure's foci.

A first-order correction leaves the square of the noise's variance against the local spread of the
means, correlation between the halves, and any feature of the distribution that is as fine as the
noise. A quantile also moves in the steps that a mean of M outputs can take.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array, ratio
from ...caching import once_for_each
from ..criteria import ADVICE_MARGIN, DOMINANT, SIGNIFICANT
from ..empirical import Empirical, search
from ..measures.base import Focus
from ..normal import normal_density
from ..sample import Sample
from ..sections import Sections

#: The terms below are exact for normal means and noise only. Without this factor, a jump is missed.
SAFETY = 1.5
#: At an atom or an edge, bias and error shrink together, and no M brings one below the other. Once
#: the worst that noise can do is this share of the means' spread, the interval allows for all of
#: it.
SMALL_NOISE = 0.1
_MOST_READ = 1 << 18


class Noise(NamedTuple):
    """Near a level, by row: the variance of the noise in a scenario's mean, the
    variance that correlated halves share, and the local variance of the mean response itself.
    """

    variance: Array
    shared: Array
    signal: Array


_some = once_for_each(lambda sample: sample.subsample(_MOST_READ))


def noise_near(sample: Sample, level: Array | float) -> Noise:
    """Means over the scenarios near the `level`, (...). The signal is the spread less the noise."""
    some = _some(sample)
    sections, window = some.sections, some.means.window(level)
    near = Sections(window.take(sections.sums) * (window.weights > 0), sections.replications)
    # Scenarios chosen by their own mean understate the noise: at a cap they show none. So they are
    # also chosen by one half of their replications, and then judged by both.
    gaps = np.square(sections.halves[0] - sections.halves[1]) / 4
    crossed = sum(by.mean(by.take(gaps)) for by in (half.window(level) for half in some.halves)) / 2
    variance = np.maximum(window.mean(near.noise), crossed)
    spread = np.square(some.means.local_scale(level))
    shared = np.minimum(variance * np.maximum(shared_share(near), shared_share(sections)), spread)
    return Noise(variance + shared, shared, np.maximum(spread - variance - shared, 0))


@once_for_each
def shrunk_means(sample: Sample) -> Empirical:
    """X̄ + √(1 − v / s²) (X̄ᵢ − X̄): means of variance s² without the variance v of their noise."""
    means = sample.means
    centre, noise = means.mean(means.values)[..., None], means.mean(sample.sections.noise)
    factor = np.sqrt(np.maximum(1 - ratio(noise, np.square(means.deviation)), 0))
    return Empirical(centre + factor[..., None] * (means.values - centre), sample.weights)


def shared_share(sections: Sections) -> Array:
    """The covariance of the halves over the noise that the sections show, if it is significant.

    For four sections with the correlations ρ, ρ² and ρ³, that is about ρ (1 + ρ)² / (1 − ρ).
    """
    correlation = np.clip(sections.serial_correlation[0], 0, 1 - 1e-9) * sections.is_correlated
    return np.asarray(correlation * np.square(1 + correlation) / (1 - correlation))


def smooth_shift(focus: Focus, noise: Noise) -> Array:
    """The bias if the mean response is normal near the focus, of variance σ², with noise v.

    With s² = σ² + v, the jackknife of height × s leaves height × (2s − √(s² + v) − σ). A shared
    variance c leaves height × c / (2s).
    """
    total = noise.signal + noise.variance
    scale = np.sqrt(total)
    of_size = 2 * scale - np.sqrt(total + noise.variance) - np.sqrt(noise.signal)
    return np.asarray(SAFETY * focus.height * np.hypot(of_size, ratio(noise.shared, 2 * scale)))


def far_threshold_shift(focus: Focus, noise: Noise) -> Array:
    """The further bias in the chance of passing a far threshold, as a shift of that threshold.

    The tail there is exponential, with the mean excess λ = σ / height. Noise multiplies the chance
    by exp(r), where r = v / (2λ²), and the jackknife leaves about r² of it.
    """
    excess = np.sqrt(noise.signal + noise.variance) / focus.height
    return np.asarray(SAFETY * ratio(np.square(noise.variance), 4 * excess**3))


def feature_shift(means: Empirical, focus: Focus, noise: Noise) -> Array:
    """The bias from an atom, an edge or a gap within a few deviations of the noise.

    It shows as curvature of the log density, over three bins that are two deviations wide, beyond
    that of a normal. The curvature is the noise's local share of the variance, and a quantile's
    bias grows as its power 1.5. Three placings of the bins are tried.
    """
    deviation = np.sqrt(noise.variance)
    edges = means.quantile(focus.level)[..., None] + deviation[..., None] * np.arange(-4, 5)
    below = means.n * np.take_along_axis(means.edges, search(means.ordered, edges), axis=-1)
    counts = np.stack([np.diff(below[..., at : at + 7 : 2]) for at in range(3)], axis=-2) + 0.5
    expected = ratio(noise.variance, noise.signal + noise.variance)
    curvature = np.abs(np.log(counts) @ [-1, 2, -1] / 4 - expected[..., None])
    is_shown = curvature > SIGNIFICANT * np.sqrt(1 / counts @ [1, 4, 1]) / 4
    shift = deviation * np.minimum((curvature * is_shown).max(axis=-1), 1.0) ** 1.5
    # A tail's mean feels it only through the scenarios that lie that near its edge.
    in_tail = means.n * np.minimum(focus.level, 1 - focus.level)
    felt = 1.0 if focus.is_point else np.minimum(counts[..., 1, :].mean(axis=-1) / in_tail, 1.0)
    return np.asarray(SAFETY * felt * shift)


def lattice_shift(means: Empirical, focus: Focus, noise: Noise) -> Array:
    """Half the spacing of the values that a mean can take, where a quantile meets many ties."""
    if not focus.is_point:
        return np.zeros(means.rows)
    step = means.smallest_step(focus.level)
    return np.where(np.isfinite(step) & (noise.variance > 0), step, np.sqrt(noise.variance)) / 2


def remaining_shift(sample: Sample, focus: Focus, noise: Noise) -> Array:
    """How far the values at a focus may still be displaced after the jackknife, (...)."""
    means = _some(sample).means
    shift = np.hypot(smooth_shift(focus, noise), feature_shift(means, focus, noise))
    return np.asarray(shift + lattice_shift(means, focus, noise))


def advised_factor(
    sample: Sample, focus: Focus, noise: Noise, size: Array | int, limit: float, fitted: Array
) -> Array:
    """By what factor M must grow for the bias to fall well below `limit` standard errors.

    `fitted` is a metamodel's local scale, or 0. Without one, where the noise hides the spread near
    the focus, the mean response's overall variance stands for it. A feature of the distribution
    stays until the noise is small against that.
    """
    means, (first, second) = _some(sample).means, _some(sample).sections.halves
    overall = np.maximum(means.mean((first - means.mean(first)[..., None]) * second), 0)
    worst = np.square(focus.height) * noise.variance
    enough = ADVICE_MARGIN * ratio(worst, np.square(SMALL_NOISE * means.deviation))
    factors = 2 * 1.25 ** np.arange(64).reshape(-1, *[1] * len(means.rows))
    is_hidden, typical = noise.signal < noise.variance, means.mean(_some(sample).sections.noise)
    signal = np.where(is_hidden, overall, noise.signal)
    signal = np.where(fitted > 0, np.square(fitted), signal)
    # A tail that noise hides is filled by the noisiest, so the truth is nearer the typical noise.
    current = np.where(is_hidden, np.sqrt(noise.variance * typical), noise.variance)
    # What correlated halves share is noise too, and their covariance falls as 1 / M².
    variance = (np.minimum(current, noise.variance) + 3 * noise.shared) / factors
    future = Noise(variance, noise.shared / factors**2, signal)
    bias = smooth_shift(focus, future) + lattice_shift(means, focus, noise) / factors
    error = quantile_error(focus.level, np.sqrt(signal + variance), size)
    needed = np.where(ADVICE_MARGIN * bias <= limit * error, factors, np.inf).min(axis=0)
    has_feature = (DOMINANT * noise.variance < overall) & (feature_shift(means, focus, noise) > 0)
    return np.asarray(np.maximum(np.where(has_feature, enough, np.minimum(needed, enough)), 2.0))


def quantile_error(level: Array | float, scale: Array, size: Array | int) -> Array:
    """σ √(p (1 − p) / n) / φ(z_p): a quantile's standard error, where the local scale is σ."""
    return scale * np.asarray(
        np.sqrt(level * (1 - level) / size) / normal_density(special.ndtri(level))
    )
