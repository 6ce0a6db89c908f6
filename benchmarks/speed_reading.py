"""How fast large text files are read, beside pandas. Each side is a whole process."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import both_times, python, race, report

_OURS = """
import nestrisk
print(nestrisk.analyze({file!r}, "mean", column="loss").estimate.item())
"""
_PANDAS = """
import pandas
print(pandas.read_csv({file!r}, {options}).loss.mean())
"""
_OUR_LOG = """
import nestrisk
log = dict(posterior="exponential_rate", data={file!r}, kind="timestamps", unit="second")
result = nestrisk.run(dict(model="noisy_mean", inputs=dict(location=log), scenarios=1000))
print(result.attrs["inputs"].partition("spanning ")[2].split()[0])
"""
_PANDAS_LOG = """
import pandas
times = pandas.read_csv({file!r}, parse_dates=["at"], dayfirst=True)["at"]
print((times.max() - times.min()).total_seconds())
"""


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
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(file := Path(folder, "data.csv"), index=False, **options)
        first, second = (x.format(file=str(file), options=f"**{options}") for x in programs)
        ours, theirs = race(
            scale, ours=lambda _: python("-c", first), theirs=lambda _: python("-c", second)
        )
        name += f", {file.stat().st_size / 1e6:.0f} MB"
    np.testing.assert_allclose(float(ours.answer[0]), float(theirs.answer[0]), rtol=1e-8)
    report(
        f"{name}: time over pandas's",
        ours.seconds / theirs.seconds,
        "×",
        at_most=3,
        detail=both_times(ours, theirs),
    )
    memory = ours.answer[1], theirs.answer[1]
    report(
        "  peak memory over pandas's",
        memory[0] / memory[1],
        "×",
        at_most=2,
        detail="{:.2f} and {:.2f} GB".format(*memory),
    )
