"""The spectrum of the linear noise around a stable equilibrium."""

import numpy as np

from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.finite.start import in_individuals
from ode_reference import limit
from ode_reference.noise import MOST_NODES, event_noise
from ode_reference.theory import roots
from ode_reference.theory.conservation import conserved
from ode_reference.theory.equilibria import verdict
from ode_reference.theory.stability import spectra
from ode_reference.theory.terms import Terms


def linear_spectrum(community: Community, size: float, after: float, frequencies: Floats) -> Floats:
    """The one-sided spectral density of the counts, as (frequency, column), at evenly spaced frequencies.

    It is NaN unless the world is constant from the time `after` on, and the ODE is by then nearer to a stable
    equilibrium than the noise takes the runs.
    """
    unknown = np.full((len(frequencies), len(community.columns)), np.nan)
    if community.keeps_individuals or community.uncertainty or len(community.columns) > MOST_NODES:
        return unknown
    terms = Terms(community, size)
    if terms.changing or terms.since > after or not terms.present.any():
        return unknown
    field, start = terms.field, in_individuals(community, size, quietly=True)
    then = limit.solve(community, size, np.array([after]), start, strict=False).densities[0]
    if not np.isfinite(then).all():
        return unknown
    then[then * size < 1e-3] = 0  # no individual is left
    totals = conserved(field, terms.present, then)
    if (rest := roots.polished(field, then, 1, totals)) is None:
        return unknown
    eigenvalues = np.concatenate(spectra(field, rest, np.flatnonzero(terms.present))[0])
    if verdict(eigenvalues, len(totals.levels))[0] != "stable" or not np.isfinite(eigenvalues).all():
        return unknown
    jacobian, noise, power = field.jacobian(rest), event_noise(field, rest), unknown.copy()
    for row, frequency in zip(power, frequencies, strict=True):
        response = np.linalg.inv(2j * np.pi * frequency * np.eye(len(rest)) - jacobian)
        row[:] = 2 * size * (response @ noise * response.conj()).sum(1).real
    variances = power.sum(0) * frequencies[0]
    return power if (((then - rest) * size) ** 2 <= variances + 1e-6).all() else unknown
