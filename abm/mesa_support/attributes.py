"""Make an agent's traits look like plain attributes, while the census hears of every change."""

import warnings
from typing import Any

from abm.mesa_support.turns import SteppingAgent
from ecology.clocks import CLOCKS, elapsed


def trait(name: str, meaning: str) -> Any:
    """The attribute of a built-in trait."""
    return property(
        lambda self: self._read_trait(name), lambda self, value: self._write_trait(name, value), doc=meaning
    )


class AgentWithTraits(SteppingAgent):
    """Its `_member` holds its traits and its place in the census."""

    _own_traits: frozenset[str] = frozenset()

    def __init__(self, model: Any, species: str, type: Any, parent: Any, traits: dict[str, float]) -> None:
        rules, census, attributes = model.inheritance_rules, model.agent_census, self.__dict__
        if rules.own_traits:
            self._own_traits = rules.own_traits
            for name in rules.own_traits & attributes.keys():  # which a subclass has set already
                traits[name] = attributes.pop(name)
        age = traits.pop("age") if "age" in traits and "age" not in rules.own_traits else None
        member = rules.newcomer(species, type, None if parent is None else parent._member, traits)
        attributes["_member"] = member  # not by `__setattr__`, which is slow
        attributes["parent"] = None if parent is None else parent.unique_id
        born = (
            model.t if parent is not None and age is None else rules.birth_time(member.column, age, model.t)
        )
        attributes["birth_time"] = None if model.community.columns[member.column].unborn else born
        member.since = born, model.t
        census.add(self, member)
        super().__init__(model)
        if census.lives:
            census.note_arrival(self, "added")

    def __getattr__(self, name: str) -> Any:
        """This is asked last, so a subclass's own `age` comes first, and then a trait of that name."""
        if name in self._own_traits:
            return self._read_trait(name)
        if name in CLOCKS and not hasattr(type(self), name):
            is_unborn = self.model.community.columns[self._member.column].unborn
            return None if is_unborn else float(elapsed(self._member.since[CLOCKS.index(name)], self.model.t))
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._own_traits:
            self._write_trait(name, value)
            return
        if name in CLOCKS and "model" in self.__dict__ and self.model.community.has_clocks:
            warnings.warn(
                f"setting an agent's {name} keeps a value of your own. The model's rates and delays still "
                "use its clock. Use Organism(model, species, age=...) for one that is already old",
                stacklevel=2,
            )
        object.__setattr__(self, name, value)

    def _read_trait(self, name: str) -> float | None:
        return self.model.formula_inputs.trait(self._member, name)

    def _write_trait(self, name: str, value: float) -> None:
        member = self._member
        traits = self.model.inheritance_rules.changed(member.column, member.traits, {name: value})
        self.model.agent_census.change(member, member.column, traits)
