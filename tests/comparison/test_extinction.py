"""Extinction by each method, against the master equation's published rows and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import lotka
from tests.comparison.intervals import assert_covers
from tests.helpers import assert_mean, one, pair

EQUAL = {"a": 1, "b": 1, "c": 1, "d": 1}
TYPES = one(count=[19, 1], growth=[1, 1.2], crowding=1)

# The model, its size, the mean time, and the chance that the first candidate goes first.
ROWS = {
    "small": (pair(4, 10), 8, 5.0335, 0.916247),
    "larger": (pair(10, 25), 20, 13.0163, 0.927471),
    "equal": (pair(16, 16, **EQUAL), 16, 13.2226, 0.531668),
    "coupled": (pair(16, 16, **EQUAL, coupled=True), 16, 13.2486, 0.559697),
}


def logistic(size):
    return {"size": size} | one(count=size, growth=1, crowding=1)


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.slow
def test_predator_and_prey_by_the_master_equation(row):
    model, size, mean, prey_first = ROWS[row]
    study = lotka.extinction(
        model, size=size, t_end=0.1 if size > 8 else 1000, method="exact", tolerance=1e-6
    )
    assert study.mean == pytest.approx(mean, abs=6e-5) and study.first_lost["prey"] == pytest.approx(
        prey_first, abs=1e-6
    )
    assert study.truncation_error < 1e-6


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.slow
def test_predator_and_prey_by_simulation(engine, row):
    model, size, mean, prey_first = ROWS[row]
    study = engine.extinction(model, size=size, t_end=1000, replicates=engine.replicates // 5)
    assert_covers(study.mean_interval, mean, 1.5 * mean)
    assert_covers(study.losses.loc["prey", ["low", "high"]], prey_first, prey_first - 0.3)


def test_the_three_methods_agree_on_a_predator_and_its_prey():
    common = {"size": 8, "t_end": 3, "seed": 1}
    exact = lotka.extinction(pair(4, 10), method="exact", **common)
    for method in ("simulate", "splitting"):
        study = lotka.extinction(pair(4, 10), method=method, replicates=40_000, **common)
        assert_covers(study.probability_interval, exact.probability, 1.2 * exact.probability)
        assert_covers(study.restricted_mean_interval, exact.restricted_mean, 1.05 * exact.restricted_mean)
        assert_covers(study.quantiles.loc[0.05, ["low", "high"]], exact.quantiles["time"][0.05], 1.2)
        assert study.losses["by_t_end"].to_numpy() == pytest.approx(
            exact.losses["by_t_end"].to_numpy(), abs=0.02
        )


@pytest.mark.parametrize(("size", "mean"), [(10, 2811.890029), (30, 3.821874882e11), (100, 2.743268363e41)])
def test_extreme_means_keep_their_relative_accuracy(size, mean):
    study = lotka.extinction(logistic(size), method="exact", t_end=mean)
    assert study.mean == pytest.approx(mean, rel=1e-7)
    assert study.probability == pytest.approx(1 - 1 / math.e, rel=1e-3 if size == 10 else 1e-6)
    # The quasi-stationary distribution loses its last individual at the rate 1 / mean.
    assert study.quasi_stationary["probability"][0] / size == pytest.approx(
        1 / mean, rel=2 / size**3 + 1e-6, abs=0
    )


def test_a_long_mean_by_simulation():
    assert_covers(
        lotka.extinction(logistic(10), t_end=1e6, replicates=1000, seed=1).mean_interval, 2811.890029, 3800
    )


@pytest.mark.slow
def test_a_rare_extinction_exactly_and_by_splitting():
    assert lotka.extinction(logistic(30), t_end=20, method="exact").probability == pytest.approx(
        3.742627e-11, rel=1e-6, abs=0
    )
    study = lotka.extinction(logistic(30), t_end=20, method="splitting", seed=1)
    assert study.probability == pytest.approx(3.742627e-11, rel=0.2, abs=0)
    assert_covers(study.probability_interval, 3.742627e-11, 6e-11)
    assert math.isnan(study.mean) and "only up to t_end" in study.reason


def test_splitting_finds_a_rare_loss_of_a_predator_or_its_prey():
    model = lotka.load(
        "logistic-prey", changes={"prey.crowding": 1, "prey.initial": 0.5, "predator.initial": 0.625}
    )
    exact, study = (
        lotka.extinction(model, size=40, t_end=3, method=method, replicates=64_000, seed=1)
        for method in ("exact", "splitting")
    )
    assert exact.probability < 1e-4
    assert_covers(study.probability_interval, exact.probability, 2 * exact.probability)


def test_the_fitter_type_can_be_lost_first():
    options = {"size": 20, "of": ["a.1", "a.2"], "t_end": 100, "seed": 1}
    assert lotka.extinction(TYPES, method="exact", **options).first_lost["a.1"] == pytest.approx(
        0.164114, abs=1e-6
    )
    assert_covers(lotka.extinction(TYPES, **options).losses.loc["a.1", ["low", "high"]], 0.164114, 0.2)
    study = lotka.extinction(TYPES, method="splitting", replicates=8000, **options | {"t_end": 60})
    assert_covers(
        [study.losses["low"]["a.1"], 2 * study.first_lost["a.1"] - study.losses["low"]["a.1"]], 0.164114, 0.3
    )


def test_ten_mortals(engine):
    assert_covers(engine.extinction(one(count=10, mortality=1), t_end=100).mean_interval, 2.928968, 3.3)


def test_ten_mortals_exactly():
    study = lotka.extinction(one(count=10, mortality=1), t_end=100, method="exact")
    assert (study.mean, study.restricted_mean) == pytest.approx((2.928968254,) * 2)
    assert study.survival["survival"].to_numpy() == pytest.approx(
        1 - (1 - np.exp(-study.survival["time"])) ** 10, abs=1e-7
    )
    assert study.quantiles["time"][0.5] == pytest.approx(-math.log(1 - 0.5**0.1))


FOUNDER, OTHER = (
    {"a": {"count": 1, "growth": 1, "mortality": 1}},
    {"b": {"count": 20, "growth": 0.5, "mortality": 0.6}},
)


@pytest.mark.parametrize(
    "species", [FOUNDER, FOUNDER | OTHER, OTHER | FOUNDER], ids=["alone", "first", "last"]
)
@pytest.mark.slow
def test_one_founder_is_gone_by_t_1_half_of_the_time(engine, species):
    model, options = {"species": species}, {"of": "a", "t_end": 1}
    assert_covers(engine.extinction(model, **options).probability_interval, 0.5, 0.64)
    if engine.name == "compiled":
        assert_covers(engine.extinction(model, method="splitting", **options).probability_interval, 0.5, 0.64)
        exact = lotka.extinction(model, method="exact", **options)
        assert exact.probability == pytest.approx(0.5, rel=1e-6) and math.isnan(exact.mean)  # it is infinite


def test_intervals_cover_95_percent():
    model, truth = one(count=10, mortality=1), -math.log(1 - 0.5**0.1)
    hits = []
    for seed in range(200):
        study = lotka.extinction(model, t_end=50, replicates=200, seed=seed, workers=1)
        at = study.survival[study.survival["time"] == 3].iloc[0]
        intervals = study.mean_interval, study.quantiles.loc[0.5, ["low", "high"]], (at["low"], at["high"])
        values = 2.928968, truth, 1 - (1 - math.exp(-3)) ** 10
        hits.append([low < value < high for (low, high), value in zip(intervals, values, strict=True)])
    # Order statistics and Clopper and Pearson's interval cover a little more than they promise.
    assert all(stats.binom.ppf(1e-4, 200, 0.95) <= count < 200 for count in np.sum(hits, 0))


@pytest.mark.slow
def test_splittings_interval_covers_the_exact_answer():
    options = {"t_end": 3, "replicates": 8000, "workers": 1}
    truth = lotka.extinction(logistic(12), method="exact", t_end=3).probability
    low, high = np.transpose(
        [
            lotka.extinction(logistic(12), method="splitting", seed=s, **options).probability_interval
            for s in range(15)
        ]
    )
    assert truth < 1e-4 and ((low < truth) & (truth < high)).sum() >= stats.binom.ppf(1e-3, 15, 0.95)
    assert np.median(high) < 3 * truth


def test_censored_runs_leave_the_mean_unknown():
    study = lotka.extinction(one(count=1, mortality=1), t_end=1, seed=1)
    assert math.isnan(study.mean) and f"{study.censored:,} were alive" in study.reason
    assert_covers(study.restricted_mean_interval, 1 - 1 / math.e, 0.418)  # the mean of those that died
    assert study.quantiles["time"].isna().tolist() == [False, False, False, True, True]


def test_no_extinction_seen_is_an_upper_bound():
    study = lotka.extinction(logistic(30), t_end=1, replicates=100, seed=1)
    assert study.probability == 0 and study.probability_interval == pytest.approx((0, 1 - 0.025**0.01))
    assert "may be above zero" in repr(study) and study.restricted_mean_interval[0] < 1


def test_an_explosion_leaves_bounds():
    model = one(count=1, growth=2, mortality=1)
    study = lotka.extinction(model, t_end=100, cap=200, replicates=4000, seed=1)
    assert_mean(study.outcomes["status"] == "exploded", 0.5, 0.6)
    assert study.probability_bounds == (1 - study.exploded / 4000, 1) and study.probability_interval[1] == 1
    assert (
        math.isnan(study.mean)
        and math.isnan(study.restricted_mean)
        and "leaves the answer open" in repr(study)
    )
    exact = lotka.extinction(model, t_end=100, method="exact")
    assert exact.probability == pytest.approx(0.5) and exact.mean == math.inf


@pytest.mark.parametrize(
    ("model", "of", "escapes"),
    [
        (one(count=1, growth=1.01, mortality=1), "any", True),
        (one(count=1, growth=3, mortality=1, gestation_rate=1), "any", True),
        (one(count=[1, 0], growth=[0.5, 3], mortality=1, mutation={"probability": 0.1}), "any", True),
        (one(count=[1, 1], growth=[0.5, 2], mortality=1), "all", True),
        (one(count=[1, 1], growth=[0.5, 2], mortality=1), ["a.1", "a.2"], False),
        (one(count=[1, 0], growth=[0.5, 2], mortality=1), "any", False),
        (one(count=1, growth=2, mortality=1, crowding=0.1), "any", False),
        (one(count=1, growth=0.9, mortality=1), "any", False),
    ],
)
def test_the_mean_is_infinite_just_where_a_branching_process_escapes(model, of, escapes):
    mean = lotka.extinction(model, of=of, size=1, t_end=0.5, method="exact", tolerance=1e-3).mean
    assert (mean == math.inf) == escapes


def test_the_exact_method_knows_losses_that_are_uncertain_or_impossible():
    prey = lotka.extinction(pair(4, 10), of="prey", size=8, t_end=0.5, method="exact")
    assert prey.mean == math.inf and prey.first_lost["prey"] == pytest.approx(0.916247, abs=1e-6)
    assert lotka.extinction(one(count=3, growth=1), method="exact").probability == 0
    assert lotka.extinction(one(count=0, growth=1), method="exact").probability == 0
    # One that starts empty has to appear first: an idle and a busy period of an M/M/∞ queue.
    assert lotka.extinction(one(immigration=1, mortality=1), size=1, method="exact").mean == pytest.approx(
        math.e
    )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("classic", {"method": "exact", "size": 1e4}, r"needs at least \S+ states.*method=\"simulate\""),
        ("ackleh", {"method": "exact"}, "limit for 20 populations"),
        ("trait-logistic", {"method": "exact"}, "cannot take continuous traits"),
        ("trait-logistic", {"method": "splitting"}, "cannot take continuous traits"),
        ("classic", {"method": "splitting", "engine": "mesa"}, "cannot take the Mesa engine"),
        ("classic", {"size": 5, "sizes": [5]}, "one or the other"),
    ],
)
def test_what_a_method_cannot_do_is_refused_by_name(model, options, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.extinction(model, **options)


def test_a_replicate_is_replayed_on_a_fine_grid(engine):
    study = engine.extinction("classic", size=10, t_end=500, replicates=10)
    runs, outcome = study.replay(7), study.outcomes.loc[7]
    assert runs.extinction_times.loc[7, outcome["lost"]] == outcome["time"] == runs.times[-1]
    assert runs.counts.sel(replicate=7, population=outcome["lost"]).to_numpy().tolist()[-2:] != [0, 0]
    assert runs.events[7] == outcome["events"]


@pytest.mark.parametrize(
    ("model", "sizes", "method", "law"),
    [
        (one(initial=1, mortality=1), [10, 100, 1000], "exact", "logarithmic"),
        (one(count=10, mortality=1), [10, 100, 1000], "simulate", ""),
        ("classic", [10, 20, 40, 80], "simulate", "linear"),
        (one(initial=1, growth=1, crowding=1), [10, 20, 30], "exact", "exponential"),
    ],
)
def test_the_law_of_growth_with_size(model, sizes, method, law):
    assert (
        lotka.extinction(model, sizes=sizes, t_end=5000, method=method, replicates=2000, seed=1).best_fit
        == law
    )


def test_the_theory_stands_beside_the_times():
    result = lotka.extinction(
        "two-prey", of="prey.kiwi", sizes=[100, 1000], t_end=300, replicates=300, seed=1
    )
    row = result.crossings.iloc[-1]
    assert row[["estimate", "ode_first", "ode_last"]].tolist() == pytest.approx(
        [69.0776, 61.8243, 73.6845], abs=1e-4
    )
    assert row["runs_50%"] == result.summary["median"].iloc[-1]
    assert result.upsets["chance"][0] > result.upsets["high"][1]
    rivals = lotka.extinction(TYPES, sizes=[20], of="a.1", t_end=100, replicates=4000, seed=1).upsets.iloc[0]
    assert_covers(rivals[["low", "high"]].tolist(), 1 - 0.164114, 0.75)


def test_the_few_paths_that_pass_a_top_can_rule_the_mean():
    """An Allee effect, against the sum for a birth-death chain."""
    model = one(count=2, eats="a", attack=0, conversion=4, half_saturation=1, mortality=1, crowding=0.3)
    n = np.arange(1, 3000)
    births, deaths = 4 * n * n / (100 + n), n * (1 + 0.3 * n / 100)
    stays = np.append(1, np.cumprod(births / deaths)[:-1]) / deaths
    mean = stays.sum() + stays[1:].sum() * deaths[0] / births[0]
    assert lotka.extinction(model, size=100, t_end=10, method="exact").mean == pytest.approx(mean, rel=1e-6)
    escapes = one(count=2, mortality=1) | {"interactions": [{"on": "a", "by": "a", "rate": 1}]}
    assert lotka.extinction(escapes, size=20, t_end=10, method="exact").mean == math.inf


def test_the_exact_mean_does_not_depend_on_t_end():
    model = one(count=1, immigration=1, mortality=0.1)
    study = lotka.extinction(model, size=6, t_end=1, method="exact")
    assert (study.mean, study.first_lost["a"]) == pytest.approx((math.expm1(60) / 6, 1), rel=1e-6)


def test_splitting_resolves_a_loss_long_before_t_end():
    study = lotka.extinction(
        one(count=1, mortality=1), t_end=1000, method="splitting", replicates=8000, seed=1
    )
    assert_covers(study.quantiles.loc[0.05, ["low", "high"]], -math.log(0.95), 0.08)
