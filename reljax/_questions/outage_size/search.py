"""A frontier-based search that carries the sizes of components (`_structure/frontier` has the words).

A state says how the frontier's nodes are joined, as for the reliability. But a component that is cut off
does not end it. So it also has the demand that each component has gathered, and the demand that is lost
already. A component that reaches a source is *fed*, and its demand is forgotten. One that leaves the frontier
without being fed adds its demand to the loss.

    the source s, the path s - a - b, and a demand of 1 at a and at b

    After     Frontier    States                       Masses
    s-a       a           a fed, 0 lost                q
                          a alone with 1, 0 lost       p
    a-b       none        0 lost; 1 lost; 2 lost       qq; qp; p

The sizes make the states many, but nearly all are light. Those under a threshold are dropped, and their mass
is undecided, so the answer is certified. Each mass carries its derivative along the parts' failure rates,
which ends as the outages a year.
"""

from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import NODES, Parts
from reljax._structure.deadline import check_time
from reljax._structure.frontier.search import OverBudget
from reljax._structure.frontier.steps import Layout

# Otherwise a slot's label is 1 more than the least slot of its component.
_FED = 0
_DOWN = 254
_EMPTY = 255
LARGEST_FRONTIER = 100
_LEAST_MASS = 1e-290  # lighter states are always dropped, so that no mass loses digits to underflow
_LOST = -1  # the row of `_States.sizes` that has the loss


class _States(NamedTuple):
    """A column a state."""

    labels: np.ndarray  # (slots, states)
    sizes: np.ndarray  # (slots + 1, states): each component's demand, at its least slot, and then the loss
    masses: np.ndarray  # (2, states): the chance, and its derivative

    def at(self, columns: np.ndarray) -> "_States":
        return _States(*(array.take(columns, axis=1) for array in self))

    def weighted(self, chance: float, slope: float) -> "_States":
        """A copy, given an event with that chance and derivative."""
        masses = chance * self.masses
        masses[1] += slope * self.masses[0]
        return _States(self.labels.copy(), self.sizes.copy(), masses)


class SizeMasses(NamedTuple):
    """What a search has found. Losses are in the whole units of the demands."""

    losses: np.ndarray  # (states,): of those that reached the end
    masses: np.ndarray  # (2, states)
    dropped: float
    dropped_slope: float  # a bound on what the dropped states add to any derivative
    largest: int  # the most states at one step
    cells: int  # slots times states, over all the steps


class SizeSearch:
    """For an undirected network without groups, whose terminals are its sources.

    `layout` has a step for each link that the sources can reach, and `demands` are whole numbers by node.
    """

    def __init__(
        self, network: Network, layout: Layout, parts: Parts, rates: np.ndarray, demands: np.ndarray
    ) -> None:
        self.layout = layout
        self.parts = parts
        self.rates = rates
        self.demands = demands
        self.is_source = network.is_terminal
        self.first_node = parts.rows(NODES).start
        # A state is known by a random hash of its numbers. Two that share one are told apart by comparing.
        self._multipliers = np.random.default_rng(0).integers(2**62, size=2 * layout.width + 1) * 2 + 1

    def run(self, threshold: float, most_states: int) -> SizeMasses:
        """Drop the states under the `threshold`. Raises `OverBudget` if over `most_states` are left."""
        width = self.layout.width
        states = _States(
            np.full((width, 1), _EMPTY, np.uint8), np.zeros((width + 1, 1), np.int64), np.eye(2, 1)
        )
        dropped = np.zeros(2)
        largest = 0
        cells = 0
        for step in self.layout.steps:
            check_time()
            for node in step.entering:
                states = self._with_node(states, node)
            if isinstance(step.item, int):
                states = self._with_link(states, step.item, *(self.layout.slot[node] for node in step.nodes))
            for node in step.leaving:
                _leave(states, self.layout.slot[node])
            cells += width * states.masses.shape[1]
            states = self._merged(states)

            is_kept = states.masses[0] >= max(threshold, _LEAST_MASS)
            if not is_kept.all():
                # A mass that has underflowed is still counted.
                dropped += (abs(states.masses[:, ~is_kept]) + _LEAST_MASS / 1e9).sum(axis=1)
                states = states.at(np.flatnonzero(is_kept))
            largest = max(largest, states.masses.shape[1])
            if largest > most_states:
                raise OverBudget(f"would need over {most_states:,} states at one step")
        # What is still to come can add at most the rates of all parts, for each unit of mass.
        dropped_slope = dropped[1] + dropped[0] * self.rates.sum()
        return SizeMasses(states.sizes[_LOST], states.masses, dropped[0], dropped_slope, largest, cells)

    def _branches(self, states: _States, part: int) -> tuple[_States | None, _States | None]:
        """The states with that part up, and with it down. None for what cannot happen."""
        p = self.parts.p[part]
        q = self.parts.q[part]
        rate = self.rates[part]
        return states.weighted(q, -rate) if q else None, states.weighted(p, rate) if p else None

    def _with_node(self, states: _States, node: int) -> _States:
        slot = self.layout.slot[node]
        up, down = self._branches(states, self.first_node + node)
        if up is not None:
            up.labels[slot] = _FED if self.is_source[node] else slot + 1
            up.sizes[slot] = 0 if self.is_source[node] else self.demands[node]
        if down is not None:
            down.labels[slot] = _DOWN
            down.sizes[_LOST] += self.demands[node]
        return _side_by_side(up, down)

    def _with_link(self, states: _States, link: int, first: int, second: int) -> _States:
        """Only the states in which the link would join two components have to branch."""
        kept = np.minimum(states.labels[first], states.labels[second])
        gone = np.maximum(states.labels[first], states.labels[second])
        joins = (kept != gone) & (gone != _DOWN)
        columns = np.flatnonzero(joins)
        up, down = self._branches(states.at(columns), link)
        if up is not None:
            kept = kept[columns]
            gone = gone[columns]
            each = np.arange(len(columns))
            np.copyto(up.labels, kept, where=up.labels == gone)
            sizes = up.sizes[gone - 1, each]
            up.sizes[gone - 1, each] = 0
            up.sizes[np.maximum(kept, 1) - 1, each] += np.where(kept == _FED, 0, sizes)
        return _side_by_side(states.at(np.flatnonzero(~joins)), up, down)

    def _merged(self, states: _States) -> _States:
        """With one column for the states that are alike."""
        count = states.masses.shape[1]
        if count < 2:
            return states
        keys = np.zeros(count, np.int64)
        for row, multiplier in zip([*states.labels, *states.sizes], self._multipliers, strict=True):
            keys += row * multiplier
        ordered = states.at(np.argsort(keys))
        is_new = np.ones(count, bool)
        is_new[1:] = (np.diff(ordered.labels) != 0).any(axis=0) | (np.diff(ordered.sizes) != 0).any(axis=0)
        firsts = np.flatnonzero(is_new)
        return ordered.at(firsts)._replace(masses=np.add.reduceat(ordered.masses, firsts, axis=1))


def _side_by_side(*pieces: _States | None) -> _States:
    present = [piece for piece in pieces if piece is not None]
    return _States(*(np.concatenate(arrays, axis=1) for arrays in zip(*present, strict=True)))


def _leave(states: _States, slot: int) -> None:
    """Empty a slot. A component that was named for it passes to its next slot, or if it has none is lost."""
    columns = np.flatnonzero(states.labels[slot] == slot + 1)
    states.labels[slot] = _EMPTY
    labels = states.labels[:, columns]
    is_member = labels == slot + 1
    heirs = np.where(is_member.any(axis=0), is_member.argmax(axis=0), _LOST)
    states.labels[:, columns] = np.where(is_member, (heirs + 1).astype(np.uint8), labels)
    states.sizes[heirs, columns] += states.sizes[slot, columns]
    states.sizes[slot] = 0
