"""Record a computation of sums and products, to be run later at any probabilities.

A *tape* is a list of operations `value[target] += value[a] * value[b]` on numbered *slots*. Slots 0, 1 and 2
hold 0, 1 and 1/2. Input i has its p in slot 3 + 2i, and its q = 1 - p in the next. The other slots start at
0. Each operation has a *level*, and reads only what lower levels wrote, so those of one level can run
together.

A `Slot` adds and multiplies like a number, but only records that it did. So any code that just adds and
multiplies can be recorded as it is. For two links in series, `p0 + q0 * p1` records:

    Level 1    value[7] += value[4] * value[5]
    Level 2    value[8] += value[3] * value[1]
               value[8] += value[7] * value[1]

`Slots` does the same for whole vectors. `reljax._kernels.tape` runs a tape in JAX, and `host_tape` in NumPy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.frontier.states import CONNECTED, FAILED, FIRST_STATE
from reljax._structure.reductions import PartStates
from reljax._structure.transitions import Transitions, other_legs
from reljax._types import AnyArray, ArrayLike, Number

ONE_SLOT = 1
HALF = 2
FIRST_INPUT = 3

# A long sum is recorded as a tree of short ones, or float32 would round its small terms away.
_FAN_IN = 32  # terms of each short sum
_LONGEST_PLAIN_SUM = 4 * _FAN_IN  # that `contract` leaves as it is


class Piece(NamedTuple):
    """Some operations of one level."""

    level: int
    operations: np.ndarray  # (count, 3): target, a and b


class Tape:
    """A tape that is being recorded.

    Attributes
    ----------
    size : the number of slots.
    cost : the number of operations that were recorded for vectors, which are nearly all.
    roundings : a bound on the rounded operations that `contract` has put behind any one term.
    """

    def __init__(self, num_inputs: int) -> None:
        self.num_inputs = num_inputs
        self.size = FIRST_INPUT + 2 * num_inputs
        self.cost = 0
        self.roundings = 0
        self._pieces: list[Piece] = []
        self._single_operations: list[int] = []  # the level, target, a and b of each, in one flat list

    def link(self, i: int, p: float = math.nan, q: float = math.nan) -> PartStates:
        """The slots of input i, which may be any part. `p` and `q` become their guesses."""
        check_time()
        first = FIRST_INPUT + 2 * i
        return PartStates(up=Slot(self, first + 1, guess=q), down=Slot(self, first, guess=p))

    def new(self, *products: tuple[Number, Number]) -> "Slot":
        """A new slot with the sum of these products. Each factor is a `Slot`, 0 or 1."""
        level = 1
        guess = 0.0
        for a, b in products:
            level = max(level, 1 + getattr(a, "level", 0), 1 + getattr(b, "level", 0))
            guess += guess_of(a) * guess_of(b)
        slot = Slot(self, self.size, level, guess)
        self.size += 1
        for a, b in products:
            self._single_operations += (level, slot.index, int(a), int(b))
        return slot

    def sums(self, position: np.ndarray, a: np.ndarray, b: ArrayLike, count: int, level: int) -> "Slots":
        """`count` new slots, with a[i] * b[i] added to the one at position[i].

        `a` and `b` are the numbers of slots that are ready at `level`, and `b` may be one for all.
        """
        operations = np.empty((len(position), 3), np.int32)
        operations[:, 0] = position
        operations[:, 0] += self.size  # in 32 bits, as `position` may come from a compact table
        operations[:, 1] = a
        operations[:, 2] = b
        self._pieces.append(Piece(level + 1, operations))
        self.cost += len(position)
        self.size += count
        return Slots(self, np.arange(self.size - count, self.size, dtype=np.int32), level + 1)

    def total(self, a: np.ndarray, b: ArrayLike, level: int) -> Number:
        """The sum of a[i] * b[i], with the arguments of `sums`."""
        if not len(a):
            return 0
        num_sums = -(-len(a) // _FAN_IN)
        short_sums = self.sums(np.arange(len(a)) // _FAN_IN, a, b, num_sums, level)
        return short_sums[0] if num_sums == 1 else short_sums.total()

    def contract(
        self, table: Transitions, legs: Sequence["Slots | int"], first: Sequence[Number] = ()
    ) -> "Slots":
        """Record the contraction of a table, as `transitions` describes it.

        Two of the three `legs` are vectors, and the open one is given by its length. The result is the
        numbers `first`, followed by the sums onto that leg.
        """
        out, count, (first_leg, second_leg) = split_legs(legs)
        indices = table.indices()
        first_indices, second_indices = (indices[leg] for leg in other_legs(out))
        position = indices[out]
        a = first_leg.index[first_indices]
        b = second_leg.index[second_indices]
        level = max(first_leg.level, second_leg.level)

        # While some sum is too long, cut every sum into short ones, whose results are the next terms.
        lengths = np.bincount(position, minlength=count)
        while lengths.max(initial=0) > _LONGEST_PLAIN_SUM:
            short_position, lengths = _short_sums(position, lengths)
            short_sums = self.sums(short_position, a, b, int(lengths.sum()), level)
            position = np.repeat(np.arange(count), lengths)
            a = short_sums.index
            b = ONE_SLOT
            level = short_sums.level
            self.roundings += _FAN_IN + 1

        self.roundings += int(lengths.max(initial=0)) + 1
        head = Slots(self).like(first)
        sums = self.sums(position, a, b, count, level)
        return Slots(self, np.append(head.index, sums.index), max(head.level, sums.level))

    def pieces(self) -> list[Piece]:
        """All the operations, in order of level."""
        single = np.array(self._single_operations, np.int32).reshape(-1, 4)
        single = single[np.argsort(single[:, 0], kind="stable")]
        levels, starts = np.unique(single[:, 0], return_index=True)
        single_pieces = map(Piece, levels.tolist(), np.split(single[:, 1:], starts[1:]))
        return sorted([*single_pieces, *self._pieces], key=lambda piece: piece.level)


def split_legs(legs: Sequence["Slots | int"]) -> tuple[int, int, list["Slots"]]:
    """For the `legs` of `Tape.contract`: the number of the open one, its length, and the other two."""
    ((out, count),) = ((number, leg) for number, leg in enumerate(legs) if isinstance(leg, int))
    return out, count, [leg for leg in legs if isinstance(leg, Slots)]


def _short_sums(position: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut sums of these `lengths`, to which terms go by their `position`, into sums of at most `_FAN_IN`.

    Returns each term's position among the short sums, and the number of short sums in each long one.
    """
    order = np.argsort(position, kind="stable")
    place_in_sum = np.empty(len(order), int)
    place_in_sum[order] = np.arange(len(order)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    num_short = -(-lengths // _FAN_IN)
    first_short = np.cumsum(num_short) - num_short
    return first_short[position] + place_in_sum // _FAN_IN, num_short


class Slot:
    """A recorded number, which is ready at `level`. It mixes with the integers 0 and 1, their own slots.

    `guess` is its value at the probabilities that its inputs were given, if any. A search prunes by it.
    """

    __slots__ = ("guess", "index", "level", "tape")

    def __init__(self, tape: Tape, index: int, level: int = 0, guess: float = math.nan) -> None:
        self.tape = tape
        self.index = index
        self.level = level
        self.guess = guess

    def __index__(self) -> int:
        return self.index

    def __add__(self, other: Number) -> "Slot":
        return self.tape.new((self, 1), (other, 1)) if other else self

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, int):
            return self if other else 0
        return self.tape.new((self, other))

    __radd__ = __add__
    __rmul__ = __mul__


def guess_of(number: Number) -> float:
    return number.guess if isinstance(number, Slot) else number


class Slots:
    """A vector of recorded numbers, which are all ready at `level`. It is a kind of `Masses` for a search.

    `index` has their slots. A range is kept as it is, so that a `HostTape` can read it as a slice.
    """

    def __init__(self, tape: Tape, index: ArrayLike = (), level: int = 0) -> None:
        self.tape = tape
        self.index: AnyArray = index if isinstance(index, range) else np.asarray(index, np.int32)
        self.level = level

    def __getitem__(self, i: int) -> Slot:
        return Slot(self.tape, int(self.index[i]), self.level)

    def like(self, numbers: Sequence[Number]) -> "Slots":
        level = max((getattr(number, "level", 0) for number in numbers), default=0)
        return Slots(self.tape, [int(number) for number in numbers], level)

    def total(self) -> Number:
        return self.tape.total(self.index, ONE_SLOT, self.level)

    def take(self, index: np.ndarray) -> "Slots":
        return Slots(self.tape, self.index[index], self.level)

    def push(self, other: "Slots", target: np.ndarray, count: int) -> tuple["Slots", Number, Number]:
        target = target.ravel()
        a = np.tile(self.index, len(other.index))
        b = np.repeat(other.index, len(self.index))
        level = max(self.level, other.level)
        going_on = np.flatnonzero(target >= FIRST_STATE)
        states = self.tape.sums(target[going_on] - FIRST_STATE, a[going_on], b[going_on], count, level)
        failed = self.tape.total(a[target == FAILED], b[target == FAILED], level)
        connected = self.tape.total(a[target == CONNECTED], b[target == CONNECTED], level)
        return states, failed, connected
