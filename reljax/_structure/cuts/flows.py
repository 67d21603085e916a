"""Maximum flows toward one terminal from those before it, for searches that change a few parts at a time.

A network fails exactly if, for some terminal, no earlier one reaches it. So a question about many terminals
becomes one about a single sink for each, whose sources are the earlier terminals. The terminals are put in
breadth-first order, so that most sinks have a source close by and their flows stay local.

Flows grow by shortest augmenting paths, which are searched for backward from the sink. A search starts in
Python, which costs nothing to set up. If it spreads far, SciPy does it again on the whole network.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Problem
from reljax._structure.cuts import costs
from reljax._structure.deadline import check_time, watched
from reljax._structure.traversal import arcs_of, breadth_first, stable_order

UNBOUNDED = 1 << 62  # the capacity of a part that no cut may hold
NO_PART = -1  # of an arc that only takes back its twin's flow

# A search goes to SciPy once it has met this many nodes, and one more for every so many arcs of the network.
# SciPy's search then costs a small multiple of what has been spent.
_NEAR_NODES = 60
_ARCS_PER_NEAR_NODE = 300
_MOST_STALE_PER_ARC = 4  # a longer list of changes is replaced by that of all arcs, to bound its memory


class Found(NamedTuple):
    """A path of arcs from a source to a sink, or if there is none, the nodes that reach a sink."""

    path: list[int] | None
    side: Sequence[int] = ()


class _Arcs(NamedTuple):
    """A network in which only arcs fail. Arc a ^ 1 is the twin of arc a, and runs the other way."""

    num_nodes: int  # with the exits
    tails: np.ndarray  # (arcs,)
    heads: np.ndarray  # (arcs,)
    parts: np.ndarray  # (arcs,): the part that each stands for, or NO_PART
    exits: np.ndarray  # (the network's nodes,): where each one's arcs leave from
    node_part: dict[int, int]  # for a node that can fail, and for its exit: the node's number among the parts
    is_symmetric: bool  # whether twins are the two directions of one edge


def _arcs_for(problem: Problem) -> _Arcs:
    """Each node that can fail becomes an arc to a new node, its exit, from which its own arcs leave."""
    network = problem.network
    nodes = problem.parts.nodes
    if nodes is None:
        failing_nodes = np.zeros(0, int)
    else:
        failing_nodes = np.flatnonzero((nodes.log_p > -np.inf) & ~network.is_terminal)
    exits = np.arange(network.num_nodes)
    exits[failing_nodes] = network.num_nodes + np.arange(len(failing_nodes))
    node_parts = network.num_edges + failing_nodes
    node_part = dict(zip(failing_nodes.tolist(), node_parts.tolist(), strict=True))
    node_part.update(zip(exits[failing_nodes].tolist(), node_parts.tolist(), strict=True))

    tails, heads, edges = arcs_of(network)
    is_kept = tails != heads
    is_symmetric = not network.directed and not len(failing_nodes)
    if is_symmetric:
        # An edge's second direction is served by the twin of its first.
        is_kept[network.num_edges :] = False
    tails = np.append(exits[tails[is_kept]], failing_nodes)
    heads = np.append(heads[is_kept], exits[failing_nodes])
    parts = np.append(edges[is_kept], node_parts)
    twin_parts = parts if is_symmetric else np.full(len(parts), NO_PART)
    return _Arcs(
        num_nodes=network.num_nodes + len(failing_nodes),
        tails=np.column_stack([tails, heads]).ravel(),
        heads=np.column_stack([heads, tails]).ravel(),
        parts=np.column_stack([parts, twin_parts]).ravel(),
        exits=exits,
        node_part=node_part,
        is_symmetric=is_symmetric,
    )


def _terminals_in_order(network: Network) -> list[int]:
    """Breadth first from the root, and then those that it does not reach."""
    tails, heads, _ = arcs_of(network)
    reached = breadth_first(network.num_nodes, tails, heads, network.root)
    reached_terminals = reached[network.is_terminal[reached]].tolist()
    return list(dict.fromkeys(reached_terminals + network.terminals.tolist()))


class _BackwardMatrix:
    """The residual network with its arcs reversed, as a sparse matrix for SciPy to search.

    Row v lists the tails of the arcs into v. The matrix is changed in place and never built again, so an arc
    that is full stays in its row, as a loop. One more node, the `origin`, has room for an arc to each sink.
    """

    def __init__(self, arcs: _Arcs) -> None:
        from scipy import sparse

        self._arcs = arcs
        self.origin = arcs.num_nodes
        size = arcs.num_nodes + 1
        by_head = stable_order(arcs.heads)
        self._entry_of_arc = np.argsort(by_head)
        row_starts = np.append(0, np.cumsum(np.bincount(arcs.heads, minlength=size))).astype(np.int32)
        row_starts[-1] += arcs.num_nodes
        columns = np.append(arcs.tails[by_head], np.full(arcs.num_nodes, self.origin)).astype(np.int32)
        self._matrix = sparse.csr_array((np.ones(len(columns)), columns, row_starts), (size, size))

    def update(self, arcs: np.ndarray, has_room: np.ndarray) -> None:
        """Record whether each of those arcs has spare capacity."""
        columns = np.where(has_room, self._arcs.tails[arcs], self._arcs.heads[arcs])
        self._matrix.indices[self._entry_of_arc[arcs]] = columns

    def search(self, sinks: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that reach a sink, nearest first, and for each node the next on its way there.

        After a sink comes the origin.
        """
        from scipy.sparse import csgraph

        origin_row = self._matrix.indices[len(self._arcs.tails) :]
        origin_row[: len(sinks)] = sinks
        order, next_node = csgraph.breadth_first_order(self._matrix, self.origin)
        origin_row[: len(sinks)] = self.origin
        return order[1:], next_node


class Flows:
    """A residual network, in which arc a ^ 1 is the twin of arc a.

    Parts are numbered as in the problem, and `capacities` has a whole number for each. A node that can fail
    is an arc to an exit, from which its own arcs leave. Terminals are taken not to fail.

    Attributes
    ----------
    terminals : in breadth-first order. The sources of number i are those before it.
    tail, part, capacity, spare : for each arc. Its head is the tail of its twin.
    exits : (nodes,): the exit of each of the problem's nodes, which is the node itself if it cannot fail.
    node_part : for a node that can fail, and for its exit, the node's number among the parts.
    is_symmetric : whether twins are the two directions of one edge, as when only undirected edges fail.
    seconds : a model of the time spent so far, to which callers add their own work.
    """

    def __init__(self, problem: Problem, capacities: Sequence[int]) -> None:
        arcs = _arcs_for(problem)
        self._arcs = arcs
        self.exits = arcs.exits
        self.node_part = arcs.node_part
        self.is_symmetric = arcs.is_symmetric
        self.terminals = _terminals_in_order(problem.network)

        # Python reads lists far faster than arrays, so the near search has its own copies.
        self.tail: list[int] = arcs.tails.tolist()
        self.part: list[int] = arcs.parts.tolist()
        self.capacity = [0 if part == NO_PART else capacities[part] for part in self.part]
        self.spare = list(self.capacity)
        self._arcs_of_part: list[list[int]] = [[] for _ in watched(capacities)]
        # For each node, the arcs that enter it, with their tails.
        self._into: list[list[tuple[int, int]]] = [[] for _ in watched(range(arcs.num_nodes))]
        for arc, part in enumerate(watched(self.part)):
            self._into[self.tail[arc ^ 1]].append((arc, self.tail[arc]))
            if part != NO_PART:
                self._arcs_of_part[part].append(arc)

        # A terminal's rank is its number, and any other node's is higher than all of those.
        self._rank_array = np.full(arcs.num_nodes, arcs.num_nodes)
        self._rank_array[self.terminals] = np.arange(len(self.terminals))
        self._rank: list[int] = self._rank_array.tolist()

        num_arcs = len(self.tail)
        self._matrix = _BackwardMatrix(arcs)
        self._most_near_nodes = _NEAR_NODES + num_arcs // _ARCS_PER_NEAR_NODE
        self._changed: list[int] = []  # the arcs that `reset` must restore
        self._stale = list(range(num_arcs))  # the arcs that the matrix may have wrong
        self.seconds = costs.SETUP_SECONDS_PER_ARC * num_arcs

    def reset(self) -> None:
        """Remove all flow, and give every arc its own capacity again."""
        spare = self.spare
        capacity = self.capacity
        for arc in self._changed:
            spare[arc] = capacity[arc]
        self._stale += self._changed
        self._changed = []
        if len(self._stale) > _MOST_STALE_PER_ARC * len(spare):
            self._stale = list(range(len(spare)))

    def protect(self, parts: Iterable[int]) -> None:
        """Make those parts unbounded for good, so that no cut after the next `reset` holds them."""
        arcs = [arc for part in parts for arc in self._arcs_of_part[part]]
        for arc in arcs:
            self.capacity[arc] = UNBOUNDED
        self._note_change(arcs)

    def set(self, parts: Iterable[int], capacity: int) -> None:
        """Give those parts a capacity until the next `reset`. They must carry no flow yet."""
        self.set_arcs([arc for part in parts for arc in self._arcs_of_part[part]], capacity)

    def set_arcs(self, arcs: Sequence[int], capacity: int) -> None:
        """As `set`, for single arcs."""
        for arc in arcs:
            self.spare[arc] = capacity
        self._note_change(arcs)

    def push(self, path: Sequence[int], amount: int) -> None:
        """Send that much flow along a path of arcs."""
        spare = self.spare
        twins = [arc ^ 1 for arc in path]
        for arc in path:
            spare[arc] -= amount
        for arc in twins:
            spare[arc] += amount
        self._note_change(path)
        self._note_change(twins)

    def _note_change(self, arcs: Sequence[int]) -> None:
        self._changed += arcs
        self._stale += arcs
        self.seconds += costs.CHANGE_SECONDS + costs.CHANGE_SECONDS_PER_ARC * len(arcs)

    def saturate(
        self,
        sinks: Sequence[int],
        num_sources: int,
        more_sources: Collection[int] = (),
        most: int = UNBOUNDED // 2,
    ) -> tuple[list[tuple[list[int], int]], Sequence[int] | None]:
        """Add flow from the first `num_sources` terminals and from `more_sources`, until there is no room.

        Returns each path with its amount, and the sinks' side of a minimum cut. If the added flow would pass
        `most`, the side is None, and the last path is the one that would, which was not pushed.
        """
        added: list[tuple[list[int], int]] = []
        allowed = most
        while True:
            path, side = self.search(sinks, num_sources, more_sources)
            if path is None:
                return added, side
            amount = min([self.spare[arc] for arc in path])
            added.append((path, amount))
            if amount > allowed:
                return added, None
            allowed -= amount
            self.push(path, amount)

    def search(self, sinks: Sequence[int], num_sources: int, more_sources: Collection[int] = ()) -> Found:
        """Look for a shortest path of arcs with spare capacity, breadth first and backward from the sinks."""
        check_time()
        spare = self.spare
        into = self._into
        rank = self._rank
        next_arc = dict.fromkeys(sinks, -1)  # from each node that has been met, toward a sink
        queue = list(sinks)
        for node in queue:
            for arc, tail in into[node]:
                if spare[arc] and tail not in next_arc:
                    next_arc[tail] = arc
                    if rank[tail] < num_sources or tail in more_sources:
                        path = [arc]
                        while (arc := next_arc[self.tail[arc ^ 1]]) >= 0:
                            path.append(arc)
                        node_seconds = costs.NEAR_PATH_SECONDS_PER_NODE * len(queue)
                        self.seconds += costs.NEAR_SEARCH_SECONDS + node_seconds
                        return Found(path)
                    queue.append(tail)
            if len(queue) > self._most_near_nodes:
                return self._search_far(sinks, num_sources, more_sources)
        self.seconds += costs.NEAR_SEARCH_SECONDS + costs.NEAR_CUT_SECONDS_PER_NODE * len(queue)
        return Found(None, queue)

    def _search_far(self, sinks: Sequence[int], num_sources: int, more_sources: Collection[int]) -> Found:
        """As `search`, by SciPy. The side that it returns is an array, and not a list."""
        spare = self.spare
        has_room = np.array([spare[arc] > 0 for arc in self._stale], bool)
        self._matrix.update(np.array(self._stale, int), has_room)
        self._stale = []
        reached, next_node = self._matrix.search(sinks)
        self.seconds += (
            costs.FAR_SEARCH_SECONDS
            + costs.FAR_SEARCH_SECONDS_PER_ARC * len(self.tail)
            + costs.FAR_UPDATE_SECONDS_PER_ARC * len(has_room)
        )

        ranks = self._rank_array
        if more_sources:
            ranks = ranks.copy()
            ranks[list(more_sources)] = -1
        is_source = ranks[reached] < num_sources
        if not is_source.any():
            return Found(None, reached)  # type: ignore[arg-type]

        # SciPy gives the path's nodes. Of the arcs between two of them, any that has room will do.
        node = int(reached[is_source.argmax()])
        path = []
        while (head := next_node.item(node)) != self._matrix.origin:
            path.append(next(arc for arc, tail in self._into[head] if tail == node and spare[arc]))
            node = head
        self.seconds += costs.FAR_PATH_SECONDS_PER_ARC * len(path)
        return Found(path)

    def entering(self, side: Sequence[int]) -> list[int]:
        """The cut before a side that a search returned: the arcs of parts that enter those nodes."""
        # A list comes from a near search and is short, so it is cheaper to look at its own arcs alone.
        if isinstance(side, list):
            inside = set(side)
            part = self.part
            return [
                arc
                for node in side
                for arc, tail in self._into[node]
                if tail not in inside and part[arc] != NO_PART
            ]
        self.seconds += costs.FAR_CUT_SECONDS_PER_ARC * len(self.tail)
        arcs = self._arcs
        is_inside = np.zeros(arcs.num_nodes, bool)
        is_inside[side] = True
        enters = is_inside[arcs.heads] & ~is_inside[arcs.tails]
        return np.flatnonzero(enters & (arcs.parts != NO_PART)).tolist()

    def unit_paths(self, pushed: Iterable[Sequence[int]], sink: int) -> list[tuple[int, ...]]:
        """Decompose a flow into paths that carry one unit each. Their arcs are listed from the sink back.

        The flow is one unit along each of the `pushed` paths, which may undo each other.
        """
        net_flow: dict[int, int] = {}
        for pushed_path in pushed:
            for arc in pushed_path:
                if net_flow.get(arc ^ 1):
                    net_flow[arc ^ 1] -= 1
                else:
                    net_flow[arc] = net_flow.get(arc, 0) + 1
        units_into: dict[int, list[int]] = {}  # for each node, an arc for each unit that enters it
        for arc, amount in net_flow.items():
            if amount:
                units_into.setdefault(self.tail[arc ^ 1], []).extend([arc] * amount)
        self.seconds += costs.DECOMPOSE_SECONDS + costs.DECOMPOSE_SECONDS_PER_ARC * len(net_flow)

        paths = []
        while units_into.get(sink):
            node = sink
            path = []
            # Flow enters no source, so this ends at one.
            while arcs := units_into.get(node):
                path.append(arcs.pop())
                node = self.tail[path[-1]]
            paths.append(tuple(path))
        return paths
