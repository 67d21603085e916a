"""States of a search with shared risk groups.

A group is decided just before its first edge. If it is down, then so are all its edges, and the state must
remember that until their turns come. So a state is a state of the plain network, with a set of *forced*
edges: those still to come that a group has already taken down. It holds edges and not groups, so histories
that force the same edges merge, however many groups overlap there.
"""

from collections.abc import Iterator

import numpy as np

from reljax._graph.network import Network
from reljax._structure.frontier.states import FIRST_STATE, StateSpace, distinct
from reljax._structure.frontier.steps import EdgeOrder, FrontierStep, GroupStep, Layout, NodeStep

_BITS_A_WORD = 63  # the sign bit is left alone


def with_group_steps(order: EdgeOrder, network: Network) -> EdgeOrder:
    """An order without branches, with each group's step put just before its first edge."""
    groups_by_edge = network.groups_by_edge()
    decided: set[int] = set()
    result: EdgeOrder = []
    for item in order:
        if not isinstance(item, NodeStep):
            new = [group for group in groups_by_edge[item] if group not in decided]
            decided.update(new)
            result.extend(GroupStep(group) for group in new)
        result.append(item)
    return result


def bits_for_groups(order: list[int], network: Network) -> Iterator[int]:
    """After each edge, a bound on the log2 of the factor by which groups multiply the states.

    A group is open from its first edge to its last. The forced edges follow from which open groups are down,
    and they are a subset of those groups' edges to come. So either count is a bound.
    """
    groups_by_edge = network.groups_by_edge()
    to_come = set(order)
    edges_left: dict[int, int] = {}  # by open group
    may_be_forced: set[int] = set()
    for edge in order:
        to_come.discard(edge)
        may_be_forced.discard(edge)
        for group in groups_by_edge[edge]:
            if group in edges_left:
                edges_left[group] -= 1
            else:
                later_edges = to_come.intersection(network.groups[group].edges)
                edges_left[group] = len(later_edges)
                may_be_forced |= later_edges
            if not edges_left[group]:
                del edges_left[group]
        yield min(len(edges_left), len(may_be_forced))


class GroupStates:
    """The state space of a network with groups, built over the `inner` space of the network without them.

    `states` is (1 + words, states). Row 0 holds a column of the inner space's states. The other rows have a
    bit for each edge that may be forced, from the step of its first group to its own.
    """

    def __init__(self, inner: StateSpace, layout: Layout, network: Network) -> None:
        self.inner = inner
        self.bit_of_edge: dict[int, int] = {}
        self.bits_of_group: dict[int, list[int]] = {}

        to_come = {step.item for step in layout.steps if isinstance(step.item, int)}
        free_bits: list[int] = []
        num_bits = 0
        for step in layout.steps:
            if isinstance(step.item, GroupStep):
                edges = [edge for edge in network.groups[step.item.group].edges if edge in to_come]
                for edge in edges:
                    if edge not in self.bit_of_edge:
                        self.bit_of_edge[edge] = free_bits.pop() if free_bits else num_bits
                        num_bits = max(num_bits, self.bit_of_edge[edge] + 1)
                self.bits_of_group[step.item.group] = [self.bit_of_edge[edge] for edge in edges]
            elif not isinstance(step.item, NodeStep):
                to_come.remove(step.item)
                if step.item in self.bit_of_edge:
                    free_bits.append(self.bit_of_edge[step.item])

        num_words = -(-num_bits // _BITS_A_WORD)
        self.states = np.zeros((1 + num_words, 1), np.int64)

    def advance(self, step: FrontierStep) -> np.ndarray:
        """Decide a group, an edge or a node. Returns the (2, states before) targets, for down and up."""
        # Every state comes twice: first with the part down, and then with it up.
        count = self.states.shape[1]
        states = np.tile(self.states, 2)
        if isinstance(step.item, GroupStep):
            for row, bit in map(_place, self.bits_of_group[step.item.group]):
                states[row, :count] |= 1 << bit
            self.states, place = distinct(states)
            return place.reshape(2, count) + FIRST_STATE

        targets = self._inner_targets(step)
        if step.item in self.bit_of_edge:
            # A forced edge is down whatever its own state. After its step, its bit is free for another.
            row, bit = _place(self.bit_of_edge[step.item])
            is_forced = ((self.states[row] >> bit) & 1) == 1
            np.copyto(targets[1], targets[0], where=is_forced)
            states[row] &= ~(1 << bit)

        # What has ended in the inner space has ended here. The other targets become states of this space.
        states[0] = targets.ravel() - FIRST_STATE
        going_on = np.flatnonzero(states[0] >= 0)
        self.states, place = distinct(states.take(going_on, axis=1))
        targets.put(going_on, place + FIRST_STATE)
        return targets

    def _inner_targets(self, step: FrontierStep) -> np.ndarray:
        """Advance the inner space. Returns its (2, states here) targets."""
        inner = self.inner
        columns = self.states[0]
        # Pruning and forced edges leave inner states that no state here refers to. Those are dropped first.
        is_used = np.zeros(inner.states.shape[1], bool)
        is_used[columns] = True
        if not is_used.all():
            inner.states = inner.states.compress(is_used, axis=1)
            columns = (np.cumsum(is_used) - 1)[columns]
        return inner.advance(step).take(columns, axis=1)


def _place(bit_number: int) -> tuple[int, int]:
    """The row of `GroupStates.states` that holds a bit, and the bit's position in it."""
    word, bit = divmod(bit_number, _BITS_A_WORD)
    return 1 + word, bit
