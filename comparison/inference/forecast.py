"""Follow a fitted model beyond its counts, for a figure."""

import math

import numpy as np
import pandas as pd

from comparison.experiments.simulation import simulate
from comparison.experiments.solution import solve
from comparison.inference.diagnostics import band
from ecology.community import Community

_RUNS, _SOLUTIONS, _MOST_STEPS = 1000, 100, 200


def forecast(
    community: Community, states: pd.DataFrame, t_end: float, seed: int, is_ode: bool
) -> pd.DataFrame:
    """As `states`, at the counts' usual interval. A tally gives its increase in each of those."""
    rows, span = states["t"].unique(), t_end - community.t_start
    step = float(np.median(np.diff(rows))) if len(rows) > 1 else span / 10
    steps = max(math.floor(span / step + 1e-9), 1)
    stride = math.ceil(steps / _MOST_STEPS)
    shown = community.t_start + step * np.arange(0, steps + 1, stride)
    times = np.union1d(shown, shown[1:] - step * (stride > 1))
    if is_ode:
        each = [solve(community, times=times, seed=seed, replicate=at) for at in range(_SOLUTIONS)]
        values = community.size * np.array([np.hstack([one.densities, one.tallies]) for one in each])
    else:
        runs = simulate(community, times=times, seed=seed, replicates=_RUNS)
        values = np.concatenate([runs.counts, runs.tallies], 2)
    values = np.nan_to_num(values, nan=np.inf)  # a run has NaN once it explodes
    at = times.searchsorted(shown)
    with np.errstate(invalid="ignore"):
        increases = np.diff(values, axis=1, prepend=np.nan)
    columns = {
        name: (increases if place >= len(community.columns) else values)[:, at, place]
        for place, name in enumerate(community.counted)
    }
    tables = []
    for name, of in states.groupby("name", sort=False)["of"].first().items():
        own = [one for part, one in columns.items() if f"+{part}+" in f"+{of}+"]
        tables.append(pd.DataFrame({"t": shown, "name": name} | band(sum(own, np.zeros((1, len(shown)))))))
    return pd.concat(tables, ignore_index=True)
