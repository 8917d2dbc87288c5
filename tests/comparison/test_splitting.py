"""Splitting with thresholds, sums and targets, and its interval."""

import numpy as np
import pytest
from scipy import integrate, stats

import lotka
from comparison.extinction.splitting import skewed_interval
from tests.comparison.intervals import assert_covers
from tests.helpers import one

PATCHES = one(types=["north", "south"], count=[12, 12], growth=1, mortality="own / 12") | {
    "transitions": [{"within": "a", "rate": 0.3}]
}


def split(model, replicates=8000, **options):
    return lotka.extinction(
        model, size=1, method="splitting", replicates=replicates, seed=1, workers=1, **options
    )


@pytest.mark.parametrize(("repeats", "sd"), [(8, 0.1), (8, 0.5), (8, 0.8), (32, 0.8)])
def test_the_interval_covers_the_mean_of_skewed_repeats(repeats, sd):
    """Student's interval on the log scale covers 91% and 92% in the last two."""
    low, high = skewed_interval(np.random.default_rng(1).lognormal(-(sd**2) / 2, sd, (repeats, 20_000)))
    assert 0.945 < np.mean((low < 1) & (high > 1)) < 0.975


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (one(count=60, growth=1, mortality="a / 60"), {"threshold": 24}),
        (PATCHES, {"of": "a.north+a.south", "threshold": 5}),
        (PATCHES, {"of": ["a.north", "a.south"], "threshold": "10%"}),
    ],
    ids=["formula", "sum", "first of two"],
)
def test_a_rare_fall_to_a_threshold(model, options):
    truth = lotka.extinction(model, size=1, t_end=2, method="exact", **options).probability
    assert truth < 2e-3
    assert_covers(split(model, t_end=2, **options).probability_interval, truth, 3 * truth)


@pytest.mark.slow
def test_a_threshold_just_under_a_large_count():
    study = split(one(count=100_000, mortality=1), 24_000, threshold="99.7%", t_end=0.0022)
    truth = stats.binom.sf(299, 100_000, -np.expm1(-0.0022))
    assert truth < 1e-6
    assert_covers(study.probability_interval, truth, 3 * truth)


def test_a_threshold_in_a_changing_world():
    """Given when a switch to bad years comes, each of 40 survives them and a harvest by itself."""
    world = {
        "environment": {"bad": {"states": [0, 1], "switch": [[0, 1], [0, 0]], "start": 0}},
        "interventions": [{"t": 1991, "population": "a", "cull": 0.2}],
    }
    model = one(count=40, mortality="0.3 * bad + 0.1 * (t - 1990)") | world

    def given(switch):
        return stats.binom.cdf(6, 40, 0.8 * np.exp(-0.3 * (2 - switch) - 0.2))

    truth = integrate.quad(lambda t: np.exp(-t) * given(t), 0, 2)[0] + np.exp(-2) * given(2)
    study = split(model, threshold=6, t_start=1990, t_end=1992)
    assert truth < 1e-3
    assert_covers(study.probability_interval, truth, 3 * truth)


@pytest.mark.parametrize(("growth", "mortality", "count"), [(1, 0.25, 8), (0.4, 1.6, 4)])
def test_either_end_may_be_rare(growth, mortality, count):
    """The gambler's ruin, between 2 and 14."""
    model, odds = one(count=count, growth=growth, mortality=mortality), mortality / growth
    reached = (1 - odds ** (count - 2)) / (1 - odds**12)
    study = split(model, threshold=2, target=14, t_end=6)
    assert study.probability + study.reached == pytest.approx(1, abs=1e-4)
    assert_covers(study.probability_interval, 1 - reached, 3 * (1 - reached))
    assert_covers(study.reached_interval, reached, 3 * reached)
    mean = lotka.extinction(model, size=1, threshold=2, target=14, t_end=6, method="exact").restricted_mean
    assert_covers(study.restricted_mean_interval, mean, 1.3 * mean)
    assert study.survival["survival"].iloc[-1] < 1e-4  # it is of either end


def test_the_chance_of_the_target_allows_for_the_walkers_still_running():
    study = split(one(count=1, growth=1), target=2, t_end=1)
    assert study.reached == pytest.approx(1 - np.exp(-1), abs=0.03) and study.reached_interval[1] == 1
    assert study.probability == 0 and "No walker reached an extinction" in repr(study)


def test_a_loss_that_every_walker_had_is_not_called_certain():
    low, high = split(one(count=1, mortality=1), t_end=30).probability_interval
    assert 0.999 < low < 1 - np.exp(-30) < high


def test_too_few_walkers_are_raised_to_the_fewest():
    study = lotka.extinction(one(count=1, mortality=1), t_end=1, method="splitting", replicates=10)
    assert "8,000 walkers" in repr(study) and "8 independent repeats" in repr(study)
