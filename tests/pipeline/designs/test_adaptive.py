import numpy as np
import pytest
from scipy import stats
from support import NORMAL, digests, market, rate_margin

import nestrisk

STRADDLE = {
    "model": "straddle",
    "inputs": {"spot": {"distribution": "lognorm", "s": 0.15, "scale": 100 * np.exp(0.00125)}},
}


def test_adaptive_on_the_straddle():
    found = nestrisk.coverage(
        {**STRADDLE, "measures": "var(0.99)", "budget": 9534, "strategy": "adaptive"}, trials=100
    )
    assert found.truth.item() == pytest.approx(48.9136, abs=2e-3)
    assert found.rmse**2 < 0.517 * (1 + 4 * np.sqrt(2 / 100))
    assert found.missed_unflagged < 0.075 + rate_margin(0.075, 100)


def test_adaptive_flags_a_poor_fit():
    def rough(rng, size, x):
        return np.sin(9 * x) + rng.standard_normal(size)

    result = nestrisk.run(
        {
            "model": rough,
            "inputs": {"x": NORMAL},
            "budget": 1e5,
            "strategy": "adaptive",
            "measures": "cvar(0.9)",
        }
    )
    assert "fits poorly" in result.reason.item()


def test_an_adaptive_store_is_not_taken_for_a_sample(cli):
    study = market(budget=1e5, strategy="adaptive", measures="var(0.9)", tail="lower")
    result, before = nestrisk.run(study, store="store"), digests("store")
    exact = 1 - 0.4 * (1 + np.exp(0.8)) / (1 + np.exp(-0.4)) * stats.f.ppf(0.9, 200, 200)
    assert abs(result.estimate - exact) < 4.9 * result.std_error
    cli("verify", "store")
    with pytest.raises(nestrisk.NestriskError, match="adaptive study"):
        nestrisk.analyze("store", "mean")
    with pytest.raises(nestrisk.NestriskError, match="budget was 100000"):
        nestrisk.run({**study, "budget": 2e5}, store="store")
    assert digests("store") == before
