"""What the branches of a factoring tree say of the whole: bounds on the unreliability, and its slopes."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reljax._estimate.interval import Interval
from reljax._estimate.moments import log_complement
from reljax._estimate.outcome import ONE, Outcome
from reljax._structure.cuts.factoring import Branch, FactoringTree
from reljax._types import AnyArray

_MOST_PAIRS = 3e6  # of leaves that share a part; past it the lightest are left out of the lower bound
_MOST_EXAMINED = 2000  # open branches, whose paths are looked at for the slopes
# On the log of a bound, which is a sum of up to some thousand rounded terms: absolute, and relative.
_SLACK = 2e-11, 2e-13


def _slack(log: AnyArray) -> AnyArray:
    """How far rounding may have moved the log of a bound. It is finite, so an infinite log stays as it is."""
    return _SLACK[0] - _SLACK[1] * np.clip(log, -1e300, 0)


class LogBounds(NamedTuple):
    low: float  # of the unreliability
    hazard: float  # at least -log(reliability)
    leaves: float  # their chances, added up
    open: float  # the other branches' bounds, likewise

    def interval(self) -> Interval:
        low = Decimal(self.low - _slack(self.low)).exp()
        hazard = Decimal(self.hazard + _slack(self.hazard)).exp()
        return Interval.around(Outcome.from_hazard(hazard), Outcome(1 - min(low, ONE), min(low, ONE)))


def _total(logs: np.ndarray) -> float:
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if np.isfinite(top) else float(top)


@np.errstate(divide="ignore")
def log_bounds(tree: FactoringTree) -> LogBounds:
    """The sinks' failures are increasing events, so by Harris's inequality they overlap if anything."""
    sinks, log_open = tree.log_bounds()
    log_leaves = np.array([leaf.log_chance for leaf in tree.leaves])
    each = np.full(len(tree.flows.terminals), -np.inf)
    np.logaddexp.at(
        each,
        np.append(sinks, [leaf.sink for leaf in tree.leaves]).astype(int),
        np.append(log_open, log_leaves),
    )
    each = np.minimum(each + _SLACK[0], 0)
    hazard = _total(np.where(each < -40, each, np.log(-log_complement(each, np))))
    low = _total(log_leaves) if len(each) == 2 else _log_union(tree)
    return LogBounds(low, hazard, _total(log_leaves), _total(log_open))


class _Entries(NamedTuple):
    """One for each part of each group that is down in a leaf."""

    leaf: np.ndarray
    part: np.ndarray
    log_group: np.ndarray  # the chance of its group

    @classmethod
    def of(cls, tree: FactoringTree, leaves: Sequence[Branch]) -> "_Entries":
        rows = [
            (i, part, tree.log_chance(group))
            for i, leaf in enumerate(leaves)
            for group in leaf.down
            for part in group
        ]
        table = np.array(rows).reshape(-1, 3)
        tree.flows.seconds += 1.5e-6 * len(rows)
        return cls(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])


class _Overlaps(NamedTuple):
    """The heaviest leaves, and the pairs of them that share a part and belong to different sinks."""

    leaves: list[Branch]
    log_leaf: np.ndarray
    log_cut: np.ndarray  # the chance that a leaf's groups are down, whatever else is up
    later: np.ndarray  # (pairs,), by sink
    earlier: np.ndarray
    log_also: np.ndarray  # at least the chance of the earlier one's cut, given the later leaf


def _overlaps(tree: FactoringTree) -> _Overlaps:
    from scipy import sparse

    leaves = sorted(tree.leaves, key=lambda leaf: -leaf.log_chance)
    leaf, part, log_group = _Entries.of(tree, leaves)
    while np.square(np.bincount(part), dtype=float).sum() > _MOST_PAIRS:
        leaves = leaves[: 2 * len(leaves) // 3]
        leaf, part, log_group = (x[leaf < len(leaves)] for x in (leaf, part, log_group))
    sink, log_leaf = np.array([each.sink for each in leaves]), np.array([each.log_chance for each in leaves])
    log_cut = np.array([sum(map(tree.log_chance, each.down)) for each in leaves], float)
    # Given a leaf, another cut's group that shares a part fails with at most that part's chance plus its own.
    widest = np.full(len(tree.log_p), -np.inf)
    np.maximum.at(widest, part, log_group)
    log_given = np.minimum(np.logaddexp(tree.parts.log_p[part] - log_group, widest[part]), 0)
    ones, shape = np.ones(len(part)), (len(leaves), 2 * len(widest))
    index = np.tile(leaf, 2), np.append(part, part + len(widest))
    given, other = (
        sparse.csr_array((np.append(*x), index), shape) for x in ((log_given, ones), (ones, -log_group))
    )
    pairs = (given @ other.T).tocoo()
    tree.flows.seconds += 3e-4 + 5e-8 * pairs.nnz
    keep = sink[pairs.col] < sink[pairs.row]
    log_also = np.minimum(log_cut[pairs.col] + pairs.data, 0)
    return _Overlaps(leaves, log_leaf, log_cut, pairs.row[keep], pairs.col[keep], log_also[keep])


def _log_union(tree: FactoringTree) -> float:
    """A lower bound on the chance of some leaf: each counts unless an earlier sink's cut fails with it.

    Cuts that share no part with it come under Harris's inequality, and the others under the union bound.
    """
    leaves, log_leaf, log_cut, later, _, log_also = _overlaps(tree)
    if not leaves:
        return -np.inf
    sink = np.array([each.sink for each in leaves])
    overlap = np.bincount(later, np.exp(log_also), len(leaves))
    by_sink = np.bincount(sink, np.minimum(-log_complement(log_cut, np), 1e4))
    apart = (np.cumsum(by_sink) - by_sink)[sink]
    return max(
        _total(log_leaf + np.log1p(-np.minimum(overlap, 1)) - apart), _total(log_leaf[sink == sink[0]])
    )


def _log_overlap_slopes(tree: FactoringTree, log_least: np.ndarray) -> np.ndarray:
    """(parts,): at least the expected number of leaves that hold beside the first, with that part down."""
    leaves, log_leaf, log_cut, later, earlier, log_also = _overlaps(tree)
    log_pair, shared = log_leaf[later] + log_also, log_cut + _total(log_cut)
    for each in (later, earlier):
        np.logaddexp.at(shared, each, log_pair)
    left_out = _total(np.sort([each.log_chance for each in tree.leaves])[: len(tree.leaves) - len(leaves)])
    result, (leaf, part, _) = np.logaddexp(_total(shared), left_out - log_least), _Entries.of(tree, leaves)
    np.logaddexp.at(result, part, shared[leaf] - log_least[part])
    return result


@np.errstate(divide="ignore")
def log_slopes(tree: FactoringTree, bounds: LogBounds) -> tuple[np.ndarray, np.ndarray]:
    """(parts,) each: logs of the unreliability's derivatives, and of bounds on their errors.

    The leaves add up to a polynomial. What they leave out or count twice is linear in each part's p, and
    never negative. So its slope is at most its size with that part held up or held down.
    """
    parts, (leaf, part, log_group) = tree.parts, _Entries.of(tree, tree.leaves)
    log_leaf = np.array([each.log_chance for each in tree.leaves])
    others = [
        sum(tree.log_q[x] for x in group if x != part)
        for each in tree.leaves
        for group in each.down
        for part in group
    ]
    gain, loss = np.full((2, len(parts.p)), -np.inf)
    np.logaddexp.at(gain, part, log_leaf[leaf] + others - log_group)
    up = np.array([(i, part) for i, each in enumerate(tree.leaves) for part in each.up], int).reshape(-1, 2)
    np.logaddexp.at(loss, up[:, 1], log_leaf[up[:, 0]] - parts.log_q[up[:, 1]])
    net = np.full(len(gain), -np.inf)
    net[gain > loss] = gain[gain > loss] + log_complement((loss - np.maximum(gain, -1e300))[gain > loss], np)
    least = np.maximum(np.minimum(parts.log_p, parts.log_q), -1e300)
    unknown = np.minimum(_log_open_slopes(tree, least), bounds.open - least)
    if len(tree.flows.terminals) > 2:  # what is counted twice grows with p, but no faster than the whole sum
        twice = np.minimum(_log_overlap_slopes(tree, least), net)
        unknown = np.logaddexp(unknown + np.log(2), twice)
    unknown = unknown + _slack(unknown)  # it can be attained, so it is rounded outward
    error = np.minimum(np.logaddexp(unknown, np.logaddexp(gain, loss) + np.log(_SLACK[0])), 0)
    return np.minimum(net, 0), np.where(least > -1e300, error, 0)


def _log_open_slopes(tree: FactoringTree, log_least: np.ndarray) -> np.ndarray:
    """(parts,): at least the open branches' chance of failure, with that part held up or held down.

    Holding a part takes out of a branch's bound the factors that it has a share in, and no others.
    """
    branches, size = tree.open, len(log_least)
    heavy = branches[:_MOST_EXAMINED]
    rest = _total(np.array([b.log_bound for b in branches[_MOST_EXAMINED:]]))
    rows = []  # a branch, some parts, and the log of their factor
    for i, branch in enumerate(heavy):
        rows += [(i, [part], tree.log_q[part]) for part in branch.up]
        rows += [(i, list(group), tree.log_chance(group)) for group in branch.down]
        rows += [
            (i, [tree.flows.part[arc] for arc in path], log) for path, log in zip(*branch[4:6], strict=True)
        ]
    sizes = [len(row[1]) for row in rows]
    keys = np.repeat([row[0] * size for row in rows], sizes) + [part for row in rows for part in row[1]]
    keys, entry = np.unique(keys.astype(int), return_inverse=True)
    log_bound = np.array([branch.log_bound for branch in heavy])
    held = log_bound[keys // size] - np.bincount(entry, np.repeat([row[2] for row in rows], sizes), len(keys))
    result = np.logaddexp(_total(log_bound), rest - log_least)
    np.logaddexp.at(result, keys % size, held)
    tree.flows.seconds += 2e-7 * len(entry)
    return result
