import numpy as np
import pytest
from scipy import stats
from support import NORMAL, SURELY, assert_figure_holds

import nestrisk

COUNTS = stats.poisson.ppf((np.arange(30) + 0.5) / 30, 4).tolist()
SIZES = stats.norm.ppf((np.arange(60) + 0.5) / 60, 1, 0.7).tolist()


def total(rng, size, rate, claim_mean, claim_sd, shock):
    return rate * claim_mean + 0.1 * shock + rng.standard_normal(size)


def study(counts=COUNTS, sizes=SIZES, prior=None, **settings):
    inputs = {
        "rate": {"posterior": "poisson_rate", "data": counts, "prior": prior},
        "claim": {"posterior": "normal", "data": sizes},
        "shock": NORMAL,
    }
    sizes = {} if "budget" in settings else {"scenarios": 8000, "replications": 20}
    return {"model": total, "inputs": inputs, "measures": "sd", **sizes, **settings}


def exact_sd(counts, sizes):
    """Of a gamma rate times a Student mean, plus the shock."""
    rate, n = stats.gamma(sum(counts) + 0.5, scale=1 / len(counts)), len(sizes)
    mean = stats.t(n - 1, np.mean(sizes), np.std(sizes, ddof=1) / np.sqrt(n))
    return np.sqrt(rate.moment(2) * mean.moment(2) - (rate.mean() * mean.mean()) ** 2 + 0.01)


@pytest.mark.parametrize(
    "settings",
    [{}, {"prior": {"shape": 120, "rate": 30}}, {"budget": 40_000, "strategy": "adaptive"}],
    ids=str,
)
def test_against_really_doubling_the_data(settings):
    result = nestrisk.run(study(**settings), store="store")
    narrowed = result.sd_with_more_data
    error = (result.sd_with_more_data_upper - result.sd_with_more_data_lower) / 4
    for at, doubled in enumerate([{"counts": COUNTS * 2}, {"sizes": SIZES * 2}]):
        real = nestrisk.run(study(**doubled, prior=settings.get("prior"), replications=100, seed=1))
        assert abs(narrowed[at] - real.estimate.item()) < SURELY * np.hypot(
            error[at], real.std_error.item()
        )
        assert error[at] < 0.03 * narrowed[at] and narrowed[at] < result.sd_now
    assert narrowed[2:].isnull().all()
    np.testing.assert_allclose(nestrisk.analyze("store", "sd").sd_with_more_data, narrowed)


def test_its_interval_holds():
    truth = {
        "sd": exact_sd(COUNTS, SIZES),
        ("sd_with_more_data", "rate"): exact_sd(COUNTS * 2, SIZES),
        ("sd_with_more_data", "claim"): exact_sd(COUNTS, SIZES * 2),
    }
    sized = study(scenarios=500, replications=8)
    rates = nestrisk.coverage(sized, trials=128, truth=truth, store="trials")
    each = nestrisk.open_replications("trials").load().isel(source=slice(2))
    assert_figure_holds(each, rates.sd_with_more_data_truth[:2], "sd_with_more_data")
    assert rates.sd_with_more_data_coverage[2:].isnull().all()
