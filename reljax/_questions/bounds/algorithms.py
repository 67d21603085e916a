"""The bounds that are proved. Each gives a lower and an upper H-vector from the `Facts` of a graph.

Sperner's and Kruskal and Katona's bound each unknown entry of the F-vector by itself: from above by the known
prefix, and from below by the number of spanning trees.

Ball and Provan's process works on the H-vector, whose sum is the number of spanning trees. The reliability is
(1 - p)^(n - 1) sum H[i] p^i, so it is largest when that sum lies as early in the vector as the pseudopowers
allow, and least when it lies as late. The vectors that result need not bound single entries. They bound the
reliability at every p because their prefix sums bound those of the true H-vector.

The source is Brown, Colbourn and Nowakowski, sections 2, 3.1 and 3.2.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reljax._questions.bounds.facts import Facts
from reljax._questions.bounds.pseudopowers import Pseudopowers
from reljax._questions.polynomial.vectors import h_from_f


class HVectors(NamedTuple):
    """The H-vectors of a lower and of an upper bound on the reliability."""

    lower: list[int]
    upper: list[int]


def sperner(facts: Facts) -> HVectors:
    """The share F[i] / C(m, i) of the sets of i failed edges that do no harm never rises with i."""
    m = facts.num_edges
    c = facts.connectivity
    d = facts.dimension
    unknown = range(c + 1, d)
    # A count is whole, so the lower bounds are rounded up and the upper ones down.
    lower = [-(-facts.num_trees * math.comb(m, i) // math.comb(m, d)) for i in unknown]
    upper = [facts.f_prefix[-1] * math.comb(m, i) // math.comb(m, c) for i in unknown]
    return HVectors(_h_vector_with(facts, lower), _h_vector_with(facts, upper))


def kruskal_katona(facts: Facts) -> HVectors:
    """The harmless sets of failed edges are an order ideal, with a variable of cap 1 for each edge."""
    c = facts.connectivity
    d = facts.dimension
    unknown = range(c + 1, d)
    powers = Pseudopowers([1] * facts.num_edges, d)
    lower = [powers.least_reaching(facts.num_trees, i, d) for i in unknown]
    upper = [powers.power(facts.f_prefix[-1], c, i) for i in unknown]
    return HVectors(_h_vector_with(facts, lower), _h_vector_with(facts, upper))


def _h_vector_with(facts: Facts, unknown_entries: list[int]) -> list[int]:
    """The H-vector of the F-vector that has these entries between its known prefix and its last entry."""
    f_vector = [*facts.f_prefix, *unknown_entries]
    if facts.connectivity < facts.dimension:  # or else the prefix holds the last entry
        f_vector.append(facts.num_trees)
    return list(h_from_f(f_vector))


def macaulay_powers(facts: Facts) -> Pseudopowers:
    """Those of Ball and Provan. No monomial has a degree above d, so a cap of d is no cap."""
    return Pseudopowers([facts.dimension] * (facts.num_nodes - 1), facts.dimension)


def capped_powers(facts: Facts) -> Pseudopowers:
    """Those of Clements and Lindström. By Merino's theorem, a node's exponent is below its degree."""
    return Pseudopowers([degree - 1 for degree in facts.degrees], facts.dimension)


def hibi_floor(facts: Facts) -> list[int]:
    """Lower bounds on the entries of the H-vector, by Theorem 3.6: H[d - i] >= H[i] for i <= d / 2."""
    d = facts.dimension
    floor = [0] * (d + 1)
    for i, value in enumerate(facts.h_prefix[: d // 2 + 1]):
        floor[d - i] = value
    return floor


def ball_provan(
    facts: Facts,
    powers: Pseudopowers,
    given_floor: Sequence[int] | None = None,
    given_ceiling: Sequence[int] | None = None,
) -> HVectors:
    """Algorithm 2.2, which also obeys a floor and a ceiling on each entry. With neither, Algorithm 2.1."""
    floor, ceiling = _consistent_limits(facts, powers, given_floor, given_ceiling)
    lower = facts.h_prefix
    upper = facts.h_prefix
    for i in range(len(lower), facts.dimension + 1):
        # The lower bound takes as little as it can, while the entries from here on can still hold the rest.
        left = facts.num_trees - sum(lower)
        if given_ceiling:
            least = _least_summing_under(powers, ceiling, left, i)
        else:
            least = powers.least_summing_to(left, i)
        lower.append(max(floor[i], least))

        # The upper bound takes as much as it can, but leaves each later entry its floor.
        room = facts.num_trees - sum(upper) - sum(floor[i + 1 :])
        upper.append(min(ceiling[i], powers.power(upper[-1], i - 1, i), room))
    return HVectors(lower, upper)


def _consistent_limits(
    facts: Facts, powers: Pseudopowers, given_floor: Sequence[int] | None, given_ceiling: Sequence[int] | None
) -> tuple[list[int], list[int]]:
    """The floor and the ceiling of each entry, tightened by the known prefix and by their own neighbours."""
    d = facts.dimension
    floor = list(given_floor or [0] * (d + 1))
    ceiling = list(given_ceiling or [facts.num_trees] * (d + 1))
    for i, value in enumerate(facts.h_prefix):
        floor[i] = max(floor[i], value)
        ceiling[i] = min(ceiling[i], value)

    # Each floor must be large enough to grow to the next, and no ceiling above what the last can grow to. The
    # paper assumes this "without loss of generality", but the bounds are wrong unless it is made to hold.
    for i in range(d - 1, 0, -1):
        floor[i] = max(floor[i], powers.least_reaching(floor[i + 1], i, i + 1))
    if given_ceiling:
        for i in range(1, d):
            ceiling[i + 1] = min(ceiling[i + 1], powers.power(ceiling[i], i, i + 1))

    are_crossed = any(low > high for low, high in zip(floor, ceiling, strict=True))
    if are_crossed or not sum(floor) <= facts.num_trees <= sum(ceiling):
        raise ValueError("the given coefficient bounds contradict what is known of this graph's H-vector")
    return floor, ceiling


def _least_summing_under(powers: Pseudopowers, ceiling: list[int], target: int, i: int) -> int:
    """Like `Pseudopowers.least_summing_to`, but no degree may count for more than its ceiling."""
    ceilings = np.array(ceiling[i:], object)  # of Python's integers, which cannot overflow

    def allowed_by_degree(k: int, r: int) -> np.ndarray:
        return np.array(powers.counts[k][r : r + len(ceilings)], object)

    def is_enough(totals: np.ndarray) -> bool:
        return np.minimum(totals, ceilings).sum() >= target

    return powers.least(i, allowed_by_degree, is_enough)
