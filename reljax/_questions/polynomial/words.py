"""Integers of any size as an array, so that exact counts pass through `jit` and stack like any other leaf.

The size of an integer is a row of 32-bit words, with the least significant first. Its sign is kept apart.

>>> words_of([5, 2**32 + 1]).tolist()
[[5, 0], [1, 1]]
"""

from collections.abc import Sequence

import numpy as np

from reljax._types import PyTree

_WORD = np.dtype("<u4")
_BITS = 8 * _WORD.itemsize
# Up to this degree, all polynomials of one degree have one shape. Past it that could waste much memory.
_MOST_SPARE_BITS = 1024


def words_of(integers: Sequence[int]) -> np.ndarray:
    """(integers, words). A count of sets of m edges has at most m bits, so there is room for that many."""
    bits = max(min(len(integers), _MOST_SPARE_BITS), max(map(abs, integers)).bit_length())
    num_bytes = -(-bits // _BITS) * _WORD.itemsize
    data = b"".join(abs(number).to_bytes(num_bytes, "little") for number in integers)
    return np.frombuffer(data, _WORD).reshape(len(integers), -1)


def integers_of(words: np.ndarray, signs: np.ndarray, last: np.ndarray) -> PyTree:
    """The tuple of the integers up to number `last`. With leading axes, it is a tuple of such."""
    if last.ndim:
        return tuple(map(integers_of, words, signs, last))
    rows = zip(words[: last + 1].astype(_WORD), signs.tolist(), strict=False)
    return tuple(int(sign) * int.from_bytes(row.tobytes(), "little") for row, sign in rows)
