"""Run chunks in worker processes, for the Mesa engine, whose threads would wait for each other."""

import itertools
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe

import psutil
from loky import ProcessPoolExecutor

from abm.job import DONE, Batch, Chunk, new_signals
from ecology.basics.arrays import Floats

Runner = Callable[[Chunk, Floats], Batch]

_TELL_EVERY = 0.5
_running: dict[int, Floats] = {}  # in a worker: the signals of its chunk, by number


class Processes:
    """Unlike multiprocessing, loky needs no __main__ guard, and sends a notebook's classes by value."""

    def __init__(self, workers: int, run: Runner) -> None:
        self._run, self._numbers, self._signals = run, itertools.count(), dict[int, Floats]()
        reader, self._writer = Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(
            workers, initializer=_serve, initargs=(os.getpid(), self._writer)
        )
        threading.Thread(target=self._relay_progress, args=[reader], daemon=True).start()

    def submit(self, chunk: Chunk, signals: Floats) -> Future[Batch]:
        """Start a chunk. `signals[DONE]` follows it."""
        self._signals[number := next(self._numbers)] = signals
        future = self._executor.submit(_run_chunk, self._run, chunk, number)
        future.add_done_callback(lambda _: self._signals.pop(number))
        return future

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._writer.close()

    def _relay_progress(self, reader: Connection) -> None:
        with reader, suppress(EOFError, OSError):
            while True:
                number, done = reader.recv()
                if (signals := self._signals.get(number)) is not None:
                    signals[DONE] = done


def _serve(parent: int, writer: Connection) -> None:
    """In a worker: tell the parent how far it is, leave Ctrl-C to it, and never outlive it."""

    def end_with_parent() -> None:
        with suppress(OSError):
            while psutil.pid_exists(parent):
                for number, signals in _running.copy().items():
                    writer.send((number, float(signals[DONE])))  # short enough to be written whole
                time.sleep(_TELL_EVERY)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_chunk(run: Runner, chunk: Chunk, number: int) -> Batch:
    _running[number] = signals = new_signals()
    try:
        return run(chunk, signals)
    finally:
        del _running[number]
