"""Sweeps over a grid."""

import numpy as np
import pytest

import lotka
from tests.helpers import assert_mean, one

MORTALS = one(initial=1, mortality=[1, 2])


def test_the_table_is_tidy_and_each_point_has_its_own_values():
    sweep = lotka.sweep(
        MORTALS, {"a.2.mortality": [0.5, 3], "size": np.array([10, 40])}, times=[0, 1], replicates=300, seed=1
    )
    table = sweep.to_frame()
    assert list(table) == ["a.2.mortality", "size", "replicate", "time", "population", "count", "status"]
    assert len(table) == 4 * 300 * 2 * 2 and table.equals(table.sort_values(list(table)[:5]))
    for (mortality, size), rows in table.query("time == 1 and population == 'a.2'").groupby(sweep.keys):
        assert_mean(rows["count"], size * np.exp(-mortality), size * np.exp(-1.5))
    ends = table.query("time == 1").groupby([*sweep.keys, "population"])["count"]
    assert sweep.summary[["mean", "sd"]].to_numpy() == pytest.approx(ends.agg(["mean", "std"]).to_numpy())


def test_points_have_independent_streams_and_repeat_alone():
    sweep = lotka.sweep(MORTALS, {"a.attack": [1, 2]}, size=50, times=[1], replicates=500, seed=1)
    first, second = sweep.to_frame()["count"].to_numpy().reshape(2, 500, 2)
    assert abs(np.corrcoef(first[:, 0], second[:, 0])[0, 1]) < 0.2
    alone = lotka.simulate(MORTALS, size=50, times=[1], replicates=500, seed=sweep.summary["seed"].iloc[-1])
    assert (alone.counts[:, 0] == second).all()


@pytest.mark.parametrize("method", ["simulate", "exact"])
def test_a_sweep_of_extinction(method, tmp_path):
    options = {"of": "any", "method": method, "t_end": 200, "seed": 1, "out": tmp_path}
    table = lotka.sweep(one(count=10), {"a.mortality": [0.5, 2]}, **options).to_frame()
    assert (
        abs(table["mean"] - 2.928968254 / table["a.mortality"])
        <= 1e-8 + 1.2 * (table["mean_high"] - table["mean_low"])
    ).all()
    assert (table["mean_high"] < 1.02 * table["mean"]).all() and lotka.open(tmp_path).to_frame().equals(table)


def test_values_need_not_be_numbers():
    vary = {
        "a.mutation.to": ["uniform", "neighbours"],
        "a.growth": [[1, 0], [0, 1]],
        "a.mutation.probability": [0.5],
    }
    summary = lotka.sweep(MORTALS, vary, size=5, t_end=1, replicates=2, seed=1).summary
    assert summary.iloc[-1, :3].tolist() == ["neighbours", "[0, 1]", 0.5]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"a.growth": [1, 2, -3]}, r"at a\.growth=-3: species\.a\.growth"),
        ({"a.grwth": [1]}, "Did you mean 'growth'"),
        ({"size": [10, 1e12], "a.initial": [1, 1e6]}, "over the limit"),
        ({"size": [10, 10]}, "without repeats"),
        ({"size": 10}, "a list"),
        ({"size": range(1, 1001), "a.growth": range(1000)}, "1,000,000 points"),
    ],
)
def test_every_point_is_checked_before_any_runs(vary, message, tmp_path):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.sweep(MORTALS, vary, t_end=0.1, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_what_cannot_fit_in_memory_is_refused_with_the_way_to_stream_it():
    with pytest.raises(lotka.ModelError, match=r"would take about [\d,.]+ GB.*--out FOLDER"):
        lotka.simulate("ackleh", replicates=10**9)
    with pytest.raises(lotka.ModelError, match=r"would take about [\d,.]+ GB.*--out FOLDER"):
        lotka.sweep("classic", {"size": [10, 20]}, replicates=10**9)
