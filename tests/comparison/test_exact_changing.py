"""The exact method with thresholds, targets and a changing world, against closed forms and simulation."""

import math

import numpy as np
import pytest
from scipy.stats import binom

import lotka
from comparison.experiments.options import Options
from comparison.extinction.exact import risk
from comparison.extinction.methods import Plan
from tests.helpers import one

WEATHER = {"environment": {"w": {"states": [0.2, 1.8], "switch": 0.5, "start": 0.2}}}


def exact(model, **options):
    return lotka.extinction(model, method="exact", size=1, **options)


def logistic(k, mortality="1", **more):
    return one(**{"count": k, "growth": 2, "mortality": f"{mortality} + a / {k}"} | more)


def dying(count, mortality):
    return one(count=count, growth=0, mortality=mortality)


def hit(*interventions):
    return {"interventions": [{"population": "a"} | each for each in interventions]}


@pytest.mark.parametrize(
    ("model", "threshold", "mean"),
    [
        (dying(20, 1), 9, 0.768771),
        (logistic(50), 20, 128.91091),
        (one(count=146, growth=0.5, mortality="a / 400 + 20 * a / (400 + a^2)"), 40, 139684.52),
        (one(count=100, growth=1, mortality="1 + a / 100"), 0, 17.799619),
        (one(count=400, growth=1, mortality="1 + a / 400"), 0, 37.478332),
        (one(count=1600, growth=1, mortality="1 + a / 1600"), 0, 76.850534),
        (one(count=6400, growth=1, mortality="1 + a / 6400"), 0, 155.59828),
        (logistic(20, "w") | WEATHER, 0, 30.899644),
        (logistic(40, "w") | WEATHER, 0, 90.764327),
        (logistic(20) | hit({"rate": 0.5, "cull": 0.5}), 0, 18.411708),
        (logistic(50) | hit({"rate": 0.5, "cull": 0.5}), 0, 79.986622),
        (dying(1, "t"), 0, math.sqrt(math.pi / 2)),
        (dying(1, 1) | hit({"t": 0, "every": 1, "cull": 0.5}), 0, (math.e - 1) / (2 * math.e - 1)),
    ],
)
@pytest.mark.slow
def test_known_means(model, threshold, mean):
    assert exact(model, threshold=threshold).mean == pytest.approx(mean, rel=2e-6)


def test_the_chance_alone():
    options = Options(of="any", method="exact", tolerance=1e-6, threshold=20, size=1, t_end=100)
    job = Plan.checked(options).job(lotka.load(logistic(50)))
    chance, error = risk(job, 1e-6)
    assert chance == pytest.approx(0.538442, rel=2e-6) and error <= 1e-6


def test_a_target_ends_the_run():
    study = exact(one(count=10, growth="3 * a / (20 + a)", mortality="0.75 + a / 40"), target=60)
    assert (study.reached, study.probability, study.mean) == pytest.approx(
        (0.364969, 0.635031, 6.486427), rel=2e-6
    )


def test_a_mutant_takes_over_in_morans_model():
    moves = [{"from": "a.1", "to": "a.2", "rate": "1.01 * a.2"}, {"from": "a.2", "to": "a.1", "rate": "a.1"}]
    study = exact(one(count=[1999, 1]) | {"transitions": moves}, of="a.2", target=2000, t_end=0.01)
    assert study.reached == pytest.approx(0.00990099, rel=1e-6)


def test_a_founders_fate_depends_on_the_season():
    founder = one(count=1, growth="1.5 * (1 + 0.8 * sin(2 * pi * t / 10))", mortality=1)
    assert exact(founder, t_start=5, t_end=45).probability == pytest.approx(0.939732, rel=2e-6)


@pytest.mark.parametrize(
    ("model", "chance"),
    [
        (dying(1, "1000 * exp(-((t - 37.3) / 0.001)^2)"), -math.expm1(-math.sqrt(math.pi))),
        (dying(1, 0) | hit({"rate": "if(abs(t - 61) < 0.001, 500, 0)", "cull": 1}), -math.expm1(-1)),
        (dying(40, "0.001 * (1 + sin(2 * pi * t / 50))"), (-math.expm1(-0.1)) ** 40),
        (
            dying(1, "m")
            | {"environment": {"m": {"t": [0, 50, 100], "values": [0, 0.02, 0], "interpolate": "linear"}}},
            -math.expm1(-1),
        ),
        (dying(3, 0) | hit({"t": 0, "cull": 0.5}, {"t": 100, "cull": 0.5}), 0.75**3),
        (dying(3, 0) | hit({"t": 1, "cull": 1}, {"t": 1, "add_count": 1}, {"t": 2, "cull": 0.25}), 0.25),
    ],
)
def test_known_chances(model, chance):
    assert exact(model).probability == pytest.approx(chance, rel=1e-6, abs=0)


def test_the_mean_follows_a_cull_after_t_end():
    study = exact(dying(5, 0.1) | hit({"t": 2000, "cull": 0.5}), t_start=1990, t_end=1991)
    before = sum(math.comb(5, k) * (-1) ** (k + 1) * -math.expm1(-k) / (0.1 * k) for k in range(1, 6))
    after = binom.pmf(range(1, 6), 5, 0.5 / math.e) @ np.cumsum(10 / np.arange(1, 6))
    assert study.mean - 1990 == pytest.approx(before + after, rel=1e-6)


def test_what_is_not_known_says_why():
    study = exact(dying(1, "1 / (1 + t)"), t_end=9)
    assert (
        study.probability == pytest.approx(0.9)
        and math.isnan(study.mean)
        and "keeps changing" in study.reason
    )


def test_paths_past_the_truncation_are_not_taken_for_safe():
    with pytest.raises(lotka.ModelError, match='"simulate"'):
        exact(one(count=5, growth=2, mortality=1) | hit({"t": 50, "cull": 1}))


def test_a_rate_that_turns_negative():
    with pytest.raises(lotka.ModelError, match=r"species.a.growth: this is negative at t = 20"):
        exact(logistic(20, growth="2 - t / 10"))


def test_everything_at_once_agrees_with_simulation():
    model = logistic(10, "w", growth="2 + sin(t)") | {
        "environment": {"w": {"states": [0.2, 1.8], "switch": 0.5}}
    }
    model |= hit({"rate": "0.1 * w", "cull": 0.5}, {"t": 1, "every": 2, "add_count": 2})
    options, runs = {"threshold": 2, "target": 25, "t_end": 6}, 20_000
    study, seen = exact(model, **options), lotka.extinction(model, size=1, replicates=runs, seed=1, **options)
    assert study.probability == pytest.approx(seen.probability, abs=4 * 0.5 / math.sqrt(runs))
    assert study.restricted_mean == pytest.approx(seen.restricted_mean, abs=4 * 3 / math.sqrt(runs))
