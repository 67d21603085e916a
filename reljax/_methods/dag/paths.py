"""The expected number of intact paths in an acyclic network, and how to draw one in proportion to its chance.

Let a node's count be the expected number of intact paths from it to t. That of t is 1. An arc's *term* is its
chance to work times the count of its head, and any other node's count is the sum of its arcs' terms. So one
pass against the topological order finds them all. A path that leaves each node by an arc in proportion to its
term is drawn in proportion to its chance to be intact. This is section 5 of Laumanns and Zenklusen,
"Estimation of small s-t reliabilities in acyclic networks". Counts are held as logs, since they overflow and
underflow.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._estimate.logs import safe_shift
from reljax._graph.parts import Tails
from reljax._kernels.forms import any_in_batch
from reljax._kernels.isolation import isolated
from reljax._kernels.loops import Later, as_one_kernel, gathered, loop, loop_from, put, take, while_loop
from reljax._types import AnyArray, DType, PyTree


class Dag(NamedTuple):
    """The part of a network that lies on s-t paths: `reljax._structure.acyclic.Trimmed`, padded.

    Nodes are in topological order, from s = 0 to t, the last. Arcs are in order of their tails.
    """

    starts: AnyArray  # (node capacity + 1,): the first arc of each node
    heads: AnyArray  # (edge capacity,)
    edges: AnyArray  # (edge capacity,): each arc's number in the network
    size: AnyArray  # the number of nodes that are left
    num_edges: AnyArray  # these two are the whole network's
    num_nodes: AnyArray

    @property
    def target(self) -> AnyArray:
        """The node t."""
        return self.size - 1

    @property
    def num_arcs(self) -> Array:
        return take(self.starts, self.size)

    @property
    def tails(self) -> Array:
        """(edge capacity,). On padding it is past every node."""
        # An arc's tail is the number of nodes after s whose arcs start at it or before it.
        nodes = jnp.arange(len(self.starts))
        firsts = jnp.where((nodes > 0) & (nodes <= self.size), self.starts, len(self.heads))
        tails = jnp.cumsum(jnp.zeros(len(self.heads), jnp.int32).at[firsts].add(1, mode="drop"))
        return jnp.where(jnp.arange(len(tails)) < self.num_arcs, tails, len(self.starts))


def backward(dag: Dag, log_q: Array, *, is_wide: bool) -> tuple[Array, Array]:
    """The pass from t back to s, given the (edge capacity,) logs of the arcs' chances to work.

    Returns
    -------
    log_counts : (node capacity + 1,)
        The log of the expected number of intact paths from each node to t.
    choice_hazards : (edge capacity,)
        For each arc, -log of the chance that a drawn path passes it over, given that the path is at its tail
        and has passed over that node's earlier arcs. So one exponential draw picks the arc at which these
        add up to more than it.
    """
    if is_wide:
        return _backward_at_once(dag, log_q)
    log_counts, odds = _backward_in_turn(dag, log_q)
    return log_counts, jnp.log1p(odds)


@as_one_kernel
def _backward_in_turn(dag: Dag, log_q: Array) -> tuple[Array, Array]:
    """The scalar form. It gives the log counts, and each arc's term over those of its node's later arcs."""
    dtype = log_q.dtype

    def add_node(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        log_counts, odds = state
        node = dag.size - 2 - i
        first = take(dag.starts, node)
        stop = take(dag.starts, node + 1)

        def log_term(arc: Array) -> Array:
            return take(log_q, arc) + take(log_counts, take(dag.heads, arc))

        # The terms are added in units of the largest, so that the sum takes one log and not one an arc.
        lowest = jnp.array(jnp.finfo(dtype).min, dtype)
        log_unit = loop_from(first, stop, lambda arc, largest: jnp.maximum(largest, log_term(arc)), lowest)

        def add_arc(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            """For the node's j-th arc from the end."""
            later_terms, odds = state
            term = jnp.exp(log_term(stop - 1 - j) - log_unit)
            return later_terms + term, put(odds, stop - 1 - j, jnp.where(term > 0, term / later_terms, 0))

        total, odds = loop(stop - first, add_arc, (jnp.zeros((), dtype), odds))
        return put(log_counts, node, log_unit + jnp.log(total)), odds

    # The count of t is 1, so its log stays at the 0 that all start from.
    return loop(dag.size - 1, add_node, (jnp.zeros(len(dag.starts), dtype), jnp.zeros_like(log_q)))


def _backward_at_once(dag: Dag, log_q: Array) -> tuple[Array, Array]:
    """The wide form of `backward`."""
    tails = dag.tails
    log_counts = _summed_over_paths(tails, dag.heads, log_q, _only_at(dag, dag.target, log_q.dtype))
    log_terms = jnp.where(tails < dag.size, log_q + gathered(log_counts, dag.heads), -jnp.inf)

    def ahead(logs: Array, distance: Array) -> Array:
        """Each arc's view of the entry that far on, which is -inf if that belongs to another node."""
        there = jnp.arange(len(logs)) + distance
        is_same_node = (there < len(logs)) & (gathered(tails, there) == tails)
        return jnp.where(is_same_node, gathered(logs, there), -jnp.inf)

    def double(turn: Array, log_sums: Array) -> Array:
        return jnp.logaddexp(log_sums, ahead(log_sums, 1 << turn))

    # Each arc needs the sum of the terms of its node's later arcs. Each turn doubles how many it has summed.
    most_arcs = jnp.where(jnp.arange(len(dag.starts) - 1) < dag.size, jnp.diff(dag.starts), 0).max()
    num_turns = 32 - lax.clz(most_arcs)
    log_later_terms = loop(num_turns, double, ahead(log_terms, jnp.int32(1)))
    return log_counts, jnp.where(log_terms > -jnp.inf, jax.nn.softplus(log_terms - log_later_terms), 0)


def _only_at(dag: Dag, node: AnyArray, dtype: DType) -> Array:
    """(node capacity + 1,) log counts that are 1 at one node, and 0 at all others."""
    return jnp.where(jnp.arange(len(dag.starts)) == node, 0, -jnp.inf).astype(dtype)


def _summed_over_paths(into: Array, out_of: Array, log_q: Array, log_start: Array) -> Array:
    """The wide form of a pass in topological order, in either direction.

    A node's count is its start, and for each arc a with `into[a]` at that node, the arc's chance times the
    count at `out_of[a]`. Each turn takes in paths of one more arc, until they add nothing that a float holds.
    """

    def is_growing(state: tuple[Array, Array]) -> Array:
        _, has_grown = state
        return any_in_batch(has_grown)

    def lengthen(state: tuple[Array, Array]) -> tuple[Array, Array]:
        old, _ = state
        log_terms = log_q + gathered(old, out_of)
        log_unit = safe_shift(log_start.at[into].max(log_terms, mode="drop"), jnp)
        starts = jnp.exp(log_start - log_unit)
        terms = jnp.exp(log_terms - gathered(log_unit, into))
        new = log_unit + jnp.log(starts.at[into].add(terms, mode="drop"))
        # Rounding may not lower a count, nor pass for growth, or the loop might never end.
        log_counts = jnp.maximum(new, old)
        rounding = jnp.finfo(new.dtype).eps * (1 + abs(new)) / 2
        return log_counts, jnp.any(new > old + rounding)

    log_counts, _ = while_loop(is_growing, lengthen, (log_start, jnp.bool_(True)))
    return log_counts


@as_one_kernel
def _forward(dag: Dag, log_q: Array, *, is_wide: bool) -> Array:
    """(edge capacity,): for each arc, the log of the expected number of intact paths from s to its tail."""
    log_start = _only_at(dag, 0, log_q.dtype)
    if is_wide:
        tails = dag.tails
        heads = jnp.where(tails < dag.size, dag.heads, tails)  # so that the padding adds to no node
        log_counts = _summed_over_paths(heads, tails, log_q, log_start)
        return jnp.where(tails < dag.size, gathered(log_counts, tails), -jnp.inf)

    def add_node(node: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        log_counts, at_tails = state
        log_here = take(log_counts, node)

        def add_arc(arc: Array, state: tuple[Later, Array]) -> tuple[Later, Array]:
            pending, at_tails = state
            log_counts = pending.done()
            head = take(dag.heads, arc)
            log_there = jnp.logaddexp(take(log_counts, head), log_here + take(log_q, arc))
            return Later(log_counts, head, log_there), put(at_tails, arc, log_here)

        start = Later(log_counts, node, log_here), at_tails  # a first write that changes nothing
        pending, at_tails = loop_from(take(dag.starts, node), take(dag.starts, node + 1), add_arc, start)
        return pending.done(), at_tails

    _, at_tails = loop(dag.size, add_node, (log_start, jnp.full_like(log_q, -jnp.inf)))
    return at_tails


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_paths(is_wide: bool, dag: Dag, probabilities: Tails) -> Array:
    """The log of the expected number of intact s-t paths, differentiable in the edges' `probabilities`."""
    log_counts, _ = backward(dag, probabilities.logs(jnp).q[dag.edges], is_wide=is_wide)
    return log_counts[0]


@log_paths.defjvp
@isolated
def _log_paths_jvp(is_wide: bool, primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    """The number's slope in an arc's chance to work is the count up to its tail times that from its head."""
    dag, probabilities = primals
    _, change = tangents
    log_q = probabilities.logs(jnp).q[dag.edges]
    log_counts, _ = backward(dag, log_q, is_wide=is_wide)
    log_through = _forward(dag, log_q, is_wide=is_wide) + log_counts[dag.heads]
    slopes = jnp.where(log_counts[0] > -jnp.inf, -jnp.exp(log_through - log_counts[0]), 0)
    return log_counts[0], jnp.sum(slopes * change.p[dag.edges])
