"""Checks of a user's own graph: its tests, repairs, effects, files and command; and questions."""

import json
import pickle
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import oracles
import pandas as pd
import pytest

import gesmag
from gesmag import Graph, InputError, Knowledge, check
from gesmag._benchmark.checks import drawn_table, right_and_wrong, true_answers
from gesmag._checking.hypotheses import as_hypothesis, matched
from gesmag._checking.questions import questions_of
from gesmag._checking.routes import route_of
from gesmag._checking.strengths import interval_of, measure_of, whitener
from gesmag._cli.command_line import main

TRUE = "dose -> level <- age; level -> pulse -> stay"


def noises(count, rows=2000, seed=0):
    return np.random.default_rng(seed).normal(size=(count, rows))


def clinic(rows=2000, direct=0.0):
    dose, age, *noise = noises(5, rows)
    level = dose + age + noise[0]
    pulse = 0.6 * level + noise[1]
    stay = 0.7 * pulse + direct * age + noise[2]
    return pd.DataFrame(dict(dose=dose, age=age, level=level, pulse=pulse, stay=stay))


def failed(checked):
    return [{row.left, row.right} for row in checked.tests.itertuples() if row.failed]


def test_a_row_is_the_partial_correlation_with_fishers_interval():
    data = clinic(direct=0.3)
    for given in data, gesmag.Covariance(data.cov(), len(data)):
        tests = check(TRUE, given).tests
        assert list(tests)[:8] == [
            "left",
            "right",
            "given",
            "strength",
            "low",
            "high",
            "p",
            "failed",
        ]
        for row in tests.itertuples():
            k = np.linalg.inv(data[[row.left, row.right, *row.given]].cov())
            r = -k[0, 1] / np.sqrt(k[0, 0] * k[1, 1])
            margin = 1.96 / np.sqrt(len(data) - len(row.given) - 3)
            assert np.isclose(row.strength, r)
            assert np.allclose(
                [row.low, row.high], np.tanh(np.arctanh(r) + [-margin, margin]), atol=5e-3
            )
        assert {tests.left[0], tests.right[0]} == {"age", "stay"} and tests.failed[0]


def test_the_interval_of_a_multiple_correlation_covers_it():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        x = rng.normal(size=(4, 400))
        x[0] = 0.2 * x[1] + np.sqrt(0.96) * x[0]
        r = np.corrcoef(x)
        _, low, high = interval_of(measure_of(r[:1, 1:] @ whitener(r[1:, 1:]), 400))
        covered.append(low <= 0.2 <= high)
    assert 0.92 < np.mean(covered) < 0.99


@pytest.mark.parametrize("sort", ["linear", "mixed", "categorical", "rough mechanisms"])
def test_true_graphs_seldom_fail(sort):
    checks = [check(*drawn_table(sort, 600, np.random.default_rng(seed))) for seed in range(12)]
    assert sum(checked.tests.failed.any() for checked in checks) <= 2


@pytest.mark.parametrize("curve", [np.square, np.abs, np.exp, lambda x: np.sin(2 * x)])
def test_curves_neither_fail_a_true_graph_nor_hide_an_edge(curve):
    c, *noise = noises(3, 3000)
    data = pd.DataFrame({"c": c, "a": curve(c) + noise[0] / 2, "b": curve(c) + noise[1] / 2})
    assert check("a <- c -> b", data).holds
    for order in ["a", "c"], ["c", "a"]:
        assert failed(check(Graph(nodes=order), data)) == [{"a", "c"}]


def test_an_interaction_is_seen():
    a, b, flip = np.random.default_rng(0).random((3, 1000)) < [[0.5], [0.5], [0.1]]
    assert check(Graph("a -> y <- b"), pd.DataFrame({"a": a, "b": b, "y": a ^ b ^ flip})).holds
    checked = check("b; a -> y", pd.DataFrame({"a": a, "b": b, "y": a ^ b ^ flip}))
    assert failed(checked) == [{"b", "y"}] and checked.tests["shape"][0] == "interaction"


def test_one_wild_row_fails_nothing():
    data = clinic()
    data.loc[0, ["dose", "age"]] = 30
    assert {"dose", "age"} not in failed(check(TRUE, data, kind="gaussian"))


def test_a_trivial_failure_is_told_from_one_that_matters():
    slight, large = (check(TRUE, clinic(100_000, direct)) for direct in (0.03, 0.3))
    assert slight.holds and slight.tests.trivial[0] and slight.tests.p[0] < 1e-6
    assert "trivial" in repr(slight) and not large.holds


def test_a_small_correlation_of_rare_events_is_not_trivial():
    u, v = np.random.default_rng(0).random((2, 100_000))
    checked = check(Graph("x; y"), pd.DataFrame({"x": u < 0.02, "y": v < 0.01 + 0.04 * (u < 0.02)}))
    assert 0 < checked.tests.high[0] < 0.1 and not checked.holds


def test_the_sign_follows_the_levels_and_not_their_frequencies():
    x, noise = noises(2)
    for cut in -1, 1:
        assert check(Graph("x; y"), pd.DataFrame({"x": x, "y": x + noise > cut})).tests.low[0] > 0.3


@pytest.mark.parametrize(
    "design, options",
    [
        ({"missing": 0.15}, {}),
        ({"kind": "skewed"}, {}),
        ({"survey": True}, {"weights": "weight"}),
        ({"group_size": 20}, {"group": "group"}),
        ({"kind": "discrete", "counts": True}, {"counts": "count"}),
        ({"lags": 1}, {"lags": 1, "time": "time"}),
        ({"experiments": 2}, {}),
        ({}, {"kind": "nonlinear"}),
    ],
)
def test_designs_work_as_in_fit(design, options):
    data, mag, _ = gesmag.simulate(6, 3000, hidden=0, degree=2, weights=(0.4, 0.9), **design)
    assert check(mag, data, **options).holds
    assert not check(Graph(nodes=mag.nodes), data, **options).holds


def test_a_series_needs_no_edges_within_its_past():
    x, y = noises(2, 3000)
    for t in range(1, 3000):
        x[t], y[t] = x[t] + 0.7 * x[t - 1], y[t] + 0.5 * y[t - 1] + 0.5 * x[t - 1]
    graph = Graph('"x[t-1]" -> x; "x[t-1]" -> y; "y[t-1]" -> y')
    checked = check(graph, pd.DataFrame({"x": x, "y": y}), lags=1)
    assert checked.holds and abs(checked.effect("x[t-1]", "y").estimate - 0.5) < 0.05


def test_weights_and_groups_matter():
    surveys = [gesmag.simulate(4, 1500, hidden=0, degree=0, survey=True, seed=k) for k in range(20)]
    assert sum(check(mag, data, weights="weight").holds for data, mag, _ in surveys) >= 16
    assert not any(check(mag, data).holds for data, mag, _ in surveys[:3])
    people = pd.DataFrame(noises(6, 40).T.repeat(50, axis=0) + noises(6, seed=1).T / 4)
    people["id"], empty = np.arange(40).repeat(50), Graph(nodes=range(6))
    assert check(empty, people, group="id").holds and not check(empty, people).holds


def test_ratings_and_gaps_that_depend_on_a_common_effect_fail_nothing():
    data = clinic(5000)
    rated = data.apply(lambda x: np.digitize(x / x.std(), [-1, -0.3, 0.4, 1.2]))
    assert check(TRUE, rated).holds
    assert check(TRUE, data.assign(dose=data.dose.where(data.level < 0.5))).holds


def test_a_graph_with_nothing_to_test_has_not_passed():
    checked = check("dose -> level -> pulse; level <- u -> pulse", clinic())
    assert not checked.holds and checked.tests.empty and checked.repairs.empty
    assert "nothing to test" in repr(checked) and checked.tests[checked.tests.failed].empty


def test_names_that_do_not_meet_are_noted():
    data = clinic().assign(patchy=[1.0, 2.0, *[np.nan] * 1998], total=lambda x: x.dose + x.age)
    checked = check("total -> level -> Pulse -> stay", data)
    hidden, unused = checked.notes[:2]
    assert checked.holds and "'Pulse' meant to be 'pulse'" in hidden
    assert "'dose', 'age', 'pulse', 'patchy'" in unused
    assert check("0 -> 2 <- 1", clinic().set_axis(list("01234"), axis=1)).holds
    latent = check("dag { level [latent] dose -> level -> pulse age -> level }", data)
    assert len(latent.tests) == 1 and any("marks them latent" in note for note in latent.notes)


@pytest.mark.parametrize(
    "graph, message",
    [
        ("dose -> level -> age -> dose", "cycle through"),
        ("dose -> level -> age -> dose; stay o-o pulse", "cycle through"),
        ("a -> b", "share no name"),
        ("a -> dose", "share only 'dose'"),
        ("absent.dagitty", "Cannot read absent.dagitty"),
        (np.eye(2), "not a ndarray"),
    ],
)
def test_bad_graphs_are_named(graph, message):
    with pytest.raises(InputError, match=message):
        check(graph, clinic(100))


def test_every_kind_of_graph_is_taken():
    data = clinic()
    graphs = [gesmag.pag_of(Graph(TRUE)), "dose <-> level <-> age; level -> pulse -> stay"]
    assert all(check(graph, data).holds for graph in [*graphs, "pdag { level -- pulse -- stay }"])
    assert not check("dose o-o level o-o age", data).holds


def test_a_huge_district_is_checked():
    data = pd.DataFrame((noises(1, 500) + noises(31, 500, 1)).T)
    data[30] = noises(1, 500, 2)[0]
    checked = check(Graph(nodes=range(31), edges=[("u", "->", v) for v in range(30)]), data)
    assert checked.holds and len(checked.tests) == 30


def test_selection_explains_a_dependence():
    data = clinic(6000)
    data = data[data.level > 1].assign(sleep=lambda x: x.age + noises(1, len(x), 1)[0])
    graph, rows = Graph("dose -> level <- age -> sleep"), data.drop(columns="level")
    assert not check(graph, rows).holds and check(graph, rows, selected="level").holds
    assert check(gesmag.project(graph, selected="level"), rows).holds
    assert check(graph, data, selected="level").holds
    marked = check("dag { s [selected] dose -> s <- age -> sleep }", rows)
    assert marked.holds and abs(marked.effect("age", "sleep").estimate - 1) < 0.1
    assert marked.effect("dose", "age").status == "no effect"


def test_repairs_name_each_fault_and_what_cannot_be_told_apart():
    repairs = check("dose -> level; age; level -> pulse; stay", clinic()).repairs
    firsts = repairs.groupby("step").first()
    assert set(firsts.edit) == {"add age -> level", "add pulse -> stay"}
    assert firsts.remaining.iloc[-1] == 0 and "age <-> level" in " ".join(firsts.same_as)
    assert check("dose -> level -> age", clinic()).repairs.edit[0] == "reverse level -> age"
    assert "reversed: level -> pulse; pulse -> stay" in " ".join(
        repr(check("level -> pulse -> stay", clinic())).split()
    )


def test_a_shared_hidden_cause_is_offered():
    data = pd.DataFrame((noises(1) + noises(3, seed=1)).T, columns=list("abc"))
    best = check(Graph("a; b; c"), data).repairs.loc[0]
    assert (best.edit, best.mends, best.remaining) == ("add a hidden cause of a, b, c", 3, 0)


def test_effects_under_the_graph():
    data, graph = clinic(direct=0.5), f"{TRUE}; age -> stay"
    for given in data, gesmag.Covariance(data.cov(), len(data)):
        effect = check(graph, given).effect("pulse", "stay")
        assert effect.low < 0.7 < effect.high and effect.adjustment_set == {"age"}
    assert "contradict" in repr(check(TRUE, data).effect("pulse", "stay"))
    assert check(graph, data).effect("stay", "dose").status == "no effect"
    open_door = check(graph, data[["dose", "pulse", "stay"]]).effect("pulse", "stay")
    assert open_door.status == "undecided" and "pulse <- level <- age -> stay" in open_door.reason
    assert open_door.assumed.low > 0.7 and "graph is right" not in repr(open_door.assumed)
    for asked in ("level", "stay"), ("dose", "dose"), ("dose", "nothing"):
        with pytest.raises(InputError):
            check(graph, data.drop(columns="level")).effect(*asked)


def test_every_route_gives_the_true_effect():
    "In linear models with hidden vertices, and with rows selected at one value of a vertex."
    rng, seen = np.random.default_rng(0), Counter()
    for k in range(150):
        dag = oracles.random_admg(7, rng, 2.8, 1.0)
        slopes = np.zeros((7, 7))
        for a, _, b in dag.edges:
            slopes[b, a] = rng.uniform(0.5, 1)
        total, selected = np.linalg.inv(np.eye(7) - slopes), [6] * (k % 2)
        route = route_of(matched(as_hypothesis(dag, selected), range(5)), 0, 1)
        covariance, given = total @ total.T, [0, *route.given, *selected]
        slope = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, 1])[0]
        seen[route.obstacle] += 1
        assert (route.obstacle == "no path") == np.isclose(total[1, 0], 0)
        if route.obstacle != "no path":
            assert np.isclose(slope, total[1, 0]) == (not route.obstacle)
            assert set(route.given) <= {2, 3, 4}
    assert seen.keys() == {"", "no path", "back door", "selection"}


def test_a_class_gives_only_the_effects_that_all_its_members_share():
    data, pag = clinic(), check(gesmag.pag_of(Graph(TRUE)), clinic())
    assert abs(pag.effect("pulse", "stay").estimate - 0.7) < 0.06
    assert pag.effect("dose", "level").status == "undecided"
    assert check("mag { pulse -> stay }", data).effect("pulse", "stay").status == "undecided"
    assert check("dag { pulse -> stay }", data).effect("pulse", "stay").status == "estimated"
    assert (
        check("pulse -> stay -> s", data, selected="s").effect("pulse", "stay").status
        == "undecided"
    )


def test_a_pickle_holds_no_rows_and_no_private_class():
    checked = check(TRUE, clinic(direct=0.5))
    saved = pickle.dumps(checked)
    loaded = pickle.loads(saved)
    assert b"gesmag._" not in saved and len(saved) < 5000
    assert loaded.tests.equals(checked.tests) and loaded.repairs.equals(checked.repairs)
    with pytest.raises(InputError, match="holds no data"):
        loaded.effect("pulse", "stay")


def test_names_stay_text_in_every_file(tmp_path):
    names = {"age": "=<b>&", "stay": 'a "b"'}
    graph = Graph(edges=[(names.get(a, a), k, names.get(b, b)) for a, k, b in Graph(TRUE).edges])
    checked = check(graph, clinic(direct=0.5).rename(columns=names))
    for suffix in "html", "svg", "csv", "json":
        checked.save(tmp_path / f"check.{suffix}")
    texts = [each.text for each in ElementTree.parse(tmp_path / "check.svg").iter()]
    assert texts.count("=<b>&") == 2 and "What gesmag finds" in texts
    assert "<b>" not in (tmp_path / "check.html").read_text()
    assert pd.read_csv(tmp_path / "check.csv").left[0] == "'=<b>&"
    assert json.loads((tmp_path / "check.json").read_text())["holds"] is False


def test_the_command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    clinic(direct=0.5).assign(other=np.arange(2000) % 7).to_csv("data.csv", index=False)
    (tmp_path / "g.dagitty").write_text("dag { {dose age} -> level -> pulse -> stay }")
    command = ["check", "g.dagitty", "data.csv"]
    assert main([*command, "--effect", "dose", "level", "-o", "tests.csv"]) == 0
    out, err = capfd.readouterr()
    assert "add age -> stay" in out and "your graph is right" in " ".join(out.split())
    assert "'other'" in err and pd.read_csv("tests.csv").failed[0]
    assert main([*command, "--format", "json"]) == 0
    assert json.loads(capfd.readouterr().out)["repairs"][0]["remaining"] == 0
    for flags in ["-o", "data.csv"], ["-o", "out.dot"], ["--selected", "nobody"]:
        assert main([*command, *flags]) == 2
    assert main(["fit", "data.csv", "--columns", "level", "pulse", "stay", "--questions"]) == 0
    assert "If yes: Knowledge(" in capfd.readouterr().out


def test_questions_are_ranked_and_their_answers_settle_marks():
    gained = 0
    for seed in range(3):
        data, mag, _ = gesmag.simulate(8, 2000, seed=seed)
        result = gesmag.fit(data, n_jobs=1)
        table = result.questions
        assert table.gain.is_monotonic_decreasing and table.chance.between(0, 1).all()
        assert pickle.loads(pickle.dumps(result)).questions.question.equals(table.question)
        assert all(eval(repr(known)) == known for known in [*table.if_yes, *table.if_no])
        known = true_answers(questions_of(result._ensemble)[:5], mag)
        after = gesmag.fit(data, knowledge=known, n_jobs=1)
        gained += right_and_wrong(after.pag, mag)[0] - right_and_wrong(result.pag, mag)[0]
    assert gained >= 6


def test_what_is_known_is_not_asked():
    data = clinic()[["level", "pulse", "stay"]]
    known = Knowledge(tiers=[[name] for name in data])
    assert "fact" in set(gesmag.fit(data).questions.kind)
    assert "fact" not in set(gesmag.fit(data, knowledge=known).questions.kind)
