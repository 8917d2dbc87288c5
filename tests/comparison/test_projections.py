"""Every kind of study takes yearly matrices and management, and bad matrices are refused."""

import numpy as np
import pandas as pd
import pytest

import lotka
from tests.helpers import assert_mean, one
from tests.matrices import BIRD_AFTER, BIRD_BEFORE, QUOTA, TURTLE, WHALE, chance_gone, projected, split

CROWDED = projected(BIRD_BEFORE, [0.6, 0.4], "initial", fertility=[["year * exp(-a / 3)"] * 2, [0, 0]])
BAD_YEARS = CROWDED | {"environment": {"year": {"choice": [0.5, 1.1, 1.2], "every": 1}}}
STEADY = CROWDED | {"parameters": {"year": 0.9}}


def demography(model):
    return lotka.predict(model).demography["a"]


@pytest.mark.parametrize(
    ("rates", "factor", "lifetime"),
    [
        (TURTLE, 0.945031, 0.366058),
        (WHALE, 1.025441, 2.013144),
        (BIRD_AFTER, 1.104975, 1.19),
        (BIRD_BEFORE, 1.104975, 1.19),
    ],
)
def test_published_growth_rates(rates, factor, lifetime):
    found = demography(projected(rates, [1] * len(rates[0]), every=2))
    assert (found.growth_factor, found.R0, found.r) == pytest.approx(
        (factor, lifetime, np.log(factor) / 2), abs=6e-7
    )
    matrix = sum(split(rates))
    np.testing.assert_allclose(matrix @ found.stable, factor * found.stable, 1e-6)
    np.testing.assert_allclose(found.reproductive_value @ matrix, factor * found.reproductive_value, 1e-6)
    for place in map(tuple, np.argwhere(matrix)):
        nudged = matrix.copy()
        nudged[place] *= 1 + 1e-6
        change = np.linalg.eigvals(nudged).real.max() / found.growth_factor - 1
        assert found.elasticities.iloc[place] == pytest.approx(change * 1e6, abs=1e-5)


def test_the_whales_generation_time():
    assert demography(projected(WHALE, [1] * 4)).generation_time == pytest.approx(23.692048, abs=1e-6)


def test_stages_with_continuous_rates_have_a_demography():
    model = one(
        types=["young", "adult"], count=5, growth=[0, 3], mortality=[1, 0.5], crowding=1, born_as="young"
    )
    found = demography(model | {"transitions": [{"from": "a.young", "to": "a.adult", "rate": 1}]})
    r = (-2.5 + np.sqrt(2.5**2 + 8)) / 2  # Euler and Lotka: (r + 2)(r + 0.5) = 3
    assert (found.r, found.R0, found.generation_time) == pytest.approx((r, 3, 1 / (r + 2) + 1 / (r + 0.5)))
    assert found.elasticities is None and "rare" in found.note


def test_another_species_may_have_continuous_traits():
    model = projected(BIRD_BEFORE, [6, 4])
    model["species"] = {"b": {"count": 5, "growth": {"uniform": [1, 2]}}} | model["species"]
    assert pytest.approx(1.19) == demography(model).R0


def test_what_is_not_defined_is_not_given():
    assert demography(projected(([1, 0], [0, 1], [0]), [1, 1])).stable.isna().all()
    assert np.inf == demography(projected(([1], [1], []), [1])).R0
    mates = one(types=["f", "m"], count=5, growth=["a.m / a", 0], born_as={"f": 0.5, "m": 0.5})
    assert not lotka.predict(mates).demography


def exact(model, **options):
    return lotka.extinction(model, method="exact", **options)


def test_the_exact_method_takes_a_matrix():
    model = projected(BIRD_BEFORE, [6, 4])
    assert exact(model, t_end=20, threshold=3).probability == pytest.approx(0.1461951, abs=2e-7)
    assert exact(model, t_end=8).probability == pytest.approx(chance_gone(BIRD_BEFORE, [6, 4], 8), 2e-6)


def test_the_exact_method_gives_the_chance_of_a_target_by_the_end():
    study = exact(projected(([1], [1], []), [1]), t_end=2, target=2)
    assert f"reaching the target first, by t = 2, is {1 - np.exp(-2):.4f}" in repr(study)


def test_the_exact_method_takes_a_quota():
    assert exact(QUOTA).probability == pytest.approx(0.353103, abs=1e-6)


def test_the_exact_mean_of_a_declining_population():
    rates = [0.3], [0.4], []
    mean = sum(1 - chance_gone(rates, [6], year) for year in range(200))
    assert exact(projected(rates, [6]), t_end=100).mean == pytest.approx(mean, 2e-6)


def test_a_risk_under_the_rounding_is_only_bounded():
    rates = [0.6], [0.6], []
    study = exact(projected(rates, [60]), t_end=3)
    low, high = study.probability_interval
    assert low <= chance_gone(rates, [60], 3) <= high < 1e-5


@pytest.mark.parametrize("breeders", ["all", "survivors"])
def test_runs_agree_with_the_exact_method_under_crowding_and_a_harvest(breeders):
    def model(year):
        table = {"survival": [[0, 0], [0.35, 0.5]], "fertility": [[f"{year} * exp(-a / 20)"] * 2, [0, 0]]}
        harvest = {"t": 1, "every": 2, "population": "a.s1", "remove_count": "max(a.s1 - 4, 0) / 2"}
        return projected(BIRD_BEFORE, [4, 3], breeders=breeders, **table) | {"interventions": [harvest]}

    right, wrong = (exact(model(year), t_end=8, tolerance=1e-4).probability for year in (1, 0.9))
    study = lotka.extinction(model(1), t_end=8, replicates=100_000, seed=1)
    assert_mean(study.outcomes["status"] == "extinct", right, wrong)


def test_the_exact_method_refuses_what_it_cannot_follow():
    with pytest.raises(lotka.ModelError, match="one or two small populations"):
        exact(projected(TURTLE, [0] * 6 + [10]), t_end=50)
    switching = CROWDED | {"environment": {"year": {"states": [0.5, 1], "switch": 1}}}
    with pytest.raises(lotka.ModelError, match="a matrix that reads a switching variable"):
        exact(switching, size=10, t_end=5)


@pytest.mark.slow
def test_splitting_finds_a_rare_loss():
    study = lotka.extinction(projected(BIRD_BEFORE, [30, 20]), t_end=20, method="splitting", seed=1)
    low, high = study.probability_interval
    assert low < chance_gone(BIRD_BEFORE, [30, 20], 20) < high < 4 * low


def test_the_viable_size():
    found = lotka.viable(
        projected(WHALE, [0, 1, 0, 0], "initial"), between=(1, 30), risk=0.01, t_end=100, seed=1
    )
    least = np.log(0.01) / np.log(chance_gone(WHALE, [0, 1, 0, 0], 100))
    assert found.interval[0] - 1 <= least <= found.interval[1] + 1 < least + 3


def test_runs_converge_with_crowding_and_bad_years():
    found = lotka.compare(BAD_YEARS, sizes=[1e2, 1e4, 1e6], t_end=20, seed=1)
    assert found.verdict == "converges" and found.summary["spread"].to_numpy() == pytest.approx(1, abs=0.1)
    wrong = lotka.load(STEADY, changes={"year": 0.909})
    assert (
        lotka.compare(STEADY, reference=wrong, sizes=[1e2, 1e4, 1e6], t_end=20, seed=1).verdict == "differs"
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_harvest_above_a_level_at_which_the_stock_rests_is_no_false_alarm(seed):
    model = one(initial=1, growth=2, mortality=1, crowding=1)
    model["interventions"] = [{"t": 0.5, "every": 0.5, "population": "a", "remove": "max(a - 1, 0)"}]
    assert lotka.compare(model, sizes=[1e2, 1e3, 1e4], t_end=4, seed=seed).verdict == "converges"


def test_tallies_are_saved_and_swept(tmp_path):
    model = one(count=1000) | {"parameters": {"h": 0.5}, "size": 1, "t_end": 2}
    model["interventions"] = [{"t": 1, "every": 1, "population": "a", "cull": "h", "tally": "bag"}]
    for name, result in {
        "runs": lotka.simulate(model, replicates=5, seed=1),
        "ode": lotka.solve(model),
    }.items():
        assert "tallies.png" in [
            path.name for path in lotka.report(result, tmp_path / name).parent.glob("*/*")
        ]
        assert lotka.open(tmp_path / name).tallies.identical(result.tallies)
    assert result.tallies[-1].item() == pytest.approx(750)
    summary = lotka.sweep(model, {"h": [0.1, 0.5]}, seed=1).summary.query("population == 'bag (tally)'")
    assert summary["mean"].to_numpy() == pytest.approx([190, 750], abs=6)


def test_every_result_says_who_breeds():
    model = projected(BIRD_BEFORE, [6, 4], breeders="survivors") | {"t_end": 3}
    for result in (lotka.simulate(model), lotka.solve(model), lotka.extinction(model)):
        assert 'breeders = "survivors"' in repr(result)


@pytest.mark.parametrize(
    "text",
    [
        '"","s0","s1"\n"s0",0.7,0.6\n"s1",0.35,0.5\n',  # R's write.csv
        "\ufeffstage;s1;s0\r\ns1;0,5;0,35\r\ns0;0,6;0,7\r\n",
        "s0,s1\n0.7,0.6\n0.35,0.5\n",
        "0.7,0.6\n0.35,0.5\n",
    ],
)
def test_a_matrix_comes_from_a_file(tmp_path, text):
    (tmp_path / "A.csv").write_text(text, "utf-8")
    frame = pd.DataFrame([[0.5, 0.35], [0.6, 0.7]], ["s1", "s0"], ["s1", "s0"])
    for matrix in ({"table": str(tmp_path / "A.csv")}, frame):
        with pytest.warns(UserWarning, match="from s0 to s0, 0.7, is taken as a fertility"):
            community = lotka.load(
                one(types=["s0", "s1"], count=[1, 0], projection={"matrix": matrix, "offspring": "s0"})
            )
        assert lotka.solve(community, size=1, times=[2]).densities[0].to_numpy() == pytest.approx([0.7, 0.42])


@pytest.mark.parametrize(
    ("projection", "message"),
    [
        ({"survival": [[0.7, 0], [0.6, 0.9]]}, "survival of a.x sums to 1.3, which is over 1. Each column"),
        ({"survival": [[0.4, 0.6], [0, 0.9]]}, "survival of a.y sums to 1.5.* looks transposed"),
        ({"matrix": [[0, 0.5], [2, 0.8]], "offspring": "x"}, "looks transposed"),
        ({"matrix": [[0, 2], [0.5, 0.8]]}, "whose row holds the fertilities"),
        ({"survival": [[0, 0, 0], [0.5, 0.5, 0]]}, "projection.survival"),
        ({"survival": [[0, 0], [-0.5, 0.5]]}, "projection.survival.*-0.5"),
        ({"survival": pd.DataFrame(np.eye(2), ["x", "z"], ["x", "z"])}, "projection.survival.*z"),
        (
            {"survival": [[0, 0], [0.5, 0]], "fertility": [[0, 2], [0, 0]], "breeders": "survivors"},
            "a.y breeds and never survives",
        ),
    ],
)
def test_a_bad_matrix_is_refused(projection, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.load(one(types=["x", "y"], count=1, projection=projection))


def test_doubtful_matrices_get_a_warning():
    with pytest.warns(UserWarning, match="sums to 1.0005, and is scaled to 1"):
        lotka.load(one(types=["x", "y"], count=1, projection={"survival": [[0.5, 0], [0.5005, 0]]}))
    model = one(types=list("abcd"), count=1) | {
        "transitions": [{"within": "a", "rate": sum(split(WHALE)).tolist()}]
    }
    with pytest.warns(UserWarning, match="looks like a projection matrix"):
        lotka.load(model)
