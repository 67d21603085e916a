"""The bounding processes. Each returns a lower and an upper H-vector.

Such a vector need not bound single coefficients. It bounds the reliability at every p because its prefix
sums bound those of the true H-vector.
"""

import math
from collections.abc import Sequence

import numpy as np

from reljax._questions.bounds.inputs import Facts
from reljax._questions.bounds.pseudopowers import Pseudopowers
from reljax._questions.polynomial.forms import h_from_f

Vectors = tuple[list[int], list[int]]


def _from_f(facts: Facts, lower: list[int], upper: list[int]) -> Vectors:
    """From bounds on the F-vector strictly between its known prefix and its last entry."""
    last = [facts.trees] if facts.connectivity < facts.dimension else []
    low, high = (list(h_from_f([*facts.f_prefix, *middle, *last])) for middle in (lower, upper))
    return low, high


def sperner(facts: Facts) -> Vectors:
    """F[i] / C(m, i) never rises."""
    m, c, d = facts.num_edges, facts.connectivity, facts.dimension
    lower = [-(-facts.trees * math.comb(m, i) // math.comb(m, d)) for i in range(c + 1, d)]
    upper = [facts.f_prefix[-1] * math.comb(m, i) // math.comb(m, c) for i in range(c + 1, d)]
    return _from_f(facts, lower, upper)


def kruskal_katona(facts: Facts) -> Vectors:
    c, d = facts.connectivity, facts.dimension
    powers = Pseudopowers([1] * facts.num_edges, d)
    lower = [powers.least_reaching(facts.trees, i, d) for i in range(c + 1, d)]
    return _from_f(facts, lower, [powers.power(facts.f_prefix[-1], c, i) for i in range(c + 1, d)])


def macaulay_powers(facts: Facts) -> Pseudopowers:
    return Pseudopowers([facts.dimension] * (facts.num_nodes - 1), facts.dimension)


def capped_powers(facts: Facts) -> Pseudopowers:
    """By Merino's theorem, the exponent of a node's variable is below its degree."""
    return Pseudopowers([degree - 1 for degree in facts.degrees], facts.dimension)


def hibi_floor(facts: Facts) -> list[int]:
    """Theorem 3.6: H[d - i] >= H[i] for i <= d / 2."""
    floor = [0] * (facts.dimension + 1)
    for i, value in enumerate(facts.h_prefix[: facts.dimension // 2 + 1]):
        floor[facts.dimension - i] = value
    return floor


def ball_provan(
    facts: Facts, powers: Pseudopowers, floor: Sequence[int], ceiling: Sequence[int] | None
) -> Vectors:
    """Algorithm 2.2, which with a floor of 0 and no ceiling is Algorithm 2.1."""
    d, lower, upper = facts.dimension, facts.h_prefix, facts.h_prefix
    floor, cap = list(floor), list(ceiling or [facts.trees] * (d + 1))
    for i, value in enumerate(lower):
        floor[i], cap[i] = max(floor[i], value), min(cap[i], value)
    # The paper's "without loss of generality": the bounds are wrong if this is left out.
    for i in range(d - 1, 0, -1):
        floor[i] = max(floor[i], powers.least_reaching(floor[i + 1], i, i + 1))
    for i in range(1, d) if ceiling else ():
        cap[i + 1] = min(cap[i + 1], powers.power(cap[i], i, i + 1))
    if any(low > high for low, high in zip(floor, cap, strict=True)) or not sum(floor) <= facts.trees <= sum(
        cap
    ):
        raise ValueError("the given coefficient bounds contradict what is known of this graph's H-vector")
    for i in range(len(lower), d + 1):
        left = facts.trees - sum(lower)
        least = _least_under(powers, cap, left, i) if ceiling else powers.least_summing_to(left, i)
        lower.append(max(floor[i], least))
        room = facts.trees - sum(upper) - sum(floor[i + 1 :])
        upper.append(min(cap[i], powers.power(upper[-1], i - 1, i), room))
    return lower, upper


def _least_under(powers: Pseudopowers, cap: list[int], target: int, i: int) -> int:
    """`least_summing_to`, where no degree may count for more than its cap."""
    caps = np.array(cap[i:], object)
    return powers.least(
        i,
        lambda k, r: np.array(powers.counts[k][r : r + len(caps)], object),
        lambda totals: np.minimum(totals, caps).sum() >= target,
    )
