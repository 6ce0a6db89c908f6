import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from support import ROOT

from nestrisk.errors import NestriskError, import_extra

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


@pytest.mark.parametrize("extra", ["report", "files", "cluster", "s3"])
def test_a_missing_extra_names_a_command_that_needs_no_checkout(extra):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    with pytest.raises(NestriskError, match="the package absent") as caught:
        import_extra("absent.part", extra)
    words = shlex.split(str(caught.value).partition("Run: ")[2].partition(" (")[0])
    assert words == ["pip", "install", *project["optional-dependencies"][extra]]
