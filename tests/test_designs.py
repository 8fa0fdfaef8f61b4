"""Weights, counts, groups, experiments and time series."""

import io

import numpy as np
import pandas as pd
import pytest
from checked_data import warnings_of

import gesmag
from gesmag import Graph, InputError, Knowledge
from gesmag._cli.command_line import main
from gesmag._fitting.bootstrap import resample
from gesmag._samples.loading import load, prepare
from gesmag._views.result_pictures import as_picture


def chain(rows=1000, seed=0, shift=(0, 0, 0), spread=1.0, slope=1.0):
    "a -> b -> c, whose directions observation cannot tell."
    a, b, c = np.random.default_rng(seed).normal(size=(3, rows)) + np.array(shift)[:, None]
    b = slope * a + spread * b
    return pd.DataFrame({"a": a, "b": b, "c": b + c})


def dressed(table, kind):
    if kind in ("discrete", "mixed"):
        cut = list(table) if kind == "discrete" else ["b"]
        return table.assign(
            **{v: np.array(list("pqr"))[np.digitize(table[v], [-1, 1])] for v in cut}
        )
    if kind == "gaps":
        return table.mask(np.random.default_rng(0).random(table.shape) < 0.05)
    return np.exp(table) if kind == "skewed" else table


KINDS = pytest.mark.parametrize("kind", ["gaussian", "discrete", "mixed", "gaps", "skewed"])


def pairs(result):
    return {frozenset((a, b)) for a, _, b in result.pag.edges}


# Counts and weights


@KINDS
def test_counts_give_the_result_of_the_repeated_rows(kind):
    table, n = dressed(chain(300), kind), np.random.default_rng(0).integers(0, 5, 300)
    found = gesmag.fit(io.StringIO(table.assign(n=n).to_csv(index=False)), counts="n")
    expected = gesmag.fit(table.loc[table.index.repeat(n)])
    assert (found.pag, found.n_rows, found.kinds) == (expected.pag, n.sum(), expected.kinds)
    assert found.score == pytest.approx(expected.score)


def test_huge_counts_are_exact_without_their_rows():
    cells = pd.MultiIndex.from_product([[0, 1]] * 3, names=list("abc")).to_frame(index=False)
    n = 10**9 * np.where(cells.a == cells.b, 7, 2) * np.where(cells.b == cells.c, 5, 1)
    result = gesmag.bootstrap(cells.assign(n=n), 2, counts="n")
    assert result.pag == Graph("a o-o b o-o c") and result.n_rows == n.sum()
    assert result.support.adjacency[:2].min() == 1


@KINDS
def test_weights_agree_with_counts_and_their_scale_does_not_matter(kind):
    table, w = dressed(chain(400), kind), np.random.default_rng(0).integers(0, 5, 400)
    found, counted = prepare(table.assign(w=w), weights="w"), prepare(table.assign(w=w), counts="w")
    spectra = [np.linalg.eigvalsh(sample.correlation) for sample in (found, counted)]
    assert np.allclose(*spectra, atol=1e-9 if kind in ("gaussian", "mixed") else 0.01)
    if kind != "gaps":
        assert found.n_samples == round(w.sum() ** 2 / (w @ w))
    for scale in 1e-9, 7e5:
        scaled = prepare(table.assign(w=w * scale), weights="w")
        assert scaled.n_samples == found.n_samples
        assert np.allclose(scaled.correlation, found.correlation, atol=1e-9)
    equal, plain = prepare(table.assign(w=0.3), weights="w"), prepare(table)
    assert equal.n_samples == plain.n_samples and np.allclose(equal.correlation, plain.correlation)


@pytest.mark.parametrize("kind", ["gaussian", "copula"])
def test_weights_undo_a_selection(kind):
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.normal(size=(8000, 3)), columns=list("abc"))
    chance = np.where(people.a + people.b > 0.5, 0.8, 0.2)
    survey = people.assign(w=1 / chance)[rng.random(8000) < chance]
    assert pairs(gesmag.fit(survey, exclude="w", kind=kind)) == {frozenset("ab")}
    assert not gesmag.fit(survey, weights="w", kind=kind).pag.edges


@pytest.mark.parametrize("option", ["weights", "counts"])
@pytest.mark.parametrize(
    ("value", "why"), [(-1, "negative"), (np.nan, "missing"), (np.inf, "infinite"), ("x", "unread")]
)
def test_a_bad_weight_names_its_row(option, value, why):
    table = chain(50).assign(w=[2] * 7 + [value] + [1] * 42)
    with pytest.raises(InputError, match=f"Row 7, column 'w' is .*{why}"):
        prepare(table, **{option: "w"})
    with pytest.raises(InputError, match=f"Line 10, column 'w' is .*{why}"):
        prepare(io.StringIO(table.to_csv(index=False).replace("\n", "\n\n", 1)), **{option: "w"})


# Groups


def people(seed, visits, n=6):
    rng = np.random.default_rng(seed)
    person = np.arange(100).repeat(visits)
    values = rng.normal(size=(100, n))[person] + 0.5 * rng.normal(size=(len(person), n))
    return pd.DataFrame(values).assign(person=[f"p{k}" for k in person])


def test_repeated_measures_give_no_more_false_edges_than_the_people_alone():
    def false_edges(visits, **options):
        fits = (gesmag.fit(people(seed, visits), effort="quick", **options) for seed in range(15))
        return sum(len(result.pag.edges) for result in fits)

    grouped = false_edges(10, group="person")
    assert grouped <= false_edges(1, exclude="person") < false_edges(10, exclude="person") / 5


def test_groups_that_make_no_difference_cost_little():
    assert prepare(chain().assign(g=np.arange(1000) % 100), group="g").n_samples > 950
    assert prepare(chain().assign(g=range(1000)), group="g").n_samples == 1000


def test_a_bootstrap_draws_whole_groups():
    loaded, rng = load(people(0, 10), group="person"), np.random.default_rng(0)
    drawn = [resample(loaded, rng).correlation[0, 1] for _ in range(150)]
    assert np.std(drawn) == pytest.approx(((1 + 9 * 0.8**2) / 1000) ** 0.5, rel=0.2)


# Experiments


def trial(**changes):
    return {"control": chain(), "treated": chain(seed=1, **changes)}


@KINDS
def test_an_experiment_orients_a_chain(kind):
    tables = {name: dressed(t, kind) for name, t in trial(shift=(1, 0, 0)).items()}
    tables["treated"] = tables["treated"][["c", "a", "b"]]
    result = gesmag.fit(tables, kind="copula" if kind == "skewed" else None)
    assert ("treated", "->", "a") in result.pag.edges
    if kind not in ("discrete", "mixed"):  # cutting b leaves a and c dependent given it
        assert result.pag == Graph("treated -> a -> b -> c")
        assert "'treated' acts on 'a'." in str(result) and result.targets == {"treated": ("a",)}
    assert gesmag.fit(tables, **result.settings).score == result.score


@pytest.mark.parametrize("method", ["default", "paper"])
def test_edges_among_contexts_are_not_shown(method, tmp_path):
    tables = trial(shift=(1, 0, 0)) | {"diet": chain(seed=2, shift=(0, 0, 1)), 3: chain(seed=3)}
    result = gesmag.fit(tables, method=method)
    assert result.pag == Graph("treated -> a -> b -> c; diet -> c; 3") and not result.warnings
    assert result.kind == "gaussian" and "not findings" in result.explain("diet", "treated")
    result.save(tmp_path / "r.json")
    assert gesmag.load_result(tmp_path / "r.json").targets == {
        "treated": ("a",),
        "diet": ("c",),
        3: (),
    }


def test_a_site_is_a_context_of_categories():
    sites = [chain(400, k, shift=(0, (k * 5) % 3, 0)).assign(site=k) for k in range(7)]
    result = gesmag.bootstrap(pd.concat(sites), 3, context="site")
    assert result.pag == Graph("a o-> b -> c; site -> b") and result.kinds["site"] == "discrete"


@pytest.mark.parametrize("method", ["default", "paper"])
def test_no_arrowhead_points_at_a_context(method):
    x, y, noise = np.random.default_rng(0).normal(size=(3, 1000))
    table = pd.DataFrame({"x": x, "y": y, "site": x + y + noise})  # which invites x <-> site <-> y
    edges = gesmag.fit(table, context="site", method=method).pag.edges
    assert {("site", "->", "x"), ("site", "->", "y")} <= set(edges)


def test_the_effect_of_an_arm_is_its_contrast_with_the_control():
    tables = trial(shift=(1, 0, 0)) | {"diet": chain(seed=2, shift=(0, 0, 2))}
    result = gesmag.fit(tables)
    for arm in "treated", "diet":
        contrast = tables[arm].c.mean() - tables["control"].c.mean()
        assert result.effect(arm, "c").estimate == pytest.approx(contrast, abs=0.1)
    assert (unmoved := result.effect("diet", "a")).low < 0 < unmoved.high
    assert result.effect("a", "c").estimate == pytest.approx(1, abs=0.1)


def test_known_targets():
    result = gesmag.fit(trial(shift=(1, 0, 1)), targets={"treated": "a"})
    assert ("treated", "->", "a") in result.pag.edges and result.targets == {"treated": ("a",)}
    assert "also has an edge with 'c'" in str(result)
    with pytest.raises(InputError, match="contradicts"):
        gesmag.fit(trial(), knowledge=Knowledge(required=[("a", "treated")]))


def test_a_changed_spread_or_slope_is_warned_of():
    known = Knowledge(tiers=[["a"], ["b"], ["c"]])
    [spread] = gesmag.fit(trial(spread=1.5), knowledge=known).warnings
    [slope] = gesmag.fit(trial(slope=0.5), knowledge=known).warnings
    assert "'treated' changes the spread of 'b'," in spread and "the slopes of 'b'," in slope
    calm = [{"x": chain(300, k), "y": chain(300, k + 50, shift=(1, 0, 0))} for k in range(30)]
    assert sum("changes" in "".join(gesmag.fit(t, effort="quick").warnings) for t in calm) <= 1


def test_tables_whose_columns_differ():
    tables = {"control": chain().assign(bmi=1.0), "treated": chain(seed=1).assign(BMI=2.0)}
    with pytest.raises(InputError, match="'control' lacks 'BMI'; 'treated' lacks 'bmi'"):
        prepare(tables)
    for options in {"exclude": ["bmi", "BMI"]}, {"columns": list("abc")}:
        assert prepare(tables, **options).names == ("treated", "a", "b", "c")


def test_a_column_that_is_blank_in_one_table_is_warned_of():
    result = gesmag.fit(
        {"control": chain(), "treated": chain(seed=1, shift=(1, 0, 0)).assign(c=np.nan)}
    )
    assert "'treated', nothing was recorded of 'c'," in "".join(result.warnings)
    support = result.support.set_index(["left", "right"])  # a warning does not shake the design
    assert support.left_tail["treated", "a"] == pytest.approx(1)


def questions(rows, seed, shift=0.0):
    x = np.random.default_rng(seed).normal(size=(rows, 5))
    return pd.DataFrame(x[:, 1:] + x[:, :1] + shift, columns=list("pqrs"))


def test_an_experiment_may_act_on_a_hidden_cause():
    result = gesmag.fit({"control": questions(800, 0), "talk": questions(800, 1, shift=1)})
    [(children, parents)] = result.hidden_causes[["children", "parents"]].to_numpy()
    assert (children, parents) == (tuple("pqrs"), ("talk",))


def test_a_hidden_cause_of_the_past_alone_is_not_reported():
    result = gesmag.fit(questions(2000, 0), lags=1)
    assert len(result.model.hidden) == 2
    [children] = result.hidden_causes.children
    assert set(children) <= set("pqrs")


def test_the_command_takes_several_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for (name, table), separator in zip(trial(shift=(1, 0, 0)).items(), ",\t"):
        table.assign(w=1).to_csv(f"{name}.csv", index=False, sep=separator)
    main(["fit", "control.csv", "treated.csv", "--weights", "w"])
    assert "treated -> a" in capsys.readouterr().out
    main(["fit", "control.csv", "drug=treated.csv", "--targets", "drug=a", "--counts", "w"])
    assert "drug -> a" in capsys.readouterr().out


# Time series


def diary(people=1, days=1500, seed=0):
    "Stress spoils the next night's sleep, and both persist."
    x = np.random.default_rng(seed).normal(size=(days + 20, people, 2))
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ [[0.5, -0.5], [0, 0.4]]
    index = pd.MultiIndex.from_product([range(days), range(people)], names=["day", "person"])
    return pd.DataFrame(x[20:].reshape(-1, 2), index, ["stress", "sleep"]).reset_index()


DIARY = Graph('"stress[t-1]" o-> stress; "stress[t-1]" o-> sleep; "sleep[t-1]" o-> sleep')


def test_a_series_and_a_panel():
    series = gesmag.fit(diary()[["stress", "sleep"]], lags=1)
    shuffled = diary(300, 5).sample(frac=1, random_state=0)
    panel = gesmag.bootstrap(shuffled, 3, lags=1, time="day", group="person")
    for result in series, panel:
        assert result.pag == DIARY and not result.warnings
        assert result.summary_graph == Graph("stress o-> sleep")
        assert "Summary over all lags: stress o-> sleep" in str(result)
    assert "sleep[t-1]" in as_picture(panel).svg


def test_a_saved_series_gives_the_effect_of_the_past(tmp_path):
    gesmag.fit(diary(days=4000)[["stress", "sleep"]], lags=2).save(tmp_path / "r.json")
    result = gesmag.load_result(tmp_path / "r.json")
    assert result.effect("stress[t-1]", "sleep").estimate == pytest.approx(-0.5, abs=0.05)
    assert result.effect("sleep", "stress[t-1]").status == "no effect"


def test_uneven_times_are_warned_of():
    times = np.random.default_rng(0).exponential(size=600).cumsum()
    table = diary(1, 600).drop(columns="person").assign(day=times)
    [warning] = warnings_of(table, lags=1, time="day")
    assert "uneven" in warning and "of 599 possible rows" in warning


def test_a_lag_crosses_no_group_and_no_gap():
    table = (
        diary(30, 20).sample(frac=0.8, random_state=0).assign(stress=lambda t: t.stress.round(6))
    )
    table.loc[table.index[:9], "sleep"] = np.nan
    indexed = table.dropna().set_index(["person", "day"])
    before = indexed.rename(lambda day: day + 1, level="day").add_suffix("[t-1]")
    expected = indexed.join(before, how="inner").sort_index()
    for data in table, table.set_index(["person", "day"]):
        found = load(data, lags=1, time="day", group="person", missing="drop")
        assert found.names == tuple(expected)
        assert sorted(found.values.tolist()) == sorted(expected.to_numpy().tolist())


@pytest.mark.parametrize(
    "write",
    [
        lambda k: k / 10,
        lambda k: [f"wave {x}" for x in k],
        lambda k: pd.date_range("2023-01-01", periods=60, freq="MS")[k],
        lambda k: pd.period_range("2001Q1", periods=60, freq="Q")[k],
        lambda k: pd.period_range("2001Q1", periods=60, freq="Q")[k].astype(str),
        lambda k: pd.date_range("2023-03-01", periods=60, tz="Europe/London")[k],
        lambda k: pd.date_range("2023-10-28", periods=60, freq="h", tz="Europe/London")[k],
        lambda k: pd.date_range("2023-12-01", periods=60)[k].strftime("%d/%m/%Y"),
        lambda k: pd.date_range("2023-12-01", periods=60)[k].strftime("%m/%d/%y"),
        lambda k: pd.date_range("2023-12-01", periods=60)[k].strftime("%Y%m%d").astype(int),
        lambda k: (
            pd.date_range("2023-01-01", periods=60, freq="MS")[k].strftime("%Y%m").astype(int)
        ),
        lambda k: pd.date_range("2023-01-01", periods=60, freq="MS")[k].strftime("%Y-%m"),
        lambda k: pd.date_range("2023-01-01", periods=60, freq="MS")[k].strftime("%b %Y"),
    ],
)
def test_ways_to_write_the_time(write):
    table = diary(1, 60).drop(index=[20, 41], columns="person").sample(frac=1, random_state=0)
    found = load(table.assign(day=write(table.day.to_numpy())), lags=2, time="day")
    assert len(found) == 52 and (found.values == load(table, lags=2, time="day").values).all()


def test_trends_and_unit_roots():
    table = diary(1, 400).drop(columns="person")
    drifting = table.assign(stress=table.stress + table.day / 50, sleep=table.sleep.cumsum())
    trend, root = warnings_of(drifting, lags=1, time="day")
    assert "trend over time in 'stress'," in trend and "unit root in 'sleep':" in root
    rising = table.assign(stress=table.stress + table.day / 50)
    result = gesmag.fit(rising, lags=1, time="day", context="day")
    assert "stress" in result.targets["day"] and not result.warnings


def test_a_steady_column_has_no_past_and_is_caused_by_nothing_that_varies():
    table = diary(300, 5).assign(sex=lambda t: t.person % 2, sleep=lambda t: t.sleep + t.sex)
    result = gesmag.fit(table, lags=1, time="day", group="person")
    assert {(a, b) for a, _, b in result.pag.edges} == {(a, b) for a, _, b in DIARY.edges} | {
        ("sex", "sleep")
    }
    assert "sex[t-1]" not in result.pag.nodes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 1, "time": "day"}, "Row 1, column 'day' repeats the time of row 0"),
        ({"time": "day"}, "add lags"),
        ({"lags": 0}, "1 or more"),
        ({"lags": 9, "time": "day", "group": "person"}, "only 0 have enough rows"),
        ({"lags": 1, "counts": "day"}, "no count"),
        ({"weights": "day", "group": "day"}, "two roles"),
        ({"weights": np.ones(100)}, "name of one column"),
        ({"counts": "stress"}, "negative|fraction"),
        ({"group": "who"}, "group .* names 'who'"),
        ({"context": "day", "exclude": "day"}, "both a context and excluded"),
        ({"targets": {"day": ["sleep"]}}, "the contexts are none"),
        ({"weights": "day", "entropy": len, "method": "paper"}, "not given weights"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(InputError, match=message):
        gesmag.fit(diary(20, 5), **options)


# Simulated studies


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({"experiments": 2}, {}),
        ({"lags": 2}, {"lags": 2, "time": "time"}),
        ({"lags": 1, "group_size": 6}, {"lags": 1, "time": "time", "group": "group"}),
        ({"group_size": 5}, {"group": "group"}),
        ({"survey": True}, {"weights": "weight"}),
        ({"counts": True}, {"counts": "count"}),
    ],
)
def test_a_simulated_study_gives_its_truth_back(design, options):
    accuracy = []
    for seed in range(4):
        model = {"hidden": 0, "degree": 1.5, "weights": (0.5, 1), "seed": seed}
        data, _, pag = gesmag.simulate(4, 20000, **model, **design)
        accuracy.append(gesmag.compare(gesmag.fit(data, **options).pag, pag)["mark_accuracy"])
    assert np.mean(accuracy) > 0.85


def test_the_command_runs_a_trial(tmp_path, capsys):
    path = tmp_path / "t.csv"
    path.write_text("trial,seed,case,study,same\ncounts,7,c,s,0\nlpcmci,0,c,s,\n")
    assert not main(["trials", "counts", "--graphs", "1", "--update", str(path)])
    records = pd.read_csv(path)
    assert records.trial.tolist() == ["counts", "lpcmci"] and records.same[0] == 1
    assert "counts against rows" in capsys.readouterr().out
    path.write_text("my,data\n1,2\n")
    assert main(["trials", "counts", "--update", str(path)]) == 2
    assert path.read_text() == "my,data\n1,2\n"
