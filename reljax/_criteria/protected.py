"""`Protected`: one of a connection's own paths must be up, and no other route counts."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._criteria import costs
from reljax._criteria.by_connection import ByConnection
from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, NewLinks, lengths_km, unit_for
from reljax._criteria.kinds import PROTECTED
from reljax._criteria.state import State
from reljax._criteria.structure import Outage, StructureFunction
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.padding import bucket, snug_bucket
from reljax._graph.views import network_of
from reljax._kernels.loops import gathered, loop, take
from reljax._kernels.samples_last import folds_vmap
from reljax._structure.deadline import watched
from reljax._structure.path_sets import PathSet
from reljax._structure.shortest_paths import Lengths, Route, Sources, disjoint_routes, followed
from reljax._types import AnyArray, Value

_FLOAT_BITS = 51  # whole numbers of so many bits add up exactly in floats, with room for a sum of a few
_FORM = "paths must hold, for each pair, a list of its paths, and each path must be a list of link positions"


@dataclass(frozen=True)
class Protected(Criterion):
    """A criterion: one of the pair's own paths must be up, as under 1+1 protection.

    Attributes
    ----------
    paths : list, optional
        For each pair, its paths, each a list of positions in `graph.edges`. They may share links, nodes or
        groups. With terminals, a pair is the first and one of the others. With sources, each node is one.
        None takes the two link-disjoint paths of least total length: in km, or in hops if the graph has no
        lengths. Where a bridge leaves no such two, they share as few links as they can.

    References
    ----------
    Suurballe, Disjoint paths in a network, Networks 4(2), 1974.

    Examples
    --------
    >>> import reljax as rj
    >>> graph = rj.from_edges([("a", "b"), ("a", "b"), ("a", "b")])
    >>> both = rj.Protected(paths=[[[0], [2]]])
    >>> round(float(rj.solve(graph, 0.1, terminals=["a", "b"], criterion=both).unreliability), 6)
    0.01
    """

    paths: Value = None

    def __post_init__(self) -> None:
        if self.paths is not None:
            object.__setattr__(self, "paths", _as_tuples(self.paths))

    def __str__(self) -> str:
        if self.paths is None:
            return "one of the two shortest link-disjoint paths is up"
        return "one of the given paths is up"

    def _with_new_links(self, graph: Graph) -> NewLinks:
        if self.paths is not None:
            raise ValueError(
                "no new link can help paths that are given, as it lies on none of them; use Protected() "
                "(--protected without --paths), whose paths are chosen anew with each link"
            )
        # The paths that are chosen anew are shorter, but need not be safer.
        return NewLinks(() if graph.length_km is None else ("length_km",), True, False)

    def _bound(self, graph: Graph, connections: Connections) -> StructureFunction:
        network = network_of(graph)
        if self.paths is not None:
            return OwnPaths(network, connections, _checked_routes(self.paths, graph, network, connections))
        lengths = np.ones(network.num_edges)
        if graph.length_km is not None:
            lengths = lengths_km(graph, "the choice of the shortest disjoint paths")
        # The search adds up a penalty of twice the total length for each link. The 1 keeps lengths positive.
        unit = unit_for(2 * (network.num_edges + 2) * (lengths.sum() or 1), _FLOAT_BITS)
        return OwnPaths(network, connections, Lengths(network, np.rint(lengths / unit) + 1))


def _as_tuples(paths: Value) -> tuple[tuple[tuple[int, ...], ...], ...]:
    def listed(items: Value) -> list[Value]:
        if isinstance(items, str | bytes | Mapping) or not np.iterable(items):
            raise TypeError(f"{_FORM}, as in paths=[[[0, 1], [2]]]")
        return items.tolist() if hasattr(items, "tolist") else list(items)

    def is_position(item: Value) -> bool:
        return isinstance(item, numbers.Integral) and not isinstance(item, bool)

    by_pair = [listed(own) for own in listed(paths)]
    # The paths of a single pair may be given without a list around them.
    if any(by_pair) and all(is_position(item) for own in by_pair for item in own):
        by_pair = [by_pair]
    found = [[listed(path) for path in own] for own in by_pair]
    if not all(is_position(link) for own in found for path in own for link in path):
        raise TypeError(f"{_FORM}, which are whole numbers")
    return tuple(tuple(tuple(map(int, path)) for path in own) for own in found)


def _checked_routes(
    paths: tuple[tuple[tuple[int, ...], ...], ...], graph: Graph, network: Network, connections: Connections
) -> list[list[Route]]:
    if len(paths) != len(connections):
        each = {"network": "terminal after the first", "node": "node", "pair": "pair"}[connections.item]
        raise ValueError(
            f"paths has {len(paths):,} entries, but needs one for each {each}, and so {len(connections):,}"
        )
    # A position counts masked links too, as an array with an entry for each link of such a graph does.
    link_at = {slot: link for link, slot in enumerate(np.flatnonzero(graph.edge_mask).tolist())}
    routes = []
    for connection, own in enumerate(watched(paths)):
        sources, target = connections.ends[connection]
        if not own and target not in sources:
            raise ValueError(
                f"paths[{connection}] is empty; give {connections.describe(connection, network)} a path"
            )
        found = [Route([], [target])] if target in sources else []
        for number, path in enumerate(own):
            try:
                found.append(checked_route(network, _links_at(path, link_at), sources, target))
            except ValueError as error:
                pair = connections.describe(connection, network)
                raise ValueError(f"paths[{connection}][{number}] is no path from {pair}: {error}") from None
        routes.append(found)
    return routes


def _links_at(positions: Iterable[int], link_at: dict[int, int]) -> list[int]:
    for position in positions:
        if position not in link_at:
            raise ValueError(f"the graph has no link {position}; its {len(link_at):,} are counted from 0")
    return [link_at[position] for position in positions]


def checked_route(network: Network, links: list[int], sources: Sources, target: int) -> Route:
    """The route along the links, in whatever order they are listed. The error says where it breaks off."""
    tries = [followed(network, order, source) for source in sources for order in (links, links[::-1])]
    for route in tries:
        if len(route.links) == len(links) and route.nodes[-1] == target:
            return route
    longest = max(tries, key=lambda route: len(route.links))
    end = network.name_of(longest.nodes[-1])
    if len(longest.links) == len(links):
        raise ValueError(f"it ends at {end}")
    raise ValueError(f"it breaks off at {end}, from which none of its other links leads on")


class _OwnVerdicts(NamedTuple):
    """Links, nodes and paths count from 1. The link and the node 0 are always up, and the path 0 never."""

    links: AnyArray  # (paths, the most links)
    nodes: AnyArray  # (paths, the most nodes)
    paths: AnyArray  # (connections, the most paths)
    is_real: AnyArray  # (connections,)

    def __call__(self, state: State) -> Array:
        return _has_a_path_up(self, State(*(is_up[:, None] for is_up in state)))[:, 0]


@folds_vmap
def _has_a_path_up(tables: _OwnVerdicts, state: State) -> Array:
    """Each bit of a word is one sample, so one operation follows a link in 32 of them."""
    num_samples = state.edge_up.shape[1]
    places = jnp.arange(32, dtype=jnp.uint32)

    def as_words(is_up: Array) -> Array:
        bits = jnp.pad(is_up, ((1, 0), (0, -num_samples % 32)), constant_values=True).astype(jnp.uint32)
        return jnp.sum(bits.reshape(len(bits), -1, 32) << places, axis=2, dtype=jnp.uint32)

    def all_of(words: Array, table: Array) -> Array:
        """For each row of the table, the AND of the words that it names."""
        columns = table.T

        def and_column(column: Array, result: Array) -> Array:
            return result & gathered(words, take(columns, column))

        return loop(len(columns), and_column, gathered(words, columns[0]))

    path_up = all_of(as_words(state.edge_up), tables.links) & all_of(as_words(state.node_up), tables.nodes)
    words = ~all_of(~jnp.pad(path_up, ((1, 0), (0, 0))), tables.paths)
    is_served = ((words[:, :, None] >> places) & 1).reshape(len(words), -1)[:, :num_samples] == 1
    return is_served | ~tables.is_real[:, None]


def _table_of(rows: list[list[int]]) -> np.ndarray:
    """With 1 added to each number, and padded both ways."""
    table = np.zeros((snug_bucket(len(rows)), bucket(max(map(len, rows), default=0), 2)), np.int32)
    for row, items in zip(table, rows, strict=False):
        row[: len(items)] = np.add(items, 1)
    return table


class OwnPaths(ByConnection):
    """`routes` has the paths of each connection, or is the lengths by which they are to be chosen."""

    kind = PROTECTED

    def __init__(
        self, network: Network, connections: Connections, routes: list[list[Route]] | Lengths
    ) -> None:
        super().__init__(network, connections)
        self._given = routes
        self._routes: dict[int, list[Route]] = {}
        self._path_sets: dict[int, list[PathSet]] = {}

    def routes(self, connection: int) -> list[Route]:
        """They are chosen when first asked for, since for many pairs that can take longer than a run may."""
        if not isinstance(self._given, Lengths):
            return self._given[connection]
        if connection not in self._routes:
            self._routes[connection] = disjoint_routes(self._given, *self.connections.ends[connection])
            self.seconds += costs.A_SEARCH + costs.A_DISJOINT_PAIR_A_NODE * self.network.num_nodes
        return self._routes[connection]

    @cached_property
    def _all_routes(self) -> list[tuple[int, Route]]:
        """Each with its connection."""
        return [
            (each, route) for each in watched(range(len(self.connections))) for route in self.routes(each)
        ]

    def verdicts(self) -> _OwnVerdicts:
        routes = [route for _, route in self._all_routes]
        paths: list[list[int]] = [[] for _ in range(len(self.connections))]
        for path, (connection, _) in enumerate(self._all_routes):
            paths[connection].append(path)
        by_connection = _table_of(paths)
        is_real = np.arange(len(by_connection)) < len(paths)
        links = _table_of([route.links for route in routes])
        return _OwnVerdicts(links, _table_of([route.nodes for route in routes]), by_connection, is_real)

    @cached_property
    def seconds_a_state(self) -> float:
        return costs.A_STEP_OF_A_GIVEN_PATH * bucket(
            sum(2 * len(route.nodes) for _, route in self._all_routes)
        )

    def serving(self, connection: int, outage: Outage) -> PathSet | None:
        for number, route in enumerate(self.routes(connection)):
            self.seconds += costs.A_GIVEN_PATH
            if outage.links.isdisjoint(route.links) and outage.nodes.isdisjoint(route.nodes):
                return self._path_sets_of(connection)[number]
        return None

    def _path_sets_of(self, connection: int) -> list[PathSet]:
        """Those of its routes. Parts that lie on just the same paths of a row are in series."""
        if connection not in self._path_sets:
            row = range(len(self.connections)) if self.connections.is_joint else [connection]
            paths_by_part: dict[int, list[tuple[int, int]]] = {}
            for each in watched(row):
                self._path_sets[each] = [[] for _ in self.routes(each)]
                for number, route in enumerate(self.routes(each)):
                    for part in self._parts_of(route):
                        paths_by_part.setdefault(part, []).append((each, number))
            parts_by_paths: dict[tuple[tuple[int, int], ...], list[int]] = {}
            for part, paths in sorted(paths_by_part.items()):
                parts_by_paths.setdefault(tuple(paths), []).append(part)
            for on_paths, parts in parts_by_paths.items():
                for each, number in on_paths:
                    self._path_sets[each][number].append(tuple(parts))
        return self._path_sets[connection]

    def _parts_of(self, route: Route) -> set[int]:
        parts = {*route.links, *(self.first_node + node for node in route.nodes)}
        return parts | self.groups_of(parts)
