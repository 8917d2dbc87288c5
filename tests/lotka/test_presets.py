"""What the presets with formulas say to look for is there."""

import numpy as np
import pytest

import lotka
from tests.helpers import assert_mean


def densities(name, changes=None, **options):
    return lotka.solve(lotka.load(name, changes=changes), **options).densities.to_numpy()


@pytest.mark.parametrize(
    ("name", "changes", "end"),
    [
        ("allee", {}, [1]),
        ("allee", {"population.initial": 0.19}, [0]),
        ("holling-iii", {}, [1, 1.8]),
        ("two-patches", {"m": 0}, [1, 0]),
        ("stages", {}, [3.2, 1.6]),
        ("sir", {}, [0.107, 0, 0.893]),
    ],
)
def test_the_ode_settles(name, changes, end):
    assert densities(name, changes)[-1] == pytest.approx(end, abs=2e-3)


def test_the_ode_takes_the_course_described():
    assert np.ptp(densities("holling-iii", {"m": 0.6})[-60:, 0]) > 2
    assert densities("two-patches")[-1, 1] > 0.2
    assert densities("stages")[:, 1].min() < 0.45
    cycle = densities("rock-paper-scissors")
    assert cycle.prod(1) == pytest.approx(0.03, rel=1e-4) and np.ptp(cycle[-40:, 0]) > 0.3


def test_the_runs_part_from_the_ode():
    def ends(name, replicates):
        return lotka.simulate(name, replicates=replicates, seed=1, samples=2).counts.to_numpy()[:, -1]

    assert_mean(ends("sir", 4000)[:, 2] < 100, 0.16, wrong=0.4)
    assert 0.2 < (ends("allee", 400) == 0).mean() < 0.6
    assert ((ends("rock-paper-scissors", 400) > 0).sum(1) == 1).mean() > 0.8


def test_the_seasons_drive_a_cycle_of_two_years():
    times = np.arange(160, 201) / 10
    prey = densities("seasons", times=times)[:, 0]
    assert abs(prey[20:] - prey[:-20]).max() < 0.01 and abs(prey[10:] - prey[:-10]).max() > 0.2
    assert densities("seasons", {"amplitude": 0})[-1, 0] == pytest.approx(0.4, abs=2e-3)


def test_the_harvested_stock_has_the_yield_described():
    def left(share):
        """After each catch, in the long run, by Beverton and Holt's map."""
        return max((np.exp(0.5) * (1 - share) - 1) / (np.exp(0.5) - 1), 0)

    assert densities("harvest", times=[2040, 2060])[:, 0] == pytest.approx([left(0.22), 1], abs=1e-3)
    assert max(np.arange(100) / 100, key=lambda share: left(share) * share / (1 - share)) == 0.22
    assert round(left(0.22), 2) == 0.44 and left(0.39) > 0 == left(0.4)


def test_bad_years_lose_runs_that_a_constant_world_keeps():
    def lost(**changes):
        runs = lotka.simulate(lotka.load("bad-years", changes=changes), replicates=200, seed=1, samples=2)
        return (runs.counts.to_numpy()[:, -1] == 0).mean()

    assert lost() > 0.2 and lost(spread=0, risk=0) == 0


@pytest.mark.parametrize(("niche", "splits"), [(0.45, True), (1.5, False)])
def test_the_beaks_branch_if_competition_is_narrow(niche, splits):
    runs = lotka.simulate(lotka.load("branching", changes={"niche": niche}), seed=1, samples=2)
    counts, edges = runs.traits["histogram"].to_numpy()[0, -1, 0], runs.traits["edges"].to_numpy()[0]
    left, middle, right = np.histogram((edges[1:] + edges[:-1]) / 2, [-1, -0.1, 0.1, 1], weights=counts)[0]
    assert (min(left, right) > 3 * middle) == splits


def test_the_blowflies_cycle_and_the_ageing_population_settles():
    adults = lotka.simulate("blowflies", seed=1).counts.to_numpy()[0, 48:, -1]
    power = abs(np.fft.rfft(adults - adults.mean()))
    assert len(adults) / power.argmax() == pytest.approx(38, abs=1) and np.ptp(adults) > 4000
    assert lotka.solve("ageing", times=[100]).densities[0, 0] == pytest.approx(
        1.182775, abs=1e-4
    )  # r / crowding
