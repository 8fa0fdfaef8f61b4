"""Markov properties, scores and the likelihood against the definitions."""

import numpy as np
import oracles
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import gammaln

import gesmag
from gesmag import Covariance, Graph, InputError, theory
from gesmag._paper.entropy import entropy, gaussian_entropies
from gesmag._paper.relations import acyclic, numbers
from gesmag._paper.sample import gaussian_sample
from gesmag._paper.score import imset_score, total_score
from gesmag._samples.loading import prepare

ROWS = 1000


def random_mags(n, count, seed=0, **options):
    rng = np.random.default_rng(seed)
    return [gesmag.project(oracles.random_admg(n, rng, **options)) for _ in range(count)]


def excess(name, covariance):
    """The function from a graph to its misfit beyond that of the saturated model."""
    sample = gaussian_sample(covariance, ROWS)
    score = imset_score(name, sample, gaussian_entropies(sample, room=256), penalty=0)
    n = len(covariance)
    saturated = ROWS * (np.linalg.slogdet(sample.correlation)[1] + n * np.log(2 * np.pi * np.e))
    return lambda g: total_score(score, g) - saturated


@pytest.mark.parametrize("name", ["romp", "pairwise"])
def test_excess_is_zero_exactly_on_i_maps_of_four_vertices(name):
    rng = np.random.default_rng(0)
    mags = [(acyclic(g), oracles.separations(g)) for g in oracles.all_mags(4)]
    for true, members in list(oracles.all_classes(4).items())[::4]:
        measure = excess(name, oracles.covariance_of(members[-1], rng))
        for g, claimed in mags:
            assert abs(measure(g)) < 1e-8 if claimed <= true else measure(g) > 1e-6


def test_excess_is_zero_exactly_on_i_maps_of_larger_graphs():
    rng, i_maps = np.random.default_rng(1), 0
    for truth in random_mags(6, 25, degree=2, directed=0.4):
        measure = excess("romp", oracles.covariance_of(truth, rng))
        for g in [truth, *random_mags(6, 25, degree=4, directed=0.3)]:
            is_i_map = oracles.separations(g) <= oracles.separations(truth)
            assert abs(measure(acyclic(g))) < 1e-8 if is_i_map else measure(acyclic(g)) > 1e-6
            i_maps += is_i_map
    assert i_maps > 50


def test_scores_past_64_vertices():
    rng = np.random.default_rng(2)
    truth = random_mags(80, 1, degree=2, directed=0.7)[0]
    measure = excess("romp", oracles.covariance_of(truth, rng))
    assert abs(measure(acyclic(truth))) < 1e-6
    assert measure(acyclic(Graph(nodes=truth.nodes, edges=truth.edges[:-1]))) > 1


def test_the_kernels_pair_the_imset_with_entropies_and_its_statements_are_true():
    table = np.random.default_rng(3).standard_normal((ROWS, 7)).cumsum(axis=1)
    sample = gaussian_sample(np.cov(table.T), ROWS)
    h, measure = gaussian_entropies(sample), excess("romp", np.cov(table.T))
    for g in random_mags(7, 30, directed=0.3):
        paired = sum(k * entropy(h, numbers(g, s)) for s, k in theory.imset(g).items())
        assert measure(acyclic(g)) == pytest.approx(-2 * ROWS * paired, abs=1e-6)
        for kind in "refined", "local", "pairwise":
            assert all(gesmag.m_separated(g, *s) for s in theory.independences(g, kind))


def test_the_refined_power_dag_follows_its_definition():
    for g in random_mags(6, 30, directed=0.3):
        complete, refined = theory.power_dag(g), theory.power_dag(g, refined=True)
        assert sorted(map(sorted, {e.new_head for e in complete})) == sorted(
            sorted(e.new_head) for e in refined
        )
        for edge in refined:
            assert edge.vertex in theory.ceiling(g, theory.hamlet(g, edge.new_head))
            rivals = [e.head for e in complete if e[1:3] == edge[1:3]]
            assert edge.head in rivals
            assert all(theory.ancestors(g, r) <= theory.ancestors(g, edge.head) for r in rivals)


def test_on_dags_the_score_is_the_bic():
    rng = np.random.default_rng(4)
    table = rng.standard_normal((200, 6)).cumsum(axis=1) * [1, 10, 0.1, 5, 2, 3] + 7
    for dag in random_mags(6, 10, directed=1):
        bic = (6 + len(dag.edges)) * np.log(200)
        for v in dag.nodes:
            x = np.column_stack([np.ones(200), table[:, sorted(theory.parents(dag, v))]])
            residuals = table[:, v] - x @ np.linalg.lstsq(x, table[:, v])[0]
            bic += 200 * (np.log(2 * np.pi * residuals.var()) + 1)
        for score in "romp", "bic":
            assert gesmag.score_graph(dag, table, score) == pytest.approx(bic)


def test_the_likelihood_is_the_one_that_a_general_optimiser_finds():
    rng = np.random.default_rng(5)
    for g in random_mags(5, 6, degree=2.5, directed=0.4):
        table = rng.multivariate_normal(np.zeros(5), oracles.covariance_of(g, rng), 300)
        observed = np.cov(table.T, bias=True)

        def deviance(x, g=g, observed=observed):
            slopes, errors = np.zeros((5, 5)), np.diag(x[:5])
            for (a, kind, b), value in zip(g.edges, x[5:]):
                if kind == "->":
                    slopes[b, a] = value
                else:
                    errors[a, b] = errors[b, a] = value
            if np.linalg.eigvalsh(errors)[0] <= 0:
                return 1e9
            ratio = np.linalg.solve(
                errors, (np.eye(5) - slopes) @ observed @ (np.eye(5) - slopes).T
            )
            return 300 * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 5)

        best = minimize(deviance, np.r_[np.diag(observed), np.zeros(len(g.edges))]).fun
        model = gesmag.fit_mag(g, table)
        assert model.converged and model.deviance == pytest.approx(best, abs=1e-3)
        assert model.degrees_of_freedom == 10 - len(g.edges)
        saturated = 300 * (np.linalg.slogdet(observed)[1] + 5 * np.log(2 * np.pi * np.e))
        bic = saturated + best + (5 + len(g.edges)) * np.log(300)
        assert gesmag.score_graph(g, table, "bic") == pytest.approx(bic, abs=1e-2)


def test_an_exact_covariance_is_fitted_exactly():
    rng = np.random.default_rng(6)
    for g in random_mags(12, 5, directed=0.3):
        model = gesmag.fit_mag(g, Covariance(exact := oracles.covariance_of(g, rng), 10**6))
        assert np.allclose(model.covariance, exact, atol=1e-3) and model.p_value > 0.999


def categorical_table(rng, rows, levels):
    common = rng.integers(6, size=(rows, 1))
    return pd.DataFrame((common + rng.integers(3, size=(rows, len(levels)))) % levels)


@pytest.mark.parametrize("levels", [[2, 3, 4, 2], [7, 7, 7, 7]])  # the second overflows the table
def test_discrete_scores_on_a_dag_are_bic_and_dirichlet(levels):
    table = categorical_table(np.random.default_rng(7), 400, levels)
    dag, bic, dirichlet = Graph("0 -> 1 -> 3; 0 -> 3 <- 2"), 0, 0

    def log_probability(columns):
        if not columns:
            return 0
        cells, counts = (
            np.prod([levels[v] for v in columns]),
            table.value_counts(columns).to_numpy(),
        )
        each = min(0.5, 40 / cells)
        filled = (gammaln(each + counts) - gammaln(each)).sum()
        return filled + gammaln(each * cells) - gammaln(each * cells + 400)

    for v in range(4):
        parents = sorted(theory.parents(dag, v))
        settings = np.prod([levels[p] for p in parents])
        rows = [table[p] for p in parents] or [np.zeros(400)]
        counts = pd.crosstab(rows, table[v]).to_numpy()
        shares = np.where(counts > 0, counts / counts.sum(1, keepdims=True), 1)
        bic += -2 * (counts * np.log(shares)).sum() + settings * (levels[v] - 1) * np.log(400)
        dirichlet += 2 * (log_probability(parents) - log_probability([*parents, v]))
    assert gesmag.score_graph(dag, table, "romp", kind="discrete") == pytest.approx(bic)
    assert gesmag.score_graph(dag, table, "dirichlet", kind="discrete") == pytest.approx(dirichlet)


def test_a_collider_of_binary_variables_keeps_its_arrowheads():
    truth, right = Graph("0 o-> 2; 1 o-> 2; 2 -> 3"), 0
    for seed in range(100, 120):
        a, b, c, d = np.random.default_rng(seed).normal(size=(4, 3000))
        table = np.array([a, b, a + b + c, a + b + c]).T > 0
        table[:, 3] ^= d > 0.6
        right += gesmag.fit(table).pag == truth
    assert right >= 17


def test_the_adaptive_score_gives_a_weak_pair_its_rebate():
    counts = np.array([[230, 200, 190], [200, 235, 195], [185, 200, 240]])
    table = np.repeat(np.argwhere(counts), counts.ravel(), axis=0)
    expected = np.outer(counts.sum(1), counts.sum(0)) / counts.sum()
    gain = 2 * (counts * np.log(counts / expected)).sum()
    joined, apart = (
        gesmag.score_graph(Graph(text), table, kind="discrete") for text in ("0 -> 1", "0; 1")
    )
    assert joined - apart == pytest.approx(1 + 4 * (np.log(5) + 1.5 + np.log(gain / 4)) - gain)


@pytest.mark.parametrize("kind", ["gaussian", "discrete", "mixed"])
def test_the_default_scores_agree_within_a_class(kind):
    rng = np.random.default_rng(8)
    table = categorical_table(rng, 500, [3, 4, 2, 3])
    if kind != "discrete":
        table[[2, 3]] = table[[2, 3]] + rng.standard_normal((500, 2))
    sample = prepare(table, kind=kind)
    assert sample.kind == kind
    for members in list(oracles.all_classes(4).values())[::6]:
        scores = [gesmag.score_graph(g, sample) for g in (members[0], members[-1])]
        assert scores[0] == pytest.approx(scores[1], abs=0.01)


@pytest.mark.parametrize("levels, rows", [(2, 100), (5, 300), (30, 1000), (3, 5000)])
def test_independent_uniform_categories_get_no_edge(levels, rows):
    table = np.random.default_rng(levels).integers(levels, size=(rows, 6))
    assert not gesmag.fit(table, kind="discrete").pag.edges


def test_discrete_dimension():
    levels = dict(enumerate([2, 3, 4, 2, 3, 5]))
    for g in random_mags(6, 10, directed=0.4):
        sets = theory.parametrizing_sets(g)
        assert theory.dimension(g, levels) == sum(np.prod([levels[v] - 1 for v in s]) for s in sets)


def test_a_graph_that_cannot_be_scored_says_why():
    table = np.random.default_rng(9).standard_normal((50, 3))
    for text, message in [
        ("0 o-> 1; 2", "circle"),
        ("0 -> 1", "has 2"),
        ("0 -- 1; 2", "undirected"),
    ]:
        with pytest.raises(InputError, match=message):
            gesmag.score_graph(Graph(text), table)
