"""Long work reports here. Nothing is shown unless someone listens."""

from collections.abc import Callable
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]

listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, fraction: float | None = None) -> None:
    """Say what is being done, and what share of it is finished, if that is known."""
    if listen := listener.get():
        listen(task, fraction)
