"""The ODE, its noise, the predictions and the cap, in a world that changes."""

import math

import numpy as np
import pytest

import lotka
from ecology.finite.cap import Cap
from ecology.world.path import Path
from ode_reference.noise import variances
from tests.helpers import one

ROOT_PI, EDGE = math.sqrt(math.pi), math.acos(0.999)
PEAK = "exp(-((s - 61) / 0.01)^2)"
YEARS = {"environment": {"y": {"every": 1, "normal": [0, 0.5]}}}


def culls(**keys):
    return {"interventions": [{"population": "a", "cull": 0.25} | keys]}


@pytest.mark.parametrize("t_start", [0, 1990])
@pytest.mark.parametrize(
    ("keys", "span", "expected"),
    [
        ({"initial": 0, "immigration": "if(mod(s, 50) > 49.9, 1, 0)"}, 500, 1),
        ({"initial": 0, "immigration": PEAK}, 1000, 0.01 * ROOT_PI),
        ({"initial": 0, "immigration": "max(0, -sin(s) - 0.999)"}, 7, 2 * (math.sin(EDGE) - 0.999 * EDGE)),
        ({"mortality": f"50 * {PEAK}"}, 1000, math.exp(-ROOT_PI / 2)),
        ({"mortality": "50 * exp(log(a) - ((s - 61) / 0.01)^2)"}, 1000, 1 / (1 + ROOT_PI / 2)),
        ({"immigration": "abs(s - 61) < 0.05 * a / (a + 1e-30)"}, 1000, 1.1),
        ({"growth": "tanh(1000 * (s - 61)) - tanh(1000 * (s - 61.1))"}, 1000, math.exp(0.2)),
        ({"initial": [1, 1], "traits": {"d": [20, 71]}, "growth": "10 * (abs(s - d) < 0.05)"}, 1000, math.e),
        ({"mortality": 30, "immigration": "max(0, s - 61)"}, 62, 1 / 30 - 1 / 900),
        ({"growth": "1 + sin(2 * pi * s)", "mortality": 1}, 10.5, math.exp(1 / math.pi)),
    ],
)
def test_no_pulse_is_stepped_over(keys, span, expected, t_start):
    model = one(**{"initial": 1} | keys) | {"parameters": {"s": f"t - {t_start}"}}
    densities = lotka.solve(model, t_start=t_start, times=[t_start, t_start + span]).densities.to_numpy()
    assert densities[0] == pytest.approx(keys.get("initial", 1), rel=1e-12, abs=0)
    assert densities[1] == pytest.approx(expected, rel=1e-8)


def test_solve_follows_its_replicates_path_and_saves_it(tmp_path):
    model = lotka.load(one(initial=1, growth="exp(y)", mortality=1) | YEARS | culls(rate=0.3))
    solution = lotka.solve(model, times=range(201), seed=5, replicate=3)
    hits = sum(len(change.interventions) for change in Path(model, 5, 3).until(200))
    expected = (np.exp(solution.environment[:-1]) - 1).sum() + hits * math.log(0.75)
    assert hits and np.log(solution.densities[-1]) == pytest.approx(expected.item(), abs=1e-9)
    solution.save(tmp_path / "out")
    assert lotka.open(tmp_path / "out").environment.equals(solution.environment)


def test_a_large_run_lies_on_the_solution_of_its_seed():
    model = one(initial=1, mortality="exp(y) / 5000") | YEARS | culls(rate=0.5)
    runs = lotka.simulate(model, size=1e8, t_end=10, samples=11, seed=2, replicates=2)
    solution = lotka.solve(model, t_end=10, samples=11, seed=2, replicate=1)
    assert runs.densities[1].to_numpy() == pytest.approx(solution.densities.to_numpy(), abs=3e-4)
    assert np.array_equal(runs.environment[1], solution.environment)


def test_a_seed_is_drawn_only_for_a_random_world():
    model = one(initial=1, growth="exp(y)") | YEARS
    drawn = lotka.solve(model, t_end=3)
    assert f"seed {drawn.seed}" in repr(drawn)
    assert lotka.solve(model, t_end=3, seed=drawn.seed).densities.equals(drawn.densities)
    assert lotka.solve(one(initial=1), t_end=3).seed is None


def test_an_invalid_rate_is_told_with_its_year():
    rain = {"environment": {"rain": {"t": [1990, 1993, 2000], "values": [1, -0.25, 1]}}, "t_start": 1990}
    with pytest.raises(lotka.ModelError, match=r"is negative at t = 1993, with rain = -0.25"):
        lotka.solve(one(initial=1, growth="rain") | rain, t_end=2000)
    with pytest.raises(lotka.ModelError, match=r"turns negative at t = 4\.6982"):
        lotka.solve(one(initial=1, growth="1 + 1.0001 * sin(t)", mortality=1))


def test_the_noise_of_pulses_and_culls_is_binomial():
    hazards = [*culls(rate=0.05)["interventions"], *culls(t=10, every=30)["interventions"]]
    model = lotka.load(
        one(initial=1, mortality=f"50 * {PEAK}") | {"parameters": {"s": "t"}, "interventions": hazards}
    )
    hits = sum(len(change.interventions) for change in Path(model, 4, 0).until(100))
    alive = 0.75**hits * math.exp(-ROOT_PI / 2)
    assert variances(model, 1, np.array([100.0]), path=(4, 0)) == pytest.approx(alive * (1 - alive), rel=1e-5)


def test_floor_is_crossed_or_slid_along():
    crossing = one(initial=[0.6, 0.6], mortality=["own", "0.1 + floor(3 * own)"])
    expected = math.exp(-0.1 * (3 - math.log(1.8) / 1.1)) / 3
    assert lotka.solve(crossing, times=[3]).densities[0, 1] == pytest.approx(expected, rel=1e-8)
    sliding = one(initial=1, growth="max(0, 2 - 2 * floor(own / 3))", mortality=1)
    assert lotka.solve(sliding, times=[9]).densities.item() == pytest.approx(3, rel=1e-8)


@pytest.mark.parametrize(
    ("growth", "world"),
    [("1 + sin(t)", {}), ("exp(y)", YEARS), (1, culls(rate=5)), (1, culls(t=1, every=0.1))],
)
def test_no_theorem_is_applied_to_a_world_that_keeps_changing(growth, world):
    prediction = lotka.predict(one(initial=1, growth=growth, crowding=1) | world)
    assert (prediction.survivors, prediction.undecided, prediction.laws) == ([], ["a"], {})
    assert prediction.equilibria.empty and prediction.orbit is None and "constant world" in repr(prediction)


def test_a_world_is_judged_from_its_last_harvest():
    model = one(initial=1, growth=1, crowding=1) | {"t_start": 1990}
    prediction = lotka.predict(model | culls(t=1991, every=2, until=2000))
    assert (prediction.basis, prediction.survivors) == ("theorem", ["a"]) and "t = 1999" in repr(prediction)
    assert lotka.predict(model | culls(t=1980, every=7, until=2000, cull=1)).survivors == []


@pytest.mark.parametrize("t_end", [100, 1e9])
@pytest.mark.parametrize(
    ("keys", "world", "peak"),
    [
        (
            {"growth": 1, "crowding": "1 / K"},
            {"environment": {"K": {"every": 1, "choice": [1] * 999 + [1e4]}}},
            1e4,
        ),
        ({"growth": 1, "crowding": "1 / (1 + 100 * t)"}, culls(t=0.01, every=0.01, cull=1e-4), 9e3),
        ({"growth": "5 + 5 * sin(t)", "mortality": 5}, {}, math.exp(10)),
        ({"immigration": "1e6 * exp(-((t - 77) / 0.01)^2)", "mortality": 1}, {}, 1.7e4),
        ({"mortality": 0.01}, {"interventions": [{"t": 0, "every": 0.01, "population": "a", "add": 1}]}, 6e3),
    ],
)
def test_the_cap_allows_for_the_best_that_can_happen(keys, world, peak, t_end):
    assert Cap(None, lotka.load(one(initial=1, **keys) | world), 1000, t_end, 1000, 1e8).settle() > 1e4 * peak


@pytest.mark.parametrize("size", [1e5, 1e8, 1e12])
@pytest.mark.parametrize(
    ("rate", "total"),
    [("1 + sin(t)", 4.98), ("max(0, t - 1)", 2), ("exp(-(t - 2)^2 / 0.001)", 0.056)],
)
def test_the_cap_allows_for_an_empty_island_that_fills_at_any_size(rate, total, size):
    assert Cap(None, lotka.load(one(immigration=rate)), size, 3, 0, 1e8).settle() > 10 * total * size


def test_seasons_do_not_excuse_an_explosion():
    assert (
        Cap(None, lotka.load(one(initial=1, growth="2 + sin(t)")), 1000, 100, 1000, 1e8).settle() == 100_000
    )


def test_a_kernel_that_falls_between_all_the_nodes_is_owned_up_to():
    rate = "-0.2 - 1e6 * exp(-(on.x - by.x - 0.3137)^2 / 1e-14)"
    model = one(initial=1, growth=1, traits={"x": {"uniform": [-1, 1]}})
    with pytest.warns(UserWarning, match="so narrow a kernel or peak as that of interactions.1"):
        solution = lotka.solve(model | {"interactions": [{"on": "a", "by": "a", "rate": rate}]}, times=[5])
    assert solution.quadrature_error == 1
