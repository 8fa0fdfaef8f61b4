"The kinds of column: their estimates, and which one a table gets unasked."

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal, norm

import gesmag
from gesmag._cli.command_line import main
from gesmag._samples.catalogue import KINDS
from gesmag._samples.loading import prepare

TRUTH = gesmag.Graph("a o-> c; b o-> c; c -> d; d -> e")


def study(seed=0, rows=3000):
    "A standardised table whose PAG is `TRUTH`."
    a, b, *noise = np.random.default_rng(seed).normal(size=(5, rows))
    d = 0.8 * (c := a + b + noise[0]) + noise[1]
    table = pd.DataFrame(dict(a=a, b=b, c=c, d=d, e=0.7 * d + noise[2]))
    return table / table.std()


def rated(table, cuts=(-1, -0.2, 0.5, 1.3)):
    return table.apply(lambda column: np.digitize(column, cuts) + 1)


def likeliest_correlation(x, y):
    counts = pd.crosstab(x, y).to_numpy()
    cuts = [np.r_[-8, norm.ppf(counts.sum(k).cumsum()[:-1] / len(x)), 8] for k in (1, 0)]
    corners = np.stack(np.meshgrid(*cuts, indexing="ij"), axis=-1)

    def misfit(rho):
        below = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(corners)
        return -(counts * np.log(np.diff(np.diff(below), axis=0).clip(1e-12))).sum()

    return minimize_scalar(misfit, bounds=(-0.99, 0.99), options={"xatol": 1e-4}).x


@pytest.mark.parametrize("rho", [-0.85, 0.1, 0.6])
@pytest.mark.parametrize("cuts", [[0.4], [-1, 0, 0.3, 1.5]])
def test_polychoric_correlations_agree_with_maximum_likelihood(rho, cuts):
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 4000)
    x, y = np.digitize(z[:, 0], cuts), np.digitize(z[:, 1], [-0.5, 0.7])
    found = prepare(np.c_[x, y], kind="ordinal").correlation[0, 1]
    assert found == pytest.approx(likeliest_correlation(x, y), abs=0.01)
    polyserial = prepare(np.c_[x, z[:, 1]], kind={0: "ordinal"}).correlation[0, 1]
    assert polyserial == pytest.approx(rho, abs=0.04)


def test_ratings_are_ordinal_and_keep_their_independences():
    table = rated(study(rows=20_000))
    words = ["never", "rarely", "sometimes", "often", "always"]
    worded = table.apply(lambda c: pd.Categorical.from_codes(c - 1, words, ordered=True))
    gappy = table.mask(np.random.default_rng(0).random(table.shape) < 0.05)
    for data in table, worded, gappy:
        result = gesmag.fit(data)
        assert (result.kind, result.pag, result.warnings) == ("ordinal", TRUTH, ())
    assert len(gesmag.fit(table, kind="gaussian").pag.edges) > 4


def test_a_note_on_few_rows_does_not_miscount_them():
    table = study(rows=20)
    assert prepare(table, kind="gaussian").notes[-1].startswith("20 rows are few")
    assert "effective rows are few" in prepare(rated(table), kind="ordinal").notes[-1]


def test_a_short_questionnaire_keeps_its_strong_edges():
    values = np.random.default_rng(0).normal(size=(70, 40))
    values[:, 1::2] += values[:, ::2]
    table = np.digitize(values / values.std(axis=0), [-1.2, -0.4, 0.4, 1.2])
    result = gesmag.fit(table, kind="ordinal", effort="quick")
    found = {frozenset((a, b)) for a, _, b in result.pag.edges}
    true = {frozenset((k, k + 1)) for k in range(0, 40, 2)}
    assert len(found & true) >= 18 and len(found - true) <= 5 and not result.warnings


def test_codes_without_an_order_stay_categories():
    table = rated(study())
    table["c"] = table.c.map({1: 3, 2: 5, 3: 1, 4: 4, 5: 2})
    assert prepare(table).kinds == dict.fromkeys("abde", "ordinal") | {"c": "discrete"}
    for seed in range(10):
        data = gesmag.simulate(10, 2000, kind="discrete", seed=seed).data
        assert prepare(data.astype(int)).kind == "discrete"


def test_ranks_are_taken_only_where_they_help():
    result = gesmag.fit(np.exp(study()))
    assert (result.kind, result.pag) == ("copula", TRUTH) and "'c'" in result.notes[0]
    assert prepare(np.exp(study()), kind="gaussian").kind == "gaussian"
    assert prepare(study().assign(c=np.exp(study().c))).kinds["a"] == "gaussian"
    rng = np.random.default_rng(0)
    for noise in rng.exponential, rng.uniform, rng.normal:
        assert prepare(noise(size=(3000, 4)).cumsum(axis=1)).kind == "gaussian"


@pytest.mark.parametrize("dress", [np.exp, rated])
def test_a_total_is_noticed_before_the_scale_changes(dress):
    table = dress(study())
    sample = prepare(table.assign(total=table.a + table.b + table.e))
    assert sample.names == tuple(table) and "'total'" in sample.notes[0]
    assert sample.kind == prepare(table).kind


def test_curved_effects_are_found():
    a, b, *noise = np.random.default_rng(0).normal(size=(4, 3000))
    c = a**2 - np.abs(2 * b) + noise[0]
    table = pd.DataFrame(dict(a=a, b=b, c=c, d=np.tanh(c) + noise[1] / 2))
    truth = gesmag.Graph("a o-> c; b o-> c; c -> d")
    assert gesmag.fit(table, kind="nonlinear").pag == truth != gesmag.fit(table).pag
    assert gesmag.fit(table.assign(a=table.a.mask(b > 1.5)), kind="nonlinear").pag == truth


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_works_everywhere(kind, capsys):
    table = rated(study(rows=400)).assign(sex=["f", "m"] * 200)
    given = {"a": kind, "b": "ordinal", "c": "nonlinear", "d": kind}
    result = gesmag.bootstrap(table, 2, kind=given, effort="quick", n_jobs=1)
    assert result.kinds.items() >= given.items() and result.kind == "mixed"
    shuffled = table.sample(frac=1, random_state=0)[table.columns[::-1]]
    scores = [gesmag.score_graph(result.mag, data, kind=given) for data in (table, shuffled)]
    assert scores[0] == pytest.approx(scores[1])
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert kind in capsys.readouterr().out and f'"{kind}"' in gesmag.fit.__doc__


def test_a_mostly_missing_column_erases_no_edge():
    table = study()
    table["e"] = 0.15 * table.d + np.random.default_rng(1).normal(size=len(table))
    table["biopsy"] = table.a.head(60) + np.random.default_rng(2).normal(size=60)
    result = gesmag.fit(table)
    assert result.pag == TRUTH and "'biopsy', which is mostly missing" in result.notes[0]
    kept = gesmag.fit(table, kind={"biopsy": "gaussian"})
    assert "biopsy" in kept.pag.nodes and "gaps in 'biopsy'" in kept.warnings[0]
