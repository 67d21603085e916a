"""Algorithms 3.10 and 3.11 of Brown, Colbourn and Nowakowski, read so as to give their published numbers.

They treat the running totals `implied` as lower bounds on the H-vector, which they are not. So the published
form is no bound on some graphs, and the guarded form, which has passed every test, is not proved.
"""

from reljax._questions.bounds.algorithms import Vectors, ball_provan, capped_powers
from reljax._questions.bounds.inputs import Facts
from reljax._questions.bounds.pseudopowers import Pseudopowers, monomial_counts


def bcn(facts: Facts, guarded: bool) -> Vectors:
    powers = capped_powers(facts)
    proved = ball_provan(facts, powers, [0] * (facts.dimension + 1), None)
    if guarded and not facts.simple:
        return proved
    upper, sound = _upper(facts, powers)
    return _lower(facts, powers, guarded), upper if sound or not guarded else proved[1]


def _box(sides: list[int], degree: int) -> list[int]:
    *_, counts = monomial_counts([side for side in sides if side], degree)
    return counts


def _lower(facts: Facts, powers: Pseudopowers, guarded: bool) -> list[int]:
    """Assumes that every interval of the M-shelling is as thin as it can be."""
    d, known = facts.dimension, facts.h_prefix
    lower: list[int] = []
    implied = [0] * (d + 1)
    for i in range(d + 1):
        left = facts.trees - sum(lower)
        value = known[i] if i < len(known) else max(implied[i], powers.least_summing_to(left, i))
        lower.append(min(value, left) if guarded else value)
        if i < len(known) or not guarded:
            sides: list[int] = []
            for cap in powers.caps:
                sides.append(min(cap, d - i - sum(sides)))
            starting = lower[i] - implied[i]
            for j, count in enumerate(_box(sides, d - i), i):
                implied[j] += starting * count
    return lower


def _upper(facts: Facts, powers: Pseudopowers) -> tuple[list[int], bool]:
    """Assumes that every interval is as thick as it can be. Also says whether the guard's checks pass."""
    n, d, known = facts.num_nodes, facts.dimension, facts.h_prefix
    caps = [min(cap, n - 1 - k) if facts.simple else cap for k, cap in enumerate(powers.caps, 1)]  # Lemma 3.9
    upper: list[int] = []
    implied, sound = [0] * (d + 1), True
    for i in range(d + 1):
        sides: list[int] = []
        for k in range(n - 1, 0, -1):
            sides.append(min(caps[k - 1], (d - i - sum(sides)) // k))
        box, spare = _box(sides, d - i), facts.trees - sum(upper) - sum(implied[i:])
        value = known[i] if i < len(known) else min(powers.power(upper[-1], i - 1, i), spare + implied[i])
        starting = min(spare // sum(box), value - implied[i])
        upper.append(implied[i] + starting)
        sound &= starting >= 0
        for j, count in enumerate(box[1:], i + 1):
            implied[j] += starting * count
    return upper, sound and upper[: len(known)] == known and min(upper) >= 0 and sum(upper) == facts.trees
