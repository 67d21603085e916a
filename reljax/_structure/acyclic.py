"""Prepare an acyclic network with two terminals, s and t, for the methods that work on its paths.

Those methods pass over the arcs from s to t or back. They need only the arcs on some s-t path, sorted
so that every arc comes after all the arcs into its tail. Such networks may have millions of arcs, so all the
work here is in whole arrays.
"""

import graphlib
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Problem
from reljax._structure.traversal import on_terminal_paths, stable_order, strong_components


class Trimmed(NamedTuple):
    """The arcs on s-t paths, sorted by their tails.

    The nodes are numbered anew, so that every arc goes to a higher number. Then s is 0, and t is the last.
    """

    starts: np.ndarray  # (nodes + 1,): the arcs from node v are those from starts[v] to starts[v + 1] - 1
    heads: np.ndarray  # (arcs,)
    edges: np.ndarray  # (arcs,): the number of each in the network

    @property
    def tails(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def trimmed(network: Network) -> Trimmed:
    """The network's arcs on s-t paths. It must have one or two terminals, and no cycle on those paths."""
    useful = on_terminal_paths(network)
    if useful is None:  # no path leads from s to t
        return _without_arcs(num_nodes=2)
    if not useful.any():  # s is t
        return _without_arcs(num_nodes=1)

    # Each of the four steps is skipped where it would change nothing, since on a large graph they take longer
    # than the samples do. First, drop the other arcs.
    edges = np.arange(network.num_edges, dtype=np.int32)
    ends = network.ends
    if not useful.all():
        edges = edges[useful]
        ends = ends[useful]
    tail, head = ends.T.astype(np.int32, "C")

    # Drop the nodes that are then left with no arc. Every node on a path, but for s, is the head of one.
    is_used = np.zeros(network.num_nodes, bool)
    is_used[head] = True
    is_used[network.root] = True
    num_nodes = int(np.count_nonzero(is_used))
    if num_nodes < network.num_nodes:
        new_number = np.cumsum(is_used, dtype=np.int32) - 1
        tail, head = new_number[[tail, head]]

    # Number the nodes in topological order.
    if not (tail < head).all():
        tail, head = _topological_rank(num_nodes, tail, head)[[tail, head]]

    # Sort the arcs by their tails.
    if not (tail[1:] >= tail[:-1]).all():
        order = stable_order(tail)
        head = head[order]
        edges = edges[order]
    starts = np.append(0, np.cumsum(np.bincount(tail, minlength=num_nodes)))
    return Trimmed(starts, head, edges)


def _without_arcs(num_nodes: int) -> Trimmed:
    return Trimmed(np.zeros(num_nodes + 1, int), np.zeros(0, int), np.zeros(0, int))


def _topological_rank(num_nodes: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """(num_nodes,): the position of each node in a topological order."""
    # With no cycle each node is a strong component, and SciPy numbers those in reverse topological order. It
    # does not promise to, hence the check and the slower way after it.
    _, component = strong_components(num_nodes, tail, head)
    rank = num_nodes - 1 - component
    if (rank[tail] < rank[head]).all():
        return rank
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for u, v in zip(tail.tolist(), head.tolist(), strict=True):
        sorter.add(v, u)
    return np.argsort(list(sorter.static_order()))


def with_nodes_as_arcs(problem: Problem) -> Problem:
    """A directed problem in which only arcs fail. No terminal may be able to fail.

    Each node that can fail is split in two. Its incoming arcs stay, its outgoing arcs leave from a new exit
    node, and a new arc from the node to its exit fails as the node did. The new arcs come after the old ones.
    """
    nodes = problem.parts.nodes
    if nodes is None:
        return problem
    network = problem.network
    fragile = np.flatnonzero(nodes.log_p > -np.inf)
    exit_of = np.arange(len(nodes.p))
    exit_of[fragile] = network.num_nodes + np.arange(len(fragile))

    tail, head = network.ends.T
    ends = np.stack([np.append(exit_of[tail], fragile), np.append(head, exit_of[fragile])], axis=1)
    original = np.append(np.arange(network.num_nodes), fragile)
    split = Network(len(original), ends, network.terminals, True, lambda v: network.name_of(int(original[v])))
    part_of_arc = np.append(np.arange(network.num_edges), network.num_edges + fragile)
    return Problem(split, problem.parts.at(part_of_arc))
