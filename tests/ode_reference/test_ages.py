"""The limit of populations with ages and delays, and their demography."""

import math

import numpy as np
import pytest
from scipy import optimize

import lotka
from tests.helpers import one, uniform
from tests.life_histories import deer, hunted, stages


@pytest.mark.parametrize(
    ("model", "times", "expected"),
    [
        (deer(initial=1, crowding=0.1), [150], [[1.182775]]),
        (hunted(), [5, 20], [[1.48969, 0.111727, 0.273685], [1.62813, 0.186000, 0.420819]]),
        pytest.param(
            "blowflies",
            [25, 50, 100, 200],
            [[589.733], [3827.753], [299.268], [2201.302]],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_limit_has_the_known_values(model, times, expected):
    solution = lotka.solve(model, times=times)
    assert solution.densities.values[:, -len(expected[0]) :] == pytest.approx(np.array(expected), rel=2e-5)
    assert 0 < solution.quadrature_error < 1e-4


@pytest.mark.parametrize(
    ("keys", "hazard"),
    [
        ({"mortality": "age > 0.777"}, 1.223),
        ({"mortality": "floor(3 * age) / 3"}, 15 / 9),
        ({"mortality": "if(0.3 <= age < 1.11, 2, 0.5)"}, 2 * 0.81 + 0.5 * 1.19),
        ({"mortality": "200 * exp(-((age - 1.013) / 0.003)^2)"}, 0.6 * math.sqrt(math.pi)),
        ({"mortality": "200 * exp(-((t - 1.013) / 0.003)^2) + age"}, 0.6 * math.sqrt(math.pi) + 2),
        ({"mortality": "age >= t"}, 2),
        ({"mortality": "age > 0.7 + 0.3 * t"}, 1),
        ({"mortality": "100 * (abs(age - 1.137) < 0.003)"}, 0.6),
        ({"mortality": "1e-6 * exp(8 * age)"}, 1e-6 * math.expm1(16) / 8),
    ],
)
def test_the_stated_error_holds_across_jumps_and_peaks(keys, hazard):
    solution = lotka.solve(one(initial=1, **keys), times=[0, 2])
    assert solution.quadrature_error < 1e-3
    assert solution.densities.values[1, 0] == pytest.approx(
        math.exp(-hazard), abs=2 * solution.quadrature_error + 1e-7
    )


def test_a_cycle_that_divides_the_step_is_not_missed():
    model = one(initial=1, growth="0.002 * (1 + cos(2 * pi * t))", mortality=0.002, initial_age=0)
    assert lotka.solve(model, t_end=320, samples=11).densities.values == pytest.approx(1, abs=1e-5)


def test_a_window_of_ages_that_is_narrower_than_any_step_gives_a_warning():
    model = one(initial=1, mortality="40 * (abs(age - 2.137) < 1e-5)", initial_age=uniform(0, 2))
    with pytest.warns(UserWarning, match="too long for a narrow peak"):
        assert lotka.solve(model, t_end=30, samples=7).quadrature_error == 1


def test_the_stated_error_holds_for_a_tally_too():
    cull = {"t": 1, "population": "a", "cull": "0.001 * (2.132 < age < 2.142)", "tally": "shot"}
    model = one(initial=1, initial_age=uniform(0, 4)) | {"interventions": [cull]}
    assert lotka.solve(model, t_end=3, samples=7).tallies.values[-1] == pytest.approx(2.5e-6, rel=1e-4)


def swapping(rate):
    return stages(("x", "y", {"rate": rate}), ("y", "x", {"rate": 2 * rate}), initial_age=0)


def test_moves_lose_nobody_however_many_fall_in_one_step():
    densities = lotka.solve(swapping(2), t_end=20, samples=3).densities.values
    assert densities.sum(1) == pytest.approx(10, rel=1e-9)
    assert densities[-1, 0] == pytest.approx(20 / 3, rel=1e-3)
    chain = stages(("x", "y", {"rate": 0.5}), ("y", "z", {"rate": 1e4}), initial_age=0)
    chain["transitions"].append({"from": "a.z", "to": "b", "rate": 1e4})
    chain["species"]["b"] = {"count": 0}
    end = lotka.solve(chain, t_end=10, samples=3).densities.values[-1, -1]
    assert end == pytest.approx(10 * (1 - math.exp(-5)), rel=1e-4)


def test_moves_that_are_too_fast_for_any_step_are_refused():
    with pytest.raises(lotka.ModelError, match="change type too often"):
        lotka.solve(swapping(365), t_end=100, samples=3)


def test_newcomers_get_their_initial_age():
    """Each lives until it is 3, so those who arrive at an age from 1 to 2 stay 1.5 on average."""
    solution = lotka.solve(one(immigration=2, initial_age=uniform(1, 2), lifespan=3), times=[0.37, 5])
    assert solution.densities.values[:, 0] == pytest.approx([0.74, 3], rel=1e-4)
    assert solution.traits["mean"].values[:, 0] == pytest.approx([1.685, 20 / 9], rel=2e-4)


def test_founders_of_one_age_are_not_older_than_one_another():
    model = one(initial=1) | {"interactions": [{"on": "a", "by": "a", "rate": "-(by.age > on.age)"}]}
    assert lotka.solve(model, times=[1]).densities.item() == 1


def test_one_continuous_trait_goes_with_age():
    solution = lotka.solve(
        one(initial=1, traits={"frailty": uniform(0, 1)}, mortality="frailty * age"), times=[2]
    )
    assert solution.densities.item() == pytest.approx((1 - math.exp(-2)) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (
            stages(("x", "y", {"rate": 1}), ("y", "z", {"after": 1}), lifespan=4),
            "both age and time_in_type are needed in 'a.y'",
        ),
        (
            one(count=9, lifespan=2, growth=uniform(0, 1), mortality=uniform(0, 1)),
            "several continuous traits",
        ),
    ],
)
def test_where_the_limit_cannot_follow_it_says_so_and_the_runs_work(model, reason):
    with pytest.raises(lotka.ModelError, match=reason):
        lotka.solve(model, t_end=3)
    assert np.isfinite(lotka.simulate(model, t_end=3, seed=1).counts).all()


def test_euler_and_lotkas_numbers():
    found = lotka.predict(deer()).demography["deer"]
    numbers = found.r, found.R0, found.generation_time, found.mean_age
    assert numbers == pytest.approx((0.118277, 1.644555, 4.065214, 2.777534), abs=1e-6)
    ages = found.stable.index.to_numpy()
    alive = np.exp(-found.r * ages - np.expm1(0.3 * ages) / 6)
    assert found.stable.to_numpy() == pytest.approx(alive / alive.sum(), abs=1e-5)
    # Before the first breeding, a newborn's value only grows with its survival and the discount.
    assert found.reproductive_value[ages < 2].to_numpy() == pytest.approx(1 / alive[ages < 2], rel=1e-4)


def test_where_the_old_pile_up_r_is_said_to_be_that_of_the_births():
    life = lotka.predict(one(count=1, growth="0.1 * (age < 1)", mortality="3 * (age < 1) + 0.05")).demography[
        "a"
    ]
    r = optimize.brentq(lambda r: 0.1 * -math.expm1(-3.05 - r) / (3.05 + r) - 1, -9, -4)
    assert life.r == pytest.approx(r, rel=1e-5) and math.isnan(life.generation_time)
    assert "old would pile up" in life.note and "growth of its births" in life.note


def test_the_blowflies_grow_as_their_characteristic_equation_says():
    eggs = 8.5 * math.exp(-0.07 * 0.6 - 0.004 * 5 - 0.003 * 5.9 - 0.0025 * 4.1)
    r = optimize.brentq(lambda r: eggs * math.exp(-15.6 * r) - r - 0.27, 0, 1)
    found = lotka.predict("blowflies").demography["fly"]
    assert (found.r, found.R0, found.generation_time) == pytest.approx(
        (r, eggs / 0.27, 15.6 + 1 / (r + 0.27)), rel=1e-6
    )


def test_a_life_table_agrees_with_the_matrix_where_age_makes_no_difference():
    model = stages(("x", "y", {"rate": 0.3}), ("y", "z", {"rate": 0.2}), born_as="x", gestation_rate=2)
    model["species"]["a"] |= {"growth": [0, 0.4, 1], "mortality": [0.5, 0.1, 0.3], "litter": 2}
    plain, aged = (
        lotka.predict(lotka.load(model, changes=it)).demography["a"] for it in ({}, {"a.initial_age": 0})
    )
    for name in ("r", "R0", "generation_time"):
        assert getattr(aged, name) == pytest.approx(getattr(plain, name), rel=1e-6)
    assert aged.stable.groupby("stage").sum().values == pytest.approx(
        plain.stable[:3] / plain.stable[:3].sum(), abs=1e-4
    )


def test_stable_founders_stay_stable_in_the_limit():
    solution = lotka.solve(deer(initial_age="stable"), times=[1, 7])
    assert solution.densities.values[:, 0] == pytest.approx(np.exp(0.118277 * np.array([1, 7])), rel=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "wrong", "options"),
    [
        (hunted(), hunted(grows_up=1.05), {"sizes": [300, 3000, 30_000], "t_end": 6, "replicates": 100}),
        (
            "blowflies",
            lotka.load("blowflies", changes={"transitions.2.after": 5.25}),
            {"sizes": [1, 3, 10], "t_end": 20},
        ),
    ],
)
def test_the_runs_converge_to_it_and_not_to_that_of_another_delay(model, wrong, options):
    right = lotka.compare(model, seed=1, **options)
    assert right.verdict == "converges" and right.slope == pytest.approx(-0.5, abs=0.1)
    assert lotka.compare(model, seed=1, reference=wrong, **options).verdict == "differs"


@pytest.mark.parametrize(("age", "width"), [(16, 0.1), (12, 0.1), (7, 0.05), (13, 0.05), (12, 0.05)])
def test_a_narrow_peak_of_fertility_is_not_missed(age, width):
    peak = f"3 * exp(-((age - {age}) / {width})^2) / {width} / sqrt(pi)"
    found = lotka.predict({"species": {"a": {"initial": 1, "mortality": 0.1, "growth": peak}}}).demography[
        "a"
    ]

    def worth(rate):
        return 3 * np.exp(-rate * age + (rate * width) ** 2 / 4)

    assert (found.R0, worth(found.r + 0.1)) == pytest.approx((worth(0.1), 1), rel=1e-5)
