"""Experiments on a clock that need not start at 0, and in a world that changes."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import lotka
from tests.comparison.intervals import assert_covers
from tests.helpers import one

LOGISTIC = one(initial=1, growth=2, mortality=1, crowding=1)
WEATHER = {"environment": {"weather": {"states": [0.2, 1.8], "switch": 0.5, "start": 0.2}}}
SWITCHING = one(initial=1, growth=2, mortality="weather", crowding=1) | WEATHER
CATASTROPHES = {"interventions": [{"rate": 0.5, "population": "a", "cull": 0.5}]}
HARVESTS = {"interventions": [{"t": 1991, "every": 1, "population": "a", "cull": 0.5}]}
SEASONS = one(initial=1, growth="2 * (1 + sin(2 * pi * t))", mortality=1, crowding=1)
COUNTS = np.arange(121)


@pytest.mark.parametrize(
    ("method", "t_start", "span"),
    [
        ("simulate", 1990, 20),
        ("simulate", -7.5, 20),
        ("exact", 1990, 20),
        ("exact", -7.5, 20),
        ("splitting", -7.5, 7),
    ],
)
def test_every_time_in_a_study_is_on_the_clock(method, t_start, span):
    """The last of 5 who die at the rate 1 has gone by t with chance (1 − exp(−t))^5."""
    options = {"size": 1, "method": method, "replicates": 8000, "seed": 1}
    study = lotka.extinction(one(count=5, mortality=1), t_start=t_start, t_end=t_start + span, **options)
    mean, median = t_start + 137 / 60, t_start - np.log(1 - 0.5**0.2)
    if method == "exact":
        assert (study.mean, study.restricted_mean) == pytest.approx((mean, mean), abs=1e-6)
        assert study.quantiles.loc[0.5].tolist() == pytest.approx([median] * 3, abs=1e-6)
        assert f"The mean time of the loss is {round(mean, 4)}"[:-1] in repr(study)
    else:
        assert_covers(study.restricted_mean_interval, mean, mean + 0.2)
        assert_covers(study.quantiles.loc[0.5, ["low", "high"]], median, median + 0.3)
    times, survival = study.survival["time"], study.survival["survival"]
    assert (times.iloc[0], times.iloc[-1]) == (t_start, t_start + span)
    assert abs(survival - 1 + (1 - np.exp(t_start - times)) ** 5).max() < 0.04
    if method == "simulate":
        assert_covers(study.mean_interval, mean, mean + 0.2)
        assert study.replay(3).times[[0, -1]].tolist() == [t_start, study.outcomes["time"][3]]


def test_a_study_without_losses_has_its_limits_within_the_span():
    study = lotka.extinction(one(count=5), t_start=1990, t_end=2090, replicates=100, seed=1)
    assert study.restricted_mean == 2090
    assert study.restricted_mean_interval == pytest.approx((1990 + 100 * 0.025**0.01, 2090))


def test_a_loss_at_the_very_start_is_replayed():
    model = one(count=5) | {"interventions": [{"t": 1990, "population": "a", "cull": 1}], "t_start": 1990}
    study = lotka.extinction(model, replicates=2, seed=1)
    assert study.mean == 1990 and study.replay(0).counts.item() == 0


def test_scaling_laws_use_the_time_since_the_start():
    plain, late = (
        lotka.extinction(LOGISTIC, sizes=[10, 15, 20], method="exact", t_start=t, seed=1) for t in (0, 1990)
    )
    assert late.best_fit == "exponential"
    np.testing.assert_allclose(late.fits[["a", "b"]], plain.fits[["a", "b"]])
    np.testing.assert_allclose(late.summary["mean"], 1990 + plain.summary["mean"])


def test_a_sweep_takes_the_start_or_varies_it():
    model = one(count=1, mortality=2)
    varied = lotka.sweep(model, {"t_start": [-5, 1990]}, size=1, method="exact")
    assert (
        varied.summary["mean"].tolist() == pytest.approx([-4.5, 1990.5]) and "1990.5" in varied._repr_html_()
    )
    given = lotka.sweep(model, {"size": [1]}, t_start=1990, replicates=2, seed=1)
    assert given.to_frame()["time"].agg(["min", "max"]).tolist() == [1990, 2090]
    with pytest.raises(lotka.ModelError, match="t_start: it is varied"):
        lotka.sweep(model, {"t_start": [1, 2]}, t_start=1)


def test_the_exact_method_refuses_a_drawn_environment_before_any_work(tmp_path):
    model = SWITCHING | {"environment": {"weather": {"every": 1, "uniform": [0.2, 1.8]}}}
    with pytest.raises(lotka.ModelError, match=r'"exact" cannot take a drawn .*weather.*"simulate"'):
        lotka.extinction(model, method="exact", out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    "make",
    [
        lambda model, **options: lotka.simulate(model, until="any", **options),
        lambda model, **options: lotka.sweep(model, {"environment.weather.switch": [0.5, 2]}, **options),
        lotka.extinction,
    ],
)
def test_a_folder_with_an_environment_is_resumed_and_opened_whole(make, tmp_path):
    options = {"size": 5, "t_start": 1990, "t_end": 2000, "replicates": 6, "seed": 1}
    held = make(SWITCHING | CATASTROPHES, **options)
    make(SWITCHING | CATASTROPHES, **options, out=tmp_path / "out")
    (sorted((tmp_path / "out").glob("environment/*")) or [tmp_path / "out" / "survival.parquet"])[-1].unlink()
    with pytest.raises(lotka.ModelError, match="missing or changed"):
        lotka.open(tmp_path / "out")
    make(SWITCHING | CATASTROPHES, **options, out=tmp_path / "out")
    held.save(tmp_path / "saved")
    for opened in map(lotka.open, (tmp_path / "out", tmp_path / "saved")):
        assert opened.to_frame().equals(held.to_frame()) and opened.community == held.community
        if isinstance(held, lotka.Runs):
            assert opened.environment.equals(held.environment)
            assert set(np.unique(opened.environment)) == {0.2, 1.8}


def generator(size, growth=2.0, mortality=1.0):
    """Of the logistic count, with a row per origin. Everyone crowds everyone, themselves too."""
    rates = np.diag(growth * COUNTS[:-1], 1) + np.diag((mortality + COUNTS[1:] / size) * COUNTS[1:], -1)
    return rates - np.diag(rates.sum(1))


def culled(share):
    return stats.binom.pmf(COUNTS, COUNTS[:, None], 1 - share)


def switching(size, span, rate=0.5):
    rates = linalg.block_diag(generator(size, mortality=0.2), generator(size, mortality=1.8))
    rates += np.kron([[-rate, rate], [rate, -rate]], np.eye(len(COUNTS)))
    return linalg.expm(span * rates)[size, [0, len(COUNTS)]].sum()


def catastrophes(size, span, rate=0.5):
    return linalg.expm(span * (generator(size) + rate * (culled(0.5) - np.eye(len(COUNTS)))))[size, 0]


def harvests(size, span, share=0.5):
    return np.linalg.matrix_power(linalg.expm(generator(size)) @ culled(share), span)[size, 0]


def seasonal(size, span, amplitude=1.0):
    steady, births = generator(size), generator(size) - generator(size, growth=0.0)

    def change(t, chances):
        return chances @ steady + amplitude * np.sin(2 * np.pi * t) * (chances @ births)

    start = np.eye(len(COUNTS))[size]
    return integrate.solve_ivp(change, (0, span), start, rtol=1e-6, atol=1e-13).y[0, -1]


@pytest.mark.parametrize(
    ("model", "chance", "size", "wrong"),
    [
        (SWITCHING, switching, 25, 0.1),
        (LOGISTIC | CATASTROPHES, catastrophes, 30, 0.1),
        (LOGISTIC | HARVESTS, harvests, 30, 0.3),
        (SEASONS, seasonal, 15, 0.0),
    ],
)
@pytest.mark.slow
def test_splitting_in_a_changing_world_agrees_with_the_master_equation(model, chance, size, wrong):
    options = {"method": "splitting", "replicates": 16_000, "seed": 1, "workers": 1}
    study = lotka.extinction(model, size=size, t_start=1990, t_end=1992, **options)
    assert_covers(study.probability_interval, chance(size, 2), chance(size, 2, wrong))


def test_splitting_allows_for_a_catastrophe_that_no_walker_meets():
    model = LOGISTIC | {"interventions": [{"rate": 1e-7, "population": "a", "cull": 1}]}
    study = lotka.extinction(model, size=60, t_end=2, method="splitting", replicates=8000, seed=1)
    assert study.probability < 1e-7 and study.probability_interval[1] >= 2e-7 and "too rare" in repr(study)


def test_the_only_output_time_may_be_the_start(either_engine, tmp_path):
    runs = either_engine.simulate(SWITCHING, t_start=1990, times=[1990], replicates=1, out=tmp_path)
    assert (runs.counts.item(), runs.environment.item()) == (1, 0.2)
    assert lotka.report(runs, tmp_path).exists()
