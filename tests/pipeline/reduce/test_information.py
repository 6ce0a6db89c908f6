"""The value of information, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from explanations import information
from published_explanations import OF_A_TABLE, treatments_table
from scipy import stats
from support import NORMAL, assert_cell_holds, digests

import nestrisk

pytestmark = pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")


def gain(mean, sd):
    """Of learning a normal difference between two options."""
    return sd * (stats.norm.pdf(mean / sd) - abs(mean) / sd * stats.norm.sf(abs(mean) / sd))


def assert_near(result, name, truth):
    """Within two margins of error, which is about four standard errors."""
    value, lower, upper = (result[name + x].values.ravel() for x in ("", "_lower", "_upper"))
    assert (2 * lower - value <= truth).all() and (truth <= 2 * upper - value).all(), value
    assert result[f"{name}_reliable"].all()


def model(rng, size, a, b, c, new):
    level = 30 * c + rng.normal(0, 5, size)
    return {
        "cost": level + new * (0.3 + 2 * a + b + rng.normal(size=size)),
        "risk": new * a + 0 * level,
    }


STUDY = {
    "model": model,
    "inputs": dict.fromkeys("abc", NORMAL),
    "sweep": {"new": [0, 1]},
    "baseline": {"new": 0},
    "output": "cost",
    "measures": "mean",
    "scenarios": 3000,
    "replications": 4,
}


def test_an_input_that_only_moves_the_level_is_worth_nothing():
    result = nestrisk.run(STUDY | {"evppi": ["a", "c", ["a", "b"]]})
    assert result.input_group.values.tolist() == ["a", "c", "a+b"]
    assert result.evppi.dims == ("input_group",) and not result.evpi.dims
    assert result.variance_share.sel(source="c").min() > 0.9
    assert_near(result, "evppi", [gain(0.3, 2), 0, gain(0.3, 5**0.5)])
    assert_near(result, "evpi", gain(0.3, 5**0.5))
    assert result.evpi == result.regret.min()
    assert result.evppi_lower[1] == 0 and result.evppi_upper[1] < 0.05


def test_a_store_is_asked_again_by_the_command_with_no_simulation(cli):
    asked = {"evppi": ["a"], "evsi": {"observe": {"a": {"normal": 2}}, "sizes": [1, 12]}}
    whole = nestrisk.run(STUDY | asked)
    nestrisk.run(STUDY, store="store")
    before = digests("store")
    words = ["--evppi", "a", "--evsi", "{observe: {a: {normal: 2}}, sizes: [12]}", "-m", "mean"]
    row = cli("analyze", "store", *words, "--json")[0]
    assert (row["evppi[a]"], row["evsi[12]"]) == (whole.evppi.item(), whole.evsi[1].item())
    assert digests("store") == before
    assert_near(whole, "evsi", [gain(0.3, 2 * (n / (n + 4)) ** 0.5) for n in (1, 12)])


def test_derived_names_and_outputs_can_be_learned_across_conditions():
    derived = {"net": "k * cost", "sum": "a + b"}
    sweep = {"new": [0, 1], "k": [1, -3]}
    result = nestrisk.run(
        STUDY | {"derived": derived, "output": "net", "sweep": sweep, "evppi": ["sum", "risk"]}
    )
    assert "output" not in result.dims
    assert_near(result, "evppi", np.outer([1, 3], [gain(0.3, 3 / 2**0.5), gain(0.3, 2)]).ravel())


def test_a_table_with_correlated_inputs_has_the_published_values():
    groups = ["x1", "x6", ["x5", "x14"], ["x7", "x16"]]
    result = nestrisk.analyze(treatments_table(0), **OF_A_TABLE, evppi=groups)
    assert_near(result, "evpi", 1047)
    assert_near(result, "evppi", [0, 611.81, 247.91, 536.52])


def test_a_nested_table_of_unequal_scenarios_in_any_order():
    rng = np.random.default_rng(0)
    ids = rng.permutation(np.arange(2000).repeat(rng.integers(4, 8, 2000)))
    a = rng.normal(size=2000)[ids]
    table = pd.DataFrame({"id": ids, "a": a, "x": rng.normal(size=len(a)), "y": a + 0.3})
    settings = {"scenario": "id", "inputs": "a", "alternatives": ["x", "y"], "evppi": "all"}
    assert_near(nestrisk.analyze(table, "mean", **settings), "evppi", gain(0.3, 1))
    with pytest.raises(nestrisk.NestriskError, match="a has several values in scenario 0"):
        nestrisk.analyze(table.assign(a=table.x), "mean", **settings)


def test_control_variates_remove_the_noise_of_other_inputs():
    def noisy(rng, size, a, b, c, new):
        return np.broadcast_to(new * (1.5 + a + 3 * b * c + 3 * b), size)

    result = nestrisk.run(STUDY | {"model": noisy, "output": None, "replications": 1, "evppi": "a"})
    # Without them, each scenario where the choice changes would add the variance 18.
    plain = 2 * 1.96 * (18 * stats.norm.sf(1.5) / 3000) ** 0.5
    assert result.evppi_upper - result.evppi_lower < plain / 2
    assert_near(result, "evppi", gain(1.5, 1))


@pytest.mark.parametrize(("name", "setting"), [("tied", "1000 × 4"), ("table", "correlation 0.08")])
def test_coverage(name, setting):
    assert_cell_holds(information(), name, setting, 16)


WIDE = {f"z{at}": NORMAL for at in range(17)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"evppi": ["aa"]}, "evppi: there is no input or output 'aa'. Did you mean 'a'"),
        ({"evppi": [[]]}, "write all, or a list"),
        ({"evppi": "all", "baseline": None}, "name one option as the baseline"),
        ({"evppi": [list(WIDE)], "inputs": STUDY["inputs"] | WIDE}, "17 numbers.*the limit is 16"),
        ({"evsi": {"observe": {"a": "bernoulli"}, "sizes": 5}}, "needs a probability, and a runs"),
        ({"evsi": {"observe": {"a": "normal"}, "sizes": 5}}, "standard deviation"),
        ({"evsi": {"observe": {"a": "poison"}, "sizes": 5}}, "Choose one of bernoulli, poisson"),
        ({"evsi": {"observe": {"a": {"normal": 1}}, "sizes": 0}}, "sizes"),
        (
            {"evppi": "all", "sweep": {"new": [0, 1], "input_group": [1]}},
            "use the name input_group",
        ),
    ],
)
def test_a_bad_request_is_refused_before_any_simulation(changes, message, tmp_path):
    def any_inputs(rng, size, **inputs):
        return {"cost": rng.normal(size=size)}

    with pytest.raises(nestrisk.NestriskError, match=message):
        nestrisk.run(STUDY | {"model": any_inputs} | changes, store="store")
    assert not list(tmp_path.glob("store/cost"))


def test_what_varies_within_a_scenario_cannot_be_learned():
    with pytest.raises(nestrisk.NestriskError, match="cost varies between the replications"):
        nestrisk.run(STUDY | {"evppi": ["cost"]})


def test_a_sweep_key_called_evpi_keeps_working():
    study = STUDY | {
        "model": lambda rng, size, evpi, **x: evpi + rng.normal(size=size),
        "output": None,
    }
    with pytest.warns(nestrisk.NestriskWarning, match="leaves out evpi"):
        result = nestrisk.run(study | {"sweep": {"evpi": [0, 1]}, "baseline": {"evpi": 0}})
    assert result.evpi.values.tolist() == [0, 1] and "evpi_lower" not in result


def test_a_column_named_with_a_plus_and_a_table_of_one_row():
    x = np.random.default_rng(0).normal(size=1000)
    table = pd.DataFrame({"CD4+": x, "old": 0.0, "new": x})
    settings = {"inputs": "CD4+", "alternatives": ["old", "new"], "evppi": ["CD4+"]}
    assert_near(nestrisk.analyze(table, "mean", **settings), "evppi", gain(0, 1))
    alone = nestrisk.analyze(table[:1], "mean", **settings)
    assert not (alone.evpi_reliable or alone.evppi_reliable)
