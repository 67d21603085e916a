"""One step of the search that counts a sample's intact paths. Both forms of the kernel are built from it.

A sample holds one drawn path intact. Of the other arcs it draws only those that leave a node which s reaches,
as Laumanns and Zenklusen do (section 5.3), so it costs far less than the size of the network. A depth-first
search from s draws the arcs as it meets them. When it is done with a node, it knows how many intact paths
lead from there to t, and a later arc into that node only adds that count.

The search keeps three tables, each with a row a node and a spare last row for writes that are to be ignored:

- `path`: a stamp, and the arc by which the drawn path leaves the node.
- `records`: a stamp, the node from which the search came, and the arc by which it came. These serve as its
  stack, which therefore cannot overflow. That node is stored doubled, with its `is_on_path` as the low bit.
- `log_counts`: the log of the number of intact paths to t, by the node's arcs so far.

A *stamp* is the number of the sample that wrote the row, plus 1. A row with another stamp counts as empty, so
nothing is cleared between samples.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._kernels.loops import Later, cond, take
from reljax._methods.dag.paths import Dag
from reljax._types import DType

PATH_COLUMNS = 2
RECORD_COLUMNS = 3


class Cursor(NamedTuple):
    """Where a search stands."""

    node: Array
    arc: Array  # the first of the node's that is yet to be drawn
    log_count: Array  # of the intact paths to t by the node's earlier arcs
    is_on_path: Array  # whether the search came here by the drawn path alone
    is_over: Array

    @classmethod
    def first(cls, dag: Dag, dtype: DType) -> "Cursor":
        """At s. If that is also t, then the search is over, with the empty path as its one intact path."""
        zero = jnp.int32(0)
        is_at_t = dag.size == 1
        log_count = jnp.where(is_at_t, 0, -jnp.inf).astype(dtype)
        return cls(node=zero, arc=zero, log_count=log_count, is_on_path=jnp.bool_(True), is_over=is_at_t)


def next_stop(dag: Dag, path: Array, stamp: Array, cursor: Cursor) -> Array:
    """The arc at which drawing must pause.

    That is the drawn path's own, which is held intact, if it is still to come. Else it is one past the node's
    last.
    """
    row_stamp, path_arc = take(path, cursor.node)
    is_to_come = (row_stamp == stamp) & (path_arc >= cursor.arc)
    return jnp.where(is_to_come, path_arc, take(dag.starts, cursor.node + 1))


def follow(
    dag: Dag,
    records: Array,
    log_counts: Array,
    stamp: Array,
    cursor: Cursor,
    arc: Array,
    stop: Array,
    zero_one: bool,
) -> tuple[Cursor, Later, Later]:
    """Take the intact `arc`, or go back if it is past the node's last. `stop` is from `next_stop`.

    Returns the new cursor, and the writes to `records` and `log_counts` that must be made before the next
    step. There are three cases:

    - Back: the node is done, and its count is added to that of the node from which the search came.
    - Down: the arc leads to a new node, where the search goes on.
    - Else the arc leads to a node that is done. Its count is added, and the search stays where it is.
    """
    node = cursor.node
    no_paths = jnp.array(-jnp.inf, log_counts.dtype)
    goes_back = arc == take(dag.starts, node + 1)
    # One record is read: going back the node's own, and else that of the arc's head.
    other = jnp.where(goes_back, node, take(dag.heads, arc))
    row_stamp, packed, came_by = take(records, other)
    came_from = packed >> 1
    was_on_path = packed & 1
    goes_down = ~goes_back & (row_stamp != stamp)

    log_added = jnp.where(goes_down, no_paths, take(log_counts, jnp.where(goes_back, came_from, other)))
    arrives_at_t = goes_down & (other == dag.target)
    stays_on_path = cursor.is_on_path & (arc == stop)
    log_count_if_down = jnp.where(arrives_at_t, 0, no_paths)
    log_count = jnp.where(goes_down, log_count_if_down, _log_add(cursor.log_count, log_added))
    is_over = goes_back & (node == 0)
    if zero_one:
        # The first path that the search finds is the canonical one, and counts if it is the drawn one.
        log_count = jnp.where(arrives_at_t & stays_on_path, 0, no_paths)
        is_over = arrives_at_t

    next_node = jnp.where(goes_back, came_from, jnp.where(goes_down, other, node))
    next_arc = jnp.where(goes_down, take(dag.starts, other), jnp.where(goes_back, came_by, arc) + 1)
    if not zero_one:
        # There is no going back from s, whose own count is the result.
        log_count = jnp.where(is_over, cursor.log_count, log_count)
    on_path_unless_down = jnp.where(goes_back, was_on_path == 1, cursor.is_on_path)
    is_on_path = jnp.where(goes_down, stays_on_path, on_path_unless_down)

    record = jnp.stack([stamp, 2 * node + cursor.is_on_path, arc])
    record_row = jnp.where(goes_down, other, len(records) - 1)
    return (
        Cursor(next_node, next_arc, log_count, is_on_path, is_over),
        Later(records, record_row, record),
        Later(log_counts, node, cursor.log_count),
    )


def log_sample(end: Cursor, zero_one: bool) -> Array:
    """The log of Z, from a search that is over."""
    return end.log_count if zero_one else -end.log_count


def _log_add(a: Array, b: Array) -> Array:
    """`logaddexp`, which is skipped in the usual case that one of the counts is 0."""
    return cond(jnp.minimum(a, b) > -jnp.inf, lambda: jnp.logaddexp(a, b), lambda: jnp.maximum(a, b))
