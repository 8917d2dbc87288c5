"""What is released must be kept, so every public name is pinned here."""

import dataclasses
import inspect
from operator import attrgetter

import pytest

import abm
import lotka
from tests.helpers import ROOT

# Each line has a public function or method, with its arguments' order and defaults.
SIGNATURES = (ROOT / "tests/data/signatures.txt").read_text().splitlines()
FUNCTIONS = [name for line in SIGNATURES if "." not in (name := line.partition("(")[0])]
RESULT = "community arguments summary seed to_frame plot save"
CLASSES = {
    lotka.Runs: f"""{RESULT} size cap exploded extinct times counts densities events status extinction_times
        traits life_histories environment reached parameters spectrum plot_spectrum tallies tally_table""",
    lotka.Solution: f"""{RESULT} exploded_at quadrature_error trait_table times densities traits
        environment environment_table tallies tally_table""",
    lotka.Comparison: f"""{RESULT} verdict explanation slope slope_interval defaulted sizes t_end means
        totals trait_means leaders ratio_laws lyapunov engines environment""",
    lotka.Study: f"""{RESULT} method size t_end mean mean_interval reason restricted_mean
        restricted_mean_interval probability probability_interval probability_bounds survival quantiles
        losses first_lost censored exploded truncation_error quasi_stationary outcomes notes replay t_start
        threshold target reached reached_interval counts_at_loss lost_on_the_way
        never_appeared parameters conditional""",
    lotka.Scaling: f"""{RESULT} survival losses best_fit fitted fits crossings upsets contenders exponent
        exponent_interval deciding_sizes""",
    lotka.Sensitivity: f"""{RESULT} risk risk_interval risk_range at_medians indices table runs_per_draw
        exploded""",
    lotka.Fit: f"""{RESULT} model draws last posterior method particles approximate reason ess evidence
        evidence_error states residuals confounded warnings""",
    lotka.Likelihood: "value error events method seed",
    lotka.Sweep: f"{RESULT} keys rows exploded",
    lotka.Viability: f"{RESULT} key risk value interval safe reason monotone exploded curve notes",
    lotka.Prediction: """survivors undecided populations equilibria invasion_rates interactions orbit period
        laws evaluate notes demography""",
    abm.CommunityModel: "step advance_to cap parameters counts environment life_histories tallies",
    abm.Organism: """growth mortality crowding vulnerability nutrition attack conversion half_saturation
        gestation_rate inherit on_birth on_death remove species type unborn population""",
}


def test_the_packages_names():
    classes = {kind.__name__ for kind in CLASSES} | {"Community", "ModelError"}
    assert {*lotka.__all__, *abm.__all__} == {*FUNCTIONS, *classes, "__version__"}
    assert all(getattr(package, name).__doc__ for package in (lotka, abm) for name in package.__all__)
    assert issubclass(lotka.ModelError, ValueError)


@pytest.mark.parametrize("line", SIGNATURES, ids=lambda line: line.partition("(")[0])
def test_the_arguments(line):
    name, _, _ = line.partition("(")
    package = abm if name.partition(".")[0] in abm.__all__ else lotka
    arguments = inspect.signature(attrgetter(name)(package)).parameters.values()
    assert f"{name}{inspect.Signature([one.replace(annotation=one.empty) for one in arguments])}" == line


@pytest.mark.parametrize("kind", CLASSES)
def test_a_classs_members(kind):
    fields = {one.name for one in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    members = {name for name in (dir(kind) if fields else vars(kind)) if name[0] != "_"} - fields
    members -= {"observables"}  # Mesa 3.5 puts this on every subclass
    assert members | {name for name in fields if name[0] != "_"} == set(CLASSES[kind].split())
    assert all(getattr(kind, name).__doc__ for name in members)
