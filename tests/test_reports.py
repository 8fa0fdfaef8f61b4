"A report puts the findings first, and its pictures and numbers are those of the result."

import re
from dataclasses import replace
from html import unescape
from itertools import combinations
from xml.etree import ElementTree

import pytest

import gesmag
from gesmag import Graph, InputError, Result
from gesmag._answers.results import result_text
from gesmag._simulation.demo_data import demo_data


def as_report(result):
    return result_text(result, "html")


def with_supports(supports, kind="o-o"):
    "A result with no chances, as 0.1 saved it. Each edge has the support of its link and marks."
    pag = Graph(edges=[(a, kind, b) for a, b in supports])
    ends = {"o-o": (2, 2), "->": (1, 0)}[kind]
    shares = {
        pair: tuple(marks if k == end else (link - marks) / 2 for k in range(3))
        for (a, b), (link, marks) in supports.items()
        for pair, end in zip([(a, b), (b, a)], ends)
    }
    return Result(pag=pag, mag=pag, score=0, n_rows=100, _resampled=shares)


def lines_in(svg):
    "The width and the grey level of each edge's line."
    groups = ElementTree.fromstring(svg).findall(".//{*}g[{*}title]")
    return {
        g[0].text: (float(g[1].get("stroke-width")), sum(bytes.fromhex(g.get("stroke")[1:])) / 3)
        for g in groups
    }


def section(report, title):
    return unescape(re.search(f"<h2>{title}</h2>(.*?)(<h2>|<footer>)", report, re.S)[1])


CHAIN = with_supports({"ab": (1, 0.9), "bc": (1, 0.8), "cd": (0.85, 0.4), "de": (0.6, 0.6)}, "->")


@pytest.fixture(scope="module")
def result():
    return gesmag.fit(demo_data(5000, seed=0).rename(columns={"headache": "<b>ache"}))


def test_less_support_is_thinner_or_paler_even_in_print():
    lines = list(lines_in(CHAIN.picture().svg).values())
    for (width, grey), (next_width, next_grey) in zip(lines, lines[1:]):
        assert next_width <= width and next_grey >= grey
        assert next_width < 0.6 * width or next_grey > grey + 80


def test_a_picture_can_be_cut_down():
    assert list(lines_in(CHAIN.picture(min_support=0.9).svg)) == ["a -> b", "b -> c"]
    assert list(lines_in(CHAIN.picture(around="d").svg)) == ["c o-o d", "d o-o e"]
    assert "Not shown: 2 edges and 2 variables." in CHAIN.picture(min_support=0.9).svg
    for options in {"min_support": 90}, {"min_support": "firm"}, {"around": "z"}:
        with pytest.raises(InputError):
            CHAIN.picture(**options)


def test_only_a_likely_cause_or_a_firm_link_is_a_finding():
    assert re.findall("<li>(.*?)</li>", as_report(CHAIN)) == ["a causes b.", "b causes c."]


def test_a_large_graph_opens_on_its_firmest_edges_and_loses_none():
    pairs = list(combinations(range(10), 2))
    large = with_supports({pair: (0.5 + k / 100,) * 2 for k, pair in enumerate(pairs)})
    first, whole = map(lines_in, re.findall("<svg.*?</svg>", report := as_report(large), re.S))
    assert set(first) == {f"{a} o-o {b}" for a, b in pairs[30:]}  # those with 80% or more
    assert len(whole) == len(pairs)
    assert all(f"<td>{edge}</td>" in section(report, "Edges") for edge in whole)


def test_the_effects_and_strengths_are_the_results(result):
    report = as_report(result)
    estimates = re.findall(
        r"<td>([^/]*) on ([^/]*)</td><td>(\d.*?)</td>", section(report, "Effects")
    )
    assert estimates[0][:2] == ("pressure", "<b>ache")
    assert estimates[0][2].replace("(", "(95% interval ") in str(result.effect(*estimates[0][:2]))
    for row in result.strengths.itertuples():
        cells = re.search(f"<tr><td>{row.left} {row.edge} .*", section(report, "Edges"))[0]
        assert f"{row.estimate:.2f} ({row.low:.2f} to {row.high:.2f})" in cells
    assert re.findall("<b>|<script|src=|href=", report) == []


def test_an_outcome_gets_a_forest_plot(result):
    asked = replace(result, _run=replace(result._run, outcome="<b>ache"))
    assert result.effects("<b>ache").forest_plot().svg in as_report(asked)
    assert "Effect on" not in as_report(result)
