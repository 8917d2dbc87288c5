"""A finished chunk of simulation as tidy tables, whether it lies in memory or in a folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.histograms import TRAIT_COLUMNS
from abm.job import Batch, Chunk, Status
from abm.lives import with_types
from comparison.storage.files import read_parquet, write_parquet
from comparison.storage.folder import CHUNK_TABLES
from ecology.basics.arrays import Array
from ecology.basics.errors import ModelError

STATUSES = [status.name.lower() for status in Status if status != Status.RUNNING]


def tidy(axes: dict[str, Any], **values: Array) -> pd.DataFrame:
    """A row for each combination of the axes, the last varying fastest. `values` broadcast over them."""
    shape, columns = tuple(map(len, axes.values())), {}
    for at, (name, labels) in enumerate(axes.items()):
        codes = np.arange(shape[at], dtype=np.int32).reshape(-1, *[1] * (len(shape) - at - 1))
        codes = np.broadcast_to(codes, shape).ravel()
        is_text = len(labels) and isinstance(labels[0], str)
        columns[name] = pd.Index(labels).array.take(codes) if is_text else np.asarray(labels)[codes]
    return pd.DataFrame(
        columns | {name: np.broadcast_to(one, shape).ravel() for name, one in values.items()}, copy=False
    )


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Categories as plain text, as they come back from a folder."""
    kinds = {name: frame[name].cat.categories.dtype for name in frame.select_dtypes("category")}
    return frame.astype(kinds)


def labelled(table: pd.DataFrame, labels: dict[str, Any]) -> pd.DataFrame:
    """Put a point's labels before a table's own columns, in place.

    A parameter whose name the table has already goes under its full key, such as `parameters.mean`.
    """
    for at, (key, value) in enumerate(labels.items()):
        table.insert(at, f"parameters.{key}" if key in table else key, value)
    return table


def part_name(point: int, first: int) -> str:
    return f"part-{point:06}-{first:010}.parquet"


@dataclass(frozen=True)
class HeldPart:
    """`labels` become the first columns of its tables, and tell the points of an experiment apart."""

    point: int
    labels: dict[str, Any]
    chunk: Chunk
    held: Batch

    @property
    def name(self) -> str:
        return part_name(self.point, self.chunk.first)

    def batch(self, samples: int) -> Batch:
        return self.held

    def table(self, name: str) -> pd.DataFrame | None:
        (job, first, count), batch = self.chunk, self.held
        runs, traits = {"replicate": np.arange(first, first + count)}, list(job.community.continuous_traits)
        samples, table = runs | {"time": job.times}, None
        if name == "counts" and len(job.times):
            table = tidy(samples | {"population": job.community.populations}, count=batch.counts)
            table["status"] = pd.Categorical.from_codes(batch.status.repeat(batch.counts[0].size), STATUSES)
        elif name == "traits" and len(job.times) and traits:
            values = dict(zip(TRAIT_COLUMNS, np.moveaxis(batch.traits, -1, 0), strict=True))
            table = tidy(samples | {"trait": traits}, **values)
        elif name == "changed_traits" and batch.changed_traits is not None:
            table = batch.changed_traits.copy()
        elif name == "environment" and batch.environment.size:
            table = tidy(samples | {"variable": list(job.community.variables)}, value=batch.environment)
        elif name == "tallies" and batch.tallies.size:
            table = tidy(samples | {"tally": job.community.tallies}, count=batch.tallies)
        elif name == "finals" and batch.finals.size:
            table = tidy(runs | {"population": job.community.populations}, count=batch.finals)
        elif name == "lives" and batch.lives is not None:
            table = batch.lives.copy()
        elif name == "extinctions":
            table = tidy(
                runs | {"of": [condition.name for condition in job.conditions]}, time=batch.extinction
            )
        elif name == "replicates":
            table = tidy(runs, events=batch.events, end_time=batch.ends)
            table.insert(1, "status", pd.Categorical.from_codes(batch.status, STATUSES))
        return None if table is None else labelled(table, self.labels)


class StoredPart:
    """Its tables are read when they are needed, and so must still be the files that they were."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self.stamps = {table: self._stamp(table) for table in CHUNK_TABLES}

    def _stamp(self, table: str) -> tuple[int, int, int] | None:
        try:
            status = (self.folder / table / self.name).stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns

    def table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame | None:
        if self._stamp(name) != self.stamps[name]:
            raise ModelError(f"{self.folder}: the folder has changed since this result was made from it")
        return read_parquet(self.folder / name / self.name, columns) if self.stamps[name] else None

    def batch(self, samples: int) -> Batch:
        runs: Any = self.table("replicates")

        def array(name: str, columns: list[str], *shape: int) -> Array:
            table = self.table(name, columns) if shape[0] else None
            if table is None:
                return np.zeros((len(runs), *(max(length, 0) for length in shape)))
            return table.to_numpy(float).reshape(len(runs), *shape)

        lives = self.table("lives")
        return Batch(
            counts=array("counts", ["count"], samples, -1),
            traits=array("traits", TRAIT_COLUMNS, samples, -1, len(TRAIT_COLUMNS)),
            extinction=array("extinctions", ["time"], -1),
            events=runs["events"].to_numpy(),
            status=pd.Categorical(runs["status"], STATUSES).codes,
            ends=runs["end_time"].to_numpy(),
            finals=array("finals", ["count"], 0 if samples else -1),
            environment=array("environment", ["value"], samples, -1),
            tallies=array("tallies", ["count"], samples, -1),
            lives=lives if lives is None else with_types(lives),
            changed_traits=self.table("changed_traits"),
        )


Part = HeldPart | StoredPart


def store(part: Part, folder: Path) -> StoredPart:
    """Write a part's tables. The last of them marks it as done."""
    for name in CHUNK_TABLES:
        if (table := part.table(name)) is not None:
            write_parquet(folder / name / part.name, table)
    return StoredPart(folder, part.name)
