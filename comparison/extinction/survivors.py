"""Who was left when the runs of a study ended, and who else had gone by then."""

from typing import Any

import numpy as np
import pandas as pd

from abm.job import Batch, Job, Status
from comparison.extinction.observed import binomial_interval
from ecology.basics.arrays import Array
from ecology.process.graph import Graph

_MOST_NAMED, _MOST_CHECKED = 5, 200
_WORTH_NAMING = 0.01  # of the runs


def survivors(job: Job, batch: Batch) -> dict[str, Any]:
    """Two tables of a Study, and a note. The batch gives up its `finals`, which may be too large to copy."""
    table, note = _lost_on_the_way(job, batch.finals == 0)
    counts = np.require(batch.finals, requirements="W")
    counts[batch.status != Status.EXTINCT] = np.nan
    return {
        "counts_at_loss": pd.DataFrame(counts, columns=list(job.community.populations), copy=False),
        "lost_on_the_way": table,
        "notes": (note,) if note else (),
    }


def _lost_on_the_way(job: Job, is_empty: Array) -> tuple[pd.DataFrame, str]:
    """The others that were there at the start of a run, and not at its end."""
    asked, runs = {frozenset(condition.columns) for condition in job.conditions}, len(is_empty)
    has_gone = {condition.name: is_empty[:, condition.columns].all(1) for condition in job.conditions}
    counts, telling = {}, set()
    for name, columns in job.community.groups.items():
        if frozenset(columns) in asked or not job.start[list(columns)].any():
            continue
        gone = is_empty[:, columns].all(1)
        counts[name] = gone.sum()
        # That a lost candidate's own types have gone is no news.
        for condition in job.conditions_of[columns[0]]:
            if len(condition.columns) > len(columns):
                gone &= ~has_gone[condition.name]
        if gone.mean() >= _WORTH_NAMING:
            telling.add(name)
    lost = pd.Series(counts, dtype=float).sort_values(ascending=False, kind="stable")
    low, high = binomial_interval(lost.to_numpy(), lost.to_numpy(), runs)
    table = pd.DataFrame({"probability": lost / runs, "low": low, "high": high})
    table.index = pd.Index(list(lost.index), dtype=str, name="population")
    shares = lasting(job, table["probability"][table.index.isin(telling)])
    named = [f"{name} in {percent(share)}" for name, share in shares.head(_MOST_NAMED).items()]
    note = f"Lost on the way: {', '.join(named)} of the runs"
    note += f", and {len(shares) - len(named):,} more in `lost_on_the_way`" * (len(shares) > len(named))
    return table, f"{note}." if named else ""


def lasting(job: Job, shares: pd.Series) -> pd.Series:
    """Those of some populations that nothing can refill. A stage or a patch is empty only for a while."""
    graph, groups = Graph(job.process.community, job.community.t_start), job.community.groups
    return shares[[name for name in shares.index[:_MOST_CHECKED] if not graph.fed(groups[name])]]


def percent(share: float) -> str:
    """Only a share of 1 is 100%."""
    return f"{min(share, 0.999) if share < 1 else 1:.1%}".replace(".0%", "%")
