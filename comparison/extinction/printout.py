"""An extinction study in words: first the answer, then its tables, and last how it was found."""

import math
from typing import Any

import numpy as np
import pandas as pd

from comparison.experiments.result import (
    at_size,
    counted,
    describe_levels,
    describe_uncertainty,
    with_times_written,
    written_time,
)
from ecology.community import Community

Study = Any  # which imports this module


def describe_of(of: Any, community: Community) -> str:
    """Whose loss it is, in words that can follow "the loss of"."""
    if of in ("any", "all") and len(community.species) == 1:
        return community.species[0].name
    if isinstance(of, str):
        return {"any": "any species", "all": "all species"}.get(of, of)
    return of[0] if len(of) == 1 else f"any of {', '.join(of)}"


def describe_method(given: dict[str, Any]) -> str:
    if given["method"] == "exact":
        draws = (
            f" for up to {counted(given['replicates'], 'draw')}, with seed {given['seed']}"
            if given.get("replicates")
            else ""
        )
        return f"from the master equation{draws}"
    if given["method"] == "splitting":
        return f"by splitting, with {counted(given['replicates'], 'walker')} and seed {given['seed']}"
    runs = counted(given["replicates"], "run")
    return f"from {runs} on the {given['engine']} engine, with seed {given['seed']}"


def answer(study: Study) -> list[str]:
    by_t_end, aimed = f"by t = {study.t_end:.12g}", study.target is not None
    who = describe_of(study.arguments["of"], study.community)
    loss = f"a loss of {who} {by_t_end}{', before the target' * aimed}"
    lines = [f"The chance of {loss}{',' * aimed} is {_estimate(study, 'probability')}."]
    if aimed and not math.isnan(study.reached):
        when = "at any time" if _is_exact(study) else by_t_end
        lines.insert(0, f"The chance of reaching the target first, {when}, is {_estimate(study, 'reached')}.")
        lines[0] += " The upper limit allows for the runs that may yet reach it." * bool(study.censored)
    elif aimed and (last := study.survival.iloc[-1]).get("time") == study.t_end and "reached" in last:
        lines.insert(0, f"The chance of reaching the target first, {by_t_end}, is {last['reached']:.4g}.")
    lines += describe_levels(study.arguments)
    if math.isfinite(study.mean):
        return [*lines, f"The mean {_time(study)} is {_estimate(study, 'mean')}.", *_on_the_median(study)]
    state = "infinite" if study.mean > 0 else "not known"
    return [*lines, f"The mean {_time(study)} is {state}: {study.reason}.", *_on_the_median(study)]


def tables(study: Study) -> dict[str, pd.DataFrame]:
    found, quantiles = {}, study.quantiles.dropna(subset="time")
    ends = study.losses.rename(columns={"first_lost": "chance"})[["chance", "low", "high"]]
    ends = ends.rename(lambda name: f"{name} is lost")
    if study.target is not None:
        ends.loc["the target is reached"] = [study.reached, *study.reached_interval]
    title = "what comes first, " + ("at any time" if _is_exact(study) else f"by t = {study.t_end:.12g}")
    if ends["chance"].isna().all():  # the exact method may know them only up to t_end
        ends = ends[: len(study.losses)].assign(chance=study.losses["by_t_end"].to_numpy())
        title = f"what comes first, by t = {study.t_end:.12g}"
    elif study.conditional["mean"].notna().any():
        ends["mean time if so"] = study.conditional["mean"].to_numpy()
    if len(ends) > 1 and ends["chance"].any():
        title += " (`high` allows for the runs still going)" * bool(study.censored)
        found[title] = with_times_written(ends.rename_axis("end"), ["mean time if so"], study.t_start)
    if len(quantiles):
        found[f"quantiles of the {_time(study)}"] = quantiles.map(
            lambda t: "after t_end" if math.isnan(t) else written_time(t, study.t_start)
        )
    hidden = ["low", "high"] * _is_exact(study)
    return {title: table.drop(columns=hidden).reset_index() for title, table in found.items()}


def footnotes(study: Study) -> list[str]:
    lines = list(study.notes)
    if not math.isfinite(study.mean) and math.isfinite(study.restricted_mean) and study.probability:
        lines.append(f"With every time cut off at t_end, the mean is {_estimate(study, 'restricted_mean')}.")
    clock = f" The clock starts at t = {study.t_start:.12g}." * bool(study.t_start)
    how = f"This is{at_size(study.size, ',')} {describe_method(study.arguments)}.{clock}"
    return [*lines, *describe_uncertainty(study.community), how]


def _is_exact(study: Study) -> bool:
    return study.method == "exact" and not study.community.uncertainty


def _time(study: Study) -> str:
    return "time of the loss" if study.target is None else "time of either end"


def _estimate(study: Study, name: str) -> str:
    """An exact value has as many digits as its error allows. Any other has its interval."""
    value, (low, high) = getattr(study, name), getattr(study, f"{name}_interval")
    origin = 0.0 if name in ("probability", "reached") else study.t_start
    if _is_exact(study):
        error = max((value - low) / (value - origin), 1e-8) if value > origin else 1e-8
        return written_time(value, origin, min(max(1, -int(math.log10(error))), 7))
    interval = f" (95% interval {written_time(low, origin)} to {written_time(high, origin)})"
    return written_time(value, origin) + interval * (not math.isnan(high))


def _on_the_median(study: Study) -> list[str]:
    """Why there is none, if there is none."""
    if not math.isnan(study.quantiles["time"][0.5]):
        return []
    if study.exploded:
        return ["The median is not known, since the runs that exploded may have had their loss before it."]
    ever = np.nansum([*study.first_lost, study.reached]) if _is_exact(study) and study.mean == math.inf else 1
    if study.never_appeared > len(study.outcomes) / 2 or 0 < ever < 0.5:
        return ["There is no median, since most runs never end."]
    if math.isfinite(study.mean):  # a median is at most twice the mean, by Markov's inequality
        enough = written_time(study.t_start + 2 * (study.mean - study.t_start), study.t_start, 2)
        return [f"The median lies beyond t_end. To find it, raise t_end to {enough}."]
    return ["The median, if there is one, lies beyond t_end."]
