"""Pseudopowers, which limit how fast an F-vector or an H-vector can grow.

Either vector counts, by degree, the monomials of an order ideal: a set that holds every divisor of each of
its members. The pseudopower P(x; i -> j) is the most monomials of degree j that an order ideal with x of
degree i can have. With a cap on each variable's exponent these are Clements and Lindström's pseudopowers. No
caps give Macaulay's, which Ball and Provan use, and caps of 1 give Kruskal and Katona's. See sections 2 and
3.1 of Brown, Colbourn and Nowakowski.

The most is reached by the first x monomials of degree i, in the order that puts off the later variables for
as long as it can. These are too many to list, so they are taken in slices. A slice (k, r) is all the
monomials of degree r in the first k variables, each times one fixed monomial in the other variables. At
degree j it allows exactly the slice (k, r + j - i).

For example, take the variables a, b and c with the caps 2, 2 and 1. The monomials of degree 2 are, in order,
aa, ab, bb, ac and bc. The first four of them make two slices:

    slice     of degree 2     allows, of degree 3
    (2, 2)    aa, ab, bb      aab, abb
    (1, 1)    ac              aac

So P(4; 2 -> 3) = 3.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

from reljax._types import Number


def monomial_counts(caps: Sequence[int], degree: int) -> Iterator[list[int]]:
    """For k = 0, 1, ...: the number of monomials in the first k variables, of each degree up to `degree`."""
    row = [1] + [0] * degree
    yield row
    for cap in caps:
        # The new variable adds 0 to `cap` to a degree, so each new count is a sum over a window of old ones.
        sums = list(accumulate(row))
        row = [total - (sums[r - cap - 1] if r > cap else 0) for r, total in enumerate(sums)]
        yield row


class Pseudopowers:
    """The pseudopowers up to `degree`, for variables whose exponents have these `caps`, which must not rise.

    Attributes
    ----------
    counts : `counts[k][r]` is the size of the slice (k, r).
    sums : `sums[k][r]` is the sum of `counts[k]` over the degrees below r.
    """

    def __init__(self, caps: Sequence[int], degree: int) -> None:
        self.caps = list(caps)
        self.degree = degree
        self.counts = list(monomial_counts(caps, degree))
        self.sums = [[0, *accumulate(row)] for row in self.counts]

    def power(self, x: int, i: int, j: int) -> int:
        """P(x; i -> j), for j >= i >= 1."""
        left = x
        total = 0

        def take_if_it_fits(k: int, r: int) -> bool:
            nonlocal left, total
            if self.counts[k][r] > left:
                return False
            left -= self.counts[k][r]
            total += self.counts[k][r + j - i]
            return True

        self._offer_slices(i, take_if_it_fits)
        return total

    def least_reaching(self, target: int, i: int, j: int) -> int:
        """The least x with P(x; i -> j) >= target."""

        def allowed(k: int, r: int) -> int:
            return self.counts[k][r + j - i]

        return self.least(i, allowed, lambda total: total >= target)

    def least_summing_to(self, target: int, i: int) -> int:
        """The least x whose pseudopowers for all degrees from i on add up to `target` or more."""
        num_degrees = self.degree - i + 1

        def allowed(k: int, r: int) -> int:
            return self.sums[k][r + num_degrees] - self.sums[k][r]

        return self.least(i, allowed, lambda total: total >= target)

    def least(
        self, i: int, allowed: Callable[[int, int], Number], is_enough: Callable[[Number], bool]
    ) -> int:
        """The least x for which the first x monomials of degree i allow enough of the higher degrees.

        `allowed(k, r)` is what one slice allows, as a number or an array, and `is_enough` judges a sum of
        these. Taking every slice that leaves the sum short gives the largest x that is not enough, so no
        search over x is needed.
        """
        x = 0
        total = 0 * allowed(0, 0)  # a zero of the same shape

        def take_if_still_short(k: int, r: int) -> bool:
            nonlocal x, total
            with_slice = total + allowed(k, r)
            if is_enough(with_slice):
                return False
            x += self.counts[k][r]
            total = with_slice
            return True

        if is_enough(total):
            return 0
        self._offer_slices(i, take_if_still_short)
        return x + 1

    def _offer_slices(self, i: int, take: Callable[[int, int], bool]) -> None:
        """Offer the monomials of degree i, slice by slice in their order, to `take(k, r)`.

        It returns whether it took the slice. One that it refuses is split by the exponent of its last
        variable into (k - 1, r), (k - 1, r - 1) and so on, and those are offered next.
        """
        if take(len(self.caps), i):
            return
        r = i
        not_taken = self.counts[-1][i]  # of the slice that was last refused
        for k in reversed(range(len(self.caps))):
            # The last piece is not offered, since it would complete the slice that was refused.
            while self.counts[k][r] < not_taken and take(k, r):
                not_taken -= self.counts[k][r]
                r -= 1
            not_taken = self.counts[k][r]
