"""The rates at which small disturbances of an equilibrium grow, whatever the units of its densities."""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ecology.basics.arrays import Array, Floats, Ints
from ecology.rates.vector_field import VectorField

_ROUNDING = 1e-12  # of the terms that make up a rate
_NEIGHBOURS = 8
_SUDDEN = 1e4  # times the turnover: a rate that only the ramp of a test gives


def spectra(field: VectorField, x: Floats, nodes: Array) -> tuple[list[Array], Ints]:
    """The eigenvalues of each set of `nodes` that are in a loop together, and each node's set.

    A real part that rounding could explain is 0. It is infinite across the line of a test that pushes from
    both sides, and NaN where the ODE has no derivative.
    """
    with np.errstate(all="ignore"):
        turnover = np.nan_to_num(field.rates(x).turnover, posinf=0)
        jacobian = _jacobian(field, x, turnover)[np.ix_(nodes, nodes)]
    sizes = abs(jacobian) + np.diag(turnover[nodes] / 2)
    count, labels = connected_components(jacobian != 0, connection="strong")
    blocks = (np.ix_(labels == label, labels == label) for label in range(count))
    found = [_eigenvalues(jacobian[block], sizes[block]) for block in blocks]
    if field.has_jumps:
        # How fast the rates are on either side of the ramps.
        pace = max(np.nanmax(field.rates(x * by).turnover) for by in (1 - 1e-5, 1, 1 + 1e-5))
        found = [np.where(abs(one) > _SUDDEN * pace, np.copysign(np.inf, one.real), one) for one in found]
    return found, labels


def leading_rates(field: VectorField, x: Floats, nodes: Array) -> Floats:
    """For each of `nodes`, the greatest real part in its loop: for an absent node, its invasion rate."""
    found, labels = spectra(field, x, nodes)
    return np.array([values.real.max() for values in found])[labels]


def _jacobian(field: VectorField, x: Floats, turnover: Floats) -> Floats:
    """Each entry's limit from around the state, or NaN if that depends on the way in."""
    exact = field.jacobian(x)
    if field.is_affine:
        return exact
    draws = np.random.default_rng(0).uniform(-1, 1, (_NEIGHBOURS // 2, len(x)))
    draws = np.vstack([draws, -draws])
    around = np.where(x > 0, x * (1 + 1e-12 * draws), (x.max() or 1.0) * 10 ** (3 * draws - 60))
    near, net = np.array([field.jacobian(one) for one in around]), field.rates(around).net
    pace = turnover.max() or abs(np.diag(exact)).max() or 1.0
    slack = 1e-3 * (abs(near).min(0) + np.diag(turnover)) + 1e-8 * pace
    known = np.ptp(near, axis=0) <= slack
    known[np.diag_indices(len(x))] &= (x > 0) | (np.ptp(net, axis=0) <= 1e-3 * pace)
    return np.where(known, np.where(abs(exact - near[0]) <= slack, exact, near[0]), np.nan)


def _eigenvalues(block: Floats, sizes: Floats) -> Array:
    """An eigenvalue's error follows from that of each entry, which a change of units scales alike."""
    if not np.isfinite(block).all():
        return np.full(len(block), np.nan)
    sizes, (scales, _) = linalg.matrix_balance(sizes, permute=False, separate=True)
    values, left, right = linalg.eig(block * scales / scales[:, None], left=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        condition = (abs(left) * (sizes @ abs(right))).sum(0) / abs((left.conj() * right).sum(0))
    norm = sizes.sum(1).max()
    errors = _ROUNDING * np.fmin(condition, 1e4 * norm) + 1e-15 * norm
    return np.where(abs(values.real) > errors, values, 1j * values.imag + 0.0)
