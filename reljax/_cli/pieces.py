"""Say why a network fails even with every link up."""

import numpy as np

from reljax._cli.output import counted
from reljax._graph.expansion import expanded
from reljax._graph.graph import Graph, labels_of, network_of
from reljax._graph.labels import shortened
from reljax._structure.traversal import arcs_of, components, reached

MOST_PIECES = 10


def pieces(graph: Graph) -> list[list[str]]:
    """The parts that hold terminals, largest first, if there are several.

    For a directed graph: what the first terminal reaches, then the terminals that it does not.
    """
    (network, _), labels = expanded(network_of(graph), nodes_fail=False), labels_of(graph)
    if graph.directed:
        seen = reached(network.num_nodes, *arcs_of(network)[:2], network.root)
        groups = [np.flatnonzero(seen), np.flatnonzero(~seen & network.is_terminal)]
    else:
        _, part = components(network.num_nodes, network.ends)
        every = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
        groups = sorted((every[i] for i in np.unique(part[network.terminals])), key=len, reverse=True)
    if len(groups) < 2 or not len(groups[1]):
        return []
    return [[labels.describe(node) for node in group.tolist()] for group in groups]


def piece_facts(graph: Graph, found: list[list[str]]) -> list[tuple[str, object]]:
    if not found:
        return []
    if graph.directed:
        return [
            (
                "disconnected",
                f"even with every link up, the first terminal cannot reach {shortened(found[1])}",
            )
        ]
    facts: list[tuple[str, object]] = [
        ("disconnected", f"even with every link up, there are {len(found)} pieces")
    ]
    for i, piece in enumerate(found[:MOST_PIECES], 1):
        facts.append((f"piece {i}", f"{counted(len(piece), 'node')}: {shortened(piece)}"))
    if len(found) > MOST_PIECES:
        facts.append(("", f"and {len(found) - MOST_PIECES:,} more; --json lists them all"))
    return [*facts, ("hint", "--largest-component keeps only the largest piece")]
