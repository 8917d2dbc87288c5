"""Bound rates that read `t` over a stretch of time, so that none is ever frozen."""

import math
from collections.abc import Callable

from abm.mesa_support.channels import Channel, TooWideError
from abm.mesa_support.inputs import Inputs
from ecology.formulas.stretches import fit_stretch


class Stretches:
    """Each ends at a multiple of a power of 2, and not at a pause. So replicates share cached bounds."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self._length, self._channels = inputs, 1.0, list[Channel]()

    def fit(self, t: float, bound: Callable[[], list[Channel]]) -> list[Channel]:
        """The channels from t, at which they must be valid, to `inputs.until`, which this sets."""
        soonest, self._length = fit_stretch(self._looseness, bound, t, max(self._length, math.ulp(t)))
        self.inputs.until = self.inputs.until if self.inputs.until > t else float(soonest)
        return self._channels

    def _looseness(self, bound: Callable[[], list[Channel]], t: float, length: float) -> float:
        self.inputs.until = (t // length + 1) * length if t + length > t else t
        try:
            self._channels = bound()
        except TooWideError:
            return math.inf
        # Loose bounds may waste as many proposals as cost a few new bounds.
        return sum(one.propensity for one in self._channels) * length / (90 + 45 * len(self._channels))
