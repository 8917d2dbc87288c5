"""How extinction changes with size, and what the theory expects of it."""

import math
from collections.abc import Collection, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.job import Job
from comparison.experiments.experiment import Experiment, point_seed
from comparison.experiments.result import (
    Result,
    describe_counts,
    describe_levels,
    describe_uncertainty,
    spanned,
    with_times_written,
    written_number,
)
from comparison.extinction.methods import Plan
from comparison.extinction.printout import describe_method, describe_of
from comparison.extinction.result import TIME_COLUMNS, UNKNOWN, Interval, Study
from comparison.extinction.scaling_laws import choose, fit_table, fitted_times
from comparison.workers.dispatch import effort
from ecology.basics.progress import Share, shares, stage
from ecology.finite.start import Start
from ecology.process.stopping import StoppingCondition
from ode_reference.theory.crossing import crossing_times
from ode_reference.theory.prediction import recognise
from ode_reference.theory.terms import Finding, Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDE_RUNS = 1000  # for the theory's own questions, where the main method is not simulation
_DECIDING_RUNS = 10_000  # at least, at each size of a ladder that is to decide the law
_BEHAVIOUR = {
    "bounded": "levels off, so there is no law of growth",
    "logarithmic": "is logarithmic in the size",
    "linear": "is linear in the size",
    "power": "grows as a power of the size",
    "exponential": "is exponential in the size",
}


@dataclass(eq=False, repr=False, kw_only=True)
class Scaling(Result):
    """Extinction over a ladder of sizes, made by `lotka.extinction` with `sizes`.

    `summary` has a row per size, with the `seed` that repeats that size as a study of its own. `survival` and
    `losses` are each size's. Their times are on the clock.

    The law is that of the `fitted` time ("mean" or "median") since `t_start`. `best_fit` is "logarithmic",
    "linear", "power", "exponential" or "undecided"; or "" if no growth was seen, or it levels off.
    `contenders` are the laws that remain, likeliest first, with "bounded" for a time that levels off. If
    there are several, adding the `deciding_sizes` should leave one, by the exact method or with 10,000 runs.
    While "linear" or "power" remains, `exponent` is the power at large sizes. `fits` has each law's plain
    formula, with no correction for finite size, and its `support`, which allows for those.

    `crossings` sets Korobeinikov and Wake's estimate for a losing type beside the ODE's first and last
    fall below one individual, and the simulated times. `upsets` has the chance that the theory's winner is
    lost before its rivals. Both are empty where no theorem applies.
    """

    _kind = "scaling"

    survival: pd.DataFrame
    losses: pd.DataFrame
    best_fit: str
    fitted: str
    fits: pd.DataFrame
    contenders: tuple[str, ...] = ()
    exponent: float = math.nan
    exponent_interval: Interval = UNKNOWN
    deciding_sizes: tuple[float, ...] = ()
    crossings: pd.DataFrame
    upsets: pd.DataFrame

    @property
    def _time(self) -> str:
        """What the law is of."""
        if self.arguments.get("target") is not None:
            return f"{self.fitted} time to either end"
        return f"{self.fitted} time to {'the threshold' if self.arguments.get('threshold') else 'extinction'}"

    def _draw(self, ax: "Axes") -> None:
        from comparison.figures.extinction import draw_scaling

        laws = {fit.law: partial(fitted_times, fit.law, fit.a, fit.b) for fit in self.fits.itertuples()}
        t_start = self.community.t_start
        draw_scaling(
            ax,
            _since(self.summary, t_start),
            self.fitted,
            self._time + f",\nsince t = {t_start:.12g}" * bool(t_start),
            laws,
            self.contenders or [self.best_fit] * (self.best_fit in laws),
            (self.exponent, *self.exponent_interval),
        )

    def _lines(self) -> list[str]:
        given, how = self.arguments, describe_method(self.arguments)
        censored, exploded = self.summary[["censored", "exploded"]].sum()
        return [
            f"Extinction of {describe_of(given['of'], self.community)} "
            f"{spanned(self.community.t_start, given['t_end'])}, at each size {how}.",
            *describe_levels(given),
            *describe_uncertainty(self.community),
            *self._on_the_law(),
            *describe_counts(self.community),
            *[f"{censored:,} runs were alive at t_end, and {exploded:,} exploded."]
            * (given["method"] == "simulate"),
        ]

    def _on_the_law(self) -> Iterator[str]:
        t_start = self.community.t_start
        time = self._time + " since the start" * bool(t_start)
        if self.best_fit == "undecided" and self.contenders:
            laws = _listed(["a power" if law == "power" else law for law in self.contenders], "or")
            yield f"The law is undecided: the {time} may be {laws}. {self._how_to_decide()}"
        elif self.best_fit == "undecided":
            yield f"The law is undecided: none fits the {time}. Larger sizes may settle into one."
        elif self.contenders:
            yield f"Over these sizes, the {time} {_BEHAVIOUR[self.contenders[0]]}."
        elif self.best_fit:  # from a folder that was saved before the laws were weighed
            yield f"Of three laws, {self.best_fit} growth with size fits the {time} best."
        else:
            yield "No law was fitted: that needs a mean or a median that is known at three sizes, and grows."
        if not math.isnan(self.exponent):
            interval = "95% interval {:.3f} to {:.3f}".format(*self.exponent_interval)
            yield f"As a power of the size, its exponent is {self.exponent:.3f} ({interval})."
        unknown = self.summary["size"].drop(_known(self.summary, self.fitted, t_start).index)
        if 0 < len(unknown) < len(self.summary):
            yield f"The {self.fitted} is not known at {_sizes(unknown)}."

    def _how_to_decide(self) -> str:
        advice = f"add {_sizes(self.deciding_sizes)}" if self.deciding_sizes else "use a far wider ladder"
        if _more_runs(self.arguments) > 1:
            advice += f", with {_DECIDING_RUNS:,} replicates"
        if self.arguments["method"] != "exact" or self.fitted == "median":
            advice += ". Larger sizes may need a later t_end"
        return f"To decide, {advice}."

    def _tables(self) -> dict[str, pd.DataFrame]:
        reached = ["reached"] * ("reached" in self.summary)
        shown = [
            "size",
            "probability",
            *reached,
            "mean",
            "mean_low",
            "mean_high",
            "median",
            "censored",
            "exploded",
        ]
        tables = {
            "by size": self.summary[shown],
            "fits": self.fits,
            "when the loser goes: Korobeinikov and Wake's estimate, the ODE and the runs": self.crossings,
            "the chance that the theory's winner is lost before its rivals, by t_end": self.upsets,
        }
        times = [*TIME_COLUMNS, *self.crossings.columns.difference(["size", "loser"])]
        t_start = self.community.t_start
        return {
            title: with_times_written(table, times, t_start) for title, table in tables.items() if len(table)
        }


def _since(summary: pd.DataFrame, t_start: float) -> pd.DataFrame:
    return summary.assign(**{name: summary[name] - t_start for name in TIME_COLUMNS})


def _listed(words: list[str], joint: str) -> str:
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else words[0]


def _sizes(sizes: Collection[float]) -> str:
    return f"size{'s' * (len(sizes) > 1)} {_listed([f'{size:.12g}' for size in sizes], 'and')}"


def _more_runs(given: dict[str, Any]) -> float:
    """The factor by which a ladder that is to decide the law should have more runs than this one."""
    return max(_DECIDING_RUNS / given["replicates"], 1) if given["method"] == "simulate" else 1


def _known(summary: pd.DataFrame, name: str, t_start: float) -> pd.DataFrame:
    """Where the mean or the median is known: the size, the time since the start, and its relative error."""
    since = _since(summary, t_start)
    time = since[name]
    # A median's interval may end beyond t_end, and a mean's is cut off at the start.
    reach = np.fmax(since[f"{name}_high"] - time, time - since[f"{name}_low"])
    table = pd.DataFrame({"size": since["size"], "time": time, "error": reach / time / 1.96})
    return table[np.isfinite(table).all(axis=1) & (time > 0)]


def _law(summary: pd.DataFrame, experiment: Experiment) -> dict[str, Any]:
    """The fields of a Scaling that tell of the law."""
    community = experiment.community
    known = {name: _known(summary, name, community.t_start) for name in ("mean", "median")}
    fitted = max(known, key=lambda name: len(known[name]))
    sizes, times, errors = known[fitted].to_numpy(float).T
    fields = {"fitted": fitted, "best_fit": "", "fits": pd.DataFrame({"law": []})}
    if (choice := choose(sizes, times, errors, community.is_random)) is None:
        return fields
    if choice.best_fit:
        fits = fit_table(sizes, times, errors)
        fields["fits"] = fits.assign(support=fits["law"].map(choice.support))
    exponent, low, high = choice.exponent()
    return fields | {
        "best_fit": choice.best_fit,
        "contenders": choice.contenders,
        "exponent": exponent,
        "exponent_interval": (low, high),
        "deciding_sizes": choice.deciding_sizes(_more_runs(experiment.arguments)),
    }


class _Theory:
    """Asks the theorems' questions at each size."""

    def __init__(self, experiment: Experiment, plan: Plan, first_point: int) -> None:
        self.experiment, self.point, self.terms = experiment, first_point, Terms(experiment.community)
        # A theorem's winner is that of the medians, and another draw may have another.
        self.finding = Finding("", "") if experiment.community.uncertainty else recognise(self.terms)
        plan = replace(plan, threshold=None, target=None)
        self.plan = (
            plan if plan.method == "simulate" else replace(plan, method="simulate", replicates=_SIDE_RUNS)
        )
        self.crossings, self.upsets = list[dict[str, Any]](), list[dict[str, Any]]()
        self.contests = [
            (self.finding.favoured[guild], rivals)
            for guild, columns in self.finding.guilds.items()
            if (rivals := tuple(column for column in columns if column not in self.finding.favoured[guild]))
        ]

    def _loser(self, job: Job) -> tuple[str | None, bool]:
        """The type whose loss is timed, if any, and whether the main study is of it already."""
        losers = {name: rate for name, rate in self.finding.table.get("decay_rate", {}).items() if rate > 0}
        if not losers or "ackleh_H" not in self.finding.laws:
            return None, False
        condition = job.conditions[0]
        if len(job.conditions) > 1 or condition.name not in losers:
            return min(losers, key=losers.__getitem__), False
        return condition.name, not condition.threshold and math.isinf(
            condition.target
        )  # the theory is of a fall to zero

    def studies(self, job: Job) -> int:
        """How many `add` makes."""
        name, is_asked = self._loser(job)
        return len(self.contests) + (name is not None and not is_asked)

    def _study(
        self, job: Job, stages: Iterator[Share], question: str, *conditions: StoppingCondition
    ) -> Study:
        self.point += 1
        seed, labels = point_seed(self.experiment.seed, self.point), {"size": job.size, "question": question}
        task = f"Simulating the theory's {question} at size {written_number(job.size)}"
        job = replace(job, conditions=conditions)
        with stage(next(stages)):
            return self.plan.study(self.experiment, job, seed, self.point, labels, task)

    def add(self, job: Job, main: Study, stages: Iterator[Share]) -> None:
        names, finding = self.terms.names, self.finding
        for favoured, rivals in self.contests:
            study = self._study(
                job,
                stages,
                "winner",
                StoppingCondition("winner", tuple(favoured), True),
                StoppingCondition("rivals", rivals, True),
            )
            chance, low, high = study.losses.loc["winner", ["first_lost", "low", "high"]]
            row = {
                "size": job.size,
                "winner": ", ".join(names[favoured]),
                "chance": chance,
                "low": low,
                "high": high,
            }
            self.upsets.append(row | {"censored": study.censored, "exploded": study.exploded})
        name, is_asked = self._loser(job)
        if name is not None:
            column = job.community.groups[name][0]
            study = (
                main
                if is_asked
                else self._study(job, stages, "loser", StoppingCondition(name, (column,), True))
            )
            estimate, first, last = crossing_times(
                self.terms, finding, column, job.size, Start(job.start, job.interventions)
            )
            row = {
                "size": job.size,
                "loser": name,
                "estimate": estimate,
                "ode_first": first,
                "ode_last": last,
            }
            self.crossings.append(
                row | {f"runs_{level:.0%}": study.quantiles["time"][level] for level in (0.25, 0.5, 0.75)}
            )


def across_sizes(experiment: Experiment, plan: Plan, jobs: list[Job]) -> Scaling:
    theory, tables = _Theory(experiment, plan, len(jobs)), []
    runs = [plan.replicates, *[theory.plan.replicates] * theory.studies(jobs[0])]
    stages = iter(shares([effort(job) * count for job in jobs for count in runs]))
    for number, job in enumerate(jobs):
        seed, labels = point_seed(experiment.seed, number), {"size": job.size, "question": "main"}
        share = next(stages)
        # How many chains the exact method will need is not known, so it speaks only of the present one.
        with nullcontext() if plan.method == "exact" else stage(share):
            study = plan.study(
                experiment, job, seed, number, labels, f"Simulating size {written_number(job.size)}"
            )
        tables.append((study.summary.assign(seed=seed), study.survival, study.losses.reset_index()))
        theory.add(job, study, stages)
    sizes = np.array([job.size for job in jobs])
    summary, survival, losses = (
        pd.concat(own, keys=sizes, names=["size"]).reset_index(0).reset_index(drop=True)
        for own in zip(*tables, strict=True)
    )
    return Scaling(
        community=experiment.community,
        arguments=experiment.arguments,
        summary=summary,
        survival=survival,
        losses=losses,
        **_law(summary, experiment),
        crossings=pd.DataFrame(theory.crossings or {"size": []}),
        upsets=pd.DataFrame(theory.upsets or {"size": []}),
    )
