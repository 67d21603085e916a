"""Shortest paths on the host, in a network of which a few links and nodes are down.

Factoring asks for very many such paths. Each is found by A* (Hart, Nilsson and Raphael, 1968), backward from
the target and guided by the distances with all parts up. A few failures change those little, so a search
seldom looks far from its path, and its time does not depend on the size of the network.

Lengths are whole numbers, so that equal paths are equal in whatever order their links are added up.
"""

import math
from collections.abc import Container, Iterable, Sequence
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from reljax._graph.network import Network
from reljax._structure.traversal import arc_matrix, arcs_of
from reljax._types import SparseMatrix

Sources: TypeAlias = tuple[int, ...]  # nodes, of which any one will do
Arc: TypeAlias = tuple[int, int, float]  # into some node: the tail, the link and the length
# For each node, the arcs into it.
Incoming: TypeAlias = Sequence[Sequence[Arc]]

_DISTANCES_KEPT = 1_000_000  # sets of sources times nodes, at 32 bytes each


class Route(NamedTuple):
    """A path from a source to a target."""

    links: list[int]
    nodes: list[int]  # one more than the links


class RouteSearch(NamedTuple):
    """What a search found."""

    route: Route | None
    steps: int  # the arcs that it followed, which is what its time goes by


class Lengths:
    """A network whose links have the (links,) whole `lengths`. It may have two-way links."""

    def __init__(self, network: Network, lengths: np.ndarray) -> None:
        self.network = network
        self.lengths = lengths
        self.from_sources = lru_cache(max(_DISTANCES_KEPT // network.num_nodes, 1))(self._from_sources)

    @cached_property
    def incoming(self) -> list[list[Arc]]:
        tails, heads, links = arcs_of(self.network)
        arcs = zip(tails.tolist(), links.tolist(), self.lengths[links].tolist(), strict=True)
        incoming: list[list[Arc]] = [[] for _ in range(self.network.num_nodes)]
        for head, arc in zip(heads.tolist(), arcs, strict=True):
            incoming[head].append(arc)
        return incoming

    @cached_property
    def _matrix(self) -> SparseMatrix:
        """Of parallel arcs it has only the shortest, since a matrix would add them up."""
        n = self.network.num_nodes
        tails, heads, links = arcs_of(self.network)
        by_length = np.argsort(self.lengths[links], kind="stable")
        _, firsts = np.unique((tails * n + heads)[by_length], return_index=True)
        kept = by_length[firsts]
        return arc_matrix(n, tails[kept], heads[kept], self.lengths[links[kept]].astype(float))

    def distances(self, sources: Sources) -> np.ndarray:
        """(nodes,): from the nearest source with all parts up, or infinity if there is no path."""
        from scipy.sparse import csgraph

        return csgraph.dijkstra(self._matrix, indices=list(sources), min_only=True)

    def _from_sources(self, sources: Sources) -> list[float]:
        return self.distances(sources).tolist()


class HopLimit(NamedTuple):
    """A second limit on a path, beside that on its length."""

    most: int
    to_go: list[float]  # (nodes,): the hops from the nearest source with all parts up


def shortest_route(
    incoming: Incoming,
    to_go: list[float],
    sources: Container[int],
    target: int,
    longest: float,
    links_down: Container[int] = (),
    nodes_down: Container[int] = (),
    hop_limit: HopLimit | None = None,
) -> RouteSearch:
    """The shortest path that is up and within the limits.

    `to_go` is each node's distance from the sources with all parts up. `longest` must be finite.
    """
    if target in nodes_down or to_go[target] > longest:
        return RouteSearch(None, 0)
    # A node is settled by the shortest way to it. Under a limit on the hops, a longer way must be followed
    # too if it has fewer. Without one, every way counts as having none.
    hops_a_link = 0 if hop_limit is None else 1
    fewest_hops: dict[int, float] = {}
    # Among equal estimates the way that has come furthest goes first, or a grid would be searched whole.
    # A trail is a linked list of (node, link, trail), from a node on to the target.
    heap: list[tuple[float, float, int, int, int, Any]] = [(to_go[target], 0, 0, 0, target, None)]
    num_pushed = 0
    while heap:
        _, minus_length, hops, _, node, trail = heappop(heap)
        if hops >= fewest_hops.get(node, math.inf):
            continue
        if node in sources:
            return RouteSearch(_route_of(node, trail), num_pushed)
        fewest_hops[node] = hops
        hops += hops_a_link
        for tail, link, length in incoming[node]:
            so_far = length - minus_length
            estimate = so_far + to_go[tail]
            if estimate > longest or link in links_down or tail in nodes_down:
                continue
            if hops >= fewest_hops.get(tail, math.inf):
                continue
            if hop_limit is not None and hops + hop_limit.to_go[tail] > hop_limit.most:
                continue
            num_pushed += 1
            heappush(heap, (estimate, -so_far, hops, num_pushed, tail, (node, link, trail)))
    return RouteSearch(None, num_pushed)


def _route_of(source: int, trail: Any) -> Route:  # noqa: ANN401
    route = Route([], [source])
    while trail is not None:
        node, link, trail = trail
        route.links.append(link)
        route.nodes.append(node)
    return route


def disjoint_routes(lengths: Lengths, sources: Sources, target: int) -> list[Route]:
    """Two paths that share no link and have the least total length, by Suurballe's method (1974).

    Where a bridge leaves no such pair, they share as few links as can be. There are none if the target cannot
    be reached. Every length must be positive.
    """
    # Ties are broken by the direction of the search, which must not depend on the end that is named first.
    if not lengths.network.directed and len(sources) == 1 and target < sources[0]:
        backward = disjoint_routes(lengths, (target,), sources[0])
        return [Route(route.links[::-1], route.nodes[::-1]) for route in backward]

    to_go = lengths.from_sources(sources)
    # A shared link costs more than any two paths that share one less.
    penalty = 2 * float(lengths.lengths.sum()) + 1
    longest = (lengths.network.num_edges + 2) * penalty
    first, _ = shortest_route(lengths.incoming, to_go, sources, target, longest)
    if first is None:
        return []

    # The second path may go back along a link of the first. That undoes it, and the two swap their tails.
    residual = list(lengths.incoming)
    place = {link: step for step, link in enumerate(first.links)}
    for step, node in enumerate(first.nodes):
        arcs = [arc for arc in residual[node] if arc[1] not in place]
        if step:
            link = first.links[step - 1]
            arcs.append((first.nodes[step - 1], link, float(lengths.lengths[link]) + penalty))
        if node != target:
            link = first.links[step]
            arcs.append((first.nodes[step + 1], link, -float(lengths.lengths[link])))
        residual[node] = arcs
    second, _ = shortest_route(residual, to_go, sources, target, longest)
    assert second is not None  # it can always follow the first
    return _untangled(first, second)


def _steps_of(route: Route) -> list[tuple[int, int, int]]:
    """The link, the tail and the head of each."""
    return list(zip(route.links, route.nodes, route.nodes[1:], strict=False))


def _untangled(first: Route, second: Route) -> list[Route]:
    """The two paths that are left when the steps that undo each other are taken out.

    If they meet at a node, they could go on from there either way, at the same total length. The first then
    always takes the link that is listed first.
    """
    backward = {(link, head, tail) for link, tail, head in _steps_of(second)}
    undone = {link for link, _, _ in backward.intersection(_steps_of(first))}
    onward: dict[int, list[tuple[int, int]]] = {}
    for link, tail, head in sorted(_steps_of(first) + _steps_of(second)):
        if link not in undone:
            onward.setdefault(tail, []).append((link, head))

    routes = [Route([], first.nodes[:1]), Route([], second.nodes[:1])]
    for route in routes:
        while route.nodes[-1] != first.nodes[-1]:
            link, head = onward[route.nodes[-1]].pop(0)
            route.links.append(link)
            route.nodes.append(head)
    return routes


def followed(network: Network, links: Iterable[int], start: int) -> Route:
    """As far as the `links` lead from `start`. Each step takes the first of the rest that leads on."""
    is_two_way = network.goes_both_ways
    left = [(link, *network.ends[link].tolist()) for link in links]
    route = Route([], [start])
    while True:
        node = route.nodes[-1]
        for step in left:
            link, tail, head = step
            if node == tail or (node == head and is_two_way[link]):
                break
        else:
            return route
        left.remove(step)
        route.links.append(link)
        route.nodes.append(head if node == tail else tail)
