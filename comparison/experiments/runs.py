"""An ensemble of trajectories, and what its figures show."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from comparison.experiments.arguments import levels_of
from comparison.experiments.curves import Series, legible, summed
from comparison.experiments.moments import bands
from comparison.experiments.replay import Sampled, replayed
from comparison.experiments.result import (
    at_size,
    counted,
    describe_levels,
    spanned,
    with_times_written,
)
from comparison.experiments.run_arrays import RunArrays
from comparison.experiments.sampling import is_sparse, shaded_times, smooth_times
from comparison.experiments.spectrum import spectrum
from comparison.experiments.traits import (
    FINE_BINS,
    draw_at_one_time,
    draw_trait,
    kernel_traits,
    recorded_traits,
    trait_to_plot,
)
from ecology.basics import checks
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, warn
from ecology.finite.start import in_individuals
from ecology.process.process import process_of
from ecology.process.stopping import StoppingCondition, candidates, stopping_conditions
from ecology.rates.course import PathKey

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from comparison.figures.environment import Backdrop
    from comparison.figures.trajectories import Level

_DRAWN_BYTES = 2e8
_SINGLES, _SINGLES_IF_STOPPED = 3, 20


@dataclass(eq=False, repr=False, kw_only=True)
class Runs(RunArrays):
    """Trajectories, made by `lotka.simulate`.

    `summary` has the mean and sd of each count over the runs still going, and how many are empty, have
    exploded or have reached their `target`. A run explodes when it passes `cap` individuals.
    `parameters` has a row per replicate, with its draw of each uncertain parameter. `tally_table` has the
    mean and sd of the `tallies`.
    """

    _kind = "runs"

    def spectrum(self, after: float | None = None) -> "xr.Dataset":
        """The one-sided spectral density of the counts from the time `after` on (default: halfway).

        It is by `frequency`, in cycles per unit of time, and `population`. `measured` is that of the runs. A
        peak in it is a quasi-cycle. `predicted` is that of the linear noise approximation, and NaN unless
        the ODE has come to rest at a stable equilibrium by then. Take ten samples or more for each cycle.
        """
        return self._spectrum(Sampled(self.times, self._batch, 0), after)

    def plot_spectrum(self, ax: "Axes | None" = None, *, after: float | None = None) -> "Axes":
        """Draw the `spectrum`, with its prediction where there is one."""
        found, whole = self.spectrum(after), Sampled(self.times, self._batch, 0)
        return self._on(ax, lambda ax: self._draw_spectrum(ax, found, whole))

    def _spectrum(self, shown: Sampled, after: float | None) -> "xr.Dataset":
        times = shown.times
        later = times >= (times[len(times) // 2] if after is None else checks.time(after, "after"))
        counts, predicts = shown.batch.counts[:, later], not self.arguments["organism"]
        return spectrum(self.community, self.size, times[later], counts, predicts)

    def _draw_spectrum(self, ax: "Axes", found: "xr.Dataset", shown: Sampled) -> None:
        from comparison.figures.spectrum import draw_spectrum
        from comparison.figures.style import annotate

        draw_spectrum(ax, found.to_dataframe().reset_index())
        annotate(ax, self._note(shown))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        trait: str | None = None,
        units: str | None = None,
        replicate: int | None = None,
        t: float | None = None,
    ) -> "Axes":
        """Draw the populations over time, or the moving distribution of a `trait` such as "prey.growth".

        `units` is "individuals" or "density". It defaults to that of an earlier plot on `ax`, or else to
        individuals. Where the samples are too few for smooth curves, the first runs are replayed with more.

        `replicate` draws that run alone. Otherwise the environment below is the first run's, and so is a
        trait that pooling would blur: where it decides who competes with whom, or in a random environment.

        With `t`, one of the output times, the `trait` is drawn at that time alone, with the limit's over it.
        """
        if replicate is not None:
            replicate = checks.whole(replicate, "replicate", self._numbers[0], self._numbers[-1])
        if t is not None and (trait is None or checks.time(t, "t") not in self.times):
            raise ModelError(
                f"t: give one of the output times, such as {self.times[-1]:.12g}, with a `trait`"
            )
        if trait is None:
            return self._on(ax, lambda ax: self._draw_counts(ax, units, replicate))
        if replicate is None and (
            self.community.differs_by_replicate or trait in kernel_traits(self.community)
        ):
            replicate = self._numbers[0]
        shown = self._stored(replicate)
        names, values = recorded_traits(self.community, shown.batch, shown.first, self.times)
        at = trait_to_plot(names, trait, units)
        if t is not None:
            then, how = (
                values[:, self.times.searchsorted(t), at],
                (self._path_of(shown), self._note(shown, replicate)),
            )
            return self._on(
                ax, lambda ax: draw_at_one_time(ax, self.community, trait, t, then, self.size, *how)
            )
        if self._can_replay:
            shown = replayed(self.community, self.arguments, shown, shaded_times(self.times), FINE_BINS)
            values = shown.batch.traits
        note, world = self._note(shown, replicate), self._world_of(shown)
        return self._on(
            ax,
            lambda ax: draw_trait(
                ax, self.community, trait, shown.times, values[:, :, at], self.size, note, world
            ),
        )

    def _draw_counts(self, ax: "Axes", units: str | None, replicate: int | None) -> None:
        from comparison.figures.layers import choose_units, draw_runs

        units = choose_units(ax, units, "individuals")
        shown = self._drawn if replicate is None else self._smooth(self._stored(replicate))
        series = self._with_candidates(legible(self.community))
        counts, note = summed(shown.batch.counts, series), self._with_caveat(self._note(shown, replicate))
        table = bands(counts, shown.times, "name", list(series))
        draw_runs(
            ax, table, self._singles(counts), self._levels(), self.size, units, note, self._world_of(shown)
        )

    def _singles(self, values: Floats) -> Floats:
        """A few of the runs, by (run, time, name). Where some have stopped there is no mean, so more."""
        return values[
            : _SINGLES_IF_STOPPED if self._some_stopped else _SINGLES if values.shape[2] <= 2 else 1
        ]

    @cached_property
    def _conditions(self) -> list[StoppingCondition]:
        """The candidates that have a threshold or a target."""
        levels = levels_of(self.arguments)
        if not any(levels.values()):
            return []
        groups = candidates(self.community, self.arguments["until"], "until")
        start = in_individuals(self.community, self.size, quietly=True).counts
        return list(
            stopping_conditions(
                groups, start, **levels, uncertain=process_of(self.community, self.size).starts
            ).values()
        )

    def _with_candidates(self, series: Series) -> Series:
        """So that a threshold or a target lies beside the count that it is for."""
        own = {one.name: one.columns for one in self._conditions[:_SINGLES] if one.name not in series}
        return {**series, **own}

    def _levels(self, scale: float = 1.0) -> list["Level"]:
        from comparison.figures.trajectories import Level

        return [
            Level(one.name, kind, value / scale)
            for one in self._conditions
            for kind, value in (("threshold", one.threshold), ("target", one.target))
            if 0 < value < np.inf
        ]

    def _stored(self, replicate: int | None = None) -> Sampled:
        """One of the runs, or else as many as a figure reads."""
        first = self._numbers[0]
        if replicate is None:
            count = min(len(self._numbers), max(_DRAWN_BYTES // self._bytes_per_replicate, 1))
            return Sampled(self.times, self._first(int(count)), first)
        whole = self._first(replicate - first + 1)
        one = whole.rows(replicate - first, replicate - first + 1)
        return Sampled(self.times, replace(one, changed_traits=whole.changed_traits), replicate)

    @property
    def _can_replay(self) -> bool:
        """A user's class is never run again: it may have side effects."""
        return self._is_current and not self.arguments["organism"]

    @cached_property
    def _drawn(self) -> Sampled:
        """The runs that the figures show."""
        return self._smooth(self._stored())

    def _smooth(self, shown: Sampled) -> Sampled:
        times = smooth_times(self.community, self.size, self.times, self._path_of(shown))
        if len(times) == len(self.times):
            return shown
        if self._can_replay:
            shown = replayed(self.community, self.arguments, shown, times)
        if len(shown.times) < len(times) and is_sparse(self.community, self.size, self.times):
            warn(
                f"these runs cannot be replayed for the figure, so it has only their {len(self.times):,} "
                f"samples, which may miss cycles. For smooth curves, simulate with samples={len(times)}"
            )
        return shown

    def _path_of(self, shown: Sampled) -> PathKey:
        return self.arguments["seed"], shown.first

    def _world_of(self, shown: Sampled) -> "Backdrop | None":
        whose = ". Each run has its own" * (len(shown.batch.status) > 1)
        return self._world(self._path_of(shown), self.times, whose)

    def _note(self, shown: Sampled, replicate: int | None = None) -> str:
        """Which runs a figure shows."""
        from comparison.figures.style import with_size

        count, total = len(shown.batch.status), len(self._numbers)
        if replicate is not None and total > 1:
            return with_size(self.size, f"replicate {replicate} alone, of {counted(total, 'run')}")
        note = with_size(self.size, f"the first {count:,} of " * (count < total) + counted(total, "run"))
        stops = {"exploded": self.exploded, "stopped at a loss": self.extinct, "at the target": self.reached}
        return "; ".join([note, *(f"{number:,} {how}" for how, number in stops.items() if number)])

    def _lines(self) -> list[str]:
        given = self.arguments
        lines = [
            f"{counted(given['replicates'], 'run')}{at_size(self.size)}, "
            f"{spanned(self.community.t_start, given['t_end'])}, "
            f"on the {given['engine']} engine, with seed {self.seed}.",
        ]
        if self.exploded:
            lines.append(f"{self.exploded:,} exploded (passed the cap of {self.cap:,} individuals).")
        if self._paths_differ and self.community.is_random:
            lines.append("Each run has an environment path of its own.")
        if self.community.uncertainty:
            lines.append("Each run has its own draw of the uncertain parameters.")
        if given["until"] is not None:
            loss = "the threshold" if given.get("threshold") else "an extinction"
            stops = f"{self.extinct:,} stopped at {loss}"
            stops += f", and {self.reached:,} at the target" * (given.get("target") is not None)
            lines += [*describe_levels(given), f"{stops}. Means are over the runs still going."]
        return lines

    def _tables(self) -> dict[str, pd.DataFrame]:
        end = self.summary.tail(len(self.community.populations))
        tables = {"counts at the end": with_times_written(end, ["time"], self.community.t_start)}
        if count := len(self.community.tallies):
            tables["tallies at the end"] = self.tally_table.tail(count).drop(columns="time")
        return tables
