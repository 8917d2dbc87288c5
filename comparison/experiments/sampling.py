"""The times at which a figure needs a community's state, if its curves are to be smooth."""

from itertools import islice

import numpy as np

from comparison.experiments.path_tables import changes, inputs_over_time, seasons
from ecology.ages.steps import outlook
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.finite.cap import reach
from ecology.rates.course import PathKey, Stretch, course
from ecology.rates.quadrature import HISTOGRAM_BINS, order_within
from ecology.rates.vector_field import VectorField

_PER_GENERATION = 5  # a cycle lasts about 2π generations or more, so it gets at least 30
_PER_SEASON = 30
_FEWEST, _MOST = 200, 20_000  # intervals
_MOST_VALUES = 4e6  # over all the times, runs and columns
_TIMES = 40  # at which rates that change are looked at
_SHADED = 400  # intervals, in a figure of a trait


def _turnover(community: Community, size: float, t_end: float) -> float:
    """Generations per unit of time, in the fastest species, at the start or at the greatest densities.

    Unlike the ODE's curvature, this also sees the cycles that noise keeps up around a stable equilibrium.
    """
    if community.has_clocks:
        return outlook(community, size, t_end).generations(community)
    field, rates = VectorField(community, size, order_within(community, 130, most=4)), [0.0]
    peak = field.share.copy()
    for span, density in zip(field.columns, reach(community, size, t_end).bounded, strict=True):
        peak[span] *= density
    for now in inputs_over_time(community, t_end, _TIMES) if community.rates_change else [community.typical]:
        for x in (field.start(), peak):
            per_capita = np.nan_to_num(field.at(now).rates(x).turnover / 2, posinf=0)  # runs report faults
            spans = (field.born[species] for species in range(len(community.species)))
            rates += [per_capita[span] @ x[span] / x[span].sum() for span in spans if x[span].any()]
    return float(max(rates))


def _intervals(community: Community, size: float, t_end: float) -> float:
    generations = _turnover(community, size, t_end) * (t_end - community.t_start)
    return max(_PER_GENERATION * generations, _PER_SEASON * seasons(community, size, t_end))


def _width(community: Community) -> int:
    return len(community.columns) + len(community.continuous_traits) * (2 + HISTOGRAM_BINS)


def smooth_intervals(community: Community, size: float, t_end: float, runs: int = 1) -> float:
    """How many even steps up to `t_end` make smooth curves, within the memory that so many runs may take."""
    return float(min(_intervals(community, size, t_end), _MOST, _MOST_VALUES / (runs * _width(community))))


def _filled(times: Floats, step: float) -> Floats:
    """These times, with more between those that are too far apart."""
    cuts = np.rint(np.diff(times) / step).astype(int).clip(min=1)
    between = [np.linspace(times[at], times[at + 1], cuts[at] + 1) for at in np.flatnonzero(cuts > 1)]
    return np.unique(np.concatenate([times, *between]))


def smooth_times(community: Community, size: float, times: Floats, path: PathKey = (0, 0)) -> Floats:
    """These times and more: at each jump in the rates, and on both sides of each intervention."""
    if len(times) < 2:
        return times
    t_end = float(times[-1])
    step = (t_end - community.t_start) / max(smooth_intervals(community, size, t_end), _FEWEST)
    known = [one for one in changes(community, path, t_end) if one.t > times[0]]
    jumps = [np.nextafter(one.t, -np.inf) for one in known if one.interventions] + [one.t for one in known]
    if (
        community.rates_change and (field := VectorField(community, size)).timing
    ):  # a season may open at a stroke
        stretches = islice(course(field, community.interventions, t_end, path), _MOST)
        jumps += [one.start for one in stretches if isinstance(one, Stretch) and one.start > times[0]]
    jumps = list(set(jumps))
    return np.union1d(_filled(times, step), jumps if len(jumps) <= _MOST else [])


def shaded_times(times: Floats) -> Floats:
    """These times, and enough more for a figure of a trait."""
    return _filled(times, np.ptp(times) / _SHADED) if len(times) > 1 else times


def is_sparse(community: Community, size: float, times: Floats) -> bool:
    """Whether lines between these samples may cut across a cycle."""
    t_end = float(times[-1])
    needed = np.diff(times).max(initial=0) * _intervals(community, size, t_end) if len(times) > 1 else 0.0
    return bool(needed > _PER_GENERATION * (t_end - community.t_start))
