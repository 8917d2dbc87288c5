"""An experiment under way: its workers, and the folder that keeps each chunk as it ends."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from abm.job import Batch, Chunk, Job
from comparison.experiments.options import Options
from comparison.experiments.result import Result
from comparison.experiments.shortcuts import ways_to_shorten
from comparison.storage.files import plain, read_parquet, write_parquet
from comparison.storage.folder import Folder
from comparison.storage.parts import HeldPart, Part, StoredPart, part_name, store
from comparison.workers.dispatch import Workers, collect, cut, effort
from ecology.basics import checks, progress
from ecology.basics.errors import ModelError
from ecology.community import Community

R = TypeVar("R", bound=Result)

_PARTS = 64  # of a whole experiment, if it is long enough
_LEAST_WORK = {"compiled": 2e6, "mesa": 2e4}  # in a part, as individuals × time


class Point(NamedTuple):
    """The replicates of one job."""

    number: int
    labels: dict[str, Any]
    job: Job
    replicates: int
    first: int = 0

    def chunks(self, points: int) -> Iterator[Chunk]:
        """The cut ignores the workers, so that any number of them can take up a folder."""
        work = (float(self.job.start.sum()) + 10) * self.job.span * self.replicates
        parts = min(math.ceil(_PARTS / points), math.ceil(work / _LEAST_WORK[self.job.engine]))
        return cut(self.job, self.first, self.replicates, max(parts, 1), min(max(parts, 1), 4))


def point_seed(seed: int, point: int) -> int:
    """An independent seed for each point, of at most the 15 digits that a spreadsheet keeps."""
    return int(
        np.random.SeedSequence(seed, spawn_key=(point,)).generate_state(1, np.uint64)[0] >> np.uint64(15)
    )


class Experiment:
    def __init__(
        self, community: Community, arguments: dict[str, Any], workers: Workers, folder: Folder | None
    ) -> None:
        self.community, self.arguments, self.workers, self.folder = community, arguments, workers, folder
        self.seed: int = arguments.get("seed", 0)
        self.stored: list[Part] = []

    def run(
        self, points: Iterable[Point], count: int, replicates: int, task: str, total: float | None = None
    ) -> Iterator[tuple[Point, Part, Batch]]:
        """Every chunk of `count` points, in order: read from the folder, or else run and kept there.

        Given the `total` of their effort, the points are made only as they are needed.
        """
        if total is None:
            points = list(points)
            total = sum(effort(point.job) * point.replicates for point in points)
        order: deque[tuple[Point, Chunk, bool]] = deque()

        def missing() -> Iterator[Chunk]:
            for point in points:
                for chunk in point.chunks(count):
                    is_stored = self._read(point, chunk) is not None
                    order.append((point, chunk, is_stored))
                    if is_stored:
                        self.workers.skipped += effort(chunk.job) * chunk.replicates
                    else:
                        yield chunk

        def from_folder() -> Iterator[tuple[Point, Part, Batch]]:
            while order and order[0][2]:
                point, chunk, _ = order.popleft()
                found = self._read(point, chunk)
                assert found is not None
                self.stored.append(found[0])
                yield point, *found

        for chunk, batch in self.workers.run(missing(), replicates, total, task):
            yield from from_folder()
            point = order.popleft()[0]
            part: Part = HeldPart(point.number, point.labels, chunk, batch)
            if self.folder:
                self.stored.append(part := store(part, self.folder.path))
            yield point, part, batch
        yield from from_folder()

    def gather(self, point: Point, task: str) -> Batch:
        """All the replicates of one point, in memory."""
        if not self.folder:
            return self.workers.gather(point.job, point.replicates, task, point.first)
        batches = (batch for _, _, batch in self.run([point], 4, point.replicates, task))
        return collect(point.replicates, batches)

    def kept(self, point: int, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """A point's table, where it has no runs to keep: read from the folder, or else computed and kept."""
        if not self.folder:
            return compute()
        path = self.folder.path / "points" / part_name(point, 0)
        try:
            return read_parquet(path)
        except ModelError:
            write_parquet(path, table := compute())
            return table

    def _read(self, point: Point, chunk: Chunk) -> tuple[StoredPart, Batch] | None:
        name = part_name(point.number, chunk.first)
        if not (self.folder and (self.folder.path / "replicates" / name).exists()):
            return None
        try:
            batch = (part := StoredPart(self.folder.path, name)).batch(len(chunk.job.times))
        except (ModelError, ValueError):  # a damaged chunk is simply run again
            return None
        like = Batch.blank(chunk.job, chunk.replicates)
        fits = all(getattr(batch, array).size == getattr(like, array).size for array in Batch.ARRAYS)
        if not fits or (batch.lives is None) == chunk.job.life_histories:
            return None
        batch.counts, batch.traits = (
            batch.counts.reshape(like.counts.shape),
            batch.traits.reshape(like.traits.shape),
        )
        return part, batch


def conduct(
    kind: type[R],
    community: Community,
    arguments: dict[str, Any],
    options: Options,
    work: Callable[[Experiment], R],
) -> R:
    """Do the work, or as much of it as its folder lacks. A seed of None is drawn, or is the folder's."""
    any_seed = "seed" in arguments and arguments["seed"] is None
    arguments = plain(arguments | ({"seed": checks.seed(arguments["seed"])} if "seed" in arguments else {}))
    with ExitStack() as stack:
        workers = stack.enter_context(Workers(options.workers, options.scheduler))
        ways = tuple(ways_to_shorten(arguments, workers.count, options.scheduler is not None))
        stack.enter_context(progress.setting(progress.shortcuts, ways))
        if options.out is None:
            return work(Experiment(community, arguments, workers, None))
        folder = Folder(options.out)
        stack.enter_context(folder.locked(options.overwrite))
        manifest = folder.claim(kind._kind, community.to_dict(), arguments, options.overwrite, any_seed)
        if manifest["complete"]:
            return kind._read(folder, manifest)
        experiment = Experiment(community, manifest["arguments"], workers, folder)
        result = work(experiment)
        result._write(folder, manifest, experiment.stored)
        return result
