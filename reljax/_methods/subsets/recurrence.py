"""The chance that each set of nodes is connected, by a recurrence that subtracts nothing.

Write C(S) for the chance that the links inside a set S connect it. The usual recurrence finds that as 1 less
the chance of each smaller component (Buzacott, 1980), and so loses its digits if links are weak. This one
takes the highest node v out of S instead. What is left falls into components, and S is connected if each of
them has a link to v. Let the next highest node h lie in the component Y + h, and let Z be all the rest:

    C(X + h + v) = the sum, over each way to part X into Y and Z, of
                   C(Y + h)  *  joined(v, Y + h)  *  apart(Y + h, Z)  *  C(Z + v)

Here `apart` is the chance that every link between two sets is down, and `joined` that some link is up. For
a triangle 0, 1, 2 with X = {0}, the two terms are "1 reaches 0, and 2 reaches either" and "1 and 0 are
apart, and 2 reaches both".

All the terms with one h need only sets that earlier ones have finished, so they are added at once. There are
3^h of them for each v, and about 3^n / 4 in all.

A set is numbered by its bits. To list every term would take too much memory. So the first few nodes are
called *low*. The table of C has a row for each set of the other nodes, and a column for each set of low ones.
An *item* is one way to part the other nodes. It reads two rows, tries every way to part the low nodes, and
adds to a third row. One loop runs through the items in batches, so its code is the same for any n.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from reljax._graph.padding import bucket
from reljax._graph.parts import Tails
from reljax._methods.subsets.semirings import Floats
from reljax._types import AnyArray

_NUM_LOW = 4  # more would make the items fewer, but the pass that prepares their first rows slower
# The items are cut into about so many batches, as each batch takes a turn and each h pads its last.
_BATCHES = 32
_LEAST_BATCH = 32


class _Partings(NamedTuple):
    """Every way to part a set X of k nodes into Y and Z, in order of X. Each array is (3^k,) sets."""

    y: np.ndarray
    z: np.ndarray
    x: np.ndarray


@cache
def _partings(num_nodes: int) -> _Partings:
    y = z = np.zeros(1, np.int32)
    for node in range(num_nodes):
        y = np.concatenate([y, y | 1 << node, y])
        z = np.concatenate([z, z, z | 1 << node])
    order = np.argsort(y | z, kind="stable")
    return _Partings(y[order], z[order], (y | z)[order])


class _Items(NamedTuple):
    """Each array is (batches, batch size). The sets hold no low node. A batch is in order of `target`."""

    component: np.ndarray  # Y + h
    rest: np.ndarray  # Z
    v: np.ndarray
    target: np.ndarray  # all three together, or for padding the set after the last


@cache
def _items(num_nodes: int, num_low: int, stop: int) -> _Items:
    """Those of each h from `num_low` up to `stop`."""
    levels = []
    for h in range(num_low, stop):
        y, z, _ = (sets << num_low for sets in _partings(h - num_low))
        v = np.arange(h + 1, num_nodes, dtype=np.int32)[:, None]
        columns = np.broadcast_arrays(y | 1 << h, z, v, y | z | 1 << h | 1 << v)
        levels.append(np.reshape(columns, (len(columns), -1)))
    size = bucket(sum(level.shape[1] for level in levels) // _BATCHES, _LEAST_BATCH)
    padding = np.array([[0], [0], [0], [1 << num_nodes]], np.int32)
    filled = [np.hstack([level, np.tile(padding, -level.shape[1] % size)]) for level in levels]
    return _Items(*np.hstack(filled).reshape(len(padding), -1, size))


def members(sets: AnyArray, nodes: AnyArray) -> AnyArray:
    """(nodes, ...): whether each of the (nodes,) is in each of the (...) sets."""
    return (sets >> nodes.reshape(-1, *[1] * sets.ndim)) & 1 == 1


def links_to_sets(links: Tails, ring: Floats) -> Tails:
    """(sets, nodes): `apart` and `joined`, between each set of all nodes but the last, and each node.

    `links` is (nodes, nodes), for the links between each two together.
    """
    xp = ring.xp
    num_nodes = len(links.p)
    half = num_nodes // 2
    sets = np.arange(1 << half, dtype=np.int32)

    # The sets of each half of the nodes are few, and are gone through side by side.
    def add_node(so_far: Tails, row: tuple[AnyArray, Tails]) -> Tails:
        is_member, of_node = row
        with_node = ring.in_parallel(so_far, of_node)
        return Tails(xp.where(is_member, with_node.p, so_far.p), xp.where(is_member, with_node.q, so_far.q))

    is_member = members(sets, np.arange(half))[:, :, None, None]
    rows = links.each(lambda matrix: matrix[: 2 * half].reshape(2, half, num_nodes).swapaxes(0, 1))
    no_links = Tails(ring.one, ring.zero).each(
        lambda value: xp.full((len(sets), 2, num_nodes), value, rows.p.dtype)
    )
    halves = ring.fold(add_node, no_links, (is_member, rows))
    both = ring.in_parallel(
        halves.each(lambda table: table[:, None, 1]), halves.each(lambda table: table[:, 0])
    )
    return both.each(lambda table: table.reshape(-1, num_nodes)[: 1 << (num_nodes - 1)])


def connected_sets(to_sets: Tails, ring: Floats) -> AnyArray:
    """(sets,): for each set of the other nodes, the chance that it is connected once the last is added.

    `to_sets` is from `links_to_sets`.
    """
    num_sets, num_nodes = to_sets.p.shape
    num_low = min(_NUM_LOW, num_nodes - 1)
    # The table has a spare row, to which the padding adds.
    sets = np.arange(2 * num_sets + (1 << num_low))
    is_one_node = np.isin(sets, 1 << np.arange(num_nodes))
    connected = ring.xp.asarray(np.where(is_one_node, ring.one, ring.zero), to_sets.p.dtype)

    # While h is itself a low node, the terms are so few that each can be an item.
    for first, stop in ((0, num_low), (num_low, num_nodes - 1)):
        if first < stop:
            connected = _add_items(connected, _items(num_nodes, first, stop), first, to_sets, ring)
    return connected[num_sets : 2 * num_sets]


def _add_items(connected: AnyArray, items: _Items, num_low: int, to_sets: Tails, ring: Floats) -> AnyArray:
    """The (sets,) table of C, with the terms of those items added."""
    xp = ring.xp
    apart = to_sets.p
    joined = to_sets.q
    num_nodes = apart.shape[1]
    width = 1 << num_low
    low = _partings(num_low)

    def between(first: np.ndarray, second: np.ndarray, nodes: range) -> AnyArray:
        """`apart` of two arrays of sets, which broadcast. Those of the first hold only some of `nodes`."""
        by_node = xp.moveaxis(apart[second, nodes.start : nodes.stop], -1, 0)
        return ring.product(xp.where(members(first, np.array(nodes, np.int32)), by_node, ring.one))

    # apart(Y + h, Z) is the product of four factors, as each of the two sets has low nodes and others.
    low_low = between(low.y, low.z, range(num_low))[:, None]
    high_high = between(items.component, items.rest, range(num_low, num_nodes))[..., None]
    high_low = between(np.arange(width)[None, :], np.arange(0, len(apart), width)[:, None], range(num_low))

    # What multiplies the two rows that an item reads: (batches, batch size, low sets) each.
    component = items.component >> num_low
    rest = items.rest >> num_low
    joined_to_v = joined.T.reshape(num_nodes, -1, width)[items.v, component]
    of_y = ring.times(joined_to_v, high_low[rest], high_high)
    of_z = high_low[component]

    def add_batch(table: AnyArray, batch: tuple[AnyArray, ...]) -> AnyArray:
        component, rest_with_v, target, of_y, of_z = batch
        # With the items along the last axis, each way to part the low nodes works on long vectors.
        by_y = ring.times(table[component], of_y).T
        by_z = ring.times(table[rest_with_v], of_z).T
        terms = ring.times(by_y[low.y], by_z[low.z], low_low)
        by_x = ring.added_at(xp.full_like(by_y, ring.zero), low.x, terms)
        return ring.added_at(table, target, by_x.T)

    batches = (component, (items.rest | 1 << items.v) >> num_low, items.target >> num_low, of_y, of_z)
    return ring.fold(add_batch, connected.reshape(-1, width), batches).ravel()
