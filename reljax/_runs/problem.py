"""Turn a driver's arguments into a checked problem."""

from collections.abc import Mapping

import numpy as np

from reljax._graph.graph import Graph, labels_of, network_of
from reljax._graph.parts import Parts, Problem
from reljax._graph.probabilities import checked, missing_p_fail
from reljax._types import ArrayLike, NodeLabels


def problem_of(graph: Graph, p_fail: ArrayLike, terminals: NodeLabels, p_node_fail: ArrayLike) -> Problem:
    network, labels = network_of(graph, terminals), labels_of(graph)
    if p_fail is None and graph.p_fail is not None:
        p_fail = np.asarray(graph.p_fail)[: network.num_edges]
    if p_fail is None and network.num_edges:
        raise missing_p_fail(labels.unused_column)
    edges = checked(0 if p_fail is None else p_fail, network.num_edges, "p_fail", "edge")
    if isinstance(p_node_fail, Mapping):
        by_node = {labels.index(label, "node"): p for label, p in p_node_fail.items()}
        p_node_fail = [by_node.get(node, 0.0) for node in range(network.num_nodes)]
    nodes = None if p_node_fail is None else checked(p_node_fail, network.num_nodes, "p_node_fail", "node")
    return Problem(network, Parts.of(edges, nodes if nodes is not None and nodes.any() else None))
