"""States of a search over a directed graph with cycles: who reaches whom.

With cycles, no order can settle whether the root reaches a node before that node's outgoing arcs are decided.
So a state keeps, for each frontier node, the set of its *ancestors*: the frontier nodes that reach it, itself
included. The set is a row of bits, one a slot. Once the root reaches a node, all the bits of its row are set.
A node that is down has an empty row.

A terminal may run out of outgoing arcs before it is reached. Its row then moves below those of the slots, and
*waits* there for the root to reach one of its ancestors. For example, with the terminal t:

    Decided, all up      Row of a     Row of b     Waiting
    a -> b               {a}          {a, b}
    b -> t               {a}          {a, b}       {a, b}
    root -> a            reached      reached      reached, so the row is dropped
"""

import numpy as np

from reljax._structure.frontier.states import down_and_up, settle
from reljax._structure.frontier.steps import FrontierStep, Layout, NodeStep

MOST_SLOTS = 63  # one more bit tells a row that is reached from one that merely holds every node


class Ancestors:
    """The state space of a directed network with cycles, along one layout.

    `states` is (slots + waiting rows, states), in the smallest unsigned type that holds a row. A node's
    `NodeStep` must come before all of its arcs.
    """

    def __init__(self, layout: Layout, terminals: set[int], root: int, ends: list[list[int]]) -> None:
        self.layout = layout
        self.root = root
        self.terminals = terminals
        self.unseen_terminals = set(terminals)
        self.terminal_slots: set[int] = set()  # of the terminals whose rows have not yet moved
        self.time = 0  # the number of the next step

        self.dtype = np.min_scalar_type((2 << layout.width) - 1)
        self.reached_row = self.dtype.type(np.iinfo(self.dtype).max)
        self.states = np.zeros((layout.width, 1), self.dtype)

        self.last_arc_from: dict[int, int] = {}
        self.last_arc_into: dict[int, int] = {}
        for time, step in enumerate(layout.steps):
            if not isinstance(step.item, NodeStep):
                tail, head = ends[step.item]
                self.last_arc_from[tail] = time
                self.last_arc_into[head] = time

    def advance(self, step: FrontierStep) -> np.ndarray:
        """Decide an arc or a node. Returns the (2, states before) targets, for down and up."""
        for node in step.entering:
            self._enter(node)

        # `states` gets every state with the part down, and then those that it changes with the part up.
        slot = self.layout.slot
        if isinstance(step.item, NodeStep):
            count = self.states.shape[1]
            changed = np.arange(count)
            states = np.tile(self.states, 2)
            states[slot[step.item.node], :count] = 0
        else:
            # Whatever the head reaches gains the ancestors of the tail.
            tail, head = step.nodes
            up = self.states | (self.states[slot[tail]] * ((self.states & self._bit(head)) > 0))
            changed = np.flatnonzero((up != self.states).any(axis=0))
            states = np.concatenate([self.states, up.take(changed, axis=1)], axis=1)

        states = self._forget_the_spent(states, step)
        states = self._tidy_waiting_rows(states)
        targets = self._settle(states)
        self.time += 1
        return down_and_up(targets, changed)

    def reached(self, nodes: list[int]) -> np.ndarray:
        """(nodes, states): which of these frontier nodes the root reaches."""
        return self.states[[self.layout.slot[node] for node in nodes]] == self.reached_row

    def _bit(self, node: int) -> np.generic:
        return self.dtype.type(1 << self.layout.slot[node])

    def _enter(self, node: int) -> None:
        slot = self.layout.slot[node]
        self.states[slot] = self.reached_row if node == self.root else self._bit(node)
        if node in self.terminals:
            self.unseen_terminals.discard(node)
            self.terminal_slots.add(slot)

    def _forget_the_spent(self, states: np.ndarray, step: FrontierStep) -> np.ndarray:
        """Clear what can no longer matter after this step, so that more states are equal."""
        # After a node's last incoming arc, the root can reach nothing new by way of that node.
        for node in step.nodes:
            if self.last_arc_into.get(node, 0) <= self.time:
                states &= ~(self._bit(node) * (states != self.reached_row))

        # After its last outgoing arc, it passes its ancestors on to nobody. Only a terminal still needs them.
        for node in step.nodes:
            slot = self.layout.slot[node]
            if self.last_arc_from.get(node, 0) <= self.time:
                if slot in self.terminal_slots:
                    self.terminal_slots.remove(slot)
                    states = np.concatenate([states, states[slot, None]])
                states[slot] = 0
        return states

    def _tidy_waiting_rows(self, states: np.ndarray) -> np.ndarray:
        """Bring the waiting rows into one form, so that states which ask the same are equal."""
        width = self.layout.width
        # If another terminal's ancestors are all among a row's, to reach that terminal is to reach this one.
        # Such a row asks nothing more, and counts as reached.
        for row in range(width, len(states)):
            others = states[[other for other in self._terminal_rows(states) if other != row]]
            is_implied = ((others & ~states[row]) == 0).any(axis=0)
            states[row] |= self.reached_row * is_implied

        # Sort each state's waiting rows by odd-even transposition, which works on whole rows at a time.
        waiting = states[width:]
        for sweep in range(len(waiting)):
            low = waiting[sweep % 2 : -1 : 2]
            high = waiting[sweep % 2 + 1 :: 2]
            low[:], high[:] = np.minimum(low, high), np.maximum(low, high)

        # Reached rows are now last, and those that are reached in every state can go.
        still_waiting = np.count_nonzero((waiting != self.reached_row).any(axis=1))
        return states[: width + still_waiting]

    def _terminal_rows(self, states: np.ndarray) -> list[int]:
        return [*self.terminal_slots, *range(self.layout.width, len(states))]

    def _settle(self, states: np.ndarray) -> np.ndarray:
        """Keep the distinct `states` that go on, and return a target for each."""
        least = states[self._terminal_rows(states)].min(axis=0, initial=self.reached_row)
        failed = least == 0  # a terminal has no ancestor left
        connected = None if self.unseen_terminals else least == self.reached_row
        if self.root not in self.unseen_terminals:
            # Once the root has entered, it can go further only from a frontier node that it reaches.
            failed |= states[: self.layout.width].max(axis=0) != self.reached_row

        words, targets = settle(_as_words(states), failed, connected)
        self.states = _as_rows(words, self.dtype, len(states))
        return targets


def _as_words(states: np.ndarray) -> np.ndarray:
    """(words, states) int64s with the same bits, of which there are fewer to hash and to compare."""
    num_rows, count = states.shape
    rows_a_word = 8 // states.itemsize
    num_words = -(-num_rows // rows_a_word)
    padded = np.zeros((count, num_words * rows_a_word), states.dtype)
    padded[:, :num_rows] = states.T
    return np.ascontiguousarray(padded.view(np.int64).T)


def _as_rows(words: np.ndarray, dtype: np.dtype, num_rows: int) -> np.ndarray:
    """The inverse of `_as_words`."""
    padded = np.ascontiguousarray(words.T).view(dtype)
    return np.ascontiguousarray(padded[:, :num_rows].T)
