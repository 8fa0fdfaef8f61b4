"""The chance of a cause: its evidence, its calibration on live fits, and all that goes by it."""

import json
import pickle
import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gesmag
from gesmag import Covariance, Knowledge
from gesmag._answers.results import result_text
from gesmag._benchmark.arrows import are_causal
from gesmag._chance.graphs import votes_of
from gesmag._cli.command_line import main
from gesmag._paper.graphs import marks_of
from gesmag._paper.relations import ancestors

FIXTURES = Path(__file__).parent / "fixtures"


def machine(rows=2000, seed=0):
    "Two settings and two readings, with even noise and a curve."
    a, b, *noise = np.random.default_rng(seed).uniform(-1, 1, (4, rows))
    c = a + 0.5 * a**2 + b + noise[0] / 2
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": c + noise[1]})


def chances(result):
    return result.causes.set_index(["cause", "effect"])["chance"]


@pytest.fixture(scope="module")
def rough_fits():
    tables = [gesmag.simulate(8, 1000, kind="rough", seed=seed) for seed in range(30)]
    return [(gesmag.fit(data), mag) for data, mag, _ in tables]


def test_likely_causes_are_many_and_mostly_true(rough_fits):
    claims = []
    for result, mag in rough_fits:
        pairs = list(zip(result.causes["cause"], result.causes["effect"]))
        claims += zip(result.causes["chance"], are_causal(pairs, mag))
    chance, true = np.array(claims).T
    assert (chance >= 0.8).sum() >= 40 and true[chance >= 0.8].mean() > 0.78
    assert true[chance <= 0.2].mean() < 0.2 and abs(chance.mean() - true.mean()) < 0.07


def test_every_edge_has_both_directions_and_they_do_not_exceed_one(rough_fits):
    for result, _ in rough_fits:
        chance = chances(result)
        assert chance.is_monotonic_decreasing and chance.between(0.001, 0.999).all()
        assert all(chance[a, b] + chance[b, a] <= 1.001 for a, b in marks_of(result.pag))


def test_words_pictures_and_effects_all_go_by_the_chance(rough_fits):
    for result, _ in rough_fits[:12]:
        joined = marks_of(result.pag)
        likely = {pair for pair, x in chances(result).items() if x >= 0.8 and pair in joined}
        printed = set(re.findall(r"(X\d) causes (X\d) \(chance", text := str(result)))
        more = re.search(r"and (\d+) more, in result.causes", text)
        assert printed <= likely and len(printed) + int(more[1] if more else 0) == len(likely)
        assert set(re.findall(r"(X\d) -> (X\d)", unescape(result.picture().svg))) == likely
        words = " ".join(result.explain().split())
        assert set(re.findall(r"(?<!that )(X\d) causes (X\d)[,.]", words)) == likely
        for a, b in joined:
            status = result.effect(a, b).status
            assert status != "estimated" or (a, b) in likely
            assert status != "no effect" or chances(result)[a, b] < 0.5


def test_the_votes_are_the_shares_of_the_sampled_graphs(rough_fits):
    for result, _ in rough_fits[:8]:
        ensemble, n = result._ensemble, len(result.pag.nodes)
        paths = np.zeros((n, n))
        for g in ensemble.graphs:
            edges = [(int(a), "->", int(b)) for a, b, _ in g.arrows]
            dag = gesmag.Graph(nodes=range(n + g.n_hidden), edges=edges)
            for b in range(n):
                paths[[a for a in ancestors(dag, b) - {b} if a < n], b] += g.weight
        assert abs(votes_of(ensemble).path - paths).max() < 0.1  # the votes use 100 graphs at most


def test_the_rows_direct_what_the_correlations_cannot():
    pair = machine()[["c", "d"]].assign(c=lambda t: np.sign(t.c) * abs(t.c) ** 0.5)
    pair["d"] = pair.c + 0.4 * pair.c**2 + machine(seed=1).a / 2
    assert chances(gesmag.fit(pair))["c", "d"] > 0.8
    assert chances(gesmag.fit(Covariance(pair.cov(), len(pair)))).max() < 0.65
    normal = np.random.default_rng(0).normal(size=(2000, 3)).cumsum(axis=1)
    assert chances(gesmag.fit(normal)).max() < 0.8


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda t: t.mask(np.random.default_rng(0).random(t.shape) < 0.25), {}),
        (lambda t: (4 * t).round(), {}),
        (lambda t: t.assign(w=1 + t.index % 5), {"weights": "w"}),
        (lambda t: t.assign(a=t.a > 0), {}),
        (lambda t: t * 1e9 + 1e12, {}),
        (lambda t: t, {"lags": 1}),
        (lambda t: t, {"effort": "quick"}),
        (lambda t: t, {"method": "paper"}),
    ],
    ids=["gaps", "ties", "weights", "two-levels", "units", "lags", "quick", "paper"],
)
def test_the_rows_give_evidence_whatever_the_table(change, options):
    causes = gesmag.fit(change(machine()), **options).causes.set_index(["cause", "effect"])
    assert causes.loc[("c", "d"), "basis"] == "graphs and rows"
    assert causes.loc[("c", "d"), "chance"] > 0.7 > 0.2 > causes.loc[("d", "c"), "chance"]


def test_categories_and_covariances_rest_on_the_graphs():
    table = machine()
    labelled = gesmag.fit(table.assign(d=pd.qcut(table.d, 3, labels=[*"zxy"]).astype(str))).causes
    assert set(labelled.query("cause == 'd'")["basis"]) == {"graphs"}
    assert "graphs and rows" not in set(gesmag.fit(Covariance(table.cov(), 2000)).causes["basis"])


def test_the_order_of_the_columns_does_not_matter():
    table = machine().round(1)
    first, second = chances(gesmag.fit(table)), chances(gesmag.fit(table[[*"dbca"]]))
    assert np.allclose(first, second[first.index], atol=0.002)


def test_what_the_user_stated_is_certain_and_shown_as_stated():
    result = gesmag.fit(
        machine(), knowledge=Knowledge(required=[("a", "c")], forbidden=[("d", "c")])
    )
    stated = result.causes.query("basis == 'stated'").set_index(["cause", "effect"])["chance"]
    assert stated.to_dict() == {("a", "c"): 1, ("c", "a"): 0, ("d", "c"): 0}
    assert "a causes c (stated)" in str(result) and "stated: you gave" in result.picture().svg
    assert "was stated, and was not tested" in " ".join(result.explain("a", "c").split())


def test_a_contradicted_arrow_is_pointed_out():
    "The evidence is edited, so that the test does not rest on a lucky table."
    result = gesmag.fit(machine())
    assert ("c", "->", "d") in result.pag.edges and "contradicts" not in str(result)
    edges = result._chances.edges
    edges["c", "d"] = edges["c", "d"]._replace(chance=0.1, from_graphs=0.9)
    for text in str(result), result.explain("c", "d"), result_text(result, "html"):
        assert "contradicts" in text and "c causes d (chance" not in text


def test_an_arm_is_not_joined_to_what_it_moves_only_through_its_target():
    rng, arms = np.random.default_rng(0), {}
    for name, (shift, gain) in {"base": (0, 1), "lamp": (3, 1), "filter": (0, 0.4)}.items():
        lamp, hidden, *noise = rng.normal(size=(5, 1500))
        light = (lamp := lamp + shift + 5) + hidden
        sensors = {"near": light + noise[0] / 3, "far": gain * light + noise[1] / 3}
        arms[f"more {name}"] = pd.DataFrame({"lamp": lamp, **sensors})
    result = gesmag.fit(arms)
    assert result.targets == {"more lamp": ("lamp",), "more filter": ("far",)}
    assert "run again without" in result.notes[-1]


def test_a_quick_fit_weighs_the_rows_only_when_asked():
    table = machine().to_numpy().copy()
    expected, result = (gesmag.fit(table, effort="quick") for _ in range(2))
    expected = expected.causes
    assert "edges" not in vars(result._chances)
    table[:] = 0  # the result has its own copy of the rows
    pd.testing.assert_frame_equal(result.causes, expected)


def test_a_bootstrap_keeps_the_chances_of_the_whole_fit():
    again, once = gesmag.bootstrap(machine(400), 3), gesmag.fit(machine(400))
    pd.testing.assert_frame_equal(again.causes, once.causes)
    assert "fit to all the rows" in str(again)


def test_the_causes_are_saved_and_the_rows_are_not(tmp_path):
    result = gesmag.fit(table := machine(20_000))
    result.save(path := tmp_path / "r.json")
    for copy in gesmag.load_result(path), pickle.loads(saved := pickle.dumps(result)):
        pd.testing.assert_frame_equal(copy.causes, result.causes)
        assert str(copy) == str(result) and copy._chances.excerpt is None
    assert (
        json.loads(path.read_text())["version"] == 3 and len(saved) < table.to_numpy().nbytes / 10
    )


def test_results_of_earlier_versions():
    second = gesmag.load_result(FIXTURES / "0.2.0" / "result.json")
    assert "graphs" in set(second.causes["basis"]) and second.causes["skew"].isna().all()
    with pytest.raises(gesmag.InputError, match="fit the data again"):
        gesmag.load_result(FIXTURES / "0.1.0" / "result.json").causes  # noqa: B018


def test_the_command_lists_the_causes(tmp_path, capsys):
    machine().to_csv(path := tmp_path / "m.csv", index=False)
    assert main(["fit", str(path), "--causes", "-o", str(tmp_path / "e.csv")]) == 0
    assert re.search(r"c +d +0\.\d+ graphs and rows", capsys.readouterr().out)
    saved = pd.read_csv(tmp_path / "e.csv").set_index(["left", "right"])
    assert saved.loc[("c", "d"), "left_causes_right"] > 0.8
