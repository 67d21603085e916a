"""The exact all-terminal unreliability of a batch of graphs on a few nodes."""

from functools import cache
from itertools import combinations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LEAF_NODES = 7
PAIRS = list(combinations(range(LEAF_NODES), 2))
UNBREAKABLE = 1e20  # a weight that stands for infinity, and still multiplies by 0


@cache
def _levels() -> list[tuple[np.ndarray, np.ndarray]]:
    """For each size of set S with node 0: the pairs across each split (T, S - T), and the position of T."""
    position: dict[tuple[int, ...], int] = {(0,): 0}
    levels = []
    for size in range(1, LEAF_NODES):
        sets = [(0, *others) for others in combinations(range(1, LEAF_NODES), size)]
        splits = [[(s, (0, *t)) for k in range(size) for t in combinations(s[1:], k)] for s in sets]
        across = [
            [[a in s and b in s and (a in t) != (b in t) for a, b in PAIRS] for s, t in row] for row in splits
        ]
        smaller = np.array([[position[t] for _, t in row] for row in splits], np.int32)
        levels.append((np.array(across), smaller))
        position |= {s: len(position) + i for i, s in enumerate(sets)}
    return levels


def log_unreliability(weights: Array, num_nodes: Array) -> Array:
    """(batch,) from (len(PAIRS), batch) weights -log(p_fail) and (batch,) numbers of nodes.

    A set is disconnected when node 0's component in it is a smaller T, cut off from the rest. The terms
    are positive, and the outermost sum is taken in logs.
    """
    first, second = np.array(PAIRS).T[:, :, None]
    weights = jnp.where((first == 0) & (second >= num_nodes), UNBREAKABLE, weights)  # spare nodes join node 0
    connected = jnp.ones((1, weights.shape[1]), weights.dtype)

    def cuts(across: np.ndarray) -> Array:
        return jnp.matmul(across.astype(weights.dtype), weights, precision=lax.Precision.HIGHEST)

    *inner, (across, part) = _levels()
    for crossing, smaller in inner:
        apart = jnp.sum(connected[smaller] * jnp.exp(-cuts(crossing)), axis=1)
        connected = jnp.concatenate([connected, 1 - apart])
    weight = cuts(across[0])
    lightest = lax.stop_gradient(weight.min(axis=0))
    total = jnp.sum(connected[part[0]] * jnp.exp(lightest - weight), axis=0)
    return jnp.where(lightest < UNBREAKABLE / 1e6, jnp.log(jnp.maximum(total, 1e-30)) - lightest, -jnp.inf)
