"""SBML export, checked by libSBML and solved by libRoadRunner."""

import libsbml
import numpy as np
import pytest
import roadrunner

import lotka
from tests.helpers import hostile_model, one
from tests.oracle import random_model

STEPS = [{"t": 0, "add": 1}, {"t": 1.1, "set_count": 7}, {"t": 1.1, "add": 0.5}, {"t": 2.1, "cull": 1}]
MODELS = {name: name for name in lotka.presets() if "trait" not in name}
MODELS |= {f"random {seed}": random_model(seed) for seed in range(6)}
MODELS["hostile"] = hostile_model()
MODELS["steps"] = one(initial=[1, 2], mortality=1, immigration=1) | {
    "interventions": [step | {"population": "a"} for step in STEPS]
}


@pytest.mark.filterwarnings("ignore:at size")
@pytest.mark.parametrize("name", MODELS)
def test_it_is_valid_and_solves_as_ours_does(name):
    community = lotka.load(MODELS[name])
    text = lotka.export(community, size=200)
    document = libsbml.readSBMLFromString(text)
    assert document.getLevel() == 3 and document.checkConsistency() == 0, document.getErrorLog().toString()
    species = document.getModel().getListOfSpecies()
    assert tuple(one.getName() for one in species) == community.populations
    # The export starts from whole individuals, and so must our ODE.
    counts = np.array([one.getInitialAmount() for one in species])
    unborn = {
        f"{s.name}.initial_unborn": counts[community.unborn(at)] / 200
        for at, s in enumerate(community.species)
        if s.gestates
    }
    ours = (
        lotka.solve(
            lotka.load(community, changes=unborn), size=200, t_end=28, samples=15
        ).densities.to_numpy()
        * 200
    )
    solver = roadrunner.RoadRunner(text)
    solver.integrator.relative_tolerance, solver.integrator.absolute_tolerance = 1e-10, 1e-12
    theirs = solver.simulate(0, 28, 15, [one.getId() for one in species])
    np.testing.assert_allclose(np.array(theirs)[1:], ours[1:], rtol=1e-5, atol=1e-7)


def test_what_sbml_cannot_carry_is_named():
    with pytest.raises(lotka.ModelError, match=r"continuous traits \(population\.growth"):
        lotka.export("trait-logistic")
    with pytest.warns(UserWarning, match="cull at t=1 removes exactly its expected share"):
        lotka.export(one(initial=1) | {"interventions": [{"t": 1, "population": "a", "cull": 0.5}]})


def test_a_file_is_not_overwritten_unasked(tmp_path):
    text = lotka.export("classic", tmp_path / "model.xml")
    with pytest.raises(lotka.ModelError, match="exists"):
        lotka.export("ackleh", tmp_path / "model.xml")
    assert (tmp_path / "model.xml").read_text() == text
