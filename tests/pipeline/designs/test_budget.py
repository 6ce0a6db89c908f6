import pytest
from support import NORMAL, RECHECKED, noisy

import nestrisk


@pytest.mark.parametrize("strategy", ["uniform", "adaptive"])
def test_a_budget_counts_every_replication(strategy):
    calls = []

    def model(rng, size, x, k):
        calls.append(size[0] * size[1])
        return k * x + rng.standard_normal(size)

    study = {
        "model": model,
        "inputs": {"x": NORMAL},
        "sweep": {"k": [1, 2]},
        "budget": 200_000,
        "strategy": strategy,
        "measures": "cvar(0.9)",
    }
    result = nestrisk.run(study, store="store")
    assert 0.9 * 200_000 < sum(calls) == result.attrs["replications_used"] <= 200_000
    calls.clear()
    assert nestrisk.run(study, store="store").identical(result)
    assert (
        nestrisk.run({**study, "measures": "var(0.9)"}, store="store").attrs["scenarios"]
        == result.attrs["scenarios"]
    )
    # Each of the two runs checked the model on one block at each of the two points.
    assert len(calls) == 2 * 2 * RECHECKED
    assert nestrisk.run(study).identical(result)


def test_a_debiased_estimator_gets_fewer_replications():
    sizes = [
        nestrisk.run(noisy(budget=1e6, measures="cvar(0.95)", debias=how)).attrs["replications"]
        for how in ("auto", "none")
    ]
    assert 1.5 * sizes[0] < sizes[1]


def test_a_raised_budget_grows_the_store():
    small, large = (
        nestrisk.run(noisy(budget=budget), store="store").attrs for budget in (1e5, 1e6)
    )
    assert (
        large["scenarios"] > small["scenarios"] and large["replications"] >= small["replications"]
    )
