"""A graph's terminals as a list, and as the array in which a `Graph` carries them.

The list has the roots first, of which any one must reach each of the rest. There are several roots only where
sources can fail. Compiled code needs an array whose shape does not depend on the number of terminals, so a
`Graph` holds a *rank* for each node:

    0           no terminal
    1           a root
    -1          one of several roots, which must also be up itself
    2, 3, ...   the other terminals, in their order

Here the nodes 0 and 3 are roots, and must reach 4 and 1. Node 3 is listed again, so it must be up.

>>> rank = Terminals([0, 3, 3, 4, 1], num_roots=2).as_rank(num_nodes=5)
>>> rank.tolist()
[1, 3, 0, -1, 2]
>>> Terminals.of_rank(rank)
Terminals(nodes=[0, 3, 3, 4, 1], num_roots=2)
"""

from collections.abc import Mapping, Sequence, Sized
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from reljax._graph.host_data import is_traced
from reljax._graph.labels import NO_LABELS, Labels, node_indices
from reljax._types import AnyArray, NodeLabels

_ROOT = 1
_NEEDED_ROOT = -1


class Terminals(NamedTuple):
    """Node positions. The first `num_roots` are roots, of which any one must reach each of the rest.

    One of several roots comes again among the rest if it must be up itself.
    """

    nodes: Sequence[int]
    num_roots: int = 1

    @classmethod
    def of_rank(cls, rank: np.ndarray) -> "Terminals":
        """The terminals that a (num_nodes,) rank stands for. The roots come in the order of the nodes."""
        roots = np.flatnonzero((rank == _ROOT) | (rank == _NEEDED_ROOT))
        rest = np.flatnonzero((rank > _ROOT) | (rank == _NEEDED_ROOT))
        rest = rest[np.argsort(rank[rest])]
        return cls(np.append(roots, rest).tolist(), len(roots))

    def as_rank(self, num_nodes: int) -> np.ndarray:
        """(num_nodes,) int32: the rank of each node."""
        distinct = list(dict.fromkeys(self.nodes))
        # Counted so that the last root has rank 1. The roots before it are raised to that.
        counted = _ROOT + np.arange(len(distinct)) - (self.num_roots - 1)
        rank = np.zeros(num_nodes, np.int32)
        rank[distinct] = np.maximum(counted, _ROOT)
        if self.num_roots > 1:
            listed_again = np.intersect1d(self.nodes[: self.num_roots], self.nodes[self.num_roots :])
            rank[listed_again.astype(int)] = _NEEDED_ROOT
        return rank


def has_several_roots(rank: AnyArray) -> AnyArray:
    return (abs(rank) == _ROOT).sum() > 1


def traced_positions(token: AnyArray, known: Mapping[int, Labels], terminals: NodeLabels) -> Array:
    """(terminals,): the positions that a user's terminals have in a traced graph, or -1 for none.

    Terminals that are traced are positions already. Labels are looked up now, in each of the `known` graphs,
    and the graph's `token` then picks one of the results. The compiled code may later meet a graph with other
    labels, for which it has no result.
    """
    if isinstance(terminals, str | bytes) or not np.iterable(terminals):
        raise TypeError(f"terminals must be a list of node labels, such as [{terminals!r}]")
    if not len(cast(Sized, terminals)):
        raise ValueError("the list of terminals is empty; name at least one node, or pass None")
    if is_traced(terminals):
        return _as_positions(jnp.asarray(terminals))
    if not known:
        return jnp.where(token == NO_LABELS, _as_positions(np.asarray(terminals)), -1)
    table = np.array([node_indices(labels, terminals, "terminal") for labels in known.values()], np.int32)
    is_own = np.array(list(known), np.uint32) == token
    return jnp.where(is_own.any(), jnp.asarray(table)[jnp.argmax(is_own)], -1)


def _as_positions(terminals: AnyArray) -> AnyArray:
    if terminals.ndim != 1 or not jnp.issubdtype(terminals.dtype, jnp.integer):
        raise TypeError("the terminals of a graph of arrays are a list of integers: its nodes' positions")
    return terminals


def traced_rank(positions: Array, node_mask: AnyArray) -> tuple[Array, Array]:
    """The (num_nodes,) rank for (terminals,) positions, and whether each is that of a node with no mask."""
    num_nodes = len(node_mask)
    count = len(positions)
    is_node = (positions >= 0) & (positions < num_nodes) & jnp.asarray(node_mask)[positions]
    # A node that is named twice takes the first of its places in the list.
    place = jnp.full(num_nodes, count, jnp.int32).at[positions].min(jnp.arange(count, dtype=jnp.int32))
    return jnp.where(place < count, _ROOT + place, 0), is_node.all()
