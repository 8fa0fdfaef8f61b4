"Pictures show the marks that the graph has, where it has them."

import random
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

from gesmag import Graph
from gesmag._drawing.pictures import gallery, layout_of, picture, radii
from gesmag._paper.graphs import MARKS, edge_between


def random_graph(n, edges, seed=0):
    rng = random.Random(seed)
    pairs = rng.sample(list(combinations(range(n), 2)), edges)
    arcs = [(*rng.sample(pair, 2), rng.choice(list(MARKS))) for pair in pairs]
    return Graph(nodes=range(n), edges=[(a, kind, b) for a, b, kind in arcs])


def points(element):
    if "cx" in element.attrib:
        return [complex(float(element.get("cx")), float(element.get("cy")))]
    pairs = re.findall(r"(-?[\d.]+),(-?[\d.]+)", element.get("d"))
    return [complex(float(x), float(y)) for x, y in pairs]


def centres_in(svg):
    root = ElementTree.fromstring(svg)
    shapes = zip(root.findall(".//{*}text"), root.findall(".//{*}ellipse"))
    return {int(text.text): points(ellipse)[0] for text, ellipse in shapes}


def as_seen(svg):
    "The graph that a reader would take from the geometry of the picture alone."
    centres, edges = centres_in(svg), []

    def vertex_at(z):
        return min(centres, key=lambda v: abs(centres[v] - z))

    for group in ElementTree.fromstring(svg).findall(".//{*}g[@stroke]"):
        _, line, *shapes = group
        a, b = vertex_at(points(line)[0]), vertex_at(points(line)[-1])
        marks = {a: "tail", b: "tail"}
        for shape in shapes:
            marks[vertex_at(points(shape)[0])] = "circle" if "cx" in shape.attrib else "arrow"
        edges.append(edge_between(a, marks[a], marks[b], b))
    return Graph(nodes=centres, edges=edges)


@pytest.mark.parametrize(
    "n, edges",
    [(0, 0), (1, 0), (4, 6), (6, 8), (11, 20), (11, 40), (50, 75), (25, 260), (120, 150)],
)
def test_the_drawn_marks_are_the_graphs(n, edges):
    for seed in range(6 if n < 20 else 1):
        g = random_graph(n, edges, seed)
        assert as_seen(svg := g._repr_svg_()) == g
        for (u, p), (v, q) in combinations(centres_in(svg).items(), 2):
            assert abs(p - q) > radii(u)[0] + radii(v)[0]


def line_through(path):
    "Points along the drawn line of an edge, about a pixel apart."
    first, *curve, last = points(path)
    t = np.linspace(0, 1, 400)
    parts = [np.linspace(first, curve[0], 20), np.linspace(curve[-1], last, 20)]
    for p, q, r, s in (curve[i : i + 4] for i in range(0, len(curve) - 1, 3)):
        parts.append((1 - t) ** 3 * p + 3 * t * (1 - t) * ((1 - t) * q + t * r) + t**3 * s)
    return np.concatenate(parts)


def clashes(svg):
    "The marks that touch another mark or another edge, and the edges that run under a vertex."
    root, lines, marks, found = ElementTree.fromstring(svg), {}, [], []
    for title, line, *shapes in root.findall(".//{*}g[@stroke]"):
        lines[title.text] = line_through(line)
        marks += [(title.text, np.mean(points(shape))) for shape in shapes]
    found += [("marks", a, b) for (a, p), (b, q) in combinations(marks, 2) if abs(p - q) < 9.5]
    for name, line in lines.items():
        found += [("line", name, a) for a, p in marks if a != name and abs(line - p).min() < 4.5]
        for ellipse in root.findall(".//{*}ellipse"):
            z, rx, ry = line - points(ellipse)[0], *(float(ellipse.get(r)) for r in ("rx", "ry"))
            if ((z.real / rx) ** 2 + (z.imag / ry) ** 2).min() < 0.95:
                found.append(("vertex", name))
    return found


def with_hubs(n, edges, seed):
    "A graph like those of real tables: names of several lengths, and a few crowded vertices."
    rng, pairs = random.Random(seed), set()
    names = [f"{'x' * rng.randrange(8)}v{i}" for i in range(n)]
    while len(pairs) < edges:
        a, b = rng.choices(range(n), [1 / (i + 4) for i in range(n)], k=2)
        pairs |= {(min(a, b), max(a, b))} if a != b else set()
    kinds = ["->", "o->", "<->", "o-o"]
    return Graph(nodes=names, edges=[(names[a], rng.choice(kinds), names[b]) for a, b in pairs])


@pytest.mark.parametrize("n, edges", [(5, 8), (8, 20), (11, 23), (11, 47), (20, 30), (20, 55)])
def test_every_mark_is_clear_of_other_marks_and_edges(n, edges):
    for seed in range(4):
        assert clashes(picture(with_hubs(n, edges, seed)).svg) == []


def test_a_clash_is_noticed():
    g = Graph("a o-> b; c o-> d")
    layout = layout_of(g)
    layout.routes["c", "d"] = layout.routes["a", "b"]
    layout.centres.update(c=layout.centres["a"], d=layout.centres["b"])
    assert {clash[0] for clash in clashes(picture(g, layout=layout).svg)} == {"marks", "line"}


def test_a_shared_layout_keeps_places_and_marks():
    graphs = [random_graph(6, 7, seed) for seed in range(4)]
    layout = layout_of(*graphs[:3])  # the last graph has edges that the layout does not foresee
    drawn = [picture(g, layout=layout).svg for g in graphs]
    assert [as_seen(svg) for svg in drawn] == graphs
    assert all(centres_in(svg) == centres_in(drawn[0]) for svg in drawn)


def test_two_edges_of_one_pair_are_both_seen():
    bow = Graph("0 -> 1; 0 <-> 1")
    for layout in (layout_of(bow), layout_of(Graph("1 -> 0"))):
        svg = picture(bow, layout=layout).svg
        lines = [points(line) for line in ElementTree.fromstring(svg).findall(".//*[@fill='none']")]
        assert as_seen(svg) == bow and abs(lines[0][2] - lines[1][2]) > 3


def test_names_stay_text():
    names = ["<script>alert(1)</script>", 'a "b" & c', "血圧", "\\N", "]]>"]
    g = Graph(nodes=[*names, "nul\x00"], edges=[(names[0], "->", names[1])])
    drawn = gallery({"<i>": picture(g, labels={(names[1], names[0]): "<1%"})})
    texts = [text.text for text in ElementTree.fromstring(drawn.svg).findall(".//{*}text")]
    assert texts == [*names, "nul\\u0000", "<1%", "<i>"]


def test_drawing_from_several_threads():
    graphs = [random_graph(7, 9, seed) for seed in range(100, 112)]
    with ThreadPoolExecutor(4) as pool:
        assert [as_seen(drawn.svg) for drawn in pool.map(picture, graphs)] == graphs
