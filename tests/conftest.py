import json

import numpy as np
import pytest
from hypothesis import settings
from typer.testing import CliRunner

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def cli():
    """Runs a command in this process and checks its exit status."""
    from nestrisk.cli.commands import app

    def invoke(*words, status=0):
        result = CliRunner().invoke(app, [str(word) for word in words])
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in words and not status else result

    return invoke


@pytest.fixture
def streamed(monkeypatch):
    """Returns a switch that makes small samples take the way that huge ones do."""

    def switch():
        monkeypatch.setattr("nestrisk.pipeline.reduce.loading.IN_MEMORY_BYTES", 1000)
        monkeypatch.setattr("nestrisk.pipeline.sources.arrays.IN_MEMORY_BYTES", 1000)
        monkeypatch.setattr("nestrisk.pipeline.sources.arrays._CHUNK_VALUES", 9000)
        monkeypatch.setattr("nestrisk.pipeline.designs.simulation._GATHERED_BYTES", 1000)
        monkeypatch.setattr("nestrisk.pipeline.reduce.streaming._PILOT_VALUES", 10_000)
        monkeypatch.setattr("nestrisk.pipeline.reduce.streaming._SCENARIOS_KEPT", 20_000)
        monkeypatch.setattr("nestrisk.estimators.order_statistics._KEPT", 20_000)

    return switch
