"""Options are compared within a simulation, however the table's rows are ordered."""

import numpy as np
import pandas as pd
import pytest

import nestrisk

RNG = np.random.default_rng(0)
COUNT = 200
OLD = RNG.normal(1000, 150, COUNT).round(2)
NEW = (OLD + RNG.normal(5, 25, COUNT)).round(2)
TIDY = pd.DataFrame(
    {
        "sim": np.tile(np.arange(1, COUNT + 1), 2),
        "strategy": np.repeat(["old", "new"], COUNT),
        "cost": np.r_[OLD, NEW],
    }
)
SHUFFLED = TIDY.sample(frac=1, random_state=1)
SORTED = TIDY.sort_values(["strategy", "cost"])
RANKS = np.tile(np.arange(COUNT), 2)


def compare(table, **settings):
    if isinstance(table, pd.DataFrame):
        table.to_csv(table := "options.csv", index=False)
    settings = {"by": "strategy", "column": "cost", "baseline": {"strategy": "old"}, **settings}
    return nestrisk.analyze(table, "mean", **settings)


def assert_paired(result, old=OLD, new=NEW):
    regret = result.regret.sel(strategy="new").item()
    assert regret == pytest.approx((new - np.minimum(old, new)).mean())


@pytest.mark.parametrize(
    "table",
    [
        TIDY,
        SHUFFLED,
        SORTED,
        SORTED.assign(rank=RANKS),
        SORTED.assign(rank=RANKS).rename(columns={"sim": "patient"}),
        SHUFFLED.assign(sim=SHUFFLED.sim.map("run {}".format)).rename(columns={"sim": "which"}),
        SHUFFLED.assign(id=np.arange(2 * COUNT)),
        SHUFFLED.assign(sim=SHUFFLED.sim // 10, seed=SHUFFLED.sim % 10),
        TIDY.drop(columns="sim"),
        TIDY.assign(sim=None),
        TIDY.sort_values("sim", kind="stable").drop(columns="sim"),
        TIDY.iloc[np.argsort(TIDY.sim.to_numpy() // 30, kind="stable")].drop(columns="sim"),
    ],
    ids=[
        "tidy",
        "shuffled",
        "sorted",
        "with ranks",
        "with ranks and an unusual name",
        "text labels",
        "with row numbers",
        "two columns",
        "no identifier",
        "an empty identifier",
        "no identifier, alternating",
        "no identifier, in batches",
    ],
)
def test_rows_are_paired(table):
    assert_paired(compare(table))


def test_the_order_of_rows_changes_no_figure():
    tidy, ordered = compare(TIDY), compare(SORTED).sel(strategy=["old", "new"])
    for name in ("lower", "upper", "reliable", "difference_lower", "difference_upper"):
        np.testing.assert_array_equal(ordered[name], tidy[name])


def test_a_frames_index_pairs_its_rows():
    frame = SORTED.set_index("sim").rename_axis(None)
    assert_paired(nestrisk.analyze(frame, "mean", by="strategy", baseline={"strategy": "old"}))


def test_a_wide_table_is_paired():
    def wide(table):
        return table.assign(rep1=table.cost - 1, rep2=table.cost + 1).drop(columns="cost")

    with pytest.warns(nestrisk.NestriskWarning, match="numbered columns"):
        tidy, shuffled = (compare(wide(x), column=None, scenario_axis=0) for x in (TIDY, SHUFFLED))
    for name in ("regret", "difference_upper"):
        assert shuffled[name].sel(strategy="new").item() == tidy[name].sel(strategy="new").item()


def test_a_simulation_that_failed_in_every_option_is_left_out():
    table = SHUFFLED.assign(cost=SHUFFLED.cost.where(SHUFFLED.sim > 1))
    with pytest.warns(nestrisk.NestriskWarning, match="skipped 2 of"):
        assert_paired(compare(table, skip_invalid=True), OLD[1:], NEW[1:])


def test_weights_move_with_their_rows():
    table = SHUFFLED.assign(w=SHUFFLED.sim + 0.5)
    means = compare(table, weight="w", baseline=None).estimate.sel(strategy="new")
    assert means.item() == pytest.approx(np.average(NEW, weights=np.arange(COUNT) + 1.5))


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (SORTED.drop(columns="sim"), "sorted by value.*set scenario"),
        (SORTED[::-1].drop(columns="sim").assign(rank=RANKS), "sorted by value"),
        (TIDY.sort_values("cost").drop(columns="sim"), "sorted by value"),
        (SORTED.drop(columns="sim").assign(cost=1 * (SORTED.cost > 1000)), "sorted by value"),
        (SHUFFLED.drop(columns="sim"), "no regular order.*set scenario"),
        (TIDY.assign(sim=TIDY.sim + (TIDY.strategy == "new")), "same sim, once each"),
        (SHUFFLED.assign(sim=SHUFFLED.sim // 2), "several rows, set scenario"),
        (SHUFFLED.assign(sim=SHUFFLED.sim.where(SHUFFLED.sim > 2)), "same sim, once each"),
        (SORTED.assign(sim=RANKS // 50), "sorted by value"),
        (TIDY[1:], "from 199 to 200 rows"),
        (
            TIDY.rename(columns={"sim": "a"}).assign(b=np.r_[:COUNT, RNG.permutation(COUNT)]),
            "a and b pair the rows in different ways",
        ),
    ],
)
def test_rows_that_cannot_be_paired_are_still_analysed_but_not_compared(table, reason):
    with pytest.raises(nestrisk.NestriskError, match=reason):
        compare(table)
    means = compare(table, baseline=None).estimate.sel(strategy=["new", "old"]).squeeze()
    np.testing.assert_allclose(means, table.groupby("strategy").cost.mean())
