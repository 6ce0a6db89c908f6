"""What differs on Windows. Those that no other file covers run on every system too."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import ROOT, finished_blocks, logged_study, noisy, process, wait_until, write_study

import nestrisk

NESTRISK = [sys.executable, "-m", "nestrisk"]
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="make test-windows runs it.")


@on_windows
def test_the_demo(cli):
    said = cli("run", ROOT / "examples/sharing_economy/study.yaml", "--store", "store").stdout
    assert "cvar(0.95)" in said and "complete" in cli("status", "store").stdout
    cli("report", "store", "-o", "page.html")
    assert "data:image" in Path("page.html").read_text("utf-8")


def test_the_command_that_init_suggests_runs_in_the_shell(cli):
    said = cli("init", "my study & co").output
    (line, *_) = (x[x.index("nestrisk run") :] for x in said.splitlines() if "nestrisk run" in x)
    line = f'"{sys.executable}" -m {line} --dry-run'
    ended = subprocess.run(line, shell=True, capture_output=True, stdin=subprocess.DEVNULL)
    assert ended.returncode == 0, ended.stderr


@on_windows
def test_a_killed_run_resumes_on_worker_processes(tmp_path):
    study = write_study(tmp_path, noisy(scenarios=60_000, replications=20, block=[200, 20]))
    with process(*NESTRISK, "run", study, "--store", "store", stdin=subprocess.DEVNULL) as run:
        wait_until(lambda: finished_blocks(tmp_path / "store"))
        run.kill()
    resumed = nestrisk.run(study, store="store", cluster={"kind": "local", "workers": 2})
    assert resumed.identical(nestrisk.run(study))


def test_a_reader_that_holds_the_manifest_does_not_stop_a_run(tmp_path):
    nestrisk.run(logged_study(tmp_path, scenarios=200), store="store")
    with open("store/nestrisk.json") as held:
        (timer := threading.Timer(1, held.close)).start()
        assert nestrisk.run(logged_study(tmp_path, scenarios=400), store="store").scenarios == 400
        timer.join()


def test_output_through_a_pipe_with_a_code_page(tmp_path):
    study = write_study(tmp_path, noisy(scenarios=500, labels={"value": "損失 ≥ 0"}))
    ended = subprocess.run(
        [*NESTRISK, "run", study],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert ended.returncode == 0 and b"\\u640d" in ended.stdout


def test_names_and_folders_that_windows_treats_specially(tmp_path):
    names = ["aux", "CON.x", "nul", "wait ", "end."]
    Path("a store").mkdir()
    for leftover in ("desktop.ini", ".DS_Store"):
        Path("a store", leftover).touch()
    study = {"model": lambda rng, size: {x: rng.random(size) for x in names}, "scenarios": 100}
    nestrisk.run(study | {"output": "aux"}, store=(tmp_path / "a store").as_uri())
    assert list(nestrisk.open_replications("a store").compute()) == names
    assert not {x.name for x in Path("a store/data.zarr").iterdir()} & {*names}


def test_a_windows_path_in_double_quotes_gets_a_hint():
    Path("study.yaml").write_text('model: "C:\\Users\\me\\model.py:f"\n')
    with pytest.raises(nestrisk.NestriskError, match="forward slashes"):
        nestrisk.run("study.yaml")


@on_windows
def test_a_missing_drive_is_named():
    with pytest.raises(nestrisk.NestriskError, match="Q:"):
        nestrisk.run(noisy(scenarios=500), store="Q:/runs/store")


@on_windows
def test_a_model_on_another_drive_keeps_its_error(tmp_path, monkeypatch, cli):
    (tmp_path / "model.py").write_text("def f(rng, size):\n    raise ValueError('too hot')\n")
    study = write_study(tmp_path, {"model": "model.py:f", "scenarios": 100})
    monkeypatch.chdir(ROOT)
    assert "too hot" in cli("run", study, status=1).output
