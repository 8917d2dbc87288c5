"""The law of growth with size, on chains whose law is known."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import lotka
from comparison.extinction.scaling_laws import choose, fit_table
from tests.helpers import one
from tests.laws import CASES, EXPONENTS, RANDOM_WORLDS, drawn, logistic

CRITICAL = one(initial=1, growth=1, mortality=1, crowding=1)
DYING = one(initial=1, mortality=1)
SHORT = {"sizes": [5, 10, 20], "replicates": 200, "t_end": 2000}


def chosen(case, sizes, runs=0, rng=None):
    return choose(np.array(sizes, float), *drawn(case, sizes, runs, rng), case in RANDOM_WORLDS)


def named(*given):
    return choice.best_fit if (choice := chosen(*given)) else ""


def words(result):
    ax = result.plot(Figure().subplots())
    entries = ax.get_legend().texts if ax.get_legend() else []
    return [ax.get_title("right"), ax.get_ylabel(), *(text.get_text() for text in entries)]


@pytest.mark.parametrize("case", CASES)
def test_exact_means_give_no_wrong_law_and_a_wide_ladder_gives_the_right_one(case):
    law, _, ladders = CASES[case]
    assert {named(case, sizes) for sizes in ladders} <= {law, "undecided"}
    assert named(case, ladders[-1]) == law
    if case in EXPONENTS:
        _, low, high = chosen(case, ladders[-1]).exponent()
        assert 0.8 * EXPONENTS[case] < low < EXPONENTS[case] < high < 1.2 * EXPONENTS[case]


def test_noisy_means_seldom_give_a_wrong_law_and_the_default_runs_give_the_right_one():
    rng, wrong, right = np.random.default_rng(1), [], []
    for case, (law, _, ladders) in CASES.items():
        short = [named(case, sizes, runs, rng) for sizes in ladders[:3] for runs in (200, 2000, 10_000)]
        wrong += [name not in (law, "", "undecided") for name in short]
        right += [named(case, ladders[-1], 10_000, rng) == law for _ in range(4)]
    assert np.mean(wrong) <= 0.05 and np.mean(right) >= 0.9


@pytest.mark.parametrize("case", ["pure death", "births n, deaths n + n²/K", "logistic, births 1.1"])
def test_the_sizes_that_should_decide_do(case):
    short = chosen(case, (10, 20, 40))
    assert short.best_fit == "undecided"
    assert named(case, (10, 20, 40, *map(int, short.deciding_sizes()))) == CASES[case][0]


def test_a_mean_counts_for_as_much_as_its_error_allows():
    sizes, errors = np.array([10.0, 20, 40, 80, 160]), np.array([0.002, 0.002, 0.4, 0.002, 0.002])
    times = 3 * sizes * [1, 1, 1.5, 1, 1]
    assert choose(sizes, times, errors, False).best_fit == "linear"
    assert fit_table(sizes, times, errors).set_index("law")["b"]["linear"] == pytest.approx(3, rel=1e-3)
    assert choose(sizes, times, np.zeros(5), False).best_fit != "linear"


@pytest.mark.parametrize(
    ("law", "formula"),
    [
        ("logarithmic", lambda size: 2 + 0.3 * np.log(size)),
        ("linear", lambda size: 2 + 0.3 * size),
        ("exponential", lambda size: np.exp(2 + 0.3 * size)),
        ("power", lambda size: math.exp(2) * size**0.3),
    ],
)
def test_a_and_b_are_those_of_the_formula(law, formula):
    sizes = np.array([10.0, 30, 100])
    row = fit_table(sizes, formula(sizes), np.zeros(3)).set_index("law").loc[law]
    assert row[["a", "b", "relative_error"]].tolist() == pytest.approx([2, 0.3, 0], abs=1e-9)


def test_a_square_root_is_printed_drawn_saved_and_reported(tmp_path):
    assert logistic(400, 1)[0] == pytest.approx(37.478332)
    result = lotka.extinction(CRITICAL, sizes=[25, 50, 100, 400], method="exact", t_start=1990, t_end=1991)
    low, high = result.exponent_interval
    assert result.best_fit == "power" and 0.35 < low < 0.5 < high < 0.65
    result.save(tmp_path / "ladder")
    again = lotka.open(tmp_path / "ladder")
    assert (again.contenders, again.exponent_interval) == (("power",), (low, high))
    assert repr(again) == repr(result) and f"exponent is {result.exponent:.3f}" in repr(again)
    assert "power (best)" in words(again) and f"exponent {result.exponent:.2f}" in words(again)[0]
    assert f"exponent is {result.exponent:.3f}" in lotka.report(again, tmp_path / "report").read_text()


def test_a_short_noisy_ladder_is_undecided_and_says_what_would_decide(tmp_path):
    results = [lotka.extinction("classic", seed=seed, **SHORT) for seed in range(4)]
    assert {result.best_fit for result in results} <= {"undecided", "linear"}
    result = next(result for result in results if result.best_fit == "undecided")
    assert "linear" in result.contenders and min(result.deciding_sizes) > 20
    assert f"{result.deciding_sizes[-1]:g}, with 10,000 replicates" in repr(result)
    assert words(result)[0].startswith("undecided") and "linear (possible)" in words(result)
    result.save(tmp_path)
    assert lotka.open(tmp_path).deciding_sizes == result.deciding_sizes


@pytest.mark.parametrize("method", ["exact", "simulate"])
@pytest.mark.parametrize(("threshold", "law"), [(2, "logarithmic"), ("10%", "")])
def test_a_ladder_takes_a_threshold_of_a_sum(method, threshold, law):
    model = {"species": {"a": {"initial": 0.1, "mortality": 1}, "b": {"count": 1, "mortality": 1}}}
    given = {"sizes": [90, 290, 890, 2990], "t_end": 20, "method": method, "seed": 1}
    result = lotka.extinction(model, of="a+b", threshold=threshold, **given)
    assert result.best_fit == law and bool(len(result.fits)) == bool(law) and math.isnan(result.exponent)
    assert "A loss is a fall to" in repr(result) and "mean time to the threshold" in words(result)


def test_the_theory_is_of_a_fall_to_zero_whatever_the_levels():
    given = {"of": "prey.kiwi", "sizes": [100], "t_end": 300, "replicates": 100, "seed": 1}
    low, high = (lotka.extinction("two-prey", threshold=n, target=5000, **given) for n in (2, 20))
    pd.testing.assert_frame_equal(low.crossings, high.crossings)
    assert high.summary["median"][0] < high.crossings["runs_25%"][0]
    assert "reached" in high._repr_html_()


def test_a_folder_with_no_contenders_keeps_its_law():
    result = lotka.extinction(DYING, sizes=[10, 100, 1000], replicates=500, seed=1)
    kept = [
        "community",
        "arguments",
        "summary",
        "survival",
        "losses",
        "best_fit",
        "fitted",
        "crossings",
        "upsets",
    ]
    released = lotka.Scaling(fits=result.fits.iloc[:3, :5], **{name: getattr(result, name) for name in kept})
    assert "logarithmic growth" in repr(released) and "logarithmic (best)" in words(released)
