"""Pseudopowers: the most monomials of degree j that an order ideal with x of degree i can have.

With a cap on each variable's exponent these are Clements and Lindström's. No caps give Macaulay's, which
Ball and Provan use, and caps of 1 give Kruskal and Katona's.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

from reljax._types import Number


def monomial_counts(caps: Sequence[int], degree: int) -> Iterator[list[int]]:
    """For k = 0, 1, ...: the number of monomials of each degree in the first k variables."""
    row = [1] + [0] * degree
    yield row
    for cap in caps:
        sums = list(accumulate(row))
        row = [total - (sums[r - cap - 1] if r > cap else 0) for r, total in enumerate(sums)]
        yield row


class Pseudopowers:
    """`caps` must not rise. The first x monomials of a degree are a union of blocks (k, r): all those of
    degree r in the first k variables, times one fixed monomial in the others."""

    def __init__(self, caps: Sequence[int], degree: int) -> None:
        self.caps, self.degree = list(caps), degree
        self.counts = list(monomial_counts(caps, degree))
        self.sums = [[0, *accumulate(row)] for row in self.counts]

    def _blocks(self, i: int, fits: Callable[[int, int], bool]) -> None:
        """Offer blocks of degree i to `fits` from the largest down, as digits are chosen."""
        r, room = i, self.counts[-1][i]
        if fits(len(self.caps), i):
            return
        for k in reversed(range(len(self.caps))):
            # The last block of a level would complete the one refused above it.
            while self.counts[k][r] < room and fits(k, r):
                room -= self.counts[k][r]
                r -= 1
            room = self.counts[k][r]

    def power(self, x: int, i: int, j: int) -> int:
        """P(x; i -> j), for j >= i >= 1."""
        total = 0

        def fits(k: int, r: int) -> bool:
            nonlocal x, total
            if self.counts[k][r] > x:
                return False
            x, total = x - self.counts[k][r], total + self.counts[k][r + j - i]
            return True

        self._blocks(i, fits)
        return total

    def least(self, i: int, worth: Callable[[int, int], Number], enough: Callable[[Number], bool]) -> int:
        """The least x whose blocks' worths add up to enough, found digit by digit with no search."""
        x, total = 0, 0 * worth(0, 0)

        def fits(k: int, r: int) -> bool:
            nonlocal x, total
            if enough(more := total + worth(k, r)):
                return False
            x, total = x + self.counts[k][r], more
            return True

        if enough(total):
            return 0
        self._blocks(i, fits)
        return x + 1

    def least_reaching(self, target: int, i: int, j: int) -> int:
        """The least x with P(x; i -> j) >= target."""
        return self.least(i, lambda k, r: self.counts[k][r + j - i], lambda total: total >= target)

    def least_summing_to(self, target: int, i: int) -> int:
        """The least x whose pseudopowers for all degrees from i on add up to `target` or more."""
        span = self.degree - i + 1
        return self.least(
            i, lambda k, r: self.sums[k][r + span] - self.sums[k][r], lambda total: total >= target
        )
