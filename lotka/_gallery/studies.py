"""The pictures of studies of extinction, and of sweeps."""

import math
from collections.abc import Iterator
from functools import partial

from comparison.extinction.result import Study
from comparison.extinction.scaling import Scaling
from comparison.figures import extinction, sweeps
from comparison.sensitivity.result import Sensitivity
from comparison.sweeps.sweep import Sweep
from comparison.viability.result import Viability
from lotka._gallery.picture import MOST_PANELS, Panel, Picture, pictures


@pictures.register
def _(study: Study) -> Iterator[Picture]:
    what = "no loss yet" if study.target is None else "the target and of a loss"
    yield Picture("survival", f"The chance of {what}, over time.", [study.plot])


@pictures.register
def _(result: Scaling) -> Iterator[Picture]:
    draw = partial(
        extinction.draw_survival,
        table=result.survival,
        steps=result.arguments["method"] == "simulate",
        has_target=result.arguments.get("target") is not None,
    )
    yield Picture("survival", "The survival curve at each size.", [draw])
    yield Picture("scaling", "Extinction against size.", [result.plot])
    if len(result.crossings) and not math.isnan(result.crossings["estimate"].max()):
        caption = "When the losing type goes. The ODE's threshold is one individual."
        yield Picture("crossings", caption, [partial(extinction.draw_crossings, table=result.crossings)])


@pictures.register
def _(result: Viability) -> Iterator[Picture]:
    yield Picture("risk", "The risk of a loss at each value that was tried.", [result.plot])
    if result.safe:
        yield Picture("crossing", "The same, near the crossing.", [partial(result._draw, near=True)])


@pictures.register
def _(sweep: Sweep) -> Iterator[Picture]:
    panels: list[Panel] = [sweep.plot]
    if len(sweep._losers):
        yield Picture("first-lost", "Who goes first.", [partial(sweep.plot, value="first_lost")])
        panels = [partial(sweep.plot, value=sweeps.default_value(sweep.summary.drop(columns=sweep.keys)))]
    if not sweep.arguments["of"] and len(sweeps.moving_keys(sweep.summary, sweep.keys)) > 1:
        panels = [partial(sweep.plot, population=name) for name in sweep.summary["population"].unique()]
    yield Picture("sweep", "The result at each point of the grid.", panels[:MOST_PANELS])


@pictures.register
def _(result: Sensitivity) -> Iterator[Picture]:
    caption = "The share of the risk's variance that each parameter explains."
    yield Picture("indices", caption, [result._draw])
    names = result._ranked
    for at in range(0, len(names), MOST_PANELS):
        panels: list[Panel] = [partial(result.plot, parameter=name) for name in names[at : at + MOST_PANELS]]
        yield Picture(
            f"risk-{at // MOST_PANELS + 1}", "The risk of each draw, against one parameter.", panels
        )
