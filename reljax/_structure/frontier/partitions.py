"""States of an undirected search: which frontier nodes are connected to which.

A state is a partition of the frontier into components. It is stored as one *label* a slot, packed in bit
fields. The label is the slot of the component's *leader*, which is the member that will leave the frontier
last. That choice has three merits. Equal partitions have equal words. A node's leaving never changes another
node's label. And a component loses its last frontier node exactly when its leader leaves.

Say that a, b and c have the slots 0, 1 and 2, and will leave in the order b, a, c:

    Partition    a|b|c      ab|c       a|bc       abc
    Labels       0 1 2      0 0 2      0 2 2      2 2 2

A free slot holds its own number, so a node that enters is a component by itself. Unless every node is a
terminal, a label has one more bit on top, the *flag*, which says that the component holds a terminal.
"""

from collections.abc import Iterator

import numpy as np

from reljax._structure.frontier.bit_fields import BitFields
from reljax._structure.frontier.states import KeptPairs, down_and_up, settle
from reljax._structure.frontier.steps import FrontierStep, Layout, NodeStep
from reljax._types import AnyArray

_PAIRS_AT_ONCE = 1 << 13  # few enough to stay in the processor's cache while they are joined


class Partitions:
    """The state space of an undirected network, along one layout. `states` is (words, states).

    A node that can fail must have its `NodeStep` before its edges, and must not be a terminal.
    """

    def __init__(self, layout: Layout, terminals: set[int], all_terminal: bool) -> None:
        self.layout = layout
        self.terminals = terminals
        self.all_terminal = all_terminal
        self.unseen_terminals = set(terminals)
        self.frontier_size = 0

        # A node that is down has the highest label, which must then be no slot's.
        self.nodes_fail = any(isinstance(step.item, NodeStep) for step in layout.steps)
        num_labels = layout.width + 1 if self.nodes_fail else layout.width
        leader_bits = max((num_labels - 1).bit_length(), 1)
        self.leader_mask = (1 << leader_bits) - 1
        self.down_label = self.leader_mask
        self.flag = 0 if all_terminal else 1 << leader_bits
        self.fields = BitFields(layout.width, leader_bits if all_terminal else leader_bits + 1)
        self.states = self.fields.own_slots.copy()

        leaving = [node for step in layout.steps for node in step.leaving] + list(layout.boundary)
        self.departure_of_node = {node: time for time, node in enumerate(leaving)}
        self.departure_of_label = np.zeros(1 << self.fields.bits, np.int32)

    def advance(self, step: FrontierStep) -> np.ndarray:
        """Decide an edge or a node. Returns the (2, states before) targets, for down and up."""
        self._enter(step.entering)
        slots = self._slots(step.nodes)
        if isinstance(step.item, NodeStep):
            down = self.states.copy()
            self.fields.write(down, slots[0], self.down_label)
            return self._settle(np.concatenate([down, self.states], axis=1), step).reshape(2, -1)

        # An edge that is down changes no state. One that is up changes those in which its ends are apart.
        first, second = (self.fields.read(self.states, slot) for slot in slots)
        matters = first != second
        if self.nodes_fail:
            matters &= (first != self.down_label) & (second != self.down_label)
        changed = np.flatnonzero(matters)
        up = self.states.take(changed, axis=1, mode="wrap")
        self._merge(up, first.take(changed, mode="wrap"), second.take(changed, mode="wrap"))
        targets = self._settle(np.concatenate([self.states, up], axis=1), step)
        return down_and_up(targets, changed)

    def join(self, step: FrontierStep, branch: "Partitions", pairs: KeptPairs | None) -> np.ndarray:
        """Join the final states of a branch to those here.

        Returns the (pairs,) targets. If `pairs` is None, all meet, and the targets are (its states, states
        before).
        """
        self._enter(step.entering)
        self.unseen_terminals -= branch.layout.inside
        if pairs is not None:
            return self._settle(self._joined(step.nodes, branch, _listed_pairs(pairs)), step)
        shape = (branch.states.shape[1], self.states.shape[1])
        return self._settle(self._joined(step.nodes, branch, _all_pairs(*shape)), step).reshape(shape)

    def reached(self, nodes: list[int]) -> np.ndarray:
        """(nodes, states): which of these frontier nodes are connected to a terminal."""
        return (self.fields.read_many(self.states, self._slots(nodes)) & self.flag) > 0

    def component_sums(self, nodes: list[int], values: np.ndarray) -> np.ndarray:
        """(slots, states): the sum of the frontier `nodes`' `values` in the component that each slot leads.

        Every node must be a terminal, so that a label is a slot and no more.
        """
        count = self.states.shape[1]
        # Turn each label into the flat position of its leader's row and its state's column.
        cells = self.fields.read_many(self.states, self._slots(nodes))
        cells *= count
        cells += np.arange(count)
        sums = np.bincount(cells.ravel(), np.repeat(values, count), self.layout.width * count)
        return sums.reshape(-1, count)

    def _slots(self, nodes: list[int]) -> list[int]:
        return [self.layout.slot[node] for node in nodes]

    def _enter(self, nodes: list[int]) -> None:
        self.frontier_size += len(nodes)
        for node in nodes:
            slot = self.layout.slot[node]
            self.departure_of_label[slot] = self.departure_of_node[node]
            self.departure_of_label[slot | self.flag] = self.departure_of_node[node]
            if node in self.terminals:
                self.unseen_terminals.discard(node)
                if not self.all_terminal:
                    self.fields.write(self.states, slot, slot | self.flag)

    def _merge(self, states: np.ndarray, first: np.ndarray, second: np.ndarray, flags: AnyArray = 0) -> None:
        """In place, make one component of the two with the (states,) labels `first` and `second`.

        It is flagged if either was, or where `flags` says so.
        """
        departure = self.departure_of_label
        first_leaves_later = departure.take(first, mode="wrap") > departure.take(second, mode="wrap")
        # XOR with the difference turns either label into the other. This picks one faster than `np.where`.
        difference = first ^ second
        label = second ^ (difference * first_leaves_later)
        if self.all_terminal:
            self.fields.toggle_where(states, label ^ difference, difference)
        else:
            # The leader's own component may gain the flag, so both are labelled anew.
            label |= (first | second | flags) & self.flag
            self.fields.toggle_where(states, first, first ^ label)
            self.fields.toggle_where(states, second, second ^ label)

    def _joined(
        self, nodes: list[int], branch: "Partitions", batches: Iterator[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """(words, pairs): the state that each pair makes. `nodes` are the boundary of the branch.

        To lay a state of the branch over one here is to connect each of those nodes to its leader there.
        """
        slots = self._slots(nodes)
        their_slots = branch._slots(nodes)
        slot_here = np.zeros(branch.leader_mask + 1, np.intp)
        slot_here[their_slots] = slots

        # Each of these is (nodes, the branch's states), and is in terms of the slots here.
        their_labels = branch.fields.read_many(branch.states, their_slots)
        leaders = slot_here[their_labels & branch.leader_mask]
        leader_words, leader_shifts = self.fields.locate(leaders)
        flags = (their_labels > branch.leader_mask) * self.flag

        # A node that leads its component in every state of the branch, and brings no flag, adds nothing.
        adds_something = (leaders != np.array(slots)[:, None]) | (flags > 0)
        active = np.flatnonzero(adds_something.any(axis=1)).tolist()

        joined = []
        for own, theirs in batches:
            states = self.states.take(own, axis=1, mode="wrap")
            columns = np.arange(len(own))
            for i in active:
                if len(states) == 1:
                    words = states[0]
                else:
                    words = states.take(leader_words[i][theirs] * len(own) + columns)
                leader_labels = (words >> leader_shifts[i][theirs]) & self.fields.mask
                new_flags = 0 if self.all_terminal else flags[i][theirs]
                self._merge_where_needed(states, self.fields.read(states, slots[i]), leader_labels, new_flags)
            joined.append(states)
        return np.concatenate(joined, axis=1)

    def _merge_where_needed(
        self, states: np.ndarray, first: np.ndarray, second: np.ndarray, flags: AnyArray
    ) -> None:
        """`_merge`, for states of which many may stay as they are."""
        # The flag is a label's top bit, so it exceeds exactly the labels that lack it.
        changed = np.flatnonzero((first != second) | (flags > first))
        if 2 * len(changed) > len(first):
            # To pick out so many would cost more than to merge the others with themselves.
            self._merge(states, first, second, flags)
        elif len(changed):
            picked = states.take(changed, axis=1, mode="wrap")
            self._merge(picked, first[changed], second[changed], 0 if self.all_terminal else flags[changed])
            states[:, changed] = picked

    def _settle(self, states: np.ndarray, step: FrontierStep) -> np.ndarray:
        """End the step: let its nodes leave, and keep the distinct `states` that go on. Returns targets."""
        self.frontier_size -= len(step.leaving)
        connected = self._connected(states, step)
        failed = None
        for slot in self._slots(step.leaving):
            # If the leader of a component with a terminal leaves, nothing more can be connected to it.
            is_cut_off = self.fields.read(states, slot) == (slot | self.flag)
            failed = is_cut_off if failed is None else failed | is_cut_off
            self.fields.write(states, slot, slot)
        self.states, targets = settle(states, failed, connected)
        return targets

    def _connected(self, states: np.ndarray, step: FrontierStep) -> AnyArray:
        """(states,): whether one component holds every terminal. None if it is too early to tell.

        Components are counted by their leaders, whose labels are their own slots.
        """
        if self.unseen_terminals:
            return None
        if not self.all_terminal:
            flagged_leaders = self.fields.own_slots | self.fields.repeated(self.flag)
            return self.fields.count_equal(states, flagged_leaders) == 1
        if self.frontier_size:
            return None
        return sum(self.fields.read(states, slot) == slot for slot in self._slots(step.leaving)) == 1


def _listed_pairs(pairs: KeptPairs) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of columns here, beside those of the branch."""
    for start in range(0, len(pairs.own), _PAIRS_AT_ONCE):
        batch = slice(start, start + _PAIRS_AT_ONCE)
        yield pairs.own[batch], pairs.theirs[batch]


def _all_pairs(num_theirs: int, num_own: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same for every pair, with the column here varying fastest."""
    count = num_theirs * num_own
    for start in range(0, count, _PAIRS_AT_ONCE):
        theirs, own = np.divmod(np.arange(start, min(start + _PAIRS_AT_ONCE, count)), num_own)
        yield own, theirs
