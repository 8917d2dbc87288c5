"""Run a command, and turn whatever stops it into a message and an exit status."""

import io
import os
import signal
import sys
import threading
import traceback
import warnings
from typing import Any, NoReturn

from ecology.errors import ModelError
from lotka._cli.commands import cli

BAD_INPUT, BUG, INTERRUPTED = 2, 70, 130
_GRACE = 0.6  # seconds for the workers to be stopped in good order


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console that lacks Σ must not end the command
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    signal.signal(signal.SIGINT, _interrupt)
    try:
        cli(prog_name="lotka")
    except ModelError as error:
        _fail(str(error))
    except MemoryError:
        _fail("there is not enough memory. Ask for less, or give --out FOLDER to stream runs to a folder")
    except Exception:  # Python's own status would be 1, which here means "differs"
        traceback.print_exc()
        sys.exit(BUG)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _fail(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)


def _interrupt(*_: Any) -> None:
    """A thread that is compiling cannot be stopped, so it is not waited for. Files are written atomically."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    deadline = threading.Timer(_GRACE, os._exit, [INTERRUPTED])
    deadline.daemon = True
    deadline.start()
    raise KeyboardInterrupt
