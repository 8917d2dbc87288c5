"""The exact method where a birth adds several individuals, against known values and a plain sparse solve."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply, spsolve

import lotka
from tests.helpers import one


def exact(model, **options):
    return lotka.extinction(model, **{"method": "exact", "size": 1} | options)


def generator(top, births, deaths, litter):
    """On the counts from 0 to `top`, as (from, to). A litter that would pass the top is cut short."""
    n = np.arange(top + 1)
    moves = [(np.minimum(n + size, top), chance * births(n)) for size, chance in litter.items()]
    moves.append((np.maximum(n - 1, 0), deaths(n)))
    jumps = sum(sparse.csr_array((rate * (to != n), (n, to)), shape=(top + 1,) * 2) for to, rate in moves)
    return (jumps - sparse.diags_array(jumps.sum(1))).tocsc()


def mean_time(rates, start):
    return spsolve(-rates[1:, 1:], np.ones(rates.shape[0] - 1))[start - 1]


def risk(rates, start, t):
    return expm_multiply(rates * t, np.eye(1, rates.shape[0])[0])[start]


def written(litter):
    return {str(size): chance for size, chance in litter.items()}


def logistic(litter, count=20):
    young = sum(size * chance for size, chance in litter.items())
    return one(count=count, growth=2 / young, mortality=1, crowding=1 / 20, litter=written(litter))


@pytest.mark.parametrize(("litter", "mean"), [({3: 1}, 34.574693), ({1: 0.25, 2: 0.5, 3: 0.25}, 60.323562)])
def test_known_means(litter, mean):
    assert exact(logistic(litter)).mean == pytest.approx(mean, rel=1e-6)


def test_a_litter_may_jump_over_the_target():
    assert exact(logistic({3: 1}, count=5), target=25).reached == pytest.approx(0.654782, abs=1e-6)


def test_twins_of_either_sex():
    pairs = one(
        types=["female", "male"],
        count=[3, 3],
        growth=["1.2 * a.male / (2 + a.male)", 0],
        mortality=0.4,
        crowding=0.01,
        litter=2,
        born_as={"female": 0.5, "male": 0.5},
    )
    assert exact(pairs, of="a", target=40).reached == pytest.approx(0.580604, abs=1e-6)


@pytest.mark.parametrize(
    "litter",
    [{0: 0.3, 1: 0.2, 4: 0.5}, {1: 0.99, 300: 0.01}, {200: 1}],
    ids=["some empty", "rarely huge", "always huge"],
)
def test_a_litter_may_jump_far_over_the_truncation(litter):
    """The ODE stays at a few individuals, and a huge litter dies back within a short time."""
    growth = 0.9 / sum(size * chance for size, chance in litter.items())
    study = exact(one(count=3, growth=growth, mortality=1, crowding=0.1, litter=written(litter)), t_end=4)
    rates = generator(1200, lambda n: growth * n, lambda n: n + 0.1 * n**2, litter)
    assert study.mean == pytest.approx(mean_time(rates, 3), rel=2e-6)
    slope = solve_ivp(
        lambda _, x: rates @ x, (0, 4), np.eye(1, 1201)[0], "Radau", jac=rates, rtol=1e-9, atol=1e-12
    )
    assert study.probability == pytest.approx(slope.y[3, -1], rel=2e-6)


def test_a_litter_may_jump_over_counts_with_no_births_into_a_long_stay():
    pace = "if(60 < a < 70, 1e-13, 1)"
    model = one(count=1, growth=f"0.04 * {pace} * ((a < 30) + (a > 33))", mortality=pace, litter=6)

    def slowed(n):
        return np.where((n > 60) & (n < 70), 1e-13, 1) * n

    rates = generator(300, lambda n: 0.04 * slowed(n) * ((n < 30) | (n > 33)), slowed, {6: 1})
    assert mean_time(rates, 1) > 10
    assert exact(model).mean == pytest.approx(mean_time(rates, 1), rel=1e-5)


def test_twins_can_outgrow_deaths_that_come_more_often():
    """One founder's line ends with the chance q that solves 1.8 q = 1 + 0.8 q³."""
    study = exact(one(count=2, growth=0.8, mortality=1, litter=2), t_end=3)
    assert study.mean == math.inf
    assert study.first_lost["a"] == pytest.approx(((math.sqrt(6) - 1) / 2) ** 2, rel=1e-5)


def test_litters_in_a_world_that_changes():
    model = one(count=4, growth="if(t < 1, 0.6, 0.1)", mortality=1, crowding=0.1, litter=3)
    early, late = (
        generator(150, lambda n, rate=rate: rate * n, lambda n: n + 0.1 * n**2, {3: 1}) for rate in (0.6, 0.1)
    )
    then = expm_multiply(early.T, np.eye(151)[4])
    assert exact(model, t_end=2).probability == pytest.approx(expm_multiply(late.T, then)[0], rel=2e-6)


def test_litters_in_a_season():
    """The season only bends the clock, and is back in step at each whole year."""
    season = "(1 + 0.5 * sin(2 * pi * t))"
    model = one(count=4, growth=f"0.3 * {season}", mortality=f"{season} * (1 + a / 10)", litter=5)
    rates = generator(150, lambda n: 0.3 * n, lambda n: n + 0.1 * n**2, {5: 1})
    assert exact(model, t_end=2).probability == pytest.approx(risk(rates, 4, 2), rel=2e-6)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (
            one(count=[1] * 8, growth=1, mortality=1, litter=1000, mutation={"probability": 0.1}),
            "every way in which a litter can fall",
        ),
        (
            one(count=50_000, growth=0.001, mortality=1, litter={str(k): 0.001 for k in range(1, 1001)}),
            "jumps in all",
        ),
    ],
    ids=["outcomes", "jumps"],
)
def test_too_many_outcomes_are_refused(model, said):
    with pytest.raises(lotka.ModelError, match=said):
        exact(model, of="a")
