"""Auxiliary nodes, by which the per-node search takes shared risk groups.

The search knows how to fail a node. So a link that is in a group is split in two, with an *auxiliary node*
in the middle, and that node is down whenever one of the link's groups is:

    u ------ w     becomes     u ------ x ------ w

The half from u to x never fails, and the half from x to w fails as the link itself does. A node that is in a
group needs nothing more, since it is as good as down when all of its links are.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

from reljax._graph.network import Network
from reljax._structure.deadline import watched


class AuxiliaryNodes(NamedTuple):
    """They are numbered after the network's own nodes and the root.

    Attributes
    ----------
    of_edge : the auxiliary node of each edge that a group can take down.
    of_source : that of each source that is in a group. It stands on the source's link from the root.
    groups : the groups that take each auxiliary node down.
    """

    of_edge: dict[int, int]
    of_source: dict[int, int]
    groups: dict[int, list[int]]

    @classmethod
    def of(cls, network: Network) -> "AuxiliaryNodes":
        """Those of a network whose terminals are its sources."""
        edge_groups: defaultdict[int, set[int]] = defaultdict(set)
        node_groups: defaultdict[int, set[int]] = defaultdict(set)
        for group, members in enumerate(watched(network.groups)):
            for edge in members.edges:
                edge_groups[edge].add(group)
            for node in members.nodes:
                node_groups[node].add(group)
        if node_groups:
            for edge, (u, v) in enumerate(watched(network.ends.tolist())):
                edge_groups[edge].update(node_groups.get(u, ()), node_groups.get(v, ()))
        source_groups = {source: node_groups[source] for source in network.terminals.tolist()}

        groups: dict[int, list[int]] = {}

        def number_nodes(groups_by_owner: Mapping[int, set[int]]) -> dict[int, int]:
            nodes = {}
            for owner in watched(sorted(groups_by_owner)):
                if groups_by_owner[owner]:
                    node = network.num_nodes + 1 + len(groups)
                    nodes[owner] = node
                    groups[node] = sorted(groups_by_owner[owner])
            return nodes

        return cls(number_nodes(edge_groups), number_nodes(source_groups), groups)

    def by_group(self, nodes: Collection[int]) -> dict[int, list[int]]:
        """For each group that has auxiliary nodes among `nodes`, the list of them."""
        if not self.groups:
            return {}
        members: dict[int, list[int]] = {}
        for node in watched(nodes):
            for group in self.groups.get(node, ()):
                members.setdefault(group, []).append(node)
        return members

    def tied_together(self, graph: Mapping[int, Collection[int]]) -> Mapping[int, Collection[int]]:
        """The graph with further neighbours, so that each of its blocks fails independently of the others."""
        if not self.groups:
            return graph
        # A chain through a group's auxiliary nodes puts them all in one block. A tie around each of them,
        # between its two neighbours, keeps the two halves of its link in that block too.
        chains = [pair for nodes in self.by_group(graph).values() for pair in pairwise(nodes)]
        bypasses = [graph[node] for node in self.groups if node in graph]
        neighbours = {node: list(others) for node, others in watched(graph.items())}
        for u, v in watched([*chains, *bypasses]):
            neighbours[u].append(v)
            neighbours[v].append(u)
        return neighbours
