"""Chapter 8 reads stored tables. These live fits fail if the search or the intervals get worse.

Each bound is a little under what was measured, and well above what a weaker search reaches.
"""

import numpy as np
import pytest

import gesmag
from gesmag._benchmark.effects import true_effects
from gesmag._benchmark.suites import FAMILIES, seed_of

SEEDS = range(100, 116)  # the benchmark uses others


def tables(family):
    return [gesmag.simulate(**FAMILIES[family], seed=seed_of(family, seed)) for seed in SEEDS]


def accuracy(family, **options):
    pairs = [(gesmag.fit(data, **options).pag, pag) for data, _, pag in tables(family)]
    return np.mean([gesmag.compare(*pair)["mark_accuracy"] for pair in pairs])


@pytest.mark.parametrize(("family", "least"), [("paper-n10-p60", 0.8), ("hidden-n20-h4", 0.76)])
def test_the_default_search_is_accurate(family, least):
    assert accuracy(family) > least > accuracy(family, effort="quick")


def test_intervals_cover_the_true_effects():
    family, covered = "hidden-n20-h4", []
    for seed, (data, _, _) in zip(SEEDS[:6], tables(family)):
        result, true, names = gesmag.fit(data), true_effects(family, seed), list(data)
        for cause in result.causes.query("chance >= 0.8")[:20].itertuples():
            if (effect := result.effect(cause.cause, cause.effect)).status == "estimated":
                truth = true[names.index(cause.cause), names.index(cause.effect)]
                covered.append(effect.low <= truth <= effect.high)
    assert len(covered) >= 30 and np.mean(covered) >= 0.88
