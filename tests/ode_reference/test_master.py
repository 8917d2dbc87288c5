"""The master equation's states and metastable_states, against plain searches and known equilibria."""

import numpy as np
import pytest

import lotka
from ecology.rates.reactions import Reactions
from ode_reference.master.beyond import Beyond
from ode_reference.master.process import JumpProcess, Watched
from ode_reference.master.reachable import reachable
from tests.helpers import one
from tests.oracle import Oracle, random_formula_model


def process_of(model, start, columns, size=1):
    return JumpProcess(Reactions(lotka.load(model), size), np.array(start), [Watched(columns)])


def metastable_states(process, truncation, exits):
    return Beyond(process, truncation, exits, 0.0).metastable_states()


SMALL = [seed for seed in range(24) if len(Oracle(random_formula_model(seed), 2).columns) <= 6]


@pytest.mark.parametrize("seed", SMALL)
def test_the_states_are_those_that_a_plain_search_finds(seed):
    model = random_formula_model(seed)
    oracle = Oracle(model, 2)
    width = len(oracle.columns)
    start, top = (1, *[0] * (width - 1)), {1: 40, 2: 8, 3: 4, 4: 2}.get(width, 1)
    found, waiting = {start}, [start]
    while waiting:
        state = waiting.pop()
        for rate, change in oracle.changes(state):
            after = tuple((state + change).tolist())
            if rate > 1e-14 and any(after) and max(after) <= top and after not in found:
                found.add(after)
                waiting.append(after)
    process = process_of(model, start, tuple(range(width)), size=2)
    states = reachable(process, np.full(len(process.axes), top))
    assert sorted(tuple(process.by_column(state)) for state in states.T) == sorted(found)


def test_a_ray_stops_where_its_change_cannot_happen():
    process = process_of(one(count=50, growth="abs(a - 700)", mortality="abs(a - 7)"), [50], (0,))
    assert reachable(process, np.array([5000])).tolist() == [list(range(7, 701))]


def test_a_metastable_state_is_found_under_a_ceiling():
    """Twice the top is too few to grow, and 16 times is past the ceiling."""
    process = process_of(one(count=2, growth="if(a < 60, 0.5, 4 * (1 - a / 200))", mortality=1), [2], (0,))
    ends = [late[-1, 0] for late in metastable_states(process, np.array([20]), {0: np.array([20])})]
    assert ends and ends == pytest.approx([150] * len(ends), rel=1e-3)


def test_an_ode_that_runs_into_an_invalid_rate_has_not_escaped():
    process = process_of(one(count=2, growth=2, mortality="1 - a / 500"), [2], (0,))
    ends = [late.max() for late in metastable_states(process, np.array([20]), {0: np.array([20])})]
    assert ends and 100 < max(ends) < 600


def test_a_metastable_state_keeps_a_conserved_total():
    """The infection would last among twice as many hosts."""
    moves = [
        {"from": "a.1", "to": "a.2", "rate": "0.9 * a.2 / 1000"},
        {"from": "a.2", "to": "a.1", "rate": 1},
    ]
    process = process_of(one(count=[999, 1]) | {"transitions": moves}, [999, 1], (1,))
    assert not list(metastable_states(process, np.array([1100, 20]), {1: np.array([980, 20])}))
