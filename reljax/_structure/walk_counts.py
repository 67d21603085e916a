"""The expected number of intact walks between two terminals that never turn straight back.

Every path is such a walk, so that number bounds the reliability from above. It is finite where the working
links are too few to form large clusters.

Let an arc's count be the expected number of intact walks to the target that begin with it. That is its chance
to work, times the sum of the counts of the arcs that may follow it. These equations are iterated from zero,
which approaches their solution from below and never reaches it. So each round raises the counts a little
further, until a round finds every count at least as large as its equation asks. They are then upper bounds,
and a sampler that follows them draws each walk with exactly its chance over their total. In the slight excess
it draws no walk at all.
"""

from typing import NamedTuple

import numpy as np

from reljax._estimate.logs import safe_shift
from reljax._graph.parts import Problem
from reljax._structure.deadline import check_time
from reljax._structure.traversal import arcs_of, stable_order

NO_ARC = -1

# The rounds may visit this many arcs in all, where a round's fixed cost counts as so many more.
_MOST_WORK = 3e7
_ROUND_OVERHEAD = 300
_FEWEST_ROUNDS = 1000  # however large the network, since a round carries the counts only one arc further

_SLACK = 2e-4  # by which each round raises the log of a count
_ROUNDING = 1e-12  # added to a sum from which one term is taken away, so that the rest is never too small
_DIVERGED = 5.0  # the log of a count that is too far above 1 to be of use


class WalkCounts(NamedTuple):
    """A Markov chain that draws each walk with its chance over the total.

    The arrays are (arcs,), in order of the arcs' tails. A walk that has come by some arc lays the shares of
    the arcs that leave its node end to end, without that arc's `twin`. It draws a place between 0 and that
    arc's `room`, and takes the arc there. If the place is past them all, the walk is lost.
    """

    log_total: float  # at least the expected number of intact walks
    tail: np.ndarray
    head: np.ndarray
    edge: np.ndarray  # its number in the network
    twin: np.ndarray  # an arc straight back, or NO_ARC
    share: np.ndarray  # its count, over that of all the arcs that leave its tail
    room: np.ndarray  # the walks that its count allows for after it, over all those that leave its head


@np.errstate(divide="ignore", invalid="ignore")
def walk_counts(problem: Problem) -> WalkCounts | None:
    """The counts for a problem with two terminals, or None if they do not settle."""
    num_nodes = problem.network.num_nodes
    source, target = problem.network.terminals
    tail, head, edge = _useful_arcs(problem)
    twin = _twins(num_nodes, tail, head)
    is_last = head == target
    log_works = problem.edges.log_q[edge]
    if problem.parts.nodes is not None:
        log_works = log_works + problem.parts.nodes.log_q[head]

    log_counts = np.where(is_last, log_works, -np.inf)
    for _ in range(max(int(_MOST_WORK / (len(tail) + _ROUND_OVERHEAD)), _FEWEST_ROUNDS)):
        check_time()
        # The counts at each node are added in units of their largest, as they may be too small for a float.
        log_unit = np.full(num_nodes, -np.inf)
        np.maximum.at(log_unit, tail, log_counts)
        log_unit = safe_shift(log_unit, np)
        counts = np.exp(log_counts - log_unit[tail])
        totals = np.bincount(tail, counts, num_nodes)
        log_totals = log_unit + np.log(totals)

        # After an arc, a walk may take any arc from its head but the twin. NO_ARC picks the appended 0.
        twin_counts = np.append(counts, 0)[twin]
        log_onward = log_unit[head] + np.log(totals[head] * (1 + _ROUNDING) - twin_counts)
        log_needed = log_works + np.where(is_last, 0, log_onward)
        if (log_needed <= log_counts).all():
            share = np.nan_to_num(counts / totals[tail])
            goes_on = (log_counts > -np.inf) & ~is_last
            room = np.where(goes_on, np.exp(log_counts - log_works - log_totals[head]), 0)
            return WalkCounts(float(log_totals[source]), tail, head, edge, twin, share, room)
        if log_totals[source] > _DIVERGED:
            return None
        log_counts = log_needed + np.where(is_last, 0, _SLACK)
    return None


def _useful_arcs(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tail, head and edge of the arcs that a path may take, in order of their tails.

    It takes no loop, and never enters the source or leaves the target.
    """
    source, target = problem.network.terminals
    tail, head, edge = arcs_of(problem.network)
    useful = np.flatnonzero((tail != head) & (head != source) & (tail != target))
    useful = useful[stable_order(tail[useful])]
    return tail[useful], head[useful], edge[useful]


def _twins(num_nodes: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """(arcs,): for each arc, one that runs from its head to its tail, or NO_ARC."""
    # One more key, past all others, keeps every search within the array.
    keys = np.append(tail * num_nodes + head, num_nodes * num_nodes)
    reversed_keys = head * num_nodes + tail
    order = np.argsort(keys)
    nearest = order[np.searchsorted(keys, reversed_keys, sorter=order)]
    return np.where(keys[nearest] == reversed_keys, nearest, NO_ARC)
