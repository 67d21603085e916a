"""The plain NumPy view of a graph and its terminals, which all host code works on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes 0..num_nodes-1, (num_edges, 2) `ends`, and distinct `terminals` with the root first.

    The last two fields are for `expansion.expanded` alone, and no method is given a network that has them.
    """

    num_nodes: int
    ends: np.ndarray
    terminals: np.ndarray
    directed: bool = False
    name_of: Callable[[int], str] = str  # for messages
    two_way: np.ndarray | None = None  # (num_edges,) mask, in a directed network
    other_roots: np.ndarray | None = None  # any of which may serve a terminal in the root's place

    @property
    def num_edges(self) -> int:
        return len(self.ends)

    @property
    def root(self) -> int:
        return int(self.terminals[0])

    @property
    def all_terminal(self) -> bool:
        return len(self.terminals) == self.num_nodes

    @property
    def spanning(self) -> bool:
        """Whether it is undirected, and every node is a terminal."""
        return self.all_terminal and not self.directed

    @property
    def is_terminal(self) -> np.ndarray:
        mask = np.zeros(self.num_nodes, bool)
        mask[self.terminals] = True
        return mask
