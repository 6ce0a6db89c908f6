"""Several outputs in one result."""

import numpy as np
import pytest
import xarray as xr
from support import NORMAL, SURELY, assert_intervals_hold

import nestrisk


def two(rng, size, x, scale=1.0):
    noise = rng.standard_normal(size)
    return {"wait": scale * x + noise, "cost": 2 * scale**2 * x - noise}


@pytest.mark.parametrize(
    "extra", [{"gradients": {"wrt": "scale"}}, {"baseline": {"scale": 1}}], ids=str
)
def test_several_outputs_are_each_as_alone(extra, cli):
    study = {"model": two, "inputs": {"x": NORMAL}, "sweep": {"scale": [1, 2]}, **extra}
    study |= {"scenarios": 600, "replications": 40, "measures": ["mean", "cvar(0.9)"]}
    both = nestrisk.run(study | {"output": ["cost", "wait"]}, store="store")
    assert both.estimate.dims == ("scale", "output", "method", "measure")
    for name in ("cost", "wait"):
        alone = nestrisk.run(study | {"output": name})
        xr.testing.assert_allclose(both.sel(output=name, drop=True)[list(alone)], alone)
        assert both.replications_used == alone.replications_used
    again = nestrisk.analyze("store", ["mean", "cvar(0.9)"])
    xr.testing.assert_allclose(again.estimate, both.estimate)
    rows = cli("analyze", "store", "-m", "mean", "--output", "wait", "--json")
    assert [row["output"] for row in rows] == ["wait"] * 2
    assert nestrisk.summary(both).output.tolist()[:4] == ["cost", "cost", "wait", "wait"]


def test_several_outputs_of_a_table_and_of_a_coverage_study():
    values = np.random.default_rng(0).random((2, 500))
    table = xr.Dataset({"a": ("row", values[0]), "b": ("row", values[1])}).to_dataframe()
    table.to_csv("both.csv", index=False)
    for source in (table, "both.csv"):
        result = nestrisk.analyze(source, "mean", output=["b", "a"])
        np.testing.assert_allclose(result.estimate.squeeze(), values.mean(axis=1)[::-1])
    study = {
        "model": two,
        "inputs": {"x": NORMAL},
        "scenarios": 200,
        "replications": 2,
        "measures": "sd",
    }
    rates = assert_intervals_hold(study | {"output": ["wait", "cost"]}, trials=160)
    assert (np.abs(rates.truth.squeeze() - [1, 2]) < SURELY * rates.truth_se.squeeze()).all()
