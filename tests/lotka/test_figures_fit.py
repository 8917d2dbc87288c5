"""The figures of a report can be read: no label overlaps another or is cut off, and each shows its point."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

import lotka
from abm import Organism
from comparison.experiments.curves import interacting_pair
from lotka._gallery import pictures
from lotka._report import laid_out
from tests.helpers import one

STAGES = one(
    types=["egg", "larva", "pupa", "adult"],
    count=[20, 10, 5, 8],
    growth=[0, 0, 0, 2],
    mortality=0.3,
    crowding=0.002,
    born_as="egg",
) | {
    "size": 1,
    "t_end": 30,
    "transitions": [
        {"from": f"a.{young}", "to": f"a.{old}", "rate": 0.6}
        for young, old in itertools.pairwise(["egg", "larva", "pupa", "adult"])
    ],
}
PATCHES = one(count=[30] + [0] * 24, growth="rain", mortality="0.5 + own / 30") | {
    "size": 1,
    "t_end": 20,
    "environment": {"rain": {"every": 1, "uniform": [0.4, 1.6]}},
    "transitions": [{"within": "a", "rate": 0.004}],
}
RESERVE = one(initial=1e-3, growth=0.5, mortality=1)


class Grower(Organism):
    def step(self):
        self.mass += 0.5


def grown():
    model = one(count=5, traits={"mass": 1}) | {"size": 1, "t_end": 10}
    return lotka.simulate(model, organism=Grower, seed=1)


OWN = {
    "stages": lambda: lotka.simulate(STAGES, replicates=20, seed=1),
    "patches": lambda: lotka.simulate(PATCHES, replicates=20, seed=1, until="a", threshold=10),
    "a grown trait": grown,
    "viable": lambda: lotka.viable(RESERVE, "size", between=(1e4, 3e6), t_end=8, replicates=300, seed=1),
    "target": lambda: lotka.extinction("two-sexes", target=30, replicates=500, seed=1),
    "sweep": lambda: lotka.sweep(
        "classic", {"prey.growth": np.linspace(0.3, 1.4, 12), "size": [3, 5]}, of="any", replicates=50, seed=1
    ),
    "comparison": lambda: lotka.compare("sir", sizes=[300, 3000], t_end=20, replicates=20, seed=1),
}


def figures(result):
    return {picture.name: laid_out(picture) for picture in pictures(result)}


def labels(ax):
    """Those that are drawn."""
    for axis in (ax.xaxis, ax.yaxis):
        ticks = axis._update_ticks()
        yield from (
            axis.label,
            axis.offsetText,
            *(one for tick in ticks for one in (tick.label1, tick.label2)),
        )
    yield from (ax._left_title, ax._right_title, *(ax.get_legend().texts if ax.get_legend() else ()))
    for inner in ax.child_axes:
        yield from labels(inner)


def misfits(figure):
    FigureCanvasAgg(figure).draw()
    shown = [one for ax in figure.axes for one in labels(ax) if one.get_visible() and one.get_text().strip()]
    boxes = [(one.get_text(), one.get_window_extent()) for one in shown]
    page = figure.bbox.padded(1)
    cut = [text for text, box in boxes if not (page.contains(*box.min) and page.contains(*box.max))]
    return cut + [
        (a[0], b[0]) for a, b in itertools.combinations(boxes, 2) if a[1].padded(-0.5).overlaps(b[1])
    ]


def test_the_check_sees_labels_that_overlap_or_are_cut_off():
    figure = figures(lotka.solve("classic", t_end=1))["species"]
    assert misfits(figure) == []
    figure.axes[0].set_xticks([0.5, 0.51], ["one label", "another"])
    figure.axes[0].set_title("long " * 25, loc="left")
    assert {"long " * 25, ("one label", "another")} <= set(misfits(figure))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*lotka.presets(), *OWN])
@pytest.mark.slow
def test_no_label_overlaps_another_or_is_cut_off(name):
    if name in OWN:
        result = OWN[name]()
    else:
        model = lotka.load(name)
        t_end = min(model.t_end, model.t_start + 30)
        result = lotka.simulate(model, size=min(model.size, 500), t_end=t_end, replicates=5, seed=1)
    assert {name: found for name, one in figures(result).items() if (found := misfits(one))} == {}


def test_stages_are_individuals_in_their_own_colours_with_single_runs_in_steps():
    drawn = figures(OWN["stages"]())
    ax = drawn["types"].axes[0]
    assert set(drawn) == {"species", "types"} and ax.get_ylabel() == "individuals"
    assert "size" not in ax.get_title("right")
    means, odes = (
        np.array([to_rgb(line.get_color()) for line in lines]) for lines in (ax.lines[:4], ax.lines[-4:])
    )
    assert len(np.unique(odes, axis=0)) == 4 and np.allclose(odes, 0.6 * means)
    assert len(ax.lines) == 4 + 4 + 4 and "steps-post" in {line.get_drawstyle() for line in ax.lines[4:8]}
    styles = {line.get_linestyle() for line in ax.lines}
    assert {key.get_linestyle() for key in ax.get_legend().get_lines()} == styles


def test_many_patches_are_a_heat_map_beside_their_total_and_its_threshold():
    drawn = figures(OWN["patches"]())
    assert drawn["many-types"].axes[0].collections[0].get_array().shape[0] == 25
    total = drawn["paths"].axes[0]
    assert total.lines[0].get_ydata()[0] == 30 and total.lines[-1].get_ydata() == [10, 10]


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("sir", ["host.S", "host.I"]),
        ("two-prey", ["prey", "stoat"]),
        ("two-patches", []),
        (STAGES, []),
        (one(count=[1, 1], growth=1, crowding=1), ["a.1", "a.2"]),
        ({"species": {"x": {"count": 1}, "y": {"count": 1}, "z": {"count": 1, "eats": "y"}}}, ["y", "z"]),
    ],
)
def test_the_phase_plane_is_of_two_that_interact(model, names):
    assert list(interacting_pair(lotka.load(model))) == names


def test_a_trait_that_outgrows_its_bins_is_in_view():
    ax = figures(grown())["traits"].axes[0]
    assert ax.lines[0].get_ydata()[[0, -1]] == pytest.approx([1, 51]) and ax.get_ylim()[1] > 51
