"""Equilibria with their stability and invasion rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ecology.basics.arrays import Array, Floats
from ecology.rates.validity import Validity
from ode_reference.theory import roots
from ode_reference.theory.conservation import Totals
from ode_reference.theory.stability import spectra
from ode_reference.theory.terms import Terms


class Equilibria(NamedTuple):
    table: pd.DataFrame
    invasion_rates: pd.DataFrame
    notes: list[str]


def analysed(terms: Terms, rests: list[Floats], totals: Totals) -> Equilibria:
    """The distinct equilibria with their stability, and the growth rate of each absent population there."""
    field, present, names = terms.field, np.flatnonzero(terms.present), list(terms.names)
    if not (field(nobody := np.zeros(field.width)).any() or totals.levels.any()):
        rests = [nobody, *rests]
    states, verdicts, invasions, validity = list[Floats](), [], [], Validity(field)
    rests = sorted(rests, key=lambda x: (np.count_nonzero(x), *(x == 0), *x))
    for x in rests if 0 < len(present) <= roots.MOST_NODES else []:
        if any(np.allclose(x, other, rtol=1e-6, atol=0) for other in states) or validity.fault(x):
            continue
        found, labels = spectra(field, x, present)
        rates = {node: found[label].real.max() for node, label in zip(present, labels, strict=True)}
        states.append(x)
        verdicts.append((*verdict(np.concatenate(found), len(totals.levels)), _period(np.concatenate(found))))
        invasions.append({names[column]: rates[column] for column in terms.columns if not x[column]})
    stability = pd.DataFrame(
        verdicts, columns=["stability", "leading_rate", "period" + " (spiral)" * ("period" in names)]
    )
    densities = np.reshape([roots.sharpened(field, x, totals) for x in states], (-1, len(names)))
    notes = [_conservation(terms, totals)] if len(totals.levels) else []
    if not all(roots.is_isolated(field, x, totals) for x in states):
        notes.append(
            "Some equilibria are not isolated. Of a line of them, only the ends and the one that this start "
            "tends to can be listed."
        )
    if (stability["stability"] == "unknown").any():
        notes.append(
            "Where the stability is unknown, the rates have no derivative, as a ratio has none at 0."
        )
    return Equilibria(
        pd.concat([pd.DataFrame(densities, columns=names), stability], axis=1),
        pd.DataFrame(invasions, columns=terms.names[terms.columns], dtype=float),
        notes,
    )


def _period(eigenvalues: Array) -> float:
    """Of the oscillation that fades most slowly, if there is one. Rounding can split two equal real rates."""
    turning = eigenvalues[np.isfinite(eigenvalues) & (eigenvalues.imag > 1e-5 * abs(eigenvalues))]
    return float(2 * np.pi / turning[turning.real.argmax()].imag) if len(turning) else np.nan


def verdict(eigenvalues: Array, totals: int) -> tuple[str, float]:
    """Each total gives an eigenvalue of 0, for a change of its level, which is left out."""
    rates = eigenvalues[np.argsort(abs(eigenvalues))].real
    rates = np.delete(rates, np.flatnonzero(rates == 0)[:totals])
    rate = float(rates.max()) if len(rates) else 0.0
    if (rates > 0).any():
        return "unstable", rate
    return "stable" if rate < 0 else "neutral" if rate == 0 else "unknown", rate


def _conservation(terms: Terms, totals: Totals) -> str:
    def written(weights: Floats, level: float) -> str:
        sum_ = "".join(
            f" {'+' if weight > 0 else '-'} {f'{abs(weight):.6g} ' * bool(abs(weight) != 1)}{name}"
            for name, weight in list(zip(terms.names[weights != 0], weights[weights != 0], strict=True))[:12]
        )
        return f"{sum_.removeprefix(' + ')}{' + ...' * bool(np.count_nonzero(weights) > 12)} = {level:.6g}"

    every = "; ".join(map(written, totals.weights[:6], totals.levels)) + "; ..." * (len(totals.levels) > 6)
    return (
        f"The ODE conserves {every}. The equilibria are those on that level, with their stability within it."
    )
