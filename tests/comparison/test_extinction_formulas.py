"""Extinction with formulas, transitions and stages, by each method."""

import math

import numpy as np
import pytest

import lotka
from abm.job import make_job
from comparison.extinction.pace import Pace
from tests.comparison.intervals import assert_covers
from tests.helpers import one


def patches(rate, **keys):
    keys = {"count": [10, 10], "growth": 2, "mortality": "1 + own / 10"} | keys
    return one(**keys) | {"transitions": [{"within": "a", "rate": rate}]}


def infection(healthy, sick, rate):
    return one(types=["healthy", "sick"], count=[healthy, sick]) | {
        "transitions": [
            {"from": "a.healthy", "to": "a.sick", "rate": f"{rate} * a.sick / {healthy + sick}"},
            {"from": "a.sick", "to": "a.healthy", "rate": 1},
        ]
    }


def rock_paper_scissors(total):
    kinds = ["rock", "paper", "scissors"]
    return {
        "species": {kind: {"count": total // 3} for kind in kinds},
        "transitions": [
            {"from": kinds[at - 1], "to": kind, "rate": f"{kind} / {total}"} for at, kind in enumerate(kinds)
        ],
    }


def stages(**keys):
    keys = {"count": [30, 10], "growth": [0, 6], "mortality": [2, "0.5 + own / 10"]} | keys
    return one(types=["young", "adult"], born_as="young", **keys) | {
        "transitions": [{"from": "a.young", "to": "a.adult", "rate": 1}]
    }


def exact(model, **options):
    return lotka.extinction(model, **{"method": "exact", "size": 1, "t_end": 1} | options)


def birth_death_mean(births, deaths, start):
    """The mean time to 0, from the rates at the counts 1, 2, ... by the recursion for each step down."""
    steps = [0.0]
    for birth, death in zip(births[::-1], deaths[::-1], strict=True):
        steps.append((1 + birth * steps[-1]) / death)
    return sum(steps[::-1][:start])


# The model, who is lost, and the mean time from an independent sparse solve.
ROWS = {
    "logistic": (one(count=20, growth=2, mortality="1 + a / 20"), "any", 336.75995),
    "ceiling": (one(count=20, growth="2 * (1 - a / 40)", mortality=1), "any", 2042.1376),
    "theta 0.5": (one(count=20, growth=2, mortality="1 + (a / 20)^0.5"), "any", 73.718085),
    "theta 2": (one(count=20, growth=2, mortality="1 + (a / 20)^2"), "any", 2382.9894),
    "patches apart": (patches(0), "any", 37.637079),
    "patches 0.1": (patches(0.1), "any", 91.480241),
    "patches 1": (patches(1), "any", 167.27953),
    "infection": (infection(25, 25, 2), "a.sick", 12221.523),
    "cycle of 60": (rock_paper_scissors(60), "any", 33.737264),
    "cycle of 150": (rock_paper_scissors(150), "any", 85.854259),
}


@pytest.mark.parametrize("row", ROWS)
def test_means_by_the_master_equation(row):
    model, of, mean = ROWS[row]
    study = exact(model, of=of, tolerance=1e-8)
    assert study.mean == pytest.approx(mean, rel=1e-7)
    assert (study.truncation_error == 0) == row.startswith(("ceiling", "infection", "cycle"))


@pytest.mark.parametrize("row", ROWS)
def test_means_by_simulation(row):
    model, of, mean = ROWS[row]
    replicates = 200 if mean > 1000 else 2000
    study = lotka.extinction(model, of=of, size=1, t_end=100 * mean, replicates=replicates, seed=1)
    assert_covers(study.mean_interval, mean, (2 if mean > 1000 else 1.25) * mean)


@pytest.mark.parametrize("row", ["patches apart", "cycle of 60"])
@pytest.mark.slow
def test_means_on_every_engine(engine, row):
    model, of, mean = ROWS[row]
    study = engine.extinction(model, of=of, t_end=100 * mean, replicates=engine.replicates // 15)
    assert_covers(study.mean_interval, mean, 2 * mean)


@pytest.mark.parametrize(
    ("model", "of", "t_end"),
    [
        (*ROWS["ceiling"][:2], 3),
        (*ROWS["theta 2"][:2], 3),
        (patches(1, count=[20, 20], mortality="1 + own / 20"), "any", 4),
        (infection(50, 50, 2), "a.sick", 6),
        (*ROWS["cycle of 150"][:2], 10),
        (stages(), "any", 5),
    ],
    ids=["ceiling", "theta", "patches", "infection", "cycle", "stages"],
)
@pytest.mark.slow
def test_rare_losses_by_splitting(model, of, t_end):
    truth = exact(model, of=of, t_end=t_end).probability
    walkers = 32_000 * len(model["species"])
    study = lotka.extinction(
        model, of=of, size=1, t_end=t_end, method="splitting", replicates=walkers, seed=1
    )
    assert truth < 1e-3
    assert_covers(study.probability_interval, truth, 2.5 * truth)


def test_splitting_pauses_by_what_changes_the_candidates_count():
    def pace(model, counts, of="any"):
        job = make_job(lotka.load(model), size=1, t_end=1, times=np.zeros(0), until=of, study=True)
        return Pace(job)(np.array([counts]))

    assert pace(patches(1000), [10, 10]) == pytest.approx(2)
    assert pace(patches(1000), [10, 10], "a.1") == pytest.approx(1002)
    assert pace(infection(49, 1, 2), [49, 1], "a.healthy") == pytest.approx(0.04)
    assert pace(infection(49, 1, 2), [25, 25], "a.healthy") == pytest.approx(1)


@pytest.mark.slow
def test_stages_by_simulation(engine):
    model = stages(count=[2, 1])
    truth = exact(model, t_end=2).probability
    study = engine.extinction(model, t_end=2)
    assert_covers(study.probability_interval, truth, 2 * truth)


def test_a_whole_chain_keeps_its_relative_accuracy():
    sick = np.arange(1, 401)
    mean = birth_death_mean(2 * sick * (400 - sick) / 400, sick, 200)
    study = exact(infection(200, 200, 2), of="a.sick", t_end=mean)
    assert mean > 1e32 and (study.mean, study.probability) == pytest.approx((mean, 1 - 1 / math.e), rel=1e-7)


def test_morans_model_has_one_dimension():
    def kind(count, eats, fitness):
        return {"count": count, "eats": eats, "attack": fitness, "conversion": fitness, "coupled": True}

    model = {"species": {"mutant": kind(1, "resident", 1.01), "resident": kind(1999, "mutant", 1)}}
    study = exact(model, size=2000, t_end=100)
    assert study.first_lost["resident"] == pytest.approx((1 - 1 / 1.01) / (1 - 1.01**-2000), rel=1e-9)
    assert len(study.quasi_stationary) == 1999 and study.truncation_error == 0


def test_a_few_individuals_among_many_patches():
    """Its box would have 3^45 states, more than an integer can number."""
    study = exact(patches(0.1, count=[2] + [0] * 44, growth=0, mortality=1))
    assert study.mean == pytest.approx(1.5) and len(study.quasi_stationary) == 45 + 45 * 46 // 2


def test_only_what_the_rates_read_is_a_dimension():
    others = {"b": {"count": 1, "mortality": 1}, "c": {"count": 10**9, "growth": "1 + a"}}
    study = exact({"species": {"a": {"count": 1, "mortality": "1 + 2 * b"}} | others}, of="a")
    assert list(study.quasi_stationary) == ["a", "b", "probability"]
    assert study.mean == pytest.approx(1 / 4 + 1 / 4)


def test_a_rate_is_invalid_only_where_the_start_can_reach():
    with pytest.raises(lotka.ModelError, match=r"a\.growth: this is negative .* can reach, .* a = 41\b"):
        exact(one(count=20, growth="2 * (1 - a / 40.5)", mortality=1))
    with pytest.raises(lotka.ModelError, match=r"a\.mortality: this is infinite .* a = 3\b"):
        exact(one(count=3, mortality="1 / (a - 3)^2"))
    # Under 5 it would be negative, but nobody dies at 5.
    assert exact(one(count=9, mortality="a - 5")).mean == math.inf


@pytest.mark.parametrize(
    ("growth", "mortality"),
    [
        ("2 * (1 - a / 1e6)", "1 + a / 20"),
        ("2", "1 + a / 20 + 0.001 * sqrt(1000.5 - a)"),
        ("2", "exp(a / 20)"),
        # A metastable state far beyond the first truncation, with invalid rates soon after it.
        ("if(a < 60, 0.5, 3 * (1 - a / 400))", "1 + 1e-9 * sqrt(500 - a)"),
        ("if(a < 60, 0.5, 2) * (1 + 1e-9 * sqrt(1000.5 - a))", "1 + (a / 200)^8"),
    ],
)
def test_invalid_rates_beyond_the_truncation_are_no_escape(growth, mortality):
    def rates(text):
        n = np.arange(1.0, 401)
        names = {"a": n, "where": np.where, "exp": np.exp, "sqrt": np.sqrt}
        return n * eval(text.replace("if", "where").replace("^", "**"), names)

    mean = birth_death_mean(rates(growth), rates(mortality), 2)
    assert exact(one(count=2, growth=growth, mortality=mortality)).mean == pytest.approx(mean, rel=1e-5)


def test_deaths_that_begin_beyond_the_truncation_are_not_safety():
    model = {
        "species": {
            "a": {"count": 1, "mortality": "if(b >= 30, 1, 0)"},
            "b": {"immigration": 5, "mortality": 1},
        }
    }
    study = exact(model, of="a")
    assert 1e10 < study.mean < 1e15 and study.first_lost["a"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "escapes"),
    [
        (one(count=1, growth=2, mortality="1 + 0.5 * tanh(a)"), True),
        (one(count=1, growth="2 - 1 / (1 + a)", mortality=1), True),
        (one(count=5, growth=1, mortality="(a - 1) / 10"), True),
        (one(count=1, growth=2, mortality="1 + 1.5 * tanh(a / 10)"), False),
        (one(count=1, growth=2, mortality="if(a < 1e30, 1, 3)"), False),
        (stages(count=[1, 0], mortality=[2, 1]), True),
        (stages(count=[1, 0], mortality=[2, 3]), False),
        (patches("own / 20", count=[1, 0], growth=4, mortality=1), True),
        (patches(0.1, count=[1, 0], growth=[2, 0], mortality=1), True),
        (patches([[0, 3], [0, 0]], count=[1, 0], growth=[2, 0], mortality=1), False),
    ],
)
@pytest.mark.slow
def test_an_infinite_mean_needs_a_proof(model, escapes):
    assert (exact(model, t_end=0.2, tolerance=1e-3).mean == math.inf) == escapes
