"""Who reaches whom: searches of a graph on the host, and the questions about a network that they answer.

The first half takes plain arrays, and is mostly a thin layer over `scipy.sparse.csgraph`. There `tail` and
`head` are (arcs,) arrays of nodes, and `ends` is (edges, 2). The second half takes a `Network`: whether it
works in a given state, and which of its edges can matter at all.

SciPy is imported only where it is used, since that takes longer than to solve a small network.
"""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import NODES, Problem
from reljax._types import AnyArray, SparseMatrix

T = TypeVar("T")
_TINY = 24  # nodes, up to which a dense closure answers, so that SciPy need not be imported
_LONG_ARRAY = 1000  # keys, past which it pays to check whether they are sorted already


# Searches of plain arrays.


def stable_order(keys: np.ndarray) -> np.ndarray:
    """The stable argsort of node numbers."""
    if len(keys) > _LONG_ARRAY and (keys[1:] >= keys[:-1]).all():
        return np.arange(len(keys))
    # With each key's position in its low bits, a plain sort does the work, and is several times faster.
    packed = keys.astype(np.int64) << 32 | np.arange(len(keys))
    packed.sort()
    return packed & 0xFFFFFFFF


def adjacency(num_nodes: int, tail: np.ndarray, head: np.ndarray, merged: bool = False) -> SparseMatrix:
    """The arcs as a CSR matrix of ones. Parallel arcs are summed into one entry only if `merged`."""
    from scipy import sparse

    starts = np.zeros(num_nodes + 1, np.int32)
    np.cumsum(np.bincount(tail, minlength=num_nodes), out=starts[1:])
    heads = head[stable_order(tail)].astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(heads)), heads, starts), shape=(num_nodes, num_nodes))
    if merged:
        matrix.sum_duplicates()
    return matrix


def arc_matrix(num_nodes: int, tail: np.ndarray, head: np.ndarray, values: np.ndarray) -> SparseMatrix:
    """The arcs' values as a CSR matrix, with the 32-bit indices of `csgraph`. Parallel arcs add up."""
    from scipy import sparse

    return sparse.csr_array((values, (tail.astype(np.int32), head.astype(np.int32))), (num_nodes, num_nodes))


def breadth_first(num_nodes: int, tail: np.ndarray, head: np.ndarray, root: int) -> np.ndarray:
    """The nodes that `root` reaches along the arcs, nearest first."""
    from scipy.sparse import csgraph

    return csgraph.breadth_first_order(adjacency(num_nodes, tail, head), root, return_predecessors=False)


def distances(num_nodes: int, tail: np.ndarray, head: np.ndarray, root: int) -> np.ndarray:
    """(num_nodes,): the least number of arcs from `root` to each node, or infinity if there is no path."""
    from scipy.sparse import csgraph

    return csgraph.dijkstra(adjacency(num_nodes, tail, head, merged=True), indices=root, unweighted=True)


def _closure(num_nodes: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """(num_nodes, num_nodes) mask of whether the row's node reaches the column's."""
    reach = np.eye(num_nodes, dtype=np.float32)
    reach[tail, head] = 1
    # Each squaring doubles the length of the paths that are covered.
    for _ in range(int(num_nodes).bit_length()):
        reach = np.minimum(reach @ reach, 1)
    return reach > 0


def reached(num_nodes: int, tail: np.ndarray, head: np.ndarray, root: int) -> np.ndarray:
    """(num_nodes,) mask of the nodes that `root` reaches."""
    if num_nodes <= _TINY:
        return _closure(num_nodes, tail, head)[root]
    mask = np.zeros(num_nodes, bool)
    mask[breadth_first(num_nodes, tail, head, root)] = True
    return mask


def reached_from_any(num_nodes: int, tail: np.ndarray, head: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """(num_nodes,) mask of the nodes that any of the `roots` reaches."""
    # One search is enough, from a further node that has an arc to each root.
    origin = num_nodes
    tail = np.append(tail, np.full(len(roots), origin))
    head = np.append(head, roots)
    return reached(num_nodes + 1, tail, head, origin)[:num_nodes]


def strong_components(num_nodes: int, tail: np.ndarray, head: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of strongly connected components, and the (num_nodes,) component of each node."""
    from scipy.sparse import csgraph

    return csgraph.connected_components(adjacency(num_nodes, tail, head, merged=True), connection="strong")


def components(num_nodes: int, ends: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of connected components, ignoring direction, and the (num_nodes,) component of each node."""
    from scipy.sparse import csgraph

    return csgraph.connected_components(adjacency(num_nodes, ends[:, 0], ends[:, 1]), directed=False)


def directed_cycle(num_nodes: int, ends: np.ndarray) -> list[int] | None:
    """The nodes along one cycle of the arcs, or None if there is none. There must be no loops."""
    tail, head = ends.T
    if (tail < head).all():
        return None
    # An arc is on a cycle if its head reaches its tail.
    if num_nodes <= _TINY:
        on_cycle = _closure(num_nodes, tail, head)[head, tail]
    else:
        _, component = strong_components(num_nodes, tail, head)
        on_cycle = component[tail] == component[head]
    if not on_cycle.any():
        return None

    # Each such arc leads to another, so a walk along them must come back to a node that it has visited.
    successor = np.zeros(num_nodes, int)
    successor[tail[on_cycle]] = head[on_cycle]
    step_at: dict[int, int] = {}
    node = int(tail[np.argmax(on_cycle)])
    while node not in step_at:
        step_at[node] = len(step_at)
        node = int(successor[node])
    return list(step_at)[step_at[node] :]


def source_side(capacity: SparseMatrix, flow: SparseMatrix, source: int) -> np.ndarray:
    """(nodes,) mask of the source's side of a minimum cut, from a maximum flow."""
    # That side is what the source still reaches by arcs in which the flow has left room.
    residual = (capacity - flow > 0).tocoo()
    return reached(capacity.shape[0], residual.row, residual.col, source)


def lightest_forest(num_nodes: int, ends: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The edges of a minimum spanning forest by their (edges,) `keys`, lightest first."""
    from scipy.sparse import csgraph

    order = np.argsort(keys)
    low, high = ends[order].min(axis=1), ends[order].max(axis=1)
    # SciPy would add parallel edges up, so it is given only the lightest of them.
    _, rank = np.unique(low * num_nodes + high, return_index=True)
    # It returns the forest's weights and not its edges. So an edge's weight is its rank, which names it, plus
    # 1, as 0 would mean no edge.
    forest = csgraph.minimum_spanning_tree(arc_matrix(num_nodes, low[rank], high[rank], rank + 1.0))
    return order[np.sort(forest.data).astype(int) - 1]


# Questions about a network.


def arcs_of(network: Network) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tail, the head and the edge of every arc, each as (arcs,). A two-way edge gives two arcs."""
    tail, head = network.ends.T
    edge = np.arange(network.num_edges)
    if network.directed and network.two_way is None:
        return tail, head, edge
    back = network.two_way if network.directed else slice(None)
    return np.append(tail, head[back]), np.append(head, tail[back]), np.append(edge, edge[back])


def works(
    network: Network, edge_up: AnyArray, node_up: AnyArray | None = None, group_up: AnyArray | None = None
) -> bool:
    """Whether the root reaches every terminal through the parts that are up.

    The masks are (edges,), (nodes,) and (groups,). None means that all parts of that kind are up.
    """
    tail, head, edge = arcs_of(network)
    usable = network.edges_up(edge_up, group_up)[edge]
    if node_up is not None:
        if not node_up[network.root]:
            return False
        usable &= node_up[head]
    is_reached = reached(network.num_nodes, tail[usable], head[usable], network.root)
    return bool(is_reached[network.terminals].all())


def served_nodes(
    network: Network,
    edge_up: AnyArray | None = None,
    node_up: AnyArray | None = None,
    group_up: AnyArray | None = None,
) -> np.ndarray:
    """(num_nodes,) mask of the nodes that some source reaches through the parts that are up.

    The network has its sources as its terminals, and is not expanded: it may have two-way links, and groups
    that hold nodes. The masks are as for `works`.
    """
    tail, head, edge = arcs_of(network)
    node_up = np.ones(network.num_nodes, bool) if node_up is None else np.array(node_up)
    if group_up is not None:
        edge_up = network.edges_up(np.asarray(edge_up), group_up)
        for group in np.flatnonzero(~group_up).tolist():
            node_up[list(network.groups[group].nodes)] = False

    usable = node_up[head]
    if edge_up is not None:
        usable &= edge_up[edge]
    sources_up = network.terminals[node_up[network.terminals]]
    return reached_from_any(network.num_nodes, tail[usable], head[usable], sources_up)


def certain_outcome(problem: Problem) -> bool | None:
    """True if the network cannot fail, False if it cannot work, and otherwise None."""
    network = problem.network
    parts = problem.parts

    # A directed network may be huge, and two common cases need no search of their own. If every arc can fail,
    # so can a network with two terminals or more, and it is only left to ask whether it can work.
    if network.directed and not parts.sizes[NODES] and parts.p.min(initial=1) > 0:
        if parts.q.min(initial=1) > 0:
            if len(network.terminals) == 1:
                return True
            return False if on_terminal_paths(network) is None else None
        if len(network.terminals) > 1 and not any(parts.sizes[NODES:]) and _only_rises(network):
            _, head = network.ends.T
            if _has_all_nodes_but(network.root, head[parts.q > 0], network.num_nodes):
                return None  # the arcs that can be up reach every node

    # Reliability is monotone, so it is enough to try the best and the worst state that can happen.
    if not works(network, *parts.by_kind(parts.log_q > -np.inf)):
        return False
    if works(network, *parts.by_kind(parts.log_p == -np.inf)):
        return True
    return None


def component_edges(network: Network) -> np.ndarray | None:
    """(num_edges,) mask of the edges in the root's component, less loops. None if it lacks a terminal."""
    tail, head, _ = arcs_of(network)
    is_reached = reached(network.num_nodes, tail, head, network.root)
    if not is_reached[network.terminals].all():
        return None
    u, v = network.ends.T
    return is_reached[u] & (u != v)


def _once_a_network(function: Callable[[Network], T]) -> Callable[[Network], T]:
    """Keep a function's result for as long as its network lives.

    This is for what several steps of one solve ask, and what on a large graph is most of their time.
    """
    results: weakref.WeakKeyDictionary[Network, T] = weakref.WeakKeyDictionary()

    @wraps(function)
    def cached(network: Network) -> T:
        if network not in results:
            results[network] = function(network)
        return results[network]

    return cached


@_once_a_network
def _only_rises(network: Network) -> bool:
    """Whether every arc leads to a node of a higher number, which proves that there is no cycle."""
    return bool((network.ends[:, 0] < network.ends[:, 1]).all())


def _has_all_nodes_but(missing: int, nodes: np.ndarray, num_nodes: int) -> bool:
    """Whether an array holds every node except that one.

    In a graph with no cycle this replaces a search. If it is true of the arcs' heads, that node reaches all
    others, since a walk against the arcs can end nowhere else. If it is true of the tails, all reach it.
    """
    is_present = np.zeros(num_nodes, bool)
    is_present[nodes] = True
    return not is_present[missing] and np.count_nonzero(is_present) == num_nodes - 1


@_once_a_network
def on_terminal_paths(network: Network) -> np.ndarray | None:
    """(num_edges,) mask of the arcs on a walk from the root to another terminal.

    Loops and arcs that return to the root are left out, and so are arcs that leave the only target. The
    result is None if the root cannot reach some terminal.
    """
    num_nodes = network.num_nodes
    root = network.root
    targets = network.terminals[1:]
    tail, head = network.ends.T
    if (
        len(targets) == 1
        and _only_rises(network)
        and _has_all_nodes_but(root, head, num_nodes)
        and _has_all_nodes_but(targets[0], tail, num_nodes)
    ):
        return np.ones(network.num_edges, bool)

    may_help = (tail != head) & (head != root)
    if len(targets) == 1:
        may_help &= tail != targets[0]
    from_root = reached(num_nodes, tail[may_help], head[may_help], root)
    if not from_root[targets].all():
        return None
    to_target = reached_from_any(num_nodes, head[may_help], tail[may_help], targets)
    return may_help & from_root[tail] & to_target[head]


@_once_a_network
def cycle_on_terminal_paths(network: Network) -> list[int] | None:
    """The nodes along one cycle among the arcs of `on_terminal_paths`, if the network has such a cycle."""
    if not network.directed:
        return None
    useful = on_terminal_paths(network)
    if useful is None or _only_rises(network):
        return None
    return directed_cycle(network.num_nodes, network.ends[useful])
