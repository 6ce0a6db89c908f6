import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from support import ROOT

LAYERS = ["cli", "estimators", "models", "pipeline", "report", "storage"]


def test_a_wheel_from_the_sdist_is_whole():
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
        names = set(wheel.namelist())
    sources = {
        path
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*")
        if path.suffix in (".py", ".html")
    }
    assert {f"nestrisk/{path.relative_to(ROOT).as_posix()}" for path in sources} <= names
    assert not [name for name in names if "tests" in name or "benchmarks" in name]
