"""What is released must be kept, so every public name is pinned here."""

import dataclasses
import inspect

import pytest

import abm
import lotka

WHERE = "cap engine organism workers scheduler out overwrite"
FUNCTIONS = {
    "load": "model changes",
    "presets": "",
    "progress": "",
    "simulate": f"""community size t_end replicates seed samples times until life_histories first_replicate
        t_start threshold target {WHERE}""",
    "solve": "community t_end samples times size t_start seed replicate",
    "predict": "community",
    "compare": f"community sizes t_start t_end replicates seed samples reference both_engines {WHERE}",
    "extinction": f"""community of threshold target size sizes t_start t_end method replicates seed tolerance
        {WHERE}""",
    "sweep": f"""community vary size t_end replicates seed samples times until of method tolerance
        t_start threshold target {WHERE}""",
    "viable": f"""community key between risk of threshold target size t_start t_end method replicates seed
        tolerance {WHERE}""",
    "sensitivity": f"""community spread of threshold target size t_start t_end method replicates seed
        tolerance {WHERE}""",
    "open": "folder",
    "report": "result folder command overwrite",
    "export": "community out size overwrite",
}
RESULT = "community arguments summary seed to_frame plot save"
CLASSES = {
    lotka.Runs: f"""{RESULT} size cap exploded extinct times counts densities events status extinction_times
        traits life_histories environment reached parameters""",
    lotka.Solution: f"""{RESULT} exploded_at quadrature_error trait_table times densities traits
        environment environment_table""",
    lotka.Comparison: f"""{RESULT} verdict explanation slope slope_interval defaulted sizes t_end means
        totals trait_means leaders ratio_laws lyapunov engines environment""",
    lotka.Study: f"""{RESULT} method size t_end mean mean_interval reason restricted_mean
        restricted_mean_interval probability probability_interval probability_bounds survival quantiles
        losses first_lost censored exploded truncation_error quasi_stationary outcomes notes replay t_start
        threshold target reached reached_interval counts_at_loss lost_on_the_way
        never_appeared parameters""",
    lotka.Scaling: f"""{RESULT} survival losses best_fit fitted fits crossings upsets contenders exponent
        exponent_interval deciding_sizes""",
    lotka.Sensitivity: f"""{RESULT} risk risk_interval risk_range at_medians indices table runs_per_draw
        exploded""",
    lotka.Sweep: f"{RESULT} keys rows exploded",
    lotka.Viability: f"{RESULT} key risk value interval safe reason monotone exploded curve notes",
    lotka.Prediction: """survivors undecided populations equilibria invasion_rates interactions orbit period
        laws evaluate notes""",
    abm.CommunityModel: "step advance_to cap parameters counts environment life_histories",
    abm.Organism: """growth mortality crowding vulnerability nutrition attack conversion half_saturation
        gestation_rate inherit on_birth on_death remove species type unborn population""",
}


def test_the_packages_names():
    classes = {kind.__name__ for kind in CLASSES} | {"Community", "ModelError"}
    assert {*lotka.__all__, *abm.__all__} == {*FUNCTIONS, *classes, "__version__"}
    assert all(getattr(package, name).__doc__ for package in (lotka, abm) for name in package.__all__)
    assert issubclass(lotka.ModelError, ValueError)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_functions_arguments(name):
    assert set(inspect.signature(getattr(lotka, name)).parameters) == set(FUNCTIONS[name].split())


@pytest.mark.parametrize("kind", CLASSES)
def test_a_classs_members(kind):
    fields = {one.name for one in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    members = {name for name in (dir(kind) if fields else vars(kind)) if name[0] != "_"} - fields
    members -= {"observables"}  # Mesa 3.5 puts this on every subclass
    assert members | {name for name in fields if name[0] != "_"} == set(CLASSES[kind].split())
    assert all(getattr(kind, name).__doc__ for name in members)
