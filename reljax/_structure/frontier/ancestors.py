"""States of a search over a directed graph with cycles: who reaches whom.

A state is a column of bit masks. The row of a frontier node holds the frontier nodes that reach it, itself
included, or all bits once the root does. A terminal that leaves the frontier unreached stays as a further
row, since the root has yet to reach one of those nodes. A node's bit is cleared after its last incoming
arc, as nothing more can come by way of it.
"""

import numpy as np

from reljax._structure.frontier.steps import Layout, Node, Step, settle

WIDEST = 63  # one more bit tells a row that is reached from one that merely holds every node


class Ancestors:
    """A node's `Node` step comes before all of its arcs."""

    def __init__(self, layout: Layout, terminals: set[int], root: int, ends: list[list[int]]) -> None:
        self.layout, self.root, self.terminals, self.unseen = layout, root, terminals, set(terminals)
        self.dtype = np.min_scalar_type((2 << layout.width) - 1)
        self.all = self.dtype.type(np.iinfo(self.dtype).max)
        self.states = np.zeros((layout.width, 1), self.dtype)
        self.needed: set[int] = set()  # the slots of the terminals on the frontier
        arcs = [(time, ends[s.item]) for time, s in enumerate(layout.steps) if not isinstance(s.item, Node)]
        self.last_out, self.last_in = ({arc[end]: time for time, arc in arcs} for end in (0, 1))
        self.time = 0

    def advance(self, step: Step, other: None) -> np.ndarray:
        """Take a step. Returns the (2, states before) targets, for down and up."""
        slot, count = self.layout.slot, self.states.shape[1]
        for node in step.entering:
            self.states[slot[node]] = self.all if node == self.root else self._bit(node)
            self.unseen.discard(node)
            self.needed.update([slot[node]] * (node in self.terminals))
        if isinstance(step.item, Node):
            changed, states = np.arange(count), np.tile(self.states, 2)
            states[slot[step.item.node], :count] = 0
        else:
            tail, head = step.nodes
            joined = self.states | self.states[slot[tail]] * (self.states & self._bit(head) > 0)
            changed = np.flatnonzero((joined != self.states).any(axis=0))
            states = np.concatenate([self.states, joined.take(changed, axis=1)], axis=1)
        found = self._settle(self._retired(states, step))
        target = np.stack([found[:count], found[:count]])
        target[1, changed] = found[count:]
        self.time += 1
        return target

    def reached(self, nodes: list[int]) -> np.ndarray:
        """(nodes, states): which frontier nodes the root reaches."""
        return self.states[[self.layout.slot[node] for node in nodes]] == self.all

    def _bit(self, node: int) -> np.generic:
        return self.dtype.type(1 << self.layout.slot[node])

    def _retired(self, states: np.ndarray, step: Step) -> np.ndarray:
        """Without what can no longer matter, so that more states are equal."""
        for node in step.nodes:
            if self.last_in.get(node, 0) <= self.time:
                states &= ~(self._bit(node) * (states != self.all))
        for node in step.nodes:
            slot = self.layout.slot[node]
            if self.last_out.get(node, 0) <= self.time:
                if slot in self.needed:
                    self.needed.remove(slot)
                    states = np.concatenate([states, states[slot, None]])
                states[slot] = 0
        return states

    def _settle(self, states: np.ndarray) -> np.ndarray:
        width, needed = self.layout.width, sorted(self.needed)
        # A waiting terminal is dropped if whatever reaches another terminal reaches it too.
        for row in range(width, len(states)):
            others = states[[*needed, *range(width, row), *range(row + 1, len(states))]]
            states[row] |= self.all * (others & ~states[row] == 0).any(axis=0)
        waiting = states[width:]
        for sweep in range(len(waiting)):  # a sort, by whole rows
            low, high = waiting[sweep % 2 : -1 : 2], waiting[sweep % 2 + 1 :: 2]
            low[:], high[:] = np.minimum(low, high), np.maximum(low, high)
        states = states[: width + np.count_nonzero((waiting != self.all).any(axis=1))]
        least = states[[*needed, *range(width, len(states))]].min(axis=0, initial=self.all)
        failed, connected = least == 0, None if self.unseen else least == self.all
        if self.root not in self.unseen:
            failed |= states[:width].max(axis=0) != self.all
        rows, count = states.shape
        packed = np.zeros((count, -(-rows * states.itemsize // 8) * 8 // states.itemsize), self.dtype)
        packed[:, :rows] = states.T
        words, target = settle(np.ascontiguousarray(packed.view(np.int64).T), failed, connected)
        self.states = np.ascontiguousarray(np.ascontiguousarray(words.T).view(self.dtype)[:, :rows].T)
        return target
