"""The small graphs in which random contraction ends: the leaves of its recursion.

A graph first goes through the levels of the schedule. Those are sized for a typical run, so it may still have
more than `LEAF_NODES` nodes. It then takes *further steps*, each of which contracts by a share of the weights
that are left, until it is small enough to be solved exactly or no weight is left.

The scalar form finds the leaves one after another, depth first. The wide form finds a batch at once, and
takes only a schedule of one step.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.contraction import Workspace, thin
from reljax._kernels.draws import exponentials
from reljax._kernels.forests import Components, cells, components
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import as_one_kernel, gathered, loop, put, take, while_loop
from reljax._kernels.small_graphs import LEAF_NODES, PAIRS, UNBREAKABLE
from reljax._methods.rare.schedule import TYPICAL_LEAF
from reljax._methods.rare.tuning import Tuned
from reljax._types import DType

BATCH = 128  # leaves that the scalar form hands over to be solved together
_HEAVY = 1e4  # an edge counts as no heavier in sizing a further step, or it would make the step vanish
_ENTRIES = 1 + len(PAIRS)  # in a row of `LeafGraphs.pair_weights`
_NODES, _EDGES = range(2)  # the entries of a graph's size
_ORIGINAL = 2  # the column of `Workspace.edges` with an edge's number in the whole graph


class Recursion(NamedTuple):
    """The schedule, at the weights that are being evaluated."""

    # (levels + 1, edge capacity): an edge outlives a level with probability exp(-hazard). The rows from
    # `depth` on hold the weights that the edges have after the last level.
    hazards: Array
    contracts: Array  # (levels + 1,): whether the level contracts the other edges, or else deletes them
    depth: Array  # the number of levels in use
    num_forks: Array  # how many of them branch in two, which is all or none


class GraphStack(NamedTuple):
    """The graph before each level on the way to the latest leaf, and then that of its further steps."""

    space: Workspace
    sizes: Array  # (levels + 2, 2): nodes and edges

    @classmethod
    def of(cls, tuned: Tuned, height: int, dtype: DType) -> "GraphStack":
        """Room for that many graphs, with the whole one first."""
        space = Workspace.of(tuned.ends, len(tuned.is_terminal), height, dtype)
        return cls(space, jnp.tile(jnp.stack([tuned.num_nodes, tuned.num_edges]), (height, 1)))


class LeafGraphs(NamedTuple):
    """A batch of leaves."""

    pair_weights: Array  # (batch, 1 + pairs): a spare entry for loops, then the weight between each two nodes
    num_nodes: Array  # (batch,): above LEAF_NODES only if no weight is left, so that the leaf has failed
    share_left: Array  # (batch,): of the weights, after the further steps
    pair_of: Array  # (batch, edge capacity): each original edge's entry in `pair_weights`, for the slopes


def _further_share(num_nodes: Array, total_weight: Array, share_left: Array) -> Array:
    """The share of the weights for a further step, which contracts about as many edges as nodes must go."""
    num_merges = (num_nodes - TYPICAL_LEAF - 1).astype(total_weight.dtype)
    return jnp.minimum(num_merges / total_weight, share_left)


def _pair_entry(u: Array, v: Array) -> Array:
    """The entry of `LeafGraphs.pair_weights` for an edge between two nodes of a leaf."""
    low, high = jnp.minimum(u, v), jnp.maximum(u, v)
    return jnp.where(low < high, low * (2 * LEAF_NODES - 3 - low) // 2 + high, 0)


def _weight_left(weight: Array, share_left: Array) -> Array:
    """An edge's weight after the further steps. One that never fails stays so."""
    return jnp.where(weight < UNBREAKABLE, share_left * weight, weight)


# The scalar form.


class _FlatHazards(NamedTuple):
    """`Recursion.hazards` as one row, from which a compiled loop reads single entries."""

    values: Array
    capacity: int

    def at(self, level: Array, edge: Array) -> Array:
        return take(self.values, level * self.capacity + edge)


class _Descent(NamedTuple):
    """The way down to one leaf."""

    stack: GraphStack
    step: Array  # the next: a level, or from `depth` on a further step
    share_left: Array


@as_one_kernel
def leaves_in_turn(
    stack: GraphStack,
    recursion: Recursion,
    first: Array,
    count: Array,
    seed: Array,
    chunk: Array,
    *,
    scored: bool,
) -> tuple[GraphStack, LeafGraphs]:
    """The batch of leaves from number `first` on, of the `count` that a chunk has.

    `stack` must be as the leaf before them left it. `pair_of` is filled in only if they are `scored`.
    """
    capacity = recursion.hazards.shape[1]
    dtype = recursion.hazards.dtype
    hazards = _FlatHazards(recursion.hazards.ravel(), capacity)

    def add_leaf(row: Array, state: tuple[GraphStack, LeafGraphs]) -> tuple[GraphStack, LeafGraphs]:
        stack, leaves = state
        descent = _descend_to(first + row, stack, recursion, hazards, seed, chunk)
        return descent.stack, _with_leaf(leaves, row, descent, recursion.depth, hazards, scored)

    # Inside the loop the two tables are flat, so that a write changes one entry.
    pair_weights = jnp.zeros(BATCH * _ENTRIES, dtype)
    num_nodes = jnp.ones(BATCH, jnp.int32)
    pair_of = jnp.zeros(BATCH * (capacity if scored else 1), jnp.uint8)
    blank = LeafGraphs(pair_weights, num_nodes, jnp.zeros(BATCH, dtype), pair_of)
    stack, leaves = loop(jnp.minimum(count - first, BATCH), add_leaf, (stack, blank))
    pair_weights = leaves.pair_weights.reshape(BATCH, -1)
    pair_of = leaves.pair_of.reshape(BATCH, -1)
    return stack, leaves._replace(pair_weights=pair_weights, pair_of=pair_of)


def _descend_to(
    leaf: Array, stack: GraphStack, recursion: Recursion, hazards: _FlatHazards, seed: Array, chunk: Array
) -> _Descent:
    """Take the steps that lead to a leaf, from where it branches off the leaf before."""
    depth = recursion.depth
    dtype = hazards.values.dtype

    def is_unfinished(descent: _Descent) -> Array:
        is_scheduled = descent.step < depth
        size = take(descent.stack.sizes, jnp.minimum(descent.step, depth + 1))
        return is_scheduled | ((size[_NODES] > LEAF_NODES) & (descent.share_left > 0))

    def take_step(descent: _Descent) -> _Descent:
        (space, sizes), step, share_left = descent
        # A step reads graph `source` and writes graph `level + 1`. So all further steps write the same one,
        # and leave the last level's graph as it is.
        level = jnp.minimum(step, depth)
        source = jnp.minimum(step, depth + 1)
        is_further = step >= depth
        size = take(sizes, source)

        def add_weight(i: Array, total: Array) -> Array:
            edge = take(space.edges, source * hazards.capacity + i)[_ORIGINAL]
            return total + jnp.minimum(hazards.at(depth, edge), _HEAVY)

        total_weight = loop(jnp.where(is_further, size[_EDGES], 0), add_weight, jnp.zeros((), dtype))
        share = jnp.where(is_further, _further_share(size[_NODES], total_weight, share_left), 1)
        contracts = take(recursion.contracts, level) | is_further

        def hazard(edge: Array) -> Array:
            return share * hazards.at(level, edge)

        space, size = thin(space, source, level + 1, size, hazard, contracts, seed, (leaf, chunk, step))
        stack = GraphStack(space, put(sizes, level + 1, size))
        return _Descent(stack, step + 1, jnp.where(is_further, share_left - share, share_left))

    # Leaf numbers count in binary through the recursion, with the last level as the lowest bit. So a leaf
    # shares all levels above its lowest set bit with the leaf before, and only the others are drawn anew.
    trailing_zeros = lax.population_count((leaf & -leaf) - 1)
    num_redrawn = jnp.minimum(trailing_zeros + 1, recursion.num_forks)
    first_step = jnp.where(recursion.num_forks > 0, depth - num_redrawn, 0)
    return while_loop(is_unfinished, take_step, _Descent(stack, first_step, jnp.ones((), dtype)))


def _with_leaf(
    leaves: LeafGraphs, row: Array, descent: _Descent, depth: Array, hazards: _FlatHazards, scored: bool
) -> LeafGraphs:
    """The flat batch, with the graph that a descent ended in as that row."""
    graph = jnp.minimum(descent.step, depth + 1)
    size = take(descent.stack.sizes, graph)

    def add_edge(i: Array, tables: tuple[Array, Array]) -> tuple[Array, Array]:
        pair_weights, pair_of = tables
        u, v, edge = take(descent.stack.space.edges, graph * hazards.capacity + i)
        entry = _pair_entry(u, v)
        cell = row * _ENTRIES + entry
        weight = _weight_left(hazards.at(depth, edge), descent.share_left)
        pair_weights = put(pair_weights, cell, take(pair_weights, cell) + weight)
        if scored:
            pair_of = put(pair_of, row * hazards.capacity + edge, entry)
        return pair_weights, pair_of

    num_edges = jnp.where(size[_NODES] > LEAF_NODES, 0, size[_EDGES])
    pair_weights, pair_of = loop(num_edges, add_edge, (leaves.pair_weights, leaves.pair_of))
    num_nodes = put(leaves.num_nodes, row, size[_NODES])
    return LeafGraphs(pair_weights, num_nodes, put(leaves.share_left, row, descent.share_left), pair_of)


# The wide form.


def leaves_at_once(
    tuned: Tuned, recursion: Recursion, leaves: Array, count: Array, seed: Array, chunk: Array
) -> LeafGraphs:
    """The (batch,) `leaves` of a schedule of at most one step. Those from number `count` on are not used.

    A graph is held as the labels of its nodes, so no edge ever moves. Arrays have the batch as their last
    axis until they are returned.
    """
    ends = tuned.ends.T
    nodes = jnp.arange(len(tuned.is_terminal), dtype=jnp.int32)[:, None]
    u, v = ends
    weights = take(recursion.hazards, recursion.depth)[:, None]
    edges = jnp.arange(len(u), dtype=jnp.int32)[:, None]

    # One draw serves an edge for every step, since an exponential that has not run out is as good as new.
    # What is left of it after the scheduled step is negative if that step contracts the edge.
    draws = exponentials(seed, (edges, leaves, chunk, 0), weights.dtype)
    draws -= jnp.where(recursion.depth > 0, recursion.hazards[0], 0)[:, None]

    def is_root(graph: Components) -> Array:
        """(nodes, batch): one original node for each node of the contracted graph."""
        return (graph.labels == nodes) & (nodes < tuned.num_nodes)

    def is_unfinished(graph: Components, share_left: Array) -> Array:
        return (is_root(graph).sum(axis=0) > LEAF_NODES) & (share_left > 0) & (leaves < count)

    def any_unfinished(state: tuple[Components, Array]) -> Array:
        return any_in_batch(is_unfinished(*state).any())

    def further_step(state: tuple[Components, Array]) -> tuple[Components, Array]:
        graph, share_left = state
        total_weight = jnp.where(graph.a != graph.b, jnp.minimum(weights, _HEAVY), 0).sum(axis=0)
        goes_on = is_unfinished(graph, share_left)
        share = _further_share(is_root(graph).sum(axis=0), total_weight, share_left)
        share_left -= jnp.where(goes_on, share, 0)
        return components(graph, u, v, draws < (1 - share_left) * weights), share_left

    graph = components(Components.apart(u, v, len(nodes), len(leaves)), u, v, draws < 0)
    start = graph, jnp.ones(len(leaves), weights.dtype)
    graph, share_left = while_loop(any_unfinished, further_step, start)

    # Number each leaf's nodes from 0, and add up the weights of the edges between each two.
    root_numbers = jnp.cumsum(is_root(graph), axis=0, dtype=jnp.int32) - 1
    num_nodes = root_numbers[-1] + 1
    numbers = gathered(root_numbers.ravel(), cells(graph.labels))
    entries = jnp.where(num_nodes > LEAF_NODES, 0, _pair_entry(gathered(numbers, u), gathered(numbers, v)))
    blank = jnp.zeros(_ENTRIES * len(leaves), weights.dtype)
    places = cells(entries)
    amounts = jnp.where(entries > 0, _weight_left(weights, share_left), 0)
    pair_weights = blank.at[places].add(amounts).reshape(-1, len(leaves))
    return LeafGraphs(pair_weights.T, num_nodes, share_left * (leaves < count), entries.T.astype(jnp.uint8))
