"""The problem that one pass solves: a network, its sources, and the nodes whose service is asked for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reljax._graph.expansion import Expansion, by_edge, expanded
from reljax._graph.graph import Graph, labels_of
from reljax._graph.labels import node_indices
from reljax._graph.network import Network
from reljax._graph.parts import NODES, Parts, Problem
from reljax._graph.views import network_of
from reljax._structure.traversal import served_nodes
from reljax._types import NodeLabels

NO_ORIGIN = -1  # of a part that was added to join the sources, and never fails


def fed_network(graph: Graph, sources: NodeLabels) -> Network:
    """The graph's network, with its sources as its terminals. None means those that it carries."""
    labels = labels_of(graph)
    if sources is not None:
        chosen = node_indices(labels, sources, "source")
    elif labels.sources is not None:
        chosen = np.array(labels.sources)
    else:
        raise ValueError(
            "the graph carries no sources; name them, as in --sources NODE or sources=[node]"
            + labels.notes_on("sources")
        )
    return replace(network_of(graph), terminals=chosen, other_roots=None)


def rooted(network: Network) -> Expansion:
    """A network whose terminals are its sources, as a plain one with one root. Nodes keep their numbers."""
    sources = network.terminals
    other_roots = sources[1:] if len(sources) > 1 else None
    return expanded(replace(network, terminals=sources[:1], other_roots=other_roots))


@dataclass(frozen=True, eq=False)
class Service:
    """Who is served from some sources. A node is served if it is up, and a source that is up reaches it."""

    network: Network  # its terminals are the sources, and its two-way links are as they were given
    parts: Parts  # the links, every node, and the groups
    rows: np.ndarray  # (rows,): the nodes that are asked for
    weights: np.ndarray  # (rows,): each one's share of all demand
    rates: np.ndarray | None  # (parts,): how often each goes down in a year

    def _is_served(self, is_up: np.ndarray) -> np.ndarray:
        return served_nodes(self.network, *self.parts.by_kind(is_up))[self.rows]

    @cached_property
    def is_sure(self) -> np.ndarray:
        """(rows,): whether the parts that never fail are enough to serve it."""
        return self._is_served(self.parts.p == 0)

    @cached_property
    def has_path(self) -> np.ndarray:
        """(rows,): whether it is served when every part is up that ever is."""
        return self._is_served(self.parts.q > 0)

    @property
    def is_uncertain(self) -> np.ndarray:
        """(rows,): whether it is sometimes served, and sometimes not."""
        return self.has_path & ~self.is_sure

    def plain(self) -> tuple[Problem, np.ndarray]:
        """The problem of `rooted`, and for each of its parts the one here that it stands for."""
        network, links = rooted(self.network)
        edges, nodes, *groups = self.parts.by_kind(self.parts.p)
        added_nodes = network.num_nodes - len(nodes)
        failing_nodes = np.pad(nodes, (0, added_nodes)) if nodes.any() else None
        parts = Parts.of(by_edge(edges, links), failing_nodes, *groups)

        edge_origins, node_origins, *group_origins = self.parts.by_kind(np.arange(len(self.parts.p)))
        if links is not None:
            edge_origins = links
        node_origins = np.pad(node_origins, (0, added_nodes), constant_values=NO_ORIGIN)
        origins = np.concatenate([edge_origins, node_origins[: parts.sizes[NODES]], *group_origins])
        return Problem(network, parts, links), origins


def weights_of(demand: np.ndarray) -> np.ndarray:
    """Each row's share of the demand."""
    if not demand.any():
        raise ValueError("every demand is 0, so no share of it can be lost; pass demand=1 to weigh all alike")
    scaled = demand / demand.max()  # so that the sum cannot overflow
    return scaled / scaled.sum()
