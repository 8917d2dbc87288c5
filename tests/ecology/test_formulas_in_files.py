"""Formulas in a model: their names, their errors, tables that hold them, and changes to them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import abm
import lotka
from ecology.describe.equations import equations, events
from ecology.rates.vector_field import VectorField
from tests.helpers import one

TYPES = ["north", "south", "east"]


def drift(model, *densities):
    return VectorField(lotka.load(model), 1000)(np.array(densities, float))


def with_parameters(parameters, **keys):
    return one(initial=1, **keys) | {"parameters": parameters}


def refusal(model, **options):
    with pytest.raises(lotka.ModelError) as caught:
        lotka.load(model, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "place", "says"),
    [
        ("1 + capacty / 2", "capacty", "Did you mean 'capacity'?"),
        ("1 + a.growth", "a.growth", "on.growth and by.growth"),
        ("2 * expp(a)", "expp", "Did you mean 'exp'?"),
        ("ln(a)", "ln", "write log"),
        ("2 a + 1", "a +", "Write * between factors"),
        ("0,5 * a", ",", "decimal point"),
        ("1 + * 2", "* 2", "where a number or a name must be"),
        ("1 + if(a, 1)", "if", "takes 3 values, and got 2"),
        ("a == 1", "==", "The comparisons are"),
        ('1 + density("b")', '"b"', "unknown population or species"),
        ("1 + by.growth", "by.", "only in an interaction"),
        ("__import__('os')", "__", "unknown function"),
        ("1 + " * 50 + "nobody" + " + 1" * 50, "nobody", "unknown name"),
    ],
)
def test_an_error_gives_the_key_and_points_at_the_place(text, place, says):
    first, line, caret = refusal(with_parameters({"capacity": 1}, mortality=text)).split("\n")
    assert first.startswith("species.a.mortality: ") and says in first
    assert line[caret.index("^") :].startswith(place)


def test_a_type_without_its_species_and_a_formula_without_quotes_get_hints(tmp_path):
    assert "Did you mean 'a.I'?" in refusal(one(types=["S", "I"], count=[1, 1], mortality="I"))
    (path := tmp_path / "bare.toml").write_text("[species.a]\ncount = 1\ngrowth = 2 * r  # per year\n")
    assert "goes in quotes" in refusal(path)


@pytest.mark.parametrize(
    ("model", "says"),
    [
        (with_parameters({"a": 1}, growth="a"), r'growth: a is both .* or write density\("a"\)'),
        (with_parameters({"size": 1}, growth="size"), "size is both the size and a parameter"),
        (with_parameters({"p": "q", "q": "1 + p"}), "parameters.[pq]: .* itself: . → . → .$"),
        (with_parameters({"p": "mortality"}, growth="p", mortality="growth"), "species.a.* itself"),
        (with_parameters({"p": "oops"}), "parameters.p: unknown name 'oops'"),
        (with_parameters({"two words": 1}), "one word"),
        (with_parameters({"p": -1}, growth="p"), "growth = 'p'.* Give a loss as `mortality`"),
        (with_parameters({"p": 0}, mortality="1 / p"), "mortality = '1 / p': got inf"),
        (one(initial="own"), "initial: this must be a constant"),
        (one(count="5 / 2"), "count = '5 / 2': got 2.5, but it must be a whole number"),
        (one(count=1, traits={"time": 1}), "traits.time: .* Rename it"),
        (one(count=1, traits={"growth": 1}), "traits.growth: .* Rename it"),
        (one(count=1, traits={"x": {"between": [0, 1], "start": 2}}), "x.start: got 2"),
        (one(count=[1, 1], born_as="1", mutation={"probability": 0.1}), "no `mutation`"),
        (one(count=[1, 1], born_as="a.3"), "born_as: unknown population"),
        (one(count=[1, 1]) | {"transitions": [{"from": "a.1", "rate": 1}]}, "either `from` and `to`"),
        (one(count=[1, 1]) | {"transitions": [{"within": "a", "rate": -1}]}, "transitions.1.rate: got -1"),
        (one(count=1) | {"transitions": [{"within": "a", "rate": 1}]}, "must have 2 to"),
    ],
)
def test_a_bad_model_is_refused_by_its_key(model, says):
    with pytest.raises(lotka.ModelError, match=says):
        lotka.load(model)


def test_any_word_is_a_name_and_two_meanings_matter_only_where_used():
    species = {"t": {"initial": 1}, "field vole": {"initial": 1, "growth": "lambda * I + β * density('t')"}}
    model = {"parameters": {"lambda": 2, "I": 'density("field vole")', "β": 5, "own": 1}, "species": species}
    assert drift(model, 7, 3) == pytest.approx([0, 3 * (2 * 3 + 5 * 7)])


def test_constants_may_be_formulas():
    model = one(count=["0.1 * n", "size / 100"], mutation={"probability": "1 / n"})
    model |= {"parameters": {"n": 30}, "interventions": [{"t": 1, "population": "a", "cull": "3 / n"}]}
    community = lotka.load(model)
    assert (
        community.species[0].start.tolist() == [3, 10]
        and community.interventions[0].pulse.parts[0].amount.number == 0.1
    )
    assert community.species[0].mutation.probability == pytest.approx(1 / 30)


@pytest.mark.parametrize(
    ("step", "length"), [("{0} + 0 / 1", 3000), ("sqrt({0} * {0})", 2000), ("({0} + {0}) / 2", 200)]
)
def test_long_and_doubling_chains_of_parameters_stay_small(step, length):
    chain = {f"p{at + 1}": step.format(f"p{at}") for at in reversed(range(length))}
    community = pickle.loads(
        pickle.dumps(lotka.load(with_parameters(chain | {"p0": "own"}, mortality=f"p{length}")))
    )
    assert drift(community, 3) == pytest.approx([-9])
    assert len("".join(equations(community))) < 40 * length


def test_traits_that_double_at_each_step_stay_small():
    traits = {f"x{at + 1}": "+".join([f"x{at} / 9"] * 9) for at in range(19)} | {"x0": "own"}
    community = lotka.load(one(initial=1, traits=traits, mortality="x19"))
    assert drift(community, 3) == pytest.approx([-9])
    assert len(str([equations(community), events(community)])) < 5000


def test_changes_reach_parameters_own_traits_and_transitions():
    model = one(types=["x", "y"], initial=1, traits={"beak": 1, "wing": 2}, growth="K * beak")
    model |= {"parameters": {"K": 1, "L": 2, "size": 3}, "transitions": [{"within": "a", "rate": 1}]}
    changes = {
        "K": 5,
        "parameters.L": "2 * K",
        "a.y.beak": -1,
        "a.wing": "L",
        "transitions.1.rate": "L",
        "size": 7,
    }
    document = lotka.load(model, changes=changes).to_dict()
    assert document["parameters"] == {"K": 5, "L": "2 * K", "size": 3} and document["size"] == 7
    assert document["species"]["a"]["traits"] == {"beak": [1, -1], "wing": "L"}
    assert document["transitions"] == [{"within": "a", "rate": "L"}]
    assert "Did you mean 'K'" in refusal(model, changes={"k": 1})
    assert "Did you mean 'beak'" in refusal(model, changes={"a.beek": 1})


def from_table(tmp_path, text, section, types=TYPES):
    (tmp_path / "table.csv").write_text(text)
    sides = {"within": "a"} if section == "transitions" else {"on": "a", "by": "a"}
    model = with_parameters({"m": 2, "n": 3}, types=types)
    return model | {section: [sides | {"table": tmp_path / "table.csv"}]}


def test_a_species_table_holds_formulas_and_own_traits(tmp_path):
    text = (
        'type,growth,mortality,traits.beak,traits\nsouth,"min(beak, 2)",1,3,big\nnorth,0.5,own / 2,-1,small\n'
    )
    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(UserWarning, match="left out: 'traits'"):
        assert drift(one(types=TYPES[:2], initial=1, table=tmp_path / "a.csv"), 4, 5) == pytest.approx(
            [-6, 5]
        )


@pytest.mark.parametrize("cell", ['"1,000"', "3-4", "NA", "2 m", "#DIV/0!"])
def test_a_cell_that_is_no_formula_is_refused_by_its_place(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"type,growth\nx,1\ny,{cell}\n")
    assert "row 3, column growth" in refusal(one(initial=1, table=tmp_path / "a.csv"))
    for section in ("interactions", "transitions"):
        model = from_table(tmp_path, f"0,1,1\n1,0,{cell}\n1,1,0\n", section)
        assert "row 2, column 3" in refusal(model)


@pytest.mark.parametrize(
    "text",
    [
        "m,n,-m\nn,0.5,1\n2*n,3,4\n",
        "A title\n,north,south,east\nnorth,m,n,-m\nsouth,n,0.5,1\neast,2*n,3,4\n",
        "on/by;east;south;north\neast;4;3;2*n\nsouth;1;0,5;n\nnorth;-m;n;m\n",
        "north,south,east\nm,n,-m\nn,0.5,1\n2*n,3,4\n",
        "north,m,n,-m\nsouth,n,0.5,1\neast,2*n,3,4\n",
        "on,north,south,east,notes\nnorth,m,n,-m,good\nsouth,n,0.5,1,poor\neast,2*n,3,4,fair\n",
    ],
)
def test_a_matrix_file_holds_formulas(tmp_path, text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        document = lotka.load(from_table(tmp_path, text, "interactions")).to_dict()
    assert document["interactions"][0]["rate"] == [["m", "n", "-m"], ["n", 0.5, 1], ["2*n", 3, 4]]
    assert len(caught) == ("notes" in text)


@pytest.mark.parametrize("diagonal", ["", "-9", "NA", "-", "7"])
@pytest.mark.parametrize(
    "text",
    [
        "{0},1,m\n3,{0},4\n5,6,{0}\n",
        "from,east,north,south\nnorth,m,{0},1\nsouth,4,3,{0}\neast,{0},5,6\n",
        "north;south;east\n{0};1;m\n3;{0};4\n5;6;{0}\n",
    ],
)
def test_the_diagonal_of_a_within_table_is_ignored(tmp_path, text, diagonal):
    community = lotka.load(from_table(tmp_path, text.format(diagonal), "transitions"))
    rates, x = np.array([[-3, 1, 2], [3, -7, 4], [5, 6, -11]]), np.array([1, 10, 100])
    assert drift(community, *x) == pytest.approx(x @ rates)
    assert lotka.load(community.to_dict()) == community


def test_only_the_diagonal_of_a_frame_may_be_missing():
    frame = pd.DataFrame([[1, np.nan], [np.nan, 3]], ["x", "y"], ["y", "x"])
    model = one(types=["x", "y"], initial=1)
    assert drift(model | {"transitions": [{"within": "a", "rate": frame}]}, 1, 10) == pytest.approx([29, -29])
    frame.columns = ["x", "y"]
    assert "from x to y is missing" in refusal(model | {"transitions": [{"within": "a", "rate": frame}]})


def test_an_own_trait_cannot_hide_an_attribute_of_the_agent():
    (agent,) = abm.CommunityModel(one(count=1)).agents
    for name in dir(agent):
        assert "Rename it" in refusal(one(count=1, traits={name: 1})), name
