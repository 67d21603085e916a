"""Run a tape in NumPy, with its derivatives in both modes, so that a driver has nothing to compile.

All that a tape records is contractions, as `transitions` describes them. A piece of plain operations is one
too, whose legs are the targets, the a and the b. A contraction is linear in each leg, so its derivatives are
contractions again:

- A tangent goes forward by the same contraction, with the tangents in place of one input leg at a time.
- An adjoint goes backward with an input leg left open, and the adjoints in place of the output leg.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.tape import FIRST_INPUT, HALF, ONE_SLOT, Slots, Tape, split_legs
from reljax._structure.transitions import Transitions, other_legs
from reljax._types import AnyArray, Number

_EXPONENT_OF_ZERO = -1e15  # far below any real one, and still a whole number when others are added to it
_LARGEST_EXPONENT = 1000  # of a slope, which keeps it finite


class _Contraction(NamedTuple):
    """With no table, the legs are as long as each other, and are multiplied entry by entry."""

    level: int
    table: Transitions | None
    legs: Sequence[AnyArray]  # the slots of each of the three, as an array or a slice
    out: int  # the leg that it writes

    def slots_by_entry(self) -> Sequence[np.ndarray]:
        """For each leg, the (entries,) slots that the products read or write."""
        if self.table is None:
            return self.legs
        return [
            leg.start + index.astype(int) if isinstance(leg, slice) else leg[index]
            for leg, index in zip(self.legs, self.table.indices(), strict=True)
        ]


class HostTape(Tape):
    """A tape that keeps each table whole, which takes a quarter of the memory and time of its operations."""

    def __init__(self, num_inputs: int) -> None:
        super().__init__(num_inputs)
        self._tables: list[_Contraction] = []

    def contract(
        self, table: Transitions, legs: Sequence[Slots | int], first: Sequence[Number] = ()
    ) -> Slots:
        out, count, vectors = split_legs(legs)
        level = 1 + max(vector.level for vector in vectors)

        # The numbers `first` are copied to just before the sums, so that the result is one range of slots.
        start = self.size
        copies = [self.new((number, 1)) for number in first]
        slots = [_as_slice_or_array(vector.index) for vector in vectors]
        slots.insert(out, slice(self.size, self.size + count))
        self.size += count

        self._tables.append(_Contraction(level, table.compact(), slots, out))
        self.cost += table.target.size
        self.roundings += table.target.size + 1  # at worst, every entry goes into one sum
        return Slots(self, range(start, self.size), max([level, *(copy.level for copy in copies)]))

    @cached_property
    def contractions(self) -> list[_Contraction]:
        """All that was recorded, in order of level. Nothing may be recorded once this has been read."""
        plain = [
            _Contraction(level, None, list(operations.T.astype(np.intp)), out=0)
            for level, operations in self.pieces()
        ]
        return sorted([*plain, *self._tables], key=lambda contraction: contraction.level)


def _as_slice_or_array(slots: range | np.ndarray) -> AnyArray:
    return slice(slots.start, slots.stop) if isinstance(slots, range) else slots


class _Store:
    """A float for each slot."""

    def __init__(self, size: int) -> None:
        self.value = np.zeros(size)

    def add(self, slots: AnyArray, value: np.ndarray) -> None:
        """An array of `slots` may name one many times."""
        if isinstance(slots, slice):
            self.value[slots] += value
        else:
            np.add.at(self.value, slots, value)

    def add_products(self, contraction: _Contraction, out: int, stores: Sequence["_Store"]) -> None:
        """Contract onto the leg `out` of this store. Each other leg is read from its own one of `stores`."""
        vectors = [store.value[leg] for store, leg in zip(stores, contraction.legs, strict=True)]
        if contraction.table is None:
            first, second = other_legs(out)
            sums = vectors[first] * vectors[second]
        else:
            sums = contraction.table.contracted(vectors, out, len(vectors[out]))
        self.add(contraction.legs[out], sums)

    def read(self, slots: AnyArray) -> tuple[np.ndarray, np.ndarray]:
        """Mantissas, and exponents of 2."""
        value = self.value[slots]
        return value, np.zeros(len(value))


class _ExtendedStore(_Store):
    """A float and an exponent of its own for each slot, so that nothing underflows."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.exponent = np.full(size, _EXPONENT_OF_ZERO)

    def add(self, slots: AnyArray, value: np.ndarray, exponent: AnyArray = 0) -> None:
        mantissa, shift = np.frexp(value)
        exponent = np.where(mantissa == 0, _EXPONENT_OF_ZERO, exponent + shift)
        # Each slot takes the largest exponent among its old value and its new terms. All are scaled to that.
        before = self.exponent[slots]
        np.maximum.at(self.exponent, slots, exponent)
        top = self.exponent[slots]
        self.value[slots] *= np.exp2(before - top)
        np.add.at(self.value, slots, mantissa * np.exp2(exponent - top))

    def add_products(self, contraction: _Contraction, out: int, stores: Sequence[_Store]) -> None:
        slots = contraction.slots_by_entry()
        (a, a_exponent), (b, b_exponent) = (stores[leg].read(slots[leg]) for leg in other_legs(out))
        self.add(slots[out], a * b, a_exponent + b_exponent)

    def read(self, slots: AnyArray) -> tuple[np.ndarray, np.ndarray]:
        return self.value[slots], self.exponent[slots]


class Evaluation:
    """A tape run on (inputs, 2) values of p and q.

    Only if `is_extended` may its numbers leave a float's range, and it is then slower.
    """

    def __init__(self, tape: HostTape, inputs: np.ndarray, is_extended: bool = False) -> None:
        self.tape = tape
        self._store_type = _ExtendedStore if is_extended else _Store
        self._input_slots = np.arange(FIRST_INPUT, FIRST_INPUT + inputs.size)
        values = self._new_store(np.r_[ONE_SLOT, HALF, self._input_slots], np.r_[1, 0.5, inputs.ravel()])
        for contraction in tape.contractions:
            check_time()
            values.add_products(contraction, contraction.out, [values] * 3)
        self._values = values

    @np.errstate(divide="ignore")
    def values(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of these slots: as floats, and as logs."""
        mantissa, exponent = self._values.read(slots)
        return mantissa * np.exp2(exponent), np.log(mantissa) + exponent * math.log(2)

    def tangents(self, direction: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """The derivatives of these slots along an (inputs,) change in p, by which q changes the other way."""
        tangents = self._new_store(self._input_slots, np.outer(direction, [1, -1]).ravel())
        for contraction in self.tape.contractions:
            check_time()
            for leg in other_legs(contraction.out):
                tangents.add_products(contraction, contraction.out, self._values_but_for(leg, tangents))
        mantissa, exponent = tangents.read(slots)
        return mantissa * np.exp2(exponent)

    def slopes(self, slots: np.ndarray, weights: np.ndarray, log_unit: float = 0.0) -> np.ndarray:
        """(inputs,): the derivatives in each p of a weighted sum of slots, over exp(`log_unit`)."""
        adjoints = self._new_store(slots, weights)
        for contraction in reversed(self.tape.contractions):
            check_time()
            stores = self._values_but_for(contraction.out, adjoints)
            for leg in other_legs(contraction.out):
                adjoints.add_products(contraction, leg, stores)
        mantissa, exponent = adjoints.read(self._input_slots)
        scaled = mantissa * np.exp2(np.minimum(exponent - log_unit / math.log(2), _LARGEST_EXPONENT))
        by_p, by_q = scaled.reshape(-1, 2).T
        return by_p - by_q

    def _new_store(self, slots: np.ndarray, values: np.ndarray) -> _Store:
        """A store with these values at these slots, and 0 at the others."""
        store = self._store_type(self.tape.size)
        store.add(slots, values)
        return store

    def _values_but_for(self, leg: int, store: _Store) -> list[_Store]:
        """A store for each of the three legs: `store` for that one, and the values for the others."""
        stores = [self._values] * 3
        stores[leg] = store
        return stores
