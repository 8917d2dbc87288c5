"""Figures are smooth, true to the result, and say what they show."""

import ast
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import lotka
from abm import Organism
from comparison.experiments import replay
from lotka._gallery import pictures
from tests.helpers import ROOT, one, pair

# Forty cycles, so five default samples in each. Along any orbit, `invariant` is constant.
CYCLES = pair(1.2, 1, a=1, b=1, c=1, d=1, start="initial") | {"t_end": 250, "size": 20_000}


def invariant(x, y):
    return x - np.log(x) + y - np.log(y) - 2


def axes():
    return Figure().subplots()


def panels(result):
    """The axes of each figure of the report."""
    drawn = {}
    for picture in pictures(result):
        drawn[picture.name] = [axes() for _ in picture.panels]
        for panel, ax in zip(picture.panels, drawn[picture.name], strict=True):
            panel(ax)
    return drawn


def note(ax):
    return ax.get_title("right")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def stray(x, y):
    """How far the middles of the drawn segments lie inside the orbit, as a share of its level."""
    return abs(invariant((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2) / invariant(1.2, 1) - 1).max()


def made_by_another_version(result, folder):
    result.save(folder)
    manifest = json.loads((folder / "lotka.json").read_text())
    manifest["versions"]["lotka"] = "0.0.1"
    (folder / "lotka.json").write_text(json.dumps(manifest))
    return lotka.open(folder)


def test_the_ode_is_drawn_on_its_orbit_whatever_its_samples():
    solution = lotka.solve(CYCLES)
    assert stray(*(line.get_ydata() for line in solution.plot(axes()).lines)) < 0.02
    assert solution.densities.shape == (201, 2) and stray(*solution.densities.to_numpy().T) > 0.2


@pytest.mark.parametrize(
    "make",
    [
        lambda: lotka.solve(CYCLES),
        lambda: lotka.simulate(CYCLES, seed=1),
        lambda: lotka.compare(CYCLES, sizes=[20_000], t_end=250, replicates=2, seed=1),
        lambda: lotka.compare(CYCLES, sizes=[20_000], t_end=250, replicates=2, seed=1, samples=11),
    ],
)
@pytest.mark.slow
def test_a_reports_orbit_is_smooth(make):
    ode = panels(make())["phase-plane"][0].lines[-3]
    assert stray(*ode.get_data()) < 0.02


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (CYCLES, {"first_replicate": 7}),
        (CYCLES, {"size": 10, "until": "any", "life_histories": True}),
        (CYCLES, {"size": 30, "t_end": 5, "times": [1, 4], "engine": "mesa"}),
        ("trait-logistic", {"size": 50}),
    ],
)
def test_a_run_is_drawn_from_its_own_history_at_more_times(model, options, tmp_path):
    runs = lotka.simulate(model, seed=1, **options, out=tmp_path)
    times, counts = lotka.open(tmp_path).plot(axes()).lines[0].get_data()
    again = lotka.simulate(model, seed=1, **options | {"times": times, "t_end": runs.arguments["t_end"]})
    assert len(times) > 4 * len(runs.times) and runs.counts.shape[1] in (2, 201)
    np.testing.assert_array_equal(counts, again.counts[0, :, 0])
    np.testing.assert_array_equal(counts[np.isin(times, runs.times)], runs.counts[0, :, 0])


def test_an_intervention_is_drawn_upright():
    model = one(initial=1) | {"t_end": 1, "interventions": [{"t": 0.333, "population": "a", "cull": 0.5}]}
    times, densities = lotka.solve(model).plot(axes()).lines[0].get_data()
    fall = np.diff(densities).argmin()
    assert times[fall : fall + 2] == pytest.approx(0.333) and densities[fall : fall + 2] == pytest.approx(
        [1, 0.5]
    )


def test_a_replay_is_bounded_and_the_figure_says_so(monkeypatch):
    runs = lotka.simulate(CYCLES, size=2000, replicates=5, seed=1)
    monkeypatch.setitem(replay._MOST_EVENTS, "typed", runs.events[:2].sum())
    ax = runs.plot(axes())
    times, mean = ax.lines[0].get_data()
    assert note(ax).startswith("size 2,000, the first 2 of 5 runs")
    np.testing.assert_array_equal(mean[np.isin(times, runs.times)], runs.counts[:2, :, 0].to_numpy().mean(0))


@pytest.mark.parametrize("why", ["version", "organism", "cost", "history"])
def test_runs_that_cannot_be_replayed_are_drawn_as_stored(why, tmp_path, monkeypatch):
    organism = type("Mine", (Organism,), {}) if why == "organism" else None
    runs = lotka.simulate(CYCLES, size=50, t_end=6, samples=4, seed=1, organism=organism)
    if why == "version":
        runs = made_by_another_version(runs, tmp_path)
    elif why == "cost":
        monkeypatch.setitem(replay._MOST_EVENTS, "typed", 10)
    elif why == "history":
        runs.arguments["seed"] = 2
    with pytest.warns(UserWarning, match="only their 4 samples"):
        np.testing.assert_array_equal(runs.plot(axes()).lines[0].get_ydata(), runs.counts[0, :, 0])
    assert panels(runs)["phase-plane"][0].lines[0].get_linestyle() == "None"


def test_another_versions_solution_is_drawn_as_stored(tmp_path):
    old = made_by_another_version(lotka.solve(CYCLES), tmp_path)
    np.testing.assert_array_equal(old.plot(axes()).lines[0].get_ydata(), old.densities[:, 0])


def test_another_versions_study_is_not_replayed(tmp_path):
    study = lotka.extinction("classic", size=3, replicates=4, seed=1)
    study.save(tmp_path / "same")
    assert lotka.open(tmp_path / "same").replay(1).counts.equals(study.replay(1).counts)
    with pytest.raises(lotka.ModelError, match=r"made by lotka 0\.0\.1"):
        made_by_another_version(study, tmp_path / "old").replay(1)


def test_saving_and_reporting_keep_the_version_that_made_a_result(tmp_path):
    old = made_by_another_version(lotka.solve("classic", t_end=1), tmp_path / "old")
    old.save(tmp_path / "copy")
    old.save(tmp_path / "old", overwrite=True)
    for name in ("old", "report"):
        assert "Made with lotka 0.0.1" in lotka.report(old, tmp_path / name).read_text()
    for name in ("old", "copy", "report"):
        assert json.loads((tmp_path / name / "lotka.json").read_text())["versions"]["lotka"] == "0.0.1"
    with pytest.raises(lotka.ModelError, match=r"made by lotka 0\.0\.1"):
        lotka.solve("classic", t_end=1).save(tmp_path / "copy")


@pytest.mark.parametrize(
    ("make", "sizes"),
    [
        (lambda: lotka.simulate("trait-predator-prey", size=70, t_end=1, seed=1), ["size 70"]),
        (lambda: lotka.solve("two-prey", t_end=1), ["infinite size"]),
        (lambda: lotka.extinction("classic", size=7, replicates=9, seed=1), ["size 7"]),
        (lambda: lotka.sweep("classic", {"prey.growth": [1, 2]}, size=70, t_end=1, seed=1), ["size 70"]),
        (
            lambda: lotka.compare("two-prey", sizes=[700, 7000], t_end=1, replicates=3, seed=1),
            ["size 700", "size 7,000"],
        ),
    ],
)
def test_every_figure_says_which_size_it_shows(make, sizes):
    for name, drawn in panels(make()).items():
        for ax in drawn:
            words = " ".join([note(ax), *(legend(ax) if ax.get_legend() else [])])
            assert ax.get_xlabel() == "size" or any(size in words for size in sizes), name


def test_the_ode_over_runs_follows_their_units_and_size():
    ax = lotka.simulate(CYCLES, size=200, t_end=2, seed=1).plot(axes())
    lotka.solve(CYCLES, t_end=2).plot(ax)
    assert ax.get_ylabel() == "individuals" and "scaled to size 200" in note(ax)
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([240, 200, 240, 200])
    assert legend(ax) == ["prey", "predator", "simulated", "ODE"]


def test_runs_over_the_ode_follow_its_units_and_stay_in_view():
    ax = lotka.solve(one(initial=1), t_end=2).plot(axes())
    lotka.simulate(one(initial=3), size=200, t_end=2).plot(ax)
    assert ax.get_ylabel() == "density" and [line.get_ydata()[0] for line in ax.lines] == [1, 3]
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > 3


@pytest.mark.parametrize(("units", "start"), [("individuals", 50), ("density", 0.25)])
def test_the_ode_of_counts_starts_where_the_runs_do(units, start):
    ax = lotka.simulate(one(count=50), size=200).plot(axes(), units=units)
    lotka.solve(one(count=50), size=1000).plot(ax)
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([start, start])


def test_individuals_of_two_sizes_stay_true_counts():
    ax = lotka.solve(one(initial=1), size=10).plot(axes(), units="individuals")
    lotka.simulate(one(initial=1), size=300).plot(ax)
    assert [line.get_ydata()[0] for line in ax.lines] == [10, 300]
    assert legend(ax) == ["a", "ODE, size 10", "simulated, size 300"]


def test_units_that_would_mislabel_are_refused_until_the_axes_are_cleared():
    solution = lotka.solve("classic", t_end=1)
    ax = solution.plot(axes(), units="individuals")
    for units, message in (("density", "these axes show individuals"), ("counts", "unknown value")):
        with pytest.raises(lotka.ModelError, match=message):
            solution.plot(ax, units=units)
    ax.clear()
    assert solution.plot(ax).get_ylabel() == "density"


def test_figures_import_nothing_else_of_comparison():
    for path in (ROOT / "comparison" / "figures").glob("*.py"):
        modules = [
            node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
        ]
        ours = [name for name in modules if name.startswith(("comparison", "lotka"))]
        assert all(name.startswith("comparison.figures") for name in ours), path.name
