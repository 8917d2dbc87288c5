"""Each study on a model with a delay and ageing, against its closed form."""

import numpy as np
import pytest
from scipy import optimize, stats

import lotka
from tests.helpers import SIGMAS, assert_mean, uniform
from tests.life_histories import stages


def young(m=0.5, wait=1.5, count=5):
    """They die at the rate m × age until they grow up, and then never."""
    model = stages(("x", "y", {"after": "wait"}), count=["n", 0, 0], mortality=["m * age", 0, 0])
    return model | {"t_end": 4, "parameters": {"m": m, "wait": wait, "n": count}}


def risk(m=0.5, wait=1.5, count=5):
    return (1 - np.exp(-m * wait**2 / 2)) ** count


def test_viable_finds_the_longest_safe_delay():
    found = lotka.viable(young(), "wait", between=(0.5, 3), replicates=4000, seed=1)
    true, wrong = (optimize.brentq(lambda wait, m=m: risk(m, wait) - 0.05, 0.5, 3) for m in (0.5, 0.7))
    low, high = found.interval
    assert found.safe == "below" and wrong < low < true < high < 1.1 * true


def test_viable_finds_the_fewest_founders():
    assert risk(count=4) < 0.04 and risk(count=3) > 0.07
    assert lotka.viable(young(), "n", between=(1, 20), replicates=4000, seed=1).value == pytest.approx(
        4, abs=0.5
    )


def test_sensitivity_shares_the_risk_between_a_rate_and_a_delay():
    found = lotka.sensitivity(young(uniform(0.5, 1.5), uniform(1, 3)), replicates=8192, seed=1)
    shares = (np.arange(400) + 0.5) / 400
    risks = risk(0.5 + shares[:, None], 1 + 2 * shares)
    assert abs(found.risk - risks.mean()) < SIGMAS * np.ptp(found.risk_interval) / 3.92 < 0.1
    firsts, indices = np.array([risks.mean(1).var(), risks.mean(0).var()]) / risks.var(), found.indices
    errors = (indices["first_high"] - indices["first_low"]) / 3.92
    assert (abs(indices["first"] - firsts) < SIGMAS * errors).all()
    assert (abs(indices["first"] - firsts[::-1]) > SIGMAS * errors).all()


def test_a_sweep_changes_the_delay_and_the_first_ages():
    vary = {"wait": [1, 2], "a.initial_age": [0, 1]}
    found = lotka.sweep(young(), vary, of="a", replicates=2000, seed=1).summary
    wait, age = found["wait"], found["a.initial_age"]
    true = (1 - np.exp(-0.5 * ((age + wait) ** 2 - age**2) / 2)) ** 5
    assert (abs(found["probability"] - true) < SIGMAS * np.sqrt(true * (1 - true) / 2000) + 1e-3).all()


def test_a_target_is_met_when_a_delay_ends(either_engine):
    study = either_engine.extinction(young(), of="a.y", target=3)
    reached = study.outcomes[is_met := study.outcomes["status"] == "reached"]
    assert_mean(is_met, *stats.binom.sf([2, 3], 5, np.exp(-0.5 * 1.5**2 / 2)))
    assert (reached["time"] == 1.5).all()
