"""Repeat an experiment over a grid of values."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.job import Job
from comparison.experiments.arguments import as_given, job_arguments, level_arguments
from comparison.experiments.experiment import Experiment, Point, conduct, point_seed
from comparison.experiments.moments import Moments
from comparison.experiments.options import Options
from comparison.experiments.result import Result, counted, describe_levels, with_times_written
from comparison.experiments.run_arrays import joined_counts
from comparison.experiments.simulation import STREAM
from comparison.extinction.methods import Plan
from comparison.extinction.observed import Observed
from comparison.extinction.result import TIME_COLUMNS
from comparison.storage.parts import Part, labelled
from comparison.sweeps.grid import Grid
from comparison.workers.dispatch import collect, effort
from ecology.basics import checks, limits
from ecology.basics.errors import ModelError
from ecology.basics.progress import report, setting, shares, shortcuts, stage
from ecology.loading import Model, starting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SELDOM, _MOST_PRINTED = ("censored", "exploded", "never_appeared"), 6


@dataclass(eq=False, repr=False, kw_only=True)
class Sweep(Result):
    """An experiment at every point of a grid, made by `lotka.sweep`.

    For trajectories, `summary` has each point's counts at the last time, where a tally is a row called
    "NAME (tally)". For extinction, it has each point's probability and times.
    With several candidates, `first_lost.NAME` is the chance that one goes
    first. Its `seed` column repeats a point alone, in `simulate` or `extinction`.
    With a `target` it has `reached`: a number of runs for trajectories, and a chance for extinction.
    """

    _kind = "sweep"

    rows: int  # of `to_frame`
    exploded: int

    @property
    def keys(self) -> list[str]:
        """The summary's first columns: the varied keys.

        A parameter that has the name of another column goes under its full key, such as `parameters.mean`.
        """
        return list(self.summary.columns[: len(self.arguments["vary"])])

    def to_frame(self) -> pd.DataFrame:
        """For trajectories, a row per point, replicate, time and population. For extinction, the summary."""
        return self.summary.copy() if self.arguments["of"] else joined_counts(self._parts, self.rows)

    def plot(
        self, ax: "Axes | None" = None, *, value: str | None = None, population: str | None = None
    ) -> "Axes":
        """Draw a column of the summary: as lines over one varied key, or as a heat map over two.

        `value` defaults to the mean density, or for extinction to the first that is known of `reached`,
        `mean` and `probability`. "first_lost" draws who goes first, and is the default where the likeliest
        loser changes. A heat map of trajectories shows one `population`, by default the first.
        """
        from comparison.figures.sweeps import draw_sweep

        value = value or ("first_lost" if self._losers.nunique() > 1 else None)
        size = self.arguments["size"] or self.community.size
        draw = partial(draw_sweep, size=size, exploded=self.exploded, value=value, population=population)
        return self._on(ax, lambda ax: draw(ax, self.summary, self.keys))

    @property
    def _losers(self) -> pd.Series:
        """The candidate that is likeliest to go first, at each point where any does."""
        own = self.summary.drop(columns=self.keys).filter(regex=r"^first_lost\.").fillna(0)
        own = own[own.sum(axis=1) > 0]
        return own.idxmax(axis=1).str.removeprefix("first_lost.") if own.size else pd.Series()

    def _on_the_losers(self) -> str:
        losers, values = self._losers, self.summary[self.keys[0]]
        stretches = [rows for _, rows in losers.groupby((losers != losers.shift()).cumsum())]
        if len(self.keys) > 1 or len(stretches) > 4:
            each = [f"{name} at {counted(count, 'point')}" for name, count in losers.value_counts().items()]
        else:
            ends = ([f"{x:g}" if isinstance(x, float) else x for x in values[one.index]] for one in stretches)
            spans = (f"{self.keys[0]} = {' to '.join(dict.fromkeys([own[0], own[-1]]))}" for own in ends)
            each = [f"{rows.iloc[0]} at {span}" for rows, span in zip(stretches, spans, strict=True)]
        return f"The likeliest to go first is {', and '.join(each[:6])}{', ...' * (len(each) > 6)}."

    def _lines(self) -> list[str]:
        given = self.arguments
        points = counted(self.summary[self.keys].drop_duplicates().shape[0], "point")
        how = (
            "from the master equation"
            if given.get("method") == "exact"
            else f"with {given['replicates']:,} replicates at each, and seed {self.seed}"
        )
        lines = [f"A sweep of {', '.join(self.keys)} over {points}, {how}."]
        if len(self._losers):
            lines.append(self._on_the_losers())
        if self.exploded:
            lines.append(f"{counted(self.exploded, 'run')} exploded. A point where one did has no mean.")
        lines += describe_levels(given)
        if self.community.uncertainty and set(self.community.uncertainty.names) - given["vary"].keys():
            lines.append("Each point is averaged over the uncertain parameters.")
        if given["of"] and given.get("target") is not None:
            lines.append("`probability` is that of a loss first, and the times are those to either end.")
        if given.get("until"):
            lines.append("Runs stop at their loss, and means are over those still `running` at the end.")
        return lines

    def _tables(self) -> dict[str, pd.DataFrame]:
        own = self.summary.columns.drop(self.keys)
        hidden = [name for name in own if name == "seed" or name.startswith(("restricted", "median_"))]
        hidden += [name for name in own if name in _SELDOM and not self.summary[name].any()]
        hidden += [name for name in own if name.startswith("first_lost.")][_MOST_PRINTED:]
        if self.arguments.get("method") == "exact" and not self.community.uncertainty:
            hidden += [name for name in own if name.endswith(("_low", "_high"))]
        table = self.summary.drop(columns=hidden).dropna(axis=1, how="all")
        times = ["t_start", "t_end", *(TIME_COLUMNS if self.arguments["of"] else ["time"])]
        starts = table["t_start"] if "t_start" in self.keys else self.community.t_start
        return {"by point": with_times_written(table, times, starts)}


def sweep(
    community: Model,
    vary: Any,
    *,
    size: float | None = None,
    t_start: float | None = None,
    t_end: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    samples: int | None = None,
    times: Any = None,
    until: Any = None,
    of: Any = None,
    threshold: int | str | None = None,
    target: int | None = None,
    method: str | None = None,
    tolerance: float = 1e-6,
    cap: int | None = None,
    engine: str | None = None,
    organism: type | None = None,
    interval: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: Any = None,
    overwrite: bool = False,
) -> Sweep:
    """Run every combination of the values in `vary`, each with its own random stream.

    Its keys are those of `changes` in `load`, as in `{"prey.growth": [0.8, 1.0], "size": [100, 1000]}`. Each
    point is as in `simulate`, with 100 `replicates`; or, given `of` or `method`, as in `extinction`.
    A `threshold` such as "10%" follows each point's start. Every point is checked before any is run.
    """
    options = Options.among(locals())
    grid = Grid(community := starting(community, t_start), vary)
    for key, value in (("size", size), ("t_start", t_start), ("t_end", t_end)):
        if value is not None and key in grid.values:
            raise ModelError(f"{key}: it is varied, so it cannot also be given")
    plan, levels = None, level_arguments(threshold, target)
    if of is not None or method is not None:
        if not (samples is None and times is None and until is None):
            raise ModelError(
                "samples, times, until: an extinction study keeps no trajectories. Leave them out"
            )
        options = plan = Plan.checked(
            replace(options, of="any" if of is None else of, method=method or "simulate")
        )
    count = plan.replicates if plan else checks.replicates(100 if replicates is None else replicates)

    with setting(shortcuts, ("give {vary} fewer values",)):
        jobs = grid.jobs(options)
        first, efforts, needed, rows = _check_points(jobs(), grid.count, count)
    if not plan:
        limits.check_memory(
            needed if out is None else 16 * first.bytes_per_replicate, "The sweep's counts", STREAM
        )
    if first.design:  # the process that the points share has parameters that the model has not
        first = replace(first, community=community)
    arguments = (
        plan.arguments(first, seed)
        if plan
        else job_arguments(first, cap) | {"replicates": count, "seed": seed}
    )
    arguments |= {"vary": grid.values, "size": size, "t_start": t_start, "t_end": t_end}
    if not plan:
        arguments |= {
            "of": None,
            "until": as_given(until),
            **levels,
            "samples": samples,
            "times": None if times is None else first.times,
        }

    def work(experiment: Experiment) -> Sweep:
        points = (
            Point(number, labels, replace(job, seed=point_seed(experiment.seed, number)), count)
            for number, (labels, job) in enumerate(zip(grid.labels(), jobs(), strict=True))
        )
        held, own, labels = list[Part](), [], []
        for point, records in _summaries(experiment, plan, points, efforts, count, held):
            own += [record | {"seed": point.job.seed} for record in records]
            labels += [point.labels] * len(records)
        table = pd.DataFrame(own).drop(columns=list(levels), errors="ignore")
        summary = labelled(table, dict(pd.DataFrame(labels).items()))
        return Sweep(
            community=grid.community,
            arguments=experiment.arguments,
            summary=summary,
            rows=grid.count if plan else rows,
            exploded=int(summary.drop_duplicates(summary.columns[: len(grid.values)])["exploded"].sum()),
            _parts=experiment.stored or held,
        )

    return conduct(Sweep, community, arguments, options, work)


def _check_points(jobs: Iterator[Job], count: int, replicates: int) -> tuple[Job, list[float], float, int]:
    """The first job, every point's effort, and the bytes and the rows that all the runs take."""
    first, efforts, needed, rows, shapes = None, [], 0.0, 0, set()
    for number, job in enumerate(jobs):
        report("Checking the points", number / count)
        first, needed = first or job, needed + float(job.bytes_per_replicate) * replicates
        rows += replicates * len(job.times) * len(job.start)
        efforts.append(effort(job))
        shapes.add(bool(job.community.continuous_traits))
    if len(shapes) > 1:
        raise ModelError("vary: some points have continuous traits and some have none. Sweep them apart")
    assert first is not None
    return first, efforts, needed, rows


def _summaries(
    experiment: Experiment,
    plan: Plan | None,
    points: Iterator[Point],
    efforts: list[float],
    replicates: int,
    held: list[Part],
) -> Iterator[tuple[Point, list[dict[str, Any]]]]:
    """Each point's rows of the summary. Trajectories that no folder keeps go into `held`."""

    def summary_of(plan: Plan, job: Job) -> pd.DataFrame:
        return plan.study(experiment, job, job.seed, 0, {}, "").summary

    if plan and plan.method != "simulate":
        for point, share in zip(points, shares(efforts), strict=True):
            with stage(share, "Sweeping"):
                table = experiment.kept(point.number, partial(summary_of, plan, point.job))
            yield point, table.to_dict("records")
        return
    count = len(efforts)
    chunks = experiment.run(points, count, count * replicates, "Sweeping", sum(efforts) * replicates)
    for point, own in itertools.groupby(chunks, key=lambda found: found[0]):
        if plan:
            whole = collect(replicates, (batch for _, _, batch in own))
            yield point, [Observed(point.job, whole).summary_row()]
            continue
        moments = Moments(point.job, slice(-1, None))
        for _, part, batch in own:
            moments.add(batch)
            held += [] if experiment.folder else [part]
        columns = {name: values.ravel().tolist() for name, values in moments.columns().items()}
        t, size, names = float(moments.times[0]), point.job.size, point.job.community.counted
        yield (
            point,
            [
                {"time": t, "population": name, "density": columns["mean"][at] / size}
                | {column: values[at % len(values)] for column, values in columns.items()}
                for at, name in enumerate(names)
            ],
        )
