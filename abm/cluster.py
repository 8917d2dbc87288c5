"""Run pieces on a Dask cluster. Workers need the same release of lotka, and no shared disk."""

import time
from concurrent.futures import CancelledError
from typing import Any

from abm.job import Batch, Piece
from ecology.errors import ModelError, require, shown
from ecology.version import __version__

_CONNECT_SECONDS = 5


def _remote_functions() -> tuple[Any, Any]:
    """Local functions travel by value, so these run even where lotka is missing or different."""

    def release() -> str:
        try:
            from ecology.version import __version__ as theirs
        except ImportError:
            return "no lotka"
        return f"lotka {theirs}"

    def run(ours: str, payload: bytes) -> Any:
        if release() != ours:  # a worker that joined after the first check
            return release()
        import pickle

        from abm.ensemble import run_piece

        return run_piece(pickle.loads(payload))

    return release, run


class Cluster:
    """A connection, from a scheduler's address or a client that the user keeps."""

    def __init__(self, scheduler: Any) -> None:
        self.distributed = distributed = require("distributed", "dask")
        self.ours, self.futures = f"lotka {__version__}", dict[str, Any]()
        self.own_client = not isinstance(scheduler, distributed.Client)
        self._looked, self._empty = time.monotonic(), False
        if self.own_client and not (isinstance(scheduler, str) and scheduler):
            raise ModelError(f"scheduler: got {shown(scheduler)}, but it must be an address or a Dask Client")
        release, self._run = _remote_functions()
        try:
            self.client = scheduler
            if self.own_client:
                self.client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            releases = self.client.run(release)
        except (OSError, ValueError, RuntimeError) as error:
            raise ModelError(f"scheduler: cannot reach {shown(scheduler)}: {error}") from None
        for worker, theirs in releases.items():
            if theirs != self.ours:
                self.close()
                raise self._mismatch(f"the worker {worker}", theirs)

    def _mismatch(self, who: str, theirs: str) -> ModelError:
        return ModelError(
            f"scheduler: {who} has {theirs}, and this is {self.ours}. Install one version everywhere"
        )

    def threads(self) -> int:
        return max(sum(self.client.nthreads().values()), 2)

    def is_empty(self) -> bool:
        if time.monotonic() > self._looked + 2 and self.client.status == "running":
            self._looked, self._empty = time.monotonic(), not self.client.nthreads()
        return self._empty

    def submit(self, piece: Piece) -> Any:
        import cloudpickle

        future = self.client.submit(self._run, self.ours, cloudpickle.dumps(piece), pure=False)
        self.futures[future.key] = future
        return future

    def result(self, future: Any, timeout: float) -> Batch:
        try:
            batch = future.result(timeout)
        except (CancelledError, self.distributed.KilledWorker) as error:
            raise ModelError(f"scheduler: the cluster lost a piece of the work: {error}") from None
        del self.futures[future.key]
        if isinstance(batch, str):
            raise self._mismatch("a worker", batch)
        return batch

    def close(self) -> None:
        if self.own_client:
            self.client.close()
        elif self.futures and self.client.status == "running":
            self.client.cancel(list(self.futures.values()))
