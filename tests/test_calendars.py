"""Dates, periods, durations, seasons and ready-made lags."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from checked_data import warnings_of
from scipy.signal import lfilter

import gesmag
from gesmag import InputError
from gesmag._cli.command_line import main
from gesmag._diagnostics.diagnosis import diagnose
from gesmag._diagnostics.troubles import Cycles
from gesmag._samples.loading import load, summarise


def noise(rows=120, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, 3)), columns=[*"pqr"])


def assert_in_step(data, lags=2, rows=120, time="t"):
    "Each of the first `rows` of `noise` follows the one before it."
    found, expected = load(data, lags=lags, time=time), load(noise(rows), lags=lags)
    assert found.names == expected.names and np.allclose(found.values, expected.values)


MONTHS = pd.period_range("1995-03", periods=120, freq="M")
QUARTERS = pd.period_range("1985Q3", periods=120, freq="Q")
MONDAYS = pd.date_range("2019-06-03", periods=120, freq="7D")
OFFICE = pd.bdate_range("2021-02-03", periods=120)
TIMES = {
    **{f: MONTHS.strftime(f) for f in ["%YM%m", "%Y-M%m", "%b-%y", "%b %Y", "%m/%Y", "%Y %b"]},
    **{f: QUARTERS.strftime(f) for f in ["Q%q %Y", "%YQ%q", "%Y-Q%q", "%qQ%y", "Q%q/%Y", "%Y%q"]},
    **{f: MONDAYS.strftime(f) for f in ["%G-W%V", "%GW%V", "Week %V, %G", "%Y-W%U"]},
    **{
        f: OFFICE.strftime(f) for f in ["%d/%m/%Y", "%d%b%Y", "%Y%m%d", "%A, %d %B %Y", "%G-W%V-%u"]
    },
    **{f: MONDAYS.strftime(f) for f in ["%G-%V", "%G%V"]},
    "%Y:%q": QUARTERS.strftime("%Y:%q"),
    "%Y:%m": MONTHS.strftime("%Y:%m"),
    "tax years": [f"{year}-{(year + 1) % 100:02}" for year in range(1900, 2020)],
    "Stata's months": [f"{m.year}m{m.month}" for m in MONTHS],
    "Stata's weeks": [f"{2014 + k // 52}w{k % 52 + 1}" for k in range(120)],
    "halves": [f"{1950 + k // 2}H{k % 2 + 1}" for k in range(120)],
    "pandas' weeks": MONDAYS.to_period("W").astype(str),
    "last working days": pd.date_range("2001-01-01", periods=120, freq="BME"),
    "business days": OFFICE,
    "business days in London": OFFICE.tz_localize("Europe/London"),
    "six days": pd.bdate_range("2021-01-02", periods=120, freq="C", weekmask="1111011"),
}


@pytest.mark.parametrize("form", TIMES)
def test_each_spelling_of_time_is_in_step(form):
    table = noise().assign(t=TIMES[form]).sample(frac=1, random_state=0)
    assert_in_step(table)
    assert_in_step(io.StringIO(table.to_csv(index=False)))
    if form not in ("%Y%q", "%G%V"):  # which could be any numbers
        assert load(table).names == tuple("pqr")


def test_a_holiday_or_a_missing_month_is_still_a_gap():
    for times in OFFICE, MONTHS.strftime("%YM%m"), MONDAYS.strftime("%G-W%V"):
        assert len(load(noise().assign(t=times).drop(50), lags=2, time="t")) == 119 - 4
    saturday = noise(121).assign(t=[*OFFICE, pd.Timestamp("2021-03-06")])
    assert len(load(saturday, lags=1, time="t")) == 119
    assert "5 days of the week" in load(saturday, lags=1, time="t").notes[0]


STEPS = np.arange(120.0)
DISPLAYED = [
    *[("dta", f, 20_000 + STEPS) for f in ["%td", "%tdDD/NN/CCYY", "%d", "%-tdMon_dd"]],
    *[("dta", f, 100 + STEPS) for f in ["%tw", "%tm", "%tmMon_CCYY", "%tq", "%th"]],
    *[("dta", f, 3.6e6 * STEPS + 1e12) for f in ["%tc", "%tCDDmonCCYY_HH:MM"]],
    ("dta", "%ty", 1900 + STEPS),
    *[("sav", f, 86_400 * (STEPS + 160_000)) for f in ["EDATE10", "JDATE7", "MOYR8", "QYR8"]],
    *[("xport", f, 20_000 + STEPS) for f in ["DDMMYYP10.", "MONYY7.", "YYQ6.", "WORDDATE18."]],
    *[("xport", f, 60 * STEPS + 2e9) for f in ["DATETIME19.", "DTDATE9."]],
]


@pytest.mark.parametrize(("package", "format", "values"), DISPLAYED, ids=[x[1] for x in DISPLAYED])
def test_dates_in_any_display_format(package, format, values, tmp_path):
    write = getattr(pyreadstat, f"write_{package}")
    write(noise().assign(t=values), path := tmp_path / "data", variable_format={"t": format})
    assert "'t', which holds dates" in load(path).sample.notes[0]
    assert_in_step(path)
    assert (np.diff(load(path, kind={"t": "gaussian"}).values[:, 3]) > 0).all()


@pytest.mark.parametrize("save", ["to_parquet", "to_feather", "to_csv"])
@pytest.mark.parametrize("name", ["day", None])
def test_an_index_can_be_the_time(save, name, tmp_path):
    table = noise().set_index(OFFICE.rename(name)).sample(frac=1, random_state=0)
    getattr(table, save)(path := tmp_path / "data")
    assert_in_step(path, time=name or "index")
    assert_in_step(table, time=name or "index")
    assert load(path).names == tuple("pqr")


def test_durations_are_amounts(tmp_path):
    minutes = (450 + 60 * noise().p).round()
    table, book = noise(seed=1), openpyxl.Workbook()
    book.active.append([*table, "slept"])
    for row, each in zip(table.to_numpy().tolist(), minutes):
        book.active.append([*row, datetime.timedelta(minutes=each)])
    book.save(tmp_path / "a.xlsx")
    text = table.assign(slept=pd.to_timedelta(minutes, "min")).to_csv(index=False)
    for data in tmp_path / "a.xlsx", io.StringIO(text):
        found = load(data)
        assert (found.values[:, 3] == 60 * minutes).all() and "in seconds" in found.notes[0]
    clock = table.assign(slept=[f"{m // 60:.0f}:{m % 60:02.0f}" for m in minutes])
    assert load(clock).names == tuple("pqr")
    assert (load(clock, kind={"slept": "gaussian"}).values[:, 3] == 60 * minutes).all()
    long = table.assign(worked=[f"{m // 10:.0f}:{m % 10:02.0f}:00" for m in minutes])
    assert (load(long).values[:, 3] == 3600 * (minutes // 10) + 60 * (minutes % 10)).all()


def cycles_of(data, **options):
    loaded = load(data, **{"lags": 1} | options)
    return [d for d in diagnose(loaded, summarise(loaded)) if isinstance(d, Cycles)]


def seasonal(rows, length, size=1.0, shape=np.sin):
    angles = 2 * np.pi * (np.arange(rows)[:, None] / length - [0, 1 / 6, 1 / 2])
    return noise(rows) + size * shape(angles)


@pytest.mark.parametrize(
    ("table", "lengths"),
    [
        (seasonal(600, 12), [12]),
        (seasonal(96, 12, size=10), [12]),
        (seasonal(200, 4), [4]),
        (seasonal(360, 12, size=3, shape=lambda x: np.cos(x) > 0.99), [12]),
        (seasonal(700, 7, size=2, shape=lambda x: np.cos(x) > 0.5), [7]),
        (seasonal(1000, 24), [24]),
        (seasonal(500, 17), [17]),
        (seasonal(1500, 365.25) + seasonal(1500, 7, size=2) - noise(1500), [7, 365.25]),
    ],
)
def test_cycles_are_found_and_can_be_subtracted(table, lengths):
    [found] = cycles_of(table)
    assert found.names == [*"pqr"] and found.lengths == pytest.approx(lengths, rel=0.002)
    assert warnings_of(table, lags=1, seasons=found.lengths) == ()


def test_swings_and_walks_are_no_cycles():
    for seed, own_past in enumerate([[1], [1, -0.9], [1, -1], [1, 0.8], [1, -1.5, 0.8]] * 4):
        table = noise(50 + 40 * seed, seed).apply(lambda x, a=own_past: lfilter([1], a, x))
        assert cycles_of(table) == []


def test_seasons_leave_the_true_edge_alone(tmp_path, capsys):
    table = seasonal(600, 12, size=2).assign(t=pd.date_range("1970", periods=600, freq="MS"))
    table["q"] += 0.5 * noise(600).p.shift(1, fill_value=0)
    table.drop([100, 301]).to_csv(path := tmp_path / "sales.csv", index=False)
    options = {"lags": 1, "time": "t", "effort": "quick"}
    spoilt, result = gesmag.fit(path, **options), gesmag.fit(path, seasons=12, **options)
    assert len(spoilt.pag.edges) > 4 and "seasons=12 (--seasons 12)" in " ".join(spoilt.warnings)
    assert [(a, b) for a, _, b in result.pag.edges] == [("p[t-1]", "q")] and not result.warnings
    assert gesmag.fit(path, **result.settings).score == result.score
    main(
        ["fit", str(path), *["--lags", "1", "--time", "t", "--seasons", "12", "--effort", "quick"]]
    )
    assert "12 steps was subtracted" in capsys.readouterr().err


def test_seasons_of_a_panel_and_of_categories():
    parts = [(seasonal(60, 12) - noise(60) + noise(60, k)).assign(town=k) for k in range(1, 9)]
    assert cycles_of(pd.concat(parts), group="town")[0].lengths == [12]
    assert cycles_of(pd.concat(parts), group="town", seasons=12) == []
    events = seasonal(600, 12, size=1.5) > 0
    assert "make it a context" in warnings_of(events, lags=1)[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seasons": 12}, "add lags=1"),
        ({"lags": 1, "seasons": 1}, "at least 2|from 2"),
        ({"lags": 1, "seasons": "yearly"}, "must be a number"),
        ({"lags": 1, "seasons": 365}, "too few"),
    ],
)
def test_bad_seasons(options, message):
    with pytest.raises(InputError, match=message):
        load(noise(), **options)


def test_ready_made_lags(tmp_path):
    table = noise(400).apply(lambda x: lfilter([1], [1, -0.6], x))
    tetrad = table.join(table.shift(1).add_suffix(":1")).dropna()
    result = gesmag.fit(tetrad, effort="quick")
    assert set(result.pag.edges) == {(f"{v}:1", "o->", v) for v in "pqr"}
    result.save(tmp_path / "result.json")
    assert gesmag.load_result(tmp_path / "result.json") == result
    assert "Tetrad" in " ".join(result.notes) and result.summary_graph.nodes == tuple("pqr")
    assert np.array_equal(load(tetrad, lags=2).values, load(table[1:], lags=2).values)
    assert "ordinary columns" in load(tetrad, exclude="r:1").sample.notes[0]
    with pytest.raises(InputError, match=r"is a lag of 'p'(.|\n)*exclude=\['yesterday'\]"):
        load(table.assign(yesterday=table.p.shift(1)), lags=1)


def test_dates_that_lost_their_format():
    serials = (OFFICE - pd.Timestamp("1899-12-30")).days
    assert load(noise().assign(visit_date=serials)).names == tuple("pqr")
    assert "spreadsheet stores a date" in load(noise().assign(t=serials)).notes[0]
    assert_in_step(noise().assign(t=serials))
