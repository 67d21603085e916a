"""Graphs made from other graphs, by leaving nodes out or by merging them.

Both come down to one map, `target`, from each old node to its new position. Everything that the graph carries
follows that map, so that no field is lost on the way.
"""

from dataclasses import replace

import numpy as np

from reljax._graph.graph import Graph, build_graph, ends_of, labels_of, model_of, terminals_of
from reljax._graph.groups import restricted_groups
from reljax._graph.labels import Labels, MergedSources, Traffic, node_indices
from reljax._graph.per_item import taken
from reljax._graph.terminals import Terminals
from reljax._structure.traversal import components
from reljax._types import NodeLabels

_LEFT_OUT = -1  # the target of a node that goes, and takes its edges with it


def _derived(
    graph: Graph,
    labels: Labels,
    target: np.ndarray,
    nodes: np.ndarray,
    terminals: Terminals | None,
    note: str,
) -> Graph:
    """The graph in which each old node has moved to its place in the (num_nodes,) `target`.

    `nodes` holds, for each new node, the old one whose label and values it takes. `labels` and `terminals`
    are still in terms of the old nodes.
    """
    ends = target[ends_of(graph)]
    edges = np.flatnonzero((ends != _LEFT_OUT).all(axis=1))

    kept_ids = (labels.ids[node] for node in nodes.tolist())
    new_labels = replace(
        labels,
        **taken(labels, nodes=nodes, edges=edges),
        notes=(*labels.notes, note),
        sources=_moved_sources(labels.sources, target),
        traffic=_moved_traffic(labels.traffic, target),
        groups=restricted_groups(labels.groups, edges, kept_ids),
    )

    model = taken(
        graph, nodes=np.flatnonzero(graph.node_mask)[nodes], edges=np.flatnonzero(graph.edge_mask)[edges]
    )
    # Nodes that become one add up their demands and their supplies.
    stays = target != _LEFT_OUT
    for name in model.keys() & {"demand", "supply"}:
        model[name] = np.bincount(target[stays], weights=model_of(graph)[name][stays], minlength=len(nodes))

    if terminals is not None:
        terminals = terminals._replace(nodes=target[list(terminals.nodes)].tolist())
    return build_graph(ends[edges], new_labels, directed=graph.directed, terminals=terminals, **model)


def _moved_sources(sources: tuple[int, ...] | None, target: np.ndarray) -> tuple[int, ...] | None:
    """The distinct new positions of the sources, or None if none is left."""
    moved = target[list(sources or ())].tolist()
    return tuple(dict.fromkeys(node for node in moved if node != _LEFT_OUT)) or None


def _moved_traffic(traffic: Traffic | None, target: np.ndarray) -> Traffic | None:
    """The demands that keep both their ends, or None if none does."""
    if traffic is None:
        return None
    ends = target[traffic.ends]
    stays = (ends != _LEFT_OUT).all(axis=1)
    return Traffic(ends[stays], traffic.volumes[stays]) if stays.any() else None


def induced(graph: Graph, kept: np.ndarray, note: str) -> Graph:
    """The subgraph on a (num_nodes,) mask of nodes. In the `note`, {} becomes a list of what was left out."""
    labels = labels_of(graph)
    terminals = terminals_of(graph)
    if terminals is not None:
        for node in terminals.nodes:
            if not kept[node]:
                raise ValueError(
                    f"the graph's terminals can never be joined: {labels.describe(node)} is among the nodes "
                    "that are left out"
                )
    target = np.where(kept, np.cumsum(kept) - 1, _LEFT_OUT)
    return _derived(graph, labels, target, np.flatnonzero(kept), terminals, note.format(_losses(graph, kept)))


def _losses(graph: Graph, kept: np.ndarray) -> str:
    """What goes with the nodes that are not `kept`, as in "2 node(s), 0 link(s) and 1 source(s)"."""
    labels = labels_of(graph)
    is_lost = {
        "node(s)": ~kept,
        "link(s)": ~kept[ends_of(graph)].all(axis=1),
        "source(s)": ~kept[list(labels.sources or ())],
    }
    if labels.traffic is not None:
        is_lost["traffic demand(s)"] = ~kept[labels.traffic.ends].all(axis=1)
    # Links are counted even if none is lost, so the list has at least two items.
    counts = [f"{mask.sum():,} {what}" for what, mask in is_lost.items() if mask.any() or what == "link(s)"]
    return f"{', '.join(counts[:-1])} and {counts[-1]}"


def largest_component(graph: Graph) -> Graph:
    """The connected component with the most nodes, ignoring direction. A note says what was left out.

    Returns
    -------
    Graph

    Raises
    ------
    ValueError
        If a terminal would be left out.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.largest_component(rj.from_edges([(0, 1), (1, 2), (3, 4)])).nodes
    (0, 1, 2)
    """
    _, component = components(len(labels_of(graph).ids), ends_of(graph))
    kept = component == np.argmax(np.bincount(component))
    if kept.all():
        return graph
    return induced(graph, kept, "Kept the largest component, and left out {}.")


def with_sources(graph: Graph, sources: NodeLabels = None, *, terminals: NodeLabels = None) -> Graph:
    """The graph for the question whether every terminal is fed by at least one source.

    The sources become one node, with the first one's label and their summed demand, and the graph carries it
    as its first terminal. So a `p_node_fail` that is later given for that node is the chance that all supply
    is lost. If the graph already says that a source can fail, they stay apart and fail one by one, and the
    terminals that it carries begin with all of them. Edges keep their number and order.

    Parameters
    ----------
    graph : Graph
    sources : list of labels, optional
        By default those the graph carries.
    terminals : list of labels, optional
        By default those the graph carries, else all nodes. A source must be up only if it is among them.

    Returns
    -------
    Graph

    Raises
    ------
    ValueError
        If there are no sources, or a label is unknown.

    Examples
    --------
    >>> import reljax as rj
    >>> fed = rj.with_sources(rj.from_edges([("lake", "town"), ("river", "town")]), ["lake", "river"])
    >>> round(float(rj.solve(fed, 0.1).unreliability), 6)
    0.01
    """
    return fed_by(graph, sources, terminals, may_merge=True)


def fed_by(graph: Graph, sources: NodeLabels, terminals: NodeLabels, may_merge: bool) -> Graph:
    """`with_sources`. Without `may_merge` the sources stay apart, so that an answer can name each."""
    labels = labels_of(graph)
    named = terminals_of(graph, terminals)
    if sources is not None:
        roots = node_indices(labels, sources, "source")
    elif labels.sources is not None:
        roots = np.array(labels.sources)
    else:
        raise ValueError(
            "the graph carries no sources; name them, as in --sources NODE or with_sources(graph, [node])"
            + labels.notes_on("sources")
        )

    all_nodes = np.arange(len(labels.ids))
    if named is None:
        to_serve = np.delete(all_nodes, roots).tolist()
    elif terminals is None and _begins_with_sources(named, labels):
        # The old roots head the list as sources, and not as nodes that must be up. One that is no longer a
        # source needs service like any other node.
        former_roots = [node for node in named.nodes[: named.num_roots] if node not in roots]
        to_serve = [*named.nodes[named.num_roots :], *former_roots]
    else:
        to_serve = list(named.nodes)
    roots_and_rest = [*roots.tolist(), *to_serve]
    only_feed = not np.isin(roots, to_serve).any()
    feeds_all = named is None or (terminals is None and labels.feeds_all)
    labels = replace(labels, sources=tuple(roots.tolist()), root_only_feeds=only_feed, feeds_all=feeds_all)

    if len(roots) > 1 and (_any_can_fail(graph, roots) or not may_merge):
        note = f"Any of the {len(roots)} sources will do{', and each can fail' if may_merge else ''}."
        return _derived(graph, labels, all_nodes, all_nodes, Terminals(roots_and_rest, len(roots)), note)

    merged_into = np.where(np.isin(all_nodes, roots), roots[0], all_nodes)
    nodes, target = np.unique(merged_into, return_inverse=True)
    labels = _with_ends_recorded(labels, ends_of(graph), merged=roots[1:])
    labels = _with_supplies_recorded(labels, graph, roots, to_serve)
    note = f"The {len(roots)} source(s) act as one node, {labels.describe(int(roots[0]))}."
    return _derived(graph, labels, target, nodes, Terminals(roots_and_rest), note)


def _begins_with_sources(carried: Terminals, labels: Labels) -> bool:
    """Whether a graph's terminals look as `with_sources` leaves them, with its sources as their roots.

    A single root among several sources is not so, since those would have been merged. It is a terminal that
    happens to be a source.
    """
    sources = labels.sources or ()
    roots_are_sources = set(carried.nodes[: carried.num_roots]) <= set(sources)
    return roots_are_sources and (carried.num_roots > 1 or len(sources) == 1)


def _any_can_fail(graph: Graph, nodes: np.ndarray) -> bool:
    """Whether the graph gives any of those nodes a failure probability or a shared risk group."""
    if graph.p_node_fail is not None and model_of(graph)["p_node_fail"][nodes].any():
        return True
    labels = labels_of(graph)
    grouped = [labels.index(node) for group in labels.groups for node in group.nodes]
    return bool(np.isin(nodes, grouped).any())


def _with_supplies_recorded(labels: Labels, graph: Graph, roots: np.ndarray, to_serve: list[int]) -> Labels:
    """The labels, which remember what each of the sources that are merged can give, and by which edges."""
    model = model_of(graph)
    supplies = model.get("supply", np.full(len(labels.ids), np.inf))[roots]
    if len(roots) == 1:
        return labels
    if labels.merged_sources is not None:
        fault = "Sources with limited supplies were merged twice; name them all in one call of with_sources"
        return replace(labels, faults={**labels.faults, "supply": fault})
    if np.isinf(supplies).all():
        return labels
    demands = model.get("demand", np.zeros(len(labels.ids)))[roots]
    shares = demands / demands.sum() if demands.any() else np.eye(len(roots))[0]
    place = {node: index for index, node in enumerate(roots.tolist())}
    source_at = tuple(
        (place.get(u, 0), place.get(v, 0)) if u in place or v in place else None
        for u, v in ends_of(graph).tolist()
    )
    merged = MergedSources(
        labels.ids[roots[0]],
        tuple(supplies.tolist()),
        tuple(shares.tolist()),
        tuple(np.flatnonzero(np.isin(roots, to_serve)).tolist()),
    )
    return replace(labels, merged_sources=merged, source_at=source_at)


def _with_ends_recorded(labels: Labels, ends: np.ndarray, merged: np.ndarray) -> Labels:
    """The labels, in which each edge at one of the `merged` nodes remembers the ends that it has now.

    Results can then name such a link as the user knows it, and not by the node that its end becomes.
    """
    edge_names = list(labels.edge_names or [None] * len(ends))
    stated_ends = list(labels.stated_ends or [None] * len(ends))
    for edge in np.flatnonzero(np.isin(ends, merged).any(axis=1)).tolist():
        # What an earlier merge recorded is nearer to the user's own words.
        own_ends = stated_ends[edge] or tuple(labels.describe(node) for node in ends[edge].tolist())
        stated_ends[edge] = own_ends
        edge_names[edge] = edge_names[edge] or " - ".join(own_ends)
    return replace(
        labels,
        edge_names=tuple(edge_names) if any(edge_names) else None,
        stated_ends=tuple(stated_ends) if any(stated_ends) else None,
    )
