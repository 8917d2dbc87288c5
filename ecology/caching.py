"""Keep what is derived from a community, for later calls with the very same model."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from ecology.community import Community

F = TypeVar("F", bound=Callable[..., Any])


class _Exactly:
    """A cache's key. Equal communities may differ in their parameters' order, or in the size read."""

    def __init__(self, community: Community) -> None:
        self.community, self._key = community, (cast(Any, community.document).text, community.reading)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Exactly) and self._key == other._key


def per_community(most: int) -> Callable[[F], F]:
    """`lru_cache`, for a function whose first argument is a community."""

    def decorate(function: F) -> F:
        known = lru_cache(most)(lambda key, *arguments: function(key.community, *arguments))
        cached = wraps(function, updated=())(lambda community, *rest: known(_Exactly(community), *rest))
        vars(cached)["cache_clear"] = known.cache_clear
        return cast(F, cached)

    return decorate
