"""Reading models: what is accepted, and how mistakes are named."""

import math

import numpy as np
import pandas as pd
import pytest

import lotka
from ecology.rates.reactions import NOBODY, Reactions
from ecology.rates.vector_field import VectorField
from tests.helpers import one, pair, uniform
from tests.oracle import Oracle, random_formula_model, random_model

TWO = {"initial": [1, 1]}


def intervened(**keys):
    return one(initial=1) | {"interventions": [{"t": 1, "population": "a"} | keys]}


MISTAKES = [
    (one(count=0.3), r"species\.a\.count: got 0\.3.*whole number"),
    (one(count=-1), r"species\.a\.count: got -1"),
    (one(count=True), r"species\.a\.count: got True"),
    (one(initial=[1, math.nan]), r"species\.a\.initial: entry 2: got nan"),
    (one(initial=1, growth=math.inf), r"species\.a\.growth: got inf"),
    (one(initial=1, growht=1), r"species\.a: unknown key 'growht'\. Did you mean 'growth'"),
    (one(**TWO, growth=[1, 2, 3]), r"species\.a\.growth: got 3 values, but `initial` has 2"),
    (
        one(**TWO, mutation={"probability": 1, "to": [[0.5, 0.4], [0, 1]]}),
        r"a\.mutation\.to: row 1 sums to 0\.9",
    ),
    (one(**TWO, mutation={"to": "uniform"}), r"a\.mutation\.probability: this key is required"),
    (one(**TWO, types=["x", "x"]), "names must differ"),
    (one(**TWO, growth=uniform(0, 1)), "either several types or ranges"),
    (one(initial=1, growth=uniform(2, 1)), r"\[low, high\]"),
    (one(initial=1, count=1), "not both"),
    (one(growth=1), "give `initial`"),
    (one(initial=1, eats="b"), r"species\.a\.eats: unknown species 'b'"),
    (one(initial=1, half_saturation=1), "without `eats`"),
    (pair(1, 1, coupled=True), r"predator\.coupled.*probability 1\.5"),
    (intervened(add=1, cull=0.5), r"interventions\.1: got add and cull"),
    (intervened(cull=2), r"interventions\.1\.cull: got 2"),
    (one(**TWO) | {"interactions": [{"on": "a", "by": "a", "rate": [[1]]}]}, "2 rows of 2"),
    (one(initial=1) | {"format": 2, "novelty": 1}, "format 2.*Upgrade"),
    (one(initial=[1] * 20_001), "1 to 20,000"),
    ("clasic", "Did you mean 'classic'"),
    ("missing.toml", "cannot be read"),
    (7, "model: got 7"),
]


@pytest.mark.parametrize(("model", "message"), MISTAKES)
def test_a_mistake_is_named_with_its_place(model, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.load(model)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"size": size} for size in (0, -1, math.nan, 1e13, "10")),
        *({"t_end": t} for t in (0, math.inf, np.float32("inf"))),
        *({"replicates": n} for n in (0, 1.5)),
        *({"times": times} for times in ([2, 1], [], [-1])),
        *({"samples": n} for n in (1, 10**8)),
        {"seed": -1},
        {"engine": "fast"},
        {"until": "pray"},
        {"cap": 5},
        {"workers": 0},
        {"organism": int},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(lotka.ModelError, match=f"^{next(iter(arguments))}: "):
        lotka.simulate("classic", **arguments)


def test_numpy_values_are_accepted():
    given = one(count=np.array([3, 4]), growth=np.float32(0.5), types=np.array([1, 2])) | {
        "size": np.int64(5)
    }
    assert lotka.load(given) == lotka.load(one(count=[3, 4], growth=0.5, types=["1", "2"]) | {"size": 5})


def test_pandas_values_go_by_their_labels():
    given = one(types=["x", "y"], count=pd.Series({"y": 2, "x": 1}))
    given["interactions"] = [{"on": "a", "by": "a", "rate": pd.DataFrame([[1, 2], [3, 4]])}]
    document = lotka.load(given).to_dict()
    assert document["species"]["a"]["count"] == [1, 2] and document["interactions"][0]["rate"] == [
        [1, 2],
        [3, 4],
    ]


@pytest.mark.parametrize("name", lotka.presets())
def test_a_preset_says_its_source_and_what_to_look_for(name):
    community = lotka.load(name)
    assert community.source and "Look for" in community.description
    assert lotka.load(community.to_dict()) == community


def test_populations_are_named_with_the_unborn_last():
    assert lotka.load("two-prey").populations == ("prey.kiwi", "prey.rabbit", "stoat")
    assert lotka.load("cavani").populations[2:] == (
        "predator.2",
        "predator.1 (unborn)",
        "predator.2 (unborn)",
    )


def test_changes_reach_a_key_a_type_and_a_table():
    changes = {
        "prey.harmless.growth": 2,
        "predator.count": 5,
        "prey.mutation.probability": 0.1,
        "interventions.1.t": 3,
    }
    document = lotka.load("pest-control", changes=changes).to_dict()
    assert document["species"]["prey"]["growth"] == [1, 2] and document["interventions"][0]["t"] == 3
    assert document["species"]["predator"] == {"count": 5, "eats": "prey", "mortality": 1}
    assert document["species"]["prey"]["mutation"] == {"probability": 0.1}


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("make", [random_model, random_formula_model])
def test_the_ode_and_the_reactions_have_the_rates_of_the_manual(make, seed):
    model = make(seed)
    community, oracle = lotka.load(model), Oracle(model, 7)
    counts = np.random.default_rng(seed).integers(0, 9, len(community.populations))
    assert VectorField(community, 7)(counts / 7) == pytest.approx(oracle.drift(counts / 7), abs=1e-12)
    reactions, rates = Reactions(community, 7), np.zeros((len(counts) + 1,) * 2)
    propensities = reactions.propensities(reactions.values(dict(enumerate(counts))))
    for row, propensity in zip(reactions.rows, propensities, strict=True):
        rates[row.gains[0][0] if row.gains else NOBODY, row.loss] += propensity
    for rate, *ends in oracle.jumps(counts):
        rates[tuple(NOBODY if end is None else end for end in ends)] -= rate
    assert abs(rates).max() < 1e-12
