"""One pure interface to the four samplers: a graph's `SamplerInput` goes in, and log shares come out.

The hybrid is here too, since it is only a choice between two of the others (Harris and Sullivan, section
3.3).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from reljax._graph.graph import Graph
from reljax._graph.traced import terminal_mask
from reljax._kernels.breadth_first import Arcs, arcs_by_tail
from reljax._kernels.connectivity import is_connected
from reljax._questions.polynomial import exponents, top_down
from reljax._questions.polynomial.batches import Batches
from reljax._questions.polynomial.bottom_up import bottom_up
from reljax._questions.polynomial.known import Known
from reljax._questions.polynomial.options import BottomUp, CoefficientSampler, Hybrid, Smc, TopDown, draws_in
from reljax._questions.polynomial.orders import EdgeList
from reljax._questions.polynomial.smc import smc
from reljax._questions.polynomial.vectors import log_binomials
from reljax._types import AnyArray, Namespace

_LOG_SLACK = 1e-4  # so that rounding does not tell apart the logs of two equal integers


class SamplerInput(NamedTuple):
    """What all samples of one graph share."""

    graph: EdgeList
    arcs: Arcs
    terminals: Array  # (node capacity,): every node, with the terminals first
    num_terminals: Array
    log_trees: Array  # of the number of spanning trees, where it is needed; its dtype is that of the samples
    known: Known


def sampler_input(graph: Graph, log_trees: Array) -> SamplerInput:
    """Prepare a graph, which may be traced, for any of the samplers."""
    is_terminal, _ = terminal_mask(graph)
    connected = is_connected(graph, graph.edge_mask)
    m = jnp.sum(graph.edge_mask, dtype=jnp.int32)
    n = jnp.sum(graph.node_mask, dtype=jnp.int32)
    num_terminals = jnp.sum(is_terminal, dtype=jnp.int32)
    nodes = jnp.arange(len(is_terminal), dtype=jnp.int32)
    t = jnp.arange(len(graph.senders) + 1)
    ends = jnp.stack([graph.senders, graph.receivers], axis=1)

    # The samplers need a connected graph. Any other is sampled as a single node, and all its counts are
    # known.
    edge_list = EdgeList(ends, nodes, m * connected, jnp.where(connected, n, 1))
    none_work = ~connected | (t < num_terminals - 1) | (t > m)
    all_work = (t == m) | (num_terminals == 1)  # unless `none_work`
    some_work = ~none_work
    log_working = jnp.where(none_work, -jnp.inf, 0).astype(log_trees.dtype)
    log_failing = jnp.where(some_work, -jnp.inf, 0).astype(log_trees.dtype)
    known = Known(none_work | all_work, log_working, log_failing)

    arcs = arcs_by_tail(graph)
    terminals = jnp.argsort(~is_terminal).astype(jnp.int32)
    return SamplerInput(edge_list, arcs, terminals, num_terminals, log_trees, known)


def log_shares(
    method: CoefficientSampler,
    given: SamplerInput,
    seed: Array,
    samples: Array,
    chunk: Array,
    is_wide: bool,
    highest: AnyArray = None,
    in_float32: bool = False,
) -> Array:
    """(samples, m + 1): the logs of unbiased estimates of each count's share of C(m, t).

    A chunk is the samples that are drawn together. Its number and the (samples,) numbers within it name the
    random draws. The last two arguments are for `BottomUp` alone: it stops at `highest` edges, and keeps its
    matrix in float32 if asked, whatever the dtype of the result.
    """
    graph = given.graph
    dtype = given.log_trees.dtype
    if isinstance(method, Hybrid):
        return _hybrid(method, given, seed, samples, chunk, is_wide)
    if isinstance(method, Smc):
        particles = draws_in(method)
        return lax.map(
            lambda sample: smc(graph, seed, sample, chunk, particles, method.moves, dtype), samples
        )
    if isinstance(method, BottomUp):
        last_size = graph.num_edges if highest is None else jnp.minimum(highest, graph.num_edges)
        steps = (last_size - graph.num_nodes + 1).astype(jnp.int32)
        rho = jnp.asarray(method.rho, np.float32 if in_float32 else dtype)
        logs = bottom_up(graph, given.arcs, rho, steps, seed, samples, chunk, is_wide)
        # Those are counts over the number of spanning trees, and must become shares.
        log_all = log_binomials(len(given.known.mask), graph.num_edges, dtype, jnp)
        return jnp.where(logs > -jnp.inf, logs.astype(dtype) + given.log_trees - log_all, -jnp.inf)
    if method.form == "simple":
        return top_down.simple(
            graph, given.terminals, given.num_terminals, seed, samples, chunk, dtype=dtype, is_wide=is_wide
        )
    return top_down.nonbridge(graph, seed, samples, chunk, dtype=dtype, is_wide=is_wide)


def batches_of(method: CoefficientSampler, logs: AnyArray, xp: Namespace) -> Batches:
    """The tally of that sampler's (BATCHES, samples, m + 1) log shares."""
    has_log_normal_weights = isinstance(method, TopDown | Smc)
    return Batches.of(logs, xp, draws_in(method), keeps_spread=has_log_normal_weights)


def _hybrid(
    method: Hybrid, given: SamplerInput, seed: Array, samples: Array, chunk: Array, is_wide: bool
) -> Array:
    takes_bottom_up = _favours_bottom_up(given, method.rho)
    highest = jnp.max(jnp.where(takes_bottom_up, jnp.arange(len(takes_bottom_up)), 0))
    from_below = log_shares(BottomUp(method.rho), given, seed, samples, chunk, is_wide, highest)
    from_above = log_shares(TopDown(), given, seed, samples, chunk, is_wide)
    return jnp.where(takes_bottom_up, from_below, from_above)


def _favours_bottom_up(given: SamplerInput, rho: AnyArray) -> Array:
    """(m + 1,): whether bottom-up has the smaller exponent for each count, as in `exponents.py`."""
    dtype = given.log_trees.dtype
    m = given.graph.num_edges.astype(dtype)
    n = given.graph.num_nodes.astype(dtype)
    t = jnp.arange(len(given.known.mask), dtype=dtype)
    extra = m - n + 1

    # m' is the largest t for which C(t, extra) is at most the number of spanning trees.
    log_choices = gammaln(t + 1) - gammaln(extra + 1) - gammaln(jnp.maximum(t - extra, 0) + 1)
    fits = (t >= extra) & (t <= m) & (log_choices <= given.log_trees + _LOG_SLACK)
    gamma = jnp.max(jnp.where(fits, t, extra)) / n
    alpha = 2 * m / n
    beta = jnp.clip(t / n, 1, m / n)
    is_smaller = exponents.weighted(alpha, beta, gamma, rho, jnp) < exponents.top_down(
        alpha, beta, gamma, jnp
    )

    # Bottom-up is exact at the trees, and top-down at the whole graph.
    return (t < n) | (is_smaller & (t < m))
