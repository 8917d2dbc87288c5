"""Equilibria with their stability and invasion rates, and the kind of each interaction."""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import root

from ecology.arrays import Floats
from ode_reference.theory.terms import Terms

MOST_ENUMERATED = 10  # populations
_MOST_ANALYSED = 500

_KINDS = {
    (1, 1): "mutualism",
    (-1, -1): "competition",
    (-1, 1): "predation",
    (0, 1): "commensalism",
    (-1, 0): "amensalism",
}


def enumerated(terms: Terms) -> list[Floats]:
    """Every isolated equilibrium of a small Lotka-Volterra system."""
    (r, effects), found = terms.matrix, []
    for count in range(1, len(terms.columns) + 1):
        for members in map(list, itertools.combinations(terms.columns, count)):
            block = effects[np.ix_(members, members)]
            if np.linalg.matrix_rank(block) == count:
                densities = np.linalg.solve(block, -r[members])
                if densities.min() > 1e-12 * abs(densities).max():
                    found.append(np.zeros(len(r)))
                    found[-1][members] = densities
    return found


def polished(terms: Terms, guess: Floats) -> list[Floats]:
    """The equilibrium near a guess that has the same populations, if there is one."""
    alive = guess > 0
    if not 0 < alive.sum() <= _MOST_ANALYSED:
        return []

    def state(logs: Floats) -> Floats:
        x = np.zeros(len(guess))
        x[alive] = np.exp(logs.clip(-300, 200))
        return x

    with np.errstate(all="ignore"):
        x = state(
            root(lambda u: terms.flows(state(u))[alive] / state(u)[alive], np.log(guess[alive]), tol=1e-13).x
        )
        balanced = abs(terms.flows(x)) <= 1e-9 * x * np.add(*terms.flows.vital_rates(x))
    return [x] if balanced.all() and (abs(np.log(x[alive] / guess[alive])) < 10).all() else []


def analysed(terms: Terms, candidates: list[Floats]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The distinct equilibria with their stability, and the growth rate of each absent population there."""
    flows, present, names = terms.flows, np.flatnonzero(terms.present), list(terms.names)
    if not flows(nobody := np.zeros(flows.width)).any():
        candidates = [nobody, *candidates]
    states, verdicts, invasions = list[Floats](), [], []
    for x in candidates if 0 < len(present) <= _MOST_ANALYSED else []:
        if any(np.allclose(x, other, rtol=1e-6, atol=0) for other in states):
            continue
        jacobian = flows.jacobian(x)
        rate = float(np.linalg.eigvals(jacobian[np.ix_(present, present)]).real.max())
        rate = 0.0 if abs(rate) <= 1e-10 * abs(jacobian).max() else rate
        groups = {name: list(terms.community.groups[name]) for name in terms.names[terms.columns]}
        states.append(x)
        verdicts.append(("stable" if rate < 0 else "unstable" if rate > 0 else "neutral", rate))
        invasions.append(
            {
                name: np.linalg.eigvals(jacobian[np.ix_(own, own)]).real.max()
                for name, own in groups.items()
                if not x[own].any()
            }
        )
    stability = pd.DataFrame(verdicts, columns=["stability", "leading_rate"])
    table = pd.concat([pd.DataFrame(np.reshape(states, (-1, len(names))), columns=names), stability], axis=1)
    return table, pd.DataFrame(invasions, columns=terms.names[terms.columns], dtype=float)


def interactions(terms: Terms) -> pd.DataFrame:
    """The kind of each pair's interaction, from the signs of their effects on each other."""
    flows, species, rows = terms.flows, terms.community.species, []
    for one, other in itertools.combinations_with_replacement(range(len(species) if terms.small else 0), 2):
        signs = [
            np.sign(terms.matrix[1][flows.born[on], flows.born[by]])
            for on, by in ((one, other), (other, one))
        ]
        low, high = np.minimum(signs[0], signs[1].T), np.maximum(signs[0], signs[1].T)
        # Within a species, it is the effects between different types that are named.
        counted = ~np.eye(len(low), dtype=bool) if one == other else np.ones(low.shape, bool)
        kinds = [kind for (a, b), kind in _KINDS.items() if ((low == a) & (high == b) & counted).any()]
        if kinds:
            rows.append((species[one].name, species[other].name, ", ".join(kinds)))
    return pd.DataFrame(rows, columns=["species", "with", "kind"])
