"""The weights that a plan was tuned for, and how other weights relate to them."""

import weakref
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.moments import finite
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded
from reljax._graph.parts import Parts
from reljax._kernels.small_graphs import UNBREAKABLE
from reljax._methods.options import DEFAULT_P_FAIL
from reljax._structure.cuts.gomory_hu import CutTree, gomory_hu
from reljax._types import AnyArray

HEAVIEST = 8  # no edge is tuned as heavier than this many minimum cuts


class Tuned(NamedTuple):
    """The graph as arrays, with lower bounds on its edges' weights and on its minimum cut (lambda)."""

    ends: AnyArray  # (edge capacity, 2)
    weights: AnyArray  # (edge capacity,)
    is_terminal: AnyArray  # (node capacity,)
    min_cut: AnyArray
    num_edges: AnyArray
    num_nodes: AnyArray


class Tuning(NamedTuple):
    weights: np.ndarray
    tree: CutTree
    min_cut: float


_LATEST: weakref.WeakKeyDictionary[Network, tuple[Parts | None, Tuning]] = weakref.WeakKeyDictionary()


def tune(network: Network, edges: Parts | None) -> Tuning:
    """Weights and their cut tree. Where the outcome is certain, uniform ones stand in."""
    latest = _LATEST.get(network)  # a driver asks in order to choose a method, and then the method does
    if latest is None or latest[0] is not edges:
        latest = _LATEST[network] = edges, _tuned(network, edges)
    return latest[1]


def _tuned(network: Network, edges: Parts | None) -> Tuning:
    if edges is not None:
        finite = np.isfinite(edges.log_p)
        ceiling = 1 + HEAVIEST * float(-edges.log_p[finite].sum())
        weights = np.where(finite, -edges.log_p, ceiling)
        tree = gomory_hu(network.num_nodes, network.ends, weights)
        if 0 < (min_cut := tree.min_cut(network.terminals)) < ceiling / 2:
            return Tuning(np.minimum(weights, HEAVIEST * min_cut), tree, min_cut)
    return _uniform(network)


def _uniform(network: Network) -> Tuning:
    weights = np.full(network.num_edges, -np.log(DEFAULT_P_FAIL))
    tree = gomory_hu(network.num_nodes, network.ends, weights)
    return Tuning(weights, tree, min(tree.min_cut(network.terminals), UNBREAKABLE))


def tuned_arrays(network: Network, tuning: Tuning) -> Tuned:
    m, n = network.num_edges, network.num_nodes
    ends, weights = padded(network.ends, bucket(m)), padded(tuning.weights, bucket(m))
    is_terminal = padded(network.is_terminal, bucket(n))
    return Tuned(ends, weights, is_terminal, np.array(tuning.min_cut), np.int32(m), np.int32(n))


class Weights(NamedTuple):
    """The weights being evaluated. Each is at least `least_ratio` times its tuned one."""

    values: Array
    least_ratio: Array
    mean_ratio: Array
    min_cut: Array  # a lower bound


def weights_of(tuned: Tuned, edges: Parts) -> Weights:
    values, before = jnp.minimum(-edges.log_p, UNBREAKABLE), tuned.weights.astype(edges.p.dtype)
    counts = (before > 0) & (tuned.ends[:, 0] != tuned.ends[:, 1])
    least = jnp.where(counts, values / jnp.where(counts, before, 1), UNBREAKABLE / 1e6).min()
    least = jnp.minimum(least, UNBREAKABLE / 1e6)
    usual = counts & (values < UNBREAKABLE) & (before < 0.99 * HEAVIEST * tuned.min_cut)
    total = jnp.where(usual, before, 0).sum()
    mean = jnp.where(total > 0, jnp.where(usual, values, 0).sum() / total, 1)
    return Weights(values, least, mean, jnp.minimum(least * tuned.min_cut.astype(values.dtype), UNBREAKABLE))


def log_over_p(log_scale: Array, by_weight: Array, edges: Parts) -> tuple[Array, Array]:
    """A derivative in the weights, as one in the probabilities: its new log scale, and its values."""
    counts = (by_weight != 0) & (edges.log_p > -jnp.inf)
    logs = jnp.where(counts, jnp.log(jnp.abs(by_weight)) - edges.log_p, -jnp.inf)
    top = finite(logs.max(), jnp)
    return log_scale + top, -jnp.sign(by_weight) * jnp.exp(logs - top)
