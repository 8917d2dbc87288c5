"""The linear noise approximation: the covariance C of √size × (counts / size − x).

It obeys C' = JC + CJᵀ + Σ rate × change × changeᵀ, summed over the event table.
"""

import math
from contextlib import suppress
from itertools import islice

import numpy as np

from ecology.basics.arrays import Floats
from ecology.basics.progress import report
from ecology.community import Community
from ecology.finite.start import Start
from ecology.rates.course import PathKey, Stretch, course, to_spike
from ecology.rates.pulse_map import sampling
from ecology.rates.quadrature import order_within, resolving_order
from ecology.rates.solver import Stalled, Step, steps
from ecology.rates.vector_field import VectorField
from ode_reference.limit import initial_value, shapes_traits

MOST_NODES = 420
_GRID = 130  # nodes for continuous traits
_AGREEMENT = 0.02  # between two grids
_RAMP = 1e-5  # wide enough to be stepped on, which is what carries C across a jump
_STEPS = 20_000


def variances(
    community: Community, size: float, times: Floats, start: Start | None = None, path: PathKey | None = None
) -> Floats:
    """The diagonal of C, as (time, column), given the environment `path`.

    It is NaN where the community is too large or stiff for it, where a rate jumps with no ramp to show it,
    where a coarse grid cannot represent the traits, and with ages or delays.
    """
    if community.has_clocks:
        return np.full((len(times), len(community.columns)), np.nan)
    field = VectorField(community, size, order_within(community, _GRID, most=12), _RAMP)
    needed = resolving_order(community)
    if needed <= 2 and not (community.continuous_traits and shapes_traits(field)):
        return _variances(field, times, start, path)
    order = order_within(community, _GRID, most=max(40, math.ceil(1.25 * needed)))
    lower = max(needed, int(0.8 * order))
    if lower >= order:
        return np.full((len(times), len(community.columns)), np.nan)
    coarse, fine = (
        _variances(VectorField(community, size, one, _RAMP), times, start, path) for one in (lower, order)
    )
    return np.where(np.logical_and.accumulate(abs(fine - coarse) <= _AGREEMENT * fine), fine, np.nan)


def _variances(field: VectorField, times: Floats, start: Start | None, path: PathKey | None) -> Floats:
    out = np.full((len(times), len(field.columns)), np.nan)
    if field.width > MOST_NODES or not all(flux.is_continuous for flux in field.fluxes):
        return out
    x, interventions = initial_value(field, start)
    spread = np.zeros((field.width, field.width))
    for span in field.columns:
        spread[span, span] = sampling(x[span])
    for part in course(field, interventions, float(times[-1]), path):
        if isinstance(part, Stretch):
            x, spread = _advance(part, x, spread, times, out)
        else:
            slopes = part.jacobian(x)
            x, spread = part(x), slopes @ spread @ slopes.T + part.noise(x)
        if not np.isfinite(spread).all():
            break
    return out


def event_noise(field: VectorField, x: Floats) -> Floats:
    """Σ rate × change × changeᵀ. Each gain and each loss counts alone, and then those that come together."""
    rates = field.rates(x)
    together = np.zeros((len(x), len(x)))  # events that take one from a node and add one to another
    for move, rate in zip(field.moves, rates.moves, strict=True):
        origins = move.actors.nodes[:, None]
        np.add.at(together, (origins, field.targets(move)), rate[:, None] * x[origins] * move.term.weights)
    for birth in (flux for flux in field.fluxes if flux.event.coupled):
        assert birth.partners
        parents = np.zeros((len(birth.partners.nodes), len(x)))
        parents[:, birth.actors.nodes] = birth.by_partner(x, field.state(x)).T * x[birth.actors.nodes]
        together[birth.partners.nodes] += field.offspring(parents)
    noise = np.diag(field.gains(x, rates) + rates.losses * x) - together - together.T
    for species, born in zip(field.community.species, field.born, strict=True):
        if species.litter.pairs:  # each pair of siblings, whose nodes are drawn independently
            litters = (rates.births * x)[born] / species.litter.mean
            chances = field.offspring(np.eye(len(x))[born])
            noise += species.litter.pairs * chances.T @ (litters[:, None] * chances)
    return noise


def _advance(
    stretch: Stretch, x: Floats, spread: Floats, times: Floats, out: Floats
) -> tuple[Floats, Floats]:
    """Integrate x and C together, filling in the samples on the way. C is NaN if that fails."""
    field, start, stop = stretch
    width, x = field.width, x.clip(min=0)  # a long decline may end below 0, within the tolerance

    def split(u: Floats) -> tuple[Floats, Floats]:
        return u[:width], u[width:].reshape(width, width)

    def slope(t: float, u: Floats) -> Floats:
        (x, spread), current = split(u), field.later(t)
        drift = current.along(x, spread)
        return np.concatenate([current(x), (drift + drift.T + event_noise(current, x)).ravel()])

    def keep(at: int, u: Floats) -> None:
        out[at] = np.diag(field.totals(field.totals(split(u)[1]).T)).clip(min=0)

    def missed(step: Step) -> float:
        return to_spike(field, step.after[:width], step.start, step.stop)

    u = np.concatenate([x, spread.ravel()])
    for at in np.flatnonzero(times == start).tolist():
        keep(at, u)
    if stop == start or not field.fluxes:
        for at in range(*np.searchsorted(times, (start, stop), "right")):
            keep(at, u)
        return x, spread
    # Each node is measured on a scale of its own, since species may be in any units.
    scale = np.where(x > 0, x, x[x > 0].min() if x.any() else 1e-6).clip(min=1e-100)
    least = 1e-12 * np.append(scale, np.outer(np.sqrt(scale), np.sqrt(scale)))
    method, t_start, elapsed = "LSODA" if width <= 12 else "RK45", field.community.t_start, times - start
    with suppress(Stalled):
        for step in islice(
            steps(method, slope, u, stop - start, missed=missed, rtol=1e-8, atol=least), _STEPS
        ):
            if step.stop == step.start or not abs(step.after).max() < 1e100:
                break
            for at in range(*np.searchsorted(elapsed, (step.start, step.stop), "right")):
                keep(at, step.at(elapsed[at]))
            report("Solving for the noise", (start - t_start + step.stop) / (times[-1] - t_start))
            if step.stop == stop - start:
                return split(step.after)
    return x, np.full_like(spread, np.nan)
