"""The results of the release ed3d042 have changed only where a change was chosen."""

import importlib.util
import json

import numpy as np
import pytest
from support import ROOT

_SPEC = importlib.util.spec_from_file_location("recorded", ROOT / "tests/release/recorded.py")
recorded = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(recorded)
RELEASED = json.loads((ROOT / "tests/release/results.json").read_text())

# The papers' methods are fixed by their formulas.
UNCHANGED = [
    "sample, published",
    "sample, order statistics",
    "series, published",
    "matrix, no correction",
    "matrix, plugin",
    "densities",
    *(name for name in RELEASED if name.startswith("gradient") and "finite" not in name),
]
# These have the same estimates, while their bounds follow from other estimates of the tail's shape,
# the density at a quantile and the remaining bias.
SAME_ESTIMATES = [
    "sample",
    "sample, lower tail",
    "counts",
    "series",
    "weights",
    "matrix",
    "matrix, jackknife",
]


@pytest.mark.parametrize("name", RELEASED)
def test_a_recorded_study(name):
    old, new = RELEASED[name], recorded.results_of(name)
    assert new.keys() == old.keys()
    for variable in old if name in UNCHANGED else ["estimate"] * (name in SAME_ESTIMATES):
        np.testing.assert_allclose(new[variable], old[variable], rtol=1e-7, err_msg=variable)
    # Any other figure rests on a metamodel, or on smoothed differences. Its two intervals overlap,
    # and the widths are within a factor of two.
    for centre in (
        "estimate",
        "gradient",
        "difference",
        "chance_best",
        "regret",
        "sd_with_more_data",
    ):
        prefix = "" if centre == "estimate" else f"{centre}_"
        if centre in old:
            (low, high), (lower, upper) = (
                np.nan_to_num([x[f"{prefix}lower"], x[f"{prefix}upper"]]) for x in (old, new)
            )
            assert (np.maximum(low, lower) <= np.minimum(high, upper)).all(), centre
            assert 1 / 2 < (upper - lower).sum() / (high - low).sum() < 2, centre
    assert np.sum(new["reliable"]) >= np.sum(old["reliable"])
