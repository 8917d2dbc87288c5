"""The community's graph, asked about the ODE's nodes."""

import numpy as np

from ecology.basics.arrays import Array
from ecology.events import Effect
from ecology.process.graph import Graph
from ecology.rates.vector_field import VectorField


def filled(field: VectorField, nodes: Array, surely: bool = False) -> Array:
    """These nodes, and those that inflow may then reach; or that it `surely` does, at any densities."""
    if not field.has_inflow.any():
        return nodes
    columns = _graph(field).reachable(_columns(field, nodes), surely)
    return nodes | (field.on_nodes(columns) & _inherited(field))


def influenced(field: VectorField, nodes: Array, present: Array) -> Array:
    """These nodes, and all those present whose rates depend on them, however indirectly."""
    columns = _graph(field).affected_by(_columns(field, nodes), _columns(field, nodes | present))
    return nodes | (field.on_nodes(columns) & present)


def _graph(field: VectorField) -> Graph:
    return Graph(field.community, field.now[0], now=field.now)


def _columns(field: VectorField, nodes: Array) -> Array:
    return field.totals(nodes * 1.0) > 0


def _inherited(field: VectorField) -> Array:
    """The nodes whose traits a founder or its descendant may have. A type's one node is among them."""
    fertile, found = np.zeros(field.width, bool), field.share > 0
    for flux in field.fluxes if field.community.continuous_traits else ():
        with np.errstate(all="ignore"):
            fertile[flux.nodes] |= (flux.event.effect == Effect.BIRTH) & (
                flux.per_capita(field.share, None) != 0
            )
    while ((young := field.offspring((found & fertile) * 1.0) != 0) & ~found).any():
        found |= young
        for index, unborn in field.unborn.items():
            found[field.born[index]] |= found[unborn]
    return found
