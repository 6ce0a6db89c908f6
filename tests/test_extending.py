"""The four extensions that docs/architecture.md shows work throughout, from one row each."""

import re

import numpy as np
import pytest
from scipy import stats
from support import NORMAL, ROOT, assert_within_error, noisy

import nestrisk
from nestrisk.estimators import diagnostics
from nestrisk.estimators.measures.families import FAMILIES
from nestrisk.estimators.methods import METHODS
from nestrisk.pipeline.study.posteriors import POSTERIORS

SAMPLE = np.random.default_rng(0).normal(size=50_000)


@pytest.fixture(autouse=True)
def _extended(monkeypatch):
    monkeypatch.setattr(diagnostics, "DIAGNOSTICS", list(diagnostics.DIAGNOSTICS))
    tables = [(table, dict(table)) for table in (FAMILIES, METHODS, POSTERIORS)]
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for code in re.findall(r"^```python extension\n(.*?)^```", page, re.S | re.M):
        exec(code, {"__name__": __name__})
    yield
    for table, before in tables:
        table.clear()
        table.update(before)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_a_measure_that_is_no_distortion(tail, streamed):
    options = {"tail": tail, "methods": ["hybrid", "asymptotic"]}
    whole = nestrisk.analyze(SAMPLE + 1, ["moment(3)", "cvar(0.9)"], **options)
    assert whole.estimate[0, 0] == pytest.approx(((SAMPLE + 1) ** 3).mean())
    assert whole.std_error[1, 0] == pytest.approx(stats.sem((SAMPLE + 1) ** 3))
    streamed()
    pieces = nestrisk.analyze(SAMPLE + 1, ["moment(3)", "cvar(0.9)"], **options)
    np.testing.assert_allclose(pieces.upper[0], whole.upper[0])


def test_it_is_debiased_differentiated_planned_and_has_a_truth():
    study = noisy(measures=["moment(2)", "var(0.9)"])
    result = nestrisk.run({**study, "scenarios": 20_000, "replications": 4})
    assert_within_error(result, [1, stats.norm.ppf(0.9)])
    assert result.bias[0] == pytest.approx(1 / 4, abs=0.02)
    assert_within_error(nestrisk.run({**study, "budget": 1e5}), [1, stats.norm.ppf(0.9)])
    single = {"model": "noisy_mean", "scenarios": 5000, "measures": "moment(2)"}
    rates = nestrisk.coverage({**single, "gradients": {"wrt": "noise"}}, trials=5)
    assert (rates.truth.item(), rates.gradient_truth.item()) == pytest.approx((1, 2), abs=1e-4)
    with pytest.raises(nestrisk.NestriskError, match="only for distortion measures"):
        nestrisk.run({**study, "scenarios": 100, "replications": 4, "debias": "plugin"})


def test_a_method():
    result = nestrisk.analyze(SAMPLE, "mean", methods="chebyshev", confidence=0.75)
    assert result.upper.item() == pytest.approx(SAMPLE.mean() + 2 * stats.sem(SAMPLE))


def test_a_diagnostic():
    assert "whole numbers" in nestrisk.analyze(SAMPLE.round(), "mean").reason.item()
    assert nestrisk.analyze(SAMPLE, "mean").reliable


@pytest.mark.parametrize("method", ["sectioning", "hybrid", "asymptotic", "surface"])
def test_a_diagnostic_reaches_every_method_and_gradients(method):
    def steps(rng, size, x, by=1.0):
        return np.broadcast_to(np.round(by * x), size)

    study = {"model": steps, "inputs": {"x": NORMAL}, "scenarios": 500, "replications": 2}
    result = nestrisk.run(study | {"methods": method, "gradients": {"wrt": "by"}})
    for name in ("reason", "gradient_reason"):
        assert result[name].str.contains("all 500 means are whole numbers").all()


def test_a_posterior():
    inputs = {"location": {"posterior": "upper_end", "data": [1, 2, 3, 4, 5]}}
    study = {"model": "noisy_mean", "inputs": inputs, "scenarios": 20_000, "measures": "mean"}
    assert_within_error(nestrisk.run(study), 5 * 5 / 4)
