"""Measure the runs of each size against the ODE and the theorems."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.job import Batch, Job, Status
from comparison.convergence import theorems
from comparison.convergence.bending import Bending
from comparison.convergence.result import Comparison
from comparison.convergence.verdict import Rung, judge
from comparison.experiments.experiment import Experiment
from comparison.experiments.moments import bands
from comparison.experiments.result import written_time
from comparison.experiments.solution import environment_table
from comparison.experiments.traits import trait_edges
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.finite.start import Start, in_individuals
from ecology.pulses import Action, Intervention
from ecology.rates.smoothing import JUMPS, KINKS, on_densities
from ecology.rates.vector_field import VectorField
from ecology.terms import terms
from ode_reference import limit, noise
from ode_reference.samples import Limit
from ode_reference.theory.prediction import recognise
from ode_reference.theory.terms import Terms

_COLUMNS = {
    "leaders": ["among", "favoured_leads", "leads_in_ode"],
    "ratio_laws": ["law", "predicted_rate", "measured_rate", "standard_error", "from", "until"],
    "lyapunov": ["law", "time", "mean", "standard_error", "ode"],
}


def _counts(interventions: Sequence[Intervention]) -> list[float]:
    """The numbers of individuals that they add, remove or set. A formula stands as 1."""
    amounts = (part.amount.number for one in interventions if one.pulse.is_count for part in one.pulse.parts)
    return [1.0 if amount is None else amount for amount in amounts]


class Ladder:
    """Keeps what is measured at each size, so that its runs can be let go."""

    def __init__(self, theory: Community) -> None:
        self.theory, self.terms = theory, Terms(theory)
        self.finding = recognise(self.terms)
        self.rungs, self.rows = list[Rung](), list[dict[str, Any]]()
        self.tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._solved: tuple[Floats, Limit, Floats] | None = None

    def solve(self, job: Job) -> tuple[Limit, Floats]:
        """The ODE and its noise, from the rounded start. Sizes that round alike share them."""
        same = self.theory == job.community
        start = Start(job.start, job.interventions) if same else in_individuals(self.theory, job.size)
        key = np.append(start.counts, _counts(start.interventions)) / job.size
        if self.theory.reading.size and job.size != self.terms.field.size:  # each size has its own ODE
            self.terms, self._solved = Terms(self.theory, job.size), None
            self.finding = recognise(self.terms)
        if self._solved is None or not np.array_equal(key, self._solved[0]):
            solved = limit.solve(self.theory, job.size, job.times, start, path=job.path)
            if not math.isnan(solved.exploded_at):
                when = written_time(solved.exploded_at, self.theory.t_start, 6)
                raise ModelError(f"t_end: the ODE grows without bound by t={when}. Lower t_end")
            variance = noise.variances(self.theory, job.size, job.times, start, path=job.path)
            self._solved = key, solved, variance
        return self._solved[1:]

    def add(self, job: Job, batch: Batch) -> None:
        community, size, times = job.community, job.size, job.times
        (solved, variance), litter = self.solve(job), community.largest_litter
        runs, ode = batch.counts / size, solved.densities
        is_followed = ~np.isnan(solved.traits[..., 2]).all(0)  # the limit may lack a clock
        moments = [
            is_followed * _trait_moments(community, x, traits)
            for x, traits in ((runs, batch.traits), (ode, solved.traits))
        ]
        bending = None
        pulses = [one.pulse for one in self.theory.interventions]
        if not self.terms.field.is_affine or any(one.read or Action.REMOVE in one.actions for one in pulses):
            bending = Bending.measure(VectorField(self.theory, size), job.path or (0, 0), times, runs)
        measured = np.concatenate([runs, moments[0]], -1), np.concatenate([ode, moments[1]], -1)
        self.rungs.append(
            Rung.measure(size, *measured, variance, bending, litter, self._doubt(solved, *measured))
        )

        sd = runs.std(0, ddof=1) if len(runs) > 1 else ode * np.nan
        species = [one.name for one in community.species]
        lost = ~np.isnan(batch.extinction[:, [list(community.groups).index(name) for name in species]])
        spread = math.sqrt((sd**2).sum() * size / variance.sum()) if variance.sum() > 0 else math.nan
        exploded = int((batch.status == Status.EXPLODED).sum())
        self.rows.append({"spread": spread, "lost": int(lost.any(1).sum()), "exploded": exploded})

        totals, since, traits = community.species_totals, self.terms.since, list(community.continuous_traits)
        spreads = {"sd": sd, "noise_sd": np.sqrt(variance / size)}
        found = {
            "means": bands(runs, times, "population", list(community.populations), ode=ode, **spreads),
            "totals": bands(totals(runs), times, "species", species, ode=totals(ode)),
            "trait_means": bands(batch.traits[..., 0], times, "trait", traits, ode=solved.traits[..., 0]),
            "leaders": theorems.leaders(self.finding, batch.counts, ode) if since <= job.t_end else [],
            "ratio_laws": theorems.ratio_laws(self.finding, batch.counts, size, times, since, litter),
            "lyapunov": theorems.lyapunov(
                self.finding, batch.counts, size, times, since, litter, solved.logs
            ),
        }
        for name, rows in found.items():
            table = pd.DataFrame(rows, columns=_COLUMNS.get(name))
            table.insert(0, "size", size)
            self.tables[name].append(table)

    def _doubt(self, solved: Limit, runs: Floats, ode: Floats) -> Floats | float:
        """With clocks: the limit's error, and a run's spread if `Bending` cannot see a rate's corner."""
        if not self.theory.has_clocks:
            return 0.0
        clocked = (term.rate.whole for term in terms(self.theory) if term.reads_clocks)
        has_corners = any(on_densities(rate, (*JUMPS, *KINKS)) for rate in clocked)
        scale = abs(ode).max(0)
        scale[len(self.theory.columns) :] = scale.max()
        return solved.quadrature_error * scale + has_corners * runs.std(0)

    def result(
        self, experiment: Experiment, times: Floats, defaulted: tuple[str, ...], engines: pd.DataFrame
    ) -> Comparison:
        names = [
            *self.theory.populations,
            *(f"the first moment of {one}" for one in self.theory.continuous_traits),
        ]
        community = experiment.community
        counts = [float(one.start.sum()) for one in community.species if one.start_is_count]
        counts += _counts([one for one in community.interventions if not one.t >= times[-1]])
        rng = np.random.default_rng(experiment.seed)
        judged = judge(self.rungs, times, names, rng, not any(counts), bool(community.reading.size))
        summary = pd.DataFrame(judged.errors, columns=["error", "error_low", "error_high"]).join(
            pd.DataFrame(self.rows)
        )
        summary.insert(0, "size", [rung.size for rung in self.rungs])
        tables: dict[str, Any] = {
            name: pd.concat([one for one in frames if len(one)] or frames[:1], ignore_index=True)
            for name, frames in self.tables.items()
        }
        return Comparison(
            community=community,
            arguments=experiment.arguments,
            summary=summary,
            verdict=judged.verdict,
            explanation=judged.explanation,
            slope=judged.slope,
            slope_interval=judged.slope_interval,
            defaulted=defaulted,
            engines=engines,
            environment=environment_table(community, (experiment.seed, 0), times),
            **tables,
        )


def _trait_moments(community: Community, densities: Floats, traits: Floats) -> Floats:
    """Each trait's mean, as a share of its range, times its species' density: a sum over individuals."""
    owners = [species for species, _ in community.continuous_traits.values()]
    edges = trait_edges(community)
    widths = np.where(edges[:, -1] > edges[:, 0], edges[:, -1] - edges[:, 0], np.inf)
    return community.species_totals(densities)[..., owners] * np.nan_to_num(
        (traits[..., 0] - edges.mean(1)) / widths
    )
