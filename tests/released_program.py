"""A program written for gesmag 0.1.0 (commit de1b461). It must run on every later release.

It uses each function, class, argument and flag that the release offered, and writes its files into
the working folder. Add to it for a new release, and never change what is here.
"""

import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import gesmag
from gesmag import Graph, examples, theory, widgets

MAG = Graph("a -> b <-> c <- d; b -> e")
PAG = Graph("a o-> b <-> c <-o d; b -> e")


def table():
    a, hidden, d, *noise = np.random.default_rng(0).standard_normal((6, 3000))
    b, c = a + hidden + noise[0], d + hidden + noise[1]
    return pd.DataFrame(dict(a=a, b=b, c=c, d=d, e=b + noise[2]))


def gaussian_entropy(columns):
    return float(np.linalg.slogdet(np.atleast_2d(columns.cov()))[1]) / 2


def graphs():
    assert Graph(nodes=MAG.nodes, edges=MAG.edges) == MAG == Graph(text=str(MAG))
    assert (MAG.edges[0].left, MAG.edges[0].kind, MAG.edges[0].right) == ("a", "->", "b")
    assert gesmag.is_mag(g=MAG) and gesmag.is_pag(g=PAG)
    assert gesmag.pag_of(mag=MAG, arrow_complete=False) == PAG
    assert gesmag.markov_equivalent(g=gesmag.representative_mag(pag=PAG), h=MAG)
    assert gesmag.project(g=Graph("x <- h -> y"), hidden={"h"}) == Graph("x <-> y")
    assert gesmag.m_separated(g=MAG, a="a", b="e", given={"b"})
    matrix = gesmag.to_numpy(g=PAG, coding="pcalg")
    assert gesmag.from_numpy(matrix=matrix, coding="pcalg", nodes=PAG.nodes) == PAG
    assert gesmag.from_networkx(graph=gesmag.to_networkx(g=PAG, layers=True)) == PAG
    assert gesmag.from_causal_learn(graph=gesmag.to_causal_learn(g=PAG), nodes=PAG.nodes) == PAG
    gesmag.write_graph(g=Graph("x <- h -> y"), path="g.out", format="tetrad", hidden="h")
    assert gesmag.read_graph(path="g.out", format="tetrad", latent="project") == Graph("x <-> y")
    try:
        Graph("a -> a")
    except gesmag.InputError as error:
        assert isinstance(error, ValueError)
    else:
        raise AssertionError("a loop was accepted")


def questions():
    assert gesmag.definite_causes(pag=PAG, effect="e") == {"b"}
    assert gesmag.possible_causes(pag=PAG, effect="e") == {"a", "b"}
    assert gesmag.definite_non_causes(pag=PAG, effect="e") == {"c", "d"}
    assert list(gesmag.visible_edges(pag=PAG)) == [("b", "->", "e")]
    assert gesmag.adjustment_set(pag=PAG, cause="b", effect="e", minimal=True) == set()
    assert gesmag.is_adjustment_set(pag=PAG, cause="b", effect="e", given=["a"])
    assert gesmag.compare(found=PAG, truth=PAG)["mark_accuracy"] == 1


def searches():
    data = table()
    known = gesmag.Knowledge(
        tiers=[["a", "d"], ["b", "c", "e"]],
        forbidden_within=[0],
        forbidden=[("e", "b")],
        required=[("b", "e")],
        forbidden_adjacencies=[("a", "d")],
        required_adjacencies=[("a", "b")],
    )
    covariance = gesmag.Covariance(matrix=data.cov().to_numpy(), n_samples=3000, names=list(data))
    assert gesmag.fit(covariance).pag == PAG and covariance.matrix.shape == (5, 5)
    for options in [
        dict(method="default", score="bic", effort="quick", penalty=1.5, knowledge=known),
        dict(time_limit=600, seed=3, n_jobs=1, progress=False, max_head_size=None, max_degree=4),
        dict(method="paper", score="romp", max_head_size=3, turns=1, max_discriminating_paths=4),
        dict(method="paper", score="pairwise", estimator="misra", skeleton=PAG),
        dict(method="paper", entropy=gaussian_entropy, skeleton="dag"),
        dict(kind="copula", missing="drop", columns=list(data), exclude=[], na=[-999]),
    ]:
        assert gesmag.fit(data=data, **options).pag == PAG, options
    data.to_csv("t.csv", index=False, sep=";", decimal=",")
    how = dict(separator=";", decimal=",", encoding="utf-8", header=True, skip=0)
    assert gesmag.fit("t.csv", **how).pag == PAG
    data[:500].to_excel("t.xlsx", index=False, sheet_name="one")
    assert gesmag.fit("t.xlsx", sheet="one").n_rows == 500
    assert gesmag.fit(data > 0, kind="discrete", score="dirichlet").kind == "discrete"
    assert gesmag.fit(data.assign(a=data.a > 0), kind={"a": "discrete"}).kind == "mixed"


def results():
    data = table()
    result = gesmag.fit(data)
    assert isinstance(result, gesmag.Result) and gesmag.pag_of(result.mag) == result.pag == PAG
    own = dict(score=None, penalty=None, estimator="plug-in", entropy=None)
    assert np.isclose(result.score, gesmag.score_graph(mag=result.mag, data=data, **own))
    move, vertices, pag, score = result.steps[-1]
    assert (pag, score) == (result.pag, result.score) and result.settings["seed"] == 0
    assert (result.kind, result.kinds["a"]) == ("gaussian", "gaussian")
    assert (result.n_rows, result.n_missing) == (3000, 0)
    assert result.notes == result.limits_reached == ()
    ends = [f"{end}_{m}" for end in ("left", "right") for m in ("mark", "tail", "arrow", "circle")]
    assert {"left", "edge", "right", "adjacency", *ends} <= set(result.support)
    assert "b -> e" in result.explain(a="b", b="e") and "b -> e" in str(result)
    for name in "r.html", "r.svg", "r.csv", "r.txt", "r.json":
        result.save(path=name, format=None)
    assert gesmag.load_result(path="r.json") == result and gesmag.read_graph("r.csv") == PAG
    assert replace(result, notes=("mine",)).pag == gesmag.Result(pag=PAG, mag=MAG, score=0.0).pag
    again = gesmag.bootstrap(data=data, resamples=3, seed=1, n_jobs=1, client=None, progress=False)
    assert again.settings["bootstrap"] == 3
    model = gesmag.fit_mag(mag=MAG, data=data)
    assert abs(model.coefficients.loc["e", "b"] - 1) < 0.1 and model.converged
    assert model.error_covariance.shape == model.covariance.shape == (5, 5)
    assert model.deviance > 0 and model.degrees_of_freedom == 6 and model.p_value > 0.001
    assert abs(gesmag.bic_gap(found=PAG, truth=MAG, data=data)) < 0.01


def simulations():
    options = dict(degree=2, hubs=True, weights=(0.5, 1), kind="mixed", missing=0.1, seed=1)
    data, mag, pag = gesmag.simulate(n_variables=6, n_rows=50, hidden=1, **options)
    assert data.shape == (50, 6) and gesmag.pag_of(mag) == pag
    assert gesmag.simulate(5, directed_share=0.5).data.shape == (5000, 5)


def definitions():
    for name in "parents", "siblings", "ancestors", "descendants", "district", "barren", "ceiling":
        assert getattr(theory, name)(g=MAG, vertices={"b"})
    for name in "districts", "heads", "s3_tilde", "max_head_size":
        assert getattr(theory, name)(g=MAG)
    assert theory.connecting_path(g=MAG, a="a", b="c", given={"b"})
    assert theory.why_not_mag(g=examples.not_maximal()) and not theory.why_not_mag(MAG)
    assert theory.tail(g=MAG, head={"b", "c"}) == {"a", "d"}
    assert theory.hamlet(g=MAG, head={"c"}) is not None
    assert theory.marginalise(g=MAG, head={"b", "c"}, vertex="b") is not None
    assert theory.pag_from_sets(sets=theory.parametrizing_sets(g=MAG, max_size=3), nodes=()) == PAG
    assert theory.rule_trace(mag=MAG)[-1].pag == PAG
    assert theory.draw_power_dag(edges=theory.power_dag(g=MAG, refined=True)).svg
    assert theory.independences(g=MAG, markov_property="refined") and theory.imset(g=MAG)
    assert theory.dimension(g=MAG, levels=None) == 9
    assert theory.add_adj(pag=PAG, a="a", b="d") and theory.delete_adj(pag=PAG, a="b", b="e")
    assert theory.turning(pag=PAG, turns=1, triple=None)
    for name in "graph_explorer", "rule_stepper", "power_dag_explorer", "move_explorer":
        assert getattr(widgets, name)(MAG).children
    assert widgets.search_replay(table()).children and widgets.result_explorer(table()).children


def command(line):
    "What `python -m gesmag` prints for this `line`."
    folders = Path(gesmag.__file__).parents[1], Path(__file__).parent
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    words = [sys.executable, "-m", "gesmag", *line.split()]
    return subprocess.run(
        words, env=environment, check=True, stdout=subprocess.PIPE
    ).stdout.decode()


def commands():
    table().assign(id=range(3000)).to_csv("c.csv", index=False)
    Path("k.txt").write_text("/knowledge\naddtemporal\n1 a d\n2 b c e\n")
    assert command("--version").startswith("gesmag ") and "<->" in command(
        "demo --rows 900 --seed 1"
    )
    for flags in [
        "--effort quick --score bic --penalty 2 --knowledge k.txt --time-limit 600 --seed 1",
        "--n-jobs 1 --max-head-size none --max-degree 4 --no-progress --explain",
        "--method paper --turns 1 --max-discriminating-paths 3 --skeleton dag --estimator misra",
        "--method paper --entropy released_program:gaussian_entropy",
        "--kind gaussian --missing drop --columns a b c d e --na -999 --bootstrap 2 -o c.html",
        "--separator , --decimal . --encoding utf-8 --header --skip 0 --output c.json",
    ]:
        assert "b <-> c" in command(f"fit c.csv --exclude id {flags}"), flags
    assert json.loads(command("fit c.csv --exclude id --format json"))["format"] == "gesmag result"
    one = "--graphs 1 --families paper-n5-p80 --contestants gesmag --time-limit 600 --cores 1"
    assert "gesmag" in command(f"benchmark paper {one} --jobs 1 -o b.jsonl --table b.csv --redo")
    assert "gesmag" in command(f"experiment {one} --log b.jsonl --no-run")
    assert all(flag in command("fit --help") for flag in ("--scheduler", "--sheet"))
    assert "--scheduler" in command("benchmark --help")


PARTS = [graphs, questions, searches, results, simulations, definitions, commands]

# What follows was written for gesmag 0.2.0 (commit 24f3dc3).


def study():
    lottery, distance, age, noise, luck = np.random.default_rng(1).normal(size=(5, 2000))
    dose = lottery + distance + age + noise
    stay = 3 * dose + 2 * age + 3 * luck
    return pd.DataFrame(dict(lottery=lottery, distance=distance, age=age, dose=dose, stay=stay))


def effects():
    result = gesmag.fit(data := study())
    effect = result.effect(cause="dose", outcome="stay")
    assert isinstance(effect, gesmag.Effect) and (effect.cause, effect.outcome) == ("dose", "stay")
    assert effect.status == "estimated" and effect.low < effect.estimate < effect.high
    assert abs(effect.estimate - 3) < 0.2 and 0.5 < effect.support <= 1 and "dose" in effect.units
    assert effect.method == "adjustment" and "age" in effect.adjustment_set and not effect.reason
    assert effect.possible == () and "<svg" in effect.plot().svg and "stay" in str(effect)
    assert pickle.loads(pickle.dumps(effect)).estimate == effect.estimate
    if find_spec("dowhy"):
        assert "age" in effect.to_dowhy(data=data).get_common_causes()
    assert result.effect("stay", "dose").status == "no effect"
    unknown = result.effect("lottery", "stay")
    assert unknown.status == "undecided" and unknown.reason and np.isnan(unknown.estimate)
    assert max(unknown.possible) > 2
    listed = result.effects(outcome="stay")
    columns = [
        "cause",
        "status",
        "estimate",
        "low",
        "high",
        "standardised",
        "support",
        "units",
        "adjustment_set",
    ]
    assert set(columns) <= set(listed) and "<svg" in listed.forest_plot().svg
    assert list(result.strengths) == ["left", "edge", "right", "estimate", "low", "high", "measure"]
    assert gesmag.Effect(cause="a", outcome="b", status="undecided", support=1.0).method is None


def hidden_causes_and_pictures():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 4)), columns=[*"abcd"])
    result = gesmag.fit(data)
    [cause] = result.hidden_causes.itertuples()
    assert cause.name == "H1" and set(cause.children) == set("abcd") and cause.parents == ()
    assert cause.support > 0.5 and result.model.hidden == ("H1",) and result.warnings == ()
    assert isinstance(result.model, gesmag.LinearModel)
    assert gesmag.project(result.model.graph, hidden=["H1"]) == result.mag
    assert "<svg" in result.picture(min_support=0.5, around="a").svg
    assert "<svg" in result.picture(around=["a", "b"]).svg and result._repr_html_()
    assert pickle.loads(pickle.dumps(result)) == result == gesmag.fit(data, **result.settings)
    assert widgets.result_explorer(data=result).children


def designs():
    arms, _, _ = gesmag.simulate(4, 1500, hidden=0, experiments=1, seed=1)
    [target, *_] = gesmag.fit(arms).targets["E1"]
    assert gesmag.fit(arms, targets={"E1": [target]}).targets == {"E1": (target,)}
    assert "dose" in gesmag.fit(study(), context=["lottery"]).targets["lottery"]
    panel = gesmag.simulate(3, 600, lags=1, group_size=30).data
    series = gesmag.fit(panel, lags=1, time="time", group="group")
    assert "X1[t-1]" in series.pag.nodes and len(series.summary_graph.nodes) == 3
    assert gesmag.fit(gesmag.simulate(4, 600, group_size=5).data, group="group").n_rows == 600
    assert gesmag.fit(gesmag.simulate(4, 600, survey=True).data, weights="weight").notes
    counted = gesmag.simulate(4, 600, kind="discrete", counts=True).data
    assert gesmag.fit(counted, counts="count", score="adaptive").n_rows == 600
    assert gesmag.bootstrap(panel, 2, lags=1, time="time", group="group").support is not None
    assert gesmag.simulate(6, 50, traits=2).data.shape == (50, 6)


def kinds_and_knowledge():
    data = table()
    assert gesmag.fit(data.round().clip(-2, 2), kind="ordinal").kind == "ordinal"
    assert gesmag.fit(data, kind="nonlinear").kinds["a"] == "nonlinear"
    assert gesmag.fit(data.assign(a=data.a > 0), kind="mixed").kind == "mixed"
    coded = data.assign(a=data.a.where(data.index > 9, -999))
    assert gesmag.fit(coded).warnings and gesmag.fit(coded, na={"a": [-999]}).n_missing == 10
    wards = data.drop(columns="a").assign(w1=1 * (data.a > 1), w2=1 * (data.a < -1))
    assert "ward" in gesmag.fit(wards, dummies={"ward": ["w1", "w2"]}).pag.nodes
    assert "w1" in gesmag.fit(wards, dummies={}).pag.nodes
    known = gesmag.Knowledge(
        tiers=[["a", "d"], ["b", "c"], ["e*"]],
        only_next=[0],
        forbidden_edges=[("c", "e")],
        required_edges=[("b", "e")],
    )
    assert known.only_next == (0,) and known.required_edges == (("b", "e"),)
    assert known.forbidden_edges and gesmag.fit(data, knowledge=known).pag == PAG
    data.to_parquet("t.parquet")
    data.to_feather("t.feather")
    data.to_stata("t.dta", write_index=False)
    assert all(gesmag.fit(f"t.{kind}").pag == PAG for kind in ("parquet", "feather", "dta"))


def more_commands():
    data = study()
    data.assign(w=1 + data.index % 2, n=2, t=data.index, g=data.index // 50).to_csv(
        "s.csv", index=False
    )
    data.assign(up=1 * (data.age > 1), down=1 * (data.age < -1)).to_csv("one.csv", index=False)
    data.assign(dose=data.dose + 1).to_csv("two.csv", index=False)
    some = "--columns lottery distance age dose stay"
    assert "Total effects on stay" in command(f"fit s.csv {some} --outcome stay -o s.html")
    for flags in [
        f"s.csv {some} --weights w --group g --na age=-999 --kind age=nonlinear",
        f"s.csv {some} --counts n --context lottery --targets lottery=dose",
        f"s.csv {some} --lags 1 --time t --effort quick",
        "one.csv --exclude age --dummies band=up,down",
        f"one.csv more=two.csv {some} --targets more=dose",
    ]:
        assert "dose" in command(f"fit {flags}"), flags
    assert "rows" in command("trials groups --graphs 1 --update trials.csv")
    one = "--graphs 1 --families paper-n5-p80 --contestants gesmag --jobs 1 -o b.jsonl"
    assert all(
        "gesmag" in command(f"benchmark paper {one} --{k} b.csv") for k in ("table", "update")
    )


PARTS += [effects, hidden_causes_and_pictures, designs, kinds_and_knowledge, more_commands]
