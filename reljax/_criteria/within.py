"""`Within`: a path must be up that is short enough.

The host and the compiled code must agree on a path that just meets its limit, in whatever floats JAX runs. So
lengths become whole multiples of a unit, which is about a billionth of the longest limit. They are rounded
down, so that a path which meets its limit still does.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria import costs
from reljax._criteria.by_connection import ByConnection
from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, NewLinks, lengths_km, require_at_least, unit_for
from reljax._criteria.kinds import CONNECTIVITY, WITHIN
from reljax._criteria.state import State
from reljax._criteria.structure import Outage, StructureFunction, arcs_up
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded, snug_bucket
from reljax._graph.views import network_of
from reljax._kernels.bellman_ford import bellman_ford
from reljax._kernels.loops import gathered
from reljax._structure.deadline import check_time
from reljax._structure.path_sets import PathSet
from reljax._structure.shortest_paths import HopLimit, Lengths, shortest_route
from reljax._structure.traversal import arcs_of
from reljax._types import AnyArray

_LIMIT_BITS = 29
_FAR = 2**30 - 1  # stands for infinity. It is over every limit, and twice it fits an int32
_ROUNDING = 1e-12  # of a limit that is worked out from a sum of floats


@dataclass(frozen=True)
class Within(Criterion):
    """A criterion: one path that is up must meet every limit that is given.

    Attributes
    ----------
    hops : int, optional
        The most links.
    km : float, optional
        The greatest length, by the graph's `length_km`.
    stretch, slack_km : float, optional
        A path may be `stretch * shortest + slack_km` long, where shortest is the length with all parts up.

    Examples
    --------
    >>> import reljax as rj
    >>> ring = rj.from_edges([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> round(float(rj.solve(ring, 0.1, terminals=[0, 1], criterion=rj.Within(hops=2)).unreliability), 6)
    0.1
    """

    hops: int | None = None
    km: float | None = None
    stretch: float | None = None
    slack_km: float = 0

    def __post_init__(self) -> None:
        for name, least in (("hops", 0), ("km", 0), ("stretch", 1), ("slack_km", 0)):
            require_at_least(self, name, least)
        if self.hops is not None and self.hops != int(self.hops):
            raise ValueError(f"Within(hops={self.hops!r}): hops must be a whole number")
        if self.slack_km and self.stretch is None:
            raise ValueError(
                "slack_km adds to the length that stretch allows; give stretch too, such as stretch=1"
            )
        if self.hops is None and self.km is None and self.stretch is None:
            raise ValueError("Within needs a limit: hops, km or stretch; for none, pass criterion=None")

    def __str__(self) -> str:
        limits = []
        if self.hops is not None:
            limits.append("1 hop" if self.hops == 1 else f"{self.hops:g} hops")
        if self.km is not None:
            limits.append(f"{self.km:g} km")
        if self.stretch is not None:
            slack = f" plus {self.slack_km:g} km" if self.slack_km else ""
            limits.append(f"{self.stretch:g} times the shortest length{slack}")
        return f"a path is up within {' and '.join(limits)}"

    def _with_new_links(self, graph: Graph) -> NewLinks:
        # A short cut lowers the shortest length, and so the length that a stretch allows.
        has_stretch = self.stretch is not None
        return NewLinks(("length_km",) if has_stretch or self.km is not None else (), has_stretch, True)

    def _bound(self, graph: Graph, connections: Connections) -> StructureFunction:
        network = network_of(graph)
        # No path that visits each node once has as many links as there are nodes.
        hops = None if self.hops is None or self.hops >= network.num_nodes else int(self.hops)
        if self.km is None and self.stretch is None:
            return LimitedPaths.by_hops(network, connections, hops)

        lengths = lengths_km(graph, "a limit on the length")
        limits = np.full(len(connections), min(lengths.sum(), math.inf if self.km is None else self.km))
        if self.stretch is not None:
            shortest = _shortest(Lengths(network, lengths), connections)
            limits = np.minimum(limits, self.stretch * shortest + (self.slack_km or 0))
        limits = limits * (1 + _ROUNDING)
        # Even under a limit of 0, a link that has a length must keep one.
        unit = unit_for(limits.max() or lengths.min(where=lengths > 0, initial=1), _LIMIT_BITS)
        whole_lengths = (np.minimum(lengths, _FAR * unit) // unit).astype(np.int64)
        return LimitedPaths(
            Lengths(network, whole_lengths), connections, (limits // unit).astype(np.int64), hops
        )


def _shortest(lengths: Lengths, connections: Connections) -> np.ndarray:
    """(connections,): the length of each with all parts up."""
    shortest = np.empty(len(connections))
    by_origin = np.argsort(connections.origin_of, kind="stable")
    counts = np.bincount(connections.origin_of)
    for sources, own in zip(connections.origins, np.split(by_origin, counts.cumsum()[:-1]), strict=True):
        check_time()
        shortest[own] = lengths.distances(sources)[connections.targets[own]]
    return shortest


class _LimitedVerdicts(NamedTuple):
    """One search from each set of sources. An arc of the padding is a loop, which changes nothing."""

    tails: AnyArray  # (arcs,)
    heads: AnyArray
    links: AnyArray
    lengths: AnyArray
    is_source: AnyArray  # (nodes, origins)
    most_hops: AnyArray
    origin_of: AnyArray  # (connections,)
    targets: AnyArray
    limits: AnyArray
    is_real: AnyArray

    def __call__(self, state: State) -> Array:
        lengths = jnp.where(arcs_up(self.tails, self.heads, self.links, state), self.lengths, _FAR)
        node_up = gathered(state.node_up, jnp.arange(len(self.is_source)))
        start = jnp.where(self.is_source & node_up[:, None], jnp.int32(0), jnp.int32(_FAR))
        distances = bellman_ford(self.tails, self.heads, lengths, start, self.most_hops)
        return (distances[self.targets, self.origin_of] <= self.limits) | ~self.is_real


class LimitedPaths(ByConnection):
    """Each connection needs a path within its own of the (connections,) `limits`, and within `hops`."""

    kind = WITHIN

    def __init__(
        self, lengths: Lengths, connections: Connections, limits: np.ndarray, hops: int | None
    ) -> None:
        super().__init__(lengths.network, connections)
        self.lengths = lengths
        self.limits = limits
        self.hops = hops

    @classmethod
    def by_hops(cls, network: Network, connections: Connections, hops: int | None) -> "LimitedPaths":
        """With no other limit, the hops are the length."""
        limits = np.full(len(connections), network.num_nodes if hops is None else hops)
        return cls(Lengths(network, np.ones(network.num_edges, int)), connections, limits, None)

    def verdicts(self) -> _LimitedVerdicts:
        connections = self.connections
        tails, heads, links = arcs_of(self.network)
        # Every arc and every node costs time in each turn, so little padding is added.
        is_source = np.zeros((snug_bucket(self.network.num_nodes), len(connections.origins)), bool)
        for origin, sources in enumerate(connections.origins):
            is_source[list(sources), origin] = True
        arc_room = snug_bucket(len(tails))
        connection_room = bucket(len(connections))
        return _LimitedVerdicts(
            tails=padded(tails, arc_room),
            heads=padded(heads, arc_room),
            links=padded(links, arc_room),
            lengths=padded(self.lengths.lengths[links], arc_room),
            is_source=is_source,
            most_hops=np.int32(self.network.num_nodes if self.hops is None else self.hops),
            origin_of=padded(connections.origin_of, connection_room),
            targets=padded(connections.targets, connection_room),
            limits=padded(self.limits, connection_room),
            is_real=np.arange(connection_room) < len(connections),
        )

    @cached_property
    def _in_hops(self) -> Lengths:
        return Lengths(self.network, np.ones(self.network.num_edges, int))

    @cached_property
    def seconds_a_state(self) -> float:
        depths = self._in_hops.distances(self.connections.origins[0])
        turns = depths.max(where=depths < math.inf, initial=0) + 2
        return costs.AN_ARC_A_TURN * turns * (2 * self.network.num_edges + 1) * len(self.connections.origins)

    def serving(self, connection: int, outage: Outage) -> PathSet | None:
        sources, target = self.connections.ends[connection]
        hop_limit = None if self.hops is None else HopLimit(self.hops, self._in_hops.from_sources(sources))
        to_go = self.lengths.from_sources(sources)
        limit = float(self.limits[connection])
        route, steps = shortest_route(
            self.lengths.incoming, to_go, sources, target, limit, *outage, hop_limit
        )
        self.seconds += costs.A_SEARCH + costs.A_SEARCH_A_STEP * steps
        if route is None:
            return None
        return self.in_segments(connection, *route)


class AnyPath(LimitedPaths):
    """Plain connectivity, for a method that takes any criterion."""

    kind = CONNECTIVITY

    @classmethod
    def of(cls, network: Network, connections: Connections) -> LimitedPaths:
        return cls.by_hops(network, connections, None)
