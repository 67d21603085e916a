"""Record sums and products as a list of operations `value[target] += value[a] * value[b]`.

Slots 0, 1 and 2 hold 0, 1 and 1/2. Input i has its p in slot 3 + 2i, and its 1 - p in the next.
"""

from collections.abc import Sequence

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.frontier.steps import CONNECTED, FAILED, FIRST_STATE
from reljax._structure.reductions import PartStates
from reljax._types import ArrayLike, Number

HALF, FIRST_INPUT = 2, 3
FAN_IN = 32  # a long sum is a tree of short ones, or float32 would round its small terms away


class Tape:
    def __init__(self, num_inputs: int) -> None:
        self.size = FIRST_INPUT + 2 * num_inputs
        self._arrays: list[np.ndarray] = []
        self._scalars: list[int] = []

    def link(self, i: int) -> PartStates:
        check_time()
        return PartStates(up=Slot(self, FIRST_INPUT + 2 * i + 1), down=Slot(self, FIRST_INPUT + 2 * i))

    def new(self, *products: tuple[int, int]) -> "Slot":
        for a, b in products:
            self._scalars += (self.size, a, b)
        self.size += 1
        return Slot(self, self.size - 1)

    def sums(self, position: np.ndarray, a: np.ndarray, b: ArrayLike, count: int) -> np.ndarray:
        """`count` new slots, with a[i] * b[i] added to the one at position[i]."""
        self._flush()
        operations = np.empty((len(position), 3), np.int32)
        operations[:, 0], operations[:, 1], operations[:, 2] = self.size + position, a, b
        self._arrays.append(operations)
        self.size += count
        return np.arange(self.size - count, self.size, dtype=np.int32)

    def total(self, a: np.ndarray, b: ArrayLike = 1) -> Number:
        """The sum of a[i] * b[i]."""
        while len(a):
            a, b = self.sums(np.arange(len(a)) // FAN_IN, a, b, -(-len(a) // FAN_IN)), 1
            if len(a) == 1:
                return Slot(self, int(a[0]))
        return 0

    def operations(self) -> list[np.ndarray]:
        """(count, 3) arrays of target, a and b, in order."""
        self._flush()
        return self._arrays

    def _flush(self) -> None:
        self._arrays.append(np.array(self._scalars, np.int32).reshape(-1, 3))
        self._scalars = []


class Slot:
    """A recorded number. It mixes with the integers 0 and 1, which are their own slots."""

    __slots__ = ("index", "tape")

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index = tape, index

    def __index__(self) -> int:
        return self.index

    def __add__(self, other: Number) -> "Slot":
        return self.tape.new((self.index, 1), (int(other), 1)) if other else self

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, int):
            return self if other else 0
        return self.tape.new((self.index, other.index))

    __radd__, __rmul__ = __add__, __mul__


class Slots:
    """The masses of a search, recorded."""

    def __init__(self, tape: Tape, index: ArrayLike = ()) -> None:
        self.tape, self.index = tape, np.asarray(index, np.int32)

    def like(self, numbers: Sequence[Number]) -> "Slots":
        return Slots(self.tape, [int(number) for number in numbers])

    def total(self) -> Number:
        return self.tape.total(self.index)

    def take(self, index: np.ndarray) -> "Slots":
        return Slots(self.tape, self.index[index])

    def push(self, other: "Slots", target: np.ndarray, count: int) -> tuple["Slots", Number, Number]:
        target = target.ravel()
        a, b = np.tile(self.index, len(other.index)), np.repeat(other.index, len(self.index))
        going = np.flatnonzero(target >= FIRST_STATE)
        states = self.tape.sums(target[going] - FIRST_STATE, a[going], b[going], count)
        failed, connected = (self.tape.total(a[target == x], b[target == x]) for x in (FAILED, CONNECTED))
        return Slots(self.tape, states), failed, connected
