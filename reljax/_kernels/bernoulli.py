"""Draw the states of a part in 32 trials at once, as the bits of one word.

To compare a uniform with p would take 32 random words for each word of trials. This takes four if p is under
0.06, and otherwise eight. It *marks* each bit independently with probability s, and the marked bits are the
trials in which the part is down (s = p) or else those in which it is up (s = 1 - p). The marks are the OR of
two kinds, so that s = a + (1 - a) b:

- *Dense* marks have a probability a that is a multiple of 1/16. The AND of a word with a random word halves
  the chance of a set bit, and the OR halves the chance of a clear one. So four random words, combined by the
  four binary digits of a, give exactly a.
- *Sparse* marks make up the rest, b. A Poisson number of marks, each put on a uniform bit, leaves the 32 bits
  independent. With a mean of -32 log(1 - b), each is hit with probability b.

Take p = 0.2. Then a = 3/16, which is 0.0011 in binary, and b = 1/65. The digits of a are read from the last:

    digit    word                       chance of a set bit
    1        r0                         1/2
    1        r0 | r1                    3/4
    0        (r0 | r1) & r2             3/8
    0        (r0 | r1) & r2 & r3        3/16

The sparse marks have a mean of 0.496, so there is at least one with chance 0.39, at least two with chance
0.089, and so on. One more random word is compared with those thresholds. If it falls at 0.2 of its range,
there is one mark, and five further random bits say which trial it goes to.

For s = p or for s = 1 - p, b is at most 2/33. So the Poisson mean is about 2 at most, and to stop at 12 marks
changes s by under 2e-7 of itself. The thresholds that can be tiny have 64 bits, so the smaller of p and 1 - p
is met to 1e-6 relative from 2e-15 up.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.parts import Parts
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import cond, loop, put_rows, take_rows
from reljax._kernels.threefry import threefry
from reljax._types import AnyArray

ALL_ONES = np.uint32(0xFFFFFFFF)
DIGITS = 4  # binary digits of a: one for each word that a call of `threefry` gives
MARKS = 12  # the most sparse marks on a word: two random words hold six positions of five bits each
_LOW_WORDS = 2  # only the chances of at least one mark and of at least two are ever small enough to need one
_LARGEST_SPARSE = 2 / 33  # the b that p or 1 - p can always keep to
_SERIES_TERMS = 14  # of a Poisson tail, which are enough for a mean of 2
_ROWS_A_TURN = 8  # of the scalar loop; every kind of part is padded to a multiple of this

# The last word of a counter, which keeps the random words of the two kinds of mark apart.
_SPARSE, _DENSE = range(2)

# From four (rows, words) random words, those rows' thresholds and their states so far, to their new states.
_Marker = Callable[[list[Array], Array, Array], Array]


class Section(NamedTuple):
    """The rows of one kind of part: edges, nodes or groups."""

    first: int
    length: AnyArray  # without padding
    tag: int  # high bits for the rows' numbers, which set their random words apart from the other kinds'


def thresholds(parts: Parts) -> Array:
    """The (parts, MARKS + 3) uint32 table from which `draw_into` draws. Its columns are:

    - MARKS high words: the chances of at least 1, 2, ... sparse marks, in units of 2^-32.
    - Two low words, for the first two of those chances.
    - The digits of a. Bit DIGITS is set too if the marked trials are those in which the part is up.
    """
    # Mark the rarer state, with a rounded down to a sixteenth.
    rarer = jnp.minimum(parts.p, parts.q)
    sixteenths = jnp.floor(rarer * 2**DIGITS)
    rounded_down = sixteenths / 2**DIGITS
    rounded_up = (sixteenths + 1) / 2**DIGITS
    sparse_chance = (rarer - rounded_down) / (1 - rounded_down)

    # If that leaves too much to the sparse marks, the commoner state is just over a sixteenth, so mark that.
    marks_commoner = sparse_chance > _LARGEST_SPARSE
    sixteenths = jnp.where(marks_commoner, 2**DIGITS - 1 - sixteenths, sixteenths)
    sparse_chance = jnp.where(marks_commoner, (rounded_up - rarer) / rounded_up, sparse_chance)
    mean = (-32 * jnp.log1p(-sparse_chance))[:, None]

    # All columns are computed alike, each for its own number of marks. The last is then overwritten.
    num_marks = np.array([*range(1, MARKS + 1), *range(1, _LOW_WORDS + 1), 0])
    tails = _poisson_tails(mean, num_marks)
    is_high_word = np.arange(len(num_marks)) < MARKS
    words = jnp.where(is_high_word, tails, (tails - jnp.floor(tails)) * 2.0**32)
    marks_up = (parts.q < parts.p) ^ marks_commoner
    flags = sixteenths + jnp.where(marks_up, 2**DIGITS, 0)
    return jnp.where(num_marks == 0, flags[:, None], words).astype(jnp.uint32)


def _poisson_tails(mean: Array, k: np.ndarray) -> Array:
    """(rows, columns): 2^32 times the chance of at least k events, for (rows, 1) means and (columns,) k.

    That chance is P(exactly k) (1 + mean / (k + 1) (1 + mean / (k + 2) (1 + ...))). All its terms are
    positive, so a tiny one keeps its digits.
    """
    tails = jnp.ones_like(mean)
    for i in range(_SERIES_TERMS, 0, -1):
        tails = 1 + mean * tails * (1 / (k + i)).astype(mean.dtype)
    # The factor mean^k, by the binary digits of k.
    for bit in range(MARKS.bit_length()):
        tails *= jnp.where(k >> bit & 1, mean ** (1 << bit), 1)
    scaled_inverse_factorials = np.array([2.0**32 / math.factorial(count) for count in k], mean.dtype)
    return tails * (jnp.exp(-mean) * scaled_inverse_factorials)


def _flag(table: Array, bit: int) -> Array:
    """(rows, 1) words: all ones where that bit of the table's last column is set, and otherwise zeros."""
    return -((table[:, -1:] >> np.uint32(bit)) & np.uint32(1))


def _by_sparse_marks(random: list[Array], table: Array, _: Array) -> Array:
    """Fresh states, as the sparse marks alone would have them."""
    high, low, *positions = random
    marked = jnp.uint32(0)
    for j in range(MARKS):
        # There are more than j marks if the 64-bit uniform (high, low) is under threshold j.
        has_mark = high < table[:, j, None]
        if j < _LOW_WORDS:
            has_mark |= (high == table[:, j, None]) & (low < table[:, MARKS + j, None])
        word, field = divmod(j, 6)
        position = (positions[word] >> np.uint32(5 * field)) & np.uint32(31)
        marked |= jnp.where(has_mark, np.uint32(1) << position, np.uint32(0))
    # Where the marks stand for being down, the word is inverted.
    return marked ^ ~_flag(table, DIGITS)


def _with_dense_marks(random: list[Array], table: Array, up: Array) -> Array:
    """The states `up`, with the dense marks added."""
    marked = random[0] & _flag(table, 0)
    marks_up = _flag(table, DIGITS)
    for digit in range(1, DIGITS):
        # This is the AND with the random word where the digit is 0, and the OR where it is 1.
        marked = (marked & random[digit]) | (_flag(table, digit) & (marked | random[digit]))
    return (up & ~marked) | (marks_up & marked)


def draw_into(
    up: Array,
    seed: Array,
    table: Array,
    sections: Sequence[Section],
    words: Array,
    stream: AnyArray,
    is_wide: bool = False,
) -> Array:
    """Draw new (rows, words) states in place of `up`. A set bit is a trial in which the part is up.

    The scalar form draws only the rows in the `sections`, and the wide form draws the padding too. `words` is
    the (words,) numbers of the columns. A word's bits depend on `seed`, `stream`, its column's number and
    its row's number within the section, and on nothing else, so both forms give the same.
    """
    # If every part is nearly sure of its state, there are no dense marks, and half the work is saved.
    has_dense_marks = jnp.any(table[:, -1] & np.uint32(2**DIGITS - 1) != 0)
    in_form = _draw_all_rows if is_wide else _draw_row_by_row
    return in_form(up, seed, table, sections, words, stream, has_dense_marks)


def _draw_all_rows(
    up: Array,
    seed: Array,
    table: Array,
    sections: Sequence[Section],
    words: Array,
    stream: AnyArray,
    has_dense_marks: Array,
) -> Array:
    # In a counter, a row is named by its number within its section, with the section's tag.
    row = jnp.arange(len(up), dtype=np.uint32)[:, None]
    names = row
    for first, _, tag in sections[1:]:
        names = jnp.where(row < first, names, (row - np.uint32(first)) | np.uint32(tag))

    def mark(up: Array, kind: int, marker: _Marker) -> Array:
        return marker(threefry(seed, (words[None, :], names, stream, kind)), table, up)

    up = mark(up, _SPARSE, _by_sparse_marks)
    return cond(any_in_batch(has_dense_marks), lambda: mark(up, _DENSE, _with_dense_marks), lambda: up)


def _draw_row_by_row(
    up: Array,
    seed: Array,
    table: Array,
    sections: Sequence[Section],
    words: Array,
    stream: AnyArray,
    has_dense_marks: Array,
) -> Array:
    """One loop runs through all the sections in turn, so that its body is compiled only once."""
    turns = [(section.length + _ROWS_A_TURN - 1) // _ROWS_A_TURN for section in sections]

    def first_row_and_name(turn: Array) -> tuple[Array, Array]:
        first_row = turn * _ROWS_A_TURN
        name = (turn * _ROWS_A_TURN).astype(jnp.uint32)
        # The last section that has begun by this turn is the one that it is in.
        for k, section in enumerate(sections[1:], 1):
            offset = (turn - sum(turns[:k])) * _ROWS_A_TURN
            first_row = jnp.where(offset >= 0, section.first + offset, first_row)
            name = jnp.where(offset >= 0, offset.astype(jnp.uint32) | np.uint32(section.tag), name)
        return first_row, name

    def mark(up: Array, num_turns: AnyArray, kind: int, marker: _Marker) -> Array:
        def mark_rows(turn: Array, up: Array) -> Array:
            first_row, first_name = first_row_and_name(turn)
            names = first_name + np.arange(_ROWS_A_TURN, dtype=np.uint32)
            random = threefry(seed, (words[None, :], names[:, None], stream, kind))
            own_table = take_rows(table, first_row, _ROWS_A_TURN)
            own_up = take_rows(up, first_row, _ROWS_A_TURN)
            return put_rows(up, first_row, marker(random, own_table, own_up))

        return loop(num_turns, mark_rows, up)

    up = mark(up, sum(turns), _SPARSE, _by_sparse_marks)
    # The second loop takes no turns unless there are dense marks.
    return mark(up, sum(turns) * has_dense_marks, _DENSE, _with_dense_marks)
