"""The exact all-terminal unreliability of a batch of graphs on a few nodes, which ends a contraction.

A set S of nodes that holds node 0 is disconnected just when node 0's component in it is some smaller set T.
Then T is connected, and all the edges between T and S - T have failed. So

    P(S is disconnected) = sum over T of P(T is connected) exp(-weight between T and S - T).

This is worked out for all sets, from the smallest up. The sets of one size make one matrix product.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LEAF_NODES = 7  # the work grows threefold with each further node
PAIRS = list(combinations(range(LEAF_NODES), 2))
UNBREAKABLE = 1e20  # a weight that stands for infinity, and still gives 0 when it is multiplied by 0
_HEAVIEST_CUT = UNBREAKABLE / 1e6  # a heavier one holds an unbreakable edge

_NodeSet = tuple[int, ...]


class _Splits(NamedTuple):
    """All the ways to split the sets S of one size into T and S - T, with node 0 in T."""

    crossing: np.ndarray  # (sets, splits, pairs): whether each of PAIRS has one node on either side
    inner: np.ndarray  # (sets, splits): the position of T among all the sets, in order of size


@cache
def _splits_by_size() -> list[_Splits]:
    """For the sets of 2 to LEAF_NODES nodes."""
    position: dict[_NodeSet, int] = {(0,): 0}
    by_size = []
    for size in range(2, LEAF_NODES + 1):
        crossing = []
        inner = []
        for whole in _sets_with_node_0(tuple(range(LEAF_NODES)), size):
            subsets = [subset for smaller in range(1, size) for subset in _sets_with_node_0(whole, smaller)]
            crossing.append([_crossing_pairs(whole, subset) for subset in subsets])
            inner.append([position[subset] for subset in subsets])
            position[whole] = len(position)
        by_size.append(_Splits(np.array(crossing), np.array(inner, np.int32)))
    return by_size


def _sets_with_node_0(nodes: _NodeSet, size: int) -> list[_NodeSet]:
    return [(0, *others) for others in combinations(nodes[1:], size - 1)]


def _crossing_pairs(whole: _NodeSet, subset: _NodeSet) -> list[bool]:
    return [a in whole and b in whole and (a in subset) != (b in subset) for a, b in PAIRS]


def log_unreliability(weights: Array, num_nodes: Array) -> Array:
    """(batch,), from the (len(PAIRS), batch) weights -log(p_fail) and the (batch,) numbers of nodes."""
    # A smaller graph is filled up with spare nodes, which are tied to node 0 and so change nothing.
    first, second = np.array(PAIRS).T[:, :, None]
    weights = jnp.where((first == 0) & (second >= num_nodes), UNBREAKABLE, weights)

    def cut_weights(crossing: np.ndarray) -> Array:
        return jnp.matmul(crossing.astype(weights.dtype), weights, precision=lax.Precision.HIGHEST)

    # (sets so far, batch): the chance that each is connected. It starts with node 0 alone.
    connected = jnp.ones((1, weights.shape[1]), weights.dtype)
    *of_smaller_sets, of_all_nodes = _splits_by_size()
    for splits in of_smaller_sets:
        disconnected = jnp.sum(connected[splits.inner] * jnp.exp(-cut_weights(splits.crossing)), axis=1)
        connected = jnp.concatenate([connected, 1 - disconnected])

    # The last sum is the answer, which may underflow. So it is taken in units of its lightest cut.
    cuts = cut_weights(of_all_nodes.crossing[0])
    lightest = lax.stop_gradient(cuts.min(axis=0))
    total = jnp.sum(connected[of_all_nodes.inner[0]] * jnp.exp(lightest - cuts), axis=0)
    return jnp.where(lightest < _HEAVIEST_CUT, jnp.log(jnp.maximum(total, 1e-30)) - lightest, -jnp.inf)
