"""The exact method at its edges: what lies beyond the truncation, wide chains, and chances that underflow."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lotka
from ecology.rates.reactions import Reactions
from ode_reference.master import transient
from ode_reference.master.chain import build_chain
from ode_reference.master.process import JumpProcess, Watched
from tests.comparison.test_extinction_formulas import birth_death_mean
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


@pytest.mark.parametrize(
    ("count", "mortalities", "of", "mean"),
    [(12, [1, 1.1, 1.2, 1.3], "a", 3.968288), (55, [1, 1.1, 1.2], ["a.1", "a.2", "a.3"], 3.259094)],
)
def test_a_wide_chain_is_answered(count, mortalities, of, mean):
    study = exact(one(count=[count] * len(mortalities), mortality=mortalities), of=of, t_end=5)
    gone = (1 - np.exp(-5 * np.array(mortalities))) ** count
    chance = gone.prod() if of == "a" else 1 - (1 - gone).prod()
    assert (study.mean, study.probability) == pytest.approx((mean, chance), rel=1e-6)


def test_a_wide_chain_with_births_warns_of_the_wait():
    process = JumpProcess(
        Reactions(lotka.load(one(count=[12] * 4, growth=1, mortality=2)), 1),
        np.full(4, 12),
        [Watched((0, 1, 2, 3))],
    )
    with pytest.warns(UserWarning, match="may take many minutes"):
        assert build_chain(process, np.full(4, 12)).states.shape[1] == 13**4 - 1


CRITICAL = one(initial=1, growth=2, mortality=2, crowding=3)


@pytest.mark.parametrize(("size", "t_end"), [(4800, 1), (12_800, 1), (12_800, 8)])
def test_a_chance_too_small_to_compute_does_not_cost_the_mean(size, t_end, monkeypatch):
    for method in ("uniformized", "projected"):
        monkeypatch.delattr(transient, method)
    study, n = exact(CRITICAL, size=size, t_end=t_end), np.arange(1, 3 * size)
    assert study.mean == pytest.approx(birth_death_mean(2 * n, n * (2 + 3 * n / size), size), rel=1e-7)
    assert study.probability == 0 < study.probability_interval[1] < 1e-30
    assert "too small to compute" in repr(study)


@pytest.mark.parametrize("count", [3, 100, 1000])
def test_the_bound_on_a_chance_holds(count):
    process = JumpProcess(
        Reactions(lotka.load(one(count=count, mortality=1)), 1), np.array([count]), [Watched((0,))]
    )
    bound, chance = (
        transient.exit_bounds(build_chain(process, np.array([count])), 1)[0],
        (1 - 1 / math.e) ** count,
    )
    assert chance <= bound < chance**0.7 * 5


def mutualists(clock="1"):
    """They last 1.4e25 on average, since a few runs find a metastable state far above the start."""

    def species(other):
        growth = f"{clock} * (0.2 + 10 * {other}^4 / (25^4 + {other}^4))"
        return {"count": 2, "growth": growth, "mortality": f"{clock} * (1 + (own / 30)^2)"}

    return {"species": {"a": species("b"), "b": species("a")}}


def slowed(low, high, clock="1"):
    pace = f"{clock} * if({low} < a < {high}, 1e-11, 1)"
    return one(count=1, growth=f"0.35 * {pace}", mortality=pace)


def cull(**when):
    return {"interventions": [{"population": "a", "t": 1, "cull": 1e-6} | when]}


@pytest.mark.parametrize(
    "model",
    [mutualists(SEASON), mutualists() | cull(every=1), slowed(24, 35, SEASON)],
    ids=["season", "cull", "slow"],
)
@pytest.mark.slow
def test_a_mean_that_rests_on_paths_beyond_the_truncation_is_not_guessed(model):
    study = exact(model)
    assert math.isnan(study.mean) and "how long the last runs" in study.reason
    assert study.probability == pytest.approx(1, abs=1e-6)


N = np.arange(1.0, 400)


def slowed_mean(low, high):
    pace = np.where((low < N) & (high > N), 1e-11, 1)
    return birth_death_mean(0.35 * N * pace, N * pace, 1)


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (slowed(20, 35), 6.675138),
        (slowed(29, 31), slowed_mean(29, 31)),
        (
            one(count=1, mortality=1, growth="if(40 < a < 70, 5, 0.35)"),
            birth_death_mean(N * np.where((N > 40) & (N < 70), 5, 0.35), N, 1),
        ),
    ],
    ids=["slow", "one slow count", "narrow metastable state"],
)
def test_the_mean_counts_long_stays_beyond_the_first_truncation(model, mean):
    study = exact(model)
    assert study.mean == pytest.approx(mean, rel=2e-6) and "an estimate, not a bound" in repr(study)


def test_a_season_that_only_bends_the_clock_keeps_its_mean():
    """The search beyond the truncation finds nothing, and bending moves no time by over 1 / (2 pi)."""
    plain, bent = (
        exact(one(count=2, growth=f"1.2 * {clock}", mortality=f"{clock} * (1 + a / 2)"), t_end=40).mean
        for clock in ("1", SEASON)
    )
    assert plain - 0.5 / math.pi < bent < plain


def test_a_chance_too_small_to_compute_is_bounded_in_a_season_too():
    study = exact(one(count=200, mortality=SEASON), t_end=0.01)
    assert study.probability == 0 < study.probability_interval[1] < 1e-30
