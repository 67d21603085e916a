"""Groups in the search for every node.

A link that is in one passes through a gate: a node that its groups fail.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

from reljax._graph.network import Network


class Gates(NamedTuple):
    """Gates are numbered past the nodes and the root. That of a source stands on its link from the root."""

    of_edge: dict[int, int]
    of_source: dict[int, int]
    groups: dict[int, list[int]]  # of each gate

    @classmethod
    def of(cls, network: Network) -> "Gates":
        """For a network whose terminals are its sources. A node is as good as down if all its links are."""
        by_edge, by_node = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
        for group, members in enumerate(network.groups):
            for edge in members.edges:
                by_edge[edge].add(group)
            for node in members.nodes:
                by_node[node].add(group)
        for edge, (u, v) in enumerate(network.ends.tolist() if by_node else ()):
            by_edge[edge].update(by_node.get(u, ()), by_node.get(v, ()))
        gates = cls({}, {}, {})
        sources = {node: by_node[node] for node in network.terminals.tolist()}
        for numbers, groups in ((gates.of_edge, by_edge), (gates.of_source, sources)):
            for item in sorted(item for item, own in groups.items() if own):
                numbers[item] = network.num_nodes + 1 + len(gates.groups)
                gates.groups[numbers[item]] = sorted(groups[item])
        return gates

    def members(self, nodes: Collection[int]) -> dict[int, list[int]]:
        """Each group's gates among those nodes."""
        found = defaultdict[int, list[int]](list)
        for gate in nodes if self.groups else ():
            for group in self.groups.get(gate, ()):
                found[group].append(gate)
        return found

    def tied(self, graph: Mapping[int, Collection[int]]) -> Mapping[int, Collection[int]]:
        """The graph with more neighbours, so that a gate's two links and a group's gates lie in one block."""
        if not self.groups:
            return graph
        near = {node: list(others) for node, others in graph.items()}
        pairs = [pair for gates in self.members(graph).values() for pair in pairwise(gates)]
        for u, v in [*pairs, *(graph[gate] for gate in self.groups if gate in graph)]:
            near[u].append(v)
            near[v].append(u)
        return near
