"""A tape that NumPy runs, with its derivatives in both modes. A driver then has nothing to compile."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reljax._structure.deadline import check_time
from reljax._structure.tape import FIRST_INPUT, HALF, Slots, Tape
from reljax._structure.transitions import Transitions
from reljax._types import AnyArray, Number

_NO_EXPONENT = -1e15


class _Step(NamedTuple):
    """With no table, the legs are as long as each other, and are multiplied entry by entry."""

    level: int
    table: Transitions | None
    legs: Sequence[AnyArray]  # the slots of each, as an array or a slice
    out: int

    def slots(self) -> Sequence[np.ndarray]:
        """Of each leg, for each product."""
        if self.table is None:
            return self.legs
        pairs = zip(self.legs, self.table.indices(), strict=True)
        return [
            leg.start + index.astype(int) if isinstance(leg, slice) else leg[index] for leg, index in pairs
        ]


class HostTape(Tape):
    """It keeps tables whole, which takes a quarter of the memory and time of their operations."""

    def __init__(self, num_inputs: int) -> None:
        super().__init__(num_inputs)
        self._tables: list[_Step] = []

    def contract(
        self, table: Transitions, legs: Sequence[Slots | int], first: Sequence[Number] = ()
    ) -> Slots:
        start, levels = self.size, [self.new((number, 1)).level for number in first]
        level, slots = 1 + max(leg.level for leg in legs if isinstance(leg, Slots)), list[AnyArray]()
        for i, leg in enumerate(legs):
            if isinstance(leg, int):
                out, index = i, range(self.size, self.size + leg)
                self.size += leg
            else:
                index = leg.index
            slots.append(slice(index.start, index.stop) if isinstance(index, range) else index)
        self._tables.append(_Step(level, table.compact(), slots, out))
        self.cost, self.roundings = self.cost + table.target.size, self.roundings + table.target.size + 1
        return Slots(self, range(start, self.size), max([level, *levels]))

    @cached_property
    def steps(self) -> list[_Step]:
        """Once it is all recorded."""
        single = (
            _Step(level, None, list(operations.T.astype(np.intp)), 0) for level, operations in self.pieces()
        )
        return sorted([*single, *self._tables], key=lambda step: step.level)


class _Floats:
    """A number for each slot."""

    def __init__(self, size: int) -> None:
        self.value = np.zeros(size)

    def add(self, slots: AnyArray, value: np.ndarray) -> None:
        if isinstance(slots, slice):
            self.value[slots] += value
        else:
            np.add.at(self.value, slots, value)

    def add_products(self, step: _Step, out: int, stores: Sequence["_Floats"]) -> None:
        """Onto one leg, those of the other two, each from its own store."""
        vectors = [store.value[leg] for store, leg in zip(stores, step.legs, strict=True)]
        if step.table is None:
            self.add(step.legs[out], vectors[out - 1] * vectors[out - 2])
        else:
            self.add(step.legs[out], step.table.contracted(vectors, out, len(vectors[out])))

    def read(self, slots: AnyArray) -> tuple[np.ndarray, np.ndarray]:
        """Mantissas, and exponents of 2."""
        return self.value[slots], np.zeros(len(self.value[slots]))


class _ExtendedFloats(_Floats):
    """With exponents of their own, so that nothing underflows."""

    def __init__(self, size: int) -> None:
        self.value, self.exponent = np.zeros(size), np.full(size, _NO_EXPONENT)

    def add(self, slots: AnyArray, value: np.ndarray, exponent: AnyArray = 0) -> None:
        value, shift = np.frexp(value)
        exponent, before = np.where(value == 0, _NO_EXPONENT, exponent + shift), self.exponent[slots]
        np.maximum.at(self.exponent, slots, exponent)
        top = self.exponent[slots]
        self.value[slots] *= np.exp2(before - top)
        np.add.at(self.value, slots, value * np.exp2(exponent - top))

    def add_products(self, step: _Step, out: int, stores: Sequence[_Floats]) -> None:
        slots = step.slots()
        (a, a_exponent), (b, b_exponent) = (stores[leg].read(slots[leg]) for leg in (out - 1, out - 2))
        self.add(slots[out], a * b, a_exponent + b_exponent)

    def read(self, slots: AnyArray) -> tuple[np.ndarray, np.ndarray]:
        return self.value[slots], self.exponent[slots]


class Evaluation:
    """A tape run on (inputs, 2) values of p and q.

    Only if `is_extended` may its numbers leave a float's range.
    """

    def __init__(self, tape: HostTape, inputs: np.ndarray, is_extended: bool = False) -> None:
        self.tape, self._kind = tape, _ExtendedFloats if is_extended else _Floats
        self._inputs = np.arange(FIRST_INPUT, FIRST_INPUT + inputs.size)
        self._values = values = self._store(np.r_[1, HALF, self._inputs], np.r_[1, 0.5, inputs.ravel()])
        for step in tape.steps:
            check_time()
            values.add_products(step, step.out, [values] * 3)

    def _store(self, slots: np.ndarray, values: np.ndarray) -> _Floats:
        store = self._kind(self.tape.size)
        store.add(slots, values)
        return store

    @np.errstate(divide="ignore")
    def values(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As floats, and as logs."""
        value, exponent = self._values.read(slots)
        return value * np.exp2(exponent), np.log(value) + exponent * math.log(2)

    def tangents(self, direction: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """The slots' derivatives along (inputs,) changes in p."""
        values, tangents = self._values, self._store(self._inputs, np.outer(direction, [1, -1]).ravel())
        for step in self.tape.steps:
            check_time()
            for moved in {0, 1, 2} - {step.out}:
                tangents.add_products(
                    step, step.out, [tangents if leg == moved else values for leg in range(3)]
                )
        value, exponent = tangents.read(slots)
        return value * np.exp2(exponent)

    def slopes(self, slots: np.ndarray, weights: np.ndarray, log_unit: float = 0.0) -> np.ndarray:
        """(inputs,): the derivatives in each p of a weighted sum of slots, over exp(`log_unit`)."""
        values, adjoints = self._values, self._store(slots, weights)
        for step in reversed(self.tape.steps):
            check_time()
            stores = [adjoints if leg == step.out else values for leg in range(3)]
            for moved in {0, 1, 2} - {step.out}:
                adjoints.add_products(step, moved, stores)
        value, exponent = adjoints.read(self._inputs)
        scaled = value * np.exp2(np.minimum(exponent - log_unit / math.log(2), 1000))
        return scaled[::2] - scaled[1::2]
