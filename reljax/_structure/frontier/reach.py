"""States of a search over an acyclic directed graph: which frontier nodes the root reaches.

In a topological order, a node's incoming arcs are all decided before any of its outgoing arcs. So whether it
is reached is known before it matters, and a state needs only one bit for each *slot*. That is the place that
the layout gives a node while it is on the frontier, and which a later node then takes over.
"""

import numpy as np

from reljax._structure.frontier.states import settle
from reljax._structure.frontier.steps import FrontierStep, Layout, NodeStep

_BITS_A_WORD = 63  # the sign bit is left alone


class Reach:
    """The state space of an acyclic network, along one layout. `states` is (words, states).

    The order must give a node's incoming arcs first, then its `NodeStep`, and only then its outgoing arcs.
    """

    def __init__(self, layout: Layout, terminals: set[int], root: int, ends: list[list[int]]) -> None:
        self.layout = layout
        self.root = root
        self.time = 0  # the number of the next step
        num_words = -(-layout.width // _BITS_A_WORD)
        self.states = np.zeros((num_words, 1), np.int64)

        last_arc_into = {}
        for time, step in enumerate(layout.steps):
            if not isinstance(step.item, NodeStep):
                _, head = ends[step.item]
                last_arc_into[head] = time
        # The terminals that may yet be reached, by the step that gives each its last chance. A terminal's own
        # failure is a factor outside the search, so it has no `NodeStep` to wait for.
        self.terminal_due = {last_arc_into[node]: node for node in terminals - {root}}

    def advance(self, step: FrontierStep) -> np.ndarray:
        """Decide an arc or a node.

        Returns a (2, states before) array, for the part down and up. Each entry is the number of the state
        that follows, or says that the outcome is settled.
        """
        # The root is reached by definition, from the step at which it comes onto the frontier.
        if self.root in step.entering:
            word, bit = self._place(self.root)
            self.states[word] |= 1 << bit

        # Every state comes twice: first with the part down, and then with it up.
        count = self.states.shape[1]
        states = np.tile(self.states, 2)
        if isinstance(step.item, NodeStep):
            word, bit = self._place(step.item.node)
            states[word, :count] &= ~(1 << bit)
        else:
            tail, head = step.nodes
            word, bit = self._place(head)
            states[word, count:] |= self._is_reached(self.states, tail) << bit

        failed = np.zeros(2 * count, bool)
        connected = None
        if self.time in self.terminal_due:
            failed = self._is_reached(states, self.terminal_due.pop(self.time)) == 0
            if not self.terminal_due:
                connected = ~failed

        for word, bit in map(self._place, step.leaving):
            states[word] &= ~(1 << bit)
        reaches_nothing = ~states.any(axis=0)
        self.states, targets = settle(states, failed | reaches_nothing, connected)
        self.time += 1
        return targets.reshape(2, count)

    def reached(self, nodes: list[int]) -> np.ndarray:
        """(nodes, states): which of these frontier nodes the root reaches."""
        return np.array([self._is_reached(self.states, node) for node in nodes], bool)

    def _place(self, node: int) -> tuple[int, int]:
        """The word that holds a node's bit, and the bit's position in it."""
        return divmod(self.layout.slot[node], _BITS_A_WORD)

    def _is_reached(self, states: np.ndarray, node: int) -> np.ndarray:
        """(states,) of 0 and 1."""
        word, bit = self._place(node)
        return (states[word] >> bit) & 1
