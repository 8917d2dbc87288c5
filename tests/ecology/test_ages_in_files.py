"""The keys for ages and delays, and the methods that refuse them."""

import pytest

import lotka
from tests.helpers import one, uniform
from tests.life_histories import deer, stages


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (deer(initial_age=-1), "initial_age: got -1"),
        (deer(initial_age=uniform(3, 1)), r"must be \[low, high\]"),
        (deer(lifespan=0), "lifespan: got 0"),
        (deer(gestation_time="-2"), "gestation_time = '-2': got -2"),
        (deer(gestation_time=1, gestation_rate=1), "not both"),
        (deer(initial_age=uniform(0, 9), lifespan=8), "up to 9 old, which is over its lifespan of 8"),
        (deer(growth=0, initial_age="stable"), "no stable ages, since it does not breed"),
        (deer(mortality=0.01, growth="0.001 * (age < 1)", initial_age="stable"), "its old would pile up"),
        (
            stages(born_as={"x": 0.5, "y": 0.5}, growth=["a.y / a", 0, 0], initial_age="stable"),
            "the mix of its types",
        ),
        (deer(immigration="age"), "immigration: this cannot read age"),
        (deer(growth="by.age"), "only in an interaction"),
        (deer(growth="deer.age"), "has no single value"),
        (deer() | {"interventions": [{"t": 1, "population": "deer", "add": "age"}]}, "cannot read age"),
        (deer() | {"interventions": [{"rate": "age", "population": "deer", "cull": 1}]}, "but not age"),
        (stages(("x", "y", {"after": -1})), "after: got -1"),
        (stages(("x", "y", {"after": 1, "rate": 1})), "got after and rate"),
        (stages(("x", "y", {"after": 1, "at_age": 1})), "got after and at_age"),
        (stages(("x", "y", {"after": "age"})), "must be a constant"),
        (stages(("x", "y", {"after": 1}), ("x", "z", {"after": 2})), "already leaves by transitions.1.after"),
        (
            stages(("x", "y", {"after": 0}), ("y", "x", {"after": 0})),
            "a circle of delays.*a.x → a.y|a.y → a.x",
        ),
        (stages(("x", "y", {"at_age": 2}), ("y", "x", {"at_age": 8})), "a circle of delays"),
    ],
)
def test_bad_input_is_named(model, message):
    with pytest.raises(lotka.ModelError, match=message):
        lotka.load(model)


def test_a_home_made_age_gets_a_warning():
    with pytest.warns(UserWarning, match="'born' reads t.*docs/guides/age.md"):
        lotka.load(one(count=5, traits={"born": "t"}, mortality="0.01 * exp(0.1 * (t - born))"))


def test_one_key_replaces_its_alternative():
    model = lotka.load(
        stages(("x", "y", {"rate": 1}), gestation_rate=1),
        changes={"transitions.1.after": 2, "a.gestation_time": 1},
    )
    assert {one.place for one in model.delays} == {"transitions.1.after", "species.a.gestation_time"}


def test_no_value_of_a_parameter_changes_what_is_recorded():
    sweep = lotka.sweep("ageing", {"senescence": [0, 0.3], "fertility": [0]}, t_end=1, replicates=2, seed=1)
    assert len(sweep.summary) and lotka.load("ageing", changes={"senescence": 0, "fertility": 0}).has_clocks


@pytest.mark.parametrize("method", ["exact", "splitting"])
def test_the_methods_that_only_count_refuse_ages(method):
    with pytest.raises(lotka.ModelError, match="cannot take age, time_in_type or fixed delays"):
        lotka.extinction(deer(), method=method)


def test_sbml_refuses_ages():
    with pytest.raises(lotka.ModelError, match=r"ages or fixed delays \(transitions.1.after"):
        lotka.export("blowflies")
