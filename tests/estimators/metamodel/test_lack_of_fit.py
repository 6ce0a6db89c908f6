import numpy as np
import pytest
from support import most_of

from nestrisk.estimators.empirical import Empirical
from nestrisk.estimators.metamodel.lack_of_fit import Predictions, lack_of_fit, steps_along_ranks
from nestrisk.estimators.sample import Sample

TRIALS, N = 100, 2000


def judged(rng, missed, noise):
    """Of predictions that are the first input, in a window that holds all the scenarios."""
    scores = rng.normal(size=(2, N))
    fitted = np.broadcast_to(scores[0], (TRIALS, N))
    sample = Sample.of((fitted + missed(scores))[..., None] + noise((TRIALS, N, 8)), nested=True)
    return lack_of_fit(Predictions(sample, scores, fitted, fitted), Empirical(fitted).window(0.5))


@pytest.mark.parametrize("cause", ["an input", "no input"])
def test_a_known_variance_is_recovered(cause, rng):
    def missed(scores):
        return np.sign(scores[1]) / 2 if cause == "an input" else rng.normal(0, 0.5, (TRIALS, N))

    significant = judged(rng, missed, rng.standard_normal).significant
    # Half a standard error is added, and neighbours may show a little more than the sections do.
    assert abs(significant.mean() - 0.25) < 4 * significant.std() and significant.std() < 0.025


@pytest.mark.parametrize("is_correlated", [False, True])
def test_noise_alone_is_seldom_taken_for_lack_of_fit(is_correlated, rng):
    def noise(size):
        return rng.standard_normal(size).cumsum(-1) if is_correlated else rng.standard_normal(size)

    alarms = judged(rng, lambda scores: 0, noise).significant > 0
    assert alarms.mean() <= most_of(0.01, TRIALS)


def test_steps_are_the_variance_between_bins(rng):
    window = Empirical(np.tile(np.arange(1000.0), (TRIALS, 1))).between(np.array([0.0, 1.0]))
    steps = np.repeat(np.tile([-0.5, 0.5], 5), 100)
    variance, error = steps_along_ranks(steps + rng.normal(size=(TRIALS, 1000)), window)
    # Three of the ten degrees of freedom are counted as gone with a quadratic.
    expected = (0.25 + 0.01) * 10 / 7 - 0.01
    assert abs(variance.mean() - expected) < 4 * variance.std() / np.sqrt(TRIALS)
    assert error.mean() == pytest.approx(0.01 * np.sqrt(2 / 7), rel=0.05)
