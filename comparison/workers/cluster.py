"""Run chunks on a Dask cluster. Workers need the same release of lotka, and no shared disk."""

import asyncio
import logging
import secrets
from collections.abc import Coroutine
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, suppress
from typing import Any, Self, TypeVar

from abm.job import DONE, Batch, Bundle, Chunk
from comparison.workers.engines import Task
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, require, shown
from ecology.version import __version__

T = TypeVar("T")

_CONNECT_SECONDS, _SILENT_SECONDS = 10, 30
_ASK_EVERY = 1.0

# On a worker: the signals of the chunks that it is running, by key.
running: dict[str, Floats] = {}


def _remote_functions() -> tuple[Any, Any, Any]:
    """Local functions travel by value, so these run even where lotka is missing or different."""

    def release() -> str:
        try:
            from ecology.version import __version__ as theirs
        except ImportError:
            return "no lotka"
        return f"lotka {theirs}"

    def run(ours: str, key: str, payload: bytes) -> Any:
        if release() != ours:  # a worker that joined after the first check
            return release()
        import pickle

        from abm.job import new_signals
        from comparison.workers.cluster import running
        from comparison.workers.engines import run_chunk

        running[key] = signals = new_signals()
        try:
            return run_chunk(pickle.loads(payload), signals)
        finally:
            running.pop(key, None)

    def progress() -> dict[str, float]:
        import sys

        chunks = getattr(sys.modules.get("comparison.workers.cluster"), "running", {})
        return {key: float(signals[DONE]) for key, signals in chunks.copy().items()}

    return release, run, progress


class Cluster:
    """A connection, from a scheduler's address or a client that the user keeps.

    All talk with the scheduler goes on in the client's event loop. So a wait here can be short, to hear
    Ctrl-C, without cutting off a request that a slow link has yet to answer.
    """

    def __init__(self, scheduler: Any) -> None:
        self._distributed = require("distributed", "dask")
        if not (isinstance(scheduler, self._distributed.Client | str) and scheduler):
            raise ModelError(f"scheduler: got {shown(scheduler)}, but it must be an address or a Dask Client")
        self._scheduler, self._ours = scheduler, f"lotka {__version__}"
        self._release, self._run, self._progress = _remote_functions()
        self._signals: dict[str, Floats] = {}  # of the chunks under way, by key
        self._requests: set[Future[Any]] = set()
        self.threads = 0  # of all the workers that it has now

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            try:
                self._client = self._connect(stack) if isinstance(self._scheduler, str) else self._scheduler
                stack.callback(self._cancel_requests)
                self._heartbeat: Future[Any] = self._start(self._keep_in_touch())
                releases = self.result(self._start(self._releases()), None)
            except ModelError:
                raise
            except (OSError, ValueError, RuntimeError) as error:
                raise ModelError(f"scheduler: cannot reach {shown(self._scheduler)}: {error}") from None
            for worker, theirs in releases.items():
                if theirs != self._ours:
                    raise self._mismatch(f"the worker {worker}", theirs)
            self._start(self._relay_progress())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def submit(self, chunk: Chunk | Bundle | Task, signals: Floats) -> Future[Batch]:
        """Start a chunk. `signals[DONE]` follows it."""
        import cloudpickle

        return self._start(self._compute(cloudpickle.dumps(chunk), signals))

    def result(self, request: Future[T], timeout: float | None) -> T:
        """As `request.result`, but a scheduler that is lost ends the wait."""
        wait([request, self._heartbeat], timeout, "FIRST_COMPLETED")
        if self._heartbeat.done() or self._client.status != "running":
            raise self._lost()
        return request.result(0)

    def _connect(self, stack: ExitStack) -> Any:
        # Dask logs a traceback for each message that a lost scheduler fails to take.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        client = self._distributed.Client(self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)

        @stack.callback
        def close() -> None:
            with suppress(TimeoutError):
                client.close(_CONNECT_SECONDS)

        return client

    def _start(self, coroutine: Coroutine[Any, Any, T]) -> Future[T]:
        if self._client.status != "running":
            coroutine.close()
            raise self._lost()
        request = asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)
        self._requests.add(request)
        request.add_done_callback(self._requests.discard)
        return request

    def _cancel_requests(self) -> None:
        for request in self._requests.copy():
            request.cancel()

    async def _releases(self) -> dict[str, str]:
        self.threads = sum((await self._client.nthreads()).values())
        return await self._client.run(self._release)

    async def _keep_in_touch(self) -> None:
        """Ends when the scheduler no longer answers."""
        while True:
            await asyncio.sleep(_ASK_EVERY)
            async with asyncio.timeout(_SILENT_SECONDS):
                self.threads = sum((await self._client.nthreads()).values())

    async def _relay_progress(self) -> None:
        while True:
            await asyncio.sleep(_ASK_EVERY)
            for chunks in (await self._client.run(self._progress, on_error="ignore")).values():
                for key in chunks.keys() & self._signals.keys():
                    self._signals[key][DONE] = chunks[key]

    async def _compute(self, payload: bytes, signals: Floats) -> Batch:
        key = f"lotka-{secrets.token_hex(16)}"
        future = self._client.submit(self._run, self._ours, key, payload, key=key)
        self._signals[key] = signals
        try:
            batch = await future
        except (CancelledError, self._distributed.KilledWorker) as error:
            raise ModelError(f"scheduler: the cluster lost a chunk of the work: {error}") from None
        except OSError:
            if future.status == "error":  # the chunk's own
                raise
            raise self._lost() from None
        finally:
            del self._signals[key]
            future.release()
        if isinstance(batch, str):
            raise self._mismatch("a worker", batch)
        return batch

    def _lost(self) -> ModelError:
        return ModelError(
            f"scheduler: cannot reach {shown(self._scheduler)}: the connection is lost. "
            "With --out FOLDER (out=), the same command goes on from the chunks that were finished"
        )

    def _mismatch(self, who: str, theirs: str) -> ModelError:
        return ModelError(
            f"scheduler: {who} has {theirs}, and this is {self._ours}. Install one version everywhere"
        )
