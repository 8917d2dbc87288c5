"""The jobs of one model at many values of some keys. Where they can, they share one process."""

import itertools
import numbers
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from abm.job import Design, Job
from comparison.experiments.options import Options
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.loading import load


class Family:
    """The keys become parameters that are read at run time, so that another value rebuilds nothing.

    A point's seed must repeat it alone. So a point shares the process only where a model of its own would
    have the same reactions: the keys set rates, and none of those is zero.
    """

    def __init__(self, community: Community, values: Mapping[str, list[Any]], options: Options) -> None:
        self._community, self._options = community, options
        self._shared: Job | None = None
        positive = {key: list(filter(_is_positive, own)) for key, own in values.items()}
        self._ranges = {key: (min(own), max(own)) for key, own in positive.items() if own}
        if len(self._ranges) == len(values) and options.method in (None, "simulate"):
            with (
                suppress(ModelError),
                warnings.catch_warnings(action="error", category=UserWarning),
                suppress(UserWarning),
            ):
                self._shared = self._job_to_share()
        # All at once, which is far quicker than one by one.
        points = set(itertools.product(*positive.values())) if self._shared else set()
        is_valid = self._shared and self._shared.process.has_positive_inputs(np.array(list(points), float))
        self._valid = points if is_valid else set()

    def job(self, changes: Mapping[str, Any]) -> Job:
        ranges = self._ranges
        if self._shared and all(
            _is_positive(x) and ranges[key][0] <= x <= ranges[key][1] for key, x in changes.items()
        ):
            draw = np.array([list(changes.values())], float)
            if tuple(changes.values()) in self._valid or self._shared.process.has_positive_inputs(draw):
                design = Design(draw, runs=2**62, is_random=False)
                return replace(self._shared, design=design, cap=self._shared.cap.for_draws(draw))
        return self._options.job(load(self._community, changes=changes))

    def _job_to_share(self) -> Job | None:
        from abm.compiled.engine import runs_alike

        community, names = self._community, [f"_varied{at}" for at in range(len(self._ranges))]
        own = self._options.job(
            load(community, changes={key: high for key, (_, high) in self._ranges.items()})
        )
        is_checked_on_loading = any(one.coupled for one in community.species)
        if (
            own.engine != "compiled"
            or community.uncertainty
            or "draws" in community.document
            or is_checked_on_loading
        ):
            return None
        draws = dict(zip(names, map(list, self._ranges.values()), strict=True))
        changes = dict(zip(self._ranges, names, strict=True))
        shared = self._options.job(load(community, changes={**changes, "draws": draws}))
        only_rates = not shared.process.community.constant_inputs and not shared.needs_rereading
        return (
            shared
            if only_rates and shared.draws(0, 1).size == len(names) and runs_alike(shared, own)
            else None
        )


def _is_positive(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) <= 1e30
