"""The community's graph, asked about the ODE's nodes."""

import numpy as np

from ecology.basics.arrays import Array
from ecology.events import Effect
from ecology.process.graph import Graph
from ecology.rates.flows import Flows


def filled(flows: Flows, nodes: Array, surely: bool = False) -> Array:
    """These nodes, and those that inflow may then reach; or that it `surely` does, at any densities."""
    if not flows.has_inflow.any():
        return nodes
    columns = _graph(flows).reachable(_columns(flows, nodes), surely)
    return nodes | (flows.on_nodes(columns) & _inherited(flows))


def influenced(flows: Flows, nodes: Array, present: Array) -> Array:
    """These nodes, and all those present whose rates depend on them, however indirectly."""
    columns = _graph(flows).affected_by(_columns(flows, nodes), _columns(flows, nodes | present))
    return nodes | (flows.on_nodes(columns) & present)


def _graph(flows: Flows) -> Graph:
    return Graph(flows.community, flows.now[0], now=flows.now)


def _columns(flows: Flows, nodes: Array) -> Array:
    return flows.totals(nodes * 1.0) > 0


def _inherited(flows: Flows) -> Array:
    """The nodes whose traits a founder or its descendant may have. A type's one node is among them."""
    fertile, found = np.zeros(flows.width, bool), flows.share > 0
    for flux in flows.fluxes if flows.community.continuous_traits else ():
        with np.errstate(all="ignore"):
            fertile[flux.nodes] |= (flux.event.effect == Effect.BIRTH) & (
                flux.per_capita(flows.share, None) != 0
            )
    while ((young := flows.offspring((found & fertile) * 1.0) != 0) & ~found).any():
        found |= young
        for index, unborn in flows.unborn.items():
            found[flows.born[index]] |= found[unborn]
    return found
