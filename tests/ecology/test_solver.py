"""Stepping a solver: going back for a pulse, and giving up."""

import math

import numpy as np
import pytest

from ecology.rates.solver import Stalled, steps


@pytest.mark.parametrize("method", ["LSODA", "RK45", "DOP853"])
def test_it_goes_back_for_a_pulse_that_it_leapt_over(method):
    def slope(t, _):
        return np.array([math.exp(-(((t - 7) / 0.001) ** 2))])

    def missed(step):
        return 7 - step.start if step.start < 6.999 and step.stop > 7.001 else 0.0

    def solved(**options):
        return list(steps(method, slope, np.ones(1), 10.0, rtol=1e-10, atol=1e-12, **options))

    found = solved(missed=missed)
    assert [one.start for one in found] + [10] == [0] + [one.stop for one in found]
    assert found[-1].after - 1 == pytest.approx([0.001 * math.sqrt(math.pi)], rel=1e-5)
    assert solved()[-1].after == pytest.approx([1], abs=1e-9)


@pytest.mark.parametrize("method", ["LSODA", "RK45"])
def test_it_stalls_where_the_slope_is_undefined(method):
    found = []
    with pytest.raises(Stalled):
        found.extend(steps(method, lambda t, _: np.sqrt([1 - t]), np.ones(1), 2.0))
    assert 0.5 < found[-1].stop <= 1
