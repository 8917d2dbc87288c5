"""The numbers of an ensemble of trajectories, held in memory or read from its folder."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from abm.histograms import TRAIT_COLUMNS
from abm.job import Batch
from comparison.experiments.experiment import Point
from comparison.experiments.result import (
    Result,
    labelled_array,
)
from comparison.experiments.traits import (
    recorded_traits,
    trait_dataset,
)
from comparison.storage.folder import Folder, Manifest
from comparison.storage.parts import STATUSES, HeldPart, Part, as_text
from comparison.workers.dispatch import collect
from ecology.basics import limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.process.stopping import candidates

if TYPE_CHECKING:
    import xarray as xr


_SMALL = 1e8  # bytes: less is read at once, and so outlives its folder


@dataclass(eq=False, repr=False, kw_only=True)
class RunArrays(Result):
    """`Runs` adds the figures and the text."""

    size: float
    cap: int
    exploded: int
    extinct: int  # runs that met `until`
    reached: int = 0  # runs that met `target`
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    tally_table: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def times(self) -> Floats:
        """The output times."""
        return self.summary["time"].unique()

    @cached_property
    def counts(self) -> "xr.DataArray":
        """Individuals, by (replicate, time, population). NaN only after a run has stopped."""
        return self._by_sample("count", self._batch.counts, population=self.community.populations)

    @cached_property
    def tallies(self) -> "xr.DataArray":
        """The individuals that each tally has counted so far, by (replicate, time, tally)."""
        return self._by_sample("tallies", self._batch.tallies, tally=self.community.tallies)

    def _by_sample(self, name: str, values: Floats, **labels: Any) -> "xr.DataArray":
        return labelled_array(name, values, replicate=self._numbers, time=self.times, **labels)

    @property
    def densities(self) -> "xr.DataArray":
        """The counts divided by the size, as the ODE has them."""
        return (self.counts / self.size).rename("density")

    @cached_property
    def environment(self) -> "xr.DataArray":
        """The environment, by (replicate, time, variable). It is known even after a run has stopped."""
        return self._by_sample("environment", self._batch.environment, variable=self.community.variables)

    @cached_property
    def events(self) -> pd.Series:
        """How many events each replicate had."""
        return pd.Series(self._batch.events, self._numbers, name="events")

    @cached_property
    def status(self) -> pd.Series:
        """Why each replicate stopped: "finished", "extinct" (it met `until`), "reached" or "exploded"."""
        return pd.Series(np.array(STATUSES, object)[self._batch.status], self._numbers, name="status")

    @cached_property
    def extinction_times(self) -> pd.DataFrame:
        """When each population and species was first lost, a row per replicate. NaN if that was not seen.

        A sum in `until` has a column too. The candidates of `until` are lost at the `threshold`.
        """
        until, groups = self.arguments["until"], self.community.groups
        is_plain = until is None or (until == "all" and not self.arguments.get("threshold"))
        names = list(groups if is_plain else groups | candidates(self.community, until, "until"))
        return pd.DataFrame(self._batch.extinction[:, : len(names)], self._numbers, names)

    @cached_property
    def traits(self) -> "xr.Dataset":
        """Each trait's `mean`, `sd` and `histogram` of the born, with the bins' `edges`.

        It has the continuous traits, the ages and the own traits that read them. With an `organism` it also
        has those that were changed or are formulas.
        """
        names, values = recorded_traits(self.community, self._batch, self._numbers[0], self.times)
        return trait_dataset(self.community, values, names, replicate=self._numbers, time=self.times)

    @property
    def life_histories(self) -> pd.DataFrame:
        """A row per individual, with its parent, birth, death, cause and traits, if they were kept."""
        if self._batch.lives is None:
            raise ModelError("life_histories: none were kept. Simulate with life_histories=True")
        return self._batch.lives

    def to_frame(self) -> pd.DataFrame:
        """A row per replicate, time and population, with the count and the run's status."""
        return joined_counts(self._parts, len(self.summary) * len(self._numbers))

    @property
    def _numbers(self) -> pd.Index:
        first = self.arguments["first_replicate"]
        return pd.RangeIndex(first, first + self.arguments["replicates"], name="replicate")

    @property
    def _paths_differ(self) -> bool:
        return self.community.differs_by_replicate and len(self._numbers) > 1

    @property
    def _some_stopped(self) -> bool:
        return bool(self.exploded or self.extinct or self.reached)

    @property
    def _bytes_per_replicate(self) -> int:
        traits = len(self.community.continuous_traits) * len(TRAIT_COLUMNS)
        others = traits + len(self.community.environment) + len(self.community.tallies)
        return 8 * (len(self.summary) + len(self.times) * others)

    @cached_property
    def _batch(self) -> Batch:
        if isinstance(self._parts[0], HeldPart):
            return self._parts[0].held
        advice = "Read the folder's tables a file at a time, with pyarrow or R's arrow"
        limits.check_memory(self._bytes_per_replicate * len(self._numbers), "These runs", advice)
        return self._first(len(self._numbers))

    def _first(self, replicates: int) -> Batch:
        """So many of the runs, without reading the others."""
        if "_batch" in vars(self):
            return replace(self._batch.rows(0, replicates), changed_traits=self._batch.changed_traits)
        return collect(replicates, (part.batch(len(self.times)) for part in self._parts))

    def _saved_parts(self) -> list[Part]:
        if not isinstance(whole := self._parts[0], HeldPart):
            return self._parts
        (job, first, count), parts = whole.chunk, list[Part]()
        for chunk in Point(0, {}, job, count, first).chunks(1):
            batch = whole.held.rows(chunk.first - first, chunk.first - first + chunk.replicates)
            batch.lives, batch.changed_traits = (
                None
                if table is None
                else table[table["replicate"].between(chunk.first, chunk.first + chunk.replicates - 1)]
                for table in (whole.held.lives, whole.held.changed_traits)
            )
            parts.append(replace(whole, chunk=chunk, held=batch))
        return parts

    @classmethod
    def _read(cls, folder: Folder, manifest: Manifest) -> Self:
        runs = super()._read(folder, manifest)
        if runs._bytes_per_replicate * len(runs._numbers) < _SMALL:
            vars(runs)["_batch"] = runs._batch
        return runs

    def _json(self) -> dict[str, Any]:
        names = {"time": self.times, "population": self.community.populations}
        arrays: dict[str, Any] = {
            "counts": self._batch.counts,
            "events": self._batch.events,
            "status": self.status.tolist(),
        }
        if self.community.environment:
            arrays |= {"variable": list(self.community.variables), "environment": self._batch.environment}
        if self.community.tallies:
            arrays |= {"tally": self.community.tallies, "tallies": self._batch.tallies}
        if self._batch.lives is not None:
            arrays["life_histories"] = self._batch.lives
        return super()._json() | names | arrays | {"extinction_times": self.extinction_times}


def joined_counts(parts: list[Part], rows: int) -> pd.DataFrame:
    advice = "Save it, and read the folder's `counts` table a file at a time, with pyarrow or R's arrow"
    limits.check_memory(120.0 * rows, f"A table of {rows:,} rows", advice)
    tables = [table for part in parts if (table := part.table("counts")) is not None]
    return pd.concat(map(as_text, tables), ignore_index=True)
