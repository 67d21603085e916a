"""Turn a driver's arguments into a checked problem."""

import warnings
from dataclasses import replace

import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, require_order, structure_function
from reljax._criteria.problem import JudgedProblem
from reljax._graph.expansion import by_edge, expanded
from reljax._graph.graph import Graph, labels_of
from reljax._graph.groups import group_probabilities
from reljax._graph.model import checked_field, without_masked
from reljax._graph.parts import Parts, Problem
from reljax._graph.probabilities import missing_p_fail
from reljax._graph.views import has_failing_nodes, network_of
from reljax._types import ArrayLike, NodeLabels

PERFECT_NODES = "Nodes are taken as perfect here, though the network gives them failure probabilities."


def probabilities_of(
    graph: Graph, p_fail: ArrayLike = None, p_node_fail: ArrayLike = None, p_group_fail: ArrayLike = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each link, node and group. An argument that is None takes what the graph carries."""
    labels = labels_of(graph)
    num_links = int(graph.num_edges)
    p_fail = without_masked(graph.p_fail if p_fail is None else p_fail, graph.edge_mask)
    p_node_fail = without_masked(graph.p_node_fail if p_node_fail is None else p_node_fail, graph.node_mask)
    if p_fail is None and num_links:
        raise missing_p_fail(labels.hint)
    edges = checked_field("p_fail", 0 if p_fail is None else p_fail, labels, num_links)
    nodes = checked_field("p_node_fail", 0 if p_node_fail is None else p_node_fail, labels, 0)
    return edges, nodes, group_probabilities(labels.groups, p_group_fail)


def problem_of(
    graph: Graph,
    p_fail: ArrayLike,
    terminals: NodeLabels,
    p_node_fail: ArrayLike,
    p_group_fail: ArrayLike = None,
    criterion: Criterion | None = None,
) -> Problem:
    """The plain network that methods take, with the probability of each of its parts.

    With a criterion it is a `JudgedProblem`.
    """
    given = network_of(graph, terminals)
    edges, nodes, groups = probabilities_of(graph, p_fail, p_node_fail, p_group_fail)
    if criterion is not None:
        require_order(terminals)
        structure = structure_function(
            criterion, graph, Connections.of_terminals(given, terminals is not None)
        )
        return JudgedProblem(
            given, Parts.of(edges, nodes if nodes.any() else None, groups), structure=structure
        )
    # A network holds no probabilities, but for a guess at each group's, by which searches rank their states.
    guessed = [
        members if p == members.guess else members._replace(guess=p)
        for members, p in zip(given.groups, groups.tolist(), strict=True)
    ]
    network, links = expanded(replace(given, groups=tuple(guessed)), nodes_fail=bool(nodes.any()))
    # A node that the expansion has added never fails.
    failing = np.pad(nodes, (0, network.num_nodes - len(nodes))) if nodes.any() else None
    return Problem(network, Parts.of(by_edge(edges, links), failing, groups), links)


def require_links_alone(graph: Graph, driver: str) -> None:
    """Refuse groups, and warn of failing nodes, for a driver that only counts sets of links.

    The driver itself must call this, so that the warning points at the user's line.
    """
    if graph.groups:
        raise ValueError(
            f"{driver} counts sets of links that fail independently, and so cannot take shared risk groups; "
            "use sweep, or leave them out with graph.replace(groups=None) (--no-groups)"
        )
    if has_failing_nodes(graph):
        warnings.warn(f"{PERFECT_NODES} graph.replace(p_node_fail=None) says so.", Warning, stacklevel=3)
