"A result fits on a screen, and its report is whole on paper and on a phone."

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gesmag
from gesmag._answers.results import result_text
from gesmag._diagnostics import item_troubles, troubles
from gesmag._views.warnings import KEPT_OUT, WARNINGS, limit_warning, warning_for


@pytest.fixture(scope="module")
def result():
    "One hidden cause joins nine columns. A chain with long names hangs from one of them."
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1500, 1)) + rng.normal(size=(1500, 9))).add_prefix("x")
    table["first_step_of_a_chain"] = table.x0 + rng.normal(size=1500)
    table["second_step_of_a_chain"] = table.first_step_of_a_chain + rng.normal(size=1500)
    table["wage"] = table.second_step_of_a_chain + rng.normal(size=1500)
    found = gesmag.fit(table)
    return replace(found, _run=replace(found._run, outcome="wage"))


def test_a_dense_graph_prints_its_hidden_cause_within_forty_lines(result):
    text = str(replace(result, notes=("A long note. " * 20,) * 9, warnings=("Odd. " * 30,) * 2))
    assert len(result.pag.edges) > 35 and sum(len(x) // 100 + 1 for x in text.splitlines()) <= 40
    assert text.index("H1 fits") < text.index("Best next question") < text.index("Warning: Odd")
    assert result.questions.question[0] in text and "9 notes" in text and "lower is" not in text


def test_the_two_doubts_have_a_filter_each(result):
    def drawn(**options):
        titles = re.findall("<title>(.*?)</title>", result.picture(**options).svg)
        return {frozenset(title.split()[::2]) for title in titles}

    def pairs(table):
        return set(map(frozenset, table.values))

    edges = result.support.query("edge != 'none'")
    assert drawn(min_support=0.9) == pairs(edges.query("adjacency >= 0.9")[["left", "right"]])
    causes = pairs(result.causes.query("chance >= 0.5")[["cause", "effect"]])
    assert drawn(min_chance=0.5) == causes & drawn() != drawn(min_support=0.5)


def test_a_strength_names_its_levels_or_says_why_it_is_blank():
    x, y, z = np.random.default_rng(0).normal(size=(3, 900))
    ward = np.array(["east", "north", "west"])[np.digitize(x + z, [-0.5, 0.5])]
    table = pd.DataFrame({"x": x, "smokes": np.where(x + y > 0, "yes", "no"), "ward": ward})
    result = gesmag.fit(table, effort="quick")
    assert result.strengths.attrs["levels"] == {"smokes": ("no", "yes")}
    assert "ward has several unordered levels" in " ".join(result.strengths.measure)
    assert "smokes: yes against no" in result_text(result, "html")


def test_each_warning_is_two_sentences_with_a_flag():
    t, i, names, pairs = troubles, item_troubles, ["a"], [("a", "b")]
    every = [kind(names) for kind in (t.Labels, t.AlikeRows, t.Trends, t.UnitRoots, i.Items)]
    every += [t.MissingCodes({"a": [9]}), t.WildValues({"a": [9]}), t.Gaps(names, 9)]
    every += [t.Curves(pairs), t.NearCopies(pairs), t.RepeatedRows(0.5), t.FewGroups(3)]
    every += [t.FewRows(9, False, 9, 2), t.LittleWorth(), t.Cycles(names, [12], [])]
    every += [t.UnevenTimes(5, 9), t.Unrecorded("c", names), t.Changes("c", names, [])]
    every += [t.Misfit(90, 9, pairs), i.TwoTraits([("a", "b", "c")]), i.NoTrait(names, names)]
    every += [i.NegativeVariances({"a": -1}), i.Inseparable(names), i.PoorScales(0.8, 0.1)]
    assert set(map(type, every)) == set(WARNINGS)
    for text in [*map(warning_for, every), *(limit_warning(name, 3) for name in KEPT_OUT)]:
        _, remedy = text.split(". ")
        assert "(--" in remedy, text


@pytest.fixture
def report(result, page, tmp_path):
    result.save(tmp_path / "report.html")
    page.set_content((tmp_path / "report.html").read_text("utf-8"))
    return page


def test_a_report_opens_with_its_outcome(report):
    assert report.locator("h2").first.inner_text() == "What affects wage"
    assert "wage" in report.locator("p").first.inner_text()
    assert "wage" in report.locator("svg").first.text_content()
    assert "H1" in report.locator(".first svg").nth(1).text_content()


def test_a_printed_report_leaves_nothing_out(report):
    folded = report.locator("details :is(td, p, svg)")
    seen = "all => all.map(each => each.checkVisibility())"
    assert folded.count() > 50 and not any(folded.evaluate_all(seen))
    report.emulate_media(media="print")
    report.set_viewport_size({"width": 718, "height": 1000})  # A4, within margins of 1 cm
    assert all(folded.evaluate_all(seen))
    assert report.evaluate("document.documentElement.scrollWidth") <= 718
    for table in report.locator("table").all():
        assert table.locator("th").count() == table.locator("thead th").count() > 0
    side = "cell => getComputedStyle(cell).textAlign"
    assert report.locator("th", has_text="link").first.evaluate(side) == "right"


def test_a_phone_is_told_of_each_picture_that_scrolls(report):
    measure = """all => all.map(figure => [figure.scrollWidth > figure.clientWidth,
        parseFloat(getComputedStyle(figure, '::before').paddingBottom) > 0])"""
    for width in 390, 1366:
        report.set_viewport_size({"width": width, "height": 800})
        scrolls, told = zip(*report.locator("figure:visible").evaluate_all(measure))
        assert scrolls == told and any(told) == (width == 390)
        assert report.evaluate("document.documentElement.scrollWidth") <= width
