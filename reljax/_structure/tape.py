"""Record sums and products as a list of operations `value[target] += value[a] * value[b]`.

Slots 0, 1 and 2 hold 0, 1 and 1/2. Input i has its p in slot 3 + 2i, and its 1 - p in the next. Each
operation has a level, and reads only what lower levels wrote, so those of one level can run together.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.frontier.steps import CONNECTED, FAILED, FIRST_STATE
from reljax._structure.reductions import PartStates
from reljax._structure.transitions import Transitions
from reljax._types import AnyArray, ArrayLike, Number

HALF, FIRST_INPUT = 2, 3
FAN_IN = 32  # a long sum is a tree of short ones, or float32 would round its small terms away


class Piece(NamedTuple):
    level: int
    operations: np.ndarray  # (count, 3): target, a and b


class Tape:
    """`roundings` bounds the rounded operations that `contract` has put behind any one term."""

    def __init__(self, num_inputs: int) -> None:
        self.num_inputs, self.size, self.roundings = num_inputs, FIRST_INPUT + 2 * num_inputs, 0
        self.cost = 0  # operations, but for single ones
        self._pieces: list[Piece] = []
        self._single: list[int] = []  # level, target, a and b of each

    def link(self, i: int, p: float = math.nan, q: float = math.nan) -> PartStates:
        check_time()
        return PartStates(
            up=Slot(self, FIRST_INPUT + 2 * i + 1, 0, q), down=Slot(self, FIRST_INPUT + 2 * i, 0, p)
        )

    def new(self, *products: tuple[Number, Number]) -> "Slot":
        """A slot with their sum. Each factor is a `Slot`, 0 or 1."""
        level, guess = 0, 0.0
        for a, b in products:
            level = max(level, getattr(a, "level", 0), getattr(b, "level", 0))
            guess += guess_of(a) * guess_of(b)
        for a, b in products:
            self._single += (level + 1, self.size, int(a), int(b))
        self.size += 1
        return Slot(self, self.size - 1, level + 1, guess)

    def sums(self, position: np.ndarray, a: np.ndarray, b: ArrayLike, count: int, level: int) -> "Slots":
        """`count` new slots, with a[i] * b[i] added to the one at position[i]. Those are ready at `level`."""
        operations = np.empty((len(position), 3), np.int32)
        operations[:, 0], operations[:, 1], operations[:, 2] = position, a, b
        operations[:, 0] += self.size  # in 32 bits, as `position` may come from a compact table
        self._pieces.append(Piece(level + 1, operations))
        self.size, self.cost = self.size + count, self.cost + len(position)
        return Slots(self, np.arange(self.size - count, self.size, dtype=np.int32), level + 1)

    def total(self, a: np.ndarray, b: ArrayLike, level: int) -> Number:
        """The sum of a[i] * b[i]."""
        while len(a):
            sums = self.sums(np.arange(len(a)) // FAN_IN, a, b, -(-len(a) // FAN_IN), level)
            a, b, level = sums.index, 1, sums.level
            if len(a) == 1:
                return sums[0]
        return 0

    def contract(
        self, table: Transitions, legs: Sequence["Slots | int"], first: Sequence[Number] = ()
    ) -> "Slots":
        """Sum a table's products onto the leg that is given by its length.

        The result follows those `first`.
        """
        out = next(i for i, leg in enumerate(legs) if isinstance(leg, int))
        indices, given = table.indices(), [(i, leg) for i, leg in enumerate(legs) if isinstance(leg, Slots)]
        position, (a, b) = indices[out], (leg.index[indices[i]] for i, leg in given)
        level, count = max(leg.level for _, leg in given), legs[out]
        assert isinstance(count, int)
        while (sizes := np.bincount(position, minlength=count)).max(initial=0) > 4 * FAN_IN:
            order, groups = np.argsort(position, kind="stable"), -(-sizes // FAN_IN)
            within = np.empty(len(order), int)
            within[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            sums = self.sums(
                (np.cumsum(groups) - groups)[position] + within // FAN_IN, a, b, int(groups.sum()), level
            )
            position, a, b, level = np.repeat(np.arange(count), groups), sums.index, np.int32(1), sums.level
            self.roundings += FAN_IN + 1
        self.roundings += int(sizes.max(initial=0)) + 1
        head, sums = Slots(self).like(first), self.sums(position, a, b, count, level)
        return Slots(self, np.append(head.index, sums.index), max(head.level, sums.level))

    def pieces(self) -> list[Piece]:
        """In order of level."""
        single = np.array(self._single, np.int32).reshape(-1, 4)
        single = single[np.argsort(single[:, 0], kind="stable")]
        levels, starts = np.unique(single[:, 0], return_index=True)
        own = map(Piece, levels.tolist(), np.split(single[:, 1:], starts[1:]))
        return sorted([*own, *self._pieces], key=lambda piece: piece.level)


class Slot:
    """A recorded number. It mixes with the integers 0 and 1, which are their own slots.

    `guess` is its value at the probabilities that its inputs were given, if any.
    """

    __slots__ = ("guess", "index", "level", "tape")

    def __init__(self, tape: Tape, index: int, level: int = 0, guess: float = math.nan) -> None:
        self.tape, self.index, self.level, self.guess = tape, index, level, guess

    def __index__(self) -> int:
        return self.index

    def __add__(self, other: Number) -> "Slot":
        return self.tape.new((self, 1), (other, 1)) if other else self

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, int):
            return self if other else 0
        return self.tape.new((self, other))

    __radd__, __rmul__ = __add__, __mul__


def guess_of(number: Number) -> float:
    return number.guess if isinstance(number, Slot) else number


class Slots:
    """A vector of recorded numbers, such as the masses of a search. All are ready at `level`."""

    def __init__(self, tape: Tape, index: ArrayLike = (), level: int = 0) -> None:
        self.tape, self.level = tape, level
        self.index: AnyArray = index if isinstance(index, range) else np.asarray(index, np.int32)

    def __getitem__(self, i: int) -> Slot:
        return Slot(self.tape, int(self.index[i]), self.level)

    def like(self, numbers: Sequence[Number]) -> "Slots":
        level = max((getattr(number, "level", 0) for number in numbers), default=0)
        return Slots(self.tape, [int(number) for number in numbers], level)

    def total(self) -> Number:
        return self.tape.total(self.index, 1, self.level)

    def take(self, index: np.ndarray) -> "Slots":
        return Slots(self.tape, self.index[index], self.level)

    def push(self, other: "Slots", target: np.ndarray, count: int) -> tuple["Slots", Number, Number]:
        target, level = target.ravel(), max(self.level, other.level)
        a, b = np.tile(self.index, len(other.index)), np.repeat(other.index, len(self.index))
        going = np.flatnonzero(target >= FIRST_STATE)
        states = self.tape.sums(target[going] - FIRST_STATE, a[going], b[going], count, level)
        failed, connected = (
            self.tape.total(a[target == x], b[target == x], level) for x in (FAILED, CONNECTED)
        )
        return states, failed, connected
