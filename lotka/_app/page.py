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


def _community(name: str) -> Community:
    return opening.get(name) or load(name)


def _new_tab() -> tuple[dict[str, Any], Any]:
    """One browser tab's settings, and its model. Mesa's Reset calls the model's class, which reads them."""
    settings: dict[str, Any] = {"name": next(iter(opening), "classic"), "moved": {}}

    class Chosen(LiveModel):
        def __init__(self) -> None:
            super().__init__(_community(settings["name"]), settings["moved"])

    return settings, solara.Reactive(Chosen())


@solara.component
def Page() -> None:
    # The sliders differ from one community to the next, which SolaraViz's `model_params` cannot do.
    settings, model = solara.use_memo(_new_tab, [])
    name, set_name = solara.use_state(settings["name"])

    def choose(name: str) -> None:
        settings.update(name=name, moved={})
        set_name(name)
        model.set(type(model.value)())

    def move(key: str, value: float) -> None:
        settings["moved"][key] = value

    with solara.Sidebar(), solara.Card("Community"):
        solara.Select("preset or file", list(dict.fromkeys([*opening, *presets()])), name, choose)
        for key, slider in sliders(_community(name)).items():
            solara.SliderFloat(**slider._asdict(), on_value=partial(move, key)).key(f"{name} {key}")
    components = [(one, 0) for one in (_Counts, _Status, _PhasePlane, _TraitSpace)]
    SolaraViz(model, components=components, name="lotka")
