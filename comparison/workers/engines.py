"""Hand a chunk to its engine. Each is imported only when it is needed, since both are slow to import."""

from functools import partial

from abm.job import DONE, Batch, Bundle, Chunk, Job
from ecology.basics.arrays import Floats


def run_chunk(chunk: Chunk | Bundle, signals: Floats) -> Batch:
    """Run a chunk here, on its job's engine."""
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
