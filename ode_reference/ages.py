"""The limit of a community with clocks: cohorts at ever shorter steps, extrapolated to a step of 0."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ecology.ages.cohorts import Cohorts, follow
from ecology.ages.features import Features
from ecology.ages.field import AgedField
from ecology.ages.founders import timed_span
from ecology.ages.steps import Steps
from ecology.ages.structure import clocks_of, one_clock, recorded
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, quoted, warn
from ecology.basics.progress import report
from ecology.community import Community
from ecology.finite.start import Start
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import Symbol
from ecology.rates.course import PathKey
from ecology.rates.quadrature import resolving_order
from ecology.rates.resolution import Resolution
from ecology.rates.vector_field import VectorField
from ode_reference.coordinates import log
from ode_reference.samples import Limit, describe_traits, difference, unknown

_WANTED, _POOR, _FOR_FIGURES = 5e-5, 1e-3, 4e-3  # errors: at which refining stops, or there is a warning
_FIRST_WORK, _MOST_WORK = 2500, 40_000  # see `Steps`: of the first step, and of the last
_ORDERS = (6, 9, 14, 20, 30, 45, 68)  # of the quadrature over a range of traits
_MOST_CELLS, _MOST_JUMPS = 4000, 200  # that are searched for a peak


def obstacle(community: Community) -> str:
    """Why the limit cannot be followed, if it cannot."""
    if conflicts := one_clock(community).conflicts:
        return (
            "the limit follows one clock in each type, and both age and time_in_type are needed in "
            f"{quoted(conflicts)}. `at_age` may do for `after`"
        )
    if several := [one.name for one in community.species if len(one.ranges) > 1]:
        return f"the limit cannot follow ages or delays beside several continuous traits, as in {several[0]}"
    return ""


def solve_ages(
    community: Community,
    size: float,
    times: Floats,
    start: Start | None,
    path: PathKey | None,
    bins: int,
    is_drawn: bool,
) -> Limit:
    """Its error is how much the last halving changed the extrapolated solution."""
    if reason := obstacle(community):
        return _refusal(community, times, bins, reason)

    def solved(aged: AgedField, step: Fraction) -> tuple[Limit, bool]:
        return _solve(aged, step, times, start, path, bins)

    aged = AgedField(VectorField(community, size, _ORDERS[0]))
    steps = Steps(aged, float(times[-1]))
    if not steps.span:
        return solved(aged, Fraction(steps.reach / 4000 or 1))[0]
    step, of_traits = steps.first(times, _FIRST_WORK / (4 if is_drawn else 1)), 0.0
    while steps.work(step / 4) > _MOST_WORK and 2 * step <= min(steps.shortest, steps.span / 4):
        step *= 2
    if steps.work(step / 4) > 4 * _MOST_WORK:
        return _refusal(
            community,
            times,
            bins,
            "the limit would need too many steps. Lower t_end, or lengthen the shortest delay",
        )
    if any(one.ranges for one in community.species):
        steps, of_traits = _with_enough_nodes(steps, step, lambda *given: solved(*given)[0])
    levels, better, is_resolved = [solved(steps.aged, step)[0]], list[Limit](), False
    hides_a_peak = _peak_test(steps)
    while True:
        step /= 2
        level, moves_too_fast = solved(steps.aged, step)
        levels.append(level)
        better.append(_extrapolated(*levels[-2:]))
        is_resolved = is_resolved or not hides_a_peak(float(step))
        error = difference(*better[-2:]) if better[1:] else math.inf
        if better[1:] and (
            (error <= (_FOR_FIGURES if is_drawn else _WANTED) and is_resolved and not moves_too_fast)
            or steps.work(step / 2) > _MOST_WORK
        ):
            break
    if moves_too_fast:
        reason = "individuals change type too often for the limit's steps. Lower t_end, or those rates"
        return _refusal(community, times, bins, reason)
    error = max(error, of_traits) if is_resolved else 1.0
    if not is_resolved:
        warn(
            "the limit's steps are too long for a narrow peak or a quick cycle in a rate, "
            "so it may be far off. Lower t_end"
        )
    elif error > (10 * _FOR_FIGURES if is_drawn else _POOR) and not better[-1].error:
        warn(f"the limit is only good to {error:.1g}. A shorter time span, or fewer samples, would help")
    return replace(better[-1], quadrature_error=error)


def _refusal(community: Community, times: Floats, bins: int, reason: str) -> Limit:
    return replace(unknown(community, times, bins), error=ModelError(f"{reason}. The runs do not need it"))


def _with_enough_nodes(
    steps: Steps, step: Fraction, solved: Callable[[AgedField, Fraction], Limit]
) -> tuple[Steps, float]:
    """At one step, two grids over the traits differ only by their own errors."""
    coarse, field, error = solved(steps.aged, step), steps.aged.field, math.inf
    for order in _ORDERS[1:]:
        finer = Steps(AgedField(VectorField(field.community, field.size, order)), steps.t_end)
        if error <= _WANTED or (error < math.inf and finer.work(step / 4) > _MOST_WORK):
            break
        fine = solved(finer.aged, step)
        steps, coarse, error = finer, fine, difference(coarse, fine)
    field = steps.aged.field
    is_resolved = field.order >= resolving_order(field.community) and not Resolution(
        field, steps.aged.fluxes
    ).missed(field.order)
    return steps, error if is_resolved else 1.0


def _peak_test(steps: Steps) -> Callable[[float], bool]:
    """Whether a step of some length would hide a peak."""
    aged, field = steps.aged, steps.aged.field
    in_time = Features.along("time", [*field.fluxes, *aged.fluxes], field.state(field.start()))
    spans = (steps.features, 0.0, steps.reach), (in_time, aged.community.t_start, steps.span)
    longest = steps.features.narrowest(steps.reach, _MOST_JUMPS) * (1 + 1e-9)
    return lambda step: (
        step > longest
        or any(
            features.hides_a_peak(start + step * np.arange(min(math.ceil(length / step), _MOST_CELLS) + 1))
            for features, start, length in spans
        )
    )


def _extrapolated(coarse: Limit, fine: Limit) -> Limit:
    """Richardson's extrapolation, for an error that falls as the square of the step."""

    def mixed(old: Floats, new: Floats) -> Floats:
        return np.where(np.isnan(old), new, (4 * new - old) / 3)

    traits, densities = mixed(coarse.traits, fine.traits), mixed(coarse.densities, fine.densities)
    traits[..., 1:] = traits[..., 1:].clip(min=0)
    logs = np.where(densities > 0, log(densities.clip(min=0)), fine.logs)
    return replace(fine, logs=logs, traits=traits, tallies=mixed(coarse.tallies, fine.tallies).clip(min=0))


def _solve(
    aged: AgedField, step: Fraction, times: Floats, start: Start | None, path: PathKey | None, bins: int
) -> tuple[Limit, bool]:
    """With one step. It also says whether the moves are too fast for that."""
    community, field = aged.community, aged.field
    found, at = unknown(community, times, bins), -1
    try:
        cohorts = Cohorts(aged, step, start.counts if start else None)
        for at, now in enumerate(follow(cohorts, (start or community).interventions, times, path)):
            densities = now.x.sum(0)
            found.logs[at], found.tallies[at] = log(field.totals(densities)), now.tallies
            describe_traits(field, log(densities), found.traits[at])
            for row, (index, name) in zip(
                found.traits[at], community.continuous_traits.values(), strict=True
            ):
                if name not in community.species[index].ranges:
                    row[:] = _described(now, index, name, bins)
            report("Solving the limit", (at + 1) / len(times))
    except ModelError as error:
        return replace(found, error=error), False
    return (
        (found, cohorts.moves_too_fast)
        if at == len(times) - 1
        else (replace(found, exploded_at=cohorts.t), False)
    )


def _described(cohorts: Cohorts, index: int, name: str, bins: int) -> Floats:
    """A trait that follows a clock, as a row of `Limit.traits`. It is NaN if the limit lacks that clock."""
    community, field, clocks = cohorts.community, cohorts.field, one_clock(cohorts.community)
    ages, totals = cohorts.aged.within_limits(cohorts.ages(cohorts.t)), field.totals(cohorts.x.sum(0))
    born, traits, pieces = community.born(index), field.nodes[index].traits, []

    def values(column: int, key: int | None, one: Symbol) -> Any:
        span, kind = field.columns[column], column - born.start
        if one.kind == "trait":
            return traits[one.name][kind : kind + span.stop - span.start]
        if one.kind == "clock":
            return ages.value(key, span)
        return cohorts.now[one.key] if one.kind == "time" else totals[one.key or column].sum()

    for column, formula in zip(born, recorded(community, index, name), strict=True):
        if not (clocks.is_both[column] or (clocks_of(formula) == clocks.of_column[column]).all()):
            return np.full(2 + bins, np.nan)
        found = [on_arrays(formula, partial(values, column, key)) for key in (None, -1, 1)]
        pieces.append(np.reshape(np.broadcast_arrays(cohorts.x[:, field.columns[column]], *found), (4, -1)))
    every = np.hstack(pieces)
    mass, middle, *ends = every[:, (every[0] > 0) & np.isfinite(every).all(0)]
    if not len(mass):
        return np.append([np.nan, np.nan], np.zeros(bins))
    mean, (low, high) = mass @ middle / mass.sum(), np.sort(ends, 0)
    inner = np.linspace(*timed_span(community, index, name), bins + 1)[1:-1, None]
    under = ((inner - low) / np.maximum(high - low, 1e-300 + 1e-100 * abs(inner - low))).clip(0, 1) @ mass
    variance = mass @ ((middle - mean) ** 2 + (high - low) ** 2 / 12) / mass.sum()
    return np.concatenate([[mean, math.sqrt(variance)], np.diff(under, prepend=0, append=mass.sum())])
