"""The shortcuts that make the scores quick give what the plain definitions give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gesmag import Graph
from gesmag._engine.vertex_sets import set_of
from gesmag._paper.entropy import entropy, gaussian_entropies
from gesmag._paper.relations import acyclic
from gesmag._paper.sample import Sample, gaussian_sample, whole
from gesmag._paper.score import total_score
from gesmag._samples.copula import ranks_of
from gesmag._samples.loading import prepare
from gesmag._scores.discrete import discrete_entropies
from gesmag._scores.likelihood import likelihood_score


def test_determinants_of_every_size_whatever_came_before():
    rng = np.random.default_rng(0)
    sample = gaussian_sample(np.cov(rng.standard_normal((19, 30))), 30)
    h = gaussian_entropies(sample, room=1)
    for size in rng.permutation(np.arange(1, 20).repeat(3)):
        h.estimate.state.factor[:] = np.nan
        chosen = rng.choice(19, size, replace=False)
        part = 2 * np.pi * np.e * sample.correlation[np.ix_(chosen, chosen)]
        assert entropy(h, set_of(chosen, 19)) == pytest.approx(np.linalg.slogdet(part)[1] / 2)


@pytest.mark.parametrize("rows", [41, 3001, 70_002])
def test_tables_summed_counted_and_hashed_have_the_right_entropy(rows):
    rng = np.random.default_rng(rows)
    levels = rng.integers(2, 5, 14)
    data = pd.DataFrame((rng.random((rows, 14)) ** 2 * levels).astype(int))
    h = discrete_entropies(prepare(data, kind="discrete"), room=1)
    for size in [*rng.integers(1, 15, 30), *rng.integers(1, 5, 170)]:
        chosen = sorted(rng.choice(14, size, replace=False))
        cells = np.ravel_multi_index(data.to_numpy().T[chosen], levels[chosen])
        shares = np.unique(cells, return_counts=True)[1] / rows
        assert entropy(h, set_of(chosen, 14)) == pytest.approx(-shares @ np.log(shares))


@pytest.mark.parametrize(
    "edges", ["a -> b -> c; d", "a -> b <- c; b -> d", "a -> b <-> c <- d", "a <-> b <-> c; b -> d"]
)
def test_narrowing_a_wide_variable_changes_no_score(edges):
    rng = np.random.default_rng(0)
    r = np.corrcoef((np.eye(15) + 0.2 * rng.standard_normal((15, 15))) @ rng.normal(size=(15, 99)))
    narrowed = Sample(tuple("abcd"), 99, r, np.array([0, 1, 12, 14, 15]), np.ones(15))
    plain = replace(narrowed)
    vars(plain)["condensed"] = whole(plain)
    assert len(narrowed.condensed.correlation) == 8
    g, some = acyclic(Graph(edges, nodes="abcd")), set_of([1, 2], 4)
    ours, theirs = (
        [total_score(likelihood_score(s, h), g), entropy(h, some)]
        for s in (narrowed, plain)
        for h in [gaussian_entropies(s)]
    )
    assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize("values", [[], [np.nan], [2], [3, 1, np.nan, 3, 2, 3], [5, np.nan, 1, 4]])
def test_ranks_share_ties_and_keep_gaps(values):
    column = pd.Series(values, dtype=float)
    np.testing.assert_allclose(ranks_of(column.to_numpy()), column.rank() / (column.count() + 1))
