"""The weights that a plan was tuned for, and how other weights relate to them.

The samplers for rare failures need the minimum cut, which is too slow to find in each call. But a plan may be
evaluated at any probabilities. So `prepare` finds the cuts once, for the *tuned* weights. If each weight that
is later evaluated is at least r times its tuned one, then so is that of every cut, and the plan's bounds
still hold once they are scaled by r.
"""

import weakref
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._estimate.logs import safe_shift
from reljax._graph.graph import Graph
from reljax._graph.network import Network
from reljax._graph.padding import bucket, padded
from reljax._graph.parts import Parts
from reljax._graph.traced import terminal_mask
from reljax._kernels.min_cut import terminal_min_cut
from reljax._kernels.small_graphs import UNBREAKABLE
from reljax._methods.options import DEFAULT_P_FAIL
from reljax._structure.cuts.gomory_hu import CutTree, gomory_hu
from reljax._types import AnyArray

# No edge is tuned as heavier than this many minimum cuts. Its cuts hardly ever fail even so, and a heavier
# one would drag down the least ratio of any plan that is evaluated with that edge a little weaker.
HEAVIEST = 8
_LARGEST_RATIO = UNBREAKABLE / 1e6  # which a tuned weight can be multiplied by without overflow
_EDGES_A_CHUNK = 1 << 14  # over all its samples: enough to pay for its tally, and little memory
_LEAST_CHUNK = 4  # samples


class Tuning(NamedTuple):
    """The tuned weights, on the host."""

    weights: np.ndarray  # (edges,)
    tree: CutTree  # the Gomory-Hu tree, from before the weights were capped
    min_cut: float  # the lightest that separates two terminals


class Tuned(NamedTuple):
    """The graph and its tuned weights, as the padded arrays of a plan."""

    ends: AnyArray  # (edge capacity, 2)
    weights: AnyArray  # (edge capacity,)
    is_terminal: AnyArray  # (node capacity,)
    min_cut: AnyArray
    num_edges: AnyArray
    num_nodes: AnyArray


class Weights(NamedTuple):
    """The weights that are being evaluated, and their ratios to the tuned ones."""

    values: Array  # (edge capacity,)
    least_ratio: Array  # over all edges, which is what a bound may rely on
    mean_ratio: Array  # over the ordinary edges, which is what a step is best sized by
    min_cut: Array  # a lower bound


# A driver tunes in order to choose a method, and then the method does. So each network's latest is kept.
_LATEST: weakref.WeakKeyDictionary[Network, tuple[Parts | None, Tuning]] = weakref.WeakKeyDictionary()


def tune(network: Network, edges: Parts | None) -> Tuning:
    """The weights of `edges` and their cut tree.

    Uniform weights stand in if there are no probabilities, or if they make the outcome certain.
    """
    if network in _LATEST:
        latest_edges, latest = _LATEST[network]
        if latest_edges is edges:
            return latest
    tuning = None if edges is None else _tuning_at(network, edges)
    if tuning is None:
        tuning = _uniform_tuning(network)
    _LATEST[network] = edges, tuning
    return tuning


def _tuning_at(network: Network, edges: Parts) -> Tuning | None:
    """None if the network is sure to work, or sure to fail."""
    # The flows need finite weights. So an edge that never fails weighs far more than all others together.
    can_fail = np.isfinite(edges.log_p)
    unbreakable = 1 + HEAVIEST * float(-edges.log_p[can_fail].sum())
    weights = np.where(can_fail, -edges.log_p, unbreakable)
    tree = gomory_hu(network.num_nodes, network.ends, weights)
    min_cut = tree.min_cut(network.terminals)
    if not 0 < min_cut < unbreakable / 2:
        return None
    return Tuning(np.minimum(weights, HEAVIEST * min_cut), tree, min_cut)


def _uniform_tuning(network: Network) -> Tuning:
    weights = np.full(network.num_edges, -np.log(DEFAULT_P_FAIL))
    tree = gomory_hu(network.num_nodes, network.ends, weights)
    return Tuning(weights, tree, min(tree.min_cut(network.terminals), UNBREAKABLE))


def tuned_arrays(network: Network, tuning: Tuning) -> Tuned:
    edge_capacity = bucket(network.num_edges)
    return Tuned(
        ends=padded(network.ends, edge_capacity),
        weights=padded(tuning.weights, edge_capacity),
        is_terminal=padded(network.is_terminal, bucket(network.num_nodes)),
        min_cut=np.array(tuning.min_cut),
        num_edges=np.int32(network.num_edges),
        num_nodes=np.int32(network.num_nodes),
    )


def traced_tuned(graph: Graph, edges: Parts | None) -> Tuned:
    """The same for a graph that may be traced, as `Planner.prepare_traced` is given it."""
    is_terminal, _ = terminal_mask(graph)
    ends = jnp.stack([graph.senders, graph.receivers], axis=1)
    given = -np.log(DEFAULT_P_FAIL) if edges is None else -edges.log_p
    # A probability that is out of range gives a weight of 0 here, and NaN once it is evaluated.
    weights = jnp.where(graph.edge_mask & (given > 0), jnp.minimum(given, UNBREAKABLE), 0).astype(float)
    min_cut = jnp.minimum(terminal_min_cut(ends, weights, is_terminal), UNBREAKABLE)
    return Tuned(
        ends=ends,
        weights=jnp.minimum(weights, HEAVIEST * min_cut),
        is_terminal=jnp.pad(is_terminal, (0, bucket(len(is_terminal)) - len(is_terminal))),
        min_cut=min_cut,
        num_edges=jnp.sum(graph.edge_mask, dtype=jnp.int32),
        num_nodes=jnp.sum(graph.node_mask, dtype=jnp.int32),
    )


def samples_a_chunk(tuned: Tuned) -> int:
    """The size of a chunk, for a sampler that goes through all the edges once a sample."""
    return max(_EDGES_A_CHUNK // len(tuned.ends), _LEAST_CHUNK)


def weights_of(tuned: Tuned, edges: Parts) -> Weights:
    """The weights of `edges`, set against those that the plan was tuned for."""
    values = jnp.minimum(-edges.log_p, UNBREAKABLE)
    tuned_values = tuned.weights.astype(edges.p.dtype)

    # Loops and weightless edges, the padding among them, add nothing to any tuned cut.
    adds_to_cuts = (tuned_values > 0) & (tuned.ends[:, 0] != tuned.ends[:, 1])
    ratios = jnp.where(adds_to_cuts, values / jnp.where(adds_to_cuts, tuned_values, 1), _LARGEST_RATIO)
    least_ratio = jnp.minimum(ratios.min(), _LARGEST_RATIO)

    # An edge that never fails, or whose tuned weight was capped, would swamp the mean.
    is_ordinary = adds_to_cuts & (values < UNBREAKABLE) & (tuned_values < 0.99 * HEAVIEST * tuned.min_cut)
    tuned_total = jnp.where(is_ordinary, tuned_values, 0).sum()
    mean_ratio = jnp.where(tuned_total > 0, jnp.where(is_ordinary, values, 0).sum() / tuned_total, 1)

    min_cut = jnp.minimum(least_ratio * tuned.min_cut.astype(values.dtype), UNBREAKABLE)
    return Weights(values, least_ratio, mean_ratio, min_cut)


def log_over_p(log_scale: Array, by_weight: Array, edges: Parts) -> tuple[Array, Array]:
    """Turn (edges,) derivatives in the weights into ones in the probabilities, by dividing each by -p.

    They are given in units of exp(`log_scale`). As 1 / p may overflow, they come back with a new log scale.
    """
    is_known = (by_weight != 0) & (edges.log_p > -jnp.inf)
    log_sizes = jnp.where(is_known, jnp.log(jnp.abs(by_weight)) - edges.log_p, -jnp.inf)
    log_largest = safe_shift(log_sizes.max(), jnp)
    return log_scale + log_largest, -jnp.sign(by_weight) * jnp.exp(log_sizes - log_largest)
