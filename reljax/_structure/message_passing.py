"""An upper bound on each node's chance to reach a target, by message passing.

A node reaches the target if one of its arcs works and that arc's head reaches it without coming back. Those
events are increasing, so by Harris's inequality, to take them as independent overstates their union. The
*message* of an arc is such a bound on the chance of its event. Each round finds every message anew from those
of the arcs that leave its head. On a tree the result is exact.

Independent ways to get there are combined by their *hazards*, -log(1 - chance), which add. Chances and
hazards are both kept in logs, since they can lie far below the range of a float.
"""

import numpy as np

from reljax._estimate.logs import log_complement, safe_shift
from reljax._graph.network import Network
from reljax._structure.deadline import check_time
from reljax._structure.traversal import arcs_of

_MOST_MESSAGES = 3e6  # over all rounds
_ROUND_COST = 300  # the fixed cost of a round, in messages
_FEWEST_ROUNDS = 64  # that are allowed, however large the network
_SETTLED = 1e-3  # the largest change in a log from one round to the next, at which they stop
_SURE = 40.0  # a hazard past which the chance is 1 in float64. Below exp(-this), chance and hazard are equal
_ROUNDING = 1e-12  # added to a sum from which one term is taken away, so that the rest is never too small


@np.errstate(divide="ignore")
def log_reach_bounds(network: Network, log_q: np.ndarray, target: int) -> np.ndarray:
    """(num_nodes,) logs of the bounds, from the (edges,) logs of the chances to work."""
    n = network.num_nodes
    tail, head, edge = arcs_of(network)
    log_works = np.where((tail == head) | (tail == target), -np.inf, log_q[edge])

    # At first every head is taken to reach the target. Messages then only fall, so every round gives a bound.
    messages = log_works
    bounds = np.zeros(n)
    for _ in range(max(int(_MOST_MESSAGES / (len(tail) + _ROUND_COST)), _FEWEST_ROUNDS)):
        check_time()
        # Add up the hazards of each node's arcs, in units of the largest of them.
        log_hazards = _log_hazard(messages)
        log_unit = np.full(n, -np.inf)
        np.maximum.at(log_unit, tail, log_hazards)
        log_unit = safe_shift(log_unit, np)
        hazards = np.exp(log_hazards - log_unit[tail])
        totals = np.bincount(tail, hazards, n) * (1 + _ROUNDING)
        bounds = _log_chance(log_unit + np.log(totals))

        # From an arc's head, the way on may not be back along the same link. `arcs_of` lists the reverse of
        # each arc `num_edges` places away.
        onward = totals[head]
        if not network.directed:
            onward -= np.roll(hazards, network.num_edges)
        before = messages
        messages = log_works + np.where(head == target, 0, _log_chance(log_unit[head] + np.log(onward)))
        if (messages >= before - _SETTLED).all():
            break
    bounds[target] = 0
    return bounds


def _log_hazard(log_chance: np.ndarray) -> np.ndarray:
    hazard = np.minimum(-log_complement(log_chance, np), _SURE)
    return np.where(log_chance < -_SURE, log_chance, np.log(hazard))


def _log_chance(log_hazard: np.ndarray) -> np.ndarray:
    return np.where(log_hazard < -_SURE, log_hazard, log_complement(-np.exp(log_hazard), np))
