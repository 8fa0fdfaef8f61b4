"Warnings reach the user wherever a result is shown or saved."

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from checked_data import warnings_of

import gesmag
from gesmag._cli.fit_command import show

TEXT = "'<b>' is odd."


def warned_result():
    result = gesmag.fit(np.random.default_rng(0).normal(size=(200, 3)), effort="quick")
    return replace(result, warnings=(TEXT,))


def test_warnings_are_shown_and_saved(tmp_path):
    result = warned_result()
    assert result.warnings == (TEXT,)
    assert f"Warning: {TEXT}" in str(result).splitlines()
    assert result.explain().startswith(f"Warning: {TEXT}\n")
    result.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("&lt;b&gt;") < page.index("<svg") and "<b>" not in page
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["version"] == 3
    assert gesmag.load_result(tmp_path / "result.json") == result
    assert gesmag.read_graph(tmp_path / "result.json") == result.pag


def test_the_command_sends_warnings_to_standard_error(capsys):
    for format in None, "text":
        show(warned_result(), format, explain=False)
        out, err = capsys.readouterr()
        assert err.startswith(f"Warning: {TEXT}\n") and TEXT not in out


def test_a_result_of_version_1_has_no_warnings():
    assert gesmag.load_result(Path(__file__).parent / "fixtures" / "result-v1.json").warnings == ()


def clinic(seed=0, rows=1500):
    a, b, *noise = np.random.default_rng(seed).normal(size=(5, rows))
    pulse = 0.6 * (level := a + b + noise[0]) + noise[1]
    table = pd.DataFrame(dict(dose=a, age=b, level=level, pulse=pulse, stay=pulse + noise[2]))
    return table / table.std()


def planted(column, value, every=40):
    return column.mask(np.arange(len(column)) % every == 7, value)


X, RNG = clinic(), np.random.default_rng(1)
NOISE, CODE = RNG.normal(size=len(X)), RNG.integers(1, 13, len(X))
RATING = pd.Series(np.digitize(X.age, [-1, -0.3, 0.3, 1]) + 1)
COUNT = pd.Series(RNG.poisson(np.exp(1 + X.age / 3)))
TROUBLES = {
    "na={'pulse': [-999]}": X.assign(pulse=planted(X.pulse, -999)),
    "na={'pulse': [9999]}": X.assign(pulse=planted(70 + 9 * X.pulse, 9999, every=2000)),
    "na={'age': [-1]}": X.assign(age=planted(COUNT, -1)),
    "na={'age': [9]}": X.assign(age=planted(RATING, 9)),
    "na={'age': [98, 99]}": X.assign(age=planted(planted(RATING, 98), 99, every=50)),
    "na={'age': [-99]}": X.assign(age=planted((X.age > 0) * 1, -99)),
    "na={'level': [0]}": X.assign(level=planted(120 + 15 * X.level, 0)),
    "5000 in 'level'": X.assign(level=planted(X.level, 5000, every=2000)),
    "1e+06 in 'level'": np.exp(X).assign(level=planted(np.exp(X.level), 1e6, every=2000)),
    "curved: 'pulse' with 'risk'.": X.assign(risk=X.pulse**2 + NOISE),
    "curved: 'age' with 'risk'.": X.assign(risk=np.sin(2 * X.age) + NOISE / 2),
    "kind={'site': 'discrete'}": X.assign(site=CODE, stay=X.stay + RNG.normal(size=13)[CODE]),
    "are: 'level', 'pounds'.": X.assign(pounds=(22.046 * X.level).round()),
    "are: 'dose', 'stay', 'total'.": X.assign(total=(X.dose + X.stay).round(1)),
    "are: 'age', 'stay', 'total'.": np.exp(X).eval("total = (age + stay) * 10 // 1"),
    "rows are alike in 'dose', 'age'": X.ewm(alpha=0.3).mean()[20:],
    "rows are alike in 'dose'": X.loc[X.index[:300].repeat(5)] + RNG.normal(0, 0.3, X.shape),
    "50% of the rows repeat": pd.concat([X[:700]] * 2).sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("words", TROUBLES)
def test_each_trouble_gets_one_warning(words):
    [warning] = warnings_of(TROUBLES[words])
    assert words in warning


def test_one_odd_cell_is_found_in_a_long_table():
    for row, order in (0, "C"), (31_111, "C"), (31_111, "F"):
        values = np.array(clinic(rows=50_000), order=order)
        values[row, 2] = 800
        [warning] = warnings_of(values)
        assert "800 in 2" in warning


CLEAN = {
    "as drawn": lambda x: x,
    "sorted": lambda x: x.assign(ward=x.age > 0).sort_values(["ward", "level"]),
    "sorted categories": lambda x: (x > 0).sort_values(list(x)),
    "rounded": lambda x: (60 + 12 * x).round(),
    "centred ratings": lambda x: x.round().clip(-2, 2),
    "skewed": np.exp,
    "with gaps": lambda x: x.mask(np.random.default_rng(0).random(x.shape) < 0.1),
}


@pytest.mark.parametrize("form", CLEAN)
def test_clean_tables_are_seldom_warned_of(form):
    tables = [CLEAN[form](clinic(seed, rows)) for seed in range(5) for rows in (80, 200, 600, 3000)]
    assert sum(bool(gesmag.fit(table, effort="quick").warnings) for table in tables) <= 1


def test_a_graph_that_fits_badly():
    known = gesmag.Knowledge(forbidden_adjacencies=[("pulse", "stay")])
    result = gesmag.fit(X, knowledge=known)
    [warning] = result.warnings
    model = gesmag.fit_mag(result.mag, X)
    assert f"{model.deviance:,.0f} on {model.degrees_of_freedom} degrees" in warning
    assert "'pulse' with 'stay'" in warning
