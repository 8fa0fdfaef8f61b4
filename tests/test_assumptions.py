"Effects under a stated assumption, against statsmodels and against known models."

import pickle
import sys
import types
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from test_effects import fitted, said, study

import gesmag
from gesmag import InputError, Knowledge
from gesmag._answers.effects import adjusted_effect
from gesmag._cli.command_line import main
from gesmag._samples.loading import load


def quick(data, **options):
    return gesmag.fit(data, effort="quick", n_jobs=1, **options)


def numbers(effect):
    return effect.estimate, effect.low, effect.high


def theirs(model, name, **errors):
    found = model.fit(use_t=True, **errors)
    return pytest.approx((found.params[name], *found.conf_int().loc[name]), rel=1e-6)


@cache
def clinic(n=600, seed=0):
    "Treatment adds 5 to a score, and the old are treated more."
    rng = np.random.default_rng(seed)
    age, ward = rng.normal(60, 10, n), rng.choice(["west", "east", "north"], n)
    treated = (age - 60) / 15 + rng.logistic(size=n) > 0
    score = 5 * treated - 0.4 * age + 3 * (ward == "east") + rng.normal(0, 4 + 3 * treated)
    ill = rng.logistic(size=n) < treated + (age - 70) / 15
    columns = dict(age=age, ward=ward, treated=treated * 1, score=score, ill=ill * 1)
    return pd.DataFrame(columns | dict(w=rng.uniform(1, 4, n), doctor=rng.integers(40, size=n)))


COLUMNS, FORMULA = ["age", "ward", "treated", "score"], "score ~ treated + age + C(ward)"


def test_each_design_gets_the_errors_of_statsmodels():
    def ours(given=("age", "ward"), **options):
        table = load(data, columns=COLUMNS, **options)
        return numbers(adjusted_effect(table, "treated", "score", given))

    data = clinic()
    groups = dict(cov_type="cluster", cov_kwds={"groups": data["doctor"]})
    assert ours() == theirs(smf.ols(FORMULA, data), "treated", cov_type="HC3")
    assert ours(weights="w") == theirs(
        smf.wls(FORMULA, data, weights=data["w"]), "treated", cov_type="HC3"
    )
    assert ours(group="doctor") == theirs(smf.ols(FORMULA, data), "treated", **groups)
    fixed = smf.ols(f"{FORMULA} + C(doctor)", data).fit(use_t=True, **groups)
    estimate, low, high = ours(["age", "ward", "doctor"], group="doctor")
    nested = np.sqrt((600 - 44) / (600 - 5))  # the clusters' own intercepts cost no freedom
    assert estimate == pytest.approx(fixed.params["treated"])
    assert high - low == pytest.approx(nested * np.ptp(fixed.conf_int().loc["treated"]))


def test_a_series_gets_the_errors_of_newey_and_west():
    x, noise = np.random.default_rng(0).normal(size=(2, 800))
    for t in range(1, 800):
        x[t], noise[t] = x[t] + 0.7 * x[t - 1], noise[t] + 0.7 * noise[t - 1]
    data = pd.DataFrame({"x": x, "y": x + noise})
    effect = adjusted_effect(load(data, lags=1), "x", "y", [])
    found = smf.ols("y ~ x", data[1:]).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert (effect.high - effect.low) / 3.92 == pytest.approx(found.bse["x"], rel=0.02)


def test_counts_too_large_to_repeat_still_count():
    cells = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [9e6, 1e6, 8e6, 2e6]})
    effect = adjusted_effect(load(cells, counts="n"), "x", "y", [])
    assert effect.estimate == pytest.approx(0.1) and effect.risk_ratio[0] == pytest.approx(2)
    assert effect.high - effect.low == pytest.approx(3.92 * (0.25 / 1e7) ** 0.5, rel=0.01)


def test_an_outcome_of_two_levels_is_standardised():
    data = clinic()
    effect = adjusted_effect(table := load(data), "treated", "ill", ["age"])
    model = smf.logit("ill ~ treated + age", data).fit(disp=0, cov_type="HC0")
    p, q = (model.predict(data.assign(treated=k)).mean() for k in (0, 1))
    assert (effect.estimate, effect.risk_ratio[0]) == pytest.approx((q - p, q / p))
    assert effect.odds_ratio[0] == pytest.approx(q / (1 - q) / (p / (1 - p)))
    assert effect.e_value == pytest.approx(q / p + np.sqrt(q / p * (q / p - 1)))
    margins = model.get_margeff(dummy=True)
    assert (effect.high - effect.low) / 3.92 == pytest.approx(margins.margeff_se[0], rel=0.03)
    slope = adjusted_effect(table, "age", "ill", ["treated"])
    assert slope.estimate == pytest.approx(margins.margeff[1], rel=1e-4)
    assert (slope.high - slope.low) / 3.92 == pytest.approx(margins.margeff_se[1], rel=0.03)


def test_an_unadjusted_ratio_has_the_textbook_interval():
    data = pd.DataFrame({"x": np.repeat([0, 1], 500)})
    data["y"] = np.repeat([1, 0, 1, 0], [50, 450, 120, 380])
    effect = adjusted_effect(load(data), "x", "y", [])
    errors = np.sqrt([1 / 50 + 1 / 120 - 2 / 500, 1 / 50 + 1 / 450 + 1 / 120 + 1 / 380])
    for (ratio, low, high), error in zip([effect.risk_ratio, effect.odds_ratio], errors):
        assert (low, high) == pytest.approx(ratio * np.exp([-1.96 * error, 1.96 * error]), rel=0.01)


def test_each_level_is_compared_with_the_first():
    effect = quick(clinic()[COLUMNS]).effect("ward", "score", adjust=["age", "treated"])
    assert list(effect.levels.index) == ["north", "west"] and {*effect.levels["against"]} == {
        "east"
    }
    for level, row in effect.levels.iterrows():
        expected = theirs(smf.ols(FORMULA, clinic()), f"C(ward)[T.{level}]", cov_type="HC3")
        assert (row["estimate"], row["low"], row["high"]) == expected
    assert effect.estimate in list(effect.levels["estimate"])


def test_the_robustness_value_and_its_yardstick():
    effect = adjusted_effect(load(clinic()), "treated", "score", ["age", "ward"])
    found = smf.ols(FORMULA, clinic()).fit()
    f = found.tvalues["treated"] ** 2 / found.df_resid
    assert effect.robustness == pytest.approx((np.sqrt(f**2 + 4 * f) - f) / 2)
    share = found.tvalues["age"] ** 2 / (found.tvalues["age"] ** 2 + found.df_resid)
    assert f"and {share:.0%}; one as strong" in said(effect) and "one, age," in said(effect)


@pytest.mark.parametrize("kind", ["copula", "nonlinear"])
def test_the_units_are_the_users_whatever_the_search_did(kind):
    data = clinic()[["age", "treated", "score"]]
    effect = quick(data, kind=kind).effect("treated", "score", adjust=["age"])
    assert numbers(effect) == theirs(
        smf.ols("score ~ treated + age", data), "treated", cov_type="HC3"
    )
    assert "from 0 to 1" in str(effect) and "standard deviation" not in effect.units


def test_curved_confounders_are_adjusted_for():
    a, b, noise, luck = np.random.default_rng(0).normal(size=(4, 3000))
    for hidden in np.abs(a), a**3 / 3, a * b, np.tanh(3 * a):
        data = pd.DataFrame({"a": a, "b": b, "x": hidden + noise / 2})
        effect = adjusted_effect(load(data.assign(y=hidden + luck)), "x", "y", ["a", "b"])
        assert abs(effect.estimate) < 0.12 < smf.ols("hidden ~ x + a + b", data).fit().params["x"]


def test_weak_confounders_are_kept_and_effects_of_the_cause_are_not():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 12))).add_prefix("z")
    weak, early = 0.12 * data.sum(axis=1), list(data)
    data["x"] = weak + rng.normal(size=500)
    data["m"] = data["x"] + rng.normal(size=500)
    data["y"] = data["m"] + weak + rng.normal(size=500)
    data["c"] = data["x"] + data["y"] + rng.normal(size=500)
    result = quick(data, knowledge=Knowledge(tiers=[early, ["x"], ["m", "y", "c"]]))
    effect = result.effect("x", "y", assume="no confounding")
    assert effect.adjustment_set == {*early} and effect.low < 1 < effect.high < 1.3
    assert "Your knowledge contradicts" in said(result.effect("x", "y", adjust=["m"]))
    assert result.effect("y", "x", assume="no confounding").status == "no effect"
    assert "so this is an association" in said(result.effect("y", "x", adjust=[]))


def test_a_collider_of_hidden_causes_is_left_out():
    a, b, u, v, *noise = np.random.default_rng(0).normal(size=(7, 5000))
    data = pd.DataFrame({"a": a, "b": b, "x": a + u + noise[0], "c": u + v + noise[1] / 2})
    data["y"] = data["x"] / 2 + b + v + noise[2]
    result = gesmag.fit(data)
    effect = result.effect("x", "y", assume="no confounding")
    assert "c" not in effect.adjustment_set and effect.low < 0.5 < effect.high
    assert "contradicts this set" in said(result.effect("x", "y", adjust=["c"]))


def test_the_graphs_speak_against_a_wrong_assumption():
    assert "contradicts" not in said(fitted().effect("dose", "stay", adjust=["age"]))
    assert "contradicts" not in said(fitted().effect("lottery", "stay", assume="randomised"))
    assert "adjusting for age too" in said(fitted().effect("dose", "stay", adjust=[]))
    assert "puts stay after dose" in said(fitted().effect("dose", "cost", adjust=["age", "stay"]))
    assert "contradicts a lottery" in said(fitted().effect("dose", "stay", assume="randomised"))
    assert "dose probably causes stay" in said(fitted().effect("stay", "dose", adjust=[]))


def test_direct_and_indirect_effects():
    rng = np.random.default_rng(0)
    coached, (age, *noise) = rng.integers(2, size=2000), rng.normal(size=(3, 2000))
    hope = coached + age + noise[0]
    data = pd.DataFrame(dict(coached=coached, age=age, hope=hope))
    data["mood"] = 0.5 * coached + 0.8 * hope + age + noise[1]
    result = quick(data, knowledge=Knowledge(tiers=[["age"], ["coached"], ["hope"], ["mood"]]))
    loaded = pickle.loads(pickle.dumps(result))
    effects = [
        r.effect("coached", "mood", assume="randomised", through="hope") for r in (result, loaded)
    ]
    for effect in effects:
        direct, indirect = effect.direct, effect.indirect
        assert direct.estimate + indirect.estimate == pytest.approx(effect.estimate)
        assert direct.low < 0.5 < direct.high and indirect.low < 0.8 < indirect.high
    assert numbers(effects[0].indirect) == pytest.approx(numbers(effects[1].indirect), abs=0.005)
    unknown = result.effect("coached", "mood", through=["hope"])
    assert unknown.direct.status == unknown.status == "undecided"
    assert unknown.direct.assumed.estimate == pytest.approx(effects[0].direct.estimate)


def test_weak_data_never_deny_an_effect():
    for seed in range(12):
        x, z, noise = np.random.default_rng(seed).normal(size=(3, 250))
        effect = quick(pd.DataFrame(dict(x=x, z=z, y=0.13 * x + z + noise))).effect("x", "y")
        assert effect.status == "undecided" and np.isfinite(numbers(effect.assumed)).all()
        assert "Under an assumption" in said(effect)


def test_a_slope_of_zero_is_negligible_only_if_nothing_else_is_there():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 6000))
    rare = rng.random(6000) < 0.004
    data = pd.DataFrame(dict(x=x, z=z, rare=rare))
    effect = quick(data.assign(y=noise), kind="gaussian").effect("x", "y")
    assert effect.status == "no effect" and "lies within" in said(effect)
    for cause, y in ("x", x**2 + noise), ("x", x * z + noise), ("rare", 0.3 * rare + noise):
        assert quick(data.assign(y=y), kind="gaussian").effect(cause, "y").status != "no effect"


def test_a_required_edge_is_never_doubted():
    data = study()[:150].drop(columns="cost")
    data = data.assign(stay=data["stay"] - 2.7 * data["dose"])
    effect = gesmag.fit(data, knowledge=Knowledge(required_edges=[("dose", "stay")])).effect(
        "dose", "stay"
    )
    assert effect.status != "no effect" and 0 not in (*effect.possible, effect.low, effect.high)
    assert (0, 0) not in effect._mixture and "no causal path" not in said(effect)


@pytest.mark.parametrize("target", ["m", "y"])
@pytest.mark.parametrize("named", [False, True])
def test_an_arm_that_sets_a_variable_is_left_out(target, named):
    def arm(seed, fixed=None):
        x, e, f = np.random.default_rng(seed).normal(size=(3, 1000))
        m = e + (2 if fixed == "m" else x)
        return pd.DataFrame(dict(x=x, m=m, y=f + (2 if fixed == "y" else 0.8 * m)))

    options = {"targets": {"set": [target]}} if named else {}
    tables = {"usual": arm(0), "pushed": arm(1) + [0, 0, 1], "set": arm(2, target)}
    result = quick(tables, knowledge=Knowledge(tiers=[["x"], ["m"], ["y"]]), **options)
    effect = result.effect("x", "y", assume="no confounding")
    assert effect.low < 0.8 < effect.high and "2,000 of the 3,000 rows" in said(effect)
    assert result.effect("pushed", "x").status == "estimated"


def test_gaps_and_poor_overlap_are_told():
    data = clinic()[COLUMNS].assign(treated=lambda d: d["age"] + d["score"] / 9 % 3 > 62)
    effect = adjusted_effect(load(data), "treated", "score", ["age"])
    assert "Overlap is poor" in said(effect)
    data = clinic()[COLUMNS].assign(age=lambda d: d["age"].mask(d.index < 150))
    words = said(adjusted_effect(load(data), "treated", "score", ["age"]))
    assert "450 of the 600 rows" in words and "Gaps in age" in words and "Overlap" not in words


@pytest.mark.parametrize(
    "options, message",
    [
        ({"adjust": ["agee"]}, "adjust .* names 'agee'"),
        ({"through": ["agee"]}, "through .* names 'agee'"),
        ({"adjust": ["stay"]}, "'stay', which is the outcome"),
        ({"adjust": ["age", "dose"]}, "'dose', which is the cause"),
        ({"adjust": ["age"], "through": ["age"]}, "both adjust and through"),
        ({"assume": "luck"}, "use one of 'randomised', 'no confounding'"),
        ({"data": study()[:2000]}, "not the table that was fitted"),
        ({"data": study().assign(stay=study()["stay"] + 9)}, "'stay' differ"),
        ({"data": study().drop(columns="age")}, "no column 'age'"),
    ],
)
def test_what_cannot_be_assumed(options, message):
    with pytest.raises(InputError, match=message):
        fitted().effect("dose", "stay", **options)


def test_separation_is_an_error_and_spoils_no_table():
    data = clinic()[["age", "treated", "ill"]]
    result = quick(data.assign(ill=data["ill"] * data["treated"], old=data["age"] > 65))
    for cause, outcome in ("treated", "ill"), ("age", "old"):
        with pytest.raises(InputError, match="perfect separation"):
            result.effect(cause, outcome, adjust=[])
        assert cause in list(result.effects(outcome, assume="no confounding")["cause"])
        assert result.effect(cause, outcome).status != "estimated"


def test_a_loaded_result_takes_its_rows_back(tmp_path):
    data = clinic()[COLUMNS].assign(age=lambda d: d["age"].mask(d.index < 20, -99), id=range(600))
    data.to_csv(path := tmp_path / "clinic.csv", sep=";", index=False)
    result = quick(path, na=[-99], separator=";", kind={"score": "copula"})
    loaded = pickle.loads(pickle.dumps(result))
    effect = result.effect("treated", "score", adjust=["age"])
    for again in path, data, data.iloc[::-1, ::-1], data.drop(columns="id"):
        found = loaded.effect("treated", "score", adjust=["age"], data=again)
        assert numbers(found) == pytest.approx(numbers(effect))
    words = said(loaded.effect("treated", "score", adjust=["age"]))
    assert "in standard deviations" in words and "data=" in words
    assert len(pickle.dumps(effect)) < 4000 and b"gesmag._" not in pickle.dumps(effect)


def test_dowhy_is_handed_the_table_as_it_was_fitted(monkeypatch):
    monkeypatch.setitem(
        sys.modules, "dowhy", types.SimpleNamespace(CausalModel=lambda t, *a, **k: t)
    )
    data = clinic()[["age", "treated", "score"]].assign(
        age=lambda d: d["age"].mask(d.index < 9, -99)
    )
    words = data.assign(treated=np.where(data["treated"], "Yes", "No"))
    effect = quick(words, na=[-99]).effect("treated", "score", adjust=["age"])
    codes, saved = data.assign(treated=2 - data["treated"]), pickle.loads(pickle.dumps(effect))
    for table in (
        effect.to_dowhy(),
        effect.to_dowhy(codes),
        saved.to_dowhy(codes),
        saved.to_dowhy(words[9:]),
    ):
        slope = smf.ols("score ~ treated + age", table.astype(float)).fit().params["treated"]
        assert len(table) == 591 and slope == pytest.approx(effect.estimate)
    with pytest.raises(InputError, match="must hold 'No' and 'Yes'"):
        effect.to_dowhy(codes[9:])
    with pytest.raises(InputError, match="needs the rows"):
        saved.to_dowhy()


def test_the_commands(tmp_path, capsys):
    clinic()[COLUMNS].to_csv(path := str(tmp_path / "clinic.csv"), index=False)
    saved, report = str(tmp_path / "result.json"), tmp_path / "report.html"
    question = ["--cause", "treated", "--outcome", "score", "--adjust", "age", "ward"]
    expected = str(quick(path).effect("treated", "score", adjust=["age", "ward"])).split("\n\n")[0]
    assert main(["fit", path, *question, "--effort", "quick", "-o", saved, "-o", str(report)]) == 0
    assert expected in capsys.readouterr().out and expected[:60] in report.read_text("utf-8")
    assert main(["effect", saved, *question, "--data", path]) == 0
    assert expected in capsys.readouterr().out
    assert main(["effect", saved, "--outcome", "score", "--assume", "no-confounding"]) == 0
    assert "nothing hidden" in " ".join(capsys.readouterr().out.split())
    for wrong in question[:2], question[2:], [*question, "agee"], [*question, "--assume", "luck"]:
        assert main(["fit", path, *wrong]) == 2 and not capsys.readouterr().out
