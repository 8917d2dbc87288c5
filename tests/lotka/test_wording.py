"""Printouts say what is true and useful, and hints point the right way."""

import pytest

import lotka
from lotka._cli.main import cli
from tests.helpers import one

HERD = one(types=["calf", "cow"], count=[1, 8], growth=[0, 0.3], mortality=[0.2, 0.15], born_as="calf") | {
    "size": 1,
    "t_end": 10,
    "transitions": [{"from": "a.calf", "to": "a.cow", "rate": 2}],
}


def printed(capsys, *words):
    cli(list(words), standalone_mode=False)
    return capsys.readouterr().out


@pytest.mark.parametrize("options", [{"seed": 1}, {"method": "exact"}])
def test_a_study_of_one_species_leads_with_its_answer(options):
    study = lotka.extinction(HERD, **options)
    assert repr(study).startswith("The chance of a loss of a by t = 10 is 0.0")
    assert "first" not in repr(study) and "size" not in study._footnotes()[-1] and len(study._lines()) == 3
    assert "median" in repr(study) and not study._tables()


def test_only_lasting_losses_are_named():
    model = HERD | {"species": HERD["species"] | {"doomed": {"count": 2, "mortality": 1}}}
    study = lotka.extinction(model, of="a", seed=1)
    assert study.lost_on_the_way["probability"]["a.calf"] > 0.05
    assert "Lost on the way: doomed in" in repr(study) and "calf" not in repr(study)


def test_no_quantile_is_printed_without_its_time():
    study = lotka.extinction(one(count=1, mortality=1), size=1, t_end=0.28, replicates=400, seed=1)
    assert study._tables()["quantiles of the time of the loss"]["time"].notna().all()


@pytest.mark.parametrize(
    ("model", "said", "unsaid"),
    [
        (one(count=1, delay=2), "guides/age.md", "Did you mean"),
        (one(count=1, matrix=[[1]]), "docs/guides/", "Did you mean"),
        (one(count=1, growth="a(t-15)"), "cannot read the past", "Did you mean"),
        (one(count=1, death=1), "The rate of deaths is `mortality`", "Did you mean"),
        (one(count=1, grwoth=1), "Did you mean 'growth'", "docs"),
        (one(count=1, mortalty=1), "Did you mean 'mortality'", "docs"),
        (one(count=1, motion=1), "unknown key", "Did you mean"),
        (one(count=1) | {"t_start": "1990"}, "without quotes", "Did you mean"),
    ],
)
def test_a_hint_points_the_right_way(model, said, unsaid):
    with pytest.raises(lotka.ModelError, match=said) as error:
        lotka.load(model)
    assert unsaid not in str(error.value)


def test_a_pasted_space_is_named(tmp_path):
    (path := tmp_path / "m.toml").write_text("[species.a]\ncount =\u00a05\n", "utf-8")
    with pytest.raises(lotka.ModelError, match="no-break space"):
        lotka.load(path)


@pytest.mark.parametrize(
    ("words", "said"),
    [("sweep classic --vary prey.growth=1:6", "with commas"), ("run classic --vary size=1,2", "lotka sweep")],
)
def test_a_wish_for_many_values_is_pointed_to_its_spelling(capsys, words, said):
    with pytest.raises(lotka.ModelError, match=said):
        printed(capsys, *words.split())


@pytest.mark.parametrize("command", [[], ["run"], ["compare"], ["app"]])
def test_a_switch_shows_no_type(capsys, command):
    text = printed(capsys, *command, "--help")
    assert "--help" in text and "bool" not in text.lower()
