"""The probabilities of all that can fail, as one vector, and the problem that they make with a network.

A *part* is anything that fails independently of all else. There are three kinds: edges, nodes and shared risk
groups. With all of them in one vector, a method can draw a state, force a part or take a derivative without
knowing of kinds. The edges come first, then the nodes if any can fail, and then the groups. A part's position
in the vector is its *row*.

Here are two edges, three nodes and one group.

>>> parts = Parts.of(np.array([0.1, 0.2]), np.array([0.0, 0.5, 0.0]), np.array([0.01]))
>>> parts.p.tolist()
[0.1, 0.2, 0.0, 0.5, 0.0, 0.01]
>>> parts.sizes, parts.rows(NODES)
((2, 3, 1), slice(2, 5, None))

`by_kind` cuts any array with an entry a part back into kinds.

>>> [rows.tolist() for rows in parts.by_kind(np.arange(6))]
[[0, 1], [2, 3, 4], [5]]

Nodes that never fail take no rows, and show as None. Without groups, there is no third kind at all.

>>> edges_alone = Parts.of(np.array([0.1, 0.2]))
>>> edges_alone.sizes, edges_alone.by_kind(np.arange(2))
((2, 0), (array([0, 1]), None))

Throughout, `p` is the chance that a part is down, and `q` the chance that it is up. Where a function takes
`xp`, that is `numpy` on the host and `jax.numpy` in pure code.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from reljax._graph.expansion import by_edge
from reljax._graph.network import Network
from reljax._graph.padding import bucket
from reljax._types import AnyArray, Namespace

# The kinds of part, in the order in which a vector holds them.
EDGES, NODES, GROUPS = range(3)
# An entry for each kind, or None for a kind that never fails. Without groups, it has two entries.
ByKind: TypeAlias = tuple[AnyArray, ...]
# For each kind, whether the derivatives in its probabilities are asked for.
Wanted: TypeAlias = tuple[bool, ...]


class Tails(NamedTuple):
    """Failure probabilities `p` and their complements `q`, of one shape.

    Both are kept because 1 - p has no digits left where `p` is near 1. Derivatives are carried by `p` alone.
    """

    p: AnyArray
    q: AnyArray
    # The parts that a vast logit holds up or down. Their p cannot move, so no derivative in it is needed.
    is_masked: AnyArray | None = None

    def each(self, function: Callable[[AnyArray], AnyArray]) -> "Tails":
        """`function` applied to each array."""
        return Tails(*(None if values is None else function(values) for values in self))

    def side_by_side(self, xp: Namespace) -> AnyArray:
        """(..., 2): p and q."""
        return xp.stack([self.p, self.q], axis=-1)

    def logs(self, xp: Namespace) -> "Tails":
        """log p and log q. Both come from the smaller of the two, which is the one that has its digits."""

        def log_of(value: AnyArray, complement: AnyArray) -> AnyArray:
            return xp.where(value < 0.5, xp.log(value), xp.log1p(-complement))

        with np.errstate(divide="ignore"):
            return Tails(log_of(self.p, self.q), log_of(self.q, self.p))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Parts:
    """The (parts,) failure probabilities `p`, their complements `q`, and the logs of both.

    The logs are kept too, because an edge that reductions made out of many can have a `p` or a `q` that is
    too small for a float.
    """

    p: AnyArray
    q: AnyArray
    log_p: AnyArray
    log_q: AnyArray
    # The number of rows of each kind: (edges, nodes), or (edges, nodes, groups).
    sizes: tuple[int, ...] = field(metadata={"static": True})
    is_masked: AnyArray | None = None  # as for `Tails`

    @classmethod
    def of(
        cls,
        edges: AnyArray,
        nodes: AnyArray | None = None,
        groups: AnyArray | None = None,
        *,
        xp: Namespace = np,
    ) -> "Parts":
        """From a vector of failure probabilities for each kind, or None for a kind that never fails."""
        vectors = [vector for vector in (edges, nodes, groups) if vector is not None]
        p = xp.concatenate(vectors) if len(vectors) > 1 else edges
        num_nodes = 0 if nodes is None else len(nodes)
        num_groups = 0 if groups is None else len(groups)
        with np.errstate(divide="ignore"):
            return cls(p, 1 - p, xp.log(p), xp.log1p(-p), _sizes(len(edges), num_nodes, num_groups))

    @classmethod
    def of_tails(cls, kinds: ByKind, xp: Namespace) -> "Parts":
        """From the `Tails` of each kind. This is the inverse of `tails`."""
        present = [tails for tails in kinds if tails is not None]
        p = xp.concatenate([tails.p for tails in present])
        q = xp.concatenate([tails.q for tails in present])
        logs = Tails(p, q).logs(xp)
        sizes = tuple(0 if tails is None else len(tails.p) for tails in kinds)
        # Only edges are ever given by their logits.
        is_masked = kinds[EDGES].is_masked
        if is_masked is not None:
            is_masked = xp.pad(is_masked, (0, len(p) - len(is_masked)))
        return cls(p, q, logs.p, logs.q, sizes, is_masked)

    @property
    def tails(self) -> ByKind:
        """The `Tails` of each kind, which is the form that a method's pure `evaluate` takes."""
        pairs = zip(self.by_kind(self.p), self.by_kind(self.q), strict=True)
        return tuple(None if p is None else Tails(p, q) for p, q in pairs)

    @property
    def vectors(self) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
        return self.p, self.q, self.log_p, self.log_q

    def rows(self, kind: int) -> slice:
        """Where the parts of one kind lie in the vector."""
        return slice(sum(self.sizes[:kind]), sum(self.sizes[: kind + 1]))

    def at(self, index: AnyArray) -> "Parts":
        """The parts that a slice, a mask or a list of rows picks. They all count as edges in the result."""
        p, q, log_p, log_q = (values[index] for values in self.vectors)
        return Parts(
            p, q, log_p, log_q, (len(p), 0), None if self.is_masked is None else self.is_masked[index]
        )

    @property
    def edges(self) -> "Parts":
        """The edges alone."""
        has_other_kinds = any(self.sizes[NODES:])
        return self.at(self.rows(EDGES)) if has_other_kinds else self

    @property
    def nodes(self) -> "Parts | None":
        """The nodes alone, or None if they never fail."""
        return self.at(self.rows(NODES)) if self.sizes[NODES] else None

    @property
    def groups(self) -> "Parts | None":
        """The groups alone, or None if there are none."""
        has_groups = any(self.sizes[GROUPS:])
        return self.at(self.rows(GROUPS)) if has_groups else None

    @property
    def wanted(self) -> Wanted:
        """A request for the derivatives in the edges, and in every other kind that has rows."""
        return True, *(bool(size) for size in self.sizes[NODES:])

    @property
    def first_node(self) -> int | None:
        """The row of node 0, or None if nodes never fail."""
        return self.sizes[EDGES] if self.sizes[NODES] else None

    def by_kind(self, values: AnyArray) -> ByKind:
        """A (..., parts) array, cut into its kinds. Nodes or groups that have no rows give None."""
        edges, *others = (values[..., self.rows(kind)] for kind in range(len(self.sizes)))
        return edges, *(piece if piece.shape[-1] else None for piece in others)

    def first(self, counts: Iterable[AnyArray], xp: Namespace = np) -> AnyArray:
        """(parts,) mask of the first `counts[kind]` parts of each kind, such as those that are no padding."""
        masks = [xp.arange(size) < count for size, count in zip(self.sizes, counts, strict=False)]
        return xp.concatenate(masks)

    def unless_masked(self, mask: AnyArray) -> AnyArray:
        """A (parts,) mask, without those that `is_masked` holds."""
        return mask if self.is_masked is None else mask & ~self.is_masked

    def dead_edges(self, num_edges: AnyArray, xp: Namespace) -> AnyArray:
        """(parts,) mask of the edges that are sure to be down, and whose derivatives may yet be needed."""
        return self.unless_masked((xp.arange(len(self.q)) < num_edges) & (self.q == 0))

    def forced(self, part: AnyArray, is_down: AnyArray, xp: Namespace = np) -> "Parts":
        """These parts, with the one in row `part` sure to be down or sure to be up. Both may be traced."""
        certain = Parts.of(xp.full(1, is_down, self.p.dtype), xp=xp)
        is_forced = xp.arange(len(self.p)) == part
        pairs = zip(certain.vectors, self.vectors, strict=True)
        p, q, log_p, log_q = (xp.where(is_forced, new, old) for new, old in pairs)
        return Parts(p, q, log_p, log_q, self.sizes)

    def padded(self) -> "Parts":
        """These parts in the shape that a plan takes: each kind is filled up with parts that never fail."""
        # A plan always has room for edges, but has none for another kind that never fails.
        capacities = [bucket(self.sizes[EDGES])]
        capacities += [bucket(size) if size else 0 for size in self.sizes[NODES:]]
        total = sum(capacities)
        result = Parts(
            p=np.zeros(total),
            q=np.ones(total),
            log_p=np.full(total, -np.inf),
            log_q=np.zeros(total),
            sizes=tuple(capacities),
        )
        for kind, size in enumerate(self.sizes):
            start = result.rows(kind).start
            for new, old in zip(result.vectors, self.vectors, strict=True):
                new[start : start + size] = old[self.rows(kind)]
        return result


def _sizes(num_edges: int, num_nodes: int, num_groups: int) -> tuple[int, ...]:
    """`Parts.sizes`, which has an entry for groups only if there are some."""
    if num_groups:
        return num_edges, num_nodes, num_groups
    return num_edges, num_nodes


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method solves: a plain network, and its parts in float64.

    The parts are every edge, every node if any can fail, and every group.
    """

    network: Network
    parts: Parts
    links: np.ndarray | None = None  # `Expansion.links`, if the network has edges that the graph has not

    @cached_property
    def edges(self) -> Parts:
        return self.parts.edges

    @property
    def num_links(self) -> int:
        """The number of the graph's own links."""
        if self.links is None:
            return self.network.num_edges
        return int(self.links.max(initial=-1)) + 1

    @cached_property
    def part_numbers(self) -> np.ndarray:
        """(parts,): each part's number as the user counts, with the links first, then nodes, then groups.

        This is its row, unless expansion added edges. The two arcs of a two-way link then share a number, and
        an edge that stands for no link has -1.
        """
        of_edges = np.arange(self.parts.sizes[EDGES]) if self.links is None else self.links
        of_others = self.num_links + np.arange(sum(self.parts.sizes[NODES:]))
        return np.append(of_edges, of_others)

    def with_edges(self, p_fail: AnyArray) -> "Problem":
        """This problem with another scalar or (num_links,) `p_fail`. Nodes and groups keep theirs."""
        edges = by_edge(np.broadcast_to(p_fail, self.num_links), self.links)
        nodes_and_groups = self.parts.by_kind(self.parts.p)[NODES:]
        return replace(self, parts=Parts.of(edges, *nodes_and_groups))

    def forced(self, member: int, is_down: bool) -> "Problem":
        """This problem with a link, a node or a group, numbered as in `members`, sure to be down or up."""
        parts = self.parts
        for row in np.flatnonzero(self.part_numbers == member):
            parts = parts.forced(row, is_down)
        return replace(self, parts=parts)

    def with_groups(self, kept: np.ndarray) -> "Problem":
        """This problem with only the groups of a (groups,) mask."""
        num_edges, num_nodes = self.parts.sizes[:GROUPS]
        kept_rows = np.append(np.ones(num_edges + num_nodes, bool), kept)
        parts = replace(self.parts.at(kept_rows), sizes=_sizes(num_edges, num_nodes, int(kept.sum())))
        groups = tuple(itertools.compress(self.network.groups, kept))
        return replace(self, network=replace(self.network, groups=groups), parts=parts)

    def without_edges(self, gone: np.ndarray) -> "Problem":
        """This problem without the edges of a (num_edges,) mask. The result knows nothing of `links`."""
        network = self.network.without_edges(gone)
        kept_rows = np.append(~gone, np.ones(len(self.parts.p) - len(gone), bool))
        sizes = (network.num_edges, *self.parts.sizes[NODES:])
        return Problem(network, replace(self.parts.at(kept_rows), sizes=sizes))
