"""Long work reports here. Nothing is shown unless someone listens."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import accumulate, pairwise
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float | None], None]
Share = tuple[float, float]  # the fractions of the whole at which a stage begins and ends

listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
# What would shorten the present work. Each argument is in braces, for the listener to spell.
shortcuts: ContextVar[Sequence[str]] = ContextVar("shortcuts", default=("lower {t_end}",))
_closing: ContextVar[float] = ContextVar(
    "closing", default=0.0
)  # the cost of what `closed_by` keeps room for


def report(task: str, fraction: float | None = None) -> None:
    """Say what is being done, and what share of it is finished, if that is known."""
    if listen := listener.get():
        listen(task, fraction)


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def shares(costs: Sequence[float]) -> list[Share]:
    """The share of each of some stages, which are done in turn."""
    total = sum(costs)
    return list(pairwise(done / total for done in accumulate(costs, initial=0.0)))


@contextmanager
def stage(share: Share, name: str = "") -> Iterator[None]:
    """Within this, a fraction is of one stage. It is heard as one of the whole, and under `name` if given."""
    outer, (begins, ends), furthest = listener.get(), share, 0.0

    def listen(task: str, fraction: float | None) -> None:
        nonlocal furthest
        assert outer
        if fraction is None:
            outer(task, None)
        else:
            furthest = max(furthest, fraction)
            outer(name or task, begins + furthest * (ends - begins))

    with setting(listener, listen if outer else None):
        yield


def stages(name: str, costs: Sequence[float]) -> Iterator[AbstractContextManager[None]]:
    """The stages of one task, in turn. Their costs are in seconds, roughly."""
    return (stage(share, name) for share in shares([*costs, _closing.get()])[:-1])


@contextmanager
def closed_by(cost: float) -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Within this, `stages` leave room for one more of this cost. It gives a function to begin that."""
    outer, name, reached = listener.get(), "", 0.0

    def listen(task: str, fraction: float | None) -> None:
        nonlocal name, reached
        assert outer
        if fraction is not None:
            name, reached = task, fraction
        outer(task, fraction)

    with setting(_closing, cost), setting(listener, listen if outer else None):
        # A task that left no room is over, and what follows is one of its own.
        yield lambda: stage((reached, 1.0), name) if cost and reached < 1 else stage((0.0, 1.0))
