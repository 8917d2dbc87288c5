"""The conditions in which a changing world is kindest, among all that any replicate may meet."""

from collections import Counter

import numpy as np

from ecology.basics.arrays import Floats
from ecology.rates.vector_field import VectorField
from ecology.variables import Drawn, Measured, Switching

_TIMES, _MOST_SPIKES = 48, 60
_ENVIRONMENTS = 16  # tried at each time
_MOST_VALUES = 1e6  # conditions × nodes
_RARE = 1e-9  # the chance of a more extreme draw
_CROWDED = 100.0  # times the usual densities: growth up there shows where crowding is weakest


def best_conditions(field: VectorField, x: Floats, t_end: float, most: int) -> list[Floats]:
    """A few values of `now` at which the community, or else some node, grows fastest from x or far above."""
    if not field.community.rates_change:
        return [field.now]
    rng = np.random.default_rng(0)
    nows = _with_environments(field, _times(field, x, t_end, rng), rng)
    nows = rng.permutation(nows)[: int(_MOST_VALUES / field.width) + 1]
    overall, votes = [], Counter[int]()
    for state in (_CROWDED * x, x):
        slopes = np.nan_to_num(field.at(nows)(np.tile(state, (len(nows), 1))), nan=-np.inf, neginf=-np.inf)
        overall.append(int(slopes.sum(1).argmax()))
        votes.update(slopes.argmax(0).tolist())
    return [nows[at] for at in dict.fromkeys([*overall, *(at for at, _ in votes.most_common())])][:most]


def _times(field: VectorField, x: Floats, t_end: float, rng: np.random.Generator) -> Floats:
    """The ends, times that are in step with no season, each table's extremes, and the spikes between."""
    t_start = field.community.t_start
    times = [t_start, t_end, *rng.uniform(t_start, t_end, _TIMES)]
    for one in field.community.environment:
        if isinstance(one, Measured):
            within = np.flatnonzero((t_start <= one.times) & (one.times <= t_end))
            ranked = one.times[within[one.values[within].argsort()]]
            times += [*ranked[:: 1 + len(ranked) // _TIMES], *ranked[-1:]]
    gaps, spikes = [(t_start, t_end)] * bool(field.timing), 0
    while gaps and spikes < _MOST_SPIKES:
        start, stop = gaps.pop(0)
        if (spike := field.timing.hidden_spike(field.state(x), start, stop)) is not None:
            times, spikes = [*times, spike], spikes + 1
            gaps += [(start, spike), (spike, stop)]
    return np.array(times)


def _with_environments(field: VectorField, times: Floats, rng: np.random.Generator) -> Floats:
    """Each time with several environments: all at their least, all at their greatest, and mixtures."""
    environment = field.community.environment
    count = 1 if all(isinstance(one, Measured) for one in environment) else _ENVIRONMENTS
    columns = [times.repeat(count)[:, None]]
    for one in environment:
        if isinstance(one, Measured):
            columns.append(one.rows[(one.times.searchsorted(columns[0][:, 0], "right") - 1).clip(min=0)])
        else:
            values = _values(one)
            mixed = rng.choice(values, (len(times), count))
            mixed[:, :2] = values.min(), values.max()
            columns.append(mixed.reshape(-1, 1))
    return np.hstack(columns)


def _values(variable: Switching | Drawn) -> Floats:
    if isinstance(variable, Switching):
        return variable.states
    if variable.distribution is None:
        return variable.choices
    return variable.distribution.quantile(
        np.array([_RARE, 1e-3, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999, 1 - _RARE])
    )
