"""Connected components and spanning forests in the wide form.

Union-find handles one edge at a time, which an accelerator does badly. Here every component hooks onto a
neighbouring one in the same turn, and pointer jumping then flattens the trees that this makes. So the number
of turns grows only slowly with the size of the graph. A component's *label* is one of its nodes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, while_loop
from reljax._kernels.samples_last import folds_vmap

_JUMPS_A_TURN = 3  # each halves the height of the trees, and what is left waits for the next turn


def lowered(array: Array, indices: Array, values: Array) -> Array:
    """`array`, with each value put at its index if it is less than what is there.

    Indices past the end are dropped.
    """
    return array.at[indices].min(values, mode="drop", wrap_negative_indices=False)


def cells(rows: Array) -> Array:
    """For (count, samples) row numbers, where each sample's entry lies in a flat (rows, samples) array."""
    num_samples = rows.shape[1]
    return rows * num_samples + jnp.arange(num_samples, dtype=jnp.int32)


class Components(NamedTuple):
    """The components of one graph in many samples.

    Samples come last, so that an edge reads the labels of one of its ends as one row.
    """

    labels: Array  # (nodes, samples): the least node of each node's component
    a: Array  # (edges, samples): the label of each edge's first end
    b: Array  # (edges, samples): that of its second end

    @classmethod
    def apart(cls, u: Array, v: Array, nodes: int, samples: int) -> "Components":
        """Every node by itself, in a graph whose edges have the (edges,) ends `u` and `v`."""

        def in_every_sample(labels: Array) -> Array:
            return jnp.tile(labels[:, None], samples)

        own_labels = jnp.arange(nodes, dtype=jnp.int32)
        return cls(in_every_sample(own_labels), in_every_sample(u), in_every_sample(v))


def components(start: Components, u: Array, v: Array, is_up: Array) -> Components:
    """The components of the edges in the (edges, samples) mask `is_up`.

    The work goes on from `start`, so the mask must include all the edges that made it.
    """

    def has_crossing_edge(state: Components) -> Array:
        return any_in_batch(jnp.any(is_up & (state.a != state.b)))

    def hook_and_jump(state: Components) -> Components:
        labels, a, b = state
        # Across each edge that is up, the larger label points to the smaller. Labels only ever fall, so no
        # cycle can form. The other edges write past the end.
        flat = labels.ravel()
        larger = jnp.where(is_up & (a != b), jnp.maximum(a, b), len(labels))
        labels = lowered(flat, cells(larger), jnp.minimum(a, b)).reshape(labels.shape)
        for _ in range(_JUMPS_A_TURN):
            labels = gathered(labels.ravel(), cells(labels))
        return Components(labels, gathered(labels, u), gathered(labels, v))

    return while_loop(has_crossing_edge, hook_and_jump, start)


@folds_vmap
def component_labels(graph: tuple[Array, Array, Array], is_up: Array) -> Array:
    """`Components.labels` for the (edges, samples) mask `is_up`.

    `graph` is the (edges,) first and second ends, and any (nodes,) array, of which only the shape is used.
    """
    u, v, nodes = graph
    return components(Components.apart(u, v, len(nodes), is_up.shape[1]), u, v, is_up).labels


class Forest(NamedTuple):
    """What Kruskal's rule does with edges in their given order. A *place* is a position in that order."""

    is_taken: Array  # (edges,): whether each joins two components when its turn comes
    joined: Array  # (edges,): the place at which each one's ends are first joined, or -1 for a loop
    meeting: Array  # scalar: the place at which the terminals meet; -1 for just one, `num_edges` for never


class _BoruvkaRound(NamedTuple):
    labels: Array  # (nodes,)
    a: Array  # (edges,): the labels of the edges' ends
    b: Array
    forest: Forest


def kruskal(u: Array, v: Array, is_terminal: Array) -> Forest:
    """For one sample, from the (edges,) ends in order and a (nodes,) mask. Padding must be loops.

    Borůvka's algorithm finds the same forest as Kruskal's in a few rounds, in each of which every component
    takes the first edge that leaves it. Two nodes are joined by the latest of the edges that their
    components take while they are still apart (King, 1997).
    """
    num_edges = len(u)
    nodes = jnp.arange(len(is_terminal), dtype=jnp.int32)
    places = jnp.arange(num_edges, dtype=jnp.int32)

    def terminals_are_apart(labels: Array) -> Array:
        return jnp.any(is_terminal & (labels != labels[jnp.argmax(is_terminal)]))

    def has_crossing_edge(state: _BoruvkaRound) -> Array:
        return any_in_batch(jnp.any(state.a != state.b))

    def next_round(state: _BoruvkaRound) -> _BoruvkaRound:
        labels, a, b, forest = state
        # By label: the place of the edge that each component takes, or `num_edges` if none leaves it.
        place_if_crossing = jnp.where(a != b, places, num_edges)
        chosen = lowered(jnp.full_like(nodes, num_edges), a, place_if_crossing)
        chosen = lowered(chosen, b, place_if_crossing)

        chosen_by_a = gathered(chosen, a)
        chosen_by_b = gathered(chosen, b)
        joined = jnp.where(
            a != b, jnp.maximum(forest.joined, jnp.maximum(chosen_by_a, chosen_by_b)), forest.joined
        )
        by_terminals = jnp.where(
            is_terminal & terminals_are_apart(labels), gathered(chosen, labels), -1
        ).max()
        is_taken = forest.is_taken | (chosen_by_a == places) | (chosen_by_b == places)
        forest = Forest(is_taken, joined, jnp.maximum(forest.meeting, by_terminals))

        # Each component points across its edge: XOR with its own label leaves that of the other end. The only
        # cycles are pairs that chose the same edge, and the lesser of such a pair becomes a root.
        neighbour = jnp.where(chosen < num_edges, gathered(a ^ b, chosen) ^ nodes, nodes)
        is_root = (gathered(neighbour, neighbour) == nodes) & (nodes < neighbour)
        new_label = _roots(jnp.where(is_root, nodes, neighbour))
        return _BoruvkaRound(
            gathered(new_label, labels), gathered(new_label, a), gathered(new_label, b), forest
        )

    no_forest = Forest(jnp.zeros(num_edges, bool), jnp.full(num_edges, -1, jnp.int32), jnp.int32(-1))
    labels, _, _, forest = while_loop(has_crossing_edge, next_round, _BoruvkaRound(nodes, u, v, no_forest))
    return forest._replace(meeting=jnp.where(terminals_are_apart(labels), num_edges, forest.meeting))


def _roots(parent: Array) -> Array:
    """(nodes,): the root of each node in a forest, by pointer jumping. A root is its own parent."""

    def has_moved(state: tuple[Array, Array]) -> Array:
        _, moved = state
        return any_in_batch(moved)

    def jump(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ancestor, _ = state
        further = gathered(ancestor, ancestor)
        return further, jnp.any(further != ancestor)

    roots, _ = while_loop(has_moved, jump, (parent, jnp.bool_(True)))
    return roots
