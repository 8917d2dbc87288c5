"""Individuals: the Mesa agents and their model, the compiled engine, and ensembles of either."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.agents import Organism
    from abm.model import CommunityModel

__all__ = ["CommunityModel", "Organism"]

_HOMES = {"CommunityModel": "abm.model", "Organism": "abm.agents"}


def __getattr__(name: str) -> Any:
    # Mesa takes seconds to import, and the compiled engine does not need it.
    if name not in _HOMES:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
