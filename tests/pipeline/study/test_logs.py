"""Arrival logs and censored times, against the counts and spans that made them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestrisk
from nestrisk.pipeline.study.inputs import load_input

pytestmark = pytest.mark.filterwarnings("error::nestrisk.NestriskWarning")
STAMPS = {"kind": "timestamps", "unit": "hour"}


def source(frame, posterior="exponential_rate", **entry):
    frame.to_csv("log.csv", index=False)
    return load_input("x", {"posterior": posterior, "data": "log.csv", **entry}, Path()).source


def gamma(posterior):
    return pytest.approx((posterior.law.shapes[0], 1 / posterior.law.scale))


def office(days=10, rates=(6,) * 8, opens=9):
    rng = np.random.default_rng(0)
    hours = [
        day + pd.to_timedelta(np.sort(opens + at + rng.random(rng.poisson(rate))), "h")
        for day in pd.bdate_range("2026-01-05", periods=days)
        for at, rate in enumerate(rates)
    ]
    return pd.Series(np.concatenate(hours)).dt.floor("s")


TIMES = office()


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%y%m%d"])
def test_date_and_time_in_two_columns(form):
    log = pd.DataFrame({"date": TIMES.dt.strftime(form), "time": TIMES.dt.strftime("%H:%M:%S")})
    posterior = source(log, column=["date", "time"], open="09:00-17:00", **STAMPS)
    assert gamma(posterior) == (len(log), 80) and not posterior.contradiction
    for order in (log, log.sort_values("time")):
        with pytest.raises(nestrisk.NestriskError, match=r"Set column: \[date, time\]"):
            source(order, column="time", **STAMPS)
    with pytest.raises(nestrisk.NestriskError, match="goes back") as raised:
        source(log[["time"]], **STAMPS)
    assert "sort" not in str(raised.value)
    assert gamma(source(log, column="time", run="date", open="9:00-17:00", **STAMPS)) == (
        len(log),
        80,
    )


def test_dates_as_a_spreadsheet_counts_them():
    days = (TIMES - pd.Timestamp("1899-12-30")).dt.days
    log = pd.DataFrame({"date": days, "time": TIMES.dt.time})
    posterior = source(log, column=["date", "time"], by="weekday", open="09:00-17:00", **STAMPS)
    assert (
        gamma(posterior.parts[0]) == ((TIMES.dt.weekday == 0).sum(), 16)
        and len(posterior.parts) == 5
    )


def test_opening_hours():
    log = TIMES.to_frame("at")
    assert 'set open: "09:00-17:00"' in source(log, **STAMPS).contradiction
    nights = office(opens=22).to_frame("at")
    assert gamma(source(nights, open="22:00-06:00", **STAMPS)) == (len(nights), 80)
    with pytest.warns(nestrisk.NestriskWarning, match="outside the open hours"):
        posterior = source(log, open=["09:00-12:00", "13:00-17:00"], **STAMPS)
    assert gamma(posterior) == ((TIMES.dt.hour != 12).sum(), 70)
    late = log[TIMES > "2026-01-05 15:00"]
    hours = 72 + (pd.Timestamp("2026-01-05 17:00") - late["at"].min()) / pd.Timedelta(hours=1)
    assert gamma(source(late, open="09:00-17:00", **STAMPS)) == (len(late), hours)


def test_quiet_days_count_as_open():
    times = office(400, (0.1,) * 8)
    days = np.busday_count(times.min().date(), times.max().date()) + 1
    assert gamma(source(times.to_frame("at"), open="09:00-17:00", **STAMPS)) == (
        len(times),
        8 * days,
    )


def test_rates_by_hour():
    log = office(20, (2, 30, 8)).to_frame("at")
    assert "by: hour" in source(log, open="09:00-12:00", **STAMPS).contradiction
    posterior = source(log, open="09:00-12:00", by="hour", **STAMPS)
    counts = log["at"].dt.hour.value_counts().sort_index()
    assert [gamma(part) for part in posterior.parts] == [(count, 20) for count in counts]
    assert len(source(log, by="hour", **STAMPS).parts) == 24


def test_several_runs(rng):
    runs = [np.sort(rng.uniform(0, 20, rng.poisson(10))) for _ in range(2000)]
    log = pd.DataFrame(
        [(at, x) for at, times in enumerate(runs) for x in times], columns=["run", "t"]
    )
    law = source(log, column="t", run="run", kind="timestamps").law
    assert abs(law.shapes[0] * law.scale - 0.5) < 4.5 * law.shapes[0] ** 0.5 * law.scale
    for frame in (log, log.sort_values("t")):
        with pytest.warns(nestrisk.NestriskWarning, match="set run: run"):
            source(frame, column="t", kind="timestamps")
    with pytest.warns(nestrisk.NestriskWarning, match="starts again"):
        source(log[["t"]], kind="timestamps")


@pytest.mark.parametrize("rate", [0.2, 1, 5])
def test_times_rounded_to_the_minute(rate, rng):
    def doubt(gaps):
        minutes = pd.to_datetime(np.cumsum(gaps) // 1, unit="m")
        log = {"data": pd.Series(minutes), **STAMPS}, {"data": np.diff(np.cumsum(gaps) // 1)}
        return [
            load_input("x", {"posterior": "exponential_rate", **x}, Path()).source.contradiction
            for x in log
        ]

    # Each file is tested three ways, and each test errs once in a thousand.
    alarms = sum(any(doubt(rng.exponential(1 / rate, 500))) for _ in range(30))
    assert alarms <= stats.binom.isf(1e-4, 30, 0.005)
    assert doubt(rng.gamma(0.1, 10 / rate, 2000))[0]


def test_censored_times(rng):
    lives, limits = rng.exponential(100, 80), rng.uniform(0, 150, 80)
    units = pd.DataFrame({"hours": np.minimum(lives, limits), "failed": 1 * (lives < limits)})
    expected = units.failed.sum(), units.hours.sum()
    posterior = source(units, observed="failed")
    assert gamma(posterior) == expected and not posterior.contradiction
    with pytest.warns(nestrisk.NestriskWarning, match="set observed: failed"):
        source(units, column="hours")
    turned = pd.DataFrame({"hours": units.hours, "censored": units.failed == 0})
    with pytest.warns(nestrisk.NestriskWarning, match="set observed: not censored"):
        source(turned, column="hours")
    assert gamma(source(turned, observed="not censored")) == expected
    fitted = source(units, "bootstrap", family="expon", observed="failed")
    assert fitted.estimate[1] == pytest.approx(expected[1] / expected[0], rel=1e-3)


def test_rates_by_hour_say_when_days_are_closed():
    assert "on Saturdays" in source(office(30).to_frame("at"), by="hour", **STAMPS).contradiction


def test_unix_times_are_put_on_the_local_clock():
    unix = (TIMES.dt.tz_localize("America/New_York") - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    options = {"stamp_unit": "second", "timezone": "America/New_York", "open": "09:00-17:00"}
    assert gamma(source(unix.to_frame("at"), **options, **STAMPS)) == (len(TIMES), 80)
