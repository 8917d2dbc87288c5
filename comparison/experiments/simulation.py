"""The entry to ensembles of trajectories."""

from dataclasses import replace
from typing import Any

from abm.job import Chunk, Status
from comparison.experiments.arguments import as_given, grid_arguments, job_arguments, level_arguments
from comparison.experiments.experiment import Experiment, Point, conduct
from comparison.experiments.moments import Moments
from comparison.experiments.options import Options
from comparison.experiments.result import counted, parameter_table
from comparison.experiments.runs import Runs
from comparison.storage.parts import HeldPart
from ecology.basics import checks, limits
from ecology.loading import Model, starting

STREAM = "Give --out FOLDER (out=) to stream it to a folder, or ask for fewer replicates or samples"


def simulate(
    community: Model,
    *,
    size: float | None = None,
    t_start: float | None = None,
    t_end: float | None = None,
    replicates: int = 1,
    seed: int | None = None,
    samples: int | None = None,
    times: Any = None,
    until: Any = None,
    threshold: int | str | None = None,
    target: int | None = None,
    cap: int | None = None,
    engine: str | None = None,
    organism: type | None = None,
    interval: float | None = None,
    life_histories: bool = False,
    first_replicate: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    out: Any = None,
    overwrite: bool = False,
) -> Runs:
    """Run a community's individuals, event by event.

    `size`, `t_start` and `t_end` default to the model's, and every time is on that clock. The state is
    recorded at `samples` even times (201), or at `times`. A run stops early at the first loss among `until`
    (as `of` in `extinction`), or when it passes `cap` individuals. `engine` is "compiled" or "mesa"; an
    `organism` subclass of `abm.Organism` needs Mesa. Its `step` is called at each `interval` of time (0.1).

    With a `threshold`, a candidate of `until` is lost at that count or fewer, or at a share of its start such
    as "10%". With a `target`, a run also stops once a candidate has that many or more. Both count the unborn.

    The seed and a replicate's number fix its history, its environment path and its draw of any uncertain
    parameters. So `first_replicate=7` replays number 7 alone.

    The work runs on `workers` cores (all), or on the Dask cluster of `scheduler`, an address or a client.
    With `out` it is written to that folder chunk by chunk, and the same call goes on after a stop.
    """
    options, community = Options.among(locals()), starting(community, t_start)
    count = checks.replicates(replicates)
    first = checks.whole(first_replicate, "first_replicate", 0, limits.REPLICATES)
    job = options.job(community)
    kept = count * (out is None) + 16  # the summary and the chunks under way take some too
    limits.check_memory(
        float(job.bytes_per_replicate) * kept, f"The counts of {counted(count, 'run')}", STREAM
    )
    arguments = job_arguments(job, cap) | {
        "size": job.size,
        "replicates": count,
        "first_replicate": first,
        "seed": seed,
    }
    arguments |= grid_arguments(job.times, times) | {
        "until": as_given(until),
        **level_arguments(threshold, target),
        "life_histories": job.life_histories,
    }

    def work(experiment: Experiment) -> Runs:
        point = Point(0, {}, replace(job, seed=experiment.seed), count, first)
        moments, parts = Moments(job), experiment.stored
        if experiment.folder:
            for _, _, batch in experiment.run([point], 1, count, "Simulating"):
                moments.add(batch)
        else:
            moments.add(whole := experiment.gather(point, "Simulating"))
            parts = [HeldPart(0, {}, Chunk(point.job, first, count), whole)]
        if moments.statuses[Status.EXPLODED] or moments.most >= job.cap.floor:
            job.cap.settle()  # another process may have run them
        summary, tally_table = moments.to_frames()
        return Runs(
            community=job.community,
            arguments=experiment.arguments,
            summary=summary,
            tally_table=tally_table,
            size=job.size,
            cap=job.cap.value,
            exploded=int(moments.statuses[Status.EXPLODED]),
            extinct=int(moments.statuses[Status.EXTINCT]),
            reached=int(moments.statuses[Status.REACHED]),
            parameters=parameter_table(point.job, first, count),
            _parts=parts,
        )

    return conduct(Runs, community, arguments, options, work)
