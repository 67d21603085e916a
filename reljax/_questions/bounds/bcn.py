"""Algorithms 3.10 and 3.11 of Brown, Colbourn and Nowakowski, read so as to give their published numbers.

The monomials that the H-vector counts can be split into M-intervals (Theorem 3.7). Each is the set of the
monomials that are multiples of one lowest monomial and divide one of the top degree d. So an interval that
starts at degree i brings monomials of every later degree with it. How many depends on its shape, which is a
box whose sides add up to d - i. Sides of (4) make a thin box, with 1, 1, 1, 1, 1 monomials by degree, and
sides of (2, 2) make a thick one, with 1, 2, 3, 2, 1.

Both algorithms go through the degrees in order, and keep in `implied` what the intervals that have started
bring to each later degree. The true shapes are not known, so the lower one takes every box to be as thin as
the nodes' degrees allow, and the upper one as thick.

They treat `implied` as a lower bound on the H-vector, which it is not. So the published form is no bound on
some graphs. The guarded form has passed every test, but is not proved. docs/papers.md has a counterexample.
"""

from reljax._questions.bounds.algorithms import HVectors, ball_provan, capped_powers
from reljax._questions.bounds.facts import Facts
from reljax._questions.bounds.pseudopowers import Pseudopowers, monomial_counts


def bcn(facts: Facts, is_guarded: bool) -> HVectors:
    """The guarded form falls back on Clements and Lindström's bounds where the published one is suspect."""
    powers = capped_powers(facts)
    if is_guarded and not facts.is_simple:
        return ball_provan(facts, powers)
    upper, is_plausible = _upper(facts, powers)
    if is_guarded and not is_plausible:
        upper = ball_provan(facts, powers).upper
    return HVectors(_lower(facts, powers, is_guarded), upper)


def _lower(facts: Facts, powers: Pseudopowers, is_guarded: bool) -> list[int]:
    """Algorithm 3.10. Its guards cap each entry at what is left, and start intervals only in the prefix."""
    d = facts.dimension
    prefix = facts.h_prefix
    lower: list[int] = []
    implied = [0] * (d + 1)
    for i in range(d + 1):
        left = facts.num_trees - sum(lower)
        is_known = i < len(prefix)
        value = prefix[i] if is_known else max(implied[i], powers.least_summing_to(left, i))
        if is_guarded:
            value = min(value, left)
        lower.append(value)

        # Each monomial of this degree that lies in no earlier interval starts one.
        if is_known or not is_guarded:
            num_starting = value - implied[i]
            for j, count in enumerate(_thinnest_box(powers.caps, d - i), i):
                implied[j] += num_starting * count
    return lower


def _upper(facts: Facts, powers: Pseudopowers) -> tuple[list[int], bool]:
    """Algorithm 3.11, and whether its steps and its result pass the guard's checks."""
    d = facts.dimension
    prefix = facts.h_prefix
    caps = powers.caps
    if facts.is_simple:  # Lemma 3.9
        caps = [min(cap, facts.num_nodes - 1 - k) for k, cap in enumerate(caps, 1)]

    upper: list[int] = []
    implied = [0] * (d + 1)
    went_negative = False
    for i in range(d + 1):
        box = _thickest_box(caps, d - i)
        spare = facts.num_trees - sum(upper) - sum(implied[i:])  # the monomials that lie in no interval yet
        is_known = i < len(prefix)
        value = prefix[i] if is_known else min(powers.power(upper[-1], i - 1, i), spare + implied[i])

        # No more intervals start than the spare monomials can fill. Their number can come out negative, and
        # the published figures depend on leaving it so.
        num_starting = min(spare // sum(box), value - implied[i])
        went_negative |= num_starting < 0
        upper.append(implied[i] + num_starting)
        for j, count in enumerate(box[1:], i + 1):
            implied[j] += num_starting * count

    fits_the_facts = upper[: len(prefix)] == prefix and min(upper) >= 0 and sum(upper) == facts.num_trees
    return upper, fits_the_facts and not went_negative


def _thinnest_box(caps: list[int], height: int) -> list[int]:
    """The monomials of each degree in the box with the fewest sides that the falling `caps` allow."""
    sides: list[int] = []
    for cap in caps:
        sides.append(min(cap, height - sum(sides)))
    return _box_counts(sides, height)


def _thickest_box(caps: list[int], height: int) -> list[int]:
    """The monomials of each degree in the box whose sides are as equal as the falling `caps` allow."""
    sides: list[int] = []
    # The smallest caps go first, so that what they cannot take is shared among the k - 1 variables left.
    for k in range(len(caps), 0, -1):
        even_share = (height - sum(sides)) // k
        sides.append(min(caps[k - 1], even_share))
    return _box_counts(sides, height)


def _box_counts(sides: list[int], height: int) -> list[int]:
    *_, with_all_sides = monomial_counts([side for side in sides if side], height)
    return with_all_sides
