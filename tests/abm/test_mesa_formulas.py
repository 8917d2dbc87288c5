"""Formulas, own traits and transitions on the Mesa model."""

import copy
import pickle

import numpy as np
import pytest

import lotka
from abm import CommunityModel, Organism
from abm.mesa_support.programs import Program
from tests.helpers import SIGMAS, assert_mean, one, pair, uniform
from tests.ode_reference.textbook import finches
from tests.oracle import Oracle, p_value


def meeting(rate, **keys):
    return one(**keys) | {"interactions": [{"on": "a", "by": "a", "rate": rate}]}


def changing(rate, **keys):
    return one(types=["x", "y"], **keys) | {"transitions": [{"from": "a.x", "to": "a.y", "rate": rate}]}


# A model with a number in it, the right number, and a wrong one.
HARD = {
    "a pole at zero": (lambda c: one(count=[3, 1], growth=0.4, mortality=f"{c} / own"), 0.4, 0.6),
    "a pole at no one": (lambda c: pair(2, 2, a=0.2, c=f"{c} / (prey + predator)", d=0.3), 0.8, 1.2),
    "an if": (lambda c: one(count=4, growth=f"if(a < 1.3, {c}, 0.1)", mortality=0.5), 1.5, 1.0),
    "a hard ceiling": (lambda c: one(count=3, growth=f"{c} * (1 - a / 1.5)", mortality=0.3), 3, 2),
    "touching zero": (lambda c: one(count=2, growth=f"{c} * (a^2 - 2 * a + 1)", mortality=0.4), 2, 3),
    "a steep rate": (lambda c: one(count=3, growth=2, mortality=f"exp(16 * (a - {c}))"), 1.2, 1.3),
    "a change of sign": (
        lambda c: meeting(f"{c} * (on.z - by.z) + 1 - a", count=[2, 2], traits={"z": [-1, 0.5]}),
        0.5,
        0.1,
    ),
    "an empty column": (
        lambda c: changing(
            f"{c} * a.x", count=[5, 0], mortality=[0.1, "0.2 / a.y"], immigration=["0.2 * own", 0]
        ),
        1,
        1.5,
    ),
    "born as": (lambda c: changing(c, count=[0, 3], growth=[0, "1 / a"], born_as="x"), 2, 1),
    "coupled": (
        lambda c: pair(6, 2, a=0, b=1, attack="1 / (1 + prey)", d=f"{c} * attack", coupled=True),
        1,
        0.6,
    ),
}


@pytest.mark.parametrize("case", HARD)
@pytest.mark.slow
def test_where_bounds_are_hard_the_law_is_the_master_equations(case):
    build, right, wrong = HARD[case]
    runs = lotka.simulate(
        build(right), size=4, times=[0, 1], replicates=1000, seed=1, engine="mesa", workers=1
    )
    counts = runs.counts.to_numpy()
    start, most = tuple(counts[0, 0].astype(int).tolist()), 7 if case == "a steep rate" else 25
    assert p_value(counts[:, 1], *Oracle(build(right), 4).distribution(start, 1.0, most)) > 2e-5
    assert p_value(counts[:, 1], *Oracle(build(wrong), 4).distribution(start, 1.0, most)) < 2e-5


@pytest.mark.parametrize(
    ("rate", "law"),
    [
        ("-exp(-(on.z - by.z)^2 / 0.1)", lambda x, y: np.exp(-((x - y) ** 2) / 0.1)),
        ("-0.2 / (0.2 + on.z^2 - 2 * on.z * by.z + by.z^2)", lambda x, y: 0.2 / (0.2 + (x - y) ** 2)),
    ],
)
def test_a_kernel_between_continuous_traits_picks_its_victims_by_their_sums(rate, law):
    class Replaced(Organism):
        def on_death(self, cause):
            victims.append(self.z)
            Replaced(self.model, "a", z=self.z)

    victims = []
    model = CommunityModel(meeting(rate, count=0, traits={"z": uniform(-1, 1)}), size=30, rng=1)
    z = np.linspace(0, 1, 30) ** 3 * 2 - 1
    Replaced.create_agents(model, 30, "a", z=z)
    model.advance_to(120)
    rates = law(z[:, None], z).sum(1) / 30
    assert_mean(victims, z @ rates / rates.sum(), z.mean())
    assert abs(len(victims) - 120 * rates.sum()) < 4.6 * np.sqrt(120 * rates.sum())


@pytest.mark.parametrize(
    "community",
    [
        meeting("-exp(-(on.z - by.z)^2)", initial=1, growth=1, traits={"z": uniform(0, 1)}),
        one(initial=1, growth="4 * (z - z^2)", mortality="a", traits={"z": uniform(0, 1)}),
        one(initial=1, growth="9 * z * (1 - a)", mortality=0.5, traits={"z": uniform(0.5, 1)}),
    ],
)
def test_an_event_takes_few_looks_at_a_formula_in_a_large_population(community, monkeypatch):
    looks, value = [], Program.value
    monkeypatch.setattr(Program, "value", lambda *args: looks.append(1) or value(*args))
    model = CommunityModel(community, size=5000, rng=1)
    model.advance_to(0.5)
    assert model.events > 1000 and 0 < len(looks) < 5 * model.events


def test_an_invalid_rate_is_an_error_in_the_very_state_that_has_it():
    model = CommunityModel(one(count=90, growth=5, mortality="(120.5 - a) * 1e-9"), size=1, rng=1)
    for _ in range(2):
        with pytest.raises(lotka.ModelError, match=r"species\.a\.mortality: this is negative .* a = 121\b"):
            model.advance_to(10)
    model.agents.set("mortality", 0)
    model.run_for(0.1)
    assert model.counts["a"] > 121


def test_a_rate_is_invalid_only_for_someone_who_exists_and_has_a_partner():
    model = CommunityModel(one(count=0, traits={"z": 1.1}, mortality="abs(z - 1.5) - 0.25"), rng=1)
    Organism(model, "a", z=1.25), Organism(model, "a", z=1.75)
    model.advance_to(1e9)
    Organism(model, "a", z=1.5)
    with pytest.raises(lotka.ModelError, match=r"mortality: this is negative at t = 1e\+09"):
        model.step()

    model = CommunityModel(pair(0, 3, c=0, attack="1 - predator"), size=1, rng=1)
    model.step()
    Organism(model, "prey")
    with pytest.raises(lotka.ModelError, match=r"predator\.attack: this is negative"):
        model.step()


def test_coupled_births_without_kills_are_refused():
    model = CommunityModel(
        pair(9, 3, a=0, c=0, attack="max(0, 1 - prey)", d=0.1, coupled=True), size=1, rng=1
    )
    with pytest.raises(lotka.ModelError, match=r"predator\.coupled: .* probability inf"):
        model.advance_to(100)


FINCH = one(
    count=20, traits={"beak": {"between": [-2, 2], "start": 1}}, growth="3 - beak", mortality="a / 20"
)


def test_own_traits_and_formulas_are_attributes():
    model = CommunityModel({"species": FINCH["species"] | {"b": {"count": 1}}}, size=1, life_histories=True)
    bird, *_, other = model.agents
    assert (bird.beak, bird.growth, bird.mortality, other.beak) == (1, 2, 1, None)
    bird.beak = -1
    Organism(model, "a", beak=0.5)
    assert (bird.growth, bird.mortality) == (4, 1.05)
    bird.mortality = bird.mortality
    Organism(model, "a")
    assert bird.mortality == 1.05 and not hasattr(bird, "bill")
    lives = model.life_histories[["beak", "growth", "mortality"]].to_numpy()
    np.testing.assert_equal(lives[[0, 1, 20]], [[-1, 4, 1.05], [1, 2, np.nan], [np.nan, 0, 0]])
    for act, message in (
        (lambda: setattr(bird, "beak", "long"), r"a\.beak: got"),
        (lambda: setattr(other, "beak", 1), "must give the species one"),
        (lambda: Organism(model, "a", baek=1), "Did you mean 'beak'"),
    ):
        with pytest.raises(lotka.ModelError, match=message):
            act()


@pytest.mark.parametrize(
    "handed", [lambda self: Organism.inherit(self), lambda self: {"growth": self.growth}, lambda self: {}]
)
def test_a_trait_that_is_handed_on_unchanged_keeps_its_formula(handed):
    class Finch(Organism):
        def inherit(self):
            return handed(self) | {"beak": self.beak / 2, "mortality": self.mortality * 1e-3}

    model = CommunityModel(FINCH, size=1, organism=Finch, rng=1)
    model.advance_to(0.5)
    young = model.agents.select(lambda agent: agent.parent is not None)
    assert len(young) > 5 and all(a.growth == 3 - a.beak > 2 and a.mortality < 0.01 for a in young)


def test_a_mutant_takes_its_own_types_formulas():
    class Passing(Organism):
        def inherit(self):
            return dict(super().inherit())

    community = one(count=[9, 0], growth=1, mortality=["max(0, a - 99)", 0], mutation={"probability": 1})
    model = CommunityModel(community, size=1, organism=Passing, rng=1)
    model.advance_to(1)
    Organism.create_agents(model, 100, "a", "2")
    over = len(model.agents) - 99
    assert {(a.type, a.mortality) for a in model.agents if a.parent} == {("1", over), ("2", 0)}


FROGS = {
    "species": {
        "tadpole": {"count": 30, "traits": {"tail": 2}, "mortality": 0.1},
        "frog": {"growth": "1 / (1 + frog)", "mortality": 0.2, "born_as": "tadpole"},
    },
    "transitions": [{"from": "tadpole", "to": "frog", "rate": "tail / 2"}],
}


def test_a_transition_keeps_the_agent_and_is_neither_a_birth_nor_a_death():
    class Heard(Organism):
        def on_birth(self):
            births.append(self.species)

        def on_death(self, cause):
            deaths.append(cause)

    births, deaths = [], []
    model = CommunityModel(FROGS, size=30, organism=Heard, life_histories=True, rng=1)
    founders = list(model.agents)
    model.advance_to(2)
    frogs = [agent for agent in founders if agent.species == "frog"]
    assert {(a.population, a.tail, a.mortality, a.birth_time) for a in frogs} == {("frog", None, 0.2, 0)}
    lives = model.life_histories
    assert births == ["tadpole"] * len(lives) and len(lives) > 30
    assert deaths == ["mortality"] * lives["cause"].count()
    assert lives[lives["cause"].isna()].groupby("population").size().to_dict() == model.counts
    assert (lives["tail"].isna() == (lives["population"] == "frog")).all()


@pytest.mark.parametrize("community", [FROGS, FINCH, HARD["a hard ceiling"][0](3)])
def test_copies_and_pauses_keep_the_history(community):
    paused, straight = (CommunityModel(community, size=4, life_histories=True, rng=1) for _ in range(2))
    paused.run_until(1)
    models = [paused, pickle.loads(pickle.dumps(paused)), copy.deepcopy(paused)]
    for model in (straight, *models):
        model.advance_to(4)
    assert straight.events and all(model.life_histories.equals(straight.life_histories) for model in models)


@pytest.mark.slow
def test_kisdis_model_agrees_with_ibmpopsim():
    """Its means at t = 10, and one run's sd, from 400 runs. Without selection, x would stay at 1.2."""
    runs = lotka.simulate(finches(), size=1000, times=[10], engine="mesa", replicates=2, seed=1, workers=1)
    found = [runs.counts.mean(), runs.traits["mean"].mean(), runs.traits["sd"].mean()]
    errors = SIGMAS * np.array([80, 0.08, 0.026]) / np.sqrt(2)
    assert (abs(np.subtract(found, [2259, 1.58, 0.1354])) < errors).all() and found[1] > 1.2 + errors[1]
