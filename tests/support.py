"""Studies, closed forms and process helpers that the tests share."""

import contextlib
import hashlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import numpy as np
import yaml
from scipy import stats

import nestrisk
from nestrisk.storage.tables.table import Table, open_sheet, position

ROOT = Path(__file__).parent.parent
NORMAL = {"distribution": "norm"}
THREADS = {"kind": "threads"}
ONE_THREAD = {**THREADS, "workers": 1}
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
# A correct estimate is this many standard errors off about once in 10,000 times, on 19 degrees of
# freedom.
SURELY = 4.9
# The stored blocks that every run simulates again at each sweep point, to check the model.
RECHECKED = 1

# Logs the first input of each full block, and obeys files beside it that tell it to wait or fail.
LOGGED_MODEL = """
import os, time
from pathlib import Path
HERE = Path({folder!r})

def model(rng, size, x, shift=0.0):
    if size[0] > 5:
        with open(HERE / "calls.log", "a") as log:
            log.write(f"{{x[0, 0]!r}} {{rng.random()!r}} {{size}} {{shift}}\\n")
        if (HERE / "slow").exists():
            time.sleep(float((HERE / "slow").read_text()))
        if (HERE / "fail").exists() and len((HERE / "calls.log").read_text().splitlines()) > 3:
            raise ValueError("told to fail")
    return x + shift + rng.standard_normal(size)
"""


def market(price=4, observations=100, **settings):
    inputs = {
        name: {"distribution": "gamma", "a": observations, "scale": rate / observations}
        for name, rate in (("buyer_rate", 5), ("seller_rate", 2))
    }
    return {
        "model": "sharing_economy",
        "parameters": {"price": price},
        "inputs": inputs,
        **settings,
    }


def noisy(**settings):
    return {"model": "noisy_mean", "inputs": {"location": NORMAL}, **settings}


def write_study(folder, study, name="study.yaml"):
    (folder / name).write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / name


def logged_study(folder, **settings):
    (folder / "model.py").write_text(LOGGED_MODEL.format(folder=str(folder)))
    study = {
        "model": "model.py:model",
        "inputs": {"x": NORMAL},
        "scenarios": 400,
        "replications": 20,
    }
    return write_study(folder, {**study, "block": [50, 10], "measures": ["cvar(0.5)"], **settings})


def take_calls(folder):
    """The blocks that the logged model has simulated since the last look."""
    log = folder / "calls.log"
    lines = log.read_text().splitlines() if log.exists() else []
    log.unlink(missing_ok=True)
    return lines


def write_module(folder, name, source):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(textwrap.dedent(source))


def table_in(path, keys, options):
    sheet = open_sheet(path, keys, options)
    return Table(sheet, [position(sheet, key) for key in keys], options)


def digests(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in files
    }


def finished_blocks(store):
    folder = Path(store, "done")
    return (
        {name for name in os.listdir(folder) if "partial" not in name} if folder.is_dir() else set()
    )


def assert_within_error(result, truth, name="estimate", error="std_error"):
    distance = np.abs(result[name].values - truth)
    assert (distance <= SURELY * result[error].values + 1e-12).all(), (
        result[name].values,
        truth,
        result[error].values,
    )


def rate_margin(rate, trials):
    return 4 * np.sqrt(rate * (1 - rate) / trials)


def most_of(rate, trials):
    """The share that this many trials exceed at most once in a thousand times, at a true rate."""
    return stats.binom.isf(1e-3, trials, rate) / trials


def assert_figure_holds(each, truth, centre="estimate", reliable=0.9, widest=2.0):
    """Bound a figure's silent misses, its flags and its width, from a coverage study's trials.

    At most 5% miss silently and at least the share `reliable` are marked so, each within chance.
    The median half-width is at most `widest` times 1.96 times the root mean squared error.
    """
    prefix, trials = "" if centre == "estimate" else f"{centre}_", each.sizes["trial"]
    lower, upper = each[f"{prefix}lower"], each[f"{prefix}upper"]
    marks = {"chance_best": "comparison_reliable", "regret": "comparison_reliable"}
    is_reliable = each.get(marks.get(centre, f"{prefix}reliable"), lower.notnull()).astype(bool)
    silent = (((truth < lower) | (upper < truth)) & is_reliable).mean("trial")
    assert (silent <= most_of(0.05, trials)).all(), silent.values
    assert ((~is_reliable).mean("trial") <= most_of(1 - reliable, trials)).all()
    error = np.sqrt(np.square(each[centre] - truth).mean("trial"))
    half_width = ((upper - lower) / 2).median("trial")
    limit = widest * 1.96 * error * (1 + 3 / np.sqrt(2 * trials))
    assert (half_width <= limit).all(), (half_width / (1.96 * error)).values


def assert_intervals_hold(study, trials, truth=None, **bounds):
    """Run a coverage study, judge it by `assert_figure_holds`, and return its rates."""
    with tempfile.TemporaryDirectory() as store:
        rates = nestrisk.coverage(study, trials=trials, truth=truth, store=store)
        assert_figure_holds(nestrisk.open_replications(store).load(), rates.truth, **bounds)
    return rates


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def process(*command, **options):
    """A process in a group of its own, which is ended afterwards whatever happens."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    child = subprocess.Popen([str(word) for word in command], start_new_session=True, **options)
    try:
        yield child
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL) if hasattr(os, "killpg") else child.kill()
        child.communicate()


def command(*words, **options):
    return process(sys.executable, "-m", "nestrisk", *words, **options)


def assert_cell_holds(cells, model, setting, trials):
    """A few trials of one of the validation's studies, judged as by `assert_figure_holds`."""
    (cell,) = (x for x in cells if (x.model, x.setting) == (model, setting))
    table = cell.scores(cell, trials)
    assert (table.silent <= most_of(0.05, trials)).all(), table
    assert (1 - table.reliable <= most_of(0.1, trials)).all(), table
    # An estimate of exactly 0 in most trials has almost no error to compare a width with.
    widths = table.width[table.rmse > table.rmse.max() / 10]
    assert (widths <= 2 * (1 + 3 / np.sqrt(2 * trials))).all(), table
