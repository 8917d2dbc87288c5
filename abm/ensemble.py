"""Run pieces of work on threads, processes or a cluster, and hand back their results in order."""

import math
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, Self

import numpy as np

from abm.job import DONE, STOP, Batch, Job, Piece, new_signals
from ecology import checks, limits
from ecology.arrays import Floats
from ecology.progress import report

PIECE_BYTES = 16e6
_POLL = 0.1  # seconds between looks at progress and at Ctrl-C
_WORTH_PROCESSES = 3e5  # individuals × time: less is over before Mesa has been imported again


def run_piece(piece: Piece, signals: Floats | None = None) -> Batch:
    """Run a piece here, on its job's engine."""
    if piece.job.engine == "mesa":
        from abm import mesa_engine

        return mesa_engine.run_piece(piece)
    from abm.compiled import engine

    return engine.run_piece(piece, new_signals() if signals is None else signals)


def cut(job: Job, first: int, replicates: int, parts: int) -> Iterator[Piece]:
    """About so many pieces, or more if they would be large."""
    lives = 500 * (float(job.start.sum()) + 10) * (1 + job.t_end) if job.life_histories else 0  # a guess
    most = max(1, int(PIECE_BYTES // (job.bytes_per_replicate + lives)))
    step, stop = min(math.ceil(replicates / parts), most), first + replicates
    return (Piece(job, at, min(step, stop - at)) for at in range(first, stop, step))


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve(parent: int) -> None:
    """In a worker process: leave Ctrl-C to the parent, and never outlive it."""
    import psutil

    def watch() -> None:
        while psutil.pid_exists(parent):
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Crew:
    """The workers of one experiment. Leaving its `with` block stops whatever they are still doing."""

    def __init__(self, workers: Any = None, scheduler: Any = None) -> None:
        self.workers = cores() if workers is None else checks.whole(workers, "workers", 1, 4096)
        self._scheduler, self._stack = scheduler, ExitStack()
        self._pools: dict[str, Any] = {}
        self.skipped = 0  # replicates of the present run that were found already done

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            from abm.cluster import Cluster

            self._pools["cluster"] = cluster = self._stack.enter_context(closing(Cluster(self._scheduler)))
            self.workers = cluster.threads()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def gather(self, job: Job, replicates: int, task: str, first: int = 0) -> Batch:
        """All the replicates of a job, in memory."""
        pieces = cut(job, first, replicates, 1 if self.workers == 1 else 16 * self.workers)
        return collect(replicates, (batch for _, batch in self.run(pieces, replicates, task)))

    def run(self, pieces: Iterable[Piece], replicates: int, task: str) -> Iterator[tuple[Piece, Batch]]:
        """Each piece with its result. `replicates` is their total, for the progress bar."""
        flying: deque[tuple[Piece, Any, Floats]] = deque()
        waiting, done, self.skipped = iter(pieces), 0, 0

        def progress() -> float:
            return (done + self.skipped + sum(signals[DONE] for _, _, signals in flying)) / replicates

        try:
            while True:
                # Only a few are ever under way, so that memory stays level.
                while len(flying) < 3 * self.workers and (piece := next(waiting, None)):
                    signals = new_signals()
                    flying.append((piece, self._submit(piece, signals, replicates), signals))
                if not flying:
                    return
                piece, future, _ = flying[0]
                if future is None:
                    from abm import mesa_engine

                    batch = mesa_engine.run_piece(
                        piece, lambda more: report(task, progress() + more / replicates)
                    )
                else:
                    batch = self.wait(future, task, progress)
                flying.popleft()
                done += piece.replicates
                report(task, progress())
                yield piece, batch
        finally:
            for _, _, signals in flying:
                signals[STOP] = 1

    def on_thread(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a call into the compiled engine. The main thread stays free to hear Ctrl-C."""
        if "threads" not in self._pools:
            from abm.compiled.engine import watch_compiling

            self._pools["compiling"] = self._stack.enter_context(watch_compiling())
            self._pools["threads"] = pool = ThreadPoolExecutor(self.workers, "lotka")
            self._stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        return self._pools["threads"].submit(function, *arguments)

    def wait(self, future: Any, task: str, progress: Callable[[], float]) -> Any:
        """A future's result, with progress reported meanwhile."""
        cluster = self._pools.get("cluster")
        while True:
            try:
                return cluster.result(future, _POLL) if cluster else future.result(_POLL)
            except TimeoutError:
                if future.done() and future.exception():
                    raise future.exception() from None
            if self._pools.get("compiling"):
                report("Compiling the engine, once for this install")
            elif cluster and cluster.is_empty():
                report("Waiting for a worker to join the cluster")
            else:
                report(task, progress())

    def _submit(self, piece: Piece, signals: Floats, replicates: int) -> Any:
        """A future, or None for a piece that is to run on this thread."""
        job = piece.job
        if "cluster" in self._pools:
            return self._pools["cluster"].submit(piece)
        if job.engine == "compiled":
            return self.on_thread(run_piece, piece, signals)
        work = (job.start.sum() + 100) * job.t_end * replicates
        if self.workers == 1 or replicates == 1 or work < _WORTH_PROCESSES:
            return None
        if "processes" not in self._pools:
            # Unlike multiprocessing, loky needs no __main__ guard, and sends a notebook's classes by value.
            from loky import ProcessPoolExecutor

            self._pools["processes"] = pool = ProcessPoolExecutor(
                self.workers, initializer=_serve, initargs=(os.getpid(),)
            )
            self._stack.callback(pool.shutdown, kill_workers=True)
        return self._pools["processes"].submit(run_piece, piece)


def collect(replicates: int, batches: Iterable[Batch]) -> Batch:
    """Join consecutive batches, up to so many replicates, without ever holding them twice."""
    whole, lives, at = None, [], 0
    for batch in batches:
        count = min(len(batch.status), replicates - at)
        if count == replicates == len(batch.status):
            whole, at = batch, count
            continue
        if not count:
            break
        arrays = [getattr(batch, name) for name in Batch.ARRAYS]
        whole = whole or Batch(*(np.empty((replicates, *one.shape[1:]), one.dtype) for one in arrays))
        for name, array in zip(Batch.ARRAYS, arrays, strict=True):
            getattr(whole, name)[at : at + count] = array[:count]
        at += count
        if batch.lives is not None:
            lives.append(batch.lives)
            needed = 16 * batch.lives.size / count * (replicates - at)
            limits.check_memory(
                needed, "The life histories", "Give --out FOLDER (out=) to stream them to a folder"
            )
    assert whole is not None
    if lives:
        import pandas as pd

        whole.lives = pd.concat(lives, ignore_index=True)
    return whole
