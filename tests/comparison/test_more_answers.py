"""The time given the end, who goes first in a sweep, and quasi-cycles."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad

import lotka
from abm import Organism
from lotka._gallery import pictures
from tests.helpers import SIGMAS, assert_mean, one, pair

MORAN = one(types=["mutant", "wild"], count=[1, 99]) | {
    "size": 1,
    "t_end": 10_000,
    "transitions": [
        {"from": "a.wild", "to": "a.mutant", "rate": "1.05 * a.mutant / 100"},
        {"from": "a.mutant", "to": "a.wild", "rate": "a.wild / 100"},
    ],
}
FIXATION, LOSS = 75.62379, 3.259057
SPIRAL = pair(0.5, 0.75, a=1, b=1, c=0.5, d=1, start="initial") | {"size": 2000}
SPIRAL["species"]["prey"]["crowding"] = 0.5


@pytest.mark.parametrize(
    ("options", "ends"),
    [({"of": "a.mutant", "target": 100}, ["a.mutant", "reached"]), ({"of": ["a.mutant", "a.wild"]}, None)],
)
def test_the_time_to_fixation_exactly(options, ends):
    table = lotka.extinction(MORAN, method="exact", **options).conditional
    assert list(table.index) == (ends or options["of"])
    assert table["mean"].tolist() == pytest.approx([LOSS, FIXATION], rel=2e-7)


def test_the_time_to_fixation_by_simulation(tmp_path):
    study = lotka.extinction(MORAN, of="a.mutant", target=100, replicates=40_000, seed=1, out=tmp_path)
    for end, status, expected in (("a.mutant", "extinct", LOSS), ("reached", "reached", FIXATION)):
        times, row = study.outcomes["time"][study.outcomes["status"] == status], study.conditional.loc[end]
        assert_mean(times, expected, 1.15 * expected)
        assert row["mean"] == pytest.approx(times.mean())
        assert row["high"] - row["low"] == pytest.approx(3.92 * times.sem(), rel=0.01)
    assert lotka.open(tmp_path).conditional.equals(study.conditional)


@pytest.mark.parametrize(
    "options", [{"t_end": 50, "seed": 1}, {"t_end": 2, "method": "splitting", "replicates": 8000}]
)
def test_it_is_not_known_while_runs_go_on(options):
    study = lotka.extinction(MORAN, of="a.mutant", target=100, **options)
    assert study.conditional.shape == (2, 3) and study.conditional.isna().all(axis=None)


def test_a_line_that_could_grow_for_ever_is_lost_as_fast_as_its_mirror_image():
    """Given its loss, a line with births 2 and deaths 1 is one with births 1 and deaths 2."""
    study = lotka.extinction(one(count=1, growth=2, mortality=1), size=1, t_end=1, method="exact")
    assert study.mean == math.inf and study.conditional["mean"]["a"] == pytest.approx(math.log(2), rel=1e-5)


def test_a_loss_that_the_other_types_loss_can_forestall():
    study = lotka.extinction(MORAN, of="a.wild", method="exact")
    assert study.mean == math.inf and study.conditional["mean"]["a.wild"] == pytest.approx(FIXATION, rel=2e-7)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("if(t < 1991, 0.2, 3)", lambda t: 0.2 * min(t, 1) + 3 * max(t - 1, 0)),
        ("1 + cos(2 * pi * t)", lambda t: t + math.sin(2 * math.pi * t) / (2 * math.pi)),
    ],
)
def test_it_is_known_in_a_world_that_changes(rate, hazard):
    """Two individuals die, and b at the rate 1."""
    model = {"size": 1, "species": {"a": {"count": 1, "mortality": rate}, "b": {"count": 1, "mortality": 1}}}
    weighted, chance = (
        quad(lambda t, k=k: t**k * math.exp(-t - hazard(t)), 0, 30, points=[1], limit=500)[0] for k in (1, 0)
    )
    row = lotka.extinction(model, t_start=1990, t_end=2010, method="exact").conditional.loc["b"] - 1990
    assert row["mean"] == pytest.approx(weighted / chance, rel=1e-5) and row["high"] - row["low"] < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"replicates": 20_000, "seed": 1},
        {"method": "splitting", "replicates": 8000, "seed": 1},
    ],
)
def test_the_chance_of_the_target_is_drawn_over_time(options):
    """One individual divides at the rate 1, or dies at the rate 3."""
    study = lotka.extinction(one(count=1, growth=1, mortality=3), size=1, target=2, t_end=1, **options)
    ax = study.plot(Figure().subplots())
    times, reached = ax.lines[0].get_data()
    assert ax.get_legend().texts[0].get_text() == "reached the target"
    np.testing.assert_allclose(reached, (1 - np.exp(-4 * times)) / 4, atol=SIGMAS * math.sqrt(0.19 / 8000))


@pytest.mark.parametrize("options", [{"method": "exact"}, {"replicates": 5000, "seed": 1}])
def test_a_sweep_says_who_goes_first(options):
    model = {"size": 1, "species": {"a": {"count": 1, "mortality": 1}, "b": {"count": 1, "mortality": 1}}}
    sweep = lotka.sweep(model, {"a.mortality": [0.25, 0.5, 3]}, of="any", **options)
    np.testing.assert_allclose(sweep.summary["first_lost.a"], [0.2, 1 / 3, 0.75], atol=SIGMAS * 0.007)
    assert "first is b at a.mortality = 0.25 to 0.5, and a at a.mortality = 3." in repr(sweep)
    assert sweep.plot(Figure().subplots()).get_ylabel() == "probability of going first"
    assert "first_lost.a" not in lotka.sweep(model, {"a.mortality": [1]}, of="a", **options).summary


@pytest.fixture(scope="module")
def spiral():
    return lotka.simulate(SPIRAL, t_end=600, samples=2401, replicates=64, seed=1)


def test_the_predicted_spectrum(spiral):
    predicted = spiral.spectrum(after=100)["predicted"] / 2000
    assert predicted.max("frequency").values == pytest.approx([48.2275, 77.5404], rel=2e-3)
    assert predicted.idxmax("frequency").values == pytest.approx([0.09609, 0.09462], abs=1e-3)
    assert (predicted.sum("frequency") / 500).values == pytest.approx([3, 4.75], rel=0.02)


def test_the_measured_spectrum(spiral):
    """Each value is a mean of 64 exponentials, and a window makes every second frequency count."""
    found = spiral.spectrum(after=100).sel(frequency=slice(0.02, 0.3, 3))
    ratios = (found["measured"] / found["predicted"]).sel(population="prey")
    assert_mean(ratios, 1, 1.2)
    assert abs(ratios - 1).max() < SIGMAS / 8


def test_a_report_shows_quasi_cycles_only_where_there_are_some(spiral):
    steady = lotka.simulate(one(initial=1, growth=1, crowding=1), replicates=2, seed=1)
    assert "spectrum" in [one.name for one in pictures(spiral)]
    assert "spectrum" not in [one.name for one in pictures(steady)]
    assert len(steady.plot_spectrum(Figure().subplots()).lines) == 2


@pytest.mark.parametrize(
    ("model", "after"),
    [("classic", 5), ("seasons", 5), (one(initial=0.1, growth=0.1, crowding=0.1), 1), ("trait-logistic", 5)],
    ids=["a cycle", "seasons", "not yet at rest", "continuous traits"],
)
def test_nothing_is_predicted_without_a_stable_rest(model, after):
    found = lotka.simulate(model, size=1000, t_end=10, seed=1).spectrum(after=after)
    assert found["predicted"].isnull().all() and (found["measured"] > 0).all()


def test_a_spectrum_needs_even_samples_and_runs_that_last():
    with pytest.raises(lotka.ModelError, match="evenly spaced"):
        lotka.simulate(SPIRAL, times=np.geomspace(1, 9, 99)).spectrum()
    with pytest.warns(UserWarning, match="runs stopped early"):
        lotka.simulate(SPIRAL, size=20, t_end=20, until="any", replicates=50, seed=1).spectrum()


def test_a_spiral_has_a_period():
    periods = lotka.predict(SPIRAL).equilibria["period"]
    assert periods.tolist() == pytest.approx([math.nan, math.nan, 10.48108], rel=1e-6, nan_ok=True)
    named = lotka.predict({"species": {"period": {"initial": 1, "growth": 1, "crowding": 2}}})
    assert named.equilibria["period"].tolist() == [0, 0.5]


class Yearly(Organism):
    def step(self):
        self.remove()


def test_an_organism_is_stepped_at_its_interval():
    model = one(count=3) | {"size": 1, "t_end": 9}
    assert lotka.simulate(model, organism=Yearly, interval=2, times=[1.9, 2]).counts[
        0, :, 0
    ].values.tolist() == [3, 0]
    study = lotka.extinction(model, organism=Yearly, interval=2.5, replicates=2)
    assert study.mean == 2.5 and study.replay(0).extinction_times["a"][0] == 2.5
    with pytest.raises(lotka.ModelError, match="steps of an `organism`"):
        lotka.simulate(model, interval=2)
