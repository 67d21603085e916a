"""The structure function of `Flow`: enough must get from the supplies to the demands.

The host and the compiled code must agree on a flow that just meets the demand, in whatever floats JAX runs.
So amounts become whole multiples of a unit, which is about a billionth of the demand. Capacities and supplies
are rounded up and demands down, so that what is enough still is.
"""

from collections.abc import Collection, Container, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria import costs
from reljax._criteria.by_connection import ByConnection
from reljax._criteria.connections import Connections
from reljax._criteria.criterion import unit_for
from reljax._criteria.kinds import FLOW
from reljax._criteria.state import State
from reljax._criteria.structure import Loads, Outage, arcs_up
from reljax._graph.network import Network
from reljax._graph.padding import padded, snug_bucket
from reljax._kernels.loops import gathered
from reljax._kernels.shortfall import shortfall
from reljax._structure.deadline import check_time
from reljax._structure.max_flow import FlowSearch, Routed
from reljax._structure.path_sets import PathSet
from reljax._structure.traversal import arcs_of, reached_from_any
from reljax._types import AnyArray

_DEMAND_BITS = 29  # so that the room in a two-way link, and all that a failure leaves short, fit an int32
_BISECTIONS = 6  # for the flow that loads its links most evenly


class Shipment(NamedTuple):
    """What must flow for one connection. Its nodes are those of a `TransportNetwork`."""

    sources: np.ndarray
    supplies: np.ndarray  # of each of those
    targets: np.ndarray
    demands: np.ndarray  # of each of those
    spare: float = 0.0  # how much of the demand may go unmet


class TransportNetwork(NamedTuple):
    """The links as flow sees them. Sources that the graph has merged are apart here."""

    network: Network
    node_of: np.ndarray  # (nodes,): which node of the graph each stands for
    capacities: np.ndarray  # (links,)


class _Whole(NamedTuple):
    """A shipment in its own unit."""

    capacities: np.ndarray  # (links,)
    supplies: np.ndarray  # (nodes,)
    demands: np.ndarray  # (nodes,)
    spare: int

    @property
    def total(self) -> int:
        return int(self.demands.sum())


class FlowVerdicts(NamedTuple):
    """The arrays from `capacities` on have a row a connection. Padding has no demand, and so is served."""

    ends: AnyArray  # (links, 2)
    is_two_way: AnyArray  # (links,)
    node_of: AnyArray  # (nodes,)
    capacities: AnyArray
    supplies: AnyArray
    demands: AnyArray
    flows: AnyArray  # with all parts up
    spare: AnyArray

    def __call__(self, state: State) -> Array:
        return self.unmet(state) <= self.spare

    def unmet(self, state: State) -> Array:
        """(connections,): in their units."""
        tails, heads = self.ends.T
        own = State(state.edge_up, gathered(state.node_up, self.node_of))
        is_up = arcs_up(tails, heads, jnp.arange(len(tails)), own)

        def of_one(capacities: Array, supplies: Array, demands: Array, flows: Array) -> Array:
            # A link that is down leaves its head short by its flow. If they might overflow, it starts afresh.
            lost = jnp.sum(jnp.where(is_up, 0, abs(flows)), dtype=jnp.float32)
            flows = jnp.where(is_up & (lost <= 2**_DEMAND_BITS), flows, 0)
            capacities = jnp.where(is_up, capacities, 0)
            balances = jnp.where(own.node_up, supplies, 0) - demands
            balances = balances.at[heads].add(flows).at[tails].add(-flows)
            return shortfall(
                self.ends, capacities - flows, jnp.where(self.is_two_way, capacities, 0) + flows, balances
            )

        return jax.vmap(of_one)(self.capacities, self.supplies, self.demands, self.flows)


class Transport(ByConnection):
    """Each connection has one of the `shipments`, and has the network to itself."""

    kind = FLOW

    def __init__(
        self,
        network: Network,
        connections: Connections,
        links: TransportNetwork,
        shipments: Sequence[Shipment],
    ) -> None:
        super().__init__(network, connections)
        self.links = links
        self.shipments = shipments
        # The largest of some parallel links fills first, so that a path set has few of them.
        self._search = FlowSearch(links.network, -links.capacities)
        self._whole = lru_cache(1)(self._in_units)

    def _in_units(self, connection: int) -> _Whole:
        shipment = self.shipments[connection]
        n = self.links.network.num_nodes
        unit = unit_for(shipment.demands.sum(), _DEMAND_BITS)
        # A demand that is less than a unit still needs a path.
        demands = np.maximum(shipment.demands // unit, shipment.demands > 0)
        total = demands.sum()

        def rounded_up(amounts: np.ndarray) -> np.ndarray:
            return np.maximum(np.ceil(np.minimum(amounts, total * unit) / unit), (amounts > 0) & (total > 0))

        return _Whole(
            capacities=rounded_up(self.links.capacities).astype(np.int64),
            supplies=np.bincount(shipment.sources, rounded_up(shipment.supplies), n).astype(np.int64),
            demands=np.bincount(shipment.targets, demands, n).astype(np.int64),
            spare=int(np.ceil(shipment.spare / unit)),
        )

    def _routed(self, whole: _Whole, most: int) -> Routed:
        check_time()
        self.seconds += costs.A_FLOW + costs.A_FLOW_A_LINK * self.network.num_edges
        return self._search.routed(*whole[:3], most)

    def _left(self, whole: _Whole, outage: Outage) -> _Whole:
        """With no capacity and no supply in what is down."""
        node_up = ~np.isin(self.links.node_of, list(outage.nodes))
        edge_up = node_up[self.links.network.ends].all(axis=1)
        edge_up[list(outage.links)] = False
        return whole._replace(capacities=whole.capacities * edge_up, supplies=whole.supplies * node_up)

    def serving(self, connection: int, outage: Outage) -> PathSet | None:
        whole = self._whole(connection)
        needed = whole.total - whole.spare
        if needed <= 0:
            return []
        routed = self._routed(self._left(whole, outage), needed)
        if routed.taken.sum() < needed:
            return None
        links = np.flatnonzero(routed.by_link)
        nodes = np.append(self.links.network.ends[links], np.flatnonzero(routed.given))
        return self.in_segments(connection, links.tolist(), np.unique(self.links.node_of[nodes]).tolist())

    def _stops(self, connection: int) -> Container[int]:
        own = self.shipments if self.connections.is_joint else self.shipments[connection : connection + 1]
        ends = np.concatenate([nodes for each in own for nodes in (each.sources, each.targets)])
        return set(self.links.node_of[ends].tolist())

    def verdicts(self) -> FlowVerdicts:
        network = self.links.network
        link_room = snug_bucket(network.num_edges)
        node_room = snug_bucket(network.num_nodes)
        rows = []
        for connection in range(len(self.shipments)):
            whole = self._whole(connection)
            flows = self._routed(whole, whole.total).by_link
            by_link = [padded(values, link_room) for values in (whole.capacities, flows)]
            by_node = [padded(values, node_room) for values in (whole.supplies, whole.demands)]
            rows.append((by_link[0], *by_node, by_link[1], np.int32(min(whole.spare, whole.total))))
        is_two_way = network.goes_both_ways
        shared = (
            padded(network.ends, link_room),
            padded(is_two_way, link_room),
            padded(self.links.node_of, node_room),
        )
        return FlowVerdicts(*shared, *map(np.array, zip(*rows, strict=True)))

    @cached_property
    def seconds_a_state(self) -> float:
        # A search across the network takes about the root of its size in turns.
        turns = costs.FLOW_SEARCHES * np.sqrt(self.network.num_nodes)
        return float(
            costs.AN_ARC_A_TURN * turns * 2 * snug_bucket(self.network.num_edges) * len(self.shipments)
        )


class PooledTransport(Transport):
    """All the demand at once, which counts as one connection."""

    def shares_unmet(self, unmet: np.ndarray) -> np.ndarray:
        """The shares of the demand, from `FlowVerdicts.unmet`. Rounding has only made them smaller."""
        whole = self._whole(0)
        total = self.shipments[0].demands.sum()
        return np.where(unmet < whole.total, np.minimum(unmet * unit_for(total, _DEMAND_BITS) / total, 1), 1)

    def unserved(self, down: Collection[int]) -> np.ndarray:
        """Who is shed is a policy. So these are all the nodes that might be: those behind the bottleneck."""
        whole = self._left(self._whole(0), self.outage_of(down))
        routed = self._routed(whole, whole.total)
        network = self.links.network
        tails, heads, links = arcs_of(network)
        forward = np.where(np.arange(len(links)) < network.num_edges, 1, -1) * routed.by_link[links]
        # A node that is short could be given what any node gets from which more can flow to it. A flow can
        # also be undone, even against a one-way link.
        has_room = forward < whole.capacities[links]
        can_undo = forward > 0
        into = np.append(heads[has_room], tails[can_undo])
        out_of = np.append(tails[has_room], heads[can_undo])
        is_behind = reached_from_any(
            network.num_nodes, into, out_of, np.flatnonzero(routed.taken < whole.demands)
        )
        return np.unique(self.links.node_of[is_behind & (whole.demands > 0)])

    def loads(self, never_up: Collection[int], can_fail: np.ndarray) -> Loads:
        unmet, by_part = self.spread_flow(never_up)
        whole = self._whole(0)
        return Loads(by_part, np.array([whole.spare / whole.total - unmet]), np.zeros(1, bool))

    def spread_flow(self, never_up: Collection[int]) -> tuple[float, np.ndarray]:
        """Of one flow: the share of the demand that it leaves unmet, and the share that each part carries.

        The flow is spread as evenly as can be, so that no part carries much. That is the largest flow with
        all capacities cut to the least share at which it is still as large.

        A single node with a demand is sent up to twice as much. Any of that can stand in for any other, so
        the share that is unmet is then negative, by the reserve.
        """
        whole = self._left(self._whole(0), self.outage_of(never_up))
        total = whole.total
        if np.count_nonzero(whole.demands) == 1:
            # What was as good as unlimited must stay so.
            capacities, supplies, demands = (
                np.where(each >= total, 2 * total - 1, each) for each in whole[:3]
            )
            whole = _Whole(capacities, supplies, demands, whole.spare)
        best = self._routed(whole, whole.total)
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (low + high) / 2
            capacities, supplies = (np.where(each < whole.total, each * share, each) for each in whole[:2])
            cut = whole._replace(capacities=capacities.astype(np.int64), supplies=supplies.astype(np.int64))
            routed = self._routed(cut, whole.total)
            if routed.taken.sum() < best.taken.sum():
                low = share
            else:
                high = share
                best = routed

        network = self.links.network
        by_link = abs(best.by_link)
        heads = np.where(best.by_link > 0, network.ends[:, 1], network.ends[:, 0])
        through = np.bincount(heads, by_link, network.num_nodes) + best.given
        by_node = np.bincount(self.links.node_of, through, self.network.num_nodes)
        by_group = [
            by_link[list(each.edges)].sum() + by_node[list(each.nodes)].sum() for each in self.network.groups
        ]
        loads = np.concatenate([by_link, by_node, by_group]) / total
        return 1 - best.taken.sum() / total, loads
