"A result shows, explains and saves itself."

import json
import pickle
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import gesmag
from gesmag import Graph, InputError, Result
from gesmag._ensemble.ensembles import Ensemble
from gesmag._paper.steps import Step
from gesmag._results.findings import Run

PAG = Graph('age o-> "=bp <b>"; 7 o-> "=bp <b>"; "=bp <b>" -> 血圧; alone')
BP = "=bp <b>"
RESULT = Result(
    pag=PAG,
    mag=Graph('age -> "=bp <b>"; 7 -> "=bp <b>"; "=bp <b>" -> 血圧; alone'),
    score=-0.1 - 0.2,
    steps=(
        Step("start", (), Graph(nodes=PAG.nodes), 4.0),
        Step("add", ("age", BP), Graph(nodes=PAG.nodes, edges=[("age", "o-o", BP)]), 2.5),
        Step("turn", ("age", BP, 7), PAG, -0.1 - 0.2),
    ),
    settings={
        "method": "default",
        "time_limit": 2.5,
        "exclude": ("<i>id</i>",),
        "seed": np.int64(3),
    },
    kind="mixed",
    kinds={"age": "gaussian", BP: "gaussian", 7: "discrete", "血圧": "gaussian", "alone": "copula"},
    n_rows=1200,
    n_missing=17,
    notes=("Dropped 9 rows of <u>.",),
    limits_reached=("time_limit",),
    _run=Run(method="default", seed=3, limits={"time_limit": 2.5}),
    _ensemble=Ensemble(
        shares={
            ("age", BP): (0.0, 0.75, 0.25),
            (BP, "age"): (0.125, 0.0, 0.875),
            (7, BP): (0.0, 0.5, 0.0),
            (BP, 7): (0.0, 0.0, 0.5),
            ("age", 7): (0.0, 0.0, 0.25),
            (7, "age"): (0.0, 0.0, 0.25),
        }
    ),
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, text):
        self.texts.append(text)


def saved(result, path):
    result.save(path)
    return path.read_text(encoding="utf-8")


def test_the_support_table():
    table = RESULT.support.set_index(["left", "right"])
    assert table["edge"].tolist() == ["o->", "o->", "->", "none"]
    assert table.loc[("age", BP)].tolist() == [
        "o->",
        1,
        0.875,
        0.75,
        0.125,
        0,
        0.875,
        0,
        0.75,
        0.25,
    ]
    assert table.loc[(BP, "血圧"), "adjacency"] == 0  # shown, though no sampled graph had it
    assert table.loc[("age", 7), "adjacency"] == 0.25
    assert np.isnan(table.loc[("age", 7), "left_mark"])
    assert replace(RESULT, _ensemble=Ensemble(shares=None)).support is None
    assert replace(RESULT, pag=Graph("a"), _ensemble=Ensemble(shares={})).support.shape == (0, 12)


def test_the_text_gives_each_edge_with_its_own_support():
    rows = [line.split() for line in str(RESULT).splitlines()]
    assert ["age", "o->", '"=bp', '<b>"', "100%"] in rows
    assert "No edges at: alone" in str(RESULT) and "age, 7 (25%)" in str(RESULT)


def test_every_view_shows_the_kind_the_limits_and_the_notes(tmp_path):
    pages = [RESULT._repr_html_(), *(saved(RESULT, tmp_path / f"r.{e}") for e in ("html", "svg"))]
    views = [str(RESULT), repr(RESULT), RESULT.explain(), RESULT.explain("age", 7)]
    for view in views + [" ".join(Page(page).texts) for page in pages]:
        assert "1,200 rows of mixed data, 17 cells missing" in view
        assert "ran out of time (time_limit=2.5)" in view
        assert "Dropped 9 rows of <u>." in view
    assert "Warning" not in str(replace(RESULT, limits_reached=()))


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    page = Page(text := saved(RESULT, tmp_path / "report.html"))
    assert {"svg", "table"} <= page.tags and not page.tags & {"script", "link", "b", "i", "u"}
    assert not page.attributes & {"src", "href"} and "url(" not in text
    assert {BP, "血圧", "100%", '["<i>id</i>"]', "discrete"} <= set(page.texts)
    ElementTree.fromstring(saved(RESULT, tmp_path / "r.svg"))


def test_explanations_claim_what_the_marks_do():
    def words(text, *pair):
        return " ".join(Result(pag=Graph(text), mag=Graph(text), score=0).explain(*pair).split())

    assert "b does not cause a. It does not say that a causes b" in words("b <-o a", "b", "a")
    assert "Neither of a and b causes the other" in words("a <-> b")
    assert "hidden common cause may be at work" in words("a -> b")
    assert "a causes b, and no hidden variable" in words("z o-> a -> b")
    assert "no edge between z and b" in words("z o-> a -> b", "z", "b")
    assert "z" not in words("z o-> a -> b", "b").split()
    assert "Support for an edge: 25%" in " ".join(RESULT.explain(7, "age").split())
    for bad in [("nobody",), ("age", "age")]:
        with pytest.raises(InputError):
            RESULT.explain(*bad)


@pytest.mark.parametrize("result", [RESULT, Result(pag=Graph("0"), mag=Graph("0"), score=0.0)])
def test_json_and_pickle_give_back_an_equal_result(result, tmp_path):
    json.loads(saved(result, tmp_path / "r.json"), parse_constant=pytest.fail)
    for back in [gesmag.load_result(tmp_path / "r.json"), pickle.loads(pickle.dumps(result))]:
        assert back == result != replace(result, n_rows=1)
        assert back.pag.nodes == result.pag.nodes and str(back) == str(result)
        assert hash(back) == hash(result)


def test_a_version_1_file_still_loads():
    assert gesmag.load_result(Path(__file__).parent / "fixtures" / "result-v1.json") == RESULT


def test_files_that_are_not_results(tmp_path):
    path = tmp_path / "r.json"
    content = json.loads(saved(RESULT, path))
    damaged = [{key: value for key, value in content.items() if key != lost} for lost in content]
    damaged += [content | {"version": 4}, content | {"shares": [["who", 7, 0, 0, 1]]}, []]
    for text in [*map(json.dumps, damaged), "{", ""]:
        path.write_text(text)
        with pytest.raises(InputError, match="r.json"):
            gesmag.load_result(path)


def test_every_graph_file_holds_the_pag(tmp_path):
    pag = Graph("a o-> b; c o-> b; d")
    shares = {("a", "c"): (0.0, 0.0, 0.5), ("c", "a"): (0.0, 0.0, 0.5)}
    for known in (shares, None):
        result = Result(
            pag=pag, mag=Graph("a -> b <- c; d"), score=0.0, _ensemble=Ensemble(shares=known)
        )
        for extension in ["csv", "json", "txt", "dagitty", "dot", "GV", "graph"]:
            result.save(path := tmp_path / f"r.{extension}")
            assert gesmag.read_graph(path) == pag
    with pytest.raises(InputError, match=r"\.html"):
        result.save(tmp_path / "r.png")


def test_the_csv_file_is_the_support_table(tmp_path):
    RESULT.save(tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")
    assert table["right"][0] == f"'{BP}" and table["left"].iloc[-1] == "alone"
    pd.testing.assert_frame_equal(table.iloc[:-1, 3:], RESULT.support.iloc[:, 3:])
