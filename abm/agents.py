"""The individual: a Mesa agent that carries its own traits and hands them on."""

from typing import TYPE_CHECKING, Any

from abm.mesa_support.attributes import AgentWithTraits, trait

if TYPE_CHECKING:
    from abm.model import CommunityModel


class Organism(AgentWithTraits):
    """One individual of a `CommunityModel`. A subclass may have `inherit`, `on_birth`, `on_death` and `step`.

    `Organism(model, "prey", type="kiwi", growth=1.1)` adds one to the model, and `remove()` takes it out.
    Traits that are left out come from the `parent` if it has the same type, and otherwise from the model
    file. Each trait is an attribute, and so are the file's own `traits`. Set one at any time, and the rates
    follow. One that is a formula reads as its value now, and a number replaces it.

    Beside its traits it has a `species`, a `type`, its `parent`'s `unique_id` (None for a founder), and a
    `birth_time`, which is None while it is `unborn`. Its `age` and its `time_in_type` run with the
    model's clock. `age=` makes one that is already so old. A subclass may keep an `age` of its own, which the
    rates do not read.
    """

    growth = trait("growth", "It gives birth at this rate.")
    mortality = trait("mortality", "It dies at this rate.")
    crowding = trait("crowding", "It dies at this rate times the density of its own species.")
    vulnerability = trait("vulnerability", "As prey, its factor in the rate at which it is killed.")
    nutrition = trait("nutrition", "As prey, its factor in the rate at which predators give birth.")
    attack = trait("attack", "As predator, its factor in the rate at which it kills.")
    conversion = trait("conversion", "As predator, its factor in the rate at which it gives birth.")
    half_saturation = trait(
        "half_saturation", "As a Holling II predator, the prey density that half sates it."
    )
    gestation_rate = trait("gestation_rate", "While unborn, it matures at this rate.")

    def __init__(
        self,
        model: "CommunityModel",
        species: str,
        type: str | int | None = None,
        parent: "Organism | None" = None,
        **traits: float,
    ) -> None:
        super().__init__(model, species, type, parent, traits)

    def inherit(self) -> dict[str, Any]:
        """An offspring's `type` and traits: copies of its parent's, unless it mutates or is `born_as`.

        Override this to change inheritance. A trait that you hand on unchanged keeps its formula. Draw from
        `self.random`, so that runs can be repeated.
        """
        return self.model.inheritance_rules.offspring(self._member)

    def on_birth(self) -> None:
        """Called once the model has brought this individual in: as a founder, by birth, or from outside."""

    def on_death(self, cause: str) -> None:
        """Called just after its death.

        The cause is mortality, crowding, predation, interaction, lifespan, intervention or projection.
        """

    def remove(self) -> None:
        """Take it out of the model, and out of the rates."""
        super().remove()

    @property
    def species(self) -> str:
        """Its species' name."""
        return self.model.inheritance_rules.names[self._member.column][0]

    @property
    def type(self) -> str:
        """Its type's name, which only a transition changes."""
        return self.model.inheritance_rules.names[self._member.column][1]

    @property
    def unborn(self) -> bool:
        """Whether it has yet to mature. The unborn take part in nothing else."""
        return self.model.community.columns[self._member.column].unborn

    @property
    def population(self) -> str:
        """Its column in the results, such as `prey.kiwi` or `stoat (unborn)`."""
        return self.model.community.populations[self._member.column]
