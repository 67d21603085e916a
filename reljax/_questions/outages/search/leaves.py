"""A link or a node as the smallest branch, and what the pass back tells a link of the rest."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from reljax._questions.outages.search.branches import Branch
from reljax._questions.outages.search.links import Link, Outside, mix
from reljax._questions.outages.search.orders import Schedule
from reljax._structure.reductions import PartStates
from reljax._structure.tape import Slots, Tape, guess_of
from reljax._types import Number

_State = tuple[int, int]  # whether the arc into each end is up
_Point = tuple[int, ...]  # the ends that feed it


class Weighed(NamedTuple):
    branch: Branch
    masses: Slots
    guesses: np.ndarray

    @classmethod
    def of(cls, branch: Branch, tape: Tape, masses: Sequence[Number]) -> "Weighed":
        return cls(branch, Slots(tape).like(masses), np.array([guess_of(mass) for mass in masses], float))


def node_leaf(tape: Tape, node: int, states: PartStates, schedule: Schedule) -> Weighed:
    rows = np.array([[0, schedule.bits[node]]], np.min_scalar_type(2 * schedule.root))
    return Weighed.of(Branch([node], rows, np.zeros(0, int), rows[0, :0]), tape, [states.down, states.up])


def group_leaf(tape: Tape, gates: Sequence[int], states: PartStates, schedule: Schedule) -> Weighed:
    dtype = np.min_scalar_type(2 * schedule.root)
    doomed = np.zeros((max(schedule.slots.values()) // (8 * dtype.itemsize) + 1, 2), dtype)
    none = np.zeros((0, 2), dtype)
    for word, bit in (divmod(schedule.slots[gate], 8 * dtype.itemsize) for gate in gates):
        doomed[word, 0] |= dtype.type(1 << bit)
    return Weighed.of(Branch([], none, np.zeros(0, int), none[:, 0], doomed), tape, [states.down, states.up])


@lru_cache(4096)
def _pattern(
    states: tuple[_State, ...],
    points: tuple[_Point, ...],
    bits: tuple[int, ...],
    own: tuple[int, ...],
    root: int,
    is_symmetric: bool,
) -> tuple[tuple[np.ndarray, ...], dict[tuple[_State, _Point], int]]:
    """A branch's arrays, and where each point's value will be. An end has its `own` bit if it never fails."""
    rows, marks, places = [], dict[tuple[int, int], int](), {}
    for number, state in enumerate(states):
        row = [min(own[i] | state[i] * bits[1 - i], root) for i in (0, 1)]
        rows.append([row[i] for i in (0, 1) if bits[i] != root])
        # A point that both ends feed is asked with the link up, where that keeps the states partitions.
        for point in points[: 2 if is_symmetric and not state[0] and (1, 1) in states else 3]:
            fed_by = 0
            for i in point:
                fed_by |= row[i] if own[i] else bits[i]
            places[state, point] = 1 if fed_by >= root else marks.setdefault((number, fed_by), 2 + len(marks))
    dtype = np.min_scalar_type(2 * root)
    return (
        np.array(rows, dtype).T,
        np.array([x[0] for x in marks], int),
        np.array([x[1] for x in marks], dtype),
    ), places


class LinkLeaf:
    def __init__(self, link: Link, top: int, schedule: Schedule, asked: Collection[int]) -> None:
        self.link, self.top, self.ends, self.schedule = link, top, list(link.into), schedule
        first, second = (
            [(is_up, mass) for is_up, mass in enumerate((arc.down, arc.up)) if mass]
            for arc in link.into.values()
        )
        if link.is_symmetric:
            self.states = {(is_up, is_up): mass for is_up, mass in first}
        else:
            self.states = {(a, b): a_mass * b_mass for a, a_mass in first for b, b_mass in second}
        self.points = (
            ((0,), (1,), (0, 1)) if link.hides else tuple((i,) for i in (0, 1) if self.ends[i] in asked)
        )

    def weighed(self, tape: Tape, fragile: Collection[int]) -> Weighed:
        root = self.schedule.root
        bits = tuple(self.schedule.bits.get(end, root) for end in self.ends)
        own = tuple(
            0 if end in fragile or end in self.schedule.slots else bit
            for end, bit in zip(self.ends, bits, strict=True)
        )
        arrays, self.places = _pattern(
            tuple(self.states), self.points, bits, own, root, self.link.is_symmetric
        )
        return Weighed.of(
            Branch([end for end in self.ends if end != self.top], *arrays), tape, list(self.states.values())
        )

    def outside(self, values: Slots) -> Outside:
        """From the values of its marks."""

        def given(point: _Point, i: int, is_up: int) -> Number:
            """With the arc into end i in that state, or if it never is, anything."""
            states = [state for state in self.states if state[i] == is_up] or [next(iter(self.states))]
            found = [values[self.places[state, point]] for state in states]
            return mix(self.link.into[self.ends[1 - i]], *found) if len(found) > 1 else found[0]

        ends = {self.ends[i]: (given((i,), i, 0), given((i,), i, 1)) for i in (0, 1) if (i,) in self.points}
        either = given((0, 1), 0, 1) if self.link.hides else 0
        if self.link.hides and not self.link.is_symmetric:
            either = mix(self.link.into[self.ends[0]], given((0, 1), 0, 0), either)
        return Outside(ends, either)
