"""The measures beyond the distortions, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import NORMAL, assert_intervals_hold, assert_within_error, noisy

import nestrisk

N = stats.norm
Z = N.ppf(0.95)
# Of a standard normal mean response, for the upper tail and the lower.
EXACT = {
    "median": (0, 0),
    "sd": (1, 1),
    "above(1.5)": (N.sf(1.5),) * 2,
    "below(1.5)": (N.cdf(1.5),) * 2,
    "excess(1)": (N.pdf(1) - N.sf(1), N.pdf(1) + N.cdf(1)),
    "var(0.95) - mean": (Z, -Z),
    "cvar(0.95) - sd": (N.pdf(Z) / 0.05 - 1, -N.pdf(Z) / 0.05 - 1),
}
DESIGNS = {
    "nested": {"scenarios": 8000, "replications": 4},
    "adaptive": {"budget": 10_000, "strategy": "adaptive"},
    "budget": {"budget": 200_000},
    "precision": {"precision": 0.1},
}


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("design", DESIGNS)
def test_inner_noise_is_taken_out(design, side):
    study = noisy(measures=list(EXACT), tail=("upper", "lower")[side], **DESIGNS[design])
    result = nestrisk.run(study)
    assert_within_error(result, [pair[side] for pair in EXACT.values()])
    assert result.reliable.all()


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("large", [False, True])
def test_a_sample_against_numpy(tail, large, streamed):
    if large:
        streamed()
    x = 1e9 + np.random.default_rng(0).poisson(3, 30_001)
    u, sign = 1e9 + 4, 1 if tail == "upper" else -1
    labels = ["median", "sd", f"above({u})", f"below({u})", f"excess({u})", "median - mean"]
    excess = np.maximum(sign * (x - u), 0).mean()
    plain = [
        np.median(x),
        x.std(ddof=1),
        (x > u).mean(),
        (x < u).mean(),
        excess,
        np.median(x) - x.mean(),
    ]
    np.testing.assert_allclose(nestrisk.analyze(x, labels, tail=tail).estimate[0], plain, atol=1e-6)


def test_without_the_inputs_and_out_of_core(streamed):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30_000, 1)) + rng.normal(size=(30_000, 16))
    whole = nestrisk.analyze(values, list(EXACT))
    assert_within_error(whole, [pair[0] for pair in EXACT.values()])
    streamed()
    xr.testing.assert_allclose(nestrisk.analyze(values, list(EXACT)).estimate, whole.estimate)


@pytest.mark.parametrize("replications", [1, 8])
def test_the_intervals_hold(replications):
    study = {"model": "noisy_mean", "scenarios": 1000, "measures": list(EXACT)}
    study |= {"inputs": {"location": NORMAL}, "replications": 8} if replications > 1 else {}
    rates = assert_intervals_hold(study, trials=256)
    np.testing.assert_allclose(rates.truth, [pair[0] for pair in EXACT.values()], atol=1e-5)


def test_an_event_that_never_came_has_a_bound():
    result = nestrisk.analyze(
        np.random.default_rng(0).random(1000), ["above(2)", "below(2)", "excess(2)"]
    ).isel(method=0)
    exact = stats.binomtest(0, 1000).proportion_ci().high
    assert result.reliable.values.tolist() == [True, True, False]
    assert result.lower[0] == 0 and exact <= result.upper[0] < 1.5 * exact
    assert result.upper[1] == 1 and exact <= 1 - result.lower[1] < 1.5 * exact


def test_gradients_of_a_probability_and_of_a_difference():
    def shifted(rng, size, x, scale=1.0):
        return scale * x + rng.standard_normal(size)

    study = {"model": shifted, "inputs": {"x": NORMAL}, "scenarios": 20_000, "replications": 20}
    settings = {
        "measures": ["above(1)", "cvar(0.95) - mean"],
        "gradients": {"wrt": "scale", "step": 0.1},
    }
    result = nestrisk.run(study | settings).isel(method=0, wrt=0)
    exact = [(N.sf(1 / 1.1) - N.sf(1 / 0.9)) / 0.2, N.pdf(Z) / 0.05]
    assert (np.abs(result.gradient - exact) < 4.9 * result.gradient_std_error).all()
    assert (result.gradient_lower < result.gradient).all() and (
        result.gradient_upper - result.gradient < 0.1
    ).all()


def test_spellings():
    written = ["CTE70", "TVaR99", "VaR 99.5", "1-in-100 - Mean", "credible(90%)", "above(-1e3)-sd"]
    assert nestrisk.Study(model="noisy_mean", measures=written).measure_labels == [
        "cvar(0.7)",
        "cvar(0.99)",
        "var(0.995)",
        "var(0.99) - mean",
        "var(0.05)",
        "var(0.95)",
        "above(-1000) - sd",
    ]
    with pytest.warns(nestrisk.NestriskWarning, match=r"from the good side.*write cvar\(0.95\)"):
        nestrisk.Study(model="noisy_mean", measures="cvar(0.05)")


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("mean - mean", "two measures that differ"),
        ("mean - sd - median", "difference of two"),
        ("credible(95)", "between 0 and 1"),
        ("credible(0.9) - mean", "two ends"),
        ("1-in-1", "above 1"),
        ("above", "above\\(10\\)"),
    ],
)
def test_what_is_no_measure(label, message):
    with pytest.raises(nestrisk.NestriskError, match=message):
        nestrisk.analyze([1, 2], label)


@pytest.mark.parametrize("label", ["sd", "above(2)", "excess(2)"])
def test_a_plan_allows_for_their_inner_noise(label):
    study = noisy(parameters={"noise": 3}, measures=label)
    best = nestrisk.plan(study, budget=1e6)
    sizes = {"scenarios": int(best.scenarios), "replications": int(best.replications)}
    result = nestrisk.run(study | sizes | {"debias": "none"})
    exact = {"sd": 1, "above(2)": N.sf(2), "excess(2)": N.pdf(2) - 2 * N.sf(2)}[label]
    assert sizes["replications"] > 30 and abs(result.estimate.item() - exact) < 2.5 * best.width
