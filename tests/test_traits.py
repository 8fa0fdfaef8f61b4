"""Questionnaires: the measurement model, the scales, and all that works with traits."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import gesmag
from gesmag import InputError
from gesmag._causal.sampled import Moments
from gesmag._cli.command_line import main
from gesmag._effects.adjusting import Material, Question, estimates
from gesmag._fitting.fit import prepared
from gesmag._simulation.questionnaires import questionnaire
from gesmag._traits.factors import fit_factors, standardised
from gesmag._traits.finding import MEASUREMENT, found_scales
from gesmag._traits.strains import strains_of

SCALES = {name: [f"{name}{k}" for k in (1, 2, 3, 4)] for name in "abc"}
LOADINGS = np.array([0.8, 0.7, 0.6, -0.7])


def items_of(rng, **traits):
    return pd.DataFrame(
        {
            f"{name}{k + 1}": size * x / x.std() + rng.normal(size=len(x)) * (1 - size**2) ** 0.5
            for name, x in traits.items()
            for k, size in enumerate(LOADINGS)
        }
    )


def chain(rows=2000, seed=0):
    "The items of a -> b -> c. Neighbours correlate 0.6."
    rng = np.random.default_rng(seed)
    a = rng.normal(size=rows)
    b = 0.6 * a + 0.8 * rng.normal(size=rows)
    return items_of(rng, a=a, b=b, c=0.6 * b + 0.8 * rng.normal(size=rows))


def fit(data, traits=SCALES, **options):
    return gesmag.fit(data, traits=traits, **{"effort": "quick", "n_jobs": 1} | options)


@cache
def fitted():
    return fit(chain(), effort="normal")


def scales_of(result):
    return result.loadings.groupby("trait")["item"].agg(list).to_dict()


def pairs(result):
    return {"".join(sorted((a, b))) for a, _, b in result.pag.edges}


def warning(result, words):
    [found] = [text for text in result.warnings if words in text]
    return found


# The model


def test_the_fit_is_the_maximum_of_the_likelihood():
    items = questionnaire(2, 3, 300, cross_loadings=True, seed=1).items
    r = np.corrcoef(items.assign(age=items.sum(axis=1) + np.arange(300) % 17).T)
    scales, lower = [[0, 1, 2], [3, 4, 5]], np.tril_indices(3, -1)

    def implied(x):
        loadings, phi = np.zeros((7, 3)), np.eye(3)
        loadings[range(7), [0, 0, 0, 1, 1, 1, 2]] = x[:7]
        phi[lower] = phi.T[lower] = x[13:]
        return loadings @ phi @ loadings.T + np.diag([*x[7:13], 0])

    def misfit(x):
        ratio = np.linalg.solve(implied(x), r)
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 7

    slow = minimize(misfit, [0.7] * 7 + [0.5] * 6 + [0] * 3, method="SLSQP", tol=1e-12)
    model = standardised(fit_factors(r, scales), scales)
    assert model.misfit == pytest.approx(slow.fun, abs=1e-7)
    assert np.allclose(model.implied, implied(slow.x), atol=1e-3)


def test_a_modification_index_foretells_the_gain_of_a_refit():
    drawn = questionnaire(3, 4, 3000, cross_loadings=True, seed=2)
    r, scales = np.corrcoef(drawn.items.T), np.arange(12).reshape(3, 4).tolist()
    model = standardised(fit_factors(r, scales), scales)
    [strain] = strains_of(r, 3000, model, scales)
    freed = fit_factors(r, scales, np.array([[strain.item, strain.other]]))
    assert 3000 * (model.misfit - freed.misfit) == pytest.approx(strain.gain, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_flawed_scales_are_found_in_any_order_of_the_columns(seed):
    drawn = questionnaire(6, 5, cross_loadings=True, correlated_errors=True, seed=seed)
    items = drawn.items.sample(frac=1, axis=1, random_state=seed)
    scales = found_scales(np.corrcoef(items.T), 1500, np.full(30, MEASUREMENT))
    assert sorted(sorted(items.columns[scale]) for scale in scales) == [*drawn.scales.values()]


# What a user gets


def test_the_traits_give_the_chain_that_their_sums_do_not():
    sums = {
        name: (chain()[items] * np.sign(LOADINGS)).sum(axis=1) for name, items in SCALES.items()
    }
    assert pairs(gesmag.fit(pd.DataFrame(sums), effort="quick")) == {"ab", "bc", "ac"}
    result = fitted()
    assert pairs(result) == {"ab", "bc"} and result.warnings == ()
    assert list(result.loadings) == ["trait", "item", "loading"]
    assert np.allclose(result.loadings["loading"], np.tile(LOADINGS, 3), atol=0.04)
    about = result.loadings.attrs
    assert about["reliability"]["a"] == pytest.approx(2.8**2 / (2.8**2 + 2.02), abs=0.02)
    assert about["correlations"]["a"]["b"] == pytest.approx(0.6, abs=0.04)
    assert about["fit"]["df"] == 51 and about["fit"]["cfi"] > 0.99


@pytest.mark.parametrize("traits", ["find", 3, np.int64(3)])
def test_found_scales_are_named_and_leave_other_columns_alone(traits):
    data = (2 * chain()).round().clip(-2, 2)
    noise = np.random.default_rng(1).normal(size=(2, 2000))
    data = data.assign(pay=data.c1 + data.c2 + noise[0], ill=data.a1 + noise[1] > 0)
    result = fit(data, traits)
    assert scales_of(result) == SCALES and result.pag.nodes == ("a", "b", "c", "pay", "ill")


@pytest.mark.parametrize(
    "answers",
    [
        lambda x: (x > 0.4).astype(int),
        lambda x: (x > -0.3).map({True: "yes", False: "no"}),
        lambda x: np.digitize(x, [-0.2, 1]),
        lambda x: pd.cut(x, [-9, -1, 0, 1, 9], labels=["never", "rarely", "often", "always"]),
        lambda x: x.round().mask(
            np.random.default_rng(ord(x.name[0]) * int(x.name[1])).random(len(x)) < 0.1
        ),
    ],
)
@pytest.mark.parametrize("traits", [SCALES, "find"])
def test_coarse_answers_and_gaps_give_the_loadings_behind_them(answers, traits):
    result = fit(pd.DataFrame({name: answers(x) for name, x in chain(4000).items()}), traits)
    assert np.allclose(result.loadings["loading"], np.tile(LOADINGS, 3), atol=0.06)
    assert pairs(result) == {"ab", "bc"}
    assert not any("unordered" in note for note in result.notes)


def test_a_covariance_is_enough():
    result = fit(gesmag.Covariance(chain().cov(), 2000), "find")
    assert np.allclose(result.loadings["loading"], fitted().loadings["loading"], atol=1e-4)
    assert result.pag == fitted().pag


def test_one_trait_and_nothing_else():
    result = fit(chain()[SCALES["a"]], "find", effort="normal")
    assert result.pag.nodes == ("a",) and "a4 -0." in str(result) and result.picture(items=True)


def test_a_category_beside_the_traits_keeps_its_levels():
    rng = np.random.default_rng(0)
    region = rng.integers(3, size=2000)
    data = items_of(rng, a=(region == 1) + rng.normal(size=2000), b=rng.normal(size=2000))
    result = fit(data.assign(region=np.array(["n", "s", "w"])[region]), "find")
    assert result.kinds["region"] == "discrete" and pairs(result) == {"aregion"}


def test_knowledge_and_effects_speak_of_traits():
    result = fit(chain(), knowledge=gesmag.Knowledge(tiers=[["a"], ["b"], ["c"]]), effort="normal")
    effect = result.effect("b", "c")
    assert effect.status == "estimated" and effect.low < 0.6 < effect.high < 0.7
    assert "standard deviation of b" in effect.units and "unreliability" in str(effect)
    with pytest.raises(InputError, match="Traits have no rows"):
        result.effect("b", "c", data=chain())
    right, wrong = gesmag.Graph("a -> b -> c"), gesmag.Graph("a -> b <- c")
    scores = [gesmag.score_graph(g, chain(), traits=SCALES) for g in (right, wrong)]
    assert scores[0] < scores[1]


def test_a_graph_of_traits_is_checked():
    assert not gesmag.check("a -> b <- c", chain(), traits="find").holds
    checked = gesmag.check("a -> b -> c", chain(), traits=SCALES)
    assert checked.holds and checked.effect("b", "c").low < 0.6 < checked.effect("b", "c").high


def test_many_short_scales_are_not_taken_for_a_few_broad_ones():
    "Five broad traits have four facets each, and every pair of items has a little misfit."
    rng = np.random.default_rng(0)
    facets = np.kron(np.eye(5), np.full((4, 4), 0.5)) + 0.5 * np.eye(20)
    misfit = rng.normal(size=(80, 40)) / 16
    shared = np.kron(facets, np.full((4, 4), 0.5)) + misfit @ misfit.T
    np.fill_diagonal(shared, 1)
    scales = found_scales(shared, 4000, np.full(80, MEASUREMENT))
    assert scales == np.arange(80).reshape(20, 4).tolist()


def test_each_interval_is_as_wide_as_its_estimate_varies():
    "One scale is unreliable, one is not, and two columns have no noise at all."
    found = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        dose, *noise = rng.normal(size=(4, 600))
        b = 0.4 * (a := 0.4 * dose + noise[0]) + noise[1]
        data = items_of(rng, a=a, b=b).assign(dose=dose, pay=0.2 * dose + noise[2])
        data[SCALES["a"]] += rng.normal(size=(600, 4))
        sample = prepared(
            gesmag.Covariance(data.cov(), 600), {"traits": {k: SCALES[k] for k in "ab"}}
        ).sample
        material = Material(sample.names, sample.kinds, {}, Moments.of(sample))
        questions = [
            Question("a", "b", ("dose",)),
            Question("dose", "pay"),
            Question("dose", "b", (), ("a",)),
        ]
        last = [estimates(material, question)[-1] for question in questions]
        found.append([(each.effect.estimate, each.error) for each in last])
    values, errors = np.transpose(found)
    assert np.allclose(errors.mean(axis=1) / values.std(axis=1), 1, atol=0.2)


def test_a_result_is_saved_whole_and_its_settings_repeat_it(tmp_path):
    result = fitted()
    result.save(tmp_path / "r.json")
    for back in gesmag.load_result(tmp_path / "r.json"), pickle.loads(pickle.dumps(result)):
        assert back == result and back.loadings.equals(result.loadings)
        assert back.loadings.attrs == result.loadings.attrs and str(back) == str(result)
    assert gesmag.fit(chain(), **result.settings) == result
    assert gesmag.fit(chain()[["a1", "b1"]], effort="quick").loadings.empty


def test_items_are_folded_or_shown_and_stay_text(tmp_path):
    assert ">a1<" not in fitted().picture().svg and ">a1<" in fitted().picture(items=True).svg
    result = fit(chain().rename(columns={"a1": "<i>"}), {"<u>": ["<i>", "a2", "a3"]})
    result.save(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;i&gt; 0." in page and "<i>" not in page and "<u>" not in page and "RMSEA" in page


def test_the_bootstrap_measures_each_resample():
    for data in (chain(800) > 0).astype(int), gesmag.Covariance(chain().cov(), 2000):
        result = gesmag.bootstrap(data, 8, traits="find", effort="quick", n_jobs=1)
        support = result.support.set_index(["left", "right"])["adjacency"]
        assert result.settings["failed_resamples"] == 0 and support["a", "b"] == 1
        assert scales_of(result) == SCALES


@pytest.mark.parametrize(
    "flags", [["find"], ["3"], [f"{k}={','.join(v)}" for k, v in SCALES.items()]]
)
def test_the_flag(flags, tmp_path, capsys):
    chain().to_csv(file := tmp_path / "items.csv", index=False)
    out = tmp_path / "r.json"
    main(
        [
            "fit",
            str(file),
            "--effort",
            "quick",
            "--outcome",
            "c",
            "-o",
            str(out),
            "--traits",
            *flags,
        ]
    )
    assert "Trait a (reliability 0.8" in capsys.readouterr().out.replace("0.79", "0.8")
    assert json.loads(out.read_text("utf-8"))["nodes"] == ["a", "b", "c"]


# The designs


def test_an_experiment_acts_on_a_trait():
    rng = np.random.default_rng(0)
    treated = np.arange(3000) >= 1500
    a = treated + rng.normal(size=3000)
    data = items_of(rng, a=a, b=a + rng.normal(size=3000))
    result = fit({"control": data[~treated], "coached": data[treated]}, "find")
    assert (
        result.targets == {"coached": ("a",)}
        and gesmag.Graph("a -> b").edges[0] in result.pag.edges
    )


def test_a_trait_has_a_past_and_its_items_have_habits():
    rng = np.random.default_rng(0)
    a, b, habits = rng.normal(size=4000), rng.normal(size=4000), rng.normal(size=(200, 8))
    b[1:] += 0.7 * a[:-1]
    data = items_of(rng, a=a, b=b) + 0.5 * habits.repeat(20, axis=0)
    result = fit(data.assign(person=np.arange(4000) // 20), "find", lags=1, group="person")
    assert result.pag.nodes == ("a", "b", "a[t-1]", "b[t-1]") and pairs(result) == {"a[t-1]b"}
    assert len(result.loadings) == 8 and result.picture(items=True)


def test_weights_groups_and_counts_change_what_the_rows_are_worth():
    data = (chain(600) > 0).astype(int)
    plain = prepared(data, {"traits": SCALES}).sample
    twice = pd.concat([data, data]).assign(person=[*range(600)] * 2)
    for table, option, ratio in [
        (twice, {"group": "person"}, 1),
        (data.assign(n=2), {"counts": "n"}, 2),
        (data.assign(w=[1, 1.01] * 300), {"weights": "w"}, 1),
    ]:
        sample = prepared(table, {"traits": SCALES} | option).sample
        assert np.allclose(sample.correlation, plain.correlation, atol=0.01) and sample.rows is None
        assert sample.n_samples == pytest.approx(ratio * plain.n_samples, rel=0.03)


# Warnings and errors


def test_an_item_of_two_traits_is_named_and_gives_no_edge():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 3000))
    data = items_of(rng, a=a, b=b)
    result = fit(data.assign(a1=data.a1 + 0.6 * b), "find")
    assert "'a1' (a and b)" in warning(result, "two traits") and pairs(result) == set()
    assert "a1 with b" in str(result)


@pytest.mark.parametrize("traits", ["find", SCALES])
def test_an_item_of_no_trait_is_named_and_can_be_excluded(traits):
    data = chain().assign(b4=np.random.default_rng(1).normal(size=2000))
    assert "'b4'" in warning(fit(data, traits), "no trait")
    assert fit(data, traits, exclude="b4").warnings == ()


def test_a_negative_variance_is_shown():
    r = gesmag.Covariance([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], 500, ["p", "q", "r"])
    result = fit(r, {"t": ["p", "q", "r"]})
    assert "'p' (-0.28)" in warning(result, "negative variance")
    assert result.loadings["loading"][0] == pytest.approx(1.28**0.5, abs=1e-3)


def test_two_scales_of_one_trait_are_reported():
    rng = np.random.default_rng(0)
    same = rng.normal(size=1000)
    result = fit(items_of(rng, a=same, b=same, c=same + rng.normal(size=1000)))
    assert "tell 'a', 'b' apart" in warning(result, "apart")


def test_scales_that_do_not_fit_are_reported():
    assert warning(fit(chain(), {"all": [*chain()]}), "fit their items poorly")


def test_a_questionnaire_without_traits_is_pointed_out():
    data = chain(600).round().assign(age=np.random.default_rng(1).normal(size=600))
    text = warning(fit(data, None), "traits='find'")
    assert "'a1'" in text and "'age'" not in text
    causes = fit(data, None).causes
    assert causes[(causes.cause != "age") & (causes.effect != "age")].chance.max() < 0.2


@pytest.mark.parametrize(
    ("traits", "words"),
    [
        ({"t": ["a1", "a2"], "u": ["a2", "a3"]}, "'a2' is in the scales of both 't' and 'u'"),
        ({"t": ["a1", "a2", "a1"]}, "'a1' is in the scale of 't' twice"),
        ({"t": ["a1", "a9"]}, "scale of 't' .* names 'a9'"),
        ({"b1": ["a1", "a2", "a3"]}, "'b1' is named like a column"),
        ({"t": ["a1"]}, "'t' cannot be identified"),
        ({"t": []}, "'t' cannot be identified"),
        ({"t": ["x", "y", "a1"]}, "'t' cannot be identified: 'x', 'y' correlate with each other"),
        ({"t": ["x", "a1", "z"]}, "'t' cannot be identified: .* its items .* do not correlate"),
        ({"t": ["a1", "a2", "word"]}, "'word' of 't' are of the kind 'discrete'"),
        (9, "no 9 traits"),
        *((bad, "must be 'find'") for bad in (0, True, 2.5, "all", {}, ["a1", "a2"])),
    ],
)
def test_bad_scales_are_refused(traits, words):
    x, y, z = np.random.default_rng(3).normal(size=(3, 500))
    data = chain(500).assign(x=x, y=x + y, z=z, word=["p", "q", "r", "s"] * 125)
    with pytest.raises(InputError, match=words):
        fit(data, traits)


def test_a_total_does_not_push_out_an_item():
    data = chain(500)
    data.insert(0, "total", data.a1 + data.a2 + data.a3)
    with pytest.raises(InputError, match="exclude the total"):
        fit(data)
    assert fit(data[[*data.columns[1:], "total"]]).pag.nodes == ("a", "b", "c")


def test_answers_in_words_must_be_coded():
    words = chain(500).map(lambda x: "often" if x > 0.5 else "rarely" if x > -0.5 else "never")
    with pytest.raises(InputError, match="Answers in words"):
        fit(words, "find")


def test_a_table_without_traits_says_so():
    with pytest.raises(InputError, match="no trait"):
        fit(np.random.default_rng(0).normal(size=(500, 8)), "find")
