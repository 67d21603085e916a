"""Graphs made from other graphs."""

from dataclasses import replace

import numpy as np

from reljax._graph.graph import Graph, build_graph, labels_of, network_of, node_indices
from reljax._graph.labels import Labels
from reljax._graph.per_item import taken
from reljax._structure.traversal import components
from reljax._types import NodeLabels


def _derived(
    graph: Graph,
    labels: Labels,
    target: np.ndarray,
    nodes: np.ndarray,
    terminals: np.ndarray | None,
    note: str,
) -> Graph:
    """The graph on `nodes`, with all that it carries. Node v goes to position `target[v]`, or if that is
    -1, is left out with its edges."""
    ends = target[network_of(graph).ends]
    kept = {"nodes": nodes, "edges": np.flatnonzero((ends >= 0).all(axis=1))}
    labels = replace(labels, **taken(labels, **kept), notes=(*labels.notes, note))
    ranked = None if terminals is None else target[terminals].tolist()
    ends, data = ends[kept["edges"]], taken(graph, **kept)
    return build_graph(ends, labels, directed=graph.directed, terminals=ranked, **data)


def largest_component(graph: Graph) -> Graph:
    """The connected component with the most nodes, ignoring direction. A note says what was left out."""
    network, labels = network_of(graph), labels_of(graph)
    part = components(network.num_nodes, network.ends)[1]
    kept = part == np.argmax(np.bincount(part))
    if kept.all():
        return graph
    if graph.terminals is not None and not kept[network.terminals].all():
        raise ValueError(
            "some of the graph's terminals lie outside its largest component, so they can never be joined"
        )
    lost = f"{np.count_nonzero(~kept):,} node(s) and {np.count_nonzero(~kept[network.ends[:, 0]]):,} link(s)"
    target, note = (
        np.where(kept, np.cumsum(kept) - 1, -1),
        f"Kept the largest component, and left out {lost}.",
    )
    terminals = None if graph.terminals is None else network.terminals
    return _derived(graph, labels, target, np.flatnonzero(kept), terminals, note)


def with_sources(graph: Graph, sources: NodeLabels, *, terminals: NodeLabels = None) -> Graph:
    """The graph for the question whether every terminal is fed by at least one source.

    The sources become one node, with the first one's label, and the graph carries it as its first terminal.
    Edges keep their number and order. So a `p_node_fail` for that node is the chance that all supply is lost.

    Parameters
    ----------
    graph : Graph
    sources : list of labels
    terminals : list of labels, optional
        By default those the graph carries, else all nodes.

    Examples
    --------
    >>> import reljax as rj
    >>> fed = with_sources(rj.from_edges([("lake", "town"), ("river", "town")]), ["lake", "river"])
    >>> round(float(rj.solve(fed, 0.1).unreliability), 6)
    0.01
    """
    network, labels = network_of(graph, terminals), labels_of(graph)
    merged, target = node_indices(labels, sources, "source"), np.arange(network.num_nodes)
    target[merged] = merged[0]
    nodes, target = np.unique(target, return_inverse=True)
    names = list(labels.edge_names or [None] * network.num_edges)
    for edge in np.flatnonzero(np.isin(network.ends, merged[1:]).any(axis=1)).tolist():
        names[edge] = names[edge] or " - ".join(map(labels.describe, network.ends[edge].tolist()))
    note = f"The {len(merged)} source(s) act as one node, {labels.describe(int(merged[0]))}."
    labels = replace(labels, edge_names=tuple(names) if any(names) else None)
    return _derived(graph, labels, target, nodes, np.append(merged[0], network.terminals), note)
