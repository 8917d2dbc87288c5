"""A figure of a report, before it is drawn."""

from collections.abc import Callable, Iterator, Sequence
from functools import singledispatch
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from comparison.experiments.result import Result
from comparison.figures.style import annotate

Panel = Callable[[Axes], object]
MOST_PANELS = 6


class Picture(NamedTuple):
    """Panels, one above the other. `name` is ours, and becomes the file's."""

    name: str
    caption: str
    panels: list[Panel]
    one_scale: bool = False


@singledispatch
def pictures(result: Result) -> Iterator[Picture]:
    raise TypeError(f"{type(result).__name__} is not a result")


def picture(name: str, caption: str, panels: Sequence[Panel]) -> Iterator[Picture]:
    """None, if there are no panels."""
    if panels:
        yield Picture(name, caption, list(panels[:MOST_PANELS]))


def panel(note: str, draw: Callable[..., None], *values: Any, title: str = "", **options: Any) -> Panel:
    def drawn(ax: Axes) -> None:
        draw(ax, *values, **options)
        ax.set_title(title, fontsize=10, loc="left")
        annotate(ax, note)

    return drawn
