"""Choose sizes, a time span and samples over which convergence can be seen."""

import math
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import numpy as np

from abm.job import Job
from comparison.convergence.cost import events, run_cost
from comparison.experiments.path_tables import changes, inputs_over_time, seasons
from comparison.experiments.sampling import smooth_intervals
from ecology.ages.steps import outlook
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.finite.cap import reach
from ecology.rates.course import PathKey, Stretch, course
from ecology.rates.vector_field import VectorField
from ode_reference import limit, noise

_GENERATIONS = 10
_JUMPS, _PATHS, _TIMES = 3, 3, 64  # how many of each are looked at, in a changing world
_NOISE = 0.3  # at the smallest size, as a share of the densities
_FEWEST, _NUMEROUS = 20, 100  # in any population: founders, and individuals on average
_BUDGET = 12.0  # the cost of all the runs
_FEWEST_SIZES, _FEWEST_RUNS = 3, 50


def default_span(community: Community, engine: str, sizes: list[float] | None) -> float:
    """The time at which to end: about ten generations after the world has shown what it does.

    It is sooner if the runs would drift apart or explode.
    """
    field, t_start = VectorField(community, community.size), community.t_start
    x = field.start()
    nows = inputs_over_time(community, community.t_end, _TIMES) if community.rates_change else field.now
    rates = np.atleast_2d(field.at(nows).rates(x + 0 * nows[..., :1]).turnover).mean(0) / 2
    rate = float(rates @ x / x.sum() if x.any() else rates.max())
    rate += max((1 / (3 * one.every) for one in community.interventions if one.pulse.projects), default=0)
    if community.has_clocks:
        rate = outlook(community, community.size, community.t_end).generations(community)
    span = community.t_end - t_start
    span = min(span, _settling_in(field) + _GENERATIONS / rate) if rate > 0 else span
    affordable = min(sizes) if sizes else 300 if engine == "mesa" else 1e4
    for _ in range(3):
        peak = max((one.sum(1).max() for one in _solutions(community, t_start + span).values()), default=0)
        bounded = peak <= 30 * reach(community, community.size, t_start + span).bounded.sum()
        if bounded and _size_for_noise(community, t_start + span) <= affordable:
            break
        if community.rates_change and _is_still(community, t_start + span / 2):
            break
        span /= 2
    return min(float(f"{t_start + float(f'{span:.2g}'):.15g}"), community.t_end)


def _settling_in(field: VectorField) -> float:
    """How long it takes for a season to pass, the rates to jump a few times, and each intervention to act."""
    community, t_start, t_end = field.community, field.community.t_start, field.community.t_end
    times = [t_start, *(one.t + one.every for one in community.interventions if one.t < t_end)]
    if cycles := seasons(community, community.size, t_end):
        times.append(t_start + (t_end - t_start) / cycles)
    with suppress(ModelError):  # the user's path may never meet what this one does
        stretches = (one for one in course(field, community.interventions, t_end) if isinstance(one, Stretch))
        times += [one.start for one in islice(stretches, _JUMPS + 1) if one.start < t_end]
        hits = [change for change in changes(community, (0, 0), t_end) if change.interventions]
        for index in (at for at, one in enumerate(community.interventions) if one.rate):
            times += [change.t for change in hits if index in change.interventions][:_JUMPS]
    return max(times) - t_start


def _times(community: Community, t_end: float) -> Floats:
    return np.linspace(community.t_start, t_end, 201 if community.rates_change else 21)


@lru_cache(maxsize=2)
def _solutions(community: Community, t_end: float) -> dict[PathKey, Floats]:
    """The densities on a few fixed paths. The defaults must not depend on the seed, which may be drawn."""
    found = {}
    for path in ((0, replicate) for replicate in range(_PATHS if community.is_random else 1)):
        with suppress(*[ModelError] * community.is_random):
            found[path] = limit.solve(
                community, community.size, _times(community, t_end), path=path, is_drawn=True
            ).densities
    return found


def _is_still(community: Community, t_end: float) -> bool:
    """Whether nothing has happened yet, as before a season opens."""
    return all(
        np.allclose(one, one[0], rtol=1e-9, atol=1e-30) for one in _solutions(community, t_end).values()
    )


@lru_cache(maxsize=1)  # the span that is chosen is asked about again, for the sizes
def _size_for_noise(community: Community, t_end: float) -> float:
    """The size at which the linear noise stays a modest share of the densities."""
    worst = 0.0
    for path, densities in _solutions(community, t_end).items():
        if community.has_clocks:  # which have no linear noise. Each population is to be numerous instead
            usual = np.nanmean(densities, 0)
            worst = max(
                worst, _NUMEROUS * _NOISE**2 / usual[usual > 1e-3 * usual.max()].min(initial=math.inf)
            )
            continue
        squares = (densities**2).sum(1)
        variance = noise.variances(community, community.size, _times(community, t_end), path=path).sum(1)
        # A population that is dying out, or yet to arrive, is measured against its usual scale.
        scale = np.fmax(squares, np.nanmean(squares))
        worst = max(worst, float(np.nan_to_num(variance / np.fmax(scale, 1e-300)).max()))
    return worst / _NOISE**2


def default_samples(community: Community, size: float, t_end: float, replicates: int) -> int:
    """Enough for smooth figures, as far as memory allows, and always including the same 101 times."""
    return 100 * max(int(smooth_intervals(community, size, t_end, replicates) / 100), 1) + 1


def default_sizes(community: Community, engine: str, t_end: float) -> list[float]:
    """A ladder from the smallest round size that is large enough, as tall as the engine's speed allows."""
    starts = np.concatenate([[], *(one.start for one in community.species if not one.start_is_count)])
    least = max(_size_for_noise(community, t_end), _FEWEST / starts[starts > 0].min(initial=math.inf))
    least = max(least, 100 / (starts.sum() or (math.inf if least and community.has_clocks else 1)), 1e-20)
    rungs = 3 if engine == "mesa" else 4 if community.keeps_individuals else 5
    lowest = min(math.ceil(2 * math.log10(least) - 0.05), 24 - rungs)
    return [float(f"{3 if rung % 2 else 1}e{rung // 2}") for rung in range(lowest, lowest + rungs)]


def within_budget(jobs: list[Job], replicates: int, may_be_fewer: bool) -> tuple[list[Job], int]:
    """A costly ladder loses its largest sizes, and then some of its replicates, if they `may_be_fewer`."""
    community, t_end = jobs[0].community, jobs[0].t_end
    each = max((events(community, one, t_end) for one in _solutions(community, t_end).values()), default=0)
    costs = np.cumsum([run_cost(job, each) for job in jobs])
    jobs = jobs[: max(int((costs * default_replicates(jobs[0].engine) <= _BUDGET).sum()), _FEWEST_SIZES)]
    while may_be_fewer and replicates > _FEWEST_RUNS and replicates * costs[len(jobs) - 1] > _BUDGET:
        replicates //= 2
    return jobs, replicates


def default_replicates(engine: str) -> int:
    return _FEWEST_RUNS if engine == "mesa" else 200
