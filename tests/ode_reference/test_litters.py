"""Litters and sexes in the ODE, its noise and the theorems, against closed forms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import lotka
from ecology.finite.cap import Cap
from ode_reference.noise import variances
from tests.helpers import one, pair, uniform

LITTER = {"0": 0.1, "1": 0.4, "4": 0.5}
MEAN, SQUARE = 2.4, 8.4


def at_time_one(model):
    """The densities and their linear noise."""
    densities = lotka.solve(model, times=[1]).densities.to_numpy()[0]
    return densities, variances(lotka.load(model), 1, np.array([1.0]))[0]


def births(rate, young, taken=0):
    """Every outcome of a birth, young by young. `young` has the chance of each column."""
    columns = np.eye(len(young))
    for size, chance in LITTER.items():
        for each in map(list, product(np.flatnonzero(young), repeat=int(size))):
            yield rate * chance * np.prod(np.take(young, each)), columns[each].sum(0) - taken


def assert_has_the_events(model, start, events):
    """`events` gives each rate with its change. Their sums are the ODE and its noise, by definition."""
    width = len(start)

    def drift(x):
        return sum(rate * np.array(change) for rate, change in events(*x))

    def slope(_, u):
        x, spread = u[:width], u[width:].reshape(width, width)
        jacobian = np.array([drift(x + 1e-20j * step).imag for step in np.eye(width)]).T * 1e20
        noise = sum(rate * np.outer(change, change) for rate, change in events(*x))
        return np.append(drift(x), jacobian @ spread + spread @ jacobian.T + noise)

    end = integrate.solve_ivp(slope, (0, 1), [*start, *[0] * width**2], "DOP853", rtol=1e-9, atol=1e-11).y[
        :, -1
    ]
    densities, noise = at_time_one(model)
    assert densities == pytest.approx(end[:width], rel=1e-7)
    assert noise == pytest.approx(end[width :: width + 1], rel=1e-6)


def branching_variance(growth, mortality):
    r = growth * MEAN - mortality
    return (growth * SQUARE + mortality) * np.exp(r) * np.expm1(r) / r


def test_a_branching_process():
    densities, noise = at_time_one(one(initial=1, growth=0.5, mortality=0.7, litter=LITTER))
    assert densities == pytest.approx([np.exp(0.5)], rel=1e-10)
    assert noise == pytest.approx([branching_variance(0.5, 0.7)], rel=1e-6)


def test_two_sexes():
    sexes = {"types": ["f", "m"], "born_as": {"f": 0.3, "m": 0.7}, "litter": LITTER}
    model = one(initial=[1, 2], growth=["a.m / (1 + a.m)", 0], mortality=[0.2, 0.9], **sexes)
    assert_has_the_events(
        model,
        [1, 2],
        lambda f, m: [*births(f * m / (1 + m), [0.3, 0.7]), (0.2 * f, [-1, 0]), (0.9 * m, [0, -1])],
    )


def test_each_young_mutates_on_its_own():
    model = one(initial=[1, 2], growth=[1, 0.3], litter=LITTER, mutation={"probability": 0.4})
    assert_has_the_events(model, [1, 2], lambda x, y: [*births(x, [0.8, 0.2]), *births(0.3 * y, [0.2, 0.8])])


def test_a_litter_is_conceived_together_and_born_one_by_one():
    model = one(initial=1, initial_unborn=0.5, growth=1, gestation_rate=2, litter=LITTER)
    assert_has_the_events(model, [1, 0.5], lambda x, unborn: [*births(x, [0, 1]), (2 * unborn, [1, -1])])


def test_a_kill_that_gives_a_litter():
    model = pair(2, 1, d=0.3, start="initial", coupled=True, litter=LITTER)

    def events(x, y):
        fed = births(0.3 * x * y, [0, 1], np.array([1, 0]))
        return [(x, [1, 0]), (0.5 * x * y, [-1, 0]), *fed, (0.6 * y, [0, -1])]

    assert_has_the_events(model, [2, 1], events)


def test_a_continuous_trait():
    """Each founder starts a branching process, at a rate that is itself drawn."""
    densities, noise = at_time_one(one(initial=1, growth=uniform(0.5, 1), mortality=0.7, litter=LITTER))

    def mean(of):
        return 2 * integrate.quad(of, 0.5, 1)[0]

    size, square = (mean(lambda g, n=n: np.exp(n * (g * MEAN - 0.7))) for n in (1, 2))
    assert densities == pytest.approx([size], rel=1e-7)
    assert noise == pytest.approx([mean(lambda g: branching_variance(g, 0.7)) + square - size**2], rel=1e-6)


def test_a_continuous_trait_that_each_young_draws_anew():
    """The total and the sum of the growth rates have closed equations for their moments."""
    model = one(initial=1, growth=uniform(0, 1), litter=LITTER, mutation={"probability": 1})
    jacobian = np.array([[0, MEAN], [0, MEAN / 2]])
    drawn = np.diag([0, 1 / 12])
    jumps = SQUARE * np.outer([1, 0.5], [1, 0.5]) + MEAN * drawn

    def slope(t, u):
        drift = jacobian @ u.reshape(2, 2)
        return (drift + drift.T + np.exp(MEAN * t / 2) / 2 * jumps).ravel()

    expected = integrate.solve_ivp(slope, (0, 1), drawn.ravel(), rtol=1e-9, atol=1e-11).y[0, -1]
    assert at_time_one(model)[1] == pytest.approx([expected], rel=1e-6)


HOLLING = {"half_saturation": 0.5, "mortality": 0.6, "conversion": 0.4, "eats": "a", "initial": 0.2}


@pytest.mark.parametrize(
    ("prey", "predator"),
    [
        ({"growth": [1, 0.9]}, {"eats": "a", "initial": 1, "mortality": 1, "conversion": 0.5}),
        ({"growth": 0.3, "mortality": 0.4, "crowding": 1}, None),
        ({"growth": 0.5, "crowding": 1}, {"eats": "a", "initial": 1, "mortality": 1, "conversion": 0.5}),
        ({"growth": 0.5, "crowding": 1}, HOLLING),
        ({"growth": 0.5, "crowding": 1}, HOLLING | {"gestation_rate": 3}),
    ],
)
def test_a_theorem_counts_the_young(prey, predator):
    """Litters give the ODE of single births at a higher rate. Without them, the last four lose a species."""

    def model(litter, by):
        species = {"a": prey | {"initial": 1, "growth": np.multiply(prey["growth"], by), "litter": litter}}
        if predator:
            species["b"] = predator | {"conversion": predator["conversion"] * by, "litter": litter}
        return {"species": species}

    found, expected = lotka.predict(model(LITTER, 1)), lotka.predict(model(1, MEAN))
    assert (found.basis, found.form, found.survivors) == ("theorem", expected.form, expected.survivors)
    assert "mean litter" in found.theorem
    assert "mean litter" not in expected.theorem
    pd.testing.assert_frame_equal(found.populations, expected.populations, rtol=1e-10)


def test_a_holling_predator_breaks_even_by_its_young():
    model = {"species": {"a": {"initial": 1, "growth": 1, "crowding": 1}, "b": HOLLING | {"litter": 3}}}
    prediction = lotka.predict(model)
    assert prediction.survivors == ["a", "b"]
    assert prediction.populations["break_even"]["b"] == pytest.approx(0.5 * 0.6 / (3 * 0.4 - 0.6))


def test_no_theorem_ranks_the_sexes():
    sexes = {"types": ["f", "m"], "born_as": {"f": 0.25, "m": 0.75}, "litter": 4}
    prediction = lotka.predict(one(initial=1, growth=[2, 0], crowding=1, **sexes))
    assert (prediction.basis, prediction.survivors) == ("computed", ["a.f", "a.m"])
    stable = prediction.equilibria.query("stability == 'stable'")
    assert stable[["a.f", "a.m"]].to_numpy().ravel() == pytest.approx([0.5, 1.5])


def test_a_few_large_litters_are_no_explosion():
    community = lotka.load(one(count=10, growth=9e-5, mortality=1, litter=10_000))
    assert Cap(None, community, 1, 10, 10, 1e8).settle() == 1_000_000
