"""Figures of a changing world, and of competition by traits."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import lotka
from tests.comparison.test_figures import axes, legend, made_by_another_version, note, panels
from tests.helpers import one

# Nothing happens but the world's doing, so each halving in a curve is a catastrophe.
HALVED = one(initial=1) | {
    "t_start": 1990,
    "t_end": 2000,
    "size": 1e9,
    "environment": {"rain": {"states": [1, 3], "switch": 1}},
    "interventions": [{"rate": 0.7, "population": "a", "cull": 0.5}],
}
BRANCHING = one(
    initial=0.5,
    traits={"x": {"between": [-1, 1], "start": 0}},
    growth="1 - x^2",
    mutation={"probability": 0.1, "sd": {"x": 0.1}},
) | {"interactions": [{"on": "a", "by": "a", "rate": "-exp(-(on.x - by.x)^2 / 0.5)"}], "t_end": 3, "size": 60}


def marks(ax):
    return [segment[0, 0] for segment in ax.figure.axes[-1].collections[0].get_segments()]


def halvings(line):
    times, values = line.get_data()
    falls = np.flatnonzero(values[1:] < 0.6 * values[:-1])
    assert times[falls] == pytest.approx(times[falls + 1], abs=1e-9)
    return times[falls + 1].tolist()


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: lotka.simulate(HALVED, seed=1, replicates=4).plot(ax, replicate=3),
        lambda ax: lotka.solve(HALVED, seed=1, replicate=3).plot(ax),
    ],
)
def test_a_path_is_drawn_under_its_own_populations(draw):
    ax, truth = axes(), lotka.simulate(HALVED, seed=1, first_replicate=3).environment[0, :, 0]
    assert draw(ax) is ax
    rain = ax.figure.axes[1]
    assert rain.get_ylabel() == "rain" and "replicate 3, seed 1" in note(rain)
    assert rain.get_xlim() == ax.get_xlim() == (1990, 2000) and rain.get_position().y1 < ax.get_position().y0
    np.testing.assert_array_equal(np.interp(truth["time"], *rain.lines[0].get_data()), truth)
    assert halvings(ax.lines[0]) == marks(ax) != []


def test_the_ode_is_never_drawn_over_a_mean_of_other_paths():
    runs = lotka.simulate(HALVED, seed=1, replicates=5)
    ax = runs.plot(axes())
    assert {"mean of the runs", "replicate 0"} < set(legend(ax))
    lotka.solve(HALVED, seed=1).plot(ax)
    assert "mean of the runs" not in legend(ax) and len(ax.figure.axes) == 3
    drawn = panels(runs)
    assert "ODE" not in legend(drawn["paths"][0])
    for run, *_, ode in (ax.lines, drawn["species"][0].lines):
        assert halvings(run) == halvings(ode) == marks(ax)
    with pytest.warns(UserWarning, match="solve with seed=1, replicate=0"):
        lotka.solve(HALVED, seed=2).plot(runs.plot(axes()))


def test_a_comparison_is_drawn_over_the_path_that_it_shared():
    ax = panels(lotka.compare(HALVED, sizes=[1e8], t_end=2000, replicates=2, seed=1))["species"][0]
    mean, *_, ode = ax.lines
    assert halvings(ode) == marks(ax) != []
    assert np.interp(mean.get_xdata(), *ode.get_data()) == pytest.approx(mean.get_ydata(), rel=0.05)


def test_another_versions_path_is_not_guessed(tmp_path):
    drawn = panels(made_by_another_version(lotka.simulate(HALVED, seed=1), tmp_path))
    assert [(len(ax.lines), len(ax.figure.axes)) for (ax,) in drawn.values()] == [(1, 1)]


@pytest.mark.parametrize("ax", [axes(), Figure().add_axes((0.1, 0.4, 0.8, 0.5))])
def test_cleared_axes_get_their_room_back(ax):
    before = ax.get_position().bounds
    lotka.solve(HALVED, seed=1).plot(ax).clear()
    lotka.solve("classic", t_end=1).plot(ax)
    assert ax.figure.axes == [ax] and ax.get_position().bounds == before and ax.xaxis.label.get_visible()


def test_seasons_quicker_than_a_generation_are_drawn_smooth():
    model = one(initial=1, growth="0.1 * (1 + cos(4 * pi * t))", mortality=0.1) | {"t_end": 50}
    times, densities = lotka.solve(model, samples=101).plot(axes()).lines[0].get_data()
    fine, swing = np.linspace(0, 50, 9999), 0.1 / (4 * np.pi)
    true = np.exp(swing * np.sin(4 * np.pi * fine))
    assert abs(np.interp(fine, times, densities) - true).max() < 0.02 * swing


@pytest.mark.parametrize(
    "make",
    [
        lambda: lotka.simulate(BRANCHING, seed=1, replicates=2),
        lambda: lotka.simulate(BRANCHING, seed=1, replicates=2, engine="mesa"),
        lambda: lotka.solve(BRANCHING),
    ],
)
def test_a_kernels_trait_leads_the_report_in_finer_bins_of_the_same_history(make):
    result = make()
    name, drawn = next(iter(panels(result).items()))
    stored = result.traits["histogram"].to_numpy()[..., -1, 0, :] / getattr(result, "size", 1)
    assert name == "kernel-traits"
    for ax, histogram in zip(drawn, np.atleast_2d(stored), strict=True):
        fine = ax.collections[0].get_array()[:, -1].data * 2 / 200
        assert fine.reshape(20, 10).sum(1) == pytest.approx(histogram, abs=1e-6)
