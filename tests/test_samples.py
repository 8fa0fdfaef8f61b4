"""From a table to a sample: kinds, gaps, invariances, and degenerate data."""

import ast
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from checked_data import warnings_of
from scipy import optimize, stats

from gesmag import Covariance, InputError, fit
from gesmag._samples.categories import distinct_rows
from gesmag._samples.loading import load, prepare, summarise


def gaussian(n_rows=300, n=5, seed=0):
    return np.cumsum(np.random.default_rng(seed).normal(size=(n_rows, n)), axis=1)


def frame(kind, gaps=0.0, n_rows=400):
    values = gaussian(n_rows)
    table = pd.DataFrame(values, columns=list("abcde"))
    for name, k in {"mixed": {"b": 3, "d": 2}, "discrete": dict(zip("abcde", [2, 3, 4, 2, 3]))}.get(
        kind, {}
    ).items():
        table[name] = pd.qcut(table[name], k, labels=list("wxyz"[:k])).astype(str)  # counts tie
    return table.mask(np.random.default_rng(1).random(values.shape) < gaps)


def with_gaps(values, share, rng):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def covariance(sample):
    return sample.correlation * np.outer(sample.scales, sample.scales)


def refusal(data, **options):
    with pytest.raises(InputError) as caught:
        prepare(data, **options)
    return str(caught.value)


def left_out(data, **options):
    "The notes on the columns that were left out."
    return " ".join(note for note in prepare(data, **options).notes if note.startswith("Left out"))


def advice(message):
    return ast.literal_eval(re.search(r"exclude=(\[.*\]) \(", message)[1])


# Kinds


def test_default_kinds():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "real": rng.normal(size=500),
            "count": rng.poisson(3, 500),
            "seven": rng.integers(1, 8, 500),
            "five": rng.integers(1, 6, 500),
            "truth": rng.random(500) < 0.5,
            "text": rng.choice(["a", "b"], 500),
            "declared": pd.Categorical(rng.integers(0, 9, 500)),
        }
    )
    sample = prepare(table)
    assert sample.kind == "mixed"
    assert list(sample.kinds.values()) == ["gaussian"] * 3 + ["discrete"] * 4
    assert np.diff(sample.blocks).tolist() == [1, 1, 1, 4, 1, 1, 8]
    assert "'five'" in sample.notes[0] and "'count', 'seven'" in sample.notes[1]
    changed = prepare(table, kind={"five": "copula", "seven": "discrete", "declared": "gaussian"})
    assert np.diff(changed.blocks).tolist() == [1, 1, 6, 1, 1, 1, 1]
    assert prepare(table, kind="copula").kinds["text"] == "discrete"
    assert advice(refusal(table, kind="gaussian")) == ["text"]
    assert advice(refusal(table, kind="discrete")) == ["real"]


def test_an_array_of_codes_is_discrete_and_counted():
    codes = np.random.default_rng(0).integers(0, [2, 3, 3], (1000, 3))
    sample = prepare(codes)
    assert sample.kind == "discrete" and sample.codes.dtype == np.int32
    assert sample.codes.shape == (3, 18) and sample.blocks.tolist() == [0, 1, 3, 5]
    assert sorted(sample.counts) == sorted(np.unique(codes, axis=0, return_counts=True)[1])
    assert prepare(codes, kind="mixed").kind == "mixed"
    assert np.allclose(prepare(codes, kind="mixed").correlation, sample.correlation)
    assert np.allclose(prepare(codes, kind="gaussian").correlation, np.corrcoef(codes.T))


def test_distinct_rows_of_a_wide_table():
    codes = np.random.default_rng(0).integers(-1, 3, (40, 150))
    codes[1::2, :-1] = codes[::2, :-1]
    rows, counts = distinct_rows(codes)
    expected, expected_counts = np.unique(codes, axis=0, return_counts=True)
    assert (rows == expected).all() and (counts == expected_counts).all()


def test_mixed_is_the_covariance_of_indicators():
    table = frame("mixed")
    expected = pd.get_dummies(table, drop_first=True, dtype=float).cov(ddof=0)
    assert np.isclose(np.linalg.det(covariance(prepare(table))), np.linalg.det(expected))


def test_copula_ignores_increasing_changes():
    values = gaussian().round(1)
    expected = np.corrcoef(stats.norm.ppf(stats.rankdata(values, axis=0) / 301).T)
    assert np.allclose(prepare(np.exp(values), kind="copula").correlation, expected)


def test_ordered_categories_can_be_ranked():
    table = frame("gaussian")
    rating = pd.qcut(table.a, 3, labels=["low", "medium", "high"])
    found = prepare(table.assign(a=rating), kind="copula")
    expected = prepare(table.assign(a=rating.cat.codes), kind="copula")
    assert found.kind == "copula" and np.allclose(found.correlation, expected.correlation)


def test_containers_agree():
    import pyarrow

    values = with_gaps(gaussian(), 0.05, np.random.default_rng(0))
    table, before = pd.DataFrame(values, columns=list("abcde")), values.copy()
    for data in [
        values.tolist(),
        values.astype(object),
        values.astype(str),
        np.asfortranarray(values),
        np.ma.masked_array(np.nan_to_num(values), np.isnan(values)),
        table.to_dict("list"),
        table.to_records(index=False),
        table.convert_dtypes(),
        table.convert_dtypes(dtype_backend="pyarrow"),
        pyarrow.table(table),
    ]:
        assert np.allclose(prepare(data).correlation, prepare(values).correlation)
    np.testing.assert_array_equal(values, before)


# Invariances


def in_name_order(sample):
    order = np.argsort(sample.names)
    columns = np.concatenate([np.arange(*sample.blocks[v : v + 2]) for v in order])
    cells = []
    if sample.codes is not None:
        cells = sorted(zip(map(tuple, sample.codes[order].T), sample.counts.round(9)))
    return sample.correlation[np.ix_(columns, columns)], cells, sample.n_samples


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("kind", ["gaussian", "copula", "mixed", "discrete"])
def test_labels_and_orders_change_nothing(kind, gaps):
    table = frame(kind, gaps)
    correlation, *rest = in_name_order(prepare(table, kind=kind))
    for seed in range(3):
        rng = np.random.default_rng(seed)
        other = table.iloc[rng.permutation(len(table)), rng.permutation(5)]
        other = other.replace(dict(zip("wxyz", map(str, rng.permutation(list("pqrs"))))))
        found, *found_rest = in_name_order(prepare(other, kind=kind))
        assert np.allclose(found, correlation, atol=1e-10) and found_rest == rest


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_units_and_huge_means_change_nothing(gaps):
    values = with_gaps((gaussian() * 1024).round() / 1024, gaps, np.random.default_rng(0))
    values[:, 4] = np.sign(values[:, 4]) if gaps else values[:, 4]
    expected = prepare(values)
    for changed in (values * [1e-12, 1e12, 1, 1e5, 1e-12], values + [1e12, -1e12, 0, 1e9, 1e12]):
        found = prepare(changed)
        assert found.kinds == expected.kinds
        assert np.allclose(found.correlation, expected.correlation, atol=1e-7)


# Gaps


def test_em_finds_the_maximum_of_the_likelihood():
    values = with_gaps(gaussian(2000, 3), 0.25, np.random.default_rng(0))
    seen, lower = ~np.isnan(values), np.tril_indices(3)
    groups = [(p, values[(seen == p).all(axis=1)][:, p]) for p in np.unique(seen, axis=0)[1:]]

    def unpack(theta):
        root = np.zeros((3, 3))
        root[lower] = theta[3:]
        return theta[:3], root @ root.T

    def loss(theta):
        mean, sigma = unpack(theta)
        logpdf = stats.multivariate_normal.logpdf
        return -sum(logpdf(x, mean[p], sigma[np.ix_(p, p)]).sum() for p, x in groups) / 2000

    best = optimize.minimize(loss, np.r_[np.zeros(3), np.ones(6)]).x
    assert np.allclose(covariance(prepare(values)), unpack(best)[1], atol=2e-3)


@pytest.mark.parametrize(("n_rows", "n", "tables"), [(1000, 10, 40), (100, 50, 6)])
def test_the_effective_sample_size_keeps_a_true_independence_unremarkable(n_rows, n, tables):
    "In a chain, twice the log-likelihood ratio of each absent edge should average 1."
    rng, statistics = np.random.default_rng(0), []
    for seed in range(tables):
        sample = prepare(with_gaps(gaussian(n_rows, n, seed), 0.1, rng))
        for v in range(n - 2):
            k = np.linalg.inv(sample.correlation[v : v + 3, v : v + 3])
            statistics.append(-sample.n_samples * np.log(1 - k[0, 2] ** 2 / k[0, 0] / k[2, 2]))
    assert 0.7 < np.mean(statistics) < 1.25


def test_filled_in_categories_keep_independences_and_interactions():
    rng, statistics = np.random.default_rng(0), []
    for _ in range(8):
        codes = np.cumsum(rng.random((3000, 8)) < 0.2, axis=1) % 2
        parity = codes[:, 0] ^ codes[:, 1] ^ (rng.random(3000) < 0.1)
        sample = prepare(with_gaps(np.c_[codes, parity], 0.1, rng))
        assert sample.codes.min() == 0 and np.isclose(sample.counts.sum(), sample.n_samples)

        def entropy(*vs, sample=sample):
            cells = 2 ** np.arange(len(vs)) @ sample.codes[list(vs)]
            return stats.entropy(np.bincount(cells, sample.counts))

        noise = stats.entropy(np.bincount(parity ^ codes[:, 0] ^ codes[:, 1]))
        assert abs(entropy(0, 1, 8) - entropy(0, 1) - noise) < 0.03
        for v in range(6):
            gain = entropy(v, v + 1) + entropy(v + 1, v + 2) - entropy(v + 1)
            statistics.append(2 * sample.n_samples * (gain - entropy(v, v + 1, v + 2)))
    assert np.mean(statistics) < 2.8  # two degrees of freedom


@pytest.mark.parametrize("kind", ["gaussian", "mixed", "discrete"])
def test_gaps_are_always_reported(kind):
    table = frame(kind, 0.1)
    cells, complete = table.isna().sum().sum(), table.dropna()
    used, dropped = prepare(table), prepare(table, missing="drop")
    for sample in (used, dropped):
        assert (sample.n_missing, sample.n_rows) == (cells, 400)
        assert any(f"Cells missing: {cells}" in note for note in sample.notes)
    assert len(complete) == dropped.n_samples < used.n_samples < 400
    assert np.allclose(dropped.correlation, prepare(complete).correlation)


@pytest.mark.parametrize("shape", [(100, 50), (1000, 100)])
def test_em_needs_no_complete_row(shape):
    values = gaussian(*shape)
    sample = prepare(with_gaps(values, 0.1, np.random.default_rng(0)))
    assert abs(sample.correlation - np.corrcoef(values.T)).max() < 0.2
    assert np.linalg.eigvalsh(sample.correlation)[0] > 1e-4
    assert not any("converge" in note for note in sample.notes)


def test_columns_never_seen_together():
    table = frame("gaussian")
    table.loc[:250, "a"] = table.loc[251:, "c"] = np.nan
    assert "'a', which is observed together with 'c' in only 0 rows" in left_out(table)
    assert "only 0 of 400 are complete" in refusal(table, missing="drop")


# Degenerate data

FAULTS = {
    "constant": (lambda t: 0.1, "is constant"),
    "one word": (lambda t: "Leeds", "is constant"),
    "empty": (lambda t: np.nan, "is empty"),
    "copy": (lambda t: t.a, "duplicates 'a'"),
    "other units": (lambda t: 32 - 1.8 * t.c, "duplicates 'c'"),
    "total": (lambda t: t.a + 2 * t.e, "collinear with 'a', 'e'."),
    "recoded": (lambda t: t.b.str.upper(), "duplicates 'b'"),
    "coarser": (lambda t: (t.b == "w").where(t.b.notna()), "duplicates 'b'"),
    "row number": (lambda t: t.index[::-1] + 1001, "identifier"),
    "subject_id": (lambda t: t.index * 7, "identifier"),
    "code": (lambda t: [f"P{i}" for i in t.index], "identifier, free text"),
    "when": (lambda t: pd.to_datetime(t.index % 9, unit="D"), "dates"),
    "when as text": (lambda t: [f"{1 + i % 9}/3/2024" for i in t.index], "dates"),
    "when as number": (lambda t: 20240301 + t.index % 20, "dates"),
    "lists": (lambda t: [[i] for i in t.index], "lists"),
}


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("name", FAULTS)
def test_a_degenerate_column_is_named_with_its_cause(name, gaps):
    make, cause = FAULTS[name]
    table = frame("mixed", gaps).assign(**{name: make})
    assert f"Left out {name!r}, which" in (note := left_out(table)) and cause in note
    message = refusal(table, columns=list(table))
    assert cause in message and advice(message) == [name]


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_leaving_out_is_the_same_as_excluding(gaps):
    table = frame("mixed").assign(**{name: make for name, (make, _) in FAULTS.items()})
    for seed, name in enumerate(["a", "c", "copy", "total"]):
        table[name] = with_gaps(table[name], gaps, np.random.default_rng(seed))
    assert set(advice(refusal(table, columns=list(table), exclude=["lists"]))) == set(FAULTS)
    for missing in "use", "drop":
        found = prepare(table, missing=missing)
        expected = prepare(table, missing=missing, exclude=list(FAULTS))
        assert found.names == tuple("abcde") and set(found.origin.left_out) == set(FAULTS)
        assert (found.n_samples, found.n_missing) == (expected.n_samples, expected.n_missing)
        assert np.allclose(found.correlation, expected.correlation)


def test_a_real_variable_is_not_left_out_for_its_units():
    assert "change its units" in refusal(frame("mixed").assign(f=lambda t: 1e200 * np.sin(t.index)))


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_discrete_column_inside_another(gaps):
    table = frame("discrete", gaps).assign(f=lambda t: t.c.replace({"w": "x", "y": "z"}))
    assert "'f', which duplicates 'c'" in left_out(table)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_rare_events_in_a_discrete_table_are_named_but_not_refused(gaps):
    once = np.arange(400) == 7
    sample = prepare(frame("discrete", gaps).assign(never=0, once=once, also=once))
    assert sample.kind == "discrete" and not sample.codes[5].any()
    assert any(note.startswith("Constant") and "'never'" in note for note in sample.notes)
    assert any("only once in 'once', 'also'" in note for note in sample.notes)
    assert "0 is constant" in refusal(np.ones((50, 3)))


def test_the_last_of_a_full_set_of_dummies_that_are_kept_apart_is_left_out():
    dummies = pd.get_dummies(frame("discrete"), columns=["b"])
    assert "'b_y', which is exactly collinear with 'b_w', 'b_x'" in left_out(dummies, dummies={})


def test_naming_a_kind_overrules_a_suspicion():
    table = frame("gaussian").assign(year=range(1600, 2000))
    assert prepare(table, kind={"year": "gaussian"}).kind == "gaussian"
    assert prepare(frame("gaussian").rank()).names == tuple(frame("gaussian"))


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_shared_and_rare_levels_stay_positive_definite(gaps):
    table = frame("mixed", gaps)
    other = np.random.default_rng(0).choice(["p", "q"], 400)
    table["f"] = pd.Series(other).mask(table.b == "w", "none").where(table.b.notna())
    table.loc[0, ["d", "f"]] = "odd"
    table.loc[0, "b"] = "x"
    sample = prepare(table)
    assert np.linalg.eigvalsh(sample.correlation)[0] > 1e-5
    assert np.diff(sample.blocks).tolist() == [1, 2, 1, 1, 1, 2]
    assert any("'d' (1 row), 'f' (1 row)" in note for note in sample.notes)
    assert any("'b', 'f' coincide" in note for note in sample.notes)


def test_limits():
    assert prepare(gaussian(100, 50)).n_samples == 100
    assert "only 30 rows for 50 columns" in warnings_of(gaussian(30, 50))[0]
    assert "Too few rows: there are 4" in refusal(gaussian(4, 2))
    assert "the limit is 4,096" in refusal(np.broadcast_to(0.0, (10**6, 4097)))
    assert "at least 2 variables" in refusal(gaussian(50, 1))
    many = pd.DataFrame(
        {"x": gaussian(3000, 1)[:, 0], "town": [f"t{i % 501}" for i in range(3000)]}
    )
    assert "501 categories, and the limit is 500" in refusal(many)  # which leaves one column


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.r_[gaussian(), [[0, 0, -np.inf, 0, 0]]], {}, "Row 300, column 2 is infinite"),
        (pd.DataFrame(gaussian(), columns=list("abcab")), {}, "repeated: 'a', 'b'"),
        (np.cov(gaussian().T), {}, "gesmag.Covariance"),
        (np.zeros(9), {}, "the shape (9,)"),
        (None, {}, "this is a NoneType"),
        ([[1, 2], [3]], {}, "Row 1 has 1 values"),
        (gaussian() * 1j, {}, "complex"),
        (pd.DataFrame(), {}, "at least 2 variables"),
        (np.zeros((0, 3)), {}, "Too few rows"),
        (gaussian(), {"kind": "normal"}, "kind='normal' is not known"),
        (gaussian(), {"kind": {9: "copula"}}, "names 9"),
        (gaussian(), {"exclude": ["x"]}, "names 'x'"),
        (gaussian(), {"missing": "mean"}, "'use', 'drop'"),
        (gaussian(), {"sheet": "a"}, "not a file"),
        ("table.csv", {"header": 0}, "must be True or False"),
        (Covariance(np.eye(2), 50), {"kind": "discrete"}, "only be of kind 'gaussian'"),
        (Covariance(np.eye(20), 5), {}, "Too few rows"),
        (Covariance([[1, 2], [2, 1]], 50, ["a", "b"]), {}, "not positive definite"),
        (Covariance([[1, 1], [1, 1]], 50, ["a", "b"]), {}, "'b' duplicates 'a'"),
        (Covariance([[1, 0], [0, 0]], 50, ["a", "b"]), {}, "'b' is constant"),
    ],
)
def test_bad_data_and_options(data, options, message):
    assert message in refusal(data, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 0.5], [0.4, 1]], 50), "not symmetric"),
        (([[1, np.nan], [np.nan, 1]], 50), "0 and 1 is nan"),
        (([[1, 0], [0, -1]], 50), "negative"),
        ((np.ones((2, 3)), 50), "square"),
        ((np.eye(2), 12.5), "n_samples"),
        ((np.eye(2), 50, ["a"]), "1 names for 2"),
        ((np.eye(2), 50, ["a", "a"]), "repeated"),
    ],
)
def test_bad_covariances(arguments, message):
    with pytest.raises(InputError, match=message):
        Covariance(*arguments)


def test_a_covariance_stands_for_its_rows():
    table = frame("gaussian") * [1e-12, 1, 1e12, 1, 1]
    found = prepare(Covariance(table.cov(), 400), columns=["c", "a", "b"], exclude="b")
    expected = prepare(table[["c", "a"]])
    assert (found.names, found.n_samples) == (("c", "a"), 400)
    assert np.allclose(found.correlation, expected.correlation)


# Resamples, and the cost of the common case


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("kind", ["gaussian", "copula", "mixed", "discrete"])
def test_a_resample_is_summarised_like_a_table(kind, gaps):
    table, rows = frame(kind, gaps), np.random.default_rng(0).integers(0, 400, 400)
    found, expected = summarise(load(table, kind=kind), rows), prepare(table.iloc[rows], kind=kind)
    assert found.n_samples == expected.n_samples
    assert np.allclose(found.correlation, expected.correlation)


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("kind", ["mixed", "discrete"])
def test_a_resample_may_lose_a_level_or_a_whole_contrast(kind, gaps):
    table = frame(kind, gaps).assign(f=np.arange(400) < 9, g=lambda t: t.d)
    table.loc[:5, "b"], table.loc[6:11, "g"] = "rare", ["w", "x"] * 3
    table.loc[6:11, "d"] = ["x", "w"] * 3
    loaded = load(table)
    whole, resample = summarise(loaded), summarise(loaded, np.arange(12, 400))
    assert resample.kinds == whole.kinds and resample.blocks[-1] == whole.blocks[-1] - 1
    if kind == "mixed":
        assert np.linalg.eigvalsh(resample.correlation)[0] > 1e-5
    else:
        assert (resample.codes.max(axis=1) + 1).tolist() == [2, 3, 4, 2, 3, 1, 2]


def test_a_large_clean_table_is_not_copied():
    values = np.random.default_rng(0).normal(size=(400_000, 10))
    for data in (values, values.astype(np.float32), pd.DataFrame(values)):
        tracemalloc.start()
        sample = prepare(data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < values.nbytes / 10
        assert np.allclose(covariance(sample), np.cov(values.T, bias=True), atol=1e-7)


def test_arrays_and_text_need_only_numpy():
    script = """if True:
        import io, sys, numpy as np
        from gesmag._samples.loading import prepare
        prepare(np.random.default_rng(0).normal(size=(50, 3)))
        prepare(io.StringIO("a,b\\n" + "".join(f"{i**0.5},{'xy'[i % 2]}\\n" for i in range(50))))
        print({"pandas", "scipy"} & set(sys.modules))"""
    root = Path(__file__).parent.parent
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert done.stdout.strip() == "set()", done.stderr


# Through the search


@pytest.mark.parametrize("kind", ["mixed", "discrete"])
def test_labels_and_row_order_do_not_change_the_pag(kind):
    table = frame(kind, 0.1, n_rows=1000)
    other = table.sample(frac=1, random_state=0).replace(dict(zip("wxyz", "srqp")))
    pag = fit(table).pag
    assert len(pag.edges) >= 4 and fit(other).pag == pag


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_constant_category_gets_no_edge(method):
    pag = fit(frame("discrete").assign(never=0), method=method).pag
    assert pag.edges and not any("never" in edge for edge in pag.edges)
