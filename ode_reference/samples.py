"""The limit at some times: its densities, its traits and its tallies."""

import math
from dataclasses import dataclass

import numpy as np

from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.rates.vector_field import VectorField


@dataclass(frozen=True)
class Limit:
    logs: Floats  # (time, column); NaN after an explosion
    traits: Floats  # (time, continuous trait, [mean, sd, the density in each bin...])
    tallies: Floats  # (time, tally), as densities
    exploded_at: float
    quadrature_error: float = 0.0
    error: ModelError | None = None  # that cut it short

    @property
    def densities(self) -> Floats:
        return np.exp(self.logs)


def unknown(community: Community, times: Floats, bins: int) -> Limit:
    logs = np.full((len(times), len(community.columns)), np.nan)
    traits = np.full((len(times), len(community.continuous_traits), 2 + bins), np.nan)
    return Limit(logs, traits, np.full((len(times), len(community.tallies)), np.nan), math.nan)


def difference(coarse: Limit, fine: Limit) -> float:
    """The greatest change in a density, a tally, a mean or a spread, as a share of its own scale."""
    before, after = ((one.densities, one.tallies, one.traits[..., :2]) for one in (coarse, fine))
    densities, tallies, traits = (abs(np.nan_to_num(one)).max(0) for one in after)
    # A tally that should be 0 holds only the densities' errors.
    scales = densities, np.maximum(tallies, 1e-4 * densities.max()), traits.max(-1, keepdims=True)
    return max(
        float((np.nan_to_num(abs(new - old)) / np.maximum(scale, 1e-300)).max(initial=0))
        for old, new, scale in zip(before, after, scales, strict=True)
    )


def describe_traits(field: VectorField, logs: Floats, out: Floats) -> None:
    for row, (species, trait) in zip(out, field.community.continuous_traits.values(), strict=True):
        nodes, own = field.nodes[species], logs[field.born[species]]
        if trait not in nodes.axes:
            continue
        row[2:] = 0.0
        if (top := own.max()) > -np.inf:
            axis, mass = nodes.axes[trait], nodes.marginal(trait, np.exp(own - top))[0]
            row[0] = mass @ axis.values / mass.sum()
            row[1] = math.sqrt(mass @ (axis.values - row[0]) ** 2 / mass.sum())
            row[2:] = np.maximum(mass @ axis.histogram(len(row) - 2), 0) * np.exp(top)
