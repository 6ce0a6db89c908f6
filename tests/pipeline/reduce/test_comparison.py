import numpy as np
import pytest
from scipy import stats
from support import NORMAL, SURELY, assert_figure_holds, rate_margin

import nestrisk

N = stats.norm
TAIL = N.pdf(N.ppf(0.9)) / 0.1
# The mean responses are x/2, 2x + 1/2 and 1 - 2x. Each is lowest, or highest, on a stretch of x.
OPTIONS = {"base": {}, "up": {"slope": 2, "level": 0.5}, "down": {"slope": -2, "level": 1}}
SLOPES, LEVELS = np.array([[0.5, 2, -2], [0, 0.5, 1]])


def line(rng, size, x, slope=0.5, level=0.0):
    shared, *separate = rng.standard_normal((4, *size))
    return level + slope * x + shared + separate[int(2 * level) % 3]


def study(**settings):
    sizes = (
        {} if {"budget", "precision"} & set(settings) else {"scenarios": 4000, "replications": 40}
    )
    given = {"model": line, "inputs": {"x": NORMAL}, "alternatives": OPTIONS, "baseline": "base"}
    return {**given, **sizes, "measures": ["mean", "cvar(0.9)"], **settings}


def exact(sign=1):
    means = sign * (LEVELS[:, None] + SLOPES[:, None] * N.ppf((np.arange(10**5) + 0.5) / 10**5))
    return {
        "difference": np.column_stack([LEVELS, LEVELS + sign * (np.abs(SLOPES) - 0.5) * TAIL]),
        "chance_best": (means == means.min(axis=0)).mean(axis=1),
        "regret": (means - means.min(axis=0)).mean(axis=1),
    }


def assert_close(result, truths):
    for name, truth in truths.items():
        half = (result[f"{name}_upper"] - result[f"{name}_lower"]).squeeze() / 2
        assert (np.abs(result[name].squeeze() - truth) <= SURELY / 2 * half + 1e-5).all(), name
        assert (half < 0.25).all(), name


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"tail": "lower"},
        {"methods": "hybrid"},
        {"budget": 30_000, "strategy": "adaptive"},
        {"precision": 0.1},
    ],
    ids=str,
)
def test_three_options(settings):
    result = nestrisk.run(study(**settings))
    assert_close(result, exact(-1 if "tail" in settings else 1))
    assert result.chance_best.sum() == pytest.approx(1)
    others = result.chance_best_lower.sum() - result.chance_best_lower
    assert (result.chance_best_upper + others <= 1 + 1e-12).all()
    assert result.difference.dims == (
        "alternative",
        "method",
        "measure",
    ) and result.regret.dims == ("alternative",)
    assert result.comparison_reliable.all() and result.difference_reliable[1:].all()
    best = "down" if "tail" in settings else "base"
    assert result.could_be_best.sel(measure="mean").squeeze().to_series().pipe(
        lambda x: x[x].index.tolist()
    ) == [best]


def test_from_a_store_whole_and_streamed(monkeypatch, cli):
    ran = nestrisk.run(study(scenarios=24_000, replications=100, baseline=None), store="store")
    assert "difference" not in ran
    result = nestrisk.analyze("store", ["mean", "cvar(0.9)"], baseline={"alternative": "base"})
    assert_close(result, exact())
    rows = cli("analyze", "store", "-m", "mean", "--baseline", "base", "--json")
    np.testing.assert_allclose([row["regret"] for row in rows], result.regret)
    monkeypatch.setattr("nestrisk.pipeline.reduce.loading.IN_MEMORY_BYTES", 1000)
    assert_close(nestrisk.analyze("store", ["mean", "cvar(0.9)"], baseline="base"), exact())


def test_common_random_numbers_narrow_a_difference():
    def shifted(rng, size, x, by, scale):
        return scale * (x + by + rng.standard_normal(size))

    settings = {"sweep": {"scale": [1, 2], "by": [0.01, 0.0]}, "baseline": {"by": 0}}
    result = nestrisk.run(study(model=shifted, alternatives=None, **settings))
    np.testing.assert_allclose(result.difference[:, 0, 0], [[0.01] * 2, [0.02] * 2])
    assert (result.difference_upper - result.difference_lower < 1e-6).all()
    np.testing.assert_allclose(result.chance_best, [[0, 1]] * 2)
    assert result.comparison_reliable.all()
    np.testing.assert_allclose(result.regret, [[0.01, 0], [0.02, 0]], atol=1e-9)


def test_ties_are_shared_in_a_single_layer():
    def capped(rng, size, cap):
        return np.minimum(rng.integers(4, size=size), cap)

    settings = {"sweep": {"cap": [2, 3]}, "baseline": {"cap": 3}, "measures": ["mean", "median"]}
    result = nestrisk.run({"model": capped, "scenarios": 4000, **settings})
    assert_close(result, {"chance_best": [5 / 8, 3 / 8], "regret": [0, 1 / 4]})


def test_coverage_of_comparisons():
    truths = exact()
    given = {"mean": LEVELS, "cvar(0.9)": truths["difference"][:, 1] + TAIL / 2}
    given |= {name: truths[name] for name in ("chance_best", "regret")}
    sized = study(scenarios=1000, replications=20)
    rates = nestrisk.coverage(sized, trials=120, truth=given, store="trials")
    each = nestrisk.open_replications("trials").load()
    for name, truth in truths.items():
        np.testing.assert_allclose(rates[f"{name}_truth"], truth)
        assert_figure_holds(each, rates[f"{name}_truth"], name)
    assert each.regret.shape == (3, 120)


def test_the_best_of_many_equal_options_is_seldom_claimed():
    def same(rng, size, option):
        return rng.standard_normal((12, *size))[option]

    settings = {
        "model": same,
        "scenarios": 400,
        "sweep": {"option": range(12)},
        "baseline": {"option": 0},
    }
    results = [nestrisk.run({**settings, "measures": "mean", "seed": seed}) for seed in range(12)]
    assert np.mean([result.could_be_best.sum() == 1 for result in results]) < 0.05 + rate_margin(
        0.05, 12
    )
    assert np.mean([result.could_be_best.mean() for result in results]) > 0.8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baseline": "bse"}, "alternative is never 'bse'"),
        ({"baseline": {"slop": 1}}, "'slop' is not swept"),
        ({"alternatives": {"base": {}}}, "only one option"),
        (
            {"alternatives": {"base": {"slop": 1}, "up": {}}},
            "alternatives.base: .*Did you mean 'slope'",
        ),
        ({"sweep": {"slope": [1, 2]}}, "slope is set by the alternative 'up'"),
    ],
)
def test_mistakes_are_refused_before_any_work(settings, message, tmp_path):
    with pytest.raises(nestrisk.NestriskError, match=message):
        nestrisk.run(study(**settings), store="store")
    assert not (tmp_path / "store").exists()


def test_alternatives_override_parameters_replay_and_are_part_of_a_store():
    options = study(parameters={"level": 7}, scenarios=400, replications=4)
    result = nestrisk.run(options, store="store")
    assert abs(result.estimate[0, 0, 0] - 7) < 0.3 and result.estimate[1, 0, 0] < 2
    stored = nestrisk.open_replications("store").value.sel(alternative="down")[5, 2]
    assert nestrisk.replay(options, 5, 2, at={"alternative": "down"})["value"] == stored
    with pytest.raises(nestrisk.NestriskError, match=r"alternatives\.up was"):
        nestrisk.run(options | {"alternatives": OPTIONS | {"up": {}}}, store="store")
    with pytest.warns(nestrisk.NestriskWarning, match="use alternatives"):
        nestrisk.Study(model=line, sweep={"slope": {"low": 1, "high": 2}})


def test_a_baseline_as_a_command_spells_it(cli):
    def switched(rng, size, flag, rate):
        return flag + rate + rng.random(size)

    sweep = {"flag": [False, True], "rate": [0.5, 2.0]}
    nestrisk.run({"model": switched, "sweep": sweep, "scenarios": 200}, store="store")
    rows = cli(
        "analyze",
        "store",
        "-m",
        "mean",
        "--baseline",
        "flag=true",
        "--baseline",
        "rate=2",
        "--json",
    )
    np.testing.assert_allclose([row["difference"] for row in rows], [-2.5, -1, -1.5, 0])


@pytest.mark.parametrize("replications", [1, 10])
def test_an_option_that_is_never_worse_but_often_ties_has_no_regret(replications):
    def model(rng, size, x, extra):
        return x + extra * np.maximum(x, 0) + rng.normal(size=size)

    study = {"model": model, "inputs": {"x": NORMAL}, "sweep": {"extra": [0, 1]}}
    study |= {"baseline": {"extra": 0}, "scenarios": 4000, "replications": replications}
    first = nestrisk.run(study).sel(extra=0)
    assert first.regret == 0 and first.comparison_reliable and 0 < first.regret_upper < 0.01


def test_a_large_common_offset_does_not_widen_differences():
    def model(rng, size, x, shift, offset):
        return offset + x + shift * (1 + x / 4) + rng.normal(size=size)

    study = {"model": model, "inputs": {"x": NORMAL}, "scenarios": 4000, "replications": 10}
    study |= {"sweep": {"shift": [0, 0.2]}, "baseline": {"shift": 0}}
    small, large = (
        nestrisk.run(
            {**study, "parameters": {"offset": x}, "measures": ["mean", f"above({x + 1})"]}
        ).difference_upper.values
        for x in (0, 10**12)
    )
    # An interval allows for the rounding of sums that are as large as the offset.
    np.testing.assert_allclose(large, small, atol=128 * np.spacing(1e12))
