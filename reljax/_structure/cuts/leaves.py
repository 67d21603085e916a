"""What the branches of a factoring tree say of the whole: bounds on the unreliability, and its slopes."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reljax._estimate.interval import Interval
from reljax._estimate.moments import log_complement
from reljax._estimate.outcome import ONE, Outcome
from reljax._structure.cuts.factoring import Branch, FactoringTree

_MOST_PAIRS = 3e6  # of leaves that share a part; past it the lightest are left out of the lower bound
# On the log of a bound, which is a sum of up to some thousand rounded terms: absolute, and relative.
_SLACK = 2e-11, 2e-13


class LogBounds(NamedTuple):
    low: float  # of the unreliability
    hazard: float  # at least -log(reliability)
    leaves: float  # their chances, added up
    open: float  # the other branches' bounds, likewise

    def interval(self) -> Interval:
        low, hazard = (
            Decimal(x + sign * (_SLACK[0] - _SLACK[1] * min(x, 0))).exp()
            if np.isfinite(x)
            else Decimal(x).exp()
            for x, sign in ((self.low, -1), (self.hazard, 1))
        )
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


def _log_union(tree: FactoringTree) -> float:
    """A lower bound on the chance of some leaf: each counts unless an earlier sink's cut fails with it.

    Cuts that share no part with it come under Harris's inequality, and the others under the union bound.
    """
    from scipy import sparse

    leaves = sorted(tree.leaves, key=lambda leaf: -leaf.log_chance)
    leaf, part, log_group = _Entries.of(tree, leaves)
    while np.square(np.bincount(part), dtype=float).sum() > _MOST_PAIRS:
        leaves = leaves[: 2 * len(leaves) // 3]
        leaf, part, log_group = (x[leaf < len(leaves)] for x in (leaf, part, log_group))
    if not leaves:
        return -np.inf
    sink, log_leaf = np.array([each.sink for each in leaves]), np.array([each.log_chance for each in leaves])
    log_cut = np.array([sum(map(tree.log_chance, each.down)) for each in leaves])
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
    earlier = sink[pairs.col] < sink[pairs.row]
    log_also = np.minimum(log_cut[pairs.col] + pairs.data, 0)[earlier]
    overlap = np.bincount(pairs.row[earlier], np.exp(log_also), len(leaves))
    by_sink = np.bincount(sink, np.minimum(-log_complement(log_cut, np), 1e4))
    apart = (np.cumsum(by_sink) - by_sink)[sink]
    return max(
        _total(log_leaf + np.log1p(-np.minimum(overlap, 1)) - apart), _total(log_leaf[sink == sink[0]])
    )


@np.errstate(divide="ignore")
def log_slopes(tree: FactoringTree, bounds: LogBounds) -> tuple[np.ndarray, np.ndarray]:
    """(parts,) each: logs of the unreliability's derivatives, and of bounds on their errors.

    The leaves add up to a polynomial. What they leave out or count twice is linear in each part's p, and lies
    between 0 and a known size. So its slope is at most that size over the smaller of p and 1 - p.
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
    total = np.logaddexp(bounds.leaves, bounds.open)
    twice = (
        total + log_complement(min(bounds.low - total, 0), np)
        if len(tree.flows.terminals) > 2 and total > -np.inf
        else -np.inf
    )
    unknown = _total(np.array([bounds.open, twice, total + np.log(_SLACK[0])]))
    least = np.minimum(parts.log_p, parts.log_q)
    return net, np.where(least > -np.inf, np.minimum(unknown - np.maximum(least, -1e300), 0), 0)
