"""Set the theorems beside the individuals at one size."""

import math
from typing import Any

import numpy as np

from ecology.basics.arrays import Floats
from ode_reference.coordinates import log
from ode_reference.theory.terms import Finding, Law

NUMEROUS = 30  # times the largest litter: so many individuals that one event barely moves their logarithm

Rows = list[dict[str, Any]]


def leaders(finding: Finding, counts: Floats, ode: Floats) -> Rows:
    """The share of all runs that end with a favoured type outnumbering each of its rivals."""
    rows = []
    for guild, columns in finding.guilds.items():
        favoured = finding.favoured[guild]
        if rivals := [column for column in columns if column not in favoured]:
            leads, in_ode = (
                end[..., favoured].max(-1) > end[..., rivals].max(-1) for end in (counts[:, -1], ode[-1])
            )
            rows.append({"among": guild, "favoured_leads": leads.mean(), "leads_in_ode": bool(in_ode)})
    return rows


def _span(law: Law, counts: Floats, times: Floats, since: float, litter: int) -> slice:
    """The samples at which the law's types are numerous in every run, so that none is dropped."""
    first = int(np.searchsorted(times, since))
    numerous = (counts[:, first:, list(law.columns)] >= NUMEROUS * litter).all((0, 2))
    return slice(first, first + int(np.logical_and.accumulate(numerous).sum()))


def _error(values: Floats) -> Any:
    return values.std(0, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else values[0] * math.nan


def ratio_laws(
    finding: Finding, counts: Floats, size: float, times: Floats, since: float, litter: int
) -> Rows:
    rows = []
    for name, law in finding.laws.items():
        if law.kind == "ratio law":
            row = {"law": name, "predicted_rate": law.rate}
            span = _span(law, counts, times, since, litter)
            if span.stop - span.start > 1:
                ends = [span.start, span.stop - 1]
                rates = -np.diff(law.value(log(counts[:, ends] / size)))[:, 0] / np.diff(times[ends])
                row |= {"measured_rate": rates.mean(), "standard_error": _error(rates)}
                row |= {"from": times[ends[0]], "until": times[ends[1]]}
            rows.append(row)
    return rows


def lyapunov(
    finding: Finding, counts: Floats, size: float, times: Floats, since: float, litter: int, ode_logs: Floats
) -> Rows:
    """The mean of each Lyapunov function or first integral, over its span."""
    rows = []
    for name, law in finding.laws.items():
        if law.kind in ("Lyapunov function", "first integral"):
            span = _span(law, counts, times, since, litter)
            values = law.value(log(counts[:, span] / size))
            columns = times[span], values.mean(0), _error(values), law.value(ode_logs[span])
            keys = "time", "mean", "standard_error", "ode"
            rows += [{"law": name, **dict(zip(keys, row, strict=True))} for row in zip(*columns, strict=True)]
    return rows
