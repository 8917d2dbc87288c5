"""Show progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console

from ecology.progress import Listener, listener

_QUIET = 0.5  # seconds: shorter work shows nothing
_LINE_EVERY = 5.0


@contextmanager
def progress() -> Iterator[None]:
    """Within `with lotka.progress():`, long work shows how far it is. Otherwise the library is silent."""
    with ExitStack() as stack:
        console = Console(stderr=True)
        listen = _bar(console, stack) if console.is_terminal or console.is_jupyter else _lines()
        stack.callback(listener.reset, listener.set(listen))
        yield


def _bar(console: Console, stack: ExitStack) -> Listener:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar, begun = Progress(*columns, console=console, transient=True, redirect_stdout=False), time.monotonic()
    row = bar.add_task("")

    def listen(task: str, fraction: float | None) -> None:
        bar.tasks[0].total = None if fraction is None else 1.0  # `update` cannot take a total away
        bar.update(row, description=task, completed=fraction or 0.0)
        if not bar.live.is_started and time.monotonic() > begun + _QUIET:
            stack.enter_context(bar)

    return listen


def _lines() -> Listener:
    """For a log file: a line when the task changes, and now and then while it lasts."""
    last, said = time.monotonic(), ""

    def listen(task: str, fraction: float | None) -> None:
        nonlocal last, said
        is_news = task != said or fraction is not None
        if is_news and time.monotonic() > last + (_QUIET if task != said else _LINE_EVERY):
            last, said = time.monotonic(), task
            print(task + ("" if fraction is None else f": {fraction:.0%}"), file=sys.stderr, flush=True)

    return listen
