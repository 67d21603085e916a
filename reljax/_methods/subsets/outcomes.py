"""The reliability and the unreliability, as sums over what the root's component may be.

A set is the root's component if it is connected, and *cut off*: its own nodes are up, and each other node is
down or has no link to it that is up. The network works if that set holds every terminal. So both outcomes are
sums of positive terms, and neither is found from the other.
"""

from typing import NamedTuple

import numpy as np
from jax import lax

from reljax._graph.parts import Tails
from reljax._methods.subsets.recurrence import connected_sets, links_to_sets, members
from reljax._methods.subsets.semirings import LOG_OF_ZERO, Floats, Logs
from reljax._types import AnyArray, DType, Namespace


class DenseNetwork(NamedTuple):
    """A network of n nodes, whose last is a terminal and serves as the root."""

    links: Tails  # (n, n): for the links between each two nodes together
    nodes: Tails  # (n,)
    is_terminal: AnyArray  # (n,)


class Sums(NamedTuple):
    works: AnyArray
    fails: AnyArray
    connected: AnyArray  # (sets,): `connected_sets`


def underflow_limit(num_nodes: int, dtype: DType) -> float:
    """An outcome above this has lost no digit in plain floats, as each term loses at most the least float."""
    info = np.finfo(dtype)
    return 3.0**num_nodes * float(info.tiny) / float(info.eps)


def plain_sums(network: DenseNetwork, xp: Namespace) -> Sums:
    """Both outcomes in plain floats."""
    ring = Floats(xp)
    to_sets = links_to_sets(network.links, ring)
    connected = connected_sets(to_sets, ring)
    chances = connected * _cut_off(network, to_sets.p, ring)
    has_terminals = _has_terminals(network, xp)
    works = xp.where(has_terminals, chances, 0).sum()
    fails = xp.where(has_terminals, 0, chances).sum() + network.nodes.p[-1]
    return Sums(works, fails, connected)


def log_reliability(logs: DenseNetwork, xp: Namespace) -> AnyArray:
    """For a reliability that underflows, from the logs of the probabilities. It runs the recurrence again."""
    ring = Logs(xp)
    to_sets = links_to_sets(logs.links, ring)
    log_chances = connected_sets(to_sets, ring) + _cut_off(logs, to_sets.p, ring)
    return _log_sum(xp.where(_has_terminals(logs, xp), log_chances, LOG_OF_ZERO), 1, xp)


def log_unreliability(logs: DenseNetwork, connected: AnyArray, xp: Namespace) -> AnyArray:
    """For an unreliability that underflows, from the logs of the probabilities and the plain `connected`.

    To cut off a set that lacks a terminal is a failure already. So a term whose `connected` has underflowed
    is far smaller than the sum, and is not missed.
    """
    ring = Logs(xp)
    log_cut_off = _cut_off(logs, links_to_sets(logs.links, ring).p, ring)
    log_cut_off = xp.where(_has_terminals(logs, xp), LOG_OF_ZERO, log_cut_off)
    # One more way to fail is that the root is down.
    return _log_sum(xp.append(log_cut_off, logs.nodes.p[-1]), xp.append(connected, 1), xp)


def _log_sum(logs: AnyArray, weights: AnyArray, xp: Namespace) -> AnyArray:
    """The log of the sum of weights * exp(logs). Unlike `logsumexp`, it has a derivative in a weight of 0."""
    largest = logs.max() if xp is np else lax.stop_gradient(logs.max())
    log_sum = largest + xp.log(xp.sum(weights * xp.exp(logs - largest)))
    return xp.where(largest > LOG_OF_ZERO / 2, log_sum, -xp.inf)


def _members(num_nodes: int, xp: Namespace) -> AnyArray:
    """(nodes, sets): whether each node is in each set, of which the root is in all."""
    sets = xp.arange(1 << (num_nodes - 1), 1 << num_nodes, dtype=np.int32)
    return members(sets, xp.arange(num_nodes, dtype=np.int32))


def _has_terminals(network: DenseNetwork, xp: Namespace) -> AnyArray:
    """(sets,): whether each holds them all."""
    return (_members(len(network.is_terminal), xp) | ~network.is_terminal[:, None]).all(axis=0)


def _cut_off(network: DenseNetwork, apart: AnyArray, ring: Floats) -> AnyArray:
    """(sets,): the chance that each is cut off, with the root. `apart` is from `links_to_sets`."""
    is_down = network.nodes.p[:, None]
    is_up = network.nodes.q[:, None]
    has_no_link = ring.times(apart, network.links.p[-1]).T
    is_outside = ring.plus(is_down, ring.times(is_up, has_no_link))
    return ring.product(ring.xp.where(_members(len(is_up), ring.xp), is_up, is_outside))
