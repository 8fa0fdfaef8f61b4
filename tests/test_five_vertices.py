"""The exhaustive checks on five vertices. They take minutes: run them with `pytest -m slow`."""

from itertools import combinations, product

import oracles
import pytest
from test_moves import check_nested_pairs

from gesmag import Graph, representative_mag
from gesmag._mag_search.edits import set_edge
from gesmag._paper.mags import settle
from gesmag._paper.marks import blank_marks, marks_graph
from gesmag._paper.pags import orient, unconstrained
from gesmag._paper.relations import empty_graph
from gesmag._paper.tails import new_walks

pytestmark = pytest.mark.slow
PAIRS = list(combinations(range(5), 2))


@pytest.fixture(scope="module")
def classes():
    """Each PAG with its MAGs, a MAG being a kind of edge (none, ->, <-, <->) for each pair."""
    g, p, known, walks = empty_graph(5), blank_marks(5), unconstrained(5), new_walks(5)
    everything, before, found = g.vertices, (0,) * 10, {}
    for kinds in product(range(4), repeat=10):
        for pair, old, new in zip(PAIRS, before, kinds):
            if old != new:
                set_edge(g, *pair, new)
        before = kinds
        if settle(g, everything):
            orient(p, g, known, walks)
            key = b"".join(sets.words.tobytes() for sets in (p.adjacent, p.arrow_in, p.tail_here))
            if key not in found:
                found[key] = marks_graph(p, range(5)), []
            found[key][1].append(kinds)
    return dict(found.values())


def as_graph(kinds):
    options = ([(), (a, "->", b), (b, "->", a), (a, "<->", b)] for a, b in PAIRS)
    return Graph(nodes=range(5), edges=[edge[k] for edge, k in zip(options, kinds) if k])


def test_counts_and_invariant_marks(classes):
    assert (sum(map(len, classes.values())), len(classes)) == (328_924, 24_259)
    for pag, members in classes.items():
        assert pag == oracles.invariant_marks([as_graph(kinds) for kinds in members])


def test_every_supermodel_and_submodel_is_reached(classes):
    by_separations = {oracles.separations(representative_mag(pag)): pag for pag in classes}
    assert len(by_separations) == 24_259
    # Every relabelling of a class is there too, so one of the ten pairs stands for all.
    assert 10 * check_nested_pairs(by_separations, [(1, 3)]) == 189_810
