"""Run chunks of work on threads, processes or a cluster, and hand back their results in order."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, Self

import numpy as np

from abm.job import DONE, STOP, Batch, Bundle, Chunk, Job, new_signals
from comparison.workers.engines import Task, run_chunk, side_by_side
from ecology.basics import checks, limits
from ecology.basics.arrays import Floats
from ecology.basics.progress import report

CHUNK_BYTES = 16e6
_BUNDLE = 4096  # replicates
_POLL = 0.1  # seconds between looks at progress and at Ctrl-C
_LEAPS_PAY = 3e4  # individuals per population
_WORTH_PROCESSES = 3e5  # individuals × time: less is over before Mesa has been imported again


def cut(job: Job, first: int, replicates: int, parts: int, fewest: int = 1) -> Iterator[Chunk]:
    """About so many chunks: more if they would be large, and down to the `fewest` if they would be slow."""
    lives = 500 * (float(job.start.sum()) + 10) * (1 + job.span) if job.life_histories else 0  # a guess
    most = max(1, int(CHUNK_BYTES // (job.bytes_per_replicate + lives)))
    least = min(side_by_side(job), math.ceil(replicates / fewest))
    step, stop = min(max(math.ceil(replicates / parts), least), most), first + replicates
    return (Chunk(job, at, min(step, stop - at)) for at in range(first, stop, step))


def _bundled(chunks: Iterable[Chunk], most: int) -> Iterator[Chunk | Bundle]:
    """Small chunks of one process would each leave lanes idle. They go together, up to `most` replicates."""

    def kind(chunk: Chunk) -> Any:
        design = chunk.job.design
        return (id(chunk.job.community), chunk.replicates) if design and not design.is_random else object()

    for _, alike in itertools.groupby(chunks, kind):
        for first in alike:
            room = min(most, _BUNDLE, CHUNK_BYTES // 8 // first.job.bytes_per_replicate) // first.replicates
            others = tuple(itertools.islice(alike, max(int(room) - 1, 0)))  # noqa: B031
            yield Bundle((first, *others)) if others else first


def effort(job: Job, size: float | None = None) -> float:
    """Roughly what a replicate costs, at the job's size or another. It only weighs progress."""
    individuals = float(job.start.sum()) * (size or job.size) / job.size + 10
    if job.engine == "compiled" and not (job.community.keeps_individuals or job.life_histories):
        # Leaps take events in bulk. The power is measured, on the presets up to size 1e8.
        knee = _LEAPS_PAY * len(job.start)
        individuals = min(individuals, knee * (individuals / knee) ** (1 / 3))
    return individuals * (job.span or 1.0)  # the only output time may be the start


class Workers:
    """The workers of one experiment. Leaving its `with` block stops whatever they are still doing."""

    def __init__(self, workers: Any = None, scheduler: Any = None) -> None:
        self.count = limits.cores() if workers is None else checks.whole(workers, "workers", 1, 4096)
        self._scheduler, self._stack = scheduler, ExitStack()
        self._executors: dict[str, Any] = {}
        self.skipped = 0.0  # the effort of the present run that was found already done

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            from comparison.workers.cluster import Cluster

            self._executors["cluster"] = cluster = self._stack.enter_context(Cluster(self._scheduler))
            self.count = max(cluster.threads, 2)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def gather(self, job: Job, replicates: int, task: str, first: int = 0) -> Batch:
        """All the replicates of a job, in memory."""
        chunks = cut(job, first, replicates, 1 if self.count == 1 else 16 * self.count, self.count)
        results = self.run(chunks, replicates, effort(job) * replicates, task)
        return collect(replicates, (batch for _, batch in results))

    def run(
        self, chunks: Iterable[Chunk], replicates: int, total: float, task: str
    ) -> Iterator[tuple[Chunk, Batch]]:
        """Each chunk with its result. They have so many `replicates` in all, and a `total` effort."""
        flying: deque[tuple[Chunk | Bundle, Any, Floats, float]] = deque()
        waiting, done, furthest, self.skipped = (
            _bundled(chunks, replicates // (4 * self.count)),
            0.0,
            0.0,
            0.0,
        )

        def progress() -> float:
            nonlocal furthest  # a chunk may start over
            under_way = sum(signals[DONE] * cost for _, _, signals, cost in flying)
            furthest = max(furthest, float(done + self.skipped + under_way) / total)
            return min(furthest, 1.0)

        def tell(behind: float) -> None:
            flying[0][2][DONE] = behind
            report(task, progress())

        try:
            while True:
                # Only a few are ever under way, so that memory stays level.
                while len(flying) < 3 * self.count and (chunk := next(waiting, None)):
                    signals = new_signals()
                    flying.append(
                        (chunk, self._submit(chunk, signals, replicates), signals, effort(chunk.job))
                    )
                if not flying:
                    return
                chunk, future, _, cost = flying[0]
                if future is None:
                    from abm import mesa_engine

                    assert isinstance(chunk, Chunk)
                    batch = mesa_engine.run_chunk(chunk, tell)
                else:
                    batch = self.wait(future, task, progress)
                flying.popleft()
                done += chunk.replicates * cost
                report(task, progress())
                if isinstance(chunk, Chunk):
                    yield chunk, batch
                for at, one in enumerate(chunk.chunks if isinstance(chunk, Bundle) else ()):
                    yield one, batch.rows(at * one.replicates, (at + 1) * one.replicates)
        finally:
            for _, _, signals, _ in flying:
                signals[STOP] = 1

    def each(self, tasks: Sequence[Task], name: str, is_local: bool = False) -> list[Any]:
        """Their results, in order. Those that are `is_local` are too short to be worth a cluster."""
        cluster, signals = (
            None if is_local else self._executors.get("cluster"),
            [new_signals() for _ in tasks],
        )
        submit = cluster.submit if cluster else self.on_thread
        try:
            futures = list(map(submit, tasks, signals))
            return [
                self.wait(one, name, lambda: sum(future.done() for future in futures) / len(futures))
                for one in futures
            ]
        finally:
            for own in signals:
                own[STOP] = 1

    def on_thread(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a call into the compiled engine. The main thread stays free to hear Ctrl-C."""
        if "threads" not in self._executors:
            from abm.compiled.engine import report_compiling

            self._executors["compiling"] = self._stack.enter_context(report_compiling())
            self._executors["threads"] = executor = ThreadPoolExecutor(self.count, "lotka")
            self._stack.callback(executor.shutdown, wait=False, cancel_futures=True)
        return self._executors["threads"].submit(function, *arguments)

    def wait(self, future: Any, task: str, progress: Callable[[], float]) -> Any:
        """A future's result, with progress reported meanwhile."""
        cluster = self._executors.get("cluster")
        while True:
            try:
                return cluster.result(future, _POLL) if cluster else future.result(_POLL)
            except TimeoutError:
                if future.done() and future.exception():
                    raise future.exception() from None
            if self._executors.get("compiling"):
                report("Compiling the engine, once for this install")
            elif cluster and not cluster.threads:
                report("Waiting for a worker to join the cluster")
            else:
                report(task, progress())

    def _submit(self, chunk: Chunk | Bundle, signals: Floats, replicates: int) -> Any:
        """A future, or None for a chunk that is to run on this thread."""
        job = chunk.job
        if "cluster" in self._executors:
            return self._executors["cluster"].submit(chunk, signals)
        if job.engine == "compiled":
            return self.on_thread(run_chunk, chunk, signals)
        work = (job.start.sum() + 100) * job.span * replicates
        if self.count == 1 or replicates == 1 or work < _WORTH_PROCESSES:
            return None
        if "processes" not in self._executors:
            from comparison.workers.processes import Processes

            executor = Processes(self.count, run_chunk)
            self._executors["processes"] = self._stack.enter_context(closing(executor))
        return self._executors["processes"].submit(chunk, signals)


def collect(replicates: int, batches: Iterable[Batch]) -> Batch:
    """Join consecutive batches, up to so many replicates, without ever holding them twice."""
    whole, lives, changed, at = None, [], [], 0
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
        if batch.changed_traits is not None:
            changed.append(batch.changed_traits)
        if batch.lives is not None:
            lives.append(batch.lives)
            needed = 16 * batch.lives.size / count * (replicates - at)
            limits.check_memory(
                needed, "The life histories", "Give --out FOLDER (out=) to stream them to a folder"
            )
    assert whole is not None
    if lives or changed:
        import pandas as pd

        whole.lives, whole.changed_traits = (
            pd.concat(tables, ignore_index=True) if tables else None for tables in (lives, changed)
        )
    return whole
