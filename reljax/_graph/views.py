"""The views of a `Graph` that other layers work on: a `Network` for the host, and its bare structure."""

from dataclasses import replace

import numpy as np

from reljax._graph.graph import Graph, ends_of, labels_of, terminals_of
from reljax._graph.model import FIELDS
from reljax._graph.network import Network
from reljax._types import NodeLabels, Value


def has_failing_nodes(graph: Graph) -> bool:
    return graph.p_node_fail is not None and bool(
        np.any(np.asarray(graph.p_node_fail), where=np.asarray(graph.node_mask))
    )


def network_of(graph: Graph, terminals: NodeLabels = None) -> Network:
    """The graph as a `Network`, not yet expanded.

    `terminals` are labels. None means those that the graph carries, or else all nodes.
    """
    labels = labels_of(graph)
    num_nodes = int(graph.num_nodes)
    ends = ends_of(graph)

    named = terminals_of(graph, terminals)
    chosen = np.arange(num_nodes) if named is None else np.array(named.nodes)
    other_roots = None
    if named is not None and named.num_roots > 1:
        other_roots = chosen[1 : named.num_roots]
        chosen = np.delete(chosen, slice(1, named.num_roots))

    two_way = None
    if graph.two_way is not None:
        mask = np.asarray(graph.two_way)[np.asarray(graph.edge_mask)]
        if mask.any():
            two_way = mask

    return Network(
        num_nodes, ends, chosen, graph.directed, labels.describe, two_way, other_roots, labels.group_members
    )


def spanning(graph: Graph) -> Graph:
    """The graph with every node a terminal."""
    return replace(graph, _terminal_rank=None)


def structure_of(graph: Graph) -> Graph:
    """The graph without the numbers that it carries.

    Code that needs none of them is then compiled once, whichever fields a graph has.
    """
    numbers: dict[str, Value] = {name: None for name in FIELDS if name != "two_way"}
    return replace(graph, **numbers)
