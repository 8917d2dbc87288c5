"""Follow a fitted model beyond its counts, for a figure."""

import math

import numpy as np
import pandas as pd

from comparison.experiments.simulation import simulate
from comparison.experiments.solution import solve
from comparison.inference.diagnostics import band
from ecology.community import Community
from ecology.files.observations import countable, named

_RUNS, _SOLUTIONS, _MOST_STEPS = 1000, 100, 200


def forecast(
    model: Community, community: Community, states: pd.DataFrame, t_end: float, seed: int, is_ode: bool
) -> pd.DataFrame:
    """As `states`, at the counts' usual interval. A tally gives its increase in each of those.

    `community` is the `model` once it is fitted.
    """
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
    tallies = values[..., len(community.columns) :]
    with np.errstate(invalid="ignore"):
        tallies[:] = np.diff(tallies, axis=1, prepend=np.nan)
    known = {name: (at,) for at, name in enumerate(model.counted)} | countable(model)
    known |= {one.name: one.of for one in model.observations}
    values = values[:, times.searchsorted(shown)]
    return pd.concat(
        [
            pd.DataFrame({"t": shown, "name": name} | band(values[..., list(named(known, name))].sum(-1)))
            for name in states["name"].unique()
        ],
        ignore_index=True,
    )
