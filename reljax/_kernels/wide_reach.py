"""The wide form of `reachability.py`: each turn updates a window of nodes, in every trial at once.

XLA has no scatter that takes an OR, so nodes cannot push their bits along their arcs. Instead, each row of
bits gathers from four others, through its four *slots*. A node with more than four arcs into it gets a small
tree of rows, whose first is the node's own. With nine arcs it takes three rows:

    row 0 gathers from    row 1    row 2    arc 0    arc 1
    row 1 gathers from    arc 2    arc 3    arc 4    arc 5
    row 2 gathers from    arc 6    arc 7    arc 8    itself

To update all rows in every turn would waste most of the work, as a turn moves bits along only one arc. So the
rows are kept in breadth-first order, and a window slides over them by a level a turn, outward and then back.
After each slide, a check updates every row once. The work ends when a check changes nothing.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._kernels.bernoulli import ALL_ONES
from reljax._kernels.forms import any_in_batch
from reljax._kernels.loops import gathered, put_rows, take, take_rows, while_loop
from reljax._types import AnyArray

_SLOTS = 4
# A window has up to this many times the root of the number of rows, which is a few levels of a planar graph.
_WINDOW_A_ROOT = 4

# The passes go round in four phases. These two are the slides, and the odd phase after each is its check.
_OUTWARD = 0
_BACK = 2


class _GatherTable(NamedTuple):
    """What each row gathers from, and how the rows lie in breadth-first levels."""

    sources: Array  # (rows, slots): the row that each slot reads
    edges: Array  # (rows, slots): the edge that must be up for that, or -1 for none
    node: Array  # (rows,): the node that each belongs to
    level_before: Array  # (rows,): a row one level nearer the root, or -1 at the root
    level_after: Array  # (rows,): the first row that is one level further on
    rows_in_use: Array
    row_of_node: Array  # (nodes,): each node's own row


def _gather_table(arcs: Array, num_arcs: Array, root: Array, num_nodes: int, num_rows: int) -> _GatherTable:
    columns = arcs.T
    place = jnp.arange(len(arcs), dtype=jnp.int32)
    head, tail, edge = columns
    head = jnp.where(place < num_arcs, head, num_nodes)  # so that scatters drop the padding

    # The arcs are in breadth-first order, so the nodes are too if they go by the first arc into each. The
    # root is put first, and the nodes that no arc leads to come last.
    first_arc = jnp.full(num_nodes, len(arcs), jnp.int32).at[head].min(place, mode="drop")
    first_arc = first_arc.at[root].set(-1)
    order = jnp.argsort(first_arc).astype(jnp.int32)

    # Each further row takes up one slot and brings four, so k rows have room for 3 k + 1 arcs.
    degree = jnp.zeros(num_nodes, jnp.int32).at[head].add(1, mode="drop")
    rows_each = jnp.maximum((degree + 1) // (_SLOTS - 1), 1)
    row_of_node = (
        jnp.zeros(num_nodes, jnp.int32).at[order].set(jnp.cumsum(rows_each[order]) - rows_each[order])
    )
    row = jnp.arange(num_rows, dtype=jnp.int32)
    starts_a_node = jnp.zeros(num_rows, jnp.int32).at[row_of_node].set(1)
    node = order[jnp.cumsum(starts_a_node) - 1]

    # A node's slots are numbered through all its rows. The first lead to its further rows, and the next to
    # its arcs. Any that are left read their own row, which changes nothing.
    slot = _SLOTS * (row - row_of_node[node])[:, None] + np.arange(_SLOTS, dtype=np.int32)
    nth_arc = slot - (rows_each[node] - 1)[:, None]
    arcs_by_head = jnp.argsort(head)
    arc = arcs_by_head[(jnp.cumsum(degree) - degree)[node][:, None] + nth_arc]
    is_arc = (nth_arc >= 0) & (nth_arc < degree[node][:, None])
    row_of_tail = row_of_node[tail[arc]]
    row_of_same_node = jnp.where(nth_arc < 0, row_of_node[node][:, None] + slot + 1, row[:, None])
    sources = jnp.where(is_arc, row_of_tail, row_of_same_node)

    # The level before a row is found at its parent in the breadth-first tree. The level after it starts at
    # its first child or, if it has none, at that of the next row that has one.
    rows_in_use = jnp.where(first_arc < len(arcs), rows_each, 0).sum(dtype=jnp.int32)
    parent = jnp.where(node == root, -1, row_of_node[tail[first_arc[node]]])
    first_child = jnp.full(num_rows, rows_in_use)
    has_parent = (row < rows_in_use) & (parent >= 0)
    first_child = first_child.at[jnp.where(has_parent, parent, num_rows)].min(row, mode="drop")
    return _GatherTable(
        sources=sources,
        edges=jnp.where(is_arc, edge[arc], -1),
        node=node,
        level_before=parent,
        level_after=lax.cummin(first_child, reverse=True),
        rows_in_use=rows_in_use,
        row_of_node=row_of_node,
    )


class _Sliding(NamedTuple):
    reach: Array  # (rows, words)
    pending: tuple[Array, Array]  # the latest window's first row and its new bits: see `loops.Later`
    position: Array  # the row that the pass has come to
    phase: Array
    has_changed: Array  # in this check
    goes_on: Array


def reach_in_windows(
    arcs: AnyArray, num_arcs: Array, root: Array, start: Array, up: Array, first_node: int | None
) -> Array:
    """(nodes, words): all that the bits of `start`, which has that shape, reach.

    `arcs` is the (arc capacity, 3) heads, tails and edges of an `ArcOrder`. `up` and `first_node` are as for
    `reach_bits`, with the groups already applied.
    """
    num_nodes, num_words = start.shape
    most_rows = num_nodes + len(arcs) // (_SLOTS - 1) + 1
    window = 1 << int(math.log2(_WINDOW_A_ROOT * math.sqrt(most_rows)))
    num_rows = most_rows + window  # so that a window may start at any row that is in use
    table = _gather_table(jnp.asarray(arcs), num_arcs, root, num_nodes, num_rows)

    def updated_window(reach: Array, first_row: Array) -> tuple[Array, Array]:
        """Its (window, words) bits, before and after its rows have gathered."""
        sources = take_rows(table.sources, first_row, window)
        edges = take_rows(table.edges, first_row, window)
        node = take_rows(table.node, first_row, window)
        old = take_rows(reach, first_row, window)
        gain = jnp.zeros_like(old)
        for source, edge in zip(sources.T, edges.T, strict=True):
            gain |= gathered(reach, source) & jnp.where(edge[:, None] < 0, ALL_ONES, gathered(up, edge))
        if first_node is not None:
            gain &= gathered(up, first_node + node)
        return old, old | gain

    def one_turn(state: _Sliding) -> _Sliding:
        reach = put_rows(state.reach, *state.pending)
        position = state.position
        phase = state.phase
        is_check = phase & 1 == 1

        # In a slide, three quarters of the window lie ahead of the position, in the direction of travel.
        rows_before = jnp.where(phase == _OUTWARD, window // 4, 3 * window // 4)
        first_row = jnp.maximum(position - jnp.where(is_check, 0, rows_before), 0)
        old, new = updated_window(reach, first_row)
        has_changed = state.has_changed | (is_check & jnp.any(new != old))

        # A check moves on by a whole window. A slide moves by a level, but by no more than half a window.
        outward = jnp.clip(take(table.level_after, position), position + 1, position + window // 2)
        back = jnp.clip(take(table.level_before, position), position - window // 2, position - 1)
        position = jnp.where(is_check, position + window, jnp.where(phase == _OUTWARD, outward, back))

        # At the end of a pass the next phase begins: at the last row if it slides back, else at the first.
        pass_is_over = (position >= table.rows_in_use) | (position < 0)
        goes_on = state.goes_on & ~(pass_is_over & is_check & ~has_changed)
        phase = (phase + pass_is_over) & 3
        start_of_pass = jnp.where(phase == _BACK, table.rows_in_use - 1, 0)
        position = jnp.where(pass_is_over, start_of_pass, position)
        return _Sliding(reach, (first_row, new), position, phase, has_changed & ~pass_is_over, goes_on)

    reach = jnp.zeros((num_rows, num_words), jnp.uint32).at[table.row_of_node].set(start, unique_indices=True)
    zero = jnp.int32(0)
    first = _Sliding(
        reach,
        pending=(zero, reach[:window]),
        position=zero,
        phase=zero,
        has_changed=jnp.bool_(False),
        goes_on=jnp.bool_(True),
    )
    # The last window is left unwritten, since its check found nothing new in it.
    end = while_loop(lambda state: any_in_batch(state.goes_on), one_turn, first)
    return gathered(end.reach, table.row_of_node)
