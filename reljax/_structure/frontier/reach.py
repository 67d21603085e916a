"""States of a search over an acyclic directed graph: which frontier nodes the root reaches, a bit each."""

import numpy as np

from reljax._structure.frontier.steps import Layout, Node, Step, settle


class Reach:
    """A node's incoming arcs come first, then its `Node` step, and only then its outgoing arcs."""

    def __init__(self, layout: Layout, terminals: set[int], root: int, ends: list[list[int]]) -> None:
        self.layout, self.root = layout, root
        self.states = np.zeros((-(-layout.width // 63), 1), np.int64)
        last_arc = {ends[s.item][1]: i for i, s in enumerate(layout.steps) if not isinstance(s.item, Node)}
        self.decides = {last_arc[node]: node for node in terminals - {root}}
        self.time = 0

    def advance(self, step: Step, other: None) -> np.ndarray:
        """Take a step. Returns the (2, states before) targets, for down and up."""
        if self.root in step.entering:
            word, bit = self._place(self.root)
            self.states[word] |= 1 << bit
        states = np.tile(self.states, 2)
        count = self.states.shape[1]
        word, bit = self._place(step.nodes[-1])
        if isinstance(step.item, Node):
            states[word, :count] &= ~(1 << bit)
        else:
            states[word, count:] |= self._bit(self.states, step.nodes[0]) << bit
        failed, connected = np.zeros(2 * count, bool), None
        if self.time in self.decides:
            failed = self._bit(states, self.decides.pop(self.time)) == 0
            connected = None if self.decides else ~failed
        for word, bit in map(self._place, step.leaving):
            states[word] &= ~(1 << bit)
        self.time += 1
        self.states, target = settle(states, failed | ~states.any(axis=0), connected)
        return target.reshape(2, count)

    def reached(self, nodes: list[int]) -> np.ndarray:
        """(nodes, states): which frontier nodes the root reaches."""
        return np.array([self._bit(self.states, node) for node in nodes], bool)

    def _place(self, node: int) -> tuple[int, int]:
        return divmod(self.layout.slot[node], 63)

    def _bit(self, states: np.ndarray, node: int) -> np.ndarray:
        word, bit = self._place(node)
        return (states[word] >> bit) & 1
