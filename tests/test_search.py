"""Properties of both searches."""

import _thread
import threading
from functools import partial
from itertools import combinations, permutations

import numpy as np
import oracles
import pandas as pd
import pytest

import gesmag
from gesmag import Covariance, Graph, InputError, Knowledge, theory
from gesmag._engine.running import Signal
from gesmag._engine.vertex_sets import set_of
from gesmag._mag_search import edits
from gesmag._mag_search.warm_start import family_score, new_orders, shortlist
from gesmag._paper.entropy import gaussian_entropies
from gesmag._paper.graphs import marks_of
from gesmag._paper.pags import unconstrained
from gesmag._paper.relations import graph_of
from gesmag._paper.sample import gaussian_sample
from gesmag._paper.score import imset_score
from gesmag._samples.loading import prepare
from gesmag._scores.likelihood import likelihood_score

METHODS = pytest.mark.parametrize("method", ["default", "paper"])


def model(n, seed, rows=2000, **options):
    rng = np.random.default_rng(seed)
    mag = gesmag.project(oracles.random_admg(n, rng, **options))
    covariance = oracles.covariance_of(mag, rng)
    table = rng.multivariate_normal(np.zeros(n), covariance, rows)
    return mag, covariance, pd.DataFrame(table)


@pytest.mark.parametrize(
    "options, least",
    [({}, 19), ({"method": "paper"}, 14), ({"score": "romp"}, 18), ({"score": "pairwise"}, 17)],
)
def test_exact_covariances_give_the_true_class(options, least):
    found = 0
    for seed in range(20):
        mag, covariance, _ = model(6, seed, degree=2)
        found += gesmag.fit(Covariance(covariance, 10**5), **options).pag == gesmag.pag_of(mag)
    assert found >= least


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effort": "quick"},
        {"effort": "thorough"},
        {"penalty": 3},
        {"score": "romp", "estimator": "misra"},
        {"skeleton": "dag"},
        {"method": "paper"},
        {"method": "paper", "score": "bic"},
        {"method": "paper", "score": "pairwise", "turns": 2},
        {"method": "paper", "skeleton": "dag", "turns": 0},
    ],
)
def test_a_result_is_a_mag_with_its_pag_and_its_score(options):
    for seed in range(4):
        table = model(7, seed, rows=300)[2]
        result = gesmag.fit(table, **options)
        assert oracles.is_mag(result.mag) and result.pag == gesmag.pag_of(result.mag)
        assert result.pag.nodes == tuple(range(7)) and result.steps[-1].pag == result.pag
        same = {k: v for k, v in options.items() if k in ("penalty", "estimator")}
        score = gesmag.score_graph(result.mag, table, result.settings["score"], **same)
        assert result.score == pytest.approx(score)


def test_the_papers_steps_each_improve_the_score_by_one_move():
    steps = gesmag.fit(model(8, 0)[2], method="paper").steps
    assert not steps[0].pag.edges and len(steps) > 5
    moves = {"add": theory.add_adj, "delete": theory.delete_adj, "turn": theory.turning}
    for before, step in zip(steps, steps[1:]):
        vertices = () if step.move == "turn" else step.vertices
        assert step.score < before.score and step.pag in moves[step.move](before.pag, *vertices)


def test_an_edit_is_refused_exactly_when_it_leaves_no_mag():
    rng, n = np.random.default_rng(0), 6
    sample = gaussian_sample(np.eye(n), 100)
    score = imset_score("romp", sample, gaussian_entropies(sample))
    chain, refused = edits.new_chain(score, unconstrained(n), Signal(), 0, 1, 10, n), 0
    chain.rebate = 0.7
    for _ in range(1500):
        a, b = rng.choice(n, 2, replace=False).tolist()
        before, kind, cost = (
            graph_of(chain.g, range(n)),
            int(rng.integers(4)),
            edits.prior_cost(chain),
        )
        change = edits.prior_change(chain, a, b, edits.edge_kind(chain.g, a, b), kind)
        edges = [e for e in before.edges if {e.left, e.right} != {a, b}]
        edges += [[], [(a, "->", b)], [(b, "->", a)], [(a, "<->", b)]][kind]
        after = Graph(nodes=range(n), edges=edges)
        free = edits.stays_in_class(chain.g, a, b, edits.edge_kind(chain.g, a, b), kind)
        made = edits.force_edit(chain, a, b, kind)
        assert not (free and made) or gesmag.markov_equivalent(before, after)
        assert made == gesmag.is_mag(after)
        assert graph_of(chain.g, range(n)) == (after if made else before)
        assert edits.prior_cost(chain) == pytest.approx(cost + made * change, abs=0.1)
        refused += not made
    assert 100 < refused < 1400


@METHODS
def test_order_units_rows_and_threads_change_nothing(method):
    rng = np.random.default_rng(0)
    for seed in range(5):
        table = model(10, seed, rows=400)[2]
        other = table * rng.choice([-1, 1], 10) * 10.0 ** rng.integers(-12, 13, 10)
        other = other.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
        expected = gesmag.fit(table, method=method, n_jobs=1)
        found = gesmag.fit(other, method=method, n_jobs=3)
        assert (found.pag, found.mag) == (expected.pag, expected.mag)
        assert found.pag.nodes == tuple(other.columns)


@METHODS
@pytest.mark.parametrize("kind", ["discrete", "mixed"])
def test_relabelling_categories_and_shuffling_change_nothing(method, kind):
    rng = np.random.default_rng(0)
    for seed in range(3):
        table = model(6, seed, rows=800)[2]
        other = table.copy()
        for column in range(6 if kind == "discrete" else 3):
            codes = np.digitize(table[column], [-0.5, 0.8])
            table[column] = np.array(["a", "b", "c"])[codes]
            other[column] = rng.permutation(["x", "y", "z"])[codes]
        other = other.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
        expected = gesmag.fit(table, method=method)
        assert expected.kind == kind and expected.pag.edges
        assert gesmag.fit(other, method=method).pag == expected.pag


def random_knowledge(n, rng):
    """Statements that are all true of one random MAG, though not of the data."""
    world = gesmag.project(oracles.random_admg(n, rng))
    ancestors, marks = oracles.ancestor_sets(world), marks_of(world)
    pairs = [pair for pair in permutations(range(n), 2) if rng.random() < 0.2]
    ties = [pair for pair in combinations(range(n), 2) if rng.random() < 0.15]
    order = sorted(range(n), key=lambda v: len(ancestors[v]))
    return {
        "tiers": [order[:2], order[-2:]],
        "forbidden": [(a, b) for a, b in pairs if a not in ancestors[b]],
        "required": [(a, b) for a, b in pairs if a in ancestors[b]],
        "forbidden_adjacencies": [pair for pair in ties if pair not in marks],
        "required_adjacencies": [pair for pair in ties if pair in marks],
    }


@METHODS
def test_every_result_obeys_its_knowledge(method):
    rng = np.random.default_rng(1)
    for seed in range(60):
        stated = random_knowledge(7, rng)
        result = gesmag.fit(
            model(7, seed, rows=500)[2], method=method, knowledge=Knowledge(**stated)
        )
        ancestors, marks = oracles.ancestor_sets(result.mag), marks_of(result.pag)
        early, late = stated["tiers"]
        for a, b in stated["forbidden"] + [(a, b) for a in late for b in early]:
            assert a not in ancestors[b] and marks.get((b, a), "arrow") == "arrow"
        for a, b in stated["required"]:
            assert a in ancestors[b] and marks.get((b, a), "tail") == "tail"
        assert not any(pair in marks for pair in stated["forbidden_adjacencies"])
        assert all(pair in marks for pair in stated["required_adjacencies"])
        assert gesmag.is_mag(result.mag) and marks.keys() == marks_of(result.mag).keys()
        assert all(marks[end] in (mark, "circle") for end, mark in marks_of(result.mag).items())


@METHODS
def test_every_result_obeys_statements_about_edges(method):
    rng = np.random.default_rng(3)
    for seed in range(20):
        mag, _, table = model(6, seed, rows=500)
        a, b = rng.permutation(6)[:2].tolist()
        banned = [(v, w) for v, kind, w in mag.edges if kind == "->" and (v, w) != (a, b)][:2]
        known = Knowledge(required_edges=[(a, b)], forbidden_edges=banned)
        result = gesmag.fit(table, method=method, knowledge=known)
        for graph in result.mag, result.pag:
            assert (a, "->", b) in graph.edges
            assert not any((v, "->", w) in graph.edges for v, w in banned)


@METHODS
def test_a_forbidden_edge_leaves_a_path_open(method):
    table = np.random.default_rng(0).standard_normal((1000, 3)).cumsum(axis=1)
    known = Knowledge(tiers=[[0], [1], [2]], only_next=[0], forbidden_edges=[(0, 2)])
    assert gesmag.fit(table, method=method, knowledge=known).pag == Graph("0 o-> 1 -> 2")


def test_marks_derived_from_knowledge_hold_in_every_member_that_obeys_it():
    rng = np.random.default_rng(2)
    for seed in range(30):
        stated = random_knowledge(4, rng)
        stated = {key: stated[key] for key in ("forbidden", "required")}
        result = gesmag.fit(model(4, seed, degree=2)[2], knowledge=Knowledge(**stated))
        for mag in oracles.all_classes(4)[oracles.separations(result.mag)]:
            ancestors = oracles.ancestor_sets(mag)
            if all((a in ancestors[b]) == (k == "required") for k in stated for a, b in stated[k]):
                assert all(
                    m in (marks_of(mag)[e], "circle") for e, m in marks_of(result.pag).items()
                )


@METHODS
def test_forbidding_both_directions_leaves_a_bidirected_edge(method):
    for seed in range(10):
        mag, _, table = model(6, seed, degree=2)
        table[6] = table[seed % 6] + np.random.default_rng(seed + 100).normal(0, 0.5, len(table))
        neither = Knowledge(forbidden=[(6, seed % 6), (seed % 6, 6)])
        assert (seed % 6, "<->", 6) in gesmag.fit(table, method=method, knowledge=neither).pag.edges


@METHODS
def test_limits_hold_and_are_reported(method):
    fit = partial(gesmag.fit, model(9, 3, directed=0.2)[2], method=method)
    result = fit(max_head_size=2)
    assert theory.max_head_size(result.mag) <= 2 < theory.max_head_size(fit().mag)
    assert "max_head_size" in result.limits_reached
    result = fit(max_degree=2)
    assert (gesmag.to_numpy(result.mag, "pcalg") > 0).sum(1).max() == 2
    assert "max_degree" in result.limits_reached
    assert not {"max_head_size", "max_degree"} & {*fit(max_head_size=None).limits_reached}
    star = Graph(nodes=range(9), edges=[(0, "o-o", v) for v in range(1, 9)])
    assert {edge.left * edge.right for edge in fit(skeleton=star).pag.edges} == {0}


def test_the_limit_on_discriminating_paths_is_reported():
    truth = Graph("0 -> 1 <-> 2 <-> 3; 1 -> 3")
    data = Covariance(oracles.covariance_of(truth, np.random.default_rng(0)), 10**5)
    assert not gesmag.fit(data, method="paper").limits_reached
    cut = gesmag.fit(data, method="paper", max_discriminating_paths=0)
    assert cut.limits_reached == ("max_discriminating_paths",)


@METHODS
def test_a_time_limit_gives_a_legal_pag_and_says_so(method):
    result = gesmag.fit(model(30, 0)[2], method=method, time_limit=1e-9)
    assert "time_limit" in result.limits_reached and result.pag == gesmag.pag_of(result.mag)


def test_an_interrupt_stops_the_search():
    asked = []

    def interrupting(columns):
        asked.append(threading.current_thread())
        if len(asked) == 5:
            _thread.interrupt_main()
        threading.Event().wait(0.01)
        return np.linalg.slogdet(np.atleast_2d(np.cov(columns.T)))[1] / 2

    with pytest.raises(KeyboardInterrupt):
        gesmag.fit(model(15, 0)[2], entropy=interrupting)
    assert len(asked) < 500 and not asked[0].is_alive()


@METHODS
def test_a_users_gaussian_entropy_gives_the_built_in_result(method):
    table, asked = model(6, 1)[2], []

    def gaussian(columns):
        asked.append(frozenset(columns))
        return (
            np.linalg.slogdet(2 * np.pi * np.e * np.atleast_2d(np.cov(columns.T, bias=True)))[1] / 2
        )

    found = gesmag.fit(table, method=method, entropy=gaussian)
    expected = gesmag.fit(table, method=method, score="romp")
    assert found.pag == expected.pag and found.score == pytest.approx(expected.score)
    assert len(asked) == len(set(asked))
    with pytest.raises(ZeroDivisionError):
        gesmag.fit(table, method=method, entropy=lambda columns: 1 / 0)
    with pytest.raises(InputError, match="gave nan for the columns"):
        gesmag.fit(table, method=method, entropy=lambda columns: np.nan)


@pytest.mark.parametrize("options", [{"effort": "quick"}, {"method": "paper", "max_head_size": 2}])
def test_past_64_variables(options):
    edges = [
        (k + a, kind, k + b)
        for k in range(0, 68, 4)
        for a, kind, b in Graph("0 -> 2 <- 1; 2 -> 3").edges
    ]
    truth = Graph(nodes=range(68), edges=edges)
    data = Covariance(oracles.covariance_of(truth, np.random.default_rng(0)), 10**4)
    result = gesmag.fit(data, **options)
    assert result.pag == gesmag.pag_of(result.mag)
    assert gesmag.compare(result.pag, gesmag.pag_of(truth))["mark_accuracy"] > 0.85


@METHODS
def test_two_variables(method):
    table = np.random.default_rng(0).standard_normal((100, 2)).cumsum(axis=1)
    assert gesmag.fit(table, method=method).pag == Graph("0 o-o 1")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "fci"}, "method='fci'"),
        ({"effort": "max"}, "effort='max'"),
        ({"score": "dirichlet"}, "does not apply"),
        ({"penalty": 0}, "penalty=0"),
        ({"time_limit": -1}, "time_limit"),
        ({"seed": 1.5}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"turns": 2}, "method='paper'"),
        ({"method": "paper", "effort": "quick"}, "effort does not apply"),
        ({"max_head_size": 0}, "max_head_size=0"),
        ({"estimator": "misra"}, "score='romp'"),
        ({"skeleton": Graph("0; 1")}, "only one of them has 2"),
        ({"knowledge": {"tiers": []}}, "gesmag.Knowledge"),
        ({"knowledge": Knowledge(required=[(0, 1), (0, 2)]), "max_degree": 1}, "found no MAG"),
        ({"alpha": 0.05}, "no option 'alpha'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        gesmag.fit(model(3, 0, rows=50)[2], **options)


@pytest.mark.parametrize("n", [12, 70])
def test_a_shortlist_holds_exactly_the_parents_that_pay(n):
    sample, rng = prepare(gesmag.simulate(n, 500).data), np.random.default_rng(0)
    score = likelihood_score(sample, gaussian_entropies(sample))
    o, listed = new_orders(sample, score, unconstrained(n), Signal(), 3.0, linear=True), 0
    for _ in range(60):  # more sets of parents than one variable has room to keep
        parents = set_of(rng.choice(range(1, n), rng.integers(4), replace=False).tolist(), n)
        value = family_score(o, 0, parents)
        paying = [w for w in range(1, n) if family_score(o, 0, parents | w) < value]
        assert list(shortlist(o, 0, parents)) == paying
        listed += len(paying)
    assert listed > 30
