"""One individual's traits."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ecology.species import TRAITS, Formulas, Species


class Traits(NamedTuple):
    """Each is a number or a formula. They are never changed in place, so clones share theirs."""

    numbers: Mapping[str, Any]  # None for a built-in trait that the species lacks
    formulas: Formulas


def traits_of_type(species: Species, kind: int) -> Traits:
    """As the model file gives them. A continuous trait is at the top of its range."""
    formulas = species.formulas[kind]
    numbers = dict.fromkeys(TRAITS) | {name: float(species.values(name)[kind]) for name in species.traits}
    for name, _ in formulas:
        del numbers[name]
    return Traits(numbers, formulas)
