"""The expected number of intact walks between two terminals that never turn straight back.

It bounds the reliability from above, and is finite where the working links are too few to form large
clusters.
"""

from typing import NamedTuple

import numpy as np

from reljax._estimate.moments import finite
from reljax._graph.parts import Problem
from reljax._structure.deadline import check_time
from reljax._structure.traversal import arcs_of, stable_order

_WORK = 3e7  # arcs, over all rounds
_FEWEST_ROUNDS = 1000
_SLACK = 2e-4  # on the log of each arc's chance, which a round must stay within for the counts to be a bound
_ROUNDING = 1e-12  # added to a sum from which one term is taken away, so that the rest is never too small
_DIVERGED = 5.0  # the log of a count that bounds nothing


class WalkCounts(NamedTuple):
    """The (arcs,) in order of their tails, and a chain that draws each walk with its chance over the total.

    At a node the chain picks an arc by `share`, other than the `twin` of the arc that it came by. It
    stretches the shares by that arc's `room`, and is lost if it picks none.
    """

    log_total: float
    tail: np.ndarray
    head: np.ndarray
    edge: np.ndarray
    twin: np.ndarray  # an arc back, or -1
    share: np.ndarray  # of the walks that leave its tail
    room: np.ndarray  # the walks allowed for after it, as a share of those that leave its head


@np.errstate(divide="ignore", invalid="ignore")
def walk_counts(problem: Problem) -> WalkCounts | None:
    """None if they do not settle."""
    network, nodes, n = problem.network, problem.parts.nodes, problem.network.num_nodes
    (source, target), (tail, head, edge) = network.terminals, arcs_of(network)
    keep = np.flatnonzero((tail != head) & (head != source) & (tail != target))
    tail, head, edge = (x[keep[stable_order(tail[keep])]] for x in (tail, head, edge))
    log_works = problem.edges.log_q[edge] + (0 if nodes is None else nodes.log_q[head])
    pairs = np.append(tail * n + head, n * n)
    order = np.argsort(pairs)
    twin = order[np.searchsorted(pairs, head * n + tail, sorter=order)]
    twin = np.where(pairs[twin] == head * n + tail, twin, -1)
    counts = np.where(head == target, log_works, -np.inf)  # by first arc
    for _ in range(max(int(_WORK / (len(tail) + 300)), _FEWEST_ROUNDS)):
        check_time()
        top = np.full(n, -np.inf)
        np.maximum.at(top, tail, counts)
        top = finite(top, np)
        terms = np.append(np.exp(counts - top[tail]), 0)
        totals = np.bincount(tail, terms[:-1], n)
        log_totals = top + np.log(totals)
        onward = top[head] + np.log(totals[head] * (1 + _ROUNDING) - terms[twin])
        exact = log_works + np.where(head == target, 0, onward)
        if (exact <= counts).all():
            share = np.nan_to_num(terms[:-1] / totals[tail])
            room = np.where(
                (counts > -np.inf) & (head != target), np.exp(counts - log_works - log_totals[head]), 0
            )
            return WalkCounts(float(log_totals[source]), tail, head, edge, twin, share, room)
        if log_totals[source] > _DIVERGED:
            break
        counts = exact + _SLACK * (head != target)
    return None
