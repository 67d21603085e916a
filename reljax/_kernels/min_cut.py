"""The lightest cut between any two terminals of an undirected graph, which may be traced.

Every such cut separates some terminal from all the terminals before it. So the terminals join a set of
sources one by one, and each first takes a maximum flow from that set, by shortest augmenting paths (Edmonds
and Karp, 1972). Two things keep that cheap. A flow stops once it reaches the lightest cut so far. And the
earlier flows are kept, as in Hao and Orlin (1994), since they run between nodes that are all sources by now.
As the sources fill the graph, the paths get short.

There is only a wide form: each turn of a search passes over all the arcs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.loops import while_loop


class _Flows(NamedTuple):
    residual: Array  # (arcs,): how much more each can carry
    is_source: Array  # (nodes,)
    inflow: Array  # into the terminal whose turn it is
    lightest: Array


def terminal_min_cut(ends: Array, weights: Array, is_terminal: Array) -> Array:
    """For (edges, 2) `ends`, their finite `weights` and a (nodes,) mask. Infinite for one terminal."""
    num_edges = len(ends)
    # Arc i and arc i + num_edges are the two directions of edge i.
    tails = jnp.concatenate([ends[:, 0], ends[:, 1]])
    heads = jnp.concatenate([ends[:, 1], ends[:, 0]])
    residual = jnp.where(tails != heads, jnp.tile(weights, 2), 0)
    nodes = jnp.arange(len(is_terminal), dtype=jnp.int32)

    def has_sink(flows: _Flows) -> Array:
        return jnp.any(is_terminal & ~flows.is_source)

    def augment(flows: _Flows) -> _Flows:
        sink = jnp.argmax(is_terminal & ~flows.is_source).astype(jnp.int32)
        on_path = _shortest_path(tails, heads, flows.residual > 0, flows.is_source, sink)
        amount = jnp.where(on_path.any(), jnp.where(on_path, flows.residual, jnp.inf).min(), 0)
        pushed = jnp.where(on_path, amount, 0)
        inflow = flows.inflow + amount
        is_done = ~on_path.any() | (inflow >= flows.lightest)
        return _Flows(
            residual=flows.residual - pushed + jnp.roll(pushed, num_edges),
            is_source=flows.is_source | (is_done & (nodes == sink)),
            inflow=jnp.where(is_done, 0, inflow),
            lightest=jnp.where(is_done, jnp.minimum(flows.lightest, inflow), flows.lightest),
        )

    # The cut around the lightest terminal is a first bound.
    degrees = jnp.zeros(len(nodes), weights.dtype).at[tails].add(residual)
    lightest = jnp.where(is_terminal & (is_terminal.sum() > 1), degrees, jnp.inf).min()
    start = _Flows(residual, nodes == jnp.argmax(is_terminal), jnp.zeros_like(lightest), lightest)
    return while_loop(has_sink, augment, start).lightest


def _shortest_path(tails: Array, heads: Array, is_open: Array, is_source: Array, sink: Array) -> Array:
    """(arcs,) mask of a path of the fewest open arcs from any source to the sink, if there is one."""
    num_arcs = len(tails)
    arcs = jnp.arange(num_arcs, dtype=jnp.int32)
    unseen = num_arcs + 1

    # The search runs backward from the sink. Each node that it meets notes its arc toward the sink.
    def goes_on(state: tuple[Array, Array]) -> Array:
        next_arc, has_grown = state
        return has_grown & ~jnp.any(is_source & (next_arc < unseen))

    def next_level(state: tuple[Array, Array]) -> tuple[Array, Array]:
        next_arc, _ = state
        is_new = is_open & (next_arc[heads] < unseen) & (next_arc[tails] == unseen)
        return next_arc.at[tails].min(jnp.where(is_new, arcs, unseen)), is_new.any()

    next_arc = jnp.full(len(is_source), unseen, jnp.int32).at[sink].set(num_arcs)
    next_arc, _ = while_loop(goes_on, next_level, (next_arc, jnp.bool_(True)))

    def follow(state: tuple[Array, Array]) -> tuple[Array, Array]:
        on_path, node = state
        return on_path.at[next_arc[node]].set(True), heads[next_arc[node]]

    is_start = is_source & (next_arc < unseen)
    start = jnp.where(is_start.any(), jnp.argmax(is_start).astype(jnp.int32), sink)
    on_path, _ = while_loop(lambda state: state[1] != sink, follow, (jnp.zeros(num_arcs, bool), start))
    return on_path
