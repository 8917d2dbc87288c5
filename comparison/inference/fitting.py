"""The entry to fitting: find the posterior roughly, choose a likelihood, and weigh draws by it."""

import hashlib
import math
import os
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from comparison.experiments.experiment import Experiment, conduct, point_seed
from comparison.experiments.options import Options
from comparison.inference import diagnostics, exact, gaussian
from comparison.inference import proposal as q
from comparison.inference.fitted import forgotten, last_names
from comparison.inference.methods import GUIDE, METHODS, Method, method_of
from comparison.inference.particles import resampled
from comparison.inference.problem import Filtered, Problem, pose
from comparison.inference.proposal import Proposal
from comparison.inference.result import Fit
from comparison.inference.sampler import Sample, peaks
from ecology.basics import checks, progress
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.loading import Model, load
from ode_reference.master.states import TooLarge

_MOST_DRAWS = 40  # for each effective one
_BUDGET = 5e7  # events for each effective draw, beyond which the exact process is out of reach
_PATIENT = 100  # times that, where no approximation is wanted or possible
_PER_ROW = 60  # events that take as long as weighing and copying a particle
_MULTIPLICATIONS = 5  # that the master equation makes in the time of an event
_NOISE, _DRAWS_EACH = 0.7, 4  # the best variance of a particle filter's logarithm, and what it costs in draws
_FEWEST, _PILOTS, _CHECKED = 64, 16, 128  # particles, and draws for choosing their number and for the checks
_EXPLODED = 0.02  # the share of the particles that may pass the cap in one step, with no warning
_LOOKING, _WEIGHING = "Looking for the posterior", "Weighing the draws"


def fit(
    community: Model,
    data: Any,
    *,
    error: str | None = None,
    time: str | None = None,
    method: str = "auto",
    ess: int = 1000,
    particles: int | None = None,
    size: float | None = None,
    t_start: float | None = None,
    cap: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: Any = None,
    overwrite: bool = False,
) -> Fit:
    """Estimate a model's uncertain parameters from counts. Their distributions are the priors.

    `data` is a CSV file or a DataFrame, with a row per time. `time` names the column of times, if that is not
    `year`, `day`, `t`, `time` or dates. The model's `observations` say how each column was observed. `error`
    says it for all the columns that are named as populations.

    The method "auto" gives the posterior of the exact process, by "particles" or by the "exact" master
    equation. If both would take too long, it uses "linear_noise" and says so. "ode" is used only on request.
    The fit goes on until it has `ess` effective draws, and finds the number of `particles` by itself.

    A particle that passes `cap` individuals is lost. By default that is 1,000 times the greatest count.
    The rest is as in `simulate`.
    """
    options, asked = Options.among(locals()), method_of(method, particles, ("auto", *METHODS))
    if not (uncertainty := (community := load(community)).uncertainty):
        raise ModelError(
            "parameters: none is uncertain, so there is nothing to fit. Give each unknown one a prior, as in "
            "r = { uniform = [0, 2] }"
        )
    if uncertainty.table:
        raise ModelError(
            "draws: a table cannot be a prior. Give each unknown parameter a distribution. To add new counts "
            "to a fit, fit the first model again, to all the counts"
        )
    problem = pose(community, data, error=error, time=time, size=size, t_start=t_start, cap=cap)
    asked.check(problem)
    arguments = {
        "data": os.fspath(data) if isinstance(data, str | os.PathLike) else None,
        "digest": hashlib.sha256(problem.data.times.tobytes() + problem.data.values.tobytes()).hexdigest(),
        "error": error,
        "time": time,
        "method": asked.name,
        "ess": checks.whole(ess, "ess", 50, 10**5),
        "particles": asked.particles or None,
        "size": problem.job.size,
        "t_start": problem.community.t_start,
        "cap": None if cap is None else problem.job.cap.value,
        "seed": seed,
    }
    return conduct(Fit, problem.community, arguments, options, lambda it: _Fitting(problem, it).run(asked))


class _Fitting:
    def __init__(self, problem: Problem, experiment: Experiment) -> None:
        assert problem.community.uncertainty
        self.problem, self.experiment, self.uncertainty = problem, experiment, problem.community.uncertainty
        self.rng, self.ess = np.random.default_rng(experiment.seed), experiment.arguments["ess"]
        self.prior, self.calls = q.prior(len(self.uncertainty.names)), count(1)
        self.doubts = [*problem.doubts(), *forgotten(problem.community, problem.job.t_end)]
        self.budget = _BUDGET

    def run(self, asked: Method) -> Fit:
        problem, ess, reason = self.problem, self.ess, ""
        first, typical = self.guide(Method("ode" if asked.name == "ode" else GUIDE))
        method = asked
        if asked.particles:
            method = asked._replace(name="particles")
        elif asked.name in ("auto", "particles"):
            method, reason = self.choose(asked.name, typical)
        sample = Sample(partial(self.kept, method), first, self.rng)
        is_limited = method.name == "particles" and not asked.particles

        def is_spent() -> bool:
            if len(sample.logs) > (0 if method.name == "exact" else 4 * ess) and not sample.ess:
                return True
            return is_limited and len(sample.logs) > 0 and sample.found.events.sum() > 4 * self.budget * ess

        if not sample.grow(ess, _MOST_DRAWS * ess, _WEIGHING, is_spent).ess:
            raise method.failure(problem, sample.found)
        if np.average(sample.found.exploded, weights=sample.weights) > _EXPLODED:
            self.doubts.append(
                f"Some particles passed the cap of {problem.job.cap.value:,} individuals, and were lost. "
                "That biases the fit, unless so many are far more than the counts allow. Raise cap."
            )
        # An odd number, so that each median is a state that can occur.
        chosen = self.rng.permutation(resampled(sample.weights[None], 2 * ess + 1, self.rng)[0])
        scores = sample.scores[chosen]
        draws = pd.DataFrame(self.values(scores), columns=self.uncertainty.names)
        checked = self.filtered(method, scores[:_CHECKED], "Checking the fit", is_check=True)
        residuals, (evidence, evidence_error) = diagnostics.residuals(problem, checked), sample.evidence
        return Fit(
            community=self.experiment.community,
            arguments=self.experiment.arguments,
            summary=diagnostics.summary(self.uncertainty, draws, scores),
            draws=draws,
            last=pd.DataFrame(sample.found.last[chosen], columns=last_names(problem.community)),
            method=method.name,
            particles=method.particles,
            reason=reason,
            ess=sample.ess,
            evidence=evidence,
            evidence_error=evidence_error,
            states=diagnostics.states(problem, checked, draws.to_numpy()),
            residuals=residuals,
            confounded=diagnostics.confounded(draws),
            warnings=(*self.doubts, *diagnostics.misfits(problem, residuals)),
        )

    def values(self, scores: Floats) -> Floats:
        from scipy.special import ndtr

        return self.uncertainty.at(ndtr(scores))

    def filtered(self, method: Method, scores: Floats, task: str, is_check: bool = False) -> Filtered:
        return self.call(next(self.calls), method, scores, task, is_check)

    def call(self, number: int, method: Method, scores: Floats, task: str, is_check: bool) -> Filtered:
        """Linear noise keeps one seed, so that its paths of the environment are the same in every call."""
        seed = point_seed(self.experiment.seed, number * (method.name in ("exact", "particles")))
        return method.filtered(
            self.problem, self.values(scores), self.experiment.workers, seed, task, is_check
        )

    def kept(self, method: Method, scores: Floats) -> Filtered:
        """A round of the sampler, which a folder keeps in case of a stop."""
        number = next(self.calls)

        def compute() -> pd.DataFrame:
            found = self.call(number, method, scores, _WEIGHING, is_check=False)
            return pd.DataFrame(np.column_stack(found[:6])).add_prefix("_")

        table = self.experiment.kept(number, compute).to_numpy()
        found = self.problem.blank(len(scores), is_check=False)
        for at, column in enumerate(found[:5]):
            column[:] = table[:, at]
        return found._replace(last=table[:, 5:])

    def guide(self, method: Method) -> tuple[Proposal, Floats]:
        """A first proposal and some typical scores, from a quick likelihood. It need not be right."""
        size, rng = len(self.uncertainty.names), self.rng

        def likelihoods(scores: Floats) -> Filtered:
            with progress.setting(progress.listener, listen and (lambda task, _: listen(task, None))):
                return self.filtered(method, scores, _LOOKING)

        listen, sample = progress.listener.get(), Sample(likelihoods, self.prior, rng)
        if method.name == "ode" or not gaussian.obstacle(self.problem, has_noise=True, is_guide=True):
            sample.add(500 * (size + 1))
        if not sample.ess:
            return self.prior, np.zeros((_PILOTS, size))
        # Draws from the prior guard against a wrong guide. If few of them fit, they only waste time.
        prior_share = 0.15 * (sample.ess > 0.002 * len(sample.logs) + 5)
        if not prior_share:
            around, agree = peaks(likelihoods, sample, rng)
            sample = Sample(likelihoods, around, rng)
            if not agree:
                self.doubts.append(
                    "The searches for the posterior's peak did not agree. It may have several, and the "
                    "highest may have been missed. Try another seed, or narrower priors."
                )
        sample.grow(100 * (size + 2), 4000 * (size + 2), _LOOKING)
        found = sample.adapted() or self.prior
        first = q.scaled(found, 0.7 - prior_share) + q.scaled(found, 0.3, 1 + 2 / math.sqrt(size))
        typical = sample.scores[resampled(sample.weights[None], _PILOTS, rng)[0]]
        return first + q.scaled(self.prior, prior_share), typical

    def choose(self, asked: str, typical: Floats) -> tuple[Method, str]:
        """The method for the exact process, or else linear noise with the reason."""
        problem, particles, task = self.problem, _FEWEST, "Choosing the number of particles"
        self.budget *= 1 if asked == "auto" else _PATIENT
        # Two particles show whether even the fewest are too many.
        pilot = self.filtered(method := Method("particles", 2), typical, task)
        while True:
            rows = np.where(pilot.lost < 0, len(problem.data.times), pilot.lost + 1)
            each = (pilot.events / rows).mean() / method.particles + _PER_ROW
            if particles * each * len(problem.data.times) > self.budget / _DRAWS_EACH:
                break
            pilot = self.filtered(method := Method("particles", particles).check(problem), typical, task)
            noise = np.median(np.where(pilot.values > -np.inf, pilot.variances, np.inf))
            if noise < 1.2 * _NOISE:
                return method, ""
            particles = math.ceil(particles * min(noise / _NOISE, 4))
        is_lost = (pilot.values == -np.inf).mean() > 0.5 and method.particles > 2
        if asked == "auto" and not exact.obstacle(problem):
            try:
                tried = self.filtered(Method("exact", 0, _MULTIPLICATIONS * _BUDGET / 2), typical, task)
            except TooLarge:
                pass
            else:
                if tried.values.max() == -np.inf:
                    raise Method("exact").failure(problem, tried)
                return Method("exact"), ""
        why = "the populations have too many events to follow them all"
        if method.particles > 2:
            why = f"even {method.particles:,} particles seldom come close enough to the counts"
        if is_lost:
            why += f", as at {problem.data.place(int(np.bincount(pilot.lost.clip(min=0)).argmax()))}"
        obstacle = gaussian.obstacle(problem, has_noise=True)
        if asked == "auto" and not obstacle:
            return Method("linear_noise"), f"The exact process is out of reach: {why}."
        if is_lost:
            raise method.failure(problem, pilot)
        if asked == "auto":
            return self.choose("particles", typical)
        also = f" Linear noise cannot take {obstacle}." * bool(obstacle)
        raise ModelError(
            f"method: the exact process is out of reach: {why}.{also} To try all the same, give a number of "
            f"`particles`, such as {particles:,}"
        )
