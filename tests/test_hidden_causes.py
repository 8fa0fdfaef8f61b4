"""The search among linear models with hidden causes, and what a result says of them."""

import itertools
import pickle

import networkx as nx
import numpy as np
import oracles
import pandas as pd
import pytest
from scipy.optimize import minimize

import gesmag
from gesmag import Covariance, Graph, Knowledge
from gesmag._causal.sampled import matrices_of
from gesmag._engine.running import Signal
from gesmag._ensemble.pooling import sampled_model, softened
from gesmag._mag_search.edits import new_chain
from gesmag._model_search.model_draws import page_of
from gesmag._model_search.model_prior import structure_cost
from gesmag._model_search.models import in_use, new_model, set_arrow
from gesmag._model_search.rewriting import dissolve
from gesmag._model_search.walks import new_walk, start_from, stretch
from gesmag._paper.graphs import marks_of
from gesmag._paper.pags import unconstrained
from gesmag._paper.relations import empty_graph
from gesmag._paper.sample import gaussian_sample
from gesmag._scores.choosing import Scoring

MEASURES = ["grip", "gait", "weight", "energy", "activity"]


def frail(seed=0, rows=3000):
    """Age and smoking act on a hidden frailty, which has five measures."""
    rng = np.random.default_rng(seed)
    causes = rng.standard_normal((rows, 2))
    frailty = causes.sum(axis=1) + rng.standard_normal(rows)
    measures = frailty[:, None] * rng.uniform(0.7, 1.3, 5) + rng.standard_normal((rows, 5))
    return pd.DataFrame(np.hstack([causes, measures]), columns=["age", "smoking", *MEASURES])


def arrows(result):
    return {(a, b) for a, kind, b in result.pag.edges if kind == "->"}


def misfit(slopes, errors, correlation):
    """-2 log likelihood for each row, up to a constant, by the definition."""
    total, n = np.linalg.inv(np.eye(len(slopes)) - slopes), len(correlation)
    implied = (total @ errors @ total.T)[:n, :n]
    sign, logarithm = np.linalg.slogdet(implied)
    return logarithm + np.trace(np.linalg.solve(implied, correlation)) if sign > 0 else 1e9


@pytest.mark.parametrize("seed", range(4))
def test_a_walks_value_is_the_misfit_and_cost_of_its_model(seed):
    data = gesmag.simulate(9, 1000, hidden=2, hubs=True, seed=seed).data
    sample = gaussian_sample(np.cov(data.T), 1000)
    score = Scoring(sample, sample.names, "bic", None, "plug-in", None, Signal()).score(100)
    w = new_walk(sample, new_chain(score, unconstrained(9), Signal(), 0, 1.0, 8, 9), seed)
    assert start_from(w, empty_graph(9))
    m, prices, hidden = w.model, w.prices, 0
    for _ in range(15):
        stretch(w, 60, np.inf, 3.0)
        g = sampled_model(page_of(m), m, np.arange(9))
        pairs = [{frozenset(row[:2]) for row in rows} for rows in (g.arrows, g.siblings)]
        counts = len(g.arrows), len(g.siblings), len(pairs[0] & pairs[1]), g.n_hidden
        cost = structure_cost(prices, *counts) - structure_cost(prices, 0, 0, 0, 0)
        cost += np.log(1000) * (counts[0] + counts[1])
        fitted = 1000 * misfit(*matrices_of(g, 9 + g.n_hidden), sample.correlation)
        assert w.value == pytest.approx(fitted + cost, abs=2)  # a last step is only foreseen
        hidden += g.n_hidden
    assert hidden


def test_no_general_optimiser_improves_on_the_fitted_model():
    data = frail()
    model, covariance = gesmag.fit(data).model, np.cov(data.T, bias=True)
    slopes, errors = model.coefficients.to_numpy(), model.error_covariance.to_numpy()
    free, varying = slopes != 0, np.triu(errors != 0)

    def objective(theta):
        b, upper = np.zeros_like(slopes), np.zeros_like(errors)
        b[free], upper[varying] = np.split(theta, [free.sum()])
        return 3000 * misfit(b, upper + np.triu(upper, 1).T, covariance)

    ours = np.append(slopes[free], errors[varying])
    assert model.hidden and model.converged
    assert objective(ours) - minimize(objective, 1.1 * ours).fun == pytest.approx(0, abs=0.05)
    saturated = 3000 * (np.linalg.slogdet(covariance)[1] + 7)
    assert model.deviance == pytest.approx(objective(ours) - saturated, abs=0.05)


def test_the_answer_is_the_projection_of_the_model():
    with_hidden = 0
    for seed in range(16, 24):
        data = gesmag.simulate(10, 1500, hidden=2, hubs=True, seed=seed).data
        result = gesmag.fit(data)
        assert gesmag.project(result.model.graph, hidden=result.model.hidden) == result.mag
        assert gesmag.is_mag(result.mag) and result.pag == gesmag.pag_of(result.mag)
        assert result.score == pytest.approx(gesmag.score_graph(result.mag, data, "bic"))
        assert sum(g.weight for g in result._ensemble.graphs) == pytest.approx(1)
        with_hidden += bool(result.model.hidden)
    assert with_hidden >= 3


def test_each_trait_of_a_questionnaire_is_found_and_no_question_causes_another():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        traits = rng.standard_normal((2000, 3)) @ [[1, 0.5, 0.3], [0, 0.8, 0.4], [0, 0, 0.8]]
        answers = traits.repeat(4, axis=1) * rng.uniform(0.6, 1.4, 12)
        result = gesmag.fit(answers + rng.standard_normal((2000, 12)))
        found = [{v for v in c if v in range(12)} for c in result.hidden_causes["children"]]
        assert sorted(map(sorted, found)) == np.arange(12).reshape(3, 4).tolist()
        assert not arrows(result)


def test_no_hidden_cause_is_reported_where_there_is_none():
    for seed in range(10):
        causes = gesmag.fit(gesmag.simulate(10, 2000, hidden=0, seed=seed).data).hidden_causes
        assert list(causes) == ["name", "children", "parents", "support"]
        assert not (causes["support"] > 0.5).any()


def test_dense_graphs_seldom_get_a_hidden_cause_that_is_not_there():
    "Measured: 4 tables and a share of 0.31. A search that cannot dissolve one gives 14 and 0.68."
    tables = [gesmag.simulate(8, 2000, hidden=0, degree=5, seed=k).data for k in range(30)]
    fits = [gesmag.fit(table) for table in tables]
    assert sum((result.hidden_causes["support"] > 0.5).any() for result in fits) <= 8
    shares = [sum(g.weight for g in result._ensemble.graphs if g.n_hidden) for result in fits]
    assert np.mean(shares) < 0.45


@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_cause_is_found_when_its_children_have_other_edges_too(seed):
    truth = Graph(
        "p -> H; q -> H; r -> H; H -> a; H -> b; H -> c; u -> a; v -> b; a -> x; b -> y; c -> z"
    )
    covariance = oracles.covariance_of(truth, np.random.default_rng(seed))
    seen = pd.DataFrame(covariance, truth.nodes, truth.nodes).drop(index="H", columns="H")
    result = gesmag.fit(Covariance(seen.to_numpy(), 20_000, list(seen)))
    [cause] = result.hidden_causes.itertuples()
    assert set(cause.children) == set("abc") and set(cause.parents) == set("pqr")
    assert result.pag == gesmag.pag_of(gesmag.project(truth, hidden=["H"]))


@pytest.mark.parametrize("seed", range(20))
def test_dissolving_a_hidden_vertex_changes_no_covariance(seed):
    rng, m = np.random.default_rng(seed), new_model(gaussian_sample(np.eye(6), 100))
    order = [0, 1, 6, 2, 3, 4, 5]
    for a, b in itertools.combinations(order, 2):
        if rng.random() < 0.4 or a == 6 and b < 5:
            set_arrow(m, a, b, True)
            m.now.slopes[b, a] = rng.uniform(0.3, 1)

    def covariance():
        g = sampled_model(page_of(m), m, np.arange(6))
        slopes, errors = matrices_of(g, 6 + g.n_hidden)
        total = np.linalg.inv(np.eye(len(slopes)) - slopes)[:6]
        return total @ errors @ total.T

    before = covariance()
    dissolve(m, 6, 2)
    assert not in_use(m) and np.allclose(covariance(), before)
    assert nx.is_directed_acyclic_graph(nx.DiGraph(m.now.g.children.pairs()))


def with_gaps(data):
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.1)


def with_a_category(data):
    group = np.array(["a", "b", "c"])[np.random.default_rng(0).integers(3, size=len(data))]
    return data.assign(group=group, age=data["age"] + (group == "b"))


@pytest.mark.parametrize("change", [with_gaps, np.exp, with_a_category])
def test_a_hidden_cause_is_found_with_gaps_skews_and_categories(change):
    result = gesmag.fit(change(frail()))
    assert set(MEASURES) <= set(result.hidden_causes["children"].iloc[0])
    assert not any(a in MEASURES for a, _ in arrows(result))


def test_knowledge_and_limits_bind_the_projection_of_a_hidden_cause():
    data = frail()
    result = gesmag.fit(data, knowledge=Knowledge(tiers=[["age", "smoking"], MEASURES]))
    assert result.model.hidden
    apart = gesmag.fit(data, knowledge=Knowledge(forbidden_adjacencies=[("grip", "gait")]))
    assert ("grip", "gait") not in marks_of(apart.pag)
    causing = gesmag.fit(data, knowledge=Knowledge(required=[("grip", "gait")]))
    assert "grip" in oracles.ancestor_sets(causing.mag)["gait"]
    limited = gesmag.fit(data, max_degree=3)
    assert (gesmag.to_numpy(limited.mag, "pcalg") > 0).sum(axis=1).max() <= 3
    ring = [(a, "o-o", b) for a, b in zip(data.columns, np.roll(data.columns, 1))]
    within = gesmag.fit(data, skeleton=Graph(edges=ring))
    assert marks_of(within.pag).keys() <= marks_of(Graph(edges=ring)).keys()


def test_threads_change_no_number():
    data = gesmag.simulate(14, 1000, hidden=3, hubs=True, seed=1).data
    one, three = (gesmag.fit(data, n_jobs=k) for k in (1, 3))
    pd.testing.assert_frame_equal(one.support, three.support)
    pd.testing.assert_frame_equal(one.model.coefficients, three.model.coefficients)


def test_quick_and_the_paper_keep_to_mags():
    quick = gesmag.fit(frail(), effort="quick")
    assert quick.hidden_causes.empty and "rough" in str(quick)
    assert gesmag.fit(frail(), method="paper").model.hidden == ()


def test_every_view_tells_of_the_hidden_cause_and_that_it_is_no_discovery(tmp_path):
    result = gesmag.fit(frail())
    result.save(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in str(result), str(result.explain()), result._repr_html_(), report:
        assert "H1" in text and "not a discovery" in text


def test_a_hidden_vertex_never_takes_a_columns_name():
    result = gesmag.fit(frail().rename(columns={"age": "H1"}))
    assert result.model.hidden == ("HH1",)


def test_a_saved_result_keeps_its_model(tmp_path):
    result = gesmag.fit(frail())
    result.save(tmp_path / "result.json")
    for copy in gesmag.load_result(tmp_path / "result.json"), pickle.loads(pickle.dumps(result)):
        pd.testing.assert_frame_equal(copy.hidden_causes, result.hidden_causes)
        pd.testing.assert_frame_equal(copy.model.coefficients, result.model.coefficients)


def test_no_restart_outvotes_all_the_others():
    weights = softened(np.array([0.0, 500.0, 600.0, 700.0]), 2.0)
    assert 1 / (weights @ weights) >= 2 and (np.diff(weights) < 0).all()
