"""What the branches of a factoring tree say of the whole: bounds on the unreliability, and on its slopes.

With one sink, the leaves add up to a lower bound, and with the open branches to an upper one. With several,
one state may cut off many sinks, so the bounds must allow for the overlap. They rest on Harris's inequality:
events that can only be helped by more parts working are positively correlated.

A *sink* is a terminal other than the first, and each has branches of its own. The words "element" and
"hazard" are defined in `factoring.py`. A leaf's *cut* is the event that its `down` elements fail, whatever
its `up` parts do.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reljax._estimate.interval import Interval
from reljax._estimate.logs import log_complement
from reljax._estimate.outcome import ONE, Outcome
from reljax._structure.cuts import costs
from reljax._structure.cuts.factoring import FactoringBranch, FactoringTree
from reljax._types import AnyArray

_MOST_PAIRS = 3e6  # of leaves that share a part; past it the lightest are left out of the lower bound
_MOST_EXAMINED = 2000  # open branches whose paths are looked at for the slopes; the rest get a cruder bound

# How far rounding may move the log of a bound, which is a sum of up to some thousand rounded terms.
_ABSOLUTE_SLACK = 2e-11
_RELATIVE_SLACK = 2e-13

_LOG_OF_ZERO = -1e300  # stands for -inf in a difference, which would otherwise be NaN
_LOG_TINY = -40  # a chance under exp of this equals its own hazard, to a float's precision
_CERTAIN_HAZARD = 1e4  # stands for the infinite hazard of a cut that is sure to fail


def _slack(log: AnyArray) -> AnyArray:
    """How far rounding may have moved the log of a bound. It is finite, so an infinite log stays as it is."""
    return _ABSOLUTE_SLACK - _RELATIVE_SLACK * np.clip(log, _LOG_OF_ZERO, 0)


def _log_sum(logs: np.ndarray) -> float:
    """The log of the sum of the exponentials, which is -inf for none."""
    top = logs.max(initial=-np.inf)
    if not np.isfinite(top):
        return float(top)
    return float(top + np.log(np.exp(logs - top).sum()))


def _log_chances(branches: Sequence[FactoringBranch]) -> np.ndarray:
    return np.array([branch.log_chance for branch in branches])


class LogBounds(NamedTuple):
    """The logs of four sums over a tree's branches."""

    low: float  # at most the unreliability
    hazard: float  # at least -log(reliability)
    leaves: float  # the leaves' chances, added up
    open: float  # the open branches' bounds, added up

    def interval(self) -> Interval:
        """The certified interval, rounded outward."""
        least_failure = min(Decimal(self.low - _slack(self.low)).exp(), ONE)
        most_hazard = Decimal(self.hazard + _slack(self.hazard)).exp()
        return Interval.around(Outcome.from_hazard(most_hazard), Outcome(1 - least_failure, least_failure))


@np.errstate(divide="ignore")
def log_bounds(tree: FactoringTree) -> LogBounds:
    """The bounds that a tree gives as it stands."""
    num_terminals = len(tree.flows.terminals)
    open_sinks, log_open = tree.open_bounds()
    log_leaves = _log_chances(tree.leaves)

    # All the branches of a sink together bound its chance to be cut off.
    sinks = np.append(open_sinks, [leaf.sink for leaf in tree.leaves]).astype(int)
    log_cut_off = np.full(num_terminals, -np.inf)
    np.logaddexp.at(log_cut_off, sinks, np.append(log_open, log_leaves))
    log_cut_off = np.minimum(log_cut_off + _ABSOLUTE_SLACK, 0)

    # By Harris's inequality, all sinks are reached at least as often as if they were independent. So the
    # network's hazard is at most the sum of theirs.
    log_hazards = np.where(log_cut_off < _LOG_TINY, log_cut_off, np.log(-log_complement(log_cut_off, np)))
    log_low = _log_sum(log_leaves) if num_terminals == 2 else _log_union(tree)
    return LogBounds(log_low, _log_sum(log_hazards), _log_sum(log_leaves), _log_sum(log_open))


class _DownParts(NamedTuple):
    """A table with a row for each part of each element that is down in a leaf. All are (rows,)."""

    leaf: np.ndarray  # its place among the leaves that were given
    part: np.ndarray
    log_element: np.ndarray  # the chance that the part's element fails

    @classmethod
    def of(cls, tree: FactoringTree, leaves: Sequence[FactoringBranch]) -> "_DownParts":
        rows = [
            (place, part, tree.log_fails(element))
            for place, leaf in enumerate(leaves)
            for element in leaf.down
            for part in element
        ]
        tree.flows.seconds += costs.LEAF_SECONDS_PER_PART * len(rows)
        places, parts, log_elements = np.array(rows).reshape(-1, 3).T
        return cls(places.astype(int), parts.astype(int), log_elements)

    def of_first(self, num_leaves: int) -> "_DownParts":
        """The rows of that many leaves, from the first on."""
        is_kept = self.leaf < num_leaves
        return _DownParts(self.leaf[is_kept], self.part[is_kept], self.log_element[is_kept])


class _Overlaps(NamedTuple):
    """The heaviest leaves, and the pairs of them that share a part and belong to different sinks."""

    leaves: list[FactoringBranch]  # heaviest first
    log_leaf: np.ndarray  # (leaves,): the chance of each
    log_cut: np.ndarray  # (leaves,): the chance of its cut
    later: np.ndarray  # (pairs,): the leaf with the later sink
    earlier: np.ndarray  # (pairs,): the other
    log_also: np.ndarray  # (pairs,): at least the chance of the earlier one's cut, given the later leaf


def _overlaps(tree: FactoringTree) -> _Overlaps:
    leaves = sorted(tree.leaves, key=lambda leaf: -leaf.log_chance)
    down = _DownParts.of(tree, leaves)
    # A part that is down in k leaves makes k^2 pairs.
    while np.square(np.bincount(down.part), dtype=float).sum() > _MOST_PAIRS:
        leaves = leaves[: 2 * len(leaves) // 3]
        down = down.of_first(len(leaves))

    sinks = np.array([leaf.sink for leaf in leaves])
    log_cut = np.array([sum(map(tree.log_fails, leaf.down)) for leaf in leaves], float)
    given, other, log_gain = _sharing_pairs(tree, down, len(leaves))
    log_also = np.minimum(log_cut[other] + log_gain, 0)
    is_kept = sinks[other] < sinks[given]
    return _Overlaps(leaves, _log_chances(leaves), log_cut, given[is_kept], other[is_kept], log_also[is_kept])


def _sharing_pairs(
    tree: FactoringTree, down: _DownParts, num_leaves: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ordered pairs of leaves that share a part, and how much the one makes the other's cut likelier.

    Returns (pairs,) each: the leaf that is given, the other, and the log of at least that factor.
    """
    from scipy import sparse

    # Given a leaf, another cut's element that shares a part with it fails either by that part, or with at
    # most its own chance. For that, take the likeliest of all the elements that hold the part.
    num_parts = len(tree.log_p)
    log_likeliest = np.full(num_parts, -np.inf)
    np.maximum.at(log_likeliest, down.part, down.log_element)
    log_by_part = tree.parts.log_p[down.part] - down.log_element
    log_if_given = np.minimum(np.logaddexp(log_by_part, log_likeliest[down.part]), 0)

    # Each shared part adds the one leaf's `log_if_given` and takes away the other's `log_element`. With two
    # columns for a part, one sparse product sums that for every pair.
    ones = np.ones(len(down.part))
    cells = np.tile(down.leaf, 2), np.append(down.part, down.part + num_parts)
    shape = num_leaves, 2 * num_parts
    as_given = sparse.csr_array((np.append(log_if_given, ones), cells), shape)
    as_other = sparse.csr_array((np.append(ones, -down.log_element), cells), shape)
    pairs = (as_given @ as_other.T).tocoo()
    tree.flows.seconds += costs.OVERLAP_SECONDS + costs.OVERLAP_SECONDS_PER_PAIR * pairs.nnz
    return pairs.row, pairs.col, pairs.data


def _log_union(tree: FactoringTree) -> float:
    """A lower bound on the chance that some leaf holds, when they belong to several sinks.

    Each leaf is counted only where no cut of an earlier sink fails with it, so no state is counted twice.
    """
    overlaps = _overlaps(tree)
    if not overlaps.leaves:
        return -np.inf
    sinks = np.array([leaf.sink for leaf in overlaps.leaves])

    # The earlier cuts that share a part with a leaf come under the union bound.
    some_sharing_cut_fails = np.bincount(overlaps.later, np.exp(overlaps.log_also), len(sinks))
    log_no_sharing_cut_fails = np.log1p(-np.minimum(some_sharing_cut_fails, 1))
    # By Harris's inequality, the others all survive at least as often as if they were independent.
    cut_hazards = np.minimum(-log_complement(overlaps.log_cut, np), _CERTAIN_HAZARD)
    sink_hazards = np.bincount(sinks, cut_hazards)
    earlier_hazards = np.cumsum(sink_hazards) - sink_hazards
    log_counted = overlaps.log_leaf + log_no_sharing_cut_fails - earlier_hazards[sinks]

    # Where the overlap is large, the leaves of one sink, which exclude each other, may give more.
    log_one_sink = _log_sum(overlaps.log_leaf[sinks == sinks[0]])
    return max(_log_sum(log_counted), log_one_sink)


@np.errstate(divide="ignore")
def log_slopes(tree: FactoringTree, bounds: LogBounds) -> tuple[np.ndarray, np.ndarray]:
    """(parts,) each: logs of the unreliability's derivatives, and of bounds on their errors.

    The leaves add up to a polynomial, whose derivatives are the values. What the leaves leave out, or count
    twice, is linear in each part's p and never negative. So its slope is at most its size with that part
    held up or held down.
    """
    log_gain, log_loss = _log_leaf_slopes(tree)
    # The true slope is never negative, so it is taken as 0 where the loss is the larger.
    log_net = np.full(len(log_gain), -np.inf)
    rises = log_gain > log_loss
    log_loss_share = log_loss - np.maximum(log_gain, _LOG_OF_ZERO)
    log_net[rises] = log_gain[rises] + log_complement(log_loss_share[rises], np)

    # Holding a part up or down divides the chance of any event by no less than that of its rarer state.
    log_rarer = np.maximum(np.minimum(tree.parts.log_p, tree.parts.log_q), _LOG_OF_ZERO)
    log_unknown = np.minimum(_log_open_slopes(tree, log_rarer), bounds.open - log_rarer)
    if len(tree.flows.terminals) > 2:
        # What is counted twice grows with p, but no faster than the whole sum.
        log_twice = np.minimum(_log_overlap_slopes(tree, log_rarer), log_net)
        log_unknown = np.logaddexp(log_unknown + np.log(2), log_twice)
    log_unknown = log_unknown + _slack(log_unknown)  # it can be attained, so it is rounded outward

    log_rounding = np.logaddexp(log_gain, log_loss) + np.log(_ABSOLUTE_SLACK)
    log_error = np.minimum(np.logaddexp(log_unknown, log_rounding), 0)
    # The tree never looks at the other state of a part that is sure to work or to fail, so its error is 1.
    return np.minimum(log_net, 0), np.where(log_rarer > _LOG_OF_ZERO, log_error, 0)


def _log_leaf_slopes(tree: FactoringTree) -> tuple[np.ndarray, np.ndarray]:
    """(parts,) each: as a part's p rises, the gain of the leaves that have it down, and the others' loss."""
    log_leaf = _log_chances(tree.leaves)
    num_parts = len(tree.log_p)

    # The slope of an element's chance in one of its parts is the chance that its other part works.
    down = _DownParts.of(tree, tree.leaves)
    log_other_works = [
        sum(tree.log_q[other] for other in element if other != part)
        for leaf in tree.leaves
        for element in leaf.down
        for part in element
    ]
    log_gain = np.full(num_parts, -np.inf)
    np.logaddexp.at(log_gain, down.part, log_leaf[down.leaf] + log_other_works - down.log_element)

    up_rows = [(place, part) for place, leaf in enumerate(tree.leaves) for part in leaf.up]
    up_leaf, up_part = np.array(up_rows, int).reshape(-1, 2).T
    log_loss = np.full(num_parts, -np.inf)
    np.logaddexp.at(log_loss, up_part, log_leaf[up_leaf] - tree.parts.log_q[up_part])
    return log_gain, log_loss


def _log_overlap_slopes(tree: FactoringTree, log_rarer: np.ndarray) -> np.ndarray:
    """(parts,): at least the expected number of leaves that hold beside the first, with that part down."""
    overlaps = _overlaps(tree)
    # For each leaf, bound the chance that it holds along with another. Cuts that share no part with it are
    # independent of its own, and each pair that shares one is added to both of its leaves.
    log_with_another = overlaps.log_cut + _log_sum(overlaps.log_cut)
    log_pair = overlaps.log_leaf[overlaps.later] + overlaps.log_also
    np.logaddexp.at(log_with_another, overlaps.later, log_pair)
    np.logaddexp.at(log_with_another, overlaps.earlier, log_pair)

    # The light leaves that were not paired may overlap entirely.
    num_left_out = len(tree.leaves) - len(overlaps.leaves)
    log_left_out = _log_sum(np.sort(_log_chances(tree.leaves))[:num_left_out])
    log_held = np.logaddexp(_log_sum(log_with_another), log_left_out - log_rarer)

    # Holding a part down makes likelier just those leaves in which it is down.
    down = _DownParts.of(tree, overlaps.leaves)
    np.logaddexp.at(log_held, down.part, log_with_another[down.leaf] - log_rarer[down.part])
    return log_held


def _log_open_slopes(tree: FactoringTree, log_rarer: np.ndarray) -> np.ndarray:
    """(parts,): at least the open branches' chance of failure, with that part held up or held down.

    A branch's bound is a product. Holding a part takes out the factors that it has a share in, and no others.
    """
    num_parts = len(log_rarer)
    branches = tree.open
    examined = branches[:_MOST_EXAMINED]
    log_examined = np.array([branch.log_bound for branch in examined])
    log_rest = _log_sum(np.array([branch.log_bound for branch in branches[_MOST_EXAMINED:]]))

    # There is one entry for each part of each factor, under a key that names its branch and the part.
    keys: list[int] = []
    log_factors: list[float] = []
    for place, branch in enumerate(examined):
        for parts, log_factor in _factors(tree, branch):
            keys += [place * num_parts + part for part in parts]
            log_factors += [log_factor] * len(parts)
    tree.flows.seconds += costs.OPEN_SLOPE_SECONDS_PER_PART * len(keys)
    distinct_keys, key_of_entry = np.unique(np.array(keys, int), return_inverse=True)
    log_taken_out = np.bincount(key_of_entry, np.array(log_factors), len(distinct_keys))
    places, held_parts = np.divmod(distinct_keys, num_parts)

    log_held = np.logaddexp(_log_sum(log_examined), log_rest - log_rarer)
    np.logaddexp.at(log_held, held_parts, log_examined[places] - log_taken_out)
    return log_held


def _factors(tree: FactoringTree, branch: FactoringBranch) -> list[tuple[Sequence[int], float]]:
    """The factors of an open branch's bound: the parts that have a share in each, and its log."""
    factors: list[tuple[Sequence[int], float]] = [((part,), tree.log_q[part]) for part in branch.up]
    factors += [(element, tree.log_fails(element)) for element in branch.down]
    for path, log_broken in zip(branch.paths, branch.log_broken, strict=True):
        factors.append(([tree.flows.part[arc] for arc in path], log_broken))
    return factors
