import random
import sys

import numpy as np
import pytest
from support import NORMAL, THREADS, write_module

import nestrisk
from nestrisk.models.user.fingerprints import fingerprint

STUDY = {
    "inputs": {"x": NORMAL},
    "scenarios": 200,
    "replications": 6,
    "block": [50, 6],
    "measures": "mean",
}


def raises(rng, size, x):
    if (x > 1.5).any():
        raise KeyError("oops")
    return rng.random(size)


@nestrisk.replication
def one_raises(rng, x):
    return rng.random() / int(x < 1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (raises, r"raised KeyError\('oops'\) in scenario \d+ \(x=[123]\."),
        (lambda rng, size, x: sys.exit(3), "raised SystemExit"),
        (
            lambda rng, size, x: np.where(x > 1.5, np.nan, rng.random(size)),
            r"NaN in scenario \d+, replication 0 \(x=[12]\.",
        ),
        (
            lambda rng, size, x: {"cost": np.where(x > 1.5, np.inf, rng.random(size))},
            "infinity for 'cost' in scenario",
        ),
        (lambda rng, size, x: np.ma.masked_greater(rng.random(size), 0.9), "NaN"),
        (lambda rng, size, x: x, r"the shape \(2, 1\), not size = \(2, 3\)"),
        (lambda rng, size, x: None, "NoneType values"),
        (lambda rng, size, x: {" ": rng.random(size)}, "output name"),
        (lambda rng, size, x: {"x": rng.random(size)}, "name of an input"),
        (
            lambda rng, size, x: rng.random(size) if size[0] > 5 else rng.random(size) < 0.5,
            "same types",
        ),
        (lambda rng, x: x, "nestrisk.replication"),
        (lambda rng, size, x, y: x, "needs 'y'"),
        (lambda rng, size, xx=1: xx, "no parameter 'x'"),
        (one_raises, r"ZeroDivisionError.* in scenario \d+, replication 0 \(x=[123]\."),
        (nestrisk.replication(lambda rng, x: (1, 2)), "not one number"),
        (nestrisk.replication(lambda rng, x: random.random()), "ignores rng"),
        (lambda rng, size, x: x + np.random.default_rng().random(size), "ignores rng"),
        (lambda rng, size, x: x + np.random.default_rng(7).random(size), "reseeds itself"),
        (lambda rng, size, x: x + rng.normal(size=size[1]), "every scenario the same random"),
        ("sharing_econmy", "Did you mean 'sharing_economy'"),
        ("absent.py:model", "no file"),
        ("absent.module:model", "no module"),
    ],
)
def test_faulty_models(model, message):
    with pytest.raises(nestrisk.NestriskError, match=message):
        nestrisk.run({**STUDY, "model": model}, cluster=THREADS)


def test_a_scalar_model_that_reseeds_is_reported():
    model = nestrisk.replication(lambda rng, x: x + random.Random(1).random())
    with pytest.warns(nestrisk.NestriskWarning, match="never draws from rng"):
        nestrisk.run({**STUDY, "model": model}, cluster=THREADS)


def test_a_built_in_model_names_the_scenario_that_is_out_of_range():
    with pytest.raises(
        nestrisk.NestriskError, match=r"buyer_rate must be above 0, but is -.* in scenario \d+"
    ):
        nestrisk.run(
            {**STUDY, "model": "sharing_economy", "inputs": {"buyer_rate": {**NORMAL, "loc": 1}}}
        )


def test_two_studies_keep_their_own_helpers(tmp_path):
    for shift in (10, 20):
        folder = tmp_path / str(shift)
        write_module(folder, "helper.py", f"SHIFT = {shift}")
        write_module(folder, "parts/scale.py", "from helper import SHIFT\nFACTOR = SHIFT // 10")
        source = """
            import dataclasses
            import helper

            @dataclasses.dataclass
            class Unused:
                size: "int"

            def model(rng, size, x):
                from parts.scale import FACTOR
                return FACTOR * helper.SHIFT + 0 * rng.random(size)
        """
        write_module(folder, "models.py", source)
        assert (
            nestrisk.run(
                {**STUDY, "model": f"{folder}/models.py:model"}, store=folder / "store"
            ).estimate
            == shift**2 / 10
        )
    assert "helper" not in sys.modules
    write_module(folder, "parts/scale.py", "FACTOR = 1")
    with pytest.raises(nestrisk.NestriskError, match=r"parts/scale.py has changed"):
        nestrisk.run({**STUDY, "model": f"{folder}/models.py:model"}, store=folder / "store")


def test_a_package_beside_the_study_can_be_named_with_dots(tmp_path):
    write_module(tmp_path, "shop/costs.py", "UNIT = 3")
    write_module(
        tmp_path,
        "shop/day.py",
        "from .costs import UNIT\ndef model(rng, size, x): return UNIT + 0 * rng.random(size)",
    )
    assert nestrisk.run({**STUDY, "model": "shop.day:model"}).estimate == 3


def test_a_fingerprint_follows_settings_and_ignores_scratch():
    def make(settings, calls):
        def model(rng, size):
            calls.append(size)
            return np.add(settings["shift"], rng.random(size))

        return model

    assert fingerprint(make({"shift": 1}, [])) == fingerprint(make({"shift": 1}, [(2, 2)]))
    assert fingerprint(make({"shift": 1}, [])) != fingerprint(make({"shift": 2}, []))
    assert fingerprint(make({"shift": np.zeros(9)}, [])) != fingerprint(
        make({"shift": np.ones(9)}, [])
    )


@pytest.mark.parametrize(
    "model",
    [
        lambda rng, size, x, k: {"a": k * x + rng.random(size), "b": rng.random(size) < 0.5},
        nestrisk.replication(
            lambda rng, x, k: {"a": k * x + rng.random(), "b": rng.random() < 0.5}
        ),
    ],
)
def test_every_output_is_stored_and_any_replication_replays(model):
    study = {**STUDY, "model": model, "sweep": {"k": [1, 2]}, "output": "a", "block": [64, 4]}
    nestrisk.run(study, store="store", cluster=THREADS)
    stored = nestrisk.open_replications("store").load()
    assert nestrisk.analyze("store", "mean", output="b").estimate.sel(k=2).item() == pytest.approx(
        stored.b.sel(k=2).mean()
    )
    np.testing.assert_allclose(stored.a.sel(k=2) - stored.a.sel(k=1) - stored.x, 0, atol=1e-12)
    one = stored.sel(k=2).isel(scenario=197, replication=5)
    for store in (None, "store"):
        assert nestrisk.replay(study, 197, 5, at={"k": 2}, store=store) == {
            name: one[name].item() for name in "xab"
        }
