"""Summaries over replicates."""

import warnings

import numpy as np
import pandas as pd

from abm.job import Batch, Job, Status
from comparison.storage.parts import tidy
from ecology.basics.arrays import Array, Floats

BAND = (0.05, 0.95)


class Moments:
    """The counts' and the tallies' mean and spread, gathered batch by batch (Chan, Golub and LeVeque)."""

    def __init__(self, job: Job, samples: slice = slice(None)) -> None:
        self.job, self.samples, self.times = job, samples, job.times[samples]
        self.runs, self.exploded = np.zeros((2, len(self.times), 1), np.int64)
        self.mean, self.squares, self.empty = np.zeros((3, len(self.times), len(job.community.counted)))
        self.reached = np.zeros_like(self.runs)
        self.most = 0.0  # individuals in any sample
        self.statuses = np.zeros(len(Status), np.int64)

    def add(self, whole: Batch) -> None:
        step = max(1, 100_000 // whole.counts[0].size)  # so that the working copies stay in the cache
        for batch in (whole.rows(at, at + step) for at in range(0, len(whole.status), step)):
            counts = batch.counts[:, self.samples]
            if batch.tallies.size:
                counts = np.concatenate([counts, batch.tallies[:, self.samples]], 2)
            stopped = np.isnan(counts[..., :1])
            runs = (~stopped).sum(0)
            known = np.where(stopped, 0.0, counts) if stopped.any() else counts
            self.most = max(self.most, known[..., : len(self.job.start)].sum(2).max())
            mean = known.sum(0) / np.maximum(runs, 1)
            offsets = known - mean
            offsets[stopped[..., 0]] = 0
            share, apart = runs / np.maximum(self.runs + runs, 1), mean - self.mean
            self.squares += np.einsum("ijk,ijk->jk", offsets, offsets) + apart**2 * self.runs * share
            self.mean += apart * share
            self.runs += runs
            self.empty += (counts == 0).sum(0)
            self.exploded += stopped[batch.status == Status.EXPLODED].sum(0)
            self.reached[:, 0] += (batch.ends[batch.status == Status.REACHED, None] <= self.times).sum(0)
            self.statuses += np.bincount(batch.status, minlength=len(Status))

    def columns(self) -> dict[str, Array]:
        """By (time, population). A mean without the exploded runs would be too low, so then there is none."""
        known, variance = self.exploded == 0, self.squares / np.maximum(self.runs - 1, 1)
        has_target = any(condition.target < np.inf for condition in self.job.conditions)
        return {
            "mean": np.where(known & (self.runs > 0), self.mean, np.nan),
            "sd": np.where(known & (self.runs > 1), np.sqrt(variance), np.nan),
            "empty": self.empty.astype(np.int64),
            "running": self.runs,
            "exploded": self.exploded,
        } | ({"reached": self.reached} if has_target else {})

    def to_frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """That of the populations, and that of the tallies."""
        community, columns, width = self.job.community, self.columns(), len(self.job.start)
        own = {name: values[:, :width] for name, values in columns.items()}
        tallies = {name: columns[name][:, width:] for name in ("mean", "sd")}
        return (
            tidy({"time": self.times, "population": community.populations}, **own),
            tidy({"time": self.times, "tally": community.tallies}, **tallies),
        )


def bands(values: Floats, times: Floats, axis: str, names: list[str], **more: Floats) -> pd.DataFrame:
    """From (replicate, time, name): the mean, the middle 90% and the first run. NaN in any run gives NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about the NaN
        low, high = np.quantile(values, BAND, axis=0)
    columns = {"mean": values.mean(0), "low": low, "high": high, "first_run": values[0]}
    return tidy({"time": times, axis: names}, **columns, **more)
