"""An ordinary table gets an answer, no option is passed over, and a fit can be repeated."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import gesmag
from gesmag import Covariance, Graph, InputError, Knowledge
from gesmag._cli.fit_command import lists_from, na_from
from gesmag._samples.loading import prepare


def study(rows=500, seed=0):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, rows)).cumsum(axis=0)
    ward = pd.qcut(c + rng.normal(size=rows), 4, labels=list("ABCD")).astype(str)
    return pd.DataFrame({"a": a, "b": b, "c": c, "ward": ward})


def assert_same(found, expected):
    assert (found.kinds, found.n_missing) == (expected.kinds, expected.n_missing)
    np.testing.assert_allclose(found.correlation, expected.correlation, atol=1e-9)


# Missing values


def test_codes_apply_to_their_own_column_alone():
    table = study()
    table.loc[:9, ["a", "b"]], table.loc[:4, "ward"] = -999, "refused"
    expected = prepare(table.replace({"a": {-999: np.nan}, "ward": {"refused": np.nan}}))
    na = {"a": -999, "ward": ["refused"]}
    for data in table, table.astype({"ward": "category"}), io.StringIO(table.to_csv(index=False)):
        assert_same(prepare(data, na=na), expected)
    assert prepare(table[["a", "b"]].to_numpy(), na={"1": [-999]}).n_missing == 10
    with pytest.raises(InputError, match="na .* names 'A'"):
        prepare(table, na={"A": [-999]})
    assert na_from(["a=-9", "a=8", "b="]) == {"a": ["-9", "8"], "b": [""]}
    assert na_from(["<=5", "-9"]) == ["<=5", "-9"]


@pytest.mark.parametrize("word", ["#DIV/0!", "#NAME?", "#WERT!", "#¡VALOR!", "#NV", "Err:502"])
@pytest.mark.parametrize("separator", ",; ")
def test_a_failed_formula_is_a_gap(word, separator):
    table = study()
    table.loc[[0, 7, 499], "a"] = table.loc[9, "ward"] = np.nan
    found = prepare(io.StringIO(table.to_csv(index=False, na_rep=word, sep=separator)))
    assert_same(found, prepare(table))
    assert found.n_rows == 500 and f"Read as missing: {word!r} in 'a', 'ward'." in found.notes


# Dummies


@pytest.mark.parametrize("drop_first", [True, False])
@pytest.mark.parametrize(("separator", "dtype"), [("_", int), ("", bool), (": ", float)])
def test_dummies_give_the_sample_of_their_category(drop_first, separator, dtype):
    wide = pd.get_dummies(study(), prefix_sep=separator, drop_first=drop_first, dtype=dtype)
    assert_same(prepare(wide), prepare(study()))


def test_dummies_without_a_stem_and_by_request():
    wide = pd.get_dummies(study(), prefix="", prefix_sep="")
    assert prepare(wide).names == ("a", "b", "c", "A/B/C/D")
    assert_same(
        prepare(wide.drop(columns="A"), dummies=lists_from("", ["ward=B,C,D"])), prepare(study())
    )
    with pytest.raises(InputError, match="Row 0: 'a', 'B' are not dummies"):
        prepare(wide, dummies={"ward": ["a", "B"]})


def test_independent_events_are_seldom_taken_for_dummies():
    rng, merged = np.random.default_rng(0), 0
    for share in np.geomspace(0.01, 0.3, 60):
        events = pd.DataFrame(rng.random((200, 3)) < share).add_prefix("had_")
        merged += bool(prepare(events.join(study(200))).origin.merged)
    assert merged <= 1


def test_a_graph_or_knowledge_may_name_the_dummies():
    wide = pd.get_dummies(study(), drop_first=True)
    assert np.isfinite(gesmag.score_graph(Graph(nodes=list(wide)), wide))
    for first in ["ward_*"], ["ward_B", "ward_C", "ward_D"], ["ward"]:
        known = Knowledge(tiers=[first, ["a", "b", "c"]])
        assert gesmag.fit(wide, knowledge=known).pag == Graph("ward o-> c -> b -> a")


# Knowledge


def test_knowledge_keeps_what_follows_through_a_column_left_out():
    known = Knowledge(required_edges=[("a", "b"), ("b", "c")], forbidden_edges=[("a", "c")])
    result = gesmag.fit(study(), knowledge=known, columns=["a", "c"])
    assert result.pag == Graph("a -> c") and "knowledge names 'b'" in result.notes[-1]
    with pytest.raises(InputError, match="names 'x'"):
        gesmag.fit(study(), knowledge=Knowledge(tiers=[["x"]]), exclude="b")


def test_knowledge_at_the_end_of_a_covariance_file(tmp_path):
    text = "900\na b c d\n1\n.6 1\n.36 .6 1\n0 0 0 0\n\n/knowledge\naddtemporal\n1 a d\n2 b c"
    (path := tmp_path / "study.txt").write_text(text)
    for result in gesmag.fit(path), gesmag.bootstrap(path, 3):
        assert result.pag == Graph("a o-> b -> c") and result.settings["exclude"] == ["d"]
        assert result.support.right_arrow[:2].min() > 0.8
    assert gesmag.fit(path, knowledge=Knowledge()).pag == Graph("a o-o b o-o c")
    path.write_text(text + "\nb c")
    with pytest.raises(InputError, match="Line 12 must start with the number"):
        gesmag.fit(path)


# Files


def as_arff(table, path):
    head = "% a trial\n@RELATION trial\n\n" + "".join(f"@ATTRIBUTE\t{v}\tREAL\n" for v in "abc")
    head += "@attribute 'ward' {A,B,C,D}\n@attribute who string\n@attribute day date 'yyyy-MM-dd'\n"
    rows = table.assign(who=[f"'p {k}'" for k in table.index], day="2024-01-31")
    path.write_text(f"{head}@data\n" + rows.to_csv(index=False, header=False, na_rep="?"))


def with_labels(write, **options):
    labels = {"ward": {7: "A", 3: "B", 5: "C", 1: "D"}}
    codes = {text: code for code, text in labels["ward"].items()}
    return lambda table, path: write(
        table.assign(ward=table.ward.map(codes)), str(path), variable_value_labels=labels, **options
    )


WRITERS = {
    "feather": lambda table, path: table.to_feather(path),
    "old stata": lambda t, path: t.astype({"ward": pd.CategoricalDtype([*"CADB"])}).to_stata(
        path, write_index=False
    ),
    "stata": with_labels(pyreadstat.write_dta),
    "spss": with_labels(pyreadstat.write_sav),
    "compressed spss": with_labels(pyreadstat.write_sav, compress=True),
    "sas transport": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "arff": as_arff,
}


@pytest.mark.parametrize("format", WRITERS)
def test_files_of_statistics_packages(format, tmp_path):
    table, path = study(), tmp_path / "data"
    table.loc[3, "a"] = np.nan
    WRITERS[format](table, path)
    assert_same(prepare(path), prepare(table))
    assert prepare(path, na={"ward": "B"}).n_missing == 1 + (table.ward == "B").sum()
    with pytest.raises(InputError, match="skip .* does not apply"):
        prepare(path, skip=1)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="file is damaged"):
        prepare(path)


def test_labels_on_some_values_leave_a_column_of_numbers(tmp_path):
    table, path = study(), str(tmp_path / "survey.sav")
    table.loc[:4, "a"], table.loc[:2, "b"] = 99, -1
    labels = {"a": {99: "refused"}}
    pyreadstat.write_sav(table, path, variable_value_labels=labels, missing_ranges={"b": [-1]})
    assert prepare(path).n_missing == 3 and "'99 = refused'" in prepare(path).notes[0]
    assert prepare(path, na=["refused"]).n_missing == prepare(path, na=[99]).n_missing == 8


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.txt", "z -> {x y}\nx -> y"),
        ("g.txt", 'x [exposure,pos="0,1"]\nx -> y z -> x z -> y'),
        ("g.dagitty", "# a triangle\ny <- z -> x x -> y"),
    ],
)
def test_dagitty_without_its_header(name, text, tmp_path):
    (path := tmp_path / name).write_text(text)
    assert set(gesmag.read_graph(path).edges) == set(Graph("z -> x; z -> y; x -> y").edges)


# Options


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda t: Covariance(np.eye(3), 50), {"na": [-9]}),
        (lambda t: Covariance(np.eye(3), 50), {"missing": "drop"}),
        (lambda t: Covariance(np.eye(3), 50), {"kind": {"x": "gaussian"}}),
        (lambda t: io.StringIO("50\na b\n1\n.5 1"), {"header": False}),
        (lambda t: io.StringIO(t.to_csv()), {"encoding": "cp1251"}),
        (lambda t: io.BytesIO(t.to_csv().encode()), {"sheet": "one"}),
        (lambda t: io.BytesIO(t.to_parquet()), {"separator": ";"}),
        (lambda t: t, {"columns": {"a": "age", "b": "bmi"}}),
        (lambda t: t, {"dummies": ["a", "b"]}),
    ],
)
def test_an_option_that_can_do_nothing_is_refused(make, options):
    with pytest.raises(InputError, match=next(iter(options))):
        prepare(make(study()), **options)


@pytest.mark.parametrize("options", [{}, {"missing": "drop", "na": {"a": [-9]}, "exclude": "b"}])
def test_the_settings_repeat_the_fit(options, tmp_path):
    table = pd.get_dummies(study(), dtype=int).assign(site=1, twice=lambda t: 2 * t.c)
    table["größe"] = np.exp(2 * table.c + table.a).round(1)
    table.loc[:5, "a"] = -9
    table.to_csv(path := tmp_path / "t.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    first = gesmag.fit(path, knowledge=Knowledge(tiers=[["a"], ["c"]]), **options)
    first.save(tmp_path / "first.json")
    settings = gesmag.load_result(tmp_path / "first.json").settings
    expected = {"separator": ";", "decimal": ",", "encoding": "cp1252", "header": True}
    assert expected.items() <= settings.items()
    assert {"site", "twice"} == set(settings["exclude"][-2:])
    again = gesmag.fit(path, **settings)
    assert (again.pag, again.score, again.kinds) == (first.pag, first.score, first.kinds)
    assert again.settings == first.settings


# More columns than rows


@pytest.mark.parametrize("as_covariance", [False, True])
def test_a_wide_table_gives_a_sparse_graph_and_a_warning(as_covariance):
    values = np.random.default_rng(1).normal(size=(30, 40))
    values[:, 1::2] += 3 * values[:, ::2]
    data = Covariance(np.cov(values.T), 30) if as_covariance else np.c_[values, -values[:, 0]]
    result = gesmag.bootstrap(data, 2, effort="quick")
    found = {frozenset((a, b)) for a, _, b in result.pag.edges}
    true = {frozenset((k, k + 1)) for k in range(0, 40, 2)}
    assert true <= found and len(found - true) <= 3 and len(result.pag.nodes) == 40
    assert any("30 rows for 40 columns" in text for text in result.warnings)
    assert result.settings["penalty"] > 3 and not result.settings["failed_resamples"]
