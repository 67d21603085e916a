"""Uniform spanning trees by Wilson's algorithm (STOC 1996).

Every node but the root points along a random arc. Where the pointers close a cycle, the nodes on it draw
again, which is called *popping* the cycle. Once no cycle is left the pointers are a tree. Propp and Wilson
showed that this tree is uniform, whatever the order in which the cycles are popped.

The scalar form walks at random from each node until it meets the tree. When the walk comes back to a node,
the node's pointer is overwritten, and that pops the cycle. The wide form pops all cycles in each turn.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.breadth_first import Arcs
from reljax._kernels.draws import below
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import as_one_kernel, gathered, loop, put, take, while_loop
from reljax._kernels.threefry import threefry


class _Walker(NamedTuple):
    """What the random walks of all samples share."""

    arcs: Arcs
    degrees: Array  # (node capacity,)
    num_nodes: Array
    root: Array
    seed: Array
    chunk: Array
    is_wide: bool

    def step_from(self, node: Array, name: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        """A uniform arc out of `node`, and where the walk then is. `name` is three words of a counter."""
        read = gathered if self.is_wide else take
        word = threefry(self.seed, (*name, self.chunk))[0]
        degree = read(self.degrees, node).astype(jnp.uint32)
        arc = read(self.arcs.starts, node) + below(word, degree)
        # Lemire's test rejects the 2^32 mod degree words that would make some arcs likelier than others. The
        # walk then stays where it is. That is a cycle of one node, so the node draws again.
        is_accepted = word * degree >= lax.rem(-degree, degree)
        return arc, jnp.where(is_accepted, read(self.arcs.heads, arc), node)


@as_one_kernel
def wilson(
    arcs: Arcs, num_nodes: Array, seed: Array, samples: Array, chunk: Array, *, is_wide: bool
) -> Array:
    """(samples, node capacity): in each tree, the arc from each node toward the root, or -1 if it has none.

    The first `num_nodes` nodes must be connected. A tree depends on `seed`, `chunk` and its own number in the
    (samples,) array `samples`.
    """
    degrees = jnp.diff(arcs.starts)
    root = jnp.argmax(degrees).astype(jnp.int32)  # any root will do, and walks find a hub soonest
    walker = _Walker(arcs, degrees, num_nodes, root, seed, chunk, is_wide)
    if is_wide:
        return jax.vmap(partial(_by_popping_cycles, walker))(samples)
    return lax.map(partial(_by_walks, walker), samples)


class _Walk(NamedTuple):
    pointers: Array  # (nodes,): the arc by which each node was last left
    node: Array
    num_steps: Array


def _by_walks(walker: _Walker, sample: Array) -> Array:
    """One tree, in the scalar form."""

    def attach(start: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pointers, in_tree = state

        def wander(walk: _Walk) -> _Walk:
            arc, head = walker.step_from(walk.node, (walk.num_steps, start, sample))
            return _Walk(put(walk.pointers, walk.node, arc), head, walk.num_steps + 1)

        walk = _Walk(pointers, start, jnp.int32(0))
        pointers = while_loop(lambda walk: ~take(in_tree, walk.node), wander, walk).pointers

        # From the start, the pointers now trace the walk without its cycles, and that path joins the tree.
        def is_outside(state: tuple[Array, Array]) -> Array:
            in_tree, node = state
            return ~take(in_tree, node)

        def add_node(state: tuple[Array, Array]) -> tuple[Array, Array]:
            in_tree, node = state
            return put(in_tree, node, True), take(walker.arcs.heads, take(pointers, node))

        in_larger_tree, _ = while_loop(is_outside, add_node, (in_tree, start))
        return pointers, in_larger_tree

    capacity = len(walker.degrees)
    no_pointers = jnp.full(capacity, -1, jnp.int32)
    root_alone = jnp.arange(capacity) == walker.root
    pointers, _ = loop(walker.num_nodes, attach, (no_pointers, root_alone))
    return pointers


class _Popping(NamedTuple):
    pointers: Array  # (nodes,): the arc that each node points along
    parent: Array  # (nodes,): the node that it points to
    on_cycle: Array  # (nodes,)
    turn: Array


def _by_popping_cycles(walker: _Walker, sample: Array) -> Array:
    """One tree, in the wide form."""
    nodes = jnp.arange(len(walker.degrees), dtype=jnp.int32)
    needs_pointer = (nodes < walker.num_nodes) & (nodes != walker.root)

    def pop_all(state: _Popping) -> _Popping:
        arc, head = walker.step_from(nodes, (state.turn, nodes, sample))
        parent = jnp.where(state.on_cycle, head, state.parent)
        # After as many steps as there are nodes, every node has led to the root or onto a cycle, and every
        # node of a cycle has been led to. Each jump doubles the steps.
        far_ancestor = parent
        for _ in range((len(nodes) - 1).bit_length()):
            far_ancestor = gathered(far_ancestor, far_ancestor)
        is_led_to = jnp.zeros(len(nodes), bool).at[far_ancestor].set(True)
        pointers = jnp.where(state.on_cycle, arc, state.pointers)
        return _Popping(pointers, parent, is_led_to & needs_pointer, state.turn + 1)

    # At first each node points to itself, and so is on a cycle.
    start = _Popping(jnp.full_like(nodes, -1), nodes, needs_pointer, jnp.int32(0))
    return while_loop(lambda state: any_in_batch(state.on_cycle.any()), pop_all, start).pointers
