"""A table gives one result from SPSS, Stata, SAS or CSV: codes are values, and labels are names."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from checked_data import warnings_of

import gesmag
from gesmag import InputError
from gesmag._diagnostics.odd_values import missing_codes
from gesmag._samples.loading import load, prepare

SCALE = {1: "never", 2: "rarely", 3: "sometimes", 4: "often", 5: "always"}
LABELS = {
    "age": {90: "90 or older"},
    "pain": SCALE,
    "mood": {1: "worst", 7: "best"},
    "band": {k: f"band {k}" for k in range(1, 21)},
    "smokes": {1: "yes", 2: "no"},
}


def survey(rows=600, seed=0):
    z = np.random.default_rng(seed).normal(size=(5, rows)).cumsum(axis=0)
    cut = {"pain": (1, 5), "mood": (2, 7), "band": (3, 20), "smokes": (4, 2)}
    table = {name: pd.qcut(z[j], k, labels=False) + 1.0 for name, (j, k) in cut.items()}
    return pd.DataFrame({"age": np.minimum((60 + 15 * z[0]).round(), 90)} | table)


@pytest.fixture
def written(tmp_path, monkeypatch):
    "Saves a table with its labels. No library writes SAS catalogues, so we fake their reader."

    def write(table, labels, format="sav", **options):
        path = tmp_path / f"study{len(list(tmp_path.iterdir()))}.{format}"
        if format == "xpt":
            formats = {name: f"{name.upper()}F" for name in labels}
            pyreadstat.write_xport(table, path, variable_format=formats)
            path.with_suffix(".sas7bcat").touch()
            about = SimpleNamespace(value_labels={f"{formats[v]}.": labels[v] for v in labels})
            monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda file: (None, about))
        elif format == "csv":
            table.to_csv(path, index=False)
        else:
            getattr(pyreadstat, f"write_{format}")(
                table, path, variable_value_labels=labels, **options
            )
        return path

    return write


@pytest.mark.parametrize("format", ["sav", "dta", "xpt"])
def test_labels_change_no_number(format, written):
    table = survey()
    table.loc[3, "pain"] = np.nan
    found, plain = load(written(table, LABELS, format)), load(written(table, {}, "csv"))
    assert found.kinds == plain.kinds and found.kinds[1:3] == ("ordinal", "ordinal")
    assert np.array_equal(found.values, plain.values, equal_nan=True)
    assert np.array_equal(found.values[:, :4], table.to_numpy()[:, :4], equal_nan=True)
    assert found.levels == {"smokes": ("yes", "no")} and found.labels == LABELS
    assert (found.contrasts, plain.contrasts) == (
        {"smokes": ("yes", "no", 1)},
        {"smokes": ("1", "2", 1)},
    )
    assert warnings_of(found) == warnings_of(plain)


@pytest.mark.parametrize("kind", [None, "copula", "mixed"])
def test_labelled_regions_stay_categories(kind, written):
    table, rng = survey(), np.random.default_rng(1)
    region = rng.integers(1, 9, len(table))
    table = table.assign(region=region, age=table.age + 20 * rng.normal(size=9)[region])
    found = load(written(table, {"region": dict(enumerate("ABCDEFGH", 1))}), kind=kind)
    assert found.kinds[-1] == "discrete" and found.levels["region"] == tuple("ABCDEFGH")
    assert (found.values[:, -1] == region - 1).all()


def test_a_declared_order_and_labelled_text(written):
    table = survey().assign(sex=["M", "F", "F"] * 200, ward=["01", "02", "10"] * 200)
    table["ward"] = table.ward.sample(frac=1, random_state=0).to_numpy()
    labels = {"sex": {"M": "a man", "F": "a woman"}, "ward": {"01": "x", "02": "y", "10": "z"}}
    path = written(table, labels, variable_measure={"ward": "ordinal"})
    found = load(path, na={"ward": "y"}, kind={"ward": "discrete"})
    assert found.levels["sex"] == ("a man", "a woman") and found.levels["ward"] == ("x", "z")
    assert found.contrasts["sex"] == ("a woman", "a man", -1) and found.n_missing == 200
    assert load(path).kinds[-1] == "ordinal" and set(load(path).values[:, -1]) == {1, 2, 10}


def test_levels_of_ordered_words_and_of_dummies():
    table = survey()
    words = pd.Categorical.from_codes(table.pain.astype(int) - 1, SCALE.values(), ordered=True)
    ward = np.random.default_rng(2).choice([*"ABC"], len(table))
    dummies = pd.get_dummies(ward, prefix="ward", drop_first=True)
    found = load(table.assign(pain=words).join(dummies))
    said = {
        v: np.array(found.levels[v])[found.values[:, j].astype(int)]
        for v, j in [("pain", 1), ("ward", 5)]
    }
    assert (said["pain"] == words).all() and found.kinds[1] == "ordinal"
    assert (
        said["ward"] == np.where(ward == "A", "none of these", np.char.add("ward_", ward))
    ).all()


@pytest.mark.parametrize("format", ["sav", "dta", "xpt"])
@pytest.mark.parametrize(
    ("code", "label"), [(99, "No answer"), (6, "Don’t know"), (0, "0. Refused/DK")]
)
def test_a_labelled_non_answer_is_warned_of(format, code, label, written):
    table = survey()
    table.loc[:40, "pain"] = code
    path = written(table, {"pain": SCALE | {code: label}}, format)
    [warning] = [text for text in warnings_of(path) if "--na" in text]
    assert f"na={{'pain': [{code}]}}" in warning and label in warning
    for mark in code, label:
        mended = load(path, na={"pain": [mark]})
        assert (mended.n_missing, mended.kinds[1], warnings_of(mended)) == (41, "ordinal", ())


def test_non_answers_in_words():
    rng = np.random.default_rng(0)
    words = ["low", "mid", "high", "Don't know"]
    table = survey().assign(p=rng.choice(words, 600), q=rng.choice(words, 600))
    assert warnings_of(table, exclude="q") == ()
    assert """na={'p': ["Don't know"], 'q': ["Don't know"]}""" in warnings_of(table)[0]
    rated = table.astype({"p": pd.CategoricalDtype(words, ordered=True)})
    assert "--na" in warnings_of(rated, exclude="q")[0]
    assert warnings_of(rated, na=["Don't know"]) == ()


def joined(first, second, name="pain"):
    found = load({"first": first, "second": second})
    return (
        found.values[:, found.names.index(name)],
        found.kinds[found.names.index(name)],
        found.notes,
    )


def test_files_are_joined_by_their_codes(written):
    a, b = survey(), survey(seed=1)
    first, codes = written(a, LABELS), np.r_[a.pain, b.pain]
    seconds = {
        "other labels": written(b, LABELS | {"pain": SCALE | {1: "not at all"}}, "dta"),
        "joined by its labels": written(
            b.assign(pain=6 - b.pain), LABELS | {"pain": {6 - k: v for k, v in SCALE.items()}}
        ),
        "Each other table": written(b, {}, "csv"),
        "a context": written(b.assign(pain=b.pain.map(SCALE)), {}, "csv"),
    }
    for note, second in seconds.items():
        values, kind, notes = joined(first, second)
        assert (values == codes).all() and kind == "ordinal" and note in " ".join(notes)
    with pytest.raises(InputError, match="'mood', the label 'worst' has one code"):
        joined(first, written(b, {"mood": {7: "worst", 1: "best"}}))


def test_an_order_survives_tables_that_lack_levels():
    def part(words, seed, ordered=True):
        table = survey(seed=seed)
        codes = pd.qcut(table.band, len(words), labels=False)
        rating = pd.Categorical.from_codes(codes, [*words], ordered=True)
        return table.assign(pain=rating if ordered else rating.astype(str)).drop(columns="band")

    for first, second in [("DCB", "DCBA"), ("DCB", "CBA"), ("DCBA", "DA")]:
        assert load({1: part(first, 0), 2: part(second, 1)}).levels["pain"] == tuple("DCBA")
    assert joined(part("CA", 0, ordered=False), part("DCBA", 1))[1] == "ordinal"
    for second in "ABD", "DBA":
        _, kind, notes = joined(part("DCA", 0), part(second, 1))
        assert kind == "discrete" and "do not settle one order" in " ".join(notes)


def with_bytes(write, word, tmp_path, **options):
    "A file that holds the raw bytes `word` in a cell, whatever it says its encoding is."
    table = survey().assign(town=["X" * len(word), "Leeds", "York"] * 200)
    write(table, path := tmp_path / "data", **options)
    path.write_bytes(path.read_bytes().replace(b"X" * len(word), word))
    return path


@pytest.mark.parametrize("format", ["xport", "sav", "dta"])
def test_encodings_of_statistics_packages(format, tmp_path):
    write = getattr(pyreadstat, f"write_{format}")
    western = with_bytes(write, "Zürich".encode("latin-1"), tmp_path)
    assert "Zürich" in load(western).levels["town"] and "cp1252" in load(western).notes[0]
    for encoding in "latin-1", "latin_1", "ISO-8859-1", "windows-1252":
        assert "Zürich" in load(western, encoding=encoding).levels["town"]
    russian = with_bytes(write, "Москва".encode("cp1251"), tmp_path)
    assert "Москва" in load(russian, encoding="cp1251").levels["town"]
    for options in {}, {"encoding": "utf-8"}:
        with pytest.raises(InputError, match="--encoding"):
            load(russian, **options)
    with pytest.raises(InputError, match="encoding='klingon' is not known"):
        load(russian, encoding="klingon")


def test_a_bad_catalogue_costs_a_note(tmp_path):
    pyreadstat.write_xport(survey(), path := tmp_path / "study.xpt")
    (tmp_path / "formats.sas7bcat").write_bytes(b"\0" * 500)
    assert "formats.sas7bcat cannot be read" in load(path).notes[0]
    assert np.array_equal(load(path).values, load(survey()).values)


def test_a_portable_file(tmp_path):
    pyreadstat.write_por(survey(), path := tmp_path / "study")
    assert np.allclose(load(path).values, load(survey()).values)


@pytest.mark.parametrize("between", [",", "\t", " ", " ,\t"])
@pytest.mark.parametrize("remark", ["", " % in cm, it's said"])
def test_arff_as_weka_allows_it(between, remark):
    table = survey()[["age", "pain", "smokes"]]
    head = ["@relation 'a b'", "@attribute age\tREAL", "@ATTRIBUTE pain integer [1,5]"]
    head += [f"@attribute smokes {{'5 % less'{between}no}}", "@data"]
    words = {1: "'5 % less'", 2: "no"}
    rows = [between.join([f"{a:g}", f"{p:g}", words[s]]) for a, p, s in table.to_numpy()]
    found = load(io.StringIO("".join(f"{line}{remark}\n" for line in head + rows)))
    assert (found.values == table.to_numpy() - [0, 0, 1]).all()
    assert found.levels["smokes"] == ("5 % less", "no")


def test_zero_at_the_end_of_a_scale_is_real():
    rng = np.random.default_rng(0)
    thirds = np.r_[np.repeat([0, 10 / 3, 20 / 3, 10], [10, 7, 30, 25]), rng.uniform(3, 10, 20)]
    percent = np.r_[np.zeros(8), np.minimum(rng.normal(85, 15, 400).round(), 100)]
    quarters = np.r_[np.repeat([0, 2, 4, 6], [5, 20, 150, 200]), 2.5, 3, 3.5, 5]
    assert missing_codes(thirds) == missing_codes(percent) == missing_codes(quarters) == []
    assert missing_codes(np.r_[np.zeros(30), 2 * rng.normal(36, 5, 700).round()]) == [0]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("rows", [500, 24])
def test_shared_levels_leave_correlations_positive_definite(weights, rows):
    rng = np.random.default_rng(0)
    job = rng.choice(["retired", "employed", "own firm"], rows)
    hours = np.where(job == "retired", "none", rng.choice(["full", "part"], rows))
    table = pd.DataFrame({"job": job, "hours": hours, "happy": rng.choice(["y", "n"], rows)})
    if weights:
        table["w"] = rng.uniform(1, 2, rows)
    assert np.linalg.eigvalsh(prepare(table, weights=weights).correlation)[0] > 0.5 / rows


def test_a_bare_per_cent_sign_in_arff():
    rows = "".join(f"{k**0.5},{10 * (k % 3)}% % row {k}\n" for k in range(30))
    head = "@relation r\n@attribute fat% real\n@attribute share {0%,10%,20%}\n@data\n"
    found = load(io.StringIO(head + rows))
    assert found.names == ("fat%", "share") and found.levels["share"] == ("0%", "10%", "20%")


def test_equivalent_graphs_over_many_levels_score_alike():
    "Each level's regression goes on from the last one's, with siblings and without."
    table, kinds = survey()[["age", "band", "mood"]], {"band": "discrete", "mood": "discrete"}
    entropies = gesmag.score_graph(
        gesmag.Graph("age -> band <- mood"), table, kind=kinds, score="romp"
    )
    for text in "age -> band <- mood", "age <-> band <-> mood", "age -> band <-> mood":
        found = gesmag.score_graph(gesmag.Graph(text), table, kind=kinds, score="bic")
        assert found == pytest.approx(entropies, abs=0.01)
