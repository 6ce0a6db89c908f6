"""Sobol' indices, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from explanations import sensitivity
from published_explanations import ishigami
from support import NORMAL, assert_cell_holds

import nestrisk

pytestmark = pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")


def test_ishigami_from_two_noisy_calls_in_each_scenario():
    uniform = {"distribution": "uniform", "loc": -np.pi, "scale": 2 * np.pi}
    study = {"model": ishigami, "inputs": dict.fromkeys(["x1", "x2", "x3"], uniform)}
    result = nestrisk.run(
        study | {"scenarios": 2560, "replications": 2, "sensitivity": True}, store="store"
    )
    np.testing.assert_allclose(result.first_order_share[:3], [0.3139, 0.4424, 0], atol=0.03)
    np.testing.assert_allclose(result.total_share[:3], [0.5576, 0.4424, 0.2437], atol=0.03)
    assert result.total_share_reliable and not result.variance_share_reliable
    again = nestrisk.analyze("store", sensitivity=True)
    np.testing.assert_array_equal(again.total_share_upper, result.total_share_upper)


def test_the_difference_has_its_own_indices_and_correlated_inputs_are_one_source():
    def model(rng, size, a, b, c, new):
        return np.broadcast_to(10 * c + new * (a + b), size)

    study = {
        "model": model,
        "inputs": dict.fromkeys("abc", NORMAL),
        "correlation": [["a", "b", 0.5]],
    }
    study |= {
        "sweep": {"new": [0, 1]},
        "baseline": {"new": 0},
        "scenarios": 500,
        "sensitivity": True,
    }
    result = nestrisk.run(study)
    assert result.source.values.tolist() == ["a+b", "c"]
    assert result.difference_share.sel(new=0).isnull().all()
    for name, truth in (("total_share", [3 / 103, 100 / 103]), ("difference_share", [1, 0])):
        value, lower, upper = (result[name + x].sel(new=1) for x in ("", "_lower", "_upper"))
        assert (abs(value - truth) <= upper - lower).all() and (upper - lower < 0.05).all()


def test_a_table_groups_its_dependent_inputs():
    a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
    table = pd.DataFrame({"a": a, "b": a**2 + b, "c": c, "y": a + c})
    with pytest.warns(nestrisk.NestriskWarning, match="a, b depend on each other"):
        result = nestrisk.analyze(table, inputs=["a", "b", "c"], sensitivity=True)
    assert result.source.values.tolist() == ["a+b", "c"]
    assert (
        abs(result.total_share - 0.5) < result.total_share_upper - result.total_share_lower
    ).all()


def test_what_the_fit_cannot_follow_widens_the_interval_and_is_flagged():
    a, b = np.random.default_rng(0).uniform(size=(2, 1000))
    table = pd.DataFrame({"a": a, "b": b, "y": a + np.sin(900 * b) / 6**0.5})
    result = nestrisk.analyze(table, inputs=["a", "b"], sensitivity=True)
    assert (
        not result.total_share_reliable
        and "effect that it misses" in result.total_share_reason.item()
    )
    assert (result.total_share_upper > 0.5).all()


def test_coverage():
    assert_cell_holds(sensitivity(), "claims", "1000 × 4", 8)


def test_it_needs_inputs():
    with pytest.raises(nestrisk.NestriskError, match="name its columns in inputs"):
        nestrisk.analyze(np.arange(500.0), sensitivity=True)


def test_a_sorted_table_has_the_same_indices_and_is_flagged_as_its_mean_is():
    a, b = np.random.default_rng(0).normal(size=(2, 1000))
    table = pd.DataFrame({"a": a, "b": b, "y": a + 2 * b}).sort_values("a")
    result = nestrisk.analyze(table, inputs=["a", "b"], sensitivity=True)
    # A variance from 1,000 normal values has a relative standard error of √(2 / 1000).
    assert abs(result.total_share[0] - 0.2) < 4 * 0.16 * (4 / 1000) ** 0.5
    assert not result.total_share_reliable
