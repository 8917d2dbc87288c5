"""The exact method at its edges: what lies beyond the truncation, wide chains, and chances that underflow."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lotka
from tests.helpers import one

SEASON = "(1 + 0.5 * sin(2 * pi * t))"


def exact(model, **options):
    return lotka.extinction(model, **{"method": "exact", "size": 1} | options)


@pytest.mark.parametrize(
    ("switch", "others", "rate"),
    [
        (SEASON, {}, lambda t: 1 + 0.5 * math.sin(2 * math.pi * t)),
        ("if(t < 1, 0, 3)", {}, lambda t: 3 * (t >= 1)),
        ("m", {"m": {"t": [0, 2], "values": [0, 4], "interpolate": "linear"}}, lambda t: 2 * t),
    ],
    ids=["season", "step", "table"],
)
def test_a_switch_may_read_the_clock(switch, others, rate):
    def slope(t, chances):
        by_count = chances.reshape(4, 2)
        deaths = by_count * np.outer(range(4), [1, 2])
        return (np.roll(deaths, -1, 0) - deaths + rate(t) * (by_count[:, ::-1] - by_count)).ravel()

    chance = solve_ivp(slope, (0, 2), np.eye(8)[6], rtol=1e-11, atol=1e-13).y[:2, -1].sum()
    environment = others | {"w": {"states": [0, 1], "switch": switch, "start": 0}}
    study = exact(one(count=3, mortality="1 + w") | {"environment": environment}, t_end=2)
    assert study.probability == pytest.approx(chance, rel=1e-6)
