"""Which nodes a root reaches, in many trials at once: every bit of a row of words is one trial.

Each node has a row that says in which trials it is reached, and each edge a row that says in which it is up.
To follow an arc in all trials is then `reach[head] |= reach[tail] & up[edge]`. With four trials:

    reach[tail]    1 1 0 1
    up[edge]       1 0 1 1
    reach[head]    0 1 0 0    becomes    1 1 0 1

A search would take another route in each trial. So instead all the arcs are followed in one fixed order, pass
after pass, until nothing changes. This module has the scalar form, and `wide_reach.py` the wide one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.arc_order import ArcOrder
from reljax._kernels.bernoulli import ALL_ONES
from reljax._kernels.loops import gathered, loop, loop_from, put, put_rows, take, while_loop
from reljax._kernels.wide_reach import reach_in_windows


def connected_bits(plan: ArcOrder, up: Array, first_node: int | None, is_wide: bool = False) -> Array:
    """(words,) uint32: the trials in which the root reaches every terminal. `up` is as for `reach_bits`."""
    return _has_all_terminals(plan, reach_bits(plan, up, first_node, is_wide), is_wide)


def _has_all_terminals(plan: ArcOrder, reach: Array, is_wide: bool) -> Array:
    if is_wide:
        # The root stands in for the padding among the terminals.
        is_real = jnp.arange(len(reach)) < plan.num_terminals
        terminals = jnp.where(is_real, plan.terminals, plan.terminals[0])
        return jnp.bitwise_and.reduce(gathered(reach, terminals), axis=0)

    def and_terminal(i: Array, all_reached: Array) -> Array:
        return all_reached & take(reach, take(plan.terminals, i))

    return loop(plan.num_terminals, and_terminal, take(reach, plan.terminals[0]))


def reach_bits(plan: ArcOrder, up: Array, first_node: int | None, is_wide: bool = False) -> Array:
    """(node capacity, words) uint32: the trials in which the root reaches each node.

    `up` is the (parts, words) states. If nodes can fail, their rows start at `first_node`, and a node that is
    down is not reached.
    """
    root_up = (
        jnp.full(up.shape[1], ALL_ONES) if first_node is None else take(up, first_node + plan.terminals[0])
    )
    start = put(jnp.zeros((plan.node_capacity, up.shape[1]), jnp.uint32), plan.terminals[0], root_up)
    return _spread(plan, start, _with_groups_applied(plan, up), first_node, is_wide)


def _spread(plan: ArcOrder, start: Array, up: Array, first_node: int | None, is_wide: bool) -> Array:
    """All that the (node capacity, words) bits of `start` reach. `up` has its groups applied."""
    if is_wide:
        return reach_in_windows(plan.arcs, plan.halves[2], plan.terminals[0], start, up, first_node)
    return _reach_in_passes(plan, start, up, first_node)


def completing_counts(
    plan: ArcOrder, up: Array, valid: Array, first_node: int | None, is_wide: bool
) -> Array:
    """(parts,) float32: for each edge, the `valid` trials that fail, and would work with that edge up.

    The network is undirected. In such a trial the terminals lie in just two components, and the edge joins
    them. So one more search, from a terminal that the root does not reach, serves all the edges.
    """
    near = reach_bits(plan, up, first_node, is_wide)
    start = _first_unreached(plan, near, is_wide)
    if first_node is not None:
        start &= up[first_node : first_node + plan.node_capacity]
    far = _spread(plan, start, _with_groups_applied(plan, up), first_node, is_wide)
    has_two_components = _has_all_terminals(plan, near | far, is_wide) & valid

    # An edge does not help while one of its groups is down.
    edge_capacity = plan.memberships.shape[1]
    is_spared = _with_groups_applied(plan, put_rows(up, 0, jnp.full_like(up[:edge_capacity], ALL_ONES)))

    def count(head: Array, tail: Array, edge: Array, row_of: Callable[[Array, Array], Array]) -> Array:
        completes = row_of(near, tail) & row_of(far, head) & has_two_components
        return count_set_bits(completes & row_of(is_spared, edge) if edge_capacity else completes)

    counts = jnp.zeros(len(up), jnp.float32)
    if is_wide:
        head, tail, edge = plan.arcs.T
        is_real = jnp.arange(len(edge)) < plan.halves[2]
        return counts.at[edge].add(jnp.where(is_real, count(head, tail, edge, gathered), 0))

    def add_arc(i: Array, counts: Array) -> Array:
        head, tail, edge = take(plan.arcs, i)
        return put(counts, edge, take(counts, edge) + count(head, tail, edge, take))

    return loop(plan.halves[2], add_arc, counts)


def _first_unreached(plan: ArcOrder, reach: Array, is_wide: bool) -> Array:
    """(node capacity, words): in each trial, a bit for the first terminal that is not in `reach`, if any."""
    if is_wide:
        rows = gathered(reach, plan.terminals)
        so_far = lax.associative_scan(jnp.bitwise_and, rows)
        before = jnp.pad(so_far[:-1], ((1, 0), (0, 0)), constant_values=ALL_ONES)
        nodes = jnp.where(jnp.arange(len(rows)) < plan.num_terminals, plan.terminals, len(rows))
        return jnp.zeros_like(reach).at[nodes].set(before & ~rows, mode="drop")

    def visit(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, before = state
        terminal = take(plan.terminals, i)
        row = take(reach, terminal)
        return put(first, terminal, before & ~row), before & row

    first, _ = loop(plan.num_terminals, visit, (jnp.zeros_like(reach), jnp.full(reach.shape[1], ALL_ONES)))
    return first


def count_set_bits(bits: Array) -> Array:
    """(...,) float32: how many bits are set in each row of (..., words)."""
    return lax.population_count(bits).sum(axis=-1, dtype=jnp.uint32).astype(jnp.float32)


def _with_groups_applied(plan: ArcOrder, up: Array) -> Array:
    """`up`, with each edge down in the trials in which one of its groups is down."""
    if not len(plan.group_slots):
        return up
    # Row 0 stands for no group, and is always up.
    group_up = jnp.pad(up[-len(plan.group_slots) :], ((1, 0), (0, 0)), constant_values=ALL_ONES)

    def apply_layer(layer: Array, edge_up: Array) -> Array:
        return edge_up & gathered(group_up, take(plan.memberships, layer))

    edge_capacity = plan.memberships.shape[1]
    edge_up = loop(plan.num_layers, apply_layer, up[:edge_capacity])
    return jnp.concatenate([edge_up, up[edge_capacity:]])


class _Passes(NamedTuple):
    reach: Array  # (nodes, words)
    num_passes: Array
    num_set: Array  # of the bits in `reach`
    goes_on: Array


def _reach_in_passes(plan: ArcOrder, reach: Array, up: Array, first_node: int | None) -> Array:
    """The scalar form of `_spread`, whose passes take the two halves of the arcs in turn."""

    # A turn must write just one row. With a second, XLA would copy the whole state.
    def follow_arc(i: Array, reach: Array) -> Array:
        head, tail, edge = take(plan.arcs, i)
        gain = take(reach, tail) & take(up, edge)
        if first_node is not None:
            gain &= take(up, first_node + head)
        return put(reach, head, take(reach, head) | gain)

    def one_pass(state: _Passes) -> _Passes:
        half = state.num_passes & 1
        reach = loop_from(take(plan.halves, half), take(plan.halves, half + 1), follow_arc, state.reach)

        def count_row(node: Array, counts: Array) -> Array:
            return counts + lax.population_count(take(reach, node))

        # Bits are only ever set, so an unchanged count means an unchanged state. Such a pass ends the work,
        # provided that the other half has had a pass before it.
        num_set = loop(plan.num_nodes, count_row, jnp.zeros(up.shape[1], jnp.uint32)).sum(dtype=jnp.uint32)
        num_passes = state.num_passes + 1
        return _Passes(reach, num_passes, num_set, (num_set != state.num_set) | (state.num_passes == 0))

    start = _Passes(reach, jnp.int32(0), jnp.uint32(0), jnp.bool_(True))
    return while_loop(lambda state: state.goes_on, one_pass, start).reach
