"""Keys that people try and that lotka lacks, each with the way to get what they want."""

_WISHES = {
    "birth births birth_rate fecundity reproduction": "The rate of births is `growth`",
    "death deaths death_rate": "The rate of deaths is `mortality`",
    "k capacity carrying_capacity": 'Write a capacity into a rate, as in mortality = "0.5 + own / K"',
    "n n0 start initial_count abundance": "The start is `count`, in individuals, or `initial`, as a density",
    "age ages max_age longevity delay lag after at_age duration": (
        "A species may have `initial_age`, `lifespan` and `gestation_time`, and a transition `after` or "
        "`at_age`: see docs/guides/age.md"
    ),
    "matrix leslie lefkovitch projection survival fertility": (
        "A yearly matrix goes under [species.NAME.projection]: see docs/guides/yearly-matrix.md"
    ),
    "migration dispersal emigration movement patches stages maturation": (
        "Stages and patches are types, and [[transitions]] move individuals between them: see "
        "docs/guides/your-own-model.md"
    ),
    "sex sexes sex_ratio clutch clutch_size litter_size brood": (
        "Use `litter` and `born_as`: see docs/guides/litters-and-sexes.md"
    ),
    "harvest harvests catastrophe catastrophes quota": (
        "Harvests and catastrophes are [[interventions]]: see docs/guides/management.md"
    ),
}
_HINTS = {key: f"{hint}." for keys, hint in _WISHES.items() for key in keys.split()}


def hint_for(key: object) -> str:
    return _HINTS.get(str(key).casefold(), "")
