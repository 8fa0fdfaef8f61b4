"The result explorer's analysis, driven from Python: what it shows can be taken away and repeated."

from html import unescape

import pandas as pd
import pytest

import gesmag
from gesmag import Knowledge
from gesmag._simulation.demo_data import demo_data
from gesmag._widgets.panels import controls
from gesmag._widgets.stills import still

DATA = demo_data(400, seed=0)


class Driven:
    def __init__(self, *arguments, **options):
        self.widget = gesmag.widgets.result_explorer(*arguments, **options)

    def do(self, button=None, **values):
        "Set the controls, with a column's tier under its name, and press the `button`."
        parts = controls(self.widget)
        for name, value in values.items():
            if f"{name}:" in parts:
                parts[f"{name}:"].label = value
            else:
                parts[name.replace("_", " ")].value = value
        if button:
            parts[button].rested = 0  # this is no double click
            parts[button].click()
        return self.widget.result

    @property
    def text(self):
        return unescape(still(self.widget).html)

    def repeated(self, data=DATA):
        call = self.text.split("<pre")[1].split(">", 1)[1].split("</pre>")[0]
        return eval(call.replace("<br>", "\n"), {"gesmag": gesmag, "data": data})


def test_changes_add_up_can_be_repeated_and_undone():
    known = Knowledge(tiers=[["salt"], ["pressure"]], forbidden_within=[1])
    quick = {"seed": 3, "effort": "quick"}
    w = Driven(DATA, knowledge=known, **quick)
    first = w.do()
    second = w.do("Apply", salt="tier 2", pressure="tier 4", headache="tier 1", snacks="left out")
    tiers = [["headache"], ["salt"], ["pressure"]]
    known = Knowledge(tiers=tiers, forbidden_within=[1])
    assert second == gesmag.fit(DATA, knowledge=known, exclude=["snacks"], **quick) == w.repeated()
    assert "snacks" in w.do("Apply", snacks="no tier").pag.nodes
    assert w.do("Undo") is second and w.do("Undo") is first and w.do("Undo") is first


def test_an_answer_becomes_the_knowledge_that_the_question_names():
    w = Driven(DATA)
    answer = w.do().questions.if_no[0]
    for question in w.widget.children[0].children[2].children[1:3]:
        question.children[1].click()  # the second click comes before its question could be read
    assert w.do() == gesmag.fit(DATA, knowledge=answer)


def test_a_refused_change_leaves_the_result():
    w = Driven(DATA, knowledge=Knowledge(required=[("salt", "pressure")]), effort="quick")
    assert w.do() is w.do("Apply", salt="tier 2", pressure="tier 1")
    assert "contradicts itself" in w.text


def test_merged_columns_are_left_out_together():
    ward = pd.get_dummies(pd.Series(range(400)) % 3, prefix="ward", dtype=int)
    data = DATA.join(ward)
    w = Driven(data, effort="quick")
    [merged] = set(w.do().pag.nodes) - set(DATA)
    assert w.do("Apply", **{merged: "left out"}).pag.nodes == tuple(DATA)
    assert w.do() == w.repeated(data)


def test_the_effects_are_those_of_the_result():
    w = Driven(DATA, effort="quick")
    result = w.do(Cause="salt", Outcome="pressure")
    w.do(Adjust_for=("snacks",))
    for how in {"assume": "no confounding"}, {"assume": "randomised"}, {"adjust": ["snacks"]}:
        assert result.effect("salt", "pressure", **how)._sentences[0] in w.text


def test_saving_and_opening(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("t.csv", index=False)
    w = Driven("t.csv", effort="quick", exclude=["snacks"])
    result = w.do("Save")
    assert gesmag.load_result("result.json") == result
    w.do("Save")
    assert "result.json exists" in w.text
    w.do("Save", Save_as="t.csv", Replace=True)
    assert len(pd.read_csv("t.csv")) == 400
    w.do("Save", Save_as="r.html", Cause="salt", Outcome="pressure")
    assert "What affects pressure" in (tmp_path / "r.html").read_text("utf-8")

    w = Driven("result.json")
    assert w.do("Apply", salt="tier 1") == result and "without its rows" in w.text
    assert w.do("Open", Its_table="t.csv") == result and w.repeated().pag == result.pag
    refitted = w.do("Apply", salt="tier 1", pressure="tier 2")
    assert refitted == w.repeated() != result and "snacks" not in refitted.pag.nodes
    assert w.do("Open", Saved_result="absent.json") is refitted and "absent.json" in w.text


@pytest.mark.parametrize("options", [{"method": "paper"}, {"lags": 1, "effort": "quick"}])
def test_a_result_with_its_rows_can_be_taken_further(options):
    result = gesmag.fit(DATA[["salt", "pressure", "headache"]], **options)
    w = Driven(result)
    assert w.do(Cause="salt", Outcome="pressure") is result
    refitted = w.do("Apply", salt="tier 1", pressure="tier 2")
    assert refitted.effect("pressure", "salt").status == "no effect"
    assert refitted.pag == w.repeated(DATA[["salt", "pressure", "headache"]]).pag
