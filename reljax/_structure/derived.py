"""Graphs made from other graphs."""

from dataclasses import replace

import numpy as np

from reljax._graph.graph import Graph, Terminals, build_graph, ends_of, labels_of, node_indices, terminals_of
from reljax._graph.groups import restricted_groups
from reljax._graph.labels import Labels, Traffic
from reljax._graph.per_item import taken
from reljax._structure.traversal import components
from reljax._types import NodeLabels, Value


def _derived(
    graph: Graph,
    labels: Labels,
    target: np.ndarray,
    nodes: np.ndarray,
    terminals: Terminals | None,
    note: str,
) -> Graph:
    """The graph on `nodes`, with all that it carries. Node v goes to position `target[v]`, or if that is
    -1, is left out with its edges."""
    ends = target[ends_of(graph)]
    kept = {"nodes": nodes, "edges": np.flatnonzero((ends >= 0).all(axis=1))}
    sources = tuple(dict.fromkeys(i for i in target[list(labels.sources or ())].tolist() if i >= 0)) or None
    if traffic := labels.traffic:
        stays = (target[traffic.ends] >= 0).all(axis=1)
        traffic = Traffic(target[traffic.ends[stays]], traffic.volumes[stays]) if stays.any() else None
    about: dict[str, Value] = {"notes": (*labels.notes, note), "sources": sources, "traffic": traffic}
    about["groups"] = restricted_groups(labels.groups, kept["edges"], (labels.ids[i] for i in nodes.tolist()))
    labels, data = replace(labels, **(taken(labels, **kept) | about)), taken(graph, **kept)
    if "demand" in data:  # of nodes that become one
        data["demand"] = np.bincount(target + 1, np.asarray(graph.demand)[: len(target)], len(nodes) + 1)[1:]
    terminals = terminals and terminals._replace(nodes=target[list(terminals.nodes)].tolist())
    return build_graph(ends[kept["edges"]], labels, directed=graph.directed, terminals=terminals, **data)


def induced(graph: Graph, kept: np.ndarray, note: str) -> Graph:
    """The graph on a mask of nodes. In the note, {} becomes a list of what was left out."""
    labels, terminals = labels_of(graph), terminals_of(graph)
    if terminals and not kept[list(terminals.nodes)].all():
        lost = labels.describe(next(node for node in terminals.nodes if not kept[node]))
        raise ValueError(
            f"the graph's terminals can never be joined: {lost} is among the nodes that are left out"
        )
    counts = {
        "node(s)": ~kept,
        "link(s)": ~kept[ends_of(graph)].all(axis=1),
        "source(s)": ~kept[list(labels.sources or ())],
        "traffic demand(s)": ~kept[labels.traffic.ends].all(axis=1) if labels.traffic else kept[:0],
    }
    *most, last = (
        f"{mask.sum():,} {what}" for what, mask in counts.items() if mask.any() or what == "link(s)"
    )
    target, note = np.where(kept, np.cumsum(kept) - 1, -1), note.format(f"{', '.join(most)} and {last}")
    return _derived(graph, labels, target, np.flatnonzero(kept), terminals, note)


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
    part = components(len(labels_of(graph).ids), ends_of(graph))[1]
    kept = part == np.argmax(np.bincount(part))
    return graph if kept.all() else induced(graph, kept, "Kept the largest component, and left out {}.")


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
    labels, ends, named = labels_of(graph), ends_of(graph), terminals_of(graph, terminals)
    if sources is None and labels.sources is None:
        raise ValueError(
            "the graph carries no sources; name them, as in --sources NODE or with_sources(graph, [node])"
            + labels.notes_on("sources")
        )
    roots = np.array(labels.sources) if sources is None else node_indices(labels, sources, "source")
    labels, target = replace(labels, sources=tuple(roots.tolist())), np.arange(len(labels.ids))
    rest = np.delete(target, roots).tolist() if named is None else list(named.nodes)
    carried, count = labels_of(graph).sources or (), named.num_roots if named else 0
    is_asked_again = (
        terminals is None and set(rest[:count]) <= set(carried) and (count > 1 or len(carried) == 1)
    )
    if is_asked_again:
        rest = rest[count:] + [node for node in rest[:count] if node not in roots]
    needed = [*roots.tolist(), *rest]
    can_fail = graph.p_node_fail is not None and np.asarray(graph.p_node_fail)[roots].any()
    is_grouped = np.isin(roots, [labels.index(node) for group in labels.groups for node in group.nodes]).any()
    if len(roots) > 1 and (can_fail or is_grouped):
        note = f"Any of the {len(roots)} sources will do, and each can fail."
        return _derived(graph, labels, target, target, Terminals(needed, len(roots)), note)
    target[roots] = roots[0]
    nodes, target = np.unique(target, return_inverse=True)
    names = list(labels.edge_names or [None] * len(ends))
    stated = list(labels.stated_ends or [None] * len(ends))
    for edge in np.flatnonzero(np.isin(ends, roots[1:]).any(axis=1)).tolist():
        stated[edge] = own = stated[edge] or tuple(map(labels.describe, ends[edge].tolist()))
        names[edge] = names[edge] or " - ".join(own)
    note = f"The {len(roots)} source(s) act as one node, {labels.describe(int(roots[0]))}."
    labels = replace(
        labels,
        edge_names=tuple(names) if any(names) else None,
        stated_ends=tuple(stated) if any(stated) else None,
    )
    return _derived(graph, labels, target, nodes, Terminals(needed), note)
