"""The NumPy view of a graph and its terminals, which all host code works on.

A `Network` has structure alone. Its probabilities are kept apart, as `Parts`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


class Members(NamedTuple):
    """What one shared risk group takes down, by position.

    Once a network is expanded, `edges` also holds every edge that touches one of the `nodes`.
    """

    edges: tuple[int, ...]
    nodes: tuple[int, ...] = ()
    # The group's likely chance to be down. A plan is prepared before it is given probabilities, and so
    # ranks states by this.
    guess: float = 0.0


@dataclass(frozen=True, eq=False)
class Network:
    """A multigraph on the nodes 0..num_nodes-1. It works if its root reaches every other terminal.

    A network is *plain* if it has neither `two_way` nor `other_roots`. `expansion.expanded` makes it so, and
    a method is given no other kind.
    """

    num_nodes: int
    ends: np.ndarray  # (num_edges, 2): tail and head
    terminals: np.ndarray  # (num_terminals,): distinct nodes, with the root first
    directed: bool = False
    name_of: Callable[[int], str] = str  # what to call a node in a message
    two_way: np.ndarray | None = None  # (num_edges,) bool: the edges of a directed network that go both ways
    other_roots: np.ndarray | None = None  # nodes of which any may reach a terminal in the root's place
    groups: tuple[Members, ...] = ()

    @property
    def num_edges(self) -> int:
        return len(self.ends)

    @property
    def root(self) -> int:
        return int(self.terminals[0])

    @property
    def all_terminal(self) -> bool:
        """Whether every node is a terminal."""
        return len(self.terminals) == self.num_nodes

    @property
    def spanning(self) -> bool:
        """Whether it is undirected and every node is a terminal, so that it works if a spanning tree does."""
        return self.all_terminal and not self.directed

    @property
    def is_terminal(self) -> np.ndarray:
        """(num_nodes,) mask of the terminals."""
        mask = np.zeros(self.num_nodes, bool)
        mask[self.terminals] = True
        return mask

    @property
    def goes_both_ways(self) -> np.ndarray:
        """(num_edges,) mask: all of them if it is undirected."""
        return np.full(self.num_edges, not self.directed) if self.two_way is None else self.two_way

    def groups_by_edge(self) -> list[list[int]]:
        """For each edge, the positions of the groups that it is in."""
        groups_of: list[list[int]] = [[] for _ in range(self.num_edges)]
        for group, members in enumerate(self.groups):
            for edge in members.edges:
                groups_of[edge].append(group)
        return groups_of

    def edges_up(self, edge_up: np.ndarray, group_up: np.ndarray | None) -> np.ndarray:
        """(num_edges,) mask of the edges that are up themselves, and in no group that is down.

        `edge_up` is (num_edges,). `group_up` is (groups,), or None if no group is down.
        """
        if group_up is None:
            return edge_up
        groups_down = np.flatnonzero(~group_up).tolist()
        taken_down = [edge for group in groups_down for edge in self.groups[group].edges]
        spared = np.array(edge_up)
        spared[taken_down] = False
        return spared

    def without_edges(self, gone: np.ndarray) -> "Network":
        """This plain network without the edges of a (num_edges,) mask. The rest keep their order."""
        groups = []
        if self.groups:
            new_position = np.where(gone, -1, np.cumsum(~gone) - 1).tolist()
            for members in self.groups:
                edges = tuple(new_position[edge] for edge in members.edges if new_position[edge] >= 0)
                groups.append(members._replace(edges=edges))
        return replace(self, ends=self.ends[~gone], groups=tuple(groups))
