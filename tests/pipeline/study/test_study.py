import pytest

import nestrisk
from nestrisk.pipeline.study.study import Study

BASE = "model: noisy_mean\nscenarios: 100\n"
BOMB = "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}' if n else '1'] * 9)}]\n" for n in range(12))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_as_people_type_it(encoding, tmp_path):
    text = (
        "# café\r\nmodel: noisy_mean\r\nscenarios: 1e6\r\nreplications: 10_000\r\nseed: 010\r\n"
        "confidence: 90%\r\n"
        "measures: [VaR(95%), rvar(0.9, 0.99), beta(1, 2)]\r\nparameters: {noise: 1e-3}\r\n"
        "debias: none\r\ninputs:\r\n"
    )
    (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
    study = Study.load("study.yaml")
    assert (study.scenarios, study.replications, study.seed, study.confidence) == (
        10**6,
        10**4,
        10,
        0.9,
    )
    assert study.record()["measures"] == ["var(0.95)", "rvar(0.9, 0.99)", "beta(1, 2)"]
    assert study.parameters == {"noise": 0.001}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "replicatons: 5", "line 3: replicatons: unknown key. Did you mean 'replications'"),
        ("model: noisy_mean\nscenarois: 5", "line 2.*Did you mean 'scenarios'"),
        (BASE + "gradients: {wrt: noise, estimater: glr}", "line 3.*Did you mean 'estimator'"),
        (BASE + "measures:\n  - var(1.5)", "line 3: measures.*1.5 must lie strictly between"),
        (BASE + "methods: [sectionning]", "Did you mean 'sectioning'"),
        (BASE + "debias: jacknife", "Did you mean 'jackknife'"),
        (BASE + "parameters:\n  nose: 2", "line 4.*Did you mean 'noise'"),
        (BASE + "parameters: {noise: high}", "noise must be a number"),
        (BASE + "inputs:\n  location: {distribution: normal}", "line 4.*Did you mean 'norm'"),
        (BASE + "inputs:\n  location: {distribution: gamma}", "needs its argument 'a'"),
        (BASE + "inputs:\n  location: {distribution: norm, scale: -1}", "not defined"),
        (BASE + "inputs: {noise: {distribution: expon}}\nsweep: {noise: [1]}", "more than one"),
        (BASE + "gradients: {wrt: nois}", "Did you mean 'noise'"),
        (BASE + "methods: [glr]", "glr is not available"),
        (BASE + "scenarios: 5", "line 3: 'scenarios' is given twice"),
        (BASE + "confidence: 95", "got 95, but it should be less than 1"),
        (BASE + "replications: 2.5", "got 2.5"),
        (BASE + "replications: true", "whole number"),
        (BASE + "budget: 1e6", "takes the place"),
        (BASE + "sweep: {noise: [1, 1.0]}", "twice"),
        (
            BASE + f"sweep: {{noise: {list(range(200))}, location: {list(range(200))}}}",
            "40,000 points; the limit",
        ),
        (BASE + "seed: !!python/object/apply:os.getpid []", "not allowed"),
        (BASE + "inputs:\n\tx: 1", "line 4.*spaces"),
        (BASE + "x: " + "[" * 5000, "nesting is deeper"),
        (BASE + "x: &x [*x]", "aliases expand"),
        (BOMB, "aliases expand"),
        ("#" * (2 << 20), "the limit is 1 MiB"),
        ("model: noisy_mean", "give the number of scenarios"),
        ("", "must hold settings"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_studies(text, message, tmp_path):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(nestrisk.NestriskError, match=message):
        nestrisk.run("study.yaml", store="store")
    assert not (tmp_path / "store").exists()
