"""Rewrite a network as a plain one with the same reliability, so that methods have fewer cases to know.

A user's network may have three things that a plain one has not. Each is replaced by edges.

- A two-way link among one-way links becomes two opposed arcs, which fail independently. That changes no
  probability: a search from the root tries a link in one direction at most, so it cannot tell whether the two
  arcs fail together or apart.
- Several roots, of which any one will do, get a new root before them, with an edge to each. Neither the new
  root nor those edges ever fail. If the roots cannot fail either, they are simply merged.
- A shared risk group that takes down a node takes down all the edges at that node, since a node without edges
  is as good as down.

In this example either of the roots 0 and 1 must reach node 4. Link 2 is two-way, and a group holds node 2.

    0 --> 2                          +--> 0 --> 2
          |                          |         | ^
          |            becomes       5         | |
          |                          |         v |
    1 --> 3 --> 4                    +--> 1 --> 3 --> 4

>>> given = Network(
...     num_nodes=5,
...     ends=np.array([(0, 2), (1, 3), (2, 3), (3, 4)]),
...     terminals=np.array([0, 4]),
...     directed=True,
...     two_way=np.array([False, False, True, False]),
...     other_roots=np.array([1]),
...     groups=(Members(edges=(), nodes=(2,)),),
... )
>>> plain, links = expanded(given)
>>> plain.ends.tolist()
[[0, 2], [1, 3], [2, 3], [3, 4], [3, 2], [5, 0], [5, 1]]
>>> plain.terminals.tolist(), plain.groups[0].edges
([5, 4], (0, 2, 4))

`links` says which link each edge stands for, and so carries probabilities over to the new network.

>>> links.tolist()
[0, 1, 2, 3, 2, -1, -1]
>>> by_edge(np.array([0.1, 0.2, 0.3, 0.4]), links).tolist()
[0.1, 0.2, 0.3, 0.4, 0.3, 0.0, 0.0]
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Members, Network
from reljax._types import SparseMatrix

PERFECT = -1  # in `Expansion.links`: an edge that stands for no link, and never fails


class Expansion(NamedTuple):
    """A plain network. The given edges and nodes come first and keep their numbers, and new ones follow."""

    network: Network
    # (num_edges,): the link that each edge stands for, or PERFECT. None if the edges are just the links.
    links: np.ndarray | None


def expanded(network: Network, nodes_fail: bool = True) -> Expansion:
    """The plain network that works with the same probability.

    A caller that knows every node to be perfect passes `nodes_fail=False`. Several roots are then merged,
    which adds no edge.
    """
    if network.two_way is None and network.other_roots is None and not network.groups:
        return Expansion(network, None)

    other_roots = () if network.other_roots is None else network.other_roots
    roots = np.append(network.root, other_roots).astype(int)
    has_several_roots = network.other_roots is not None
    grouped_nodes = [node for members in network.groups for node in members.nodes]
    is_root_grouped = np.isin(roots, grouped_nodes).any()

    plain = replace(network, two_way=None, other_roots=None)
    links = np.arange(network.num_edges)
    if network.two_way is not None:
        plain, links = _with_two_way_links(plain, network.two_way, roots)

    if has_several_roots and (nodes_fail or is_root_grouped):
        plain, links = _with_perfect_root(plain, links, roots, to_reach=plain.terminals[1:])
    elif has_several_roots:
        plain = _with_merged_roots(plain, roots)
    elif is_root_grouped and len(plain.terminals) == 1:
        # A group acts through edges alone, and a lone terminal needs none. To notice that it is down, a new
        # root must have to reach it.
        plain, links = _with_perfect_root(plain, links, roots, to_reach=plain.terminals)

    plain = replace(plain, groups=_groups_of_edges(plain, links))
    has_new_edges = plain.num_edges > network.num_edges
    return Expansion(plain, links if has_new_edges else None)


def _with_two_way_links(
    network: Network, two_way: np.ndarray, roots: np.ndarray
) -> tuple[Network, np.ndarray]:
    """The network in which the edges of a (num_edges,) mask go both ways, and the link of each edge."""
    links = np.arange(network.num_edges)
    # A way back into a root never helps. So if every one-way link leaves a root, directions do not matter,
    # and the methods for undirected networks can be used.
    one_way_tails = network.ends[~two_way, 0]
    if np.isin(one_way_tails, roots).all():
        return replace(network, directed=False), links
    ends = np.vstack([network.ends, network.ends[two_way, ::-1]])
    return replace(network, ends=ends), np.append(links, np.flatnonzero(two_way))


def _with_perfect_root(
    network: Network, links: np.ndarray, roots: np.ndarray, to_reach: np.ndarray
) -> tuple[Network, np.ndarray]:
    """The network with a new last node as its root, joined to each of `roots`, and the link of each edge."""
    new_root = network.num_nodes
    new_edges = np.column_stack([np.full(len(roots), new_root), roots])

    def name_of(node: int) -> str:
        return "the sources" if node == new_root else network.name_of(node)

    rooted = replace(
        network,
        num_nodes=new_root + 1,
        ends=np.vstack([network.ends, new_edges]),
        terminals=np.append(new_root, to_reach),
        name_of=name_of,
    )
    return rooted, np.append(links, np.full(len(roots), PERFECT))


def _with_merged_roots(network: Network, roots: np.ndarray) -> Network:
    """The network in which the first of `roots` has the edges of all. The others stay as isolated nodes."""
    ends = np.where(np.isin(network.ends, roots[1:]), network.root, network.ends)
    to_reach = network.terminals[~np.isin(network.terminals, roots)]
    return replace(network, ends=ends, terminals=np.append(network.root, to_reach))


def _groups_of_edges(network: Network, links: np.ndarray) -> tuple[Members, ...]:
    """The network's groups, each with every edge that stands for one of its links or touches its nodes.

    On entry the groups' `edges` are still positions among the links.
    """
    if not network.groups:
        return ()
    from scipy import sparse

    def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> SparseMatrix:
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)

    # A member is a node or a link, and here the links are numbered after the nodes. PERFECT gets a number
    # between the two, which no group has.
    first_link = network.num_nodes + 1
    num_members = first_link + network.num_edges
    members_of_edges = np.column_stack([network.ends, first_link + links]).ravel()
    edges = np.repeat(np.arange(network.num_edges), 3)
    edges_by_member = incidence(members_of_edges, edges, (num_members, network.num_edges))

    listed = [(*group.nodes, *(first_link + link for link in group.edges)) for group in network.groups]
    groups = np.repeat(np.arange(len(listed)), [len(members) for members in listed])
    members_of_groups = np.fromiter(itertools.chain.from_iterable(listed), int)
    members_by_group = incidence(groups, members_of_groups, (len(listed), num_members))

    # A group has an edge if they have a member in common.
    edges_by_group = (members_by_group @ edges_by_member).sorted_indices()
    all_edges = tuple(edges_by_group.indices.tolist())
    rows = itertools.pairwise(edges_by_group.indptr.tolist())
    return tuple(
        Members(all_edges[first:stop], group.nodes, group.guess)
        for group, (first, stop) in zip(network.groups, rows, strict=True)
    )


def by_edge(p_fail: np.ndarray, links: np.ndarray | None) -> np.ndarray:
    """(num_edges,) probabilities for the edges of an `Expansion`, from the (num_links,) of the links."""
    if links is None:
        return p_fail
    # As an index, PERFECT picks the last entry.
    return np.append(p_fail, 0.0)[links]
