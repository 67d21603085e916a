"""An upper bound on each node's chance to reach a target, by message passing.

A node reaches the target if one of its arcs works and that arc's head reaches it without coming back. Those
events are increasing, so by Harris's inequality taking them as independent overstates their union.
"""

import numpy as np

from reljax._estimate.moments import finite, log_complement
from reljax._graph.network import Network
from reljax._structure.deadline import check_time
from reljax._structure.traversal import arcs_of

_WORK = 3e6  # messages, over all rounds
_FEWEST_ROUNDS = 64
_SETTLED = 1e-3  # the largest change in a log from one round to the next
_SURE = 40.0  # a hazard past which the chance is 1 in float64
_ROUNDING = 1e-12  # added to a sum from which one term is taken away, so that the rest is never too small


@np.errstate(divide="ignore")
def log_reach_bounds(network: Network, log_q: np.ndarray, target: int) -> np.ndarray:
    """(num_nodes,) logs. Messages start at 1 and only fall, so every round gives a bound."""
    n, (tail, head, edge) = network.num_nodes, arcs_of(network)
    log_works = np.where((tail == head) | (tail == target), -np.inf, log_q[edge])
    messages, bounds = log_works, np.zeros(n)  # by arc: it works, and its head then reaches the target
    for _ in range(max(int(_WORK / (len(tail) + 300)), _FEWEST_ROUNDS)):
        check_time()
        hazards, top = _log_hazard(messages), np.full(n, -np.inf)
        np.maximum.at(top, tail, hazards)
        top = finite(top, np)
        terms = np.exp(hazards - top[tail])
        totals = np.bincount(tail, terms, n) * (1 + _ROUNDING)
        onward = totals[head] - (0 if network.directed else np.roll(terms, network.num_edges))
        bounds, before = _log_chance(top + np.log(totals)), messages
        messages = log_works + np.where(head == target, 0, _log_chance(top[head] + np.log(onward)))
        if (messages >= before - _SETTLED).all():
            break
    bounds[target] = 0
    return bounds


def _log_hazard(log_chance: np.ndarray) -> np.ndarray:
    """The log of -log(1 - chance), which adds over independent ways."""
    hazard = np.minimum(-log_complement(log_chance, np), _SURE)
    return np.where(log_chance < -_SURE, log_chance, np.log(hazard))


def _log_chance(log_hazard: np.ndarray) -> np.ndarray:
    return np.where(log_hazard < -_SURE, log_hazard, log_complement(-np.exp(log_hazard), np))
