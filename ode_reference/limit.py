"""The ODE's solution on a grid of times. With continuous traits, its quadrature is refined and checked."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, warn
from ecology.basics.progress import report
from ecology.community import Community
from ecology.finite.start import Start, rounded_start
from ecology.formulas.arithmetic import Op
from ecology.formulas.tree import ONE, Reads, parts
from ecology.pulses import Intervention
from ecology.rates.course import PathKey
from ecology.rates.flux import VARIABLE
from ecology.rates.quadrature import HISTOGRAM_BINS, node_count, resolving_order
from ecology.rates.resolution import Resolution
from ecology.rates.smoothing import JUMPS, KINKS
from ecology.rates.vector_field import VectorField
from ecology.world.path import check_span
from ode_reference.ages import solve_ages
from ode_reference.integrate import TIGHT, trajectory
from ode_reference.samples import Limit, describe_traits, difference, unknown
from ode_reference.stepping import Explosion
from ode_reference.tallies import Tallies

_ORDERS = (2, 3, 4, 6, 9, 14, 20, 30, 45, 68, 100, 150, 225, 340, 500, 750, 1100)
_USUAL_ORDER = 225  # higher ones only resolve a narrow peak, or mutation from a single start
# Nodes: in all, where a rate reads both sides' traits at once, and where it reads the densities with them.
_MOST_NODES, _MOST_PAIRED, _MOST_VARYING = 50_000, 2500, 160
_WANTED, _POOR = 1e-7, 1e-3  # quadrature errors: at which refining stops, and past which there is a warning
_SMALL_STEP = (
    "so small a mutation step from a single start, so the solution may be far off. "
    "Narrow the range, or raise the step's sd"
)
_NARROW_RATE = (
    "so narrow a kernel or peak as that of {}, so the solution may be far off. "
    "Narrow the trait's range, or widen the peak"
)


def initial_value(field: VectorField, start: Start | None) -> tuple[Floats, tuple[Intervention, ...]]:
    """The state at the start and the interventions: as in the file, or as rounded to individuals."""
    if start is None:
        return field.start(), field.community.interventions
    return rounded_start(field, start.counts), start.interventions


def solve(
    community: Community,
    size: float,
    times: Floats,
    start: Start | None = None,
    strict: bool = True,
    path: PathKey | None = None,
    bins: int = HISTOGRAM_BINS,
    is_drawn: bool = False,
) -> Limit:
    """Solve from the file's densities, or from a finite population's start.

    The environment `path` is that of a seed and a replicate.
    Beside runs, which may never go where the ODE does, it is not `strict`: it is NaN from an invalid rate on,
    with a warning. Then, or if it only `is_drawn`, ages are followed less closely.
    """
    width = len(community.columns) + len(community.continuous_traits) * (2 + bins)
    limits.check_memory(24.0 * len(times) * width, "The solution", "Ask for fewer samples")
    check_span(community, float(times[-1]))
    if (nodes := node_count(community, 3)) > _MOST_NODES and not strict:
        warn("the ODE is left out, since a grid over so many continuous traits would take long to solve")
        return unknown(community, times, bins)
    limits.check_memory(800.0 * nodes, "A grid over so many continuous traits", "Give fewer of them a range")
    if community.has_clocks:
        solved = solve_ages(community, size, times, start, path, bins, is_drawn or not strict)
    elif community.continuous_traits:
        solved = _refined(VectorField(community, size), times, start, path, bins)
    else:
        solved = _solve(VectorField(community, size), times, start, path, bins, TIGHT)
    if solved.error and path and community.is_random:
        whose = f"This is on the environment path of replicate {path[1]}, with seed {path[0]}"
        solved = replace(solved, error=ModelError(f"{solved.error}. {whose}"))
    if solved.error and strict:
        raise solved.error
    if solved.error:
        warn(f"the ODE stops short. {solved.error}")
    return solved


def _orders(field: VectorField) -> tuple[list[int], str]:
    """The orders to try in turn, and why none of them can serve, if that is so.

    Too coarse a pair could agree by both missing a narrow feature.
    """
    community = field.community
    pairs = [flux.rate.pair for flux in field.fluxes if flux.rate.pair is not ONE]
    varies = any(pair.reads & VARIABLE for pair in pairs)
    most = _MOST_VARYING if varies else _MOST_PAIRED if pairs else _MOST_NODES
    orders = [order for order in _ORDERS if order <= 3 or node_count(community, order) <= most]
    needed = resolving_order(community)
    rough = [order for order in orders if order <= _USUAL_ORDER][-1:]
    if needed > orders[-1]:
        return rough, _SMALL_STEP
    least = max(needed, 6)
    if shapes_traits(field):
        resolution, first = Resolution(field), min(bisect_left(orders, max(needed, 30)), len(orders) - 1)
        for least in orders[first:]:
            if not (place := resolution.missed(least)):
                break
        else:
            return rough, _NARROW_RATE.format(place)
    orders = [order for order in orders if order <= max(_USUAL_ORDER, 2.3 * least)]
    return orders[min(bisect_left(orders, least), len(orders) - 2) :], ""


def shapes_traits(field: VectorField) -> bool:
    """Whether a species with continuous traits has formulas, which may give its rates any shape."""
    species = field.community.species
    return any(one.ranges and any(one.formulas) for one in species) or any(
        flux.event.rate.op not in (None, Op.MULTIPLY, Op.DIVIDE) and flux.event.rate.reads & Reads.SIDES
        for flux in field.fluxes
    )


def _refined(
    field: VectorField, times: Floats, start: Start | None, path: PathKey | None, bins: int
) -> Limit:
    community, coarse, changes = field.community, None, [math.inf]
    orders, defeat = _orders(field)
    for order in orders:
        fine = _solve(VectorField(community, field.size, order), times, start, path, bins, 1e-10)
        if fine.error:
            return replace(fine, quadrature_error=math.nan)
        changes += [difference(coarse, fine)] if coarse else []
        if changes[-1] <= _WANTED:
            break
        coarse = fine
    error = changes[-1]
    every = parts(*(flux.term.rate.whole for flux in field.fluxes))
    is_rough = any(part.op in (*JUMPS, *KINKS) and part.reads & Reads.SIDES for part in every)
    if error > _WANTED and len(changes) > 2 and is_rough:
        error = max(changes[-2:])  # across a jump it converges by fits and starts
    if defeat:
        error = 1.0
        warn(f"the quadrature over the traits cannot follow {defeat}")
    elif error > _POOR:
        warn(
            f"the quadrature over the traits is only good to {error:.1g}. A shorter time span, a narrower "
            "range, a wider kernel or smoother rates would help"
        )
    return replace(fine, quadrature_error=error)


def _solve(
    field: VectorField, times: Floats, start: Start | None, path: PathKey | None, bins: int, tolerance: float
) -> Limit:
    community, end = field.community, float(times[-1])
    found, tallies = unknown(community, times, bins), Tallies(community)
    try:
        for step in trajectory(field, *initial_value(field, start), end, tolerance, path):
            # A sample at an intervention is written again by the step that follows it.
            for at in range(np.searchsorted(times, step.start), np.searchsorted(times, step.stop, "right")):
                state = step.logs_at(times[at])
                found.logs[at], found.tallies[at] = column_logs(field, state), tallies.until(step, times[at])
                describe_traits(field, state, found.traits[at])
            tallies.until(step, step.stop)
            report("Solving the ODE", (step.stop - community.t_start) / (end - community.t_start or 1.0))
    except Explosion as explosion:
        return replace(found, exploded_at=explosion.t)
    except ModelError as error:
        return replace(found, error=error)
    return found


def column_logs(field: VectorField, logs: Floats) -> Floats:
    """The log density of each column, from those of the nodes on the last axis."""
    if field.width == len(field.columns):
        return logs
    return np.logaddexp.reduceat(logs, [span.start for span in field.columns], axis=-1)
