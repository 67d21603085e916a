"""Small numbers packed side by side into 64-bit words, so that one operation handles many of them."""

import numpy as np


class BitFields:
    """The format of columns that hold a field of `bits` bits for each of some slots.

    Slot 0 has the lowest bits of the first word, and no field is split between words. Arrays of such columns
    are (words, count) int64s.
    """

    def __init__(self, num_slots: int, bits: int) -> None:
        self.bits = bits
        self.per_word = 64 // bits
        self.mask = (1 << bits) - 1
        self._lowest_bits = sum(1 << (bits * field) for field in range(self.per_word))

        num_words = -(-num_slots // self.per_word)
        slots = np.arange(num_words * self.per_word).reshape(num_words, self.per_word)
        shifts = bits * np.arange(self.per_word)
        is_used = (slots < num_slots).astype(np.int64)
        # Two (words, 1) columns: one in which each field holds its own slot, and one in which each holds 1.
        self.own_slots = ((slots * is_used) << shifts).sum(axis=1, keepdims=True)
        self._ones = (is_used << shifts).sum(axis=1, keepdims=True)

    def read(self, columns: np.ndarray, slot: int) -> np.ndarray:
        """(count,): the slot's field in each column."""
        word, field = divmod(slot, self.per_word)
        return (columns[word] >> (self.bits * field)) & self.mask

    def read_many(self, columns: np.ndarray, slots: list[int]) -> np.ndarray:
        """(slots, count): the fields of those slots in each column."""
        words, shifts = self.locate(slots)
        values = columns[words] >> shifts[:, None]
        values &= self.mask
        return values

    def locate(self, slots: list[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The word of each slot's field, and the position of its lowest bit there."""
        words, fields = np.divmod(slots, self.per_word)
        return words, self.bits * fields

    def write(self, columns: np.ndarray, slot: int, value: int) -> None:
        """Set the slot's field in every column, in place."""
        word, field = divmod(slot, self.per_word)
        row = columns[word].view(np.uint64)
        row &= ~np.uint64(self.mask << (self.bits * field))
        row |= np.uint64(value << (self.bits * field))

    def repeated(self, value: int) -> np.ndarray:
        """A word with `value` in every field."""
        return np.array(value * self._lowest_bits, np.uint64).view(np.int64)

    def count_equal(self, columns: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """(count,): how many fields of each column equal those of the (words, 1) `pattern`."""
        is_equal = self._are_zero(columns ^ pattern)
        return np.bitwise_count(is_equal.view(np.uint64)).sum(axis=0, dtype=np.int32)

    def toggle_where(self, columns: np.ndarray, value: np.ndarray, change: np.ndarray) -> None:
        """In place, XOR each column's `change` into those of its fields that hold its `value`.

        Both are (count,).
        """
        columns ^= self._are_zero(columns ^ (value * self.repeated(1))) * change

    def _are_zero(self, columns: np.ndarray) -> np.ndarray:
        """Columns with 1 in each slot's field that is 0, and 0 in the others."""
        below_top = self.repeated(self.mask >> 1)
        result = columns & below_top
        # The sum carries into the top bit of each field that has a lower bit set, and never past it.
        result += below_top
        result |= columns
        result >>= self.bits - 1
        np.invert(result, out=result)
        result &= self._ones
        return result
