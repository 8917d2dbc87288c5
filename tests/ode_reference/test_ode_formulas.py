"""The ODE and its noise where rates are formulas: thresholds, invalid rates, troughs and a single start."""

import numpy as np
import pytest
from scipy import integrate

import lotka
from ode_reference import limit
from ode_reference.noise import variances
from tests.helpers import assert_variance, one
from tests.ode_reference.textbook import CEILING, RATIO, SIS, finches, hunted, moving, sir, species

RISING, FALLING = {"initial": 1, "growth": 1}, {"initial": 100, "mortality": 1}  # eᵗ and 100 e⁻ᵗ
OPEN = 2 - np.log(2)  # how long eᵗ has been over 2, at t = 2


def at(model, t):
    return lotka.solve(model, times=[t]).densities.to_numpy()[0]


def beside(a, **b):
    return species(a=a, b={"initial": 1} | b)


# The model, a time, and its last population then.
CLOSED_FORMS = {
    "a ceiling": (CEILING, 1e6, 3),
    "from above it": (one(initial=5e9, growth="if(own <= 3e9, 2, 0)", mortality=1), 100, 3e9),
    "from far below it": (one(initial=1e-9, growth="if(own < 3, 2, 0)"), 100, 3),
    "a ceiling that moves": (beside(RISING, growth="if(own < a, 5, 0)", mortality=1), 3, np.exp(3)),
    "a ceiling that is left": (
        beside(RISING | {"initial": 0.1}, growth="if(own < 1, 2, 0)", mortality="a"),
        4,
        np.exp(2 * (4 - np.log(20)) + 2 - 0.1 * np.exp(4)),
    ),
    "births that fall to zero": (one(initial=1, growth="1 - own / 3"), 1e6, 3),
    "a root that falls to zero": (one(initial=1, growth="sqrt(3 - own)"), 100, 3),
    "a quota": (one(initial=1, growth=1, mortality="2 / own"), 0.5, 2 - np.exp(0.5)),
    "a quota that takes all": (one(initial=1, growth=1, mortality="2 / own"), 1, 0),
    "an invalid rate of nobody": (beside(RISING, initial=0, growth="1 - a"), 2, 0),
    "a narrow window": (beside(FALLING, mortality="if(abs(a - 2) < 0.1, 1, 0)"), 50, 1.9 / 2.1),
    "a narrow peak": (
        beside(FALLING, mortality="a * exp(-100 * (a - 5)^2)"),
        50,
        np.exp(-np.sqrt(np.pi) / 10),
    ),
    "inflow in a window": (
        beside(FALLING, initial=0, immigration="(a > 1.9) * (a < 2.1)"),
        50,
        np.log(21 / 19),
    ),
    "inflow from the start": (beside(RISING, initial=0, immigration="a - 1"), 2, np.exp(2) - 3),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_closed_forms(case):
    model, t, expected = CLOSED_FORMS[case]
    assert at(model, t)[-1] == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("start", [0, 1e-200, 1e-9])
def test_inflow_switches_on(start):
    bends = beside(RISING, initial=start, immigration="max(0, a - 2)")
    assert at(bends, 2)[1] == pytest.approx(np.exp(2) - 2 - 2 * OPEN, rel=1e-8)
    jumps = beside(RISING, initial=[start] * 3, immigration=["if(a > 2, 1, 0)", 0, 0])
    chain = at(moving(jumps, ("b.1", "b.2", 1), ("b.2", "b.3", 1)), 2)[1:]
    assert chain[1] == pytest.approx(1 - (1 + OPEN) * np.exp(-OPEN), rel=1e-7)
    assert chain.sum() == pytest.approx(OPEN, rel=1e-7)


def patches(count, room, rate=0.02):
    model = one(count=count, traits={"room": room}, growth="own < room", mortality=0.5)
    return model | {"size": 1, "transitions": [{"within": "a", "rate": rate}]}


def test_linked_ceilings_are_all_reached():
    assert at(patches([3, 5, 2, 7], [7, 10, 4, 14]), 5) == pytest.approx([7, 10, 4, 14], rel=1e-9)


def test_the_solver_starts_afresh_on_a_ceiling():
    room = [9, 9, 12, 14]
    model = patches([3, 7, 5, 7], room)
    model["interventions"] = [{"t": t, "population": "a.1", "cull": 0.1} for t in (2, 2.5, 3, 3.5, 4)]
    assert at(model, 5) == pytest.approx(room, rel=1e-9)


def test_eighty_linked_ceilings():
    count, room = [3, 5, 2, 7] * 20, [7, 10, 4, 14, 9] * 16
    assert at(patches(count, room, rate=0.005), 5) == pytest.approx(room, rel=1e-9)


def test_an_infection_comes_through_any_trough():
    """It falls at the rate 1 with no hosts, to e⁻²⁰⁰⁰, and rises at that rate once they are back."""
    model = moving(one(types=["S", "I"], initial=[0, 1e-9], mortality=[0, 1]), ("a.S", "a.I", "2 * a.I"))
    model["interventions"] = [{"t": 2000, "population": "a.S", "set": 1}]
    assert at(model, 3990)[1] == pytest.approx(1e-9 * np.exp(-10), rel=1e-6, abs=0)


def test_no_epidemic_starts_from_rounding():
    model = sir(immigration=[1e3, 0, 0], mortality=[500, 0, 0])
    model["species"]["a"]["initial"] = [1, 0, 0]
    assert at(model, 1e4).tolist() == [pytest.approx(2), 0, 0]


def test_a_ratio_holds_in_a_trough():
    logs = limit.solve(lotka.load(RATIO), 1, np.array([2000.0, 3000.0])).logs
    assert np.diff(logs, axis=0)[0] == pytest.approx([-2000, -500])


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            one(initial=4, growth="1 - own / 3"),
            r"a.growth: this is negative at t = 0,.*mortality",
        ),
        (beside(RISING, mortality="3 - a"), r"b.mortality: this turns negative at t = 1.09861.* a = 3,"),
        (beside(RISING, mortality="sqrt(3 - a)"), "b.mortality: this is not a number at t = 1.09861"),
        (beside(RISING, mortality="1 / (3 - a)"), "b.mortality: this .* at t = 1.09861"),
        (beside(RISING, initial=0, immigration="3 - a"), "b.immigration: this turns negative at t = 1.09861"),
        (one(initial=1, growth="if(own < 3, 1, -1)"), r"a.growth: this turns negative at t = 1.09861"),
        (hunted(initial=0.1, coupled=True, conversion="x / 2"), "y.coupled: .* x = 2,"),
        (one(initial=1, immigration=0.5, mortality="2 / own"), "could not go on at t = 0.666667"),
    ],
)
def test_where_the_ode_cannot_go_it_says_why(model, words):
    with pytest.raises(lotka.ModelError, match=words):
        lotka.solve(model, t_end=5)


def test_beside_runs_the_ode_is_given_as_far_as_it_is_valid():
    community = lotka.load(beside(RISING, mortality="3 - a"))
    with pytest.warns(UserWarning, match="stops short.*b.mortality"):
        solved = limit.solve(community, 1, np.array([1.0, 2.0]), strict=False)
    np.testing.assert_allclose(solved.densities[:, 0], [np.e, np.nan])


def test_a_blow_up_by_a_formula_is_an_explosion():
    with pytest.warns(UserWarning, match="without bound"):
        solution = lotka.solve(one(initial=1, growth="exp(own)"), t_end=1)
    assert solution.exploded_at == pytest.approx(0.21938393439552)  # the exponential integral at 1


def test_the_noise_at_rest_and_across_a_threshold():
    assert variances(lotka.load(SIS), 1, np.array([40.0]))[0] == pytest.approx([0.5, 0.5], rel=1e-5)
    before, after = variances(lotka.load(CEILING), 1, np.array([1.0, 5.0]))[:, 0]
    assert before == pytest.approx(3 * np.e * (np.e - 1), rel=1e-5) and after < 1e-3
    # A Yule process whose rate doubles at 2. A run's lead in time there is worth twice as much after it.
    doubling = lotka.load(one(initial=1, growth="if(own < 2, 1, 2)"))
    expected = 4 * 2 * np.exp(4) + 2 * np.exp(2) * (np.exp(2) - 1)
    assert variances(doubling, 1, np.array([np.log(2) + 1])).item() == pytest.approx(expected, rel=1e-3)
    # A Yule process from 1.5 to 2, where the jump doubles each deviation, and then another to 2.5.
    stepped, t = lotka.load(one(initial=1.5, growth="floor(own)")), np.log(4 / 3) + np.log(1.25) / 2
    assert variances(stepped, 1, np.array([t])) == pytest.approx(8 / 3 * 1.25**2 + 2.5 * 0.25, rel=1e-3)


def test_a_single_start_matches_a_fine_grid():
    x = np.append((np.arange(400) + 0.5) / 100, 1.2)
    step = (
        sum(np.exp(-((x[:, None] - image) ** 2) / 0.02) for image in (x, -x, 8 - x))
        * (np.arange(401) < 400)[:, None]
    )
    births = (0.97 * np.eye(401) + 0.03 * step / step.sum(0)) * (4 - x)
    kernel = 2 * (1 - 1 / (1 + 1.2 * np.exp(-4 * (x[:, None] - x))))
    mass = integrate.solve_ivp(
        lambda _, n: births @ n - n * (kernel @ n), (0, 10), np.eye(401)[-1], "DOP853", rtol=1e-8, atol=1e-20
    ).y[:, -1]
    solution = lotka.solve(finches(), times=[10])
    assert solution.densities.item() == pytest.approx(mass.sum(), rel=1e-6)
    assert solution.traits["mean"].item() == pytest.approx(mass @ x / mass.sum(), rel=1e-6)
    assert solution.quadrature_error < 1e-7


def test_the_noise_of_a_single_start_is_right_or_missing():
    counts = (
        lotka.simulate(finches(), size=1000, times=[2], replicates=1500, seed=1).counts.to_numpy().ravel()
    )
    expected = 1000 * variances(lotka.load(finches()), 1000, np.array([2.0])).item()
    assert_variance(counts, expected, 1.4 * expected)
    assert np.isnan(variances(lotka.load(finches(0.01)), 1000, np.array([2.0]))).all()


def test_a_step_too_small_for_the_nodes_is_owned_up_to(monkeypatch):
    monkeypatch.setattr(limit, "_MOST_PAIRED", 50)
    with pytest.warns(UserWarning, match="so small a mutation step"):
        assert lotka.solve(finches(1e-3), times=[1]).quadrature_error == 1


def test_a_narrow_peak_over_a_trait_is_not_missed():
    model = one(initial=1, traits={"x": {"uniform": [-2, 2]}}, growth="exp(-200 * (x + 0.4)^2)")
    truth = integrate.quad(lambda x: np.exp(np.exp(-200 * (x + 0.4) ** 2)) / 4, -2, 2, points=[-0.4])[0]
    solution = lotka.solve(model, times=[1])
    assert abs(solution.densities.item() / truth - 1) < solution.quadrature_error < 1e-3
