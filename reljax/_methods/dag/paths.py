"""The expected number of intact paths, and the distribution of one path in proportion to its chance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from reljax._graph.parts import Tails
from reljax._kernels.isolation import isolated
from reljax._kernels.loops import Later, as_one_kernel, loop, loop_from, put, take
from reljax._types import AnyArray, PyTree


class Dag(NamedTuple):
    """`reljax._structure.acyclic.Trimmed`, padded."""

    starts: AnyArray  # (node capacity + 1,)
    heads: AnyArray  # (edge capacity,)
    edges: AnyArray  # (edge capacity,)
    size: AnyArray  # of the trimmed graph, in nodes
    num_edges: AnyArray
    num_nodes: AnyArray

    @property
    def num_arcs(self) -> Array:
        return take(self.starts, self.size)


@as_one_kernel
def backward(dag: Dag, log_q: Array) -> tuple[Array, Array]:
    """From each arc's log chance to work: the log expected paths from each node to t, and for each arc
    -log of the chance that a weighted path passes it over, given that it passed over the node's earlier
    ones."""

    def node(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (log_paths, hazards), v = state, dag.size - 2 - i
        first, stop = take(dag.starts, v), take(dag.starts, v + 1)

        def arc(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (later, hazards), a = state, stop - 1 - j
            own = take(log_q, a) + take(log_paths, take(dag.heads, a))
            both = jnp.logaddexp(later, own)
            return both, put(hazards, a, jnp.where(own > -jnp.inf, jax.nn.softplus(own - later), 0))

        total, hazards = loop(stop - first, arc, (jnp.array(-jnp.inf, log_q.dtype), hazards))
        return put(log_paths, v, total), hazards

    return loop(dag.size - 1, node, (jnp.zeros(len(dag.starts), log_q.dtype), jnp.zeros_like(log_q)))


@as_one_kernel
def _to_tails(dag: Dag, log_q: Array) -> Array:
    """For each arc, the log expected paths from s to its tail."""

    def node(v: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        here = take(state[0], v)

        def arc(a: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
            log_paths, head = state[0].done(), take(dag.heads, a)
            more = jnp.logaddexp(take(log_paths, head), here + take(log_q, a))
            return Later(log_paths, head, more), put(state[1], a, here)

        start = Later(state[0], v, here), state[1]
        pending, tails = loop_from(take(dag.starts, v), take(dag.starts, v + 1), arc, start)
        return pending.done(), tails

    start = jnp.where(jnp.arange(len(dag.starts)) == 0, 0, -jnp.inf).astype(log_q.dtype)
    return loop(dag.size, node, (start, jnp.full_like(log_q, -jnp.inf)))[1]


@jax.custom_jvp
def log_paths(dag: Dag, tails: Tails) -> Array:
    return backward(dag, tails.logs(jnp).q[dag.edges])[0][0]


@log_paths.defjvp
@isolated
def _log_paths_jvp(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    dag, tails = primals
    log_q = tails.logs(jnp).q[dag.edges]
    onward = backward(dag, log_q)[0]
    through = _to_tails(dag, log_q) + onward[dag.heads]
    slopes = jnp.where(onward[0] > -jnp.inf, -jnp.exp(through - onward[0]), 0)
    return onward[0], jnp.sum(slopes * tangents[1].p[dag.edges])
