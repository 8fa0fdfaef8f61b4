"""The widgets in a real browser: voila serves one page on loopback, and Chromium clicks on it."""

import json
import os
import random
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

import gesmag
from gesmag._paper.graphs import MARKS
from gesmag._widgets.panels import controls
from gesmag._widgets.stills import still

MARKUP = "<img src=x><b>&amp;"
PATIENCE = 600  # seconds; the first run compiles the searches

# Each test has a widget of its own, so they can run in any order.
WIDGETS = {
    "graph": "graph_explorer()",
    "editing": "graph_explorer('a -> b -> c')",
    "star": "graph_explorer(star)",
    "rules": "rule_stepper()",
    "power": "power_dag_explorer()",
    "power-star": "power_dag_explorer(star)",
    "moves": "move_explorer()",
    "moves-own": "move_explorer(data=named)",
    "moves-hub": "move_explorer(gesmag.Graph(edges=[(0, '->', v) for v in range(1, 31)]))",
    "replay": "search_replay()",
    "replay-own": "search_replay(gesmag.fit(named, method='paper'))",
    "result": "result_explorer()",
    "analysis": "result_explorer(named)",
    "result-own": "result_explorer(named, effort='quick')",
}
SETUP = f"""
import sys
import gesmag
from gesmag._simulation.demo_data import demo_data
from gesmag.widgets import *

assert (sys.prefix, gesmag.__file__) == {(sys.prefix, gesmag.__file__)!r}
star = gesmag.Graph(edges=[(0, "<->", leaf) for leaf in [*range(1, 41), 99]])
named = demo_data(2000, seed=0).rename(columns={{"snacks": {MARKUP!r}}})
"""


def write_site(folder):
    "The notebook, and a kernel that is this Python with this copy of the package."
    kernel = folder / "kernels" / "gesmag-test"
    kernel.mkdir(parents=True)
    spec = {"name": kernel.name, "display_name": kernel.name, "language": "python"}
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    env = {"PYTHONPATH": str(Path(gesmag.__file__).parents[1])}
    (kernel / "kernel.json").write_text(json.dumps(spec | {"argv": argv, "env": env}))
    sources = [SETUP, *(f"{call}.add_class('test-{name}')" for name, call in WIDGETS.items())]
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": spec})
    nbformat.write(notebook, folder / "page.ipynb")


@pytest.fixture(scope="module")
def chromium():
    if path := shutil.which("chromium"):
        return path
    give_up = pytest.fail if "CI" in os.environ else pytest.skip
    give_up("the widget tests need a program called chromium on the PATH")


@pytest.fixture(scope="module")
def address(chromium, tmp_path_factory):
    write_site(folder := tmp_path_factory.mktemp("voila"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    places = ("JUPYTER_PATH", "JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    options = ["--no-browser", "--show_tracebacks=True", "--Voila.ip=127.0.0.1", f"--port={port}"]
    with open(log := folder / "voila.log", "w") as output:
        server = subprocess.Popen(
            [sys.executable, "-m", "voila", "page.ipynb", *options],
            cwd=folder,
            env=os.environ | dict.fromkeys(places, str(folder)),
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while not (running := re.search(r"running at:\s+http://[^:]+:(\d+)", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield f"http://127.0.0.1:{running[1]}/"
    finally:
        server.terminate()
        server.wait()


def loopback_only(route):
    route.continue_() if urlsplit(route.request.url).hostname == "127.0.0.1" else route.abort()


@pytest.fixture(scope="module")
def page(chromium, address):
    with sync_playwright() as playwright:
        no_lookups = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=chromium, args=[no_lookups])
        page = browser.new_page(viewport={"width": 1100, "height": 900})
        page.route("**/*", loopback_only)
        page.set_default_timeout(180_000)
        expect.set_options(timeout=120_000)
        page.goto(address, timeout=1000 * PATIENCE)
        failure = page.locator(
            "[data-mime-type='application/vnd.jupyter.stderr']", has_text="Error"
        )
        page.locator(f".test-{list(WIDGETS)[-1]} .gesmag").or_(failure).first.wait_for()
        assert not failure.all_inner_texts()
        yield page
        browser.close()


class Widget:
    "One widget on the page, as a user meets it."

    def __init__(self, page, name):
        self.root = page.locator(f".test-{name}")
        self.view, self.alert = self.root.locator(".gesmag").last, self.root.get_by_role("alert")

    def __getitem__(self, label):
        return self.root.get_by_label(label, exact=True)

    def press(self, name):
        self.root.get_by_role("button", name=name).click()

    def open(self, tab):
        self.root.locator(".lm-TabBar-tab", has_text=tab).click()

    def choose(self, menu, label):
        self[menu].select_option(label=label.replace(" ", "\xa0"))

    def slide_to_end(self):
        self.root.get_by_role("slider").press("End")

    def shows(self, *texts):
        for text in texts:
            expect(self.view).to_contain_text(text)

    def drawn(self, figure=0):
        "The graph in one of the figures, read from the tooltips of its edges."
        titles = self.view.locator("figure").nth(figure).locator("title").all_text_contents()
        return gesmag.Graph("; ".join(titles))

    def places(self):
        "The centre of each vertex in the first figure."
        vertices = self.view.locator("figure").first.locator("ellipse")
        read = "e => [e.nextSibling.textContent, [e.getAttribute('cx'), e.getAttribute('cy')]]"
        return dict(vertices.evaluate_all(f"all => all.map({read})"))

    def survives(self, box, text, message):
        "Bad `text` gets a `message`, stays in its `box` and leaves the view; good text clears it."
        before, good = self.view.inner_html(), self[box].input_value()
        self[box].fill(text)
        self[box].blur()
        expect(self.alert).to_contain_text(message)
        expect(self[box]).to_have_value(text)
        assert self.view.inner_html() == before
        assert self.root.locator("img").count() == 0
        self[box].fill(good)
        self[box].blur()
        expect(self.alert).to_have_count(0)


def test_graph_explorer_finds_paths(page):
    w = Widget(page, "graph")
    w.shows("This is a MAG.", "1 and 5 are m-connected given nothing")
    w.choose("From", "4")
    w["Given"].select_option(label="2")
    w.shows("4 and 5 are m-separated given {2}")
    w["Given"].select_option(label=["2", "3"])
    w.shows("4 and 5 are m-connected given {2, 3}, by the path 4, 1, 3, 5.")
    w.survives("Graph", "1 -> 2 => 3", "expected an edge or a semicolon")
    w.shows("4 and 5 are m-connected given {2, 3}")
    w.press("Give nothing")
    w.shows("4 and 5 are m-connected given nothing")


def test_graph_explorer_follows_edits(page):
    w = Widget(page, "editing")
    w.shows("This is a MAG.")
    places = w.places()
    assert list(places) == ["a", "b", "c"] and w.drawn(1) == gesmag.Graph("a o-o b o-o c")
    w["Graph"].fill("c <-> b <- a; b -> d")
    w.shows("{b, c}{a}")
    assert w.drawn(1) == gesmag.Graph("a o-> b <-o c; b -> d")
    assert places.items() < w.places().items()
    w["Graph"].fill("a -> b -> c <-> a")
    w.shows("This is not a MAG.", "a is both an ancestor and a sibling of c")
    w["Graph"].fill("a -> b -> c -> a")
    w.shows("directed cycle")
    assert w.places() == places
    w["Graph"].fill(f'a o-> b <-o "{MARKUP}"')
    w.shows("This is a PAG.", MARKUP)
    w["Graph"].fill("a o-> b o-o c")
    w.shows("This is not a PAG.", "where the rules give")
    w.survives("Graph", f"a -> {MARKUP}", MARKUP)
    w.survives("Graph", "", "The graph is empty")
    w.survives("Graph", "; ".join(map(str, range(101))), "up to 100 vertices")


def test_a_trillion_heads_do_not_hang_the_page(page):
    w = Widget(page, "star")
    w.shows("The first 200 heads; there are more")
    w.choose("From", "1")
    w.shows("1 and 99 are m-separated")
    w = Widget(page, "power-star")
    w.shows("More than 200 heads end in 99")
    w.choose("Vertex", "2")
    w.choose("Drop", "0")
    w.shows("The power DAG of 2", "2 ⟂ 1")


def test_rule_stepper(page):
    w = Widget(page, "rules")
    w.shows("0 of 20 marks")
    places = w.places()
    w.press("Next")
    w.shows("1 of 20 marks", "R0 puts an arrowhead at 5, on its edge with 2, because of 6")
    assert [str(edge) for edge in w.drawn().edges if edge.kind != "o-o"] == ["2 o-> 5"]
    w.survives("Graph", "1 -> 2 -> 3 <-> 1", "not ancestral")
    w.slide_to_end()
    w.shows("this is the PAG", "R6 puts a tail at 2")
    assert w.drawn() == gesmag.examples.eight_vertices() and w.places() == places
    w.press("Back")
    w.shows("19 of 20 marks", "R5 puts a tail")
    w["Graph"].fill("x -> b <- y; x <- c -> y; c -> b")
    w.shows("0 of 3 marks")
    w.slide_to_end()
    w.shows("R3 puts an arrowhead at b")
    w["Graph"].fill("a -> x -> c; a -> y -> c")
    w.shows("of 4 marks")
    w.slide_to_end()
    w.shows("R9 puts a tail")


def test_power_dag_explorer(page):
    w = Widget(page, "power")
    w.shows("5 ⟂ 1, 4 | 2", "Dropping 3 from {3, 4, 5} leaves the head {5}.")
    w.choose("Drop", "4")
    w.shows("leaves the head {1, 3, 5}")
    assert w.drawn(1) == gesmag.Graph("1 <-> 2 <-> 3 <-> 1; 2 -> 5 <-> 3")
    w.survives("Graph", "1 -- 2", "undirected")
    w.choose("Head", "{1, 3, 5}")
    w.shows("So 5 ⟂ 1 | 2.")
    w.choose("Head", "{5}")
    w.shows("Nothing to drop")


def test_move_explorer(page):
    w = Widget(page, "moves")
    w.shows("The move reaches 3 classes.")
    reached = gesmag.theory.add_adj(gesmag.examples.collider_chain(), 2, 5)
    assert {w.drawn(k) for k in (1, 2, 3)} == set(reached)
    gains = [float(x.replace(",", "")) for x in re.findall(r"\(([-+].*?)\)", w.view.inner_text())]
    assert len(gains) == 3 and gains == sorted(gains) and gains[0] < 0
    w.survives("Graph", "1 -> 2 -> 3 -> 1", "directed cycle")
    best, places = w.drawn(1), w.places()
    score = re.search(r"Class 1: score (\S+)", w.view.inner_text())[1]
    start = w.drawn()
    w.root.get_by_role("button", name="Go to class 1").dblclick()
    w.shows(f"Now: score {score}")
    assert w.drawn() == best and {"2 <-> 5", "5 <-> 2"} & set(map(str, best.edges))
    assert w.places() == places
    w.choose("Move", "Delete")
    w.choose("At", "2, 5")
    w.shows(f"({-gains[0]:+,.1f})")
    w.press("Undo")
    w.shows("The move reaches 3 classes.")
    expect(w.root.get_by_role("button", name="Undo")).to_be_disabled()
    assert w.drawn() == start


def test_move_explorer_on_other_graphs(page):
    w = Widget(page, "moves-own")
    w.choose("At", "salt, pressure")
    w.shows("salt o-o pressure", MARKUP)
    w.survives("Graph", "salt -> pepper", "must have the same variables")
    w.choose("Move", "Turn")
    w.shows("This move applies nowhere.")
    w = Widget(page, "moves-hub")
    w.shows("Give the widget data to see scores.")
    w["Graph"].fill(w["Graph"].input_value() + "; 99")
    w.choose("At", "0, 99")
    expect(w.alert).to_contain_text("too many to show")


def test_search_replay(page):
    w = Widget(page, "replay")
    w.shows("Step 1 of")
    places = w.places()
    w.press("Next")
    w.shows("Step 2 of", "add")
    assert len(w.drawn().edges) == 2
    w.slide_to_end()
    expect(w.view).to_contain_text(re.compile(r"Step (\d+) of \1:"))
    assert w.drawn() == gesmag.pag_of(gesmag.examples.marginalising()) and w.places() == places


def test_search_replay_of_a_result(page):
    w = Widget(page, "replay-own")
    w.press("Back")
    w.shows("Step 0 of 5: start.", MARKUP)
    assert not w.drawn().edges and w.root.locator("img").count() == 0
    readout = w.root.locator(".widget-readout")
    readout.fill("two")
    readout.press("Enter")
    expect(readout).to_have_text("0")


def test_result_explorer(page):
    w = Widget(page, "result")
    w.shows("from 100 rows", "effort normal")
    edges, places = w.drawn().edges, w.places()
    w.open("Edges")
    readout = w.root.locator(".widget-readout").first
    readout.fill("90%")
    readout.press("Enter")
    expect(readout).to_have_text("90")
    w.choose("Edge", str(next(edge for edge in edges if "insomnia" in edge and "pressure" in edge)))
    expect(w.root).to_contain_text("The link's support is")
    assert w.drawn().edges
    w.root.get_by_role("slider").last.press("End")
    w.shows(f"Not shown: {len(edges)} edges")
    assert w.view.locator("figure").evaluate("f => f.scrollHeight <= f.clientHeight + 1")
    w.open("Search")
    w.survives("Penalty", "1,5", "must be a number above 0")
    w.choose("Effort", "quick")
    w.shows("effort quick")
    w["Penalty"].fill("1000")
    w["Penalty"].press("Enter")
    w.shows("PAG with 0 edges")
    assert w.places() == places


def test_result_explorer_on_own_data(page):
    w = Widget(page, "result-own")
    w.shows("effort quick", MARKUP)
    w.open("Edges")
    w["Edge"].select_option(index=1)
    words = w.root.get_by_text("The link's support is")
    expect(words).to_be_visible()
    assert 0 < words.bounding_box()["y"] - w["Edge"].bounding_box()["y"] < 100
    assert w.root.locator("img").count() == 0


def test_an_analysis_by_clicking(page):
    w = Widget(page, "analysis")
    w.choose("Cause", "salt")
    w.choose("Outcome", "pressure")
    expect(w.root.locator(".effects tbody tr")).to_have_count(3)
    w.open("Questions")
    w.root.get_by_role("button", name="Yes").first.dblclick()
    expect(w.root).to_contain_text(re.compile(r"\(1\) .*\? Yes\."))
    w.press("Undo")
    expect(w.root).to_contain_text("No changes yet.")
    w.open("Tiers")
    w.choose("insomnia:", "left out")
    w.press("Apply")
    expect(w.root).to_contain_text("(1) Left out insomnia.")
    expect(w.view).not_to_contain_text("insomnia")
    w.open("Save and open")
    expect(w.root.locator("pre")).to_have_text("gesmag.fit(data, exclude=['insomnia'])")


@pytest.mark.parametrize(
    "name, arguments, options, message",
    [
        ("graph_explorer", [3], {}, "Give a graph as text"),
        ("rule_stepper", ["a -> b -> c -> a"], {}, "directed cycle"),
        ("power_dag_explorer", ["a -- b"], {}, "undirected"),
        ("move_explorer", ["a -> b"], {"penalty": 2}, "needs data"),
        ("search_replay", [], {"colour": "red"}, "no option 'colour'"),
        ("result_explorer", [], {"effort": "heroic"}, "effort='heroic'"),
        ("result_explorer", [], {"score": "aic"}, "score='aic'"),
    ],
)
def test_bad_arguments_raise(name, arguments, options, message):
    with pytest.raises(gesmag.InputError, match=message):
        getattr(gesmag.widgets, name)(*arguments, **options)


@pytest.mark.parametrize(
    "name", ["graph_explorer", "rule_stepper", "power_dag_explorer", "move_explorer"]
)
def test_any_typed_graph_gets_a_view_or_a_message(name):
    rng, widget = random.Random(0), getattr(gesmag.widgets, name)()
    parts, accepted = controls(widget), 0
    for _ in range(40):
        kinds = rng.choice([["->"], ["->", "<->"], ["->", "--"], ["o->", "o-o"], list(MARKS)])
        pairs = [rng.sample([1, 2, 3, "a", '"1"'], 2) for _ in range(rng.randint(1, 4))]
        parts["Graph"].value = "; ".join(f"{a} {rng.choice(kinds)} {b}" for a, b in pairs)
        for menu in parts.values():
            if hasattr(menu, "label") and menu.options and not isinstance(menu.value, tuple):
                menu.index = rng.randrange(len(menu.options))
        html = still(widget).html
        assert "<svg" in html and "out of date" not in html
        accepted += 'role="alert"' not in html
    assert 0 < accepted < 40
