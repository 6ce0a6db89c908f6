"""How fast large text files are read, beside pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import python, race, report

# Each program's imports, and then its work, which leaves an answer.
_OURS = (
    "from nestrisk import analyze",
    'answer = analyze({file!r}, "mean", column="loss").estimate.item()',
)
_PANDAS = ("import pandas", "answer = pandas.read_csv({file!r}, {options}).loss.mean()")
_OUR_LOG = (
    "from nestrisk import run",
    """
log = dict(posterior="exponential_rate", data={file!r}, kind="timestamps", unit="second")
result = run(dict(model="noisy_mean", inputs=dict(location=log), scenarios=1000))
answer = result.attrs["inputs"].partition("spanning ")[2].split()[0]
""",
)
_PANDAS_LOG = (
    "import pandas",
    """
times = pandas.read_csv({file!r}, parse_dates=["at"], dayfirst=True)["at"]
answer = (times.max() - times.min()).total_seconds()
""",
)
_TIMED = (
    "{}\nimport time\nstart = time.perf_counter()\n{}\nprint(answer, time.perf_counter() - start)"
)


def reading(scale):
    rng, rows = np.random.default_rng(0), scale(2_500_000, 1000)
    table = pd.DataFrame({"id": np.arange(rows), "region": rng.choice(["north", "south"], rows)})
    table = table.assign(loss=rng.lognormal(size=rows), days=rng.gamma(2, size=rows).round(4))
    seconds = np.cumsum(rng.exponential(30, scale(10**6, 50_000))).round()
    times = pd.Series(pd.Timestamp("2026-01-13") + pd.to_timedelta(seconds, "s"))
    cases = [
        ("a CSV of four columns", table, {}, _OURS, _PANDAS),
        ("the same with decimal commas", table, {"sep": ";", "decimal": ","}, _OURS, _PANDAS),
        ("a CSV of one column", pd.concat([table[["loss"]]] * 2), {}, _OURS, _PANDAS),
        (
            "day-first timestamps",
            times.dt.strftime("%d/%m/%Y %H:%M:%S").rename("at"),
            {},
            _OUR_LOG,
            _PANDAS_LOG,
        ),
    ]
    for case in cases if scale.size >= 0.01 else cases[::3]:
        _compare(scale, *case)


def _compare(scale, name, frame, options, *programs):
    seconds = [], []

    def side(at, _):
        code = _TIMED.format(*programs[at]).format(file=str(file), options=f"**{options}")
        printed, memory = python("-c", code)
        answer, elapsed = map(float, printed.split())
        seconds[at].append(elapsed)
        return answer, memory

    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(file := Path(folder, "data.csv"), index=False, **options)
        ours, theirs = race(scale, ours=partial(side, 0), theirs=partial(side, 1))
        name += f", {file.stat().st_size / 1e6:.0f} MB"
    np.testing.assert_allclose(ours.answer[0], theirs.answer[0], rtol=1e-8)
    for work, (first, second), most, unit in [
        (f"{name}: time over pandas's", np.median(seconds, axis=1), 3, "s"),
        ("  whole process, with imports", (ours.seconds, theirs.seconds), None, "s"),
        ("  peak memory", (ours.answer[1], theirs.answer[1]), 2, "GB"),
    ]:
        report(
            work, first / second, "×", at_most=most, detail=f"{first:.2f} and {second:.2f} {unit}"
        )
