"""What commit 3a8c2cc offered is still offered. These lists may grow, and never shrink."""

import inspect
import logging

import numpy as np
import pytest
import typer
import xarray as xr
from support import NORMAL, market, noisy, write_study

import nestrisk
import nestrisk.report
from nestrisk.cli import app

# Arguments in their order, then keywords.
FUNCTIONS = {
    "run": ("study", "store cluster"),
    "analyze": (
        "source measures",
        "confidence batches methods debias tail output scenario_axis partial cluster",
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
    "replication": ("function", ""),
    "plot_budget": ("result ax", ""),
    "plot_coverage": ("result ax", ""),
    "plot_distribution": ("result ax", ""),
    "plot_gradients": ("result ax", ""),
    "plot_region": ("result ax", "measures"),
    "plot_shares": ("result ax", ""),
    "plot_sweep": ("result ax", "along"),
}
COMMANDS = {
    "run": "study --store --cluster --dry-run --json --export",
    "analyze": "source --measure -m --column --method --confidence --batches --debias --tail "
    "--scenario-axis --partial --sheet --encoding --delimiter --decimal --header --skip-invalid "
    "--cluster --json --export",
    "coverage": "study --trials --truth --store --cluster --json --export",
    "plan": "study --budget --pilot --costs --measure-costs --min-scenarios --min-replications "
    "--min-tail --debiased --cluster --json --export",
    "status": "store --json",
    "verify": "store --cluster",
    "report": "store --output -o",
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
    **dict.fromkeys(
        ["scenarios", "replications", "budget", "precision", "gradients", "output", "block"]
    ),
}
RESULT = {
    "estimate lower upper std_error reliable reason wider_half_width": "method measure",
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
COVERAGE = {
    "coverage coverage_se half_width half_width_se bias rmse": "method measure",
    "flagged missed_unflagged": "method measure",
    "region_coverage region_coverage_se": "method",
    "gradient_region_coverage gradient_region_coverage_se": "method",
    "truth truth_se": "measure",
    "gradient_coverage gradient_coverage_se gradient_bias gradient_rmse": "method measure wrt",
    "gradient_truth gradient_truth_se": "measure wrt",
}
SWEPT = noisy(
    scenarios=200, replications=8, sweep={"noise": [1.0, 2.0]}, gradients={"wrt": "noise"}
)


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
    assert released <= {flag for parameter in parameters for flag in parameter.opts}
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
    for found in (result, xr.load_dataset("result.nc"), nestrisk.analyze(np.arange(99.0), "mean")):
        chosen = found.estimate.sel(method="sectioning", measure="mean")
        assert chosen.ndim == 0 and chosen == found.sel({"method": "sectioning"}).estimate[0]


def test_a_region():
    found = nestrisk.region(nestrisk.run(noisy(scenarios=5000)), measures=["mean", "cvar(0.95)"])
    assert isinstance(found, nestrisk.Region) and found.reliable
    assert found.labels == tuple(found.bounds) == ("mean", "cvar(0.95)")
    assert found.contains(found.centre) and found.covariance.shape == (2, 2)
    assert found.volume == pytest.approx(
        np.pi * found.threshold * np.linalg.det(found.covariance) ** 0.5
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
    models = """sharing_economy noisy_mean straddle linear_gaussian plate_buckling exit_asset
        exit_portfolio barrier_option asian_option american_option"""
    assert set(models.split()) <= {row["model"] for row in cli("models", "--json")}
    tables = {"quantile-regions": "124", "distortion-regions": "123", "nested-risk": "123"}
    listed = cli("reproduce").stdout.split()
    for paper, numbers in {**tables, "quantile-sensitivities": "1"}.items():
        assert {f"{paper}-{number}" for number in numbers} <= set(listed)


def test_rows_exit_statuses_and_the_log(cli, tmp_path, caplog):
    study = write_study(tmp_path, market(scenarios=10, replications=4))
    row = cli("run", study, "--json", "--store", "store")[0]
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
