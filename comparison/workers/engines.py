"""Hand a piece to its engine. Each is imported only when it is needed, since both are slow to import."""

from functools import partial

from abm.job import DONE, Batch, Bundle, Job, Piece
from ecology.basics.arrays import Floats


def run_piece(piece: Piece | Bundle, signals: Floats) -> Batch:
    """Run a piece here, on its job's engine."""
    if isinstance(piece, Piece) and piece.job.engine == "mesa":
        from abm import mesa_engine

        return mesa_engine.run_piece(piece, partial(signals.put, DONE))
    from abm.compiled import pieces

    return pieces.run_piece(piece, signals) if isinstance(piece, Piece) else pieces.run_bundle(piece, signals)


def side_by_side(job: Job) -> int:
    """How many replicates a piece needs, to run at full speed."""
    if job.engine == "mesa":
        return 1
    from abm.compiled import engine

    return engine.side_by_side(job)
