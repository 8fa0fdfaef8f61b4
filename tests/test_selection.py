"""Projection with selected vertices, and the claims of its MAGs, against brute force."""

import numpy as np
import oracles
import pytest

from gesmag import Graph, InputError, is_mag, m_separated, pag_of, project, read_graph
from gesmag._checking import statements
from gesmag._checking.statements import claims_of


def selections(count, n=6):
    "Random ADMGs, each with some hidden and some selected vertices."
    rng = np.random.default_rng(0)
    for _ in range(count):
        g, order = oracles.random_admg(n, rng, 2.4, 0.85), rng.permutation(n).tolist()
        yield g, set(order[: rng.integers(2)]), set(order[1 : rng.integers(2, 4)])


def test_the_mag_has_the_separations_given_the_selected_vertices():
    undirected = 0
    for g, hidden, selected in selections(120):
        mag = project(g, hidden, selected)
        kept, ancestors = set(mag.nodes), oracles.ancestor_sets(g)
        expected = {
            (pair, given - selected)
            for pair, given in oracles.separations(g)
            if pair <= kept and selected <= given <= kept | selected
        }
        assert oracles.is_mag(mag) and is_mag(mag) and oracles.separations(mag) == expected
        assert all(m_separated(mag, *pair, given) for pair, given in expected)
        for a, kind, b in mag.edges:
            for end, other, mark in zip((a, b), (b, a), oracles.ENDS[kind]):
                assert (mark == "tail") == any(end in ancestors[v] for v in {other, *selected})
        undirected += any(edge.kind == "--" for edge in mag.edges)
    assert undirected > 30


def test_hiding_and_selecting_can_be_done_in_turn():
    for g, hidden, selected in selections(60):
        assert project(project(g, selected=selected), hidden) == project(g, hidden, selected)


def test_the_pag_of_a_selected_graph_has_the_marks_of_its_class():
    classes = oracles.all_classes(4, undirected=True)
    for g, _, selected in selections(30, n=5):
        mag = project(g, selected=min(selected))
        number = {v: k for k, v in enumerate(mag.nodes)}
        mag = Graph(nodes=range(4), edges=[(number[a], k, number[b]) for a, k, b in mag.edges])
        assert pag_of(mag) == oracles.invariant_marks(classes[oracles.separations(mag)])


@pytest.mark.parametrize("most_heads", [100, -1])
def test_claims_are_true_and_no_wrong_graph_meets_them_all(most_heads, monkeypatch):
    monkeypatch.setattr(statements, "MOST_HEADS", most_heads)
    classes = oracles.all_classes(4, undirected=True)
    for separations, members in classes.items():
        for mag in members[0], members[-1]:
            claimed = {
                (frozenset((left, right)), frozenset(given))
                for left, rights, given in claims_of(mag)
                for right in rights
            }
            assert claimed <= separations
            assert all(separations <= other for other in classes if claimed <= other)


def test_a_file_marks_selected_vertices(tmp_path):
    (tmp_path / "g.dagitty").write_text("dag { s [selected] u [latent] a -> s <- u -> b }")
    assert read_graph(tmp_path / "g.dagitty", latent="project") == Graph("a -> b")


def test_bad_selections_are_named():
    with pytest.raises(InputError, match="'s' cannot be both"):
        project(Graph("a -> s <- b"), hidden="s", selected="s")
    with pytest.raises(InputError, match="b -- c is undirected"):
        project(Graph("a -> b -- c"))
