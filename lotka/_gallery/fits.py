"""The figures in the report of a fit."""

from collections.abc import Iterator
from functools import partial

from comparison.inference.result import Fit
from lotka._gallery.picture import MOST_PANELS, Picture, picture, pictures


@pictures.register
def _(fit: Fit) -> Iterator[Picture]:
    caption = "The true numbers at each row, given the counts up to then, and a forecast."
    yield from picture(
        "states", caption, [partial(fit.plot, of=name) for name in fit.states["name"].unique()]
    )
    panels = [partial(fit.plot, parameter=name) for name in fit.summary.index]
    for at in range(0, len(panels), MOST_PANELS):
        yield from picture(
            f"posterior-{at // MOST_PANELS + 1}",
            "Each posterior over its prior. Both are drawn to the same height.",
            panels[at:],
        )
    caption = "How far each count is from what the rows before it led one to expect, in standard deviations."
    yield Picture("residuals", caption, [partial(fit.plot, residuals=True)])
