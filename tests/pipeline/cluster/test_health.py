"""Workers that are alive and do no work."""

import threading
from pathlib import Path

import psutil
import pytest
from support import logged_study, take_calls, wait_until

import nestrisk


def test_a_run_outlives_a_frozen_worker(tmp_path, monkeypatch):
    monkeypatch.setattr("nestrisk.pipeline.cluster.health._SILENT_SECONDS", 3.0)
    study = logged_study(tmp_path)
    expected = nestrisk.run(study)
    take_calls(tmp_path)
    Path("slow").write_text("0.2")

    def freeze():
        wait_until(Path("calls.log").exists, 120)
        children = psutil.Process().children()
        next(child for child in children if "spawn_main" in " ".join(child.cmdline())).suspend()
        Path("slow").unlink()

    threading.Thread(target=freeze).start()
    with pytest.warns(nestrisk.NestriskWarning, match="is frozen"):
        assert nestrisk.run(study, cluster={"kind": "local", "workers": 1}).identical(expected)


def test_a_worker_paused_for_memory_ends_the_run_with_its_cause(tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr("nestrisk.pipeline.cluster.health._PAUSED_SECONDS", 1.0)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    limit = int(psutil.Process().memory_info().rss * 1.05)
    with (
        Client(
            processes=False, n_workers=1, memory_limit=limit, set_as_default=False, **settings
        ) as client,
        pytest.raises(nestrisk.NestriskError, match=r"paused .* memory limit"),
    ):
        wait_until(lambda: client.cluster.workers[0].status.name == "paused")
        nestrisk.run(logged_study(tmp_path), cluster=client)
