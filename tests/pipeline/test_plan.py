from pathlib import Path

import numpy as np
import pytest
from support import noisy

import nestrisk

TERMS = {"var(0.95)": (2.113188, 0.822427), "cvar(0.95)": (2.465573, 1.031356)}


@pytest.mark.parametrize(
    ("measure", "budget", "expected"),
    [
        ("var(0.95)", 1e4, (769, 12, 0.2181)),
        ("var(0.95)", 1e7, (84745, 117, 0.0213)),
        ("cvar(0.95)", 1e5, (3571, 27, 0.1191)),
        ("cvar(0.95)", 1e6, (17241, 57, 0.0549)),
    ],
)
def test_exact_terms_give_the_known_allocations(measure, budget, expected):
    planned = nestrisk.plan(noisy(measures=measure), budget=budget, terms=TERMS)
    assert (planned.scenarios, planned.replications, planned.width) == pytest.approx(
        expected, abs=5e-5
    )
    assert (planned.curve_scenarios * (planned.curve_replications + 1) <= budget).all()


def test_floors_costs_and_predictions():
    study = noisy(measures="cvar(0.95)", sweep={"noise": [1, 2]})
    planned = nestrisk.plan(
        study, budget=1e6, costs=(40, 0.5), min_replications=300, min_scenarios=30, min_tail=30
    )
    assert (
        planned.replications >= 300
        and planned.scenarios * (40 + 2 * 0.5 * planned.replications) <= 1e6
    )
    nestrisk.run(
        {
            **study,
            "scenarios": planned.scenarios.item(),
            "replications": planned.replications.item(),
        },
        store="store",
    )
    stored = sum(path.stat().st_size for path in Path("store").rglob("*"))
    assert planned.disk_bytes == pytest.approx(stored, rel=0.05) and planned.seconds > 0
    assert nestrisk.plan(study, budget=1e6, costs="measured").cost <= 1e6
    with pytest.raises(nestrisk.NestriskError, match="cannot pay"):
        nestrisk.plan(study, budget=100, min_scenarios=30, min_replications=30)


def test_a_pilot_comes_near_the_best_width():
    deviation, bias = TERMS["cvar(0.95)"]
    plans = [
        nestrisk.plan(noisy(measures="cvar(0.95)", seed=seed), budget=1e6) for seed in range(9)
    ]
    widths = [
        1.96 * deviation / np.sqrt(plan.scenarios) + bias / plan.replications for plan in plans
    ]
    assert np.median(widths) < 1.1 * 0.0549


def test_a_mean_does_not_starve_the_tail_of_replications():
    alone, both = (
        nestrisk.plan(noisy(measures=m), budget=1e6) for m in ("cvar(0.95)", "mean, cvar(0.95)")
    )
    assert both.replications == alone.replications
