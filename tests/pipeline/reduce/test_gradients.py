import numpy as np
import pytest
from scipy import stats
from support import NORMAL, SURELY, assert_figure_holds, assert_within_error, market, rate_margin

import nestrisk

MEASURES = ["var(0.8)", "cvar(0.8)", "wang(0.5)"]
OF_NORMAL = np.array([stats.norm.ppf(0.8), stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2, 0.5])
LINEAR = {"formula": "eta + theta * zeta", "random": {"eta": NORMAL, "zeta": NORMAL}}


def gradients(model, parameters, wrt, scenarios=200_000, settings=(), **options):
    study = {"model": model, "parameters": parameters, "scenarios": scenarios, "measures": MEASURES}
    return nestrisk.run({**study, "gradients": {"wrt": wrt, **options}, **dict(settings)})


def assert_agree(result, reference):
    error = np.hypot(result.gradient_std_error, reference.gradient_std_error)
    assert (abs(result.gradient - reference.gradient) <= SURELY * error + 1e-9).all(), (
        result.gradient.values,
        reference.gradient.values,
    )
    assert (error <= 0.25 * abs(reference.gradient).max("measure")).any("measure").all(), (
        "the comparison is too loose to tell"
    )


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"form": "integral"},
        {"form": "ratio", "truncate": 1e-4},
        {"through": "x2", "centre": False},
        {"estimator": "cmc"},
        {"estimator": "kernel"},
        {"estimator": "kernel", "bandwidth": 0.05},
    ],
)
def test_the_linear_model_against_its_closed_form(options, tail):
    theta, sigma = np.array([1.0, 2.0]), np.array([1.5, 1.0])
    result = gradients(
        "linear_gaussian",
        {"theta": theta, "sigma": sigma},
        ["theta", "sigma[1]"],
        100_000,
        {"tail": tail},
        **options,
    )
    slopes = np.array([*(theta * sigma**2), theta[1] ** 2 * sigma[1]]) / 2.5
    assert list(result.wrt.values) == ["theta[0]", "theta[1]", "sigma[1]"]
    assert_within_error(
        result,
        np.outer(OF_NORMAL, slopes) * (1 if tail == "upper" else -1),
        "gradient",
        "gradient_std_error",
    )


@pytest.mark.parametrize(
    ("model", "wrt", "estimators"),
    [
        ("exit_asset", ["theta", "upper"], ["glr", "kernel"]),
        ("exit_portfolio", ["theta", "mu1", "mu2", "sigma1", "sigma2", "lower"], ["glr", "kernel"]),
        ("barrier_option", ["spot", "volatility", "rate", "barrier", "strike"], ["glr"]),
        ("asian_option", ["spot", "volatility", "rate", "strike"], ["glr", "kernel"]),
        ("american_option", ["spot", "volatility", "rate", "threshold", "strike"], ["glr"]),
    ],
)
def test_built_in_models_against_finite_differences(model, wrt, estimators):
    parameters = {"mu1": 0.3, "mu2": -0.3} if model == "exit_portfolio" else {}
    reference = gradients(
        model,
        parameters,
        wrt,
        300_000,
        {"seed": 1},
        estimator="finite_difference",
        step=0.01 if "exit" in model else None,
    )
    for estimator in estimators:
        assert_agree(gradients(model, parameters, wrt, 300_000, estimator=estimator), reference)


LAWS = [
    {"distribution": "norm", "loc": "b", "scale": "a"},
    {"distribution": "lognorm", "s": "b", "scale": "a"},
    {"distribution": "gamma", "a": "3 * a", "scale": "b"},
    {"distribution": "expon", "loc": "b", "scale": "1 / a"},
    {"distribution": "uniform", "loc": "b", "scale": "a"},
    {"distribution": "weibull_min", "c": "2 * a", "scale": "b"},
    {"distribution": "t", "df": "4 * a", "scale": "b"},
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["distribution"])
def test_every_family_against_finite_differences(law):
    model = {"formula": "c * x + sqrt(1 + c) * y / 2", "random": {"x": law, "y": NORMAL}}
    parameters = {"a": 1.5, "b": 0.5, "c": 1.2}
    reference = gradients(
        model,
        parameters,
        list(parameters),
        100_000,
        {"seed": 1},
        estimator="finite_difference",
        step=0.05,
    )
    for estimator in ("glr", "cmc", "kernel"):
        assert_agree(
            gradients(
                model,
                parameters,
                list(parameters),
                100_000 if estimator == "glr" else 10_000,
                estimator=estimator,
            ),
            reference,
        )


def test_a_lognormal_formula_against_its_closed_form():
    model = {
        "formula": "exp(x1 + theta * x2)",
        "random": {"x1": NORMAL, "x2": {**NORMAL, "scale": "sigma"}},
    }
    result = gradients(
        model, {"theta": 1.0, "sigma": 2.0}, ["theta", "sigma"], estimator="glr"
    ).isel(measure=[0])
    z = stats.norm.ppf(0.8)
    assert_within_error(
        result, np.exp(5**0.5 * z) * z * np.array([4, 2]) / 5**0.5, "gradient", "gradient_std_error"
    )
    assert (result.gradient_std_error < result.gradient / 20).all()


@pytest.mark.parametrize(
    ("formula", "law", "why"),
    [
        ("theta * x", {"distribution": "expon"}, "does not vanish"),
        ("theta * x", {"distribution": "uniform"}, "does not vanish"),
        ("theta * x", {"distribution": "gamma", "a": 1.5}, "no finite variance"),
        ("theta * x**2", {"distribution": "gamma", "a": 2}, "does not vanish"),
        ("theta * x**2", NORMAL, "changes sign"),
        ("theta * (x - 0.3)**3", NORMAL, "no finite variance"),
        ("max(x + theta, 0)", NORMAL, "inside max"),
        ("abs(x - theta)", NORMAL, "inside max"),
        ("theta * x * y", NORMAL, "changes sign"),
    ],
)
def test_glr_refuses_where_it_is_invalid_and_names_what_works(formula, law, why):
    model = {"formula": formula, "random": {"x": law, "y": NORMAL}}
    with pytest.raises(
        nestrisk.NestriskError, match=f"{why}.*Use estimator: (cmc|kernel)"
    ) as refusal:
        gradients(model, {"theta": 1.5}, "theta", estimator="glr")
    result = gradients(model, {"theta": 1.5}, "theta", 20_000)
    assert f"Use estimator: {result.attrs['gradient_estimator']}" in str(refusal.value)
    assert_agree(
        result,
        gradients(
            model, {"theta": 1.5}, "theta", 100_000, {"seed": 1}, estimator="finite_difference"
        ),
    )


@pytest.mark.parametrize(
    "formula", ["max(x - a, 0) / abs(x - a)", "(x + a) / abs(x + a)", "atan(1 / (x - a))"]
)
@pytest.mark.parametrize("estimator", ["glr", "cmc", "kernel"])
def test_a_formula_that_jumps_is_left_to_differences(formula, estimator):
    with pytest.raises(nestrisk.NestriskError, match=r"may jump. Use estimator: finite_difference"):
        gradients(
            {"formula": formula, "random": {"x": NORMAL}}, {"a": 0.5}, "a", estimator=estimator
        )


def test_a_maximum_of_an_input_a_parameter_and_a_number():
    result = gradients(
        {"formula": "max(x, a, 0.5) + min(a, 3)", "random": {"x": NORMAL}},
        {"a": 1.0},
        "a",
        settings={"measures": "mean"},
    )
    assert_within_error(result, stats.norm.cdf(1) + 1, "gradient", "gradient_std_error")


def test_a_whole_number_stays_whole_with_a_whole_step():
    def model(rng, size, k):
        return sum(range(k)) + rng.random(size)

    np.testing.assert_allclose(gradients(model, {"k": 5}, "k", 100, step=1).gradient, 4.5)
    with (
        pytest.warns(nestrisk.NestriskWarning, match="set step: 1"),
        pytest.raises(nestrisk.NestriskError),
    ):
        gradients(model, {"k": 5}, "k", 100)


def test_a_discrete_input_has_a_score_but_no_path():
    model = {
        "formula": "n + x",
        "random": {"n": {"distribution": "poisson", "mu": "rate"}, "x": NORMAL},
    }
    result = gradients(model, {"rate": 3.0}, "rate", settings={"measures": "mean"})
    assert_within_error(result, 1.0, "gradient", "gradient_std_error")
    with pytest.raises(nestrisk.NestriskError, match=r"discrete. Use estimator: glr"):
        gradients(model, {"rate": 3.0}, "rate", estimator="kernel")


def test_a_python_model_supplies_its_own_weights():
    def model(rng, size, theta):
        eta, zeta = rng.standard_normal((2, *size))
        return {
            "value": eta + theta * zeta,
            "glr.theta": eta * zeta,
            "density.all": -eta,
            "pathwise.theta": zeta,
        }

    for estimator in ("glr", "kernel"):
        result = gradients(model, {"theta": 1.0}, "theta", estimator=estimator)
        assert_within_error(result, OF_NORMAL[:, None] / 2**0.5, "gradient", "gradient_std_error")
    with pytest.raises(
        nestrisk.NestriskError, match=r"does not return 'glr.theta'.*finite_difference"
    ):
        gradients(
            lambda rng, size, theta: theta * rng.random(size),
            {"theta": 1.0},
            "theta",
            estimator="glr",
        )


@pytest.mark.parametrize("estimator", ["glr", "cmc", "kernel"])
def test_gradient_intervals_cover(estimator):
    study = {
        "model": LINEAR,
        "parameters": {"theta": 1.0},
        "scenarios": 4000,
        "measures": "var(0.8)",
    }
    study |= {
        "methods": ["sectioning", "asymptotic"],
        "gradients": {"wrt": "theta", "estimator": estimator},
    }
    rates = nestrisk.coverage(
        study,
        trials=400,
        truth={"var(0.8)": OF_NORMAL[0] * 2**0.5, ("var(0.8)", "theta"): OF_NORMAL[0] / 2**0.5},
        store="trials",
    )
    assert (abs(rates.gradient_coverage - 0.95) < rate_margin(0.95, 400)).all()
    each = nestrisk.open_replications("trials").load()
    assert_figure_holds(each, rates.gradient_truth, "gradient", widest=1.5)


def test_a_joint_region_over_measures_and_parameters():
    result = gradients(
        "linear_gaussian",
        {"theta": [1, 2], "sigma": [1, 1]},
        "theta",
        20_000,
        {"confidence": 0.9999},
    )
    region, truth = nestrisk.region(result, wrt="theta"), np.outer(OF_NORMAL, [1, 2]) / 5**0.5
    assert region.labels[1] == ("var(0.8)", "theta[1]")
    one = nestrisk.region(result.sel(wrt="theta[1]"), wrt="theta[1]")
    assert one.bounds == nestrisk.region(result, wrt="theta[1]").bounds
    assert region.contains(truth) and not region.contains(2 * truth)


def test_a_nested_gradient_in_price():
    result = nestrisk.run(
        market(scenarios=4000, replications=2000, measures="cvar(0.9)", gradients={"wrt": "price"})
    )
    # The measure is 1 - c ρ(price), so its slope is -(1 - measure) d log ρ / d price.
    slope = -(1 - 0.396746) * (0.1 / (1 + np.exp(0.4)) + 0.2 / (1 + np.exp(-0.8)))
    assert_within_error(result, slope, "gradient", "gradient_std_error")
    assert result.gradient_std_error < abs(slope) / 20
    assert result.attrs["gradient_estimator"] == "finite_difference"
    assert result.attrs["replications_used"] == 3 * 4000 * 2000


@pytest.mark.parametrize(
    "options",
    [{}, {"form": "ratio", "truncate": 0.01}, {"estimator": "cmc"}, {"estimator": "kernel"}],
)
def test_streamed_gradients_equal_those_in_memory(options, streamed):
    settings = {"methods": ["hybrid", "glr", "cmc"], "block": [7000, 1]}
    whole = gradients(LINEAR, {"theta": 1.0}, "theta", 21_000, settings, **options)
    streamed()
    pieces = gradients(LINEAR, {"theta": 1.0}, "theta", 21_000, settings, **options)
    assert (abs(pieces.gradient - whole.gradient)[0] < 0.1 * whole.gradient_std_error[0]).all()
    np.testing.assert_allclose(pieces.gradient_std_error[0], whole.gradient_std_error[0], rtol=0.05)
    np.testing.assert_allclose(pieces.std_error[:, 0], whole.std_error[:, 0])


def test_gradients_can_be_added_to_a_store(tmp_path):
    study = {"model": LINEAR, "parameters": {"theta": 1.0}, "scenarios": 5000, "block": [1000, 1]}
    before = nestrisk.run(study, store="store")
    after = nestrisk.run({**study, "gradients": {"wrt": "theta"}}, store="store")
    assert after.identical(nestrisk.run({**study, "gradients": {"wrt": "theta"}}))
    assert after.estimate.equals(before.estimate)
    nestrisk.run({**study, "scenarios": 6000}, store="store")
    assert np.isfinite(nestrisk.open_replications("store")["glr.theta"]).all()


def test_plate_buckling_deciles():
    study = {
        "model": "plate_buckling",
        "scenarios": 100_000,
        "measures": ["var(0.1)", "var(0.5)", "var(0.9)"],
    }
    result = nestrisk.run({**study, "methods": ["sectioning", "cmc", "glr", "glr(x5)"]})
    assert_within_error(result, [0.55212, 0.58607, 0.61898])
    np.testing.assert_allclose(result.std_error[2], result.std_error[1], rtol=0.05)
