"""Hand a chunk to its engine. Each is imported only when it is needed, since both are slow to import."""

from collections.abc import Callable
from functools import partial
from typing import Any

from abm.job import DONE, Bundle, Chunk, Job
from ecology.basics.arrays import Floats

Task = Callable[[Floats], Any]  # other work, which takes the signals, and heeds [STOP]


def run_chunk(chunk: Chunk | Bundle | Task, signals: Floats) -> Any:
    """Run a chunk here, on its job's engine, for a Batch. A task runs itself."""
    if callable(chunk):
        return chunk(signals)
    if isinstance(chunk, Chunk) and chunk.job.engine == "mesa":
        from abm import mesa_engine

        return mesa_engine.run_chunk(chunk, partial(signals.put, DONE))
    from abm.compiled import chunks

    return chunks.run_chunk(chunk, signals) if isinstance(chunk, Chunk) else chunks.run_bundle(chunk, signals)


def side_by_side(job: Job) -> int:
    """How many replicates a chunk needs, to run at full speed."""
    if job.engine == "mesa":
        return 1
    from abm.compiled import engine

    return engine.side_by_side(job)
