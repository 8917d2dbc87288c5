"""The ODE and its linear noise, against published numbers and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import lotka
from ode_reference.noise import variances
from tests.helpers import ROOT, assert_variance, one, pair, uniform
from tests.oracle import Oracle, random_formula_model, random_model


def densities(model, **options):
    return lotka.solve(model, **options).densities.to_numpy()


def test_acklehs_example_matches_a_taylor_integration_in_extended_precision():
    table = pd.read_csv(ROOT / "tests" / "data" / "ackleh.csv", index_col="time")
    assert table.min(axis=None) < 1e-190
    np.testing.assert_allclose(densities("ackleh", times=table.index), table, rtol=1e-7, atol=0)


def test_the_classical_orbit():
    assert densities("classic", times=[10])[0] == pytest.approx([0.6549345327, 2.166675875], rel=1e-9)
    period = densities("classic", t_end=8.489282659, samples=201)
    assert period[-1] == pytest.approx([1, 1], abs=1e-8)
    assert period[:-1].mean(0) == pytest.approx([0.5, 1.25], rel=1e-8)


@pytest.mark.slow
def test_the_first_integral_holds_over_a_thousand_cycles():
    x, y = densities("classic", t_end=8490, samples=3001).T
    assert abs(1.2 * x + 0.8 * y - 0.6 * np.log(x) - np.log(y) - 2).max() < 1e-8


def test_an_empty_type_fills_by_mutation():
    model = one(initial=[1, 0, 0], growth=1, mutation={"probability": 0.3, "to": "neighbours"})
    rates = np.array([[0.85, 0.15, 0], [0.15, 0.7, 0.15], [0, 0.15, 0.85]])
    np.testing.assert_allclose(
        densities(model, times=[1e-3, 2]), [linalg.expm(rates * t)[0] for t in (1e-3, 2)], rtol=1e-8
    )


def test_stiff_rates_and_deep_troughs_never_go_negative():
    stiff = pair(1, 1, a=1e7, start="initial", gestation_rate=1e6)
    stiff["species"]["prey"]["crowding"] = 1e7
    assert densities(stiff, times=[10])[0, :2] == pytest.approx([1, np.exp(6)], rel=1e-3)
    assert densities(pair(60, 1, start="initial"), t_end=200).min() > 0
    assert densities(one(initial=1, mortality=5, growth=1, gestation_rate=3), t_end=1000).min() >= 0


def test_interventions_show_in_the_sample_at_their_time():
    steps = [{"t": 0, "add": 1}, {"t": 1, "cull": 1}, {"t": 2, "set_count": 30}, {"t": 3, "cull": 0.5}]
    model = one(count=10, mortality=1) | {
        "size": 10,
        "interventions": [step | {"population": "a"} for step in steps],
    }
    assert densities(model, times=[0, 0.5, 1, 2, 3]).ravel() == pytest.approx(
        [2, 2 * np.exp(-0.5), 0, 3, 1.5 / np.e]
    )


def test_a_blow_up_is_reported_with_its_time():
    with pytest.warns(UserWarning, match="without bound"):
        solution = lotka.solve(
            one(initial=1) | {"interactions": [{"on": "a", "by": "a", "rate": 1}]}, times=[0.5, 2]
        )
    assert solution.exploded_at == pytest.approx(1)
    np.testing.assert_allclose(solution.densities[:, 0], [2, np.nan])


def test_gestation_is_the_delay_integral():
    """Heun's method on x' = ∫ α exp(-α u) f(S) x (t - u) du - D x itself, with a constant history."""
    alpha, m, a, deaths = 1.0, np.array([1, 2]), np.array([0.35, 1.08]), 0.5

    def delayed(steps):
        h, states, fed = 10 / steps, np.zeros((steps + 1, 3)), np.zeros((steps + 1, 2))

        def slope(n):
            prey, x = states[n, 0], states[n, 1:]
            fed[n] = m * prey / (a + prey) * x
            kernel = alpha * np.exp(-alpha * h * np.arange(n, -1, -1))
            births = np.trapezoid(kernel[:, None] * fed[: n + 1], dx=h, axis=0) + fed[0] * np.exp(
                -alpha * h * n
            )
            return np.append(prey * (1 - prey) - fed[n].sum(), births - deaths * x)

        states[0] = 0.5, 0.1, 0.1
        for n in range(steps):
            states[n + 1] = states[n] + h * (first := slope(n))
            states[n + 1] = states[n] + h * (first + slope(n + 1)) / 2
        return states[-1]

    assert densities("cavani", times=[10])[0, :3] == pytest.approx(
        (4 * delayed(1000) - delayed(500)) / 3, rel=1e-6
    )


def test_the_trait_structured_logistic_equation():
    solution = lotka.solve("trait-logistic", times=[1, 10, 100])
    assert solution.densities[:, 0].to_numpy() == pytest.approx(
        [1.016657020, 1.505072217, 1.958015305], rel=1e-8
    )
    assert 0 < solution.quadrature_error < 1e-7
    assert solution.traits["histogram"].sum("bin")[:, 0].to_numpy() == pytest.approx(
        solution.densities[:, 0].to_numpy()
    )


def test_a_traits_distribution_moves_as_its_closed_form():
    traits = lotka.solve(one(initial=1, growth=uniform(0, 1)), times=[5]).traits.isel(time=0, trait=0)
    assert traits["histogram"].to_numpy() == pytest.approx(np.diff(np.exp(5 * traits["edges"])) / 5, rel=1e-6)
    assert traits["mean"] == pytest.approx(1 / (1 - np.exp(-5)) - 1 / 5)


def test_mutation_by_steps_matches_a_fine_grid():
    model = one(initial=1, growth=uniform(0, 1), mutation={"probability": 0.5, "sd": {"growth": 0.2}})
    q = (np.arange(400) + 0.5) / 400
    step = sum(np.exp(-((q[:, None] + sign * q + 2 * k) ** 2) / 0.08) for sign in (1, -1) for k in (-1, 0, 1))
    grown = linalg.expm(3 * (np.eye(400) + step / step.sum(0)) / 2 * q).sum() / 400
    assert densities(model, times=[3]).item() == pytest.approx(grown, rel=1e-5)


def without_jumps(seed):
    """The oracle's differences cannot cross a jump, so its `if` is moved out of reach."""
    return json.loads(json.dumps(random_formula_model(seed)).replace("< 0.9", "< 90"))


@pytest.mark.parametrize("draw", [random_model, without_jumps])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_linear_noise_of_random_communities(seed, draw):
    model = draw(seed)
    oracle, start = Oracle(model, 5), densities(model, size=5, times=[0])[0]
    width = len(start)

    def slope(_, u):
        x, spread = u[:width], u[width:].reshape(width, width)
        jacobian = (
            np.array([oracle.drift(x + 1e-5 * e) - oracle.drift(x - 1e-5 * e) for e in np.eye(width)]).T
            / 2e-5
        )
        noise = sum(rate / 5 * np.outer(change, change) for rate, change in oracle.changes(5 * x))
        return np.append(oracle.drift(x), jacobian @ spread + spread @ jacobian.T + noise)

    end = integrate.solve_ivp(slope, (0, 0.5), np.append(start, np.zeros(width**2)), rtol=1e-5, atol=1e-8).y[
        width:, -1
    ]
    assert variances(lotka.load(model), 5, np.array([0.5]))[0] == pytest.approx(end[:: width + 1], rel=1e-3)


@pytest.mark.parametrize("step", [{"cull": 0.5}, {"set": 0.2}, {"set": 3}, {"add": 1}], ids=str)
def test_the_linear_noise_carries_founders_traits_through_an_intervention(step):
    model = one(initial=1, mortality=uniform(0, 3)) | {
        "interventions": [{"t": 0.3, "population": "a"} | step]
    }
    counts = lotka.simulate(model, size=200, times=[1], replicates=6000, seed=1).counts.to_numpy().ravel()
    expected = 200 * variances(lotka.load(model), 200, np.array([1.0])).item()
    assert_variance(counts, expected, 1.2 * expected)


@pytest.mark.parametrize("start", [0.3, 1.5, 7])
def test_a_long_rest_at_a_density_of_one(start):
    assert densities(one(initial=start, growth=1, crowding=1), times=[1e12]).item() == pytest.approx(1)


def test_a_long_chain_of_empty_stages_fills_as_a_gamma_distribution():
    moves = [{"from": f"a.{step}", "to": f"a.{step + 1}", "rate": 2.5} for step in range(1, 26)]
    solution = lotka.solve(one(initial=[1] + [0] * 25) | {"transitions": moves}, times=[1, 10, 20])
    np.testing.assert_allclose(
        solution.densities[:, -1], stats.gamma.cdf([1, 10, 20], 25, scale=0.4), rtol=1e-8
    )
