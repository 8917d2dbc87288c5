"""Find the states at which every gain balances a loss. Nothing here depends on the densities' units."""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.rates.vector_field import VectorField
from ode_reference.theory.conservation import MOST_NODES, Totals
from ode_reference.theory.structure import filled
from ode_reference.theory.terms import Terms

MOST_ENUMERATED = 10  # populations, or sets of them that come and go together
_WORK = 2e5  # starts × nodes²
_STARTS = 200  # for one set of populations, at most
_BALANCED = 5e-14  # as a share of the gains, the losses and their slopes
_RAMPS = (0.2, 0.19, 0.15, 0.1, 0.06, 0.03)  # widths. The first change is small, to measure the drift


def enumerated(terms: Terms) -> list[Floats]:
    """Every isolated equilibrium of a small Lotka-Volterra system."""
    (r, effects), found = terms.matrix, []
    for count in range(1, len(terms.columns) + 1):
        for members in map(list, itertools.combinations(terms.columns, count)):
            block = effects[np.ix_(members, members)]
            if not _is_regular(block):
                continue
            inverse = np.linalg.inv(block)
            densities = inverse @ -r[members]
            if (densities > 1e-12 * abs(inverse) @ abs(block) @ abs(densities)).all():
                found.append(np.zeros(len(r)))
                found[-1][members] = densities
    return found


def _is_regular(block: Floats) -> bool:
    """By the least condition number that any scaling of the rows and columns can give (Bauer's)."""
    try:
        return bool(abs(np.linalg.eigvals(abs(np.linalg.inv(block)) @ abs(block))).max() < 1e13)
    except np.linalg.LinAlgError:
        return False


def searched(terms: Terms, near: list[Floats], totals: Totals) -> list[Floats]:
    """The isolated equilibria that Newton's method finds from many starts, with any populations absent."""
    field = terms.field
    if field.width > MOST_NODES or not (faces := _faces(terms)):
        return []
    known = np.array([field.start(), *near])
    centres = np.log(np.where(known > 0, known, np.where(known.max(0) > 0, known.max(0), 1.0)))
    each, rng = int(np.clip(_WORK / field.width**2 / len(faces), 1, _STARTS)), np.random.default_rng(0)
    alive = np.repeat(faces, each, axis=0)
    spread = np.tile(np.resize([0.5, 1, 2, 4, 8, 16], each), len(faces))[:, None]
    starts = centres[rng.integers(len(centres), size=len(alive))] + spread * rng.normal(size=alive.shape)
    found = [_newton(field, starts, alive, totals)]
    if field.has_jumps:
        found.append(_on_ramps(field, starts, alive, totals))
    return [x for roots in found for x in roots.densities[roots.isolated]]


def polished(field: VectorField, guess: Floats, within: float, totals: Totals | None = None) -> Floats | None:
    """The equilibrium that has the same nodes as a guess, if there is one `within` so much in logs."""
    alive = guess > 0
    start = np.log(np.where(alive, guess, 1.0))
    root = _newton(field, start[None], alive[None], totals)
    return root.densities[0] if root.balanced[0] and abs(root.logs[0] - start).max() < within else None


def is_isolated(field: VectorField, x: Floats, totals: Totals) -> bool:
    """Whether an equilibrium has no others beside it with the same nodes."""
    return bool(_newton(field, np.log(np.where(x > 0, x, 1.0))[None], x[None] > 0, totals).isolated[0])


def sharpened(field: VectorField, x: Floats, totals: Totals) -> Floats:
    """Where an equilibrium on a ramp goes as the ramp narrows to its line."""
    if not field.has_jumps:
        return x
    nearer = polished(field.with_ramp(0.99 * field.ramp), x, field.ramp, totals)
    return x if nearer is None else x + (nearer - x) / 0.01


def _faces(terms: Terms) -> list[Array]:
    """The sets of nodes that can be there while the others stay empty, fewest first."""
    closure = partial(filled, terms.field, surely=True)
    base = closure(np.zeros(terms.field.width, bool))
    alone = np.eye(len(base), dtype=bool)[terms.present]
    lines = list({tuple(closure(one | base)): None for one in alone})
    counts = range(len(lines) + 1) if len(lines) <= MOST_ENUMERATED else (0, 1, len(lines))
    unions: Any = (
        np.vstack([base, *map(np.array, some)]).any(0).tolist()
        for count in counts
        for some in itertools.combinations(lines, count)
    )
    return [np.array(face) for face in dict.fromkeys(map(tuple, unions)) if any(face)]


class _Roots(NamedTuple):
    """Where Newton's method ended, from each start."""

    logs: Floats
    alive: Array
    balanced: Array
    isolated: Array

    @property
    def densities(self) -> Floats:
        return np.exp(self.logs) * self.alive


def _on_ramps(field: VectorField, logs: Floats, alive: Array, totals: Totals) -> _Roots:
    """A ramp is too narrow to hit. So find the equilibria of a wide one, and keep them as it narrows."""
    widths = [*_RAMPS, *np.geomspace(1e-2, field.ramp, 11)]
    drift = np.zeros_like(logs)  # per unit of width
    for at, width in enumerate(widths):
        change = width - widths[max(at - 1, 0)]
        roots = _newton(field.with_ramp(width), logs + drift * change, alive, totals)
        kept = np.flatnonzero(roots.isolated)
        kept = kept[np.unique(roots.logs[kept].round(9) * alive[kept], axis=0, return_index=True)[1]]
        drift = (roots.logs - logs)[kept] / change if change else drift[kept]
        logs, alive = roots.logs[kept], alive[kept]
    return roots


def _newton(field: VectorField, logs: Floats, alive: Array, totals: Totals | None) -> _Roots:
    """From each row at once. Conserved totals are further equations."""
    logs, eye, going = logs.copy(), np.eye(field.width), np.arange(len(logs))
    balanced, isolated = np.zeros((2, len(logs)), bool)
    with np.errstate(all="ignore"):
        for _ in range(60):
            if not len(going):
                break
            here = alive[going]
            net, smooth, leaks = _imbalances(field, logs[going, None] + 1e-20j * eye, here[:, None])
            x = np.exp(logs[going]) * here
            (gaps, slopes), (values, directions) = (_system(one, x, totals) for one in (net, smooth))
            finite = np.isfinite(slopes + directions).all((1, 2)) & np.isfinite(gaps + values).all(1)
            done = finite & (abs(gaps).max(1) < _BALANCED)
            balanced[going[done]] = ~leaks[done]
            isolated[going[done]] = ~leaks[done] & (
                np.linalg.svd(slopes[done], compute_uv=False)[:, -1] > 1e-9
            )
            left = finite & ~done
            going, values, directions = going[left], values[left], directions[left]
            steps = (np.linalg.pinv(directions, 1e-14) @ values[..., None])[..., 0]
            longest = abs(steps).max(1, keepdims=True)
            logs[going] -= steps * np.minimum(1, 4 / longest)
            going = going[(longest[:, 0] > 1e-15) & (abs(logs[going]).max(1) < 200)]
    return _Roots(logs, alive, balanced, isolated)


def _imbalances(field: VectorField, logs: Array, alive: Array) -> tuple[Array, Array, Array]:
    """Gains less losses, as a share of their size; the same for Newton; and whether the absent gain.

    Newton's has log(gains / losses) where both are positive. Being nearly linear in the logs, it goes far.
    """
    x = np.exp(logs) * alive
    rates = field.rates(x)
    inflow = field.gains(x, rates)
    gains, losses = np.where(alive, inflow / x, 0), np.where(alive, rates.losses, 0)
    # Births alone may fall to zero, so their size includes their slopes.
    sizes = abs(gains.real) + abs(losses.real) + abs((gains - losses).imag).sum(1, keepdims=True) * 1e20
    net = (gains - losses) / np.where(sizes > 0, sizes, 1.0)
    smooth = np.where((gains.real > 0) & (losses.real > 0), np.log(gains / losses), net)
    smooth = smooth / (abs(smooth.imag).sum(1, keepdims=True) * 1e20).clip(min=1)
    return net, smooth, ((inflow.real != 0) & ~alive).any((1, 2))


def _system(stepped: Array, x: Floats, totals: Totals | None) -> tuple[Floats, Floats]:
    """The values and the Jacobian in a complex step, with a row more for each total."""
    values, slopes = stepped[:, 0].real, stepped.imag.swapaxes(1, 2) * 1e20
    slopes += np.eye(x.shape[1]) * (x == 0)[:, None]  # the absent stay where they are
    if totals is None:
        return values, slopes
    gaps, rows = totals.gaps(x)
    return np.hstack([values, gaps]), np.hstack([slopes, rows])
