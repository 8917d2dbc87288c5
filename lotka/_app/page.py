"""The page: Mesa's buttons, a choice of community with its sliders, and the figures."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization.solara_viz import ModelController
from mesa.visualization.utils import update_counter

from comparison.experiments.curves import interacting_pair
from comparison.figures.environment import extra_height
from ecology.community import Community
from ecology.loading import load, presets
from lotka._app import panels
from lotka._app.live import LiveModel, Slider, sliders
from lotka._app.server import opening

_STEPS = 25  # in a frame, of about 1,000 up to t_end. Drawing costs far more than a step
_DRAWING = threading.Lock()  # each browser tab has a thread, and older SciPy's LSODA takes one at a time


def _show(*draws: Callable[..., None]) -> None:
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    with _DRAWING:
        for ax, draw in zip(figure.subplots(1, len(draws), squeeze=False)[0], draws, strict=True):
            draw(ax)
            figure.set_figheight(figure.get_figheight() + extra_height(ax))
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
    shown = panels.varied_species(model.community)[:3]
    _show(*(partial(panels.draw_trait_space, model=model, index=index) for index in shown))


@solara.component
def _Ages(model: LiveModel, over_time: bool) -> None:
    update_counter.get()
    _show(partial(panels.draw_ages, model=model, over_time=over_time))


@solara.component
def _Status(model: LiveModel) -> None:
    update_counter.get()
    with solara.Column():  # Text, since Markdown and alerts' labels would run a user's markup
        solara.Text(model.community.name, style="font-weight: bold")
        solara.Text(model.community.description)
        agents = sum(model.counts.values())
        solara.Text(f"t = {model.t:.12g}, size {model.size:g}, {agents:,} agents, seed {model.seed}")
        for line in model.news():
            solara.Text(line, style="color: #D55E00; font-weight: bold")
        solara.Text("After moving a slider, press Reset.", style="color: grey")


@solara.component
def _Slider(slider: Slider, on_value: Callable[[float], None]) -> None:
    stops = slider.stops()
    place = solara.use_reactive(stops.index(slider.value), lambda at: on_value(stops[at]))
    with solara.Column(gap="0"):
        solara.Text(f"{slider.label} {stops[place.value]:g}")
        solara.SliderInt("", place, min=0, max=len(stops) - 1, thumb_label=False)


@solara.component
def _Buttons(model: solara.Reactive[LiveModel], name: str, **options: Any) -> Any:
    """Made anew for each community, or one that has stopped would leave the next one's disabled."""
    # A key is heeded only at a component's root: a container whose children differ by keys is not redrawn.
    return ModelController(model, **options).key(name)


@solara.component
def _Controls(model: solara.Reactive[LiveModel], name: str) -> None:
    steps, wait = solara.use_reactive(_STEPS), solara.use_reactive(100)
    _Buttons(model, name, render_interval=steps, play_interval=wait, use_threads=solara.use_reactive(False))
    solara.Div(style="height: 16px")
    _Slider(Slider("steps per frame:", _STEPS, 1, 100, 1), lambda value: steps.set(int(value)))
    _Slider(Slider("ms between frames:", 100, 10, 500, 10), lambda value: wait.set(int(value)))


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
    # Not SolaraViz, whose card of parameters can neither change with the community nor be left out.
    settings, model = solara.use_memo(_new_tab, [])
    name, set_name = solara.use_state(settings["name"])

    def choose(name: str) -> None:
        settings.update(name=name, moved={})
        set_name(name)
        model.set(type(model.value)())

    def move(key: str, value: float) -> None:
        settings["moved"][key] = value

    solara.Title("lotka")
    with solara.AppBar():
        solara.AppBarTitle("lotka")
    with solara.Sidebar():
        with solara.Card():
            _Controls(model, name)
        with solara.Card("Community"):
            solara.Select("preset or file", list(dict.fromkeys([*opening, *presets()])), name, choose)
            for key, slider in sliders(_community(name)).items():
                _Slider(slider, partial(move, key)).key(f"{name} {key}")
    with solara.ColumnsResponsive(12, medium=6):
        _Counts(model.value)
        _Status(model.value)
        if interacting_pair(model.value.community):
            _PhasePlane(model.value)
        if panels.varied_species(model.value.community):
            _TraitSpace(model.value)
        if model.value.ageing:
            _Ages(model.value, over_time=True)
            _Ages(model.value, over_time=False)
