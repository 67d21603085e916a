"""The question who is served from some sources."""

from dataclasses import dataclass, replace

import numpy as np

from reljax._graph.expansion import Expansion, by_edge, expanded
from reljax._graph.graph import Graph, labels_of, network_of, node_indices
from reljax._graph.network import Network
from reljax._graph.parts import NODES, Parts, Problem
from reljax._types import NodeLabels


def fed_network(graph: Graph, sources: NodeLabels) -> Network:
    """The graph's network, with its sources as its terminals. None means those that it carries."""
    labels = labels_of(graph)
    if sources is None and labels.sources is None:
        raise ValueError(
            "the graph carries no sources; name them, as in --sources NODE or sources=[node]"
            + labels.notes_on("sources")
        )
    chosen = np.array(labels.sources) if sources is None else node_indices(labels, sources, "source")
    return replace(network_of(graph), terminals=chosen, other_roots=None)


def rooted(network: Network) -> Expansion:
    """As a plain network with one root, in which the nodes keep their numbers."""
    sources = network.terminals
    return expanded(
        replace(network, terminals=sources[:1], other_roots=sources[1:] if len(sources) > 1 else None)
    )


@dataclass(frozen=True, eq=False)
class Service:
    """A network whose terminals are its sources, with its two-way links as they are."""

    network: Network
    parts: Parts  # the links, every node, and the groups
    rows: np.ndarray  # the nodes that are asked for
    weights: np.ndarray  # (rows,)
    rates: np.ndarray | None  # (parts,): how often each goes down in a year

    def plain(self) -> tuple[Problem, np.ndarray]:
        """The problem of `rooted`, and for each of its parts the one here that it stands for, or -1."""
        (network, links), (edges, nodes, *groups) = rooted(self.network), self.parts.by_kind(self.parts.p)
        extra = network.num_nodes - len(nodes)
        origins = list(self.parts.by_kind(np.arange(len(self.parts.p))))
        parts = Parts.of(by_edge(edges, links), np.pad(nodes, (0, extra)) if nodes.any() else None, *groups)
        origins[NODES] = np.pad(origins[NODES], (0, extra), constant_values=-1)[: parts.sizes[NODES]]
        return Problem(network, parts, links), np.concatenate(
            [origins[0] if links is None else links, *origins[1:]]
        )
