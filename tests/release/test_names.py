"""What commits 3a8c2cc and ed3d042 offered is still offered. These lists never shrink."""

import inspect
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import typer
import xarray as xr
from matplotlib.figure import Figure
from support import NORMAL, ONE_THREAD, market, noisy, write_study

import nestrisk
import nestrisk.report
from nestrisk.cli import app

# Arguments in their order, then keywords.
FUNCTIONS = {
    "run": ("study", "store cluster mended"),
    "analyze": (
        "source measures",
        "confidence batches methods debias tail output baseline scenario_axis partial cluster",
    ),
    "coverage": ("study", "trials truth store cluster"),
    "plan": (
        "study",
        "budget pilot costs min_scenarios min_replications min_tail debiased terms cluster",
    ),
    "replay": ("study scenario replication", "at store"),
    "open_replications": ("store", "partial"),
    "open_results": ("store", ""),
    "region": ("result", "measures method wrt"),
    "summary": ("result", ""),
    "replication": ("function", ""),
    "plot_differences": ("result ax", ""),
    "plot_fit": ("result ax", ""),
    "plot_budget": ("result ax", ""),
    "plot_coverage": ("result ax", ""),
    "plot_distribution": ("result ax", ""),
    "plot_gradients": ("result ax", ""),
    "plot_region": ("result ax", "measures"),
    "plot_shares": ("result ax", ""),
    "plot_sweep": ("result ax", "along"),
}
COMMANDS = {
    "run": "study --store --cluster --mended --dry-run --json --export",
    "analyze": "source --measure -m --column --method --confidence --batches --debias --tail "
    "--scenario-axis --partial --sheet --encoding --delimiter --decimal --header --skip-invalid "
    "--output --baseline --scenario --by --where --sum-by --periods --weight --missing "
    "--dayfirst --no-dayfirst --timezone "
    "--cluster --json --export",
    "coverage": "study --trials --truth --store --cluster --json --export",
    "plan": "study --budget --pilot --costs --measure-costs --min-scenarios --min-replications "
    "--min-tail --debiased --cluster --json --export",
    "status": "store --json",
    "verify": "store --cluster",
    "report": "store --output -o --column",
    "replay": "study --scenario --replication --at --store",
    "init": "folder",
    "models": "--json",
    "reproduce": "table --trials --quick --cluster --json",
}
DEFAULTS = {
    "parameters": {},
    "sweep": {},
    "inputs": {},
    "confidence": 0.95,
    "methods": ["sectioning"],
    "batches": 20,
    "debias": "auto",
    "tail": "upper",
    "seed": 0,
    "strategy": "uniform",
    "alternatives": {},
    "correlation": [],
    "depends_on": [],
    "skip_failed": False,
    **dict.fromkeys(["baseline", "timeout"]),
    **dict.fromkeys(
        ["scenarios", "replications", "budget", "precision", "gradients", "output", "block"]
    ),
}
RESULT = {
    "estimate lower upper std_error reliable reason wider_half_width": "method measure",
    "region_reliable": "method measure",
    "bias": "measure",
    "batch_estimate": "batch measure",
    "covariance": "method measure measure_other",
    "dof": "method",
    "gradient gradient_lower gradient_upper gradient_std_error": "method measure wrt",
    "gradient_covariance": "method measure wrt measure_other wrt_other",
    "gradient_reliable gradient_reason": "method measure",
    "variance_share": "source",
    "histogram histogram_centre": "bin",
}
OF_THE_INPUTS = {
    "sd_with_more_data sd_with_more_data_lower sd_with_more_data_upper": "source",
    "sd_now credible_lower credible_upper credible_reliable failed_replications": "",
}
OF_A_SURFACE = {
    "held_out_error held_out_noise": "",
    "fit_predicted fit_observed fit_observed_se": "fit_bin",
}
OF_A_BASELINE = {
    "difference difference_lower difference_upper could_be_best": "method measure",
    "difference_reliable difference_reason": "method measure",
    "chance_best chance_best_lower chance_best_upper regret regret_lower regret_upper": "",
    "comparison_reliable comparison_reason": "",
}
COVERAGE_OF_OPTIONS = {
    "difference_coverage difference_missed_unflagged": "method measure",
    "difference_truth": "measure",
    "chance_best_coverage chance_best_missed_unflagged chance_best_truth": "",
    "regret_coverage regret_missed_unflagged regret_truth": "",
    "sd_with_more_data_coverage sd_with_more_data_missed_unflagged": "source",
    "sd_with_more_data_truth": "source",
}
COVERAGE = {
    "coverage coverage_se half_width half_width_se bias rmse": "method measure",
    "flagged missed_unflagged reliable_coverage reliable_coverage_se": "method measure",
    "region_coverage region_coverage_se": "method",
    "gradient_region_coverage gradient_region_coverage_se": "method",
    "truth truth_se": "measure",
    "gradient_coverage gradient_coverage_se gradient_bias gradient_rmse": "method measure wrt",
    "gradient_truth gradient_truth_se": "measure wrt",
}
SWEPT = noisy(
    scenarios=200, replications=8, sweep={"noise": [1.0, 2.0]}, gradients={"wrt": "noise"}
)
FROM_DATA = {
    "model": "noisy_mean",
    "inputs": {"location": {"posterior": "poisson_rate", "data": [3, 5, 4]}},
    "alternatives": {"calm": {"noise": 1}, "wild": {"noise": 2}},
    "baseline": "calm",
    "scenarios": 200,
    "replications": 8,
    "measures": "mean",
}
# Synthetic data with a column for every key of an input.
TABLE = pd.DataFrame(
    {
        "x": [3, 5, 2, 8, 4, 6, 1, 7, 4, 5, 9, 3],
        "flag": [1, 1, 0] * 4,
        "group": list("ab") * 6,
        "hours": [1, 2] * 6,
        "id": np.repeat(range(4), 3),
        "date": ["2026-01-05"] * 12,
        "time": [f"{9 + at // 4:02}:{7 + at % 4 * 13:02}" for at in range(12)],
    }
)
PRIOR = {"shape": 1, "rate": 1}
FOR_A_NORMAL = {"mean": 0, "count": 1, "shape": 1, "scale": 1}
LOG = {"kind": "timestamps", "column": ["date", "time"], "unit": "hour"}
# Each posterior with some of its keys, and the parameters that the model then gets.
POSTERIORS = [
    ("exponential_rate", {"prior": PRIOR, "observed": "flag", "by": "group"}, "x"),
    ("exponential_rate", {"observed": "not flag", "where": {"group": "a"}}, "x"),
    ("exponential_rate", {**LOG, "open": "09:00-12:00", "timezone": "UTC"}, "x"),
    ("exponential_rate", {**LOG, "by": "hour"}, "x"),
    ("exponential_rate", {**LOG, "by": "weekday"}, "x"),
    ("exponential_rate", {**LOG, "column": "x", "stamp_unit": "minute", "run": "group"}, "x"),
    ("poisson_rate", {"prior": PRIOR, "exposure": "hours", "by": "group", "missing": 9}, "x"),
    ("bernoulli", {"column": "flag", "prior": {"a": 1, "b": 1}, "by": "group"}, "x"),
    ("categorical", {"column": "group", "prior": {"b": 1, "a": 1}}, "x"),
    ("normal", {"prior": FOR_A_NORMAL, "by": "group"}, "x_mean x_sd"),
    ("lognormal", {"prior": FOR_A_NORMAL}, "x_mu x_sigma"),
    ("bootstrap", {"family": "gamma", "fixed": {"loc": 0}}, "x_a x_scale"),
    ("bootstrap", {"family": "expon", "observed": "flag"}, "x_scale"),
    ("bayesian_bootstrap", {}, "x"),
    ("draws", {"column": None, "columns": ["x", "hours"], "replace": True}, "x hours"),
    ("draws", {"column": None, "columns": {"path": "x"}, "scenario": "id"}, "path"),
]
# Each distribution, and the shape of one scenario's value.
DISTRIBUTIONS = [
    ({"distribution": "pert", "min": 2, "mode": 3, "max": 8, "lambda": 4}, ()),
    ({"distribution": "lognorm", "percentiles": {0.1: 2, 0.9: 7}}, ()),
    ({"distribution": "norm", "loc": [0, 1, 2]}, (3,)),
    ({"distribution": "multivariate_normal", "mean": [0, 1], "cov": [[1, 0], [0, 1]]}, (2,)),
    ({"distribution": "dirichlet", "alpha": [1, 2]}, (2,)),
    (scipy.stats.gamma(2), ()),
    (scipy.stats.rv_histogram(([1, 2], [0, 1, 2])), ()),
]
BATCH = {"cores": 2, "memory": "4GB", "walltime": "01:00:00", "queue": "q", "account": "a"}
BATCH |= {"prologue": ["true"], "python": "python", "host": "127.0.0.1", "options": {}}
CLUSTERS = [
    {"kind": "threads", "workers": 2},
    {"kind": "local", "workers": 2, "timeout": 5},
    {"kind": "scheduler", "address": "tcp://127.0.0.1:1"},
    {
        "kind": "scheduler",
        "scheduler_file": "f",
        "tls": dict.fromkeys(["ca_file", "cert", "key"], "f"),
    },
    {"kind": "ssh", "hosts": ["127.0.0.1"] * 2, "workers": 1, "python": "python", "options": {}},
    {"kind": "slurm", **BATCH, "adapt": {"minimum": 0, "maximum": 4}},
    *({"kind": kind, **BATCH, "workers": 2} for kind in ("pbs", "sge", "lsf")),
]
JUMPS = "spot strike rate volatility maturity steps jump_rate jump_mean jump_sd"
MODELS = {
    "sharing_economy": "buyer_rate seller_rate price buyer_sensitivity seller_sensitivity start",
    "noisy_mean": "location noise",
    "straddle": "spot strike rate volatility maturity horizon",
    "linear_gaussian": "theta sigma",
    "plate_buckling": "",
    "exit_asset": "theta lower upper",
    "exit_portfolio": "theta mu1 mu2 sigma1 sigma2 lower upper",
    "barrier_option": f"{JUMPS} barrier",
    "asian_option": JUMPS,
    "american_option": f"{JUMPS} threshold profile",
}


def assert_has(result, variables, sweep=()):
    for names, dims in variables.items():
        for name in names.split():
            assert result[name].dims == (*sweep, *dims.split()), name


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_its_arguments_and_needs_no_new_one(name):
    signature = inspect.signature(getattr(nestrisk.report if "plot" in name else nestrisk, name))
    ordered, keywords = (words.split() for words in FUNCTIONS[name])
    assert list(signature.parameters)[: len(ordered)] == ordered
    assert set(keywords) <= set(signature.parameters)
    signature.bind(*ordered, **dict.fromkeys(keywords))
    signature.bind(**dict.fromkeys(ordered + keywords))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_takes_its_flags(name):
    parameters = typer.main.get_command(app).commands[name].params
    released = {*COMMANDS[name].split(), "--debug"}
    assert released <= {flag for x in parameters for flag in (*x.opts, *x.secondary_opts)}
    assert all(released & set(parameter.opts) for parameter in parameters if parameter.required)


def test_a_study_has_its_keys_and_defaults():
    study = nestrisk.Study(model="noisy_mean")
    assert {key: getattr(study, key) for key in DEFAULTS} == DEFAULTS
    assert study.model == "noisy_mean" and list(study.measures) == [
        "mean",
        "var(0.95)",
        "cvar(0.95)",
    ]
    options = {"estimator": "glr", "form": "ratio", "through": "x", "centre": False}
    options |= {"truncate": 0.1, "bandwidth": 1, "step": 1}
    gradients = nestrisk.Study(model="m", gradients={"wrt": "a", **options}).gradients
    assert {key: getattr(gradients, key) for key in options} == options


def test_the_variables_and_attributes_of_a_result(streamed):
    result = nestrisk.run({**SWEPT, "debias": "plugin"})
    assert_has(result, RESULT, ["noise"])
    assert [result.attrs[key] for key in ("scenarios", "replications")] == [200, 8]
    assert result.attrs["replications_used"] == 200 * 8 * 2 * 3
    assert result.attrs["gradient_estimator"] == "finite_difference"
    streamed()
    assert_has(nestrisk.analyze(np.arange(30_000.0), "mean"), {"error_bound": "measure"})


def test_the_variables_of_a_coverage_study_and_a_plan():
    assert_has(nestrisk.coverage(SWEPT, trials=2), COVERAGE, ["noise"])
    planned = {
        "scenarios replications width cost seconds disk_bytes": "",
        "curve_scenarios curve_replications": "design",
        "curve_width": "measure design",
    }
    assert_has(nestrisk.plan(noisy(), budget=1e5), planned)


def test_every_measure_and_method_keeps_its_label():
    measures = "mean; var(0.9); cvar(0.9); rvar(0.5, 0.9); wang(0.5); ph(0.7); dual(2); beta(1, 2)"
    methods = [
        "sectioning",
        "hybrid",
        "batching",
        "asymptotic",
        "order_statistic",
        "cmc",
        "glr",
        "cmc(x1)",
        "glr(x1)",
    ]
    model = {"formula": "x1 + x2", "random": {"x1": NORMAL, "x2": NORMAL}}
    spellings = ["VaR(90%)", "es(0.9)", "tvar(0.9)", "cte(0.9)"]
    result = nestrisk.run(
        {
            "model": model,
            "scenarios": 2000,
            "measures": measures.split("; ") + spellings,
            "methods": methods,
        }
    )
    assert list(result.measure) == measures.split("; ") and list(result.method) == methods
    assert np.isfinite(result.upper.sel(measure="var(0.9)")).all()


def test_the_default_method_is_selected_by_its_name():
    result = nestrisk.run(noisy(scenarios=500))
    result.to_netcdf("result.nc")
    for dataset in (
        result,
        xr.load_dataset("result.nc"),
        nestrisk.analyze(np.arange(99.0), "mean"),
    ):
        chosen = dataset.estimate.sel(method="sectioning", measure="mean")
        assert chosen.ndim == 0 and chosen == dataset.sel({"method": "sectioning"}).estimate[0]


def test_a_region():
    region = nestrisk.region(nestrisk.run(noisy(scenarios=5000)), measures=["mean", "cvar(0.95)"])
    assert isinstance(region, nestrisk.Region) and region.reliable
    assert region.labels == tuple(region.bounds) == ("mean", "cvar(0.95)")
    assert region.contains(region.centre) and region.covariance.shape == (2, 2)
    assert region.volume == pytest.approx(
        np.pi * region.threshold * np.linalg.det(region.covariance) ** 0.5
    )


def test_the_settings_for_reading_a_table(tmp_path):
    (tmp_path / "a.csv").write_bytes("id;škoda\n1;1,5\n2;x\n3;2,5\n".encode("cp1250"))
    reading = {
        "column": "škoda",
        "encoding": "cp1250",
        "delimiter": ";",
        "decimal": ",",
        "header": 1,
    }
    reading |= {"sheet": None, "dayfirst": True, "timezone": "UTC", "skip_invalid": True}
    with pytest.warns(nestrisk.NestriskWarning):
        assert nestrisk.analyze("a.csv", "mean", **reading).estimate == 2


def test_the_built_in_models_and_the_published_tables(cli):
    offered = {row["model"]: row["parameters"] for row in cli("models", "--json")}
    for model, parameters in MODELS.items():
        assert model in offered and all(f"{name}=" in offered[model] for name in parameters.split())
    tables = {"quantile-regions": "124", "distortion-regions": "123", "nested-risk": "123"}
    listed = cli("reproduce").stdout.split()
    for paper, numbers in {**tables, "quantile-sensitivities": "1"}.items():
        assert {f"{paper}-{number}" for number in numbers} <= set(listed)


def test_rows_exit_statuses_and_the_log(cli, tmp_path, caplog):
    study = write_study(tmp_path, market(scenarios=10, replications=4))
    row = cli("run", study, "--json", "--store", "store")[-1]
    assert {"method", "measure", "estimate", "std_error", "reliable", "reason", "bias"} <= set(row)
    assert row["lower"] is None and row["upper"] is None
    cli("run", "absent.yaml", status=2)
    assert cli("--debug", "--version").stdout == f"nestrisk {nestrisk.__version__}\n"
    with caplog.at_level(logging.INFO, "nestrisk"):
        nestrisk.run(study, store="store")
    assert "already in the store" in caplog.text
    with pytest.raises(nestrisk.NestriskError):
        nestrisk.open_results("absent")


def test_the_extras():
    from importlib.metadata import metadata

    assert {"report", "files", "cluster", "s3", "all"} <= set(
        metadata("nestrisk").get_all("Provides-Extra")
    )


def test_the_package_exports_its_names():
    classes = {"NestriskError", "NestriskWarning", "Region", "Study"}
    assert classes | {name for name in FUNCTIONS if "plot" not in name} <= set(nestrisk.__all__)
    assert issubclass(nestrisk.NestriskError, Exception)
    assert issubclass(nestrisk.NestriskWarning, UserWarning)


@pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")
def test_the_variables_and_plots_of_options_with_data_and_a_surface():
    keys = {"methods": ["sectioning", "surface"], "skip_failed": True, "output": "value"}
    result = nestrisk.run(FROM_DATA | keys)
    assert_has(result, OF_THE_INPUTS | OF_A_SURFACE | OF_A_BASELINE, ["alternative"])
    assert list(result.method) == keys["methods"] and result.attrs["output"] == "value"
    assert list(result.source) == ["location", "interactions", "inner noise"]
    columns = {"alternative", "method", "measure", "estimate", "lower", "upper", "reliable"}
    assert columns <= set(nestrisk.summary(result).reset_index().columns)
    for plot, data in (("differences", result), ("fit", result.sel(alternative="calm"))):
        ax = Figure().subplots()
        assert getattr(nestrisk.report, f"plot_{plot}")(data, ax) is ax and ax.has_data()


def test_the_variables_of_a_coverage_study_of_options():
    truth = {"mean": 4.17, "chance_best": 0.5, "regret": 0, ("sd_with_more_data", "location"): 0.8}
    result = nestrisk.coverage(FROM_DATA, trials=2, truth=truth)
    assert_has(result, COVERAGE_OF_OPTIONS, ["alternative"])


@pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")
def test_the_ways_to_size_a_study_and_to_debias():
    for precision in (0.5, "900%", {"absolute": 0.5, "relative": 0.1, "budget": 1e6}):
        result = nestrisk.run({"model": "noisy_mean", "measures": "mean", "precision": precision})
        assert result.attrs["stopped"] in ("precision reached", "cap reached")
    for strategy in ("uniform", "adaptive"):
        assert nestrisk.run(noisy(budget=1500, strategy=strategy)).replications_used <= 1500
    for debias in ("none", "jackknife", "plugin", "auto"):
        assert nestrisk.run(noisy(scenarios=100, replications=8, debias=debias)).debias == debias
    for estimator in ("auto", "glr", "cmc", "kernel", "finite_difference"):
        gradients = {"wrt": "theta[0]", "estimator": estimator}
        result = nestrisk.run(
            {"model": "linear_gaussian", "scenarios": 200, "gradients": gradients}
        )
        assert estimator in ("auto", result.gradient_estimator) and list(result.wrt) == ["theta[0]"]


def test_the_measures_that_are_no_distortions_and_their_spellings():
    def squared(s):
        return 1 - (1 - s) ** 2

    labels = ["median", "sd", "above(2)", "below(2)", "excess(2)", "var(0.995) - mean"]
    spellings = {"VaR95": "var(0.95)", "1-in-200": "var(0.995)", "CTE70": "cvar(0.7)"}
    values = np.random.default_rng(0).normal(size=5000)
    result = nestrisk.analyze(values, [*labels, *spellings, "credible(0.95)", squared])
    expected = [*labels, *spellings.values(), "var(0.025)", "var(0.975)", "squared"]
    assert list(result.measure) == expected and np.isfinite(result.estimate).all()


def given_to_the_model(inputs, **keys):
    """The arguments of a call, for a study with these inputs."""
    calls = []

    def model(rng, size, **given):
        calls.append(given)
        return rng.random(size)

    nestrisk.replay({"model": model, "inputs": inputs, "scenarios": 4, "block": [1, 1], **keys}, 0)
    return calls[0]


@pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")
@pytest.mark.parametrize(("posterior", "keys", "parameters"), POSTERIORS)
def test_a_posterior_takes_its_keys_and_names_its_parameters(posterior, keys, parameters):
    TABLE.sort_values("x" if "run" in keys else "time").to_csv("data.csv", index=False)
    entry = {"posterior": posterior, "data": "data.csv", "column": "x", **keys}
    given = given_to_the_model({"x": {key: x for key, x in entry.items() if x is not None}})
    assert set(parameters.split()) <= set(given)
    if posterior == "bayesian_bootstrap":
        assert set(given["x"].sample(np.random.default_rng(0), (1, 9)).flat) <= set(TABLE.x)


def test_distributions_a_correlation_and_a_fixed_set():
    for entry, shape in DISTRIBUTIONS:
        assert given_to_the_model({"x": entry})["x"].shape[2:] == shape
    linked = given_to_the_model({"a": NORMAL, "b": NORMAL}, correlation=[["a", "b", 0.999999]])
    np.testing.assert_allclose(linked["a"], linked["b"], atol=0.02)
    fixed = {"posterior": "draws", "data": {"x": [4, 3, 2, 1.5]}, "replace": False}
    assert given_to_the_model({"x": fixed})["x"][0, 0] == 4


def test_a_models_outputs_weights_and_limits():
    def model(rng, size, theta):
        eta, zeta = rng.standard_normal((2, *size))
        weights = {"glr.theta": eta * zeta, "density.all": -eta, "shift.theta": 0 * eta}
        return {"loss": eta + theta * zeta, **weights, "pathwise.theta": zeta}

    Path("prices.txt").touch()
    study = {"model": model, "parameters": {"theta": 1.0}, "scenarios": 200, "output": ["loss"]}
    study |= {"depends_on": ["prices.txt"], "timeout": 60, "block": [100, 1]}
    for estimator in ("glr", "kernel"):
        gradients = {"wrt": "theta", "estimator": estimator}
        result = nestrisk.run(study | {"gradients": gradients}, cluster=ONE_THREAD)
        assert result.gradient_estimator == estimator and result.estimate.dims[0] == "output"


@pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")
def test_the_settings_for_what_a_row_means():
    def mean(**settings):
        return nestrisk.analyze(TABLE, "mean", column="x", **settings).estimate.squeeze()

    assert mean(scenario="id") == pytest.approx(TABLE.x.mean())
    assert mean(by=["group"]).values == pytest.approx(TABLE.groupby("group").x.mean().values)
    assert mean(where={"group": "a"}, missing=[9]) == pytest.approx(14 / 5)
    assert mean(sum_by="id", periods=10) == pytest.approx(TABLE.x.sum() / 10)
    assert mean(weight="hours") == pytest.approx(np.average(TABLE.x, weights=TABLE.hours))


@pytest.mark.parametrize("cluster", CLUSTERS, ids=lambda cluster: cluster["kind"])
def test_a_cluster_file_takes_its_keys(cluster, cli, tmp_path):
    """A dry run connects to nothing."""
    study, file = (
        write_study(tmp_path, noisy(scenarios=10)),
        write_study(tmp_path, cluster, "c.yaml"),
    )
    printed = cli("run", study, "--cluster", file, "--dry-run").stdout
    assert ("#!" if "cores" in cluster else "The study is valid") in printed
