"""A rate that is negative or not finite is an error in just the states that a run reaches."""

import numpy as np
import pytest

import lotka
from tests.helpers import assert_mean, one, pair, uniform


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            one(count=1, immigration=5, growth="1 - a / 10"),
            r"species\.a\.growth: this is negative at t = \d.*a = 11\. Move the losses to",
        ),
        (
            one(count=1, growth=1, mortality="0.001 / (5 - a)"),
            r"species\.a\.mortality: this is infinite.*a = 5",
        ),
        (one(count=0, immigration="1 / a"), r"species\.a\.immigration: this is infinite at t = 0,"),
        (
            one(count=[1, 0], immigration=[0, 1], traits={"x": [1, -1]}, growth="x / 1000"),
            r"growth: this is negative.*a\.2 = 1",
        ),
        (one(count=3, growth=1, mortality="sqrt(6.5 - a) / 1e3"), r"mortality: this is not a number.*a = 7"),
        (
            one(count=[5, 0]) | {"transitions": [{"within": "a", "rate": "2.5 - a.2 - a.1 / 100"}]},
            r"transitions\.1\.rate: this is negative.*a\.2 = 3",
        ),
        (pair(30, 1, a=0, b=1, c=0, d="predator / 2", coupled=True), r"predator\.coupled: .*must be at most"),
    ],
    ids=range(7),
)
def test_the_error_names_the_key_the_time_and_the_state(engine, model, message):
    with pytest.raises(lotka.ModelError, match=message):
        engine.simulate(model, t_end=50, replicates=1)


@pytest.mark.parametrize(
    "model",
    [
        one(count=1, growth="0.3 - 0.1 * a"),  # which is −5.6e-17 in floats, at 3
        one(count=[3, 0], traits={"x": [0, -1]}, growth="x"),
        pair(0, 3, c=0, attack="1 / prey", d="1 / prey"),
        one(count=3, growth="if(a < 2, sqrt(2 - a), 0)"),
    ],
    ids=range(4),
)
def test_what_nobody_meets_is_no_error(engine, model):
    runs = engine.simulate(model, t_end=1e4, samples=2, replicates=3)
    assert (runs.counts[:, -1].sum("population") == 3).all()


@pytest.mark.parametrize(("growth", "end"), [("1 - a", 1), ("if(a < 0.3, 1, 0)", 0.3), ("log(0.7 / a)", 0.7)])
def test_a_hundred_million_stop_at_their_ceiling(growth, end):
    runs = lotka.simulate(one(initial=0.1, growth=growth), size=1e8, t_end=100, samples=2, seed=1)
    assert runs.counts[0, -1, 0] == round(end * 1e8)


def test_leaps_follow_a_formula_at_a_hundred_million():
    model = one(initial=1, immigration="2 / (1 + a^2)", mortality=1) | {"size": 1e8}
    counts = lotka.simulate(model, times=[3], replicates=150, seed=1).counts.to_numpy().ravel()
    # The linear noise about the equilibrium at 1, where the drift's slope is −2 and the events' rate is 2.
    assert_mean(counts, 1e8, 1.0001e8)
    assert_mean((counts - 1e8) ** 2, 1e8 / 2, 1e8)


def test_an_individuals_own_traits_are_named(either_engine):
    model = one(count=200, traits={"x": uniform(0, 1)}, mortality="x - a / 1e4")
    with pytest.raises(lotka.ModelError, match=r"mortality: this is negative.* at t = 0,.*x = 0\.0[01]"):
        either_engine.simulate(model, replicates=1)


def test_a_mutant_is_judged_as_it_is_born(either_engine):
    traits = {"x": {"between": [-1, 1], "start": 0.01}}
    model = one(
        count=5, traits=traits, growth=1, mortality="x", mutation={"probability": 0.1, "sd": {"x": 0.01}}
    )
    with pytest.raises(lotka.ModelError, match=r"mortality: this is negative.*x = -0\.0"):
        either_engine.simulate(model, replicates=1)


@pytest.mark.slow
def test_a_rate_that_intervals_cannot_prove_is_still_exact(either_engine):
    model = one(count=20, traits={"x": uniform(0, 2)}, mortality="x * x - 2 * x + 1")
    counts = either_engine.simulate(model, times=[3], replicates=either_engine.replicates // 3).counts
    alive = np.exp(-3 * np.linspace(-1, 1, 100_001) ** 2).mean()
    assert_mean(counts.to_numpy().ravel(), 20 * alive, 22 * alive)
