"""Stand in for a species' individuals by finitely many nodes: its types, or a grid over its ranges."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ecology.basics.arrays import Array, Floats
from ecology.community import Community
from ecology.species import Range, Species

HISTOGRAM_BINS = 20
_MOST_CORNERS = 4096


def _order_for_step(span: Range, sd: float) -> int:
    """An order whose nodes are at most 0.8 sd apart: no gap is over π/2 × width / (order − 1)."""
    return math.ceil(min(math.pi / 2 * (span.high - span.low) / (0.8 * sd), 1e9)) + 1


class Axis:
    """Gauss-Lobatto nodes over one range, and one more for the value that all founders may share.

    The nodes include the range's ends, where selection gathers the mass. A midpoint or Gauss grid would
    tend to its best interior node instead, and so to the wrong limit.
    """

    def __init__(self, span: Range, order: int, mutates: bool) -> None:
        self.span, self.width = span, span.high - span.low
        self.unit, self._weights = np.zeros((2, 0))
        self._histograms: dict[int, Floats] = {}
        if self.width and (mutates or span.start is None):
            from scipy import special

            inner = special.roots_jacobi(order - 2, 1, 1)[0] if order > 2 else []
            self.unit = np.array([-1, *inner, 1] if order > 1 else [0], float)
            self._weights = 1 / max(order * (order - 1), 1) / special.eval_legendre(order - 1, self.unit) ** 2
        self.atom = [span.founders[0]] if span.start is not None or not self.width else []
        self.values = np.append(span.low + self.width * (self.unit + 1) / 2, self.atom)
        # How a uniform draw from the range spreads over the nodes, and how founders do.
        self.uniform = np.append(self._weights, [0.0 if len(self.unit) else 1.0] * len(self.atom))
        self.share = np.eye(1, len(self.values), len(self.unit))[0] if self.atom else self.uniform

    @cached_property
    def _shapes(self) -> Floats:
        """For each node (a column), the Legendre series of the density with mass 1 there and 0 elsewhere."""
        return np.linalg.inv(legendre.legvander(self.unit, len(self.unit) - 1)) / (2 * self._weights)

    def step(self, sd: float) -> Floats:
        """Where a reflected normal step takes each node's mass (a row per parent)."""
        if not sd or len(self.unit) < 2:
            return np.eye(len(self.values))
        is_resolved = len(self.unit) >= _order_for_step(self.span, sd)  # to about 1e-13
        return self._sampled_step(sd) if self.atom or is_resolved else self._galerkin_step(sd)

    def _sampled_step(self, sd: float) -> Floats:
        """Nyström's method. Its weights are positive, so the tails that selection blows up are right."""
        sd, count = min(sd / self.width, 3.0), len(self.unit)  # any wider step is uniform, to 1e-19
        parents = ((self.values - self.span.low) / self.width)[:, None]
        turns = range(-math.ceil(5 * sd) - 1, math.ceil(5 * sd) + 2)
        exponents = np.array(
            [
                -(((parents + sign * parents[:count].T + 2 * turn) / sd) ** 2) / 2
                for turn in turns
                for sign in (1, -1)
            ]
        )
        weights = np.exp(exponents - exponents.max((0, 2), keepdims=True)).sum(0) * self._weights
        return np.pad(weights / weights.sum(1, keepdims=True), ((0, 0), (0, len(self.atom))))

    def _galerkin_step(self, sd: float) -> Floats:
        """The step is the heat equation between insulated ends, run for sd²/2.

        This form keeps the mass, and converges for an sd far below the nodes' spacing if the mass is smooth.
        """
        root = np.sqrt(self._weights)
        slopes = legendre.legval(self.unit, legendre.legder(self._shapes)) * 2 * np.outer(root, root)
        decay, modes = np.linalg.eigh(slopes @ slopes.T)
        decay[0] = 0.0  # the flat mode, which rounding must not damp
        symmetric = (modes * np.exp(-2 * decay * (sd / self.width) ** 2)) @ modes.T
        return symmetric * root / root[:, None]

    def histogram(self, bins: int) -> Floats:
        """How each node's mass falls into so many equal bins (a row per node)."""
        if bins in self._histograms:
            return self._histograms[bins]
        rows = [np.zeros((0, bins))]
        if len(self.unit):
            edges = np.linspace(-1, 1, bins + 1)
            rows.append(np.diff(legendre.legval(edges, legendre.legint(self._shapes))))
        for value in self.atom:
            at = int((value - self.span.low) * (bins / self.width)) if self.width else 0
            rows.append(np.eye(1, bins, min(at, bins - 1)))
        return self._histograms.setdefault(bins, np.vstack(rows))


def _mutates(species: Species, trait: str) -> bool:
    return bool(species.mutation and (species.mutation.redraws or species.mutation.sd.get(trait)))


class Nodes:
    """A species' traits at each node, and how founders and offspring spread over the nodes."""

    def __init__(self, species: Species, order: int) -> None:
        self.species = species
        self.axes = {
            name: Axis(span, order, _mutates(species, name)) for name, span in species.ranges.items()
        }
        self.shape = tuple(len(axis.values) for axis in self.axes.values()) or (len(species.types),)
        self.count = int(np.prod(self.shape))
        grids = np.meshgrid(*(axis.values for axis in self.axes.values()), indexing="ij")
        self.traits = {name: np.broadcast_to(species.values(name), self.count) for name in species.traits}
        self.traits.update({name: grid.ravel() for name, grid in zip(self.axes, grids, strict=True)})
        # Times a density per population, this gives the density at each node.
        self.share = self._spread([axis.share for axis in self.axes.values()])
        self._uniform = self._spread([axis.uniform for axis in self.axes.values()])
        sd = species.mutation.sd if species.mutation else {}
        self._steps = {
            at: axis.step(sd[name]) for at, (name, axis) in enumerate(self.axes.items()) if name in sd
        }
        self.is_signed = any((step < 0).any() for step in self._steps.values())

    def _spread(self, shares: list[Floats]) -> Floats:
        return np.prod(np.meshgrid(*shares, indexing="ij"), 0).ravel() if shares else np.ones(self.count)

    def offspring(self, births: Array) -> Array:
        """Turn births by the parent's node (last axis) into births by the offspring's node."""
        mutation = self.species.mutation
        if mutation is None:
            return births
        if mutation.redraws:
            mutants = births.sum(-1, keepdims=True) * self._uniform / self._uniform.sum()
        elif mutation.sd:
            mutants = births.reshape(-1, *self.shape)
            for at, step in self._steps.items():
                mutants = (mutants.swapaxes(at + 1, -1) @ step).swapaxes(at + 1, -1)
            mutants = mutants.reshape(births.shape)
        elif isinstance(mutation.to, str):
            padded = np.concatenate([births[..., :1], births, births[..., -1:]], axis=-1)
            mutants = (padded[..., :-2] + padded[..., 2:]) / 2
        else:
            mutants = births @ mutation.to
        return (1 - mutation.probability) * births + mutation.probability * mutants

    def marginal(self, trait: str, densities: Floats) -> Floats:
        """Sum densities (time, node) over every range but one."""
        others = tuple(at + 1 for at, name in enumerate(self.axes) if name != trait)
        return densities.reshape(-1, *self.shape).sum(others)


def node_count(community: Community, order: int) -> int:
    """How many nodes the continuous traits take at this order."""

    def along(species: Species, name: str) -> int:
        return order if species.ranges[name].start is None else 1 + order * _mutates(species, name)

    continuous = [one for one in community.species if one.ranges]
    return sum(math.prod(along(one, name) for name in one.ranges) * (1 + one.gestates) for one in continuous)


def resolving_order(community: Community) -> int:
    """Founders of one value make a distribution as narrow as the step, which takes this order to resolve."""
    steps = (
        (one.ranges[name], sd)
        for one in community.species
        if one.mutation
        for name, sd in one.mutation.sd.items()
    )
    return max((_order_for_step(span, sd) for span, sd in steps if sd and span.start is not None), default=2)


def order_within(community: Community, nodes: int, most: int) -> int:
    """The highest order, up to `most`, that takes no more than so many nodes.

    If none does, it is 2: the ranges' ends. With so many traits that even those are too many, it is 1.
    """
    least = 2 if node_count(community, 2) <= _MOST_CORNERS else 1
    return next((order for order in range(most, 2, -1) if node_count(community, order) <= nodes), least)
