import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from support import ROOT

LAYERS = ["cli", "estimators", "models", "pipeline", "report", "storage"]


def test_a_wheel_from_the_sdist_is_whole_and_works_outside_the_checkout(tmp_path):
    shutil.copytree(
        ROOT,
        "checkout",
        ignore=shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info", "store"),
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "checkout"],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        wheel.extractall("site")
        names = set(wheel.namelist())
    sources = {
        path
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*")
        if path.suffix in (".py", ".html")
    }
    assert {f"nestrisk/{path.relative_to(ROOT).as_posix()}" for path in sources} <= names
    assert not [name for name in names if "tests" in name or "benchmarks" in name]

    def python(*words):
        return subprocess.check_output(
            [sys.executable, *words],
            env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
            text=True,
        )

    assert python("-c", "import nestrisk; print(nestrisk.__file__)").startswith(str(tmp_path))
    python("-m", "nestrisk", "init", "demo")
    assert "cvar(0.95)" in python(
        "-m", "nestrisk", "run", "demo/study.yaml", "--store", "demo/store"
    )
