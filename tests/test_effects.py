"Effects and strengths, against known models and against regressions on the rows."

import pickle
import subprocess
import sys
from functools import cache
from itertools import permutations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import gesmag
from gesmag import InputError, Knowledge
from gesmag._causal.model_effects import model_effect, paths_and_covariances, widen
from gesmag._causal.regressions import regression
from gesmag._causal.sampled import Moments, SampledGraph
from gesmag._causal.verdicts import Jury
from gesmag._paper.pags import unconstrained


@cache
def study():
    "A dose raises a stay by 3, and age confounds them; two unrelated causes show the direction."
    rng = np.random.default_rng(0)
    lottery, distance, age, height, *noise = rng.normal(size=(7, 3000))
    dose = 10 * (lottery + distance + age + noise[0])
    stay = 3 * dose + 20 * age + 30 * noise[1]
    columns = dict(lottery=lottery, distance=distance, age=age, height=height, dose=dose, stay=stay)
    return pd.DataFrame(columns | {"cost": stay / 2 + 20 * noise[2]})


@cache
def fitted():
    return gesmag.fit(study())


def said(effect):
    return " ".join(str(effect).split())


def test_the_three_answers():
    effect = fitted().effect("dose", "stay")
    assert (effect.status, effect.method) == ("estimated", "adjustment")
    assert effect.adjustment_set == {"age"} and effect.support > 0.7
    assert effect.low < 3 < effect.high and effect.estimate == pytest.approx(3, abs=0.1)
    assert "Raising dose by 1 changes stay by" in str(effect)
    assert fitted().effect("dose", "cost").estimate == pytest.approx(1.5, abs=0.15)
    assert fitted().effect("stay", "dose").status == "no effect"
    unknown = fitted().effect("lottery", "dose")
    assert unknown.status == "undecided" and np.isnan(unknown.estimate)
    assert "something hidden" in unknown.reason and "experiment" in unknown.reason
    assert unknown.possible[0] == 0 and unknown.possible[-1] == pytest.approx(10, abs=1)


def test_a_regression_from_correlations_is_the_regression_on_the_rows():
    rows = study().to_numpy()[:40]
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    design = np.column_stack([rows[:, [4, 0, 1, 2]], np.ones(40)])
    slopes, squares, *_ = np.linalg.lstsq(design, rows[:, 5])
    error = np.sqrt(squares[0] / 35 * np.linalg.inv(design.T @ design)[0, 0])
    moments = Moments(np.corrcoef(rows.T), np.array([0, 2, 3, 4, 5, 6, 7]), np.ones(7), 40)
    assert regression(moments, 3, 4, {0, 1}) == pytest.approx((slopes[0], error))


def test_the_knowledge_that_a_reason_asks_for_decides_the_effect(tmp_path):
    chain = study()[["lottery", "dose", "cost"]].assign(
        cost=study()["dose"] + 9 * study()["height"]
    )
    effect = gesmag.fit(chain).effect("dose", "cost")
    assert effect.status == "undecided" and "forbidden=[('dose', 'lottery')]" in effect.reason
    knowledge = Knowledge(forbidden=[("dose", "lot*"), ("dose", "spare")])
    gesmag.fit(chain.assign(spare=1), knowledge=knowledge).save(tmp_path / "result.json")
    effect = gesmag.load_result(tmp_path / "result.json").effect("dose", "cost")
    assert effect.status == "estimated" and effect.estimate == pytest.approx(1, abs=0.05)


def test_each_experiment_is_compared_with_the_control():
    control, one, two = (study()[["dose", "age", "height"]][k::3] for k in range(3))
    tables = {"control": control, "one": one + [0, 0, 2], "two": two + [0, 0, -1]}
    result = gesmag.fit(tables)
    for context, truth in {"one": 2, "two": -1}.items():
        effect = result.effect(context, "height")
        assert effect.low < truth < effect.high < effect.low + 0.3
        assert "set from outside" in said(effect) and effect.adjustment_set <= {"one", "two"}
    assert result.effect("height", "one").status == "no effect"
    assert "Both are contexts" in result.effect("one", "two").reason


def test_an_undecided_effect_carries_a_number_and_asks_for_nothing_that_was_given():
    knowledge = Knowledge(tiers=[["lottery"], ["dose"]])
    effect = gesmag.fit(study()[["lottery", "dose"]], knowledge=knowledge).effect("lottery", "dose")
    assert effect.status == "undecided" and effect.assumed.estimate == pytest.approx(10, abs=1)
    assert "nothing hidden confounds" in said(effect) and "knowledge" not in effect.reason


def test_a_series():
    x, y, z = np.random.default_rng(0).normal(size=(3, 3000))
    for t in range(1, 3000):
        x[t] += 0.6 * x[t - 1] + 0.5 * z[t - 1]
        y[t] += 0.5 * y[t - 1] + 0.4 * x[t - 1]
    one, two = (gesmag.fit(pd.DataFrame(dict(x=x, y=y, z=z)), lags=lags) for lags in (1, 2))
    assert "fit with lags=2" in one.effect("x[t-1]", "y").reason
    assert two.effect("x[t-1]", "y").estimate == pytest.approx(0.4, abs=0.05)
    assert two.effect("y", "x[t-1]").status == two.effect("y[t-1]", "x[t-2]").status == "no effect"
    assert "ask about y in the present" in two.effect("x[t-2]", "y[t-1]").reason


def test_gaps_weights_and_groups_widen_the_interval_and_counts_are_rows():
    def interval(data, **options):
        known = Knowledge(forbidden_adjacencies=[("lottery", "stay"), ("distance", "stay")])
        effect = gesmag.fit(data, knowledge=known, **options).effect("dose", "stay")
        assert effect.estimate == pytest.approx(3, abs=0.2)
        return effect.high - effect.low

    data, rng = study().drop(columns=["height", "cost"]), np.random.default_rng(0)
    plain, twice = interval(data), pd.concat([data.assign(person=range(3000))] * 2)
    assert interval(data.mask(rng.random(data.shape) < 0.25)) > 1.15 * plain
    assert interval(data.assign(w=rng.exponential(size=3000)), weights="w") > 1.15 * plain
    assert interval(twice, group="person") == pytest.approx(plain, rel=0.1)
    assert interval(data.assign(n=4), counts="n") < 0.7 * plain


@cache
def trial(threshold):
    rng, base = np.random.default_rng(1), study()
    treated = base["lottery"] + base["distance"] + rng.normal(size=3000) > threshold
    better = rng.random(3000) < 0.2 + 0.4 * treated
    return base[["lottery", "distance"]].assign(
        arm=np.where(treated, "yes", "no"), better=better, days=rng.normal(-2.0 * treated)
    )


@pytest.mark.parametrize("threshold", [-1, 1])  # so that either level is the commoner
@pytest.mark.parametrize("kind", ["mixed", "discrete"])
def test_two_levels(threshold, kind):
    data = trial(threshold)
    if kind == "discrete":
        data = data.drop(columns="days").assign(**(data[["lottery", "distance"]] > 0))
    result = gesmag.fit(data)
    effect = result.effect("arm", "better")
    assert result.kind == kind and effect.estimate == pytest.approx(0.4, abs=0.05)
    assert "Changing arm from no to yes changes the chance that better is 1" in str(effect)
    row = result.strengths.set_index(["left", "right"]).loc["arm", "better"]
    assert row["low"] < row["estimate"] < row["high"] and 0.3 < row["estimate"] < 0.5


def test_columns_without_units_or_without_a_slope_say_so():
    result = gesmag.fit(study(), kind="copula")
    assert result.effect("dose", "stay").estimate == pytest.approx(3, abs=0.1)
    effect = pickle.loads(pickle.dumps(result)).effect("dose", "stay")
    assert effect.estimate == pytest.approx(3 * 20 / study()["stay"].std(), abs=0.03)
    assert "standard deviation" in effect.units and "data=" in said(effect)
    result = gesmag.fit(study(), kind={"dose": "nonlinear"})
    assert result.effect("dose", "stay", adjust=["age"]).estimate == pytest.approx(3, abs=0.1)
    effect = pickle.loads(pickle.dumps(result)).effect("dose", "stay")
    assert effect.status == "undecided" and "no single slope for 'dose'" in said(effect)
    data = study().assign(cost=pd.qcut(study()["cost"], 3, labels=["a", "b", "c"]).astype(str))
    result = gesmag.fit(data)
    effect = result.effect("stay", "cost")
    assert np.isnan(effect.estimate) and "'cost' has over two categories" in said(effect)
    assert result.strengths.set_index("right").loc[["cost"], "estimate"].isna().all()
    assert result.effect("dose", "stay").estimate == pytest.approx(3, abs=0.1)


def test_strengths_are_the_standardised_coefficients():
    table, spread = fitted().strengths.set_index(["left", "right"]), study().std()
    assert len(table) == len(fitted().pag.edges)
    for (a, b), slope in {("dose", "stay"): 3, ("age", "stay"): 20, ("stay", "cost"): 0.5}.items():
        assert table.loc[(a, b), "estimate"] == pytest.approx(
            slope * spread[a] / spread[b], abs=0.03
        )
    pair = study()[["dose", "stay"]]
    (row,) = gesmag.fit(pair).strengths.itertuples()
    assert row.measure == "partial correlation"
    assert row.estimate == pytest.approx(pair["dose"].corr(pair["stay"]))


def test_a_saved_result_gives_the_same_answers(tmp_path):
    fitted().save(tmp_path / "result.json")
    table = fitted().effects("cost")
    for again in gesmag.load_result(tmp_path / "result.json"), pickle.loads(pickle.dumps(fitted())):
        pd.testing.assert_frame_equal(again.effects("cost", data=study()), table)
        assert np.allclose(
            again.effects("cost")["estimate"], table["estimate"], 0.03, equal_nan=True
        )
        pd.testing.assert_frame_equal(again.strengths, fitted().strengths)
    assert list(table["cause"][:2]) == ["stay", "dose"] and table["status"].iloc[-1] == "no effect"
    assert b"gesmag._" not in pickle.dumps([table, fitted().effect("dose", "stay")])
    unknown = pickle.loads(pickle.dumps(fitted().effect("lottery", "stay")))
    assert unknown.possible and str(unknown) == str(fitted().effect("lottery", "stay"))
    old = gesmag.load_result(Path(__file__).parent / "fixtures/0.1.0/result.json")
    with pytest.raises(InputError, match="Fit the data again"):
        old.effect(*old.pag.nodes[:2])


def test_the_papers_search_says_that_it_has_one_graph():
    effect = gesmag.fit(trial(1).drop(columns="better"), method="paper").effect("arm", "days")
    assert effect.estimate == pytest.approx(-2, abs=0.1)
    assert "gave one graph" in said(effect)
    quick = gesmag.fit(study(), effort="quick").effect("dose", "stay")
    assert quick._cautions and not fitted().effect("dose", "stay")._cautions


@pytest.mark.parametrize(
    "cause, outcome, message",
    [
        ("dos", "stay", "The cause names 'dos'"),
        ("dose", "stays", "The outcome names 'stays'"),
        ("dose", "dose", "both 'dose'"),
        (["dose", "age"], "stay", "one column"),
    ],
)
def test_questions_that_cannot_be_asked(cause, outcome, message):
    with pytest.raises(InputError, match=message):
        fitted().effect(cause, outcome)


def test_names_stay_text_in_every_picture():
    name = '<b a="&">'
    result = gesmag.fit(study().rename(columns={"dose": name}))
    effects = [result.effect(*pair) for pair in permutations([name, "stay", "lottery"], 2)]
    for drawn in [*(effect.plot() for effect in effects), result.effects(name).forest_plot()]:
        assert not ElementTree.fromstring(drawn.svg).findall(".//{*}b")
    for shown in [*effects, result.effects("stay")]:
        assert "<b a" not in shown._repr_html_()


def test_what_a_model_identifies_is_right_in_a_different_model_of_the_same_covariances():
    "Turn each covered arrow round, and refit by regressions: an accepted effect must not move."
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(40):
        arrows = {(a, b) for a in range(8) for b in range(a) if rng.random() < 0.35}
        rows = np.array([(a, b, rng.uniform(0.4, 0.8)) for a, b in sorted(arrows)])
        model = SampledGraph(1.0, 1, rows, np.zeros((0, 3)), np.ones(8))
        covariance = paths_and_covariances(model)[1]
        moments = Moments(covariance[:7, :7], np.arange(8), np.ones(7), 10**6)
        wide = widen(model, moments, np.zeros((7, 7), bool))
        found = {(x, y): model_effect(wide, x, y) for x, y in permutations(range(7), 2)}
        accepted += sum(map(bool, found.values()))
        for _ in range(12):
            parents = [{a for a, b in arrows if b == v} for v in range(8)]
            slopes = np.zeros((8, 8))
            for v, given in enumerate(map(sorted, parents)):
                slopes[v, given] = np.linalg.solve(
                    covariance[given][:, given], covariance[given, v]
                )
            paths = np.linalg.inv(np.eye(8) - slopes)
            assert all(abs(s.value - paths[y, x]) < 1e-6 for (x, y), s in found.items() if s)
            covered = sorted((a, b) for a, b in arrows if parents[b] == parents[a] | {a})
            for a, b in rng.permutation(covered)[:1].tolist():
                arrows ^= {(a, b), (b, a)}
    assert accepted > 20


def test_one_hidden_cause_of_everything_denies_no_effect():
    arrows = np.array([(5, v, 0.8) for v in range(5)])
    model = SampledGraph(1.0, 1, arrows, np.zeros((0, 3)), np.array([0.36] * 5 + [1]))
    moments = Moments(paths_and_covariances(model)[1][:5, :5], np.arange(6), np.ones(5), 400)
    assert Jury([model], moments, unconstrained(5)).verdict(0, 0, 1).slope is None


def test_a_model_with_a_copy_of_a_column_is_not_asked():
    arrows = np.array([[0, 1, 0.5], [1, 2, 1.0]])
    model = SampledGraph(1.0, 0, arrows, np.zeros((0, 3)), np.array([1, 0.75, 0]))
    moments = Moments(paths_and_covariances(model)[1], np.arange(4), np.ones(3), 100)
    assert Jury([model], moments, unconstrained(3)).verdict(0, 0, 1).slope is None


def test_dowhy_gets_the_same_effect():
    pytest.importorskip("dowhy")
    wards = study()[["lottery", "distance"]].assign(ward=np.arange(3000) % 3)
    wards["dose"] = study()["dose"] + 30 * (wards["ward"] == 1)
    wards["stay"] = 3 * wards["dose"] + 90 * (wards["ward"] == 1) + 30 * study()["height"]
    cases = (wards, "dose", "stay", {"ward": "discrete"}), (trial(-1), "arm", "days", None)
    for data, cause, outcome, kind in cases:
        effect = gesmag.fit(data, kind=kind).effect(cause, outcome)
        model = effect.to_dowhy(data)
        found = model.estimate_effect(model.identify_effect(), "backdoor.linear_regression")
        assert found.value == pytest.approx(effect.estimate, rel=0.02)


def test_dowhy_is_not_given_what_the_graphs_do_not_establish():
    with pytest.raises(InputError, match="no adjustment set"):
        fitted().effect("lottery", "dose").to_dowhy(study())
    with pytest.raises(InputError, match="no column 'age'"):
        fitted().effect("dose", "stay").to_dowhy(study().drop(columns="age"))
    with pytest.raises(InputError, match="not the table that was fitted"):
        fitted().effect("dose", "stay").to_dowhy("study.csv")
    with pytest.raises(InputError, match="The fit used counts"):
        gesmag.fit(study().assign(n=2), counts="n").effect("dose", "stay").to_dowhy(study())


def test_the_command(tmp_path):
    study().to_csv(path := tmp_path / "study.csv", index=False)
    command = [sys.executable, "-m", "gesmag", "fit", path, "--outcome"]
    good, bad = (
        subprocess.run([*command, v], capture_output=True, text=True) for v in ("stay", "x")
    )
    assert good.returncode == 0 and "Raising dose by 1 changes stay by" in good.stdout
    assert bad.returncode == 2 and "--outcome names 'x'" in bad.stderr and not bad.stdout
