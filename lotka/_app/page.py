"""The page: a choice of community, above Mesa's own controls."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from ecology.community import Community
from ecology.loading import load, presets
from lotka._app import panels
from lotka._app.live import LiveModel, sliders
from lotka._app.server import opening

_DRAWING = threading.Lock()  # each browser tab has a thread, and older SciPy's LSODA takes one at a time


def _show(*draws: Callable[..., None]) -> None:
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    with _DRAWING:
        for ax, draw in zip(figure.subplots(1, len(draws), squeeze=False)[0], draws, strict=True):
            draw(ax)
    solara.FigureMatplotlib(figure, format="png", dpi=100)


@solara.component
def _Counts(model: LiveModel) -> None:
    update_counter.get()
    _show(partial(panels.draw_counts, model=model))


@solara.component
def _PhasePlane(model: LiveModel) -> None:
    update_counter.get()
    _show(partial(panels.draw_phase_plane, model=model))


@solara.component
def _TraitSpace(model: LiveModel) -> None:
    update_counter.get()
    shown = range(min(len(model.community.species), 3))
    _show(*(partial(panels.draw_trait_space, model=model, index=index) for index in shown))


@solara.component
def _Status(model: LiveModel) -> None:
    update_counter.get()
    with solara.Column():  # Text, since Markdown and alerts' labels would run a user's markup
        solara.Text(model.community.name, style="font-weight: bold")
        solara.Text(model.community.description)
        solara.Text(
            f"t = {model.t:g}, size {model.size:g}, {sum(model.counts.values()):,} agents, seed {model.seed}"
        )
        for line in model.news():
            solara.Text(line, style="color: #D55E00; font-weight: bold")
        solara.Text("After moving a slider, press Reset.", style="color: grey")


@solara.component
def _Live(community: Community) -> None:
    parameters: dict[str, Any] = sliders(community)
    model = solara.use_memo(lambda: LiveModel(community, parameters["size"]["value"]), [])
    components = [(one, 0) for one in (_Counts, _Status, _PhasePlane, _TraitSpace)]
    SolaraViz(model, components=components, model_params=parameters, name="lotka")


@solara.component
def Page() -> None:
    name = solara.use_reactive(next(iter(opening), "classic"))
    solara.Title("lotka")
    solara.Select("community", list(dict.fromkeys([*opening, *presets()])), name)
    community = solara.use_memo(lambda: opening.get(name.value) or load(name.value), [name.value])
    _Live(community).key(name.value)
