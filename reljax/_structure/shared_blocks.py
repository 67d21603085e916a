"""Blocks that must be solved as one.

Blocks that share a risk group do not fail independently, so they are merged. A sampler also wants all blocks
in one network, so that it runs and compiles once.

Two blocks are merged by making one node of a terminal from each. The result works exactly when both do, since
no path between two nodes of one block gains from a detour through the other:

    r1 === t1    and    r2 === t2    become    t1 === r === t2
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from reljax._graph.network import Members, Network
from reljax._structure.deadline import watched
from reljax._structure.reductions import Block, PartStates, Reduced, in_series
from reljax._structure.traversal import components

GroupSet: TypeAlias = frozenset[int]  # the groups that one link is in


def glued(blocks: Sequence[Block], in_place: bool = False) -> Block:
    """One block that works when all of these do. Its links and its groups are theirs, in order.

    All their roots become its root, node 0. But if `in_place`, a block that met an earlier one in the network
    is attached at the node where they met, which keeps the network's shape.
    """
    if len(blocks) == 1:
        return blocks[0]
    num_nodes = 1
    ends = []
    terminals = [np.zeros(1, int)]
    members: list[Members] = []
    links: list[PartStates] = []
    fragile: dict[int, PartStates] = {}
    groups: list[PartStates] = []
    placed: dict[int, int] = {}  # the number here of each node of the original network so far

    for block in watched(blocks):
        network = block.network
        original_nodes = block.original_nodes if in_place else []
        joint, attached_to = _attachment(network.root, original_nodes, placed)

        # The joint takes the number of the node that it is attached to. The others follow those so far.
        old = np.arange(network.num_nodes)
        new = num_nodes + old - (old > joint)
        new[joint] = attached_to
        num_nodes += network.num_nodes - 1
        placed.update(zip(original_nodes, new.tolist(), strict=False))

        ends.append(new[network.ends])
        terminals.append(new[network.terminals[network.terminals != joint]])
        first_link = len(links)
        members += [Members(tuple(first_link + edge for edge in group.edges)) for group in network.groups]
        links += block.links
        fragile |= {int(new[node]): states for node, states in block.nodes.items()}
        groups += block.groups

    directed = blocks[0].network.directed
    whole = Network(
        num_nodes, np.concatenate(ends), np.concatenate(terminals), directed, groups=tuple(members)
    )
    return Block(whole, links, fragile, groups)


def _attachment(root: int, original_nodes: list[int], placed: dict[int, int]) -> tuple[int, int]:
    """The node by which a block is attached, and the node of the merged block that it becomes."""
    for node, original in enumerate(original_nodes):
        if original in placed:
            return node, placed[original]
    return root, 0


def merge_by_groups(
    reduced: Reduced,
    link_groups: Sequence[Sequence[GroupSet]],
    fatal_groups: Collection[int],
    groups: Sequence[PartStates],
) -> Reduced:
    """Make the blocks of a reduced network independent, and give each its groups.

    Parameters
    ----------
    reduced : the factor and the blocks, from the farthest to the root. Neither has any group in it yet.
    link_groups : for each block, the groups of each of its links.
    fatal_groups : the groups that fail the network alone.
    groups : the states of each group.
    """
    # A fatal group must be up for the network to work. Once the factor says so, its links may ignore it.
    for group in watched(sorted(fatal_groups)):
        reduced.require(groups[group].needed)
    link_groups = [
        [group_set.difference(fatal_groups) for group_set in watched(block)] for block in watched(link_groups)
    ]

    merged = []
    for positions in watched(_dependent_blocks(link_groups, len(groups))):
        block = glued([reduced.blocks[i] for i in positions], in_place=True)
        groups_by_link = [group_set for i in positions for group_set in link_groups[i]]
        merged.append(_with_groups(block, groups_by_link, groups))
    return Reduced(reduced.factor, merged)


def _dependent_blocks(link_groups: Sequence[Sequence[GroupSet]], num_groups: int) -> list[list[int]]:
    """The positions of the blocks, in lists of those that groups tie together."""
    # These are the components of a graph with a node for each block, and after them one for each group.
    num_blocks = len(link_groups)
    ties = [
        (block, num_blocks + group)
        for block, group_sets in enumerate(link_groups)
        for group_set in group_sets
        for group in group_set
    ]
    labels = list(range(num_blocks))
    if ties:
        labels = components(num_blocks + num_groups, np.array(ties))[1].tolist()

    # They are listed from the root outward, so that a block comes after the one that it hangs from.
    by_label: dict[int, list[int]] = {}
    for block in reversed(range(num_blocks)):
        by_label.setdefault(labels[block], []).append(block)
    return list(by_label.values())


def _with_groups(block: Block, groups_by_link: Sequence[GroupSet], groups: Sequence[PartStates]) -> Block:
    """The block with the groups of its links, made as few as they can be."""
    links_of: dict[int, list[int]] = {}
    for link, group_set in enumerate(watched(groups_by_link)):
        for group in sorted(group_set):
            links_of.setdefault(group, []).append(link)

    links = list(block.links)
    shared: dict[tuple[int, ...], PartStates] = {}  # the groups that stay, by their links
    for group, own_links in watched(links_of.items()):
        members = tuple(own_links)
        if len(members) == 1:
            # A group that is left with one link is only another way for that link to fail.
            links[members[0]] = in_series(links[members[0]], groups[group])
        elif members in shared:
            # Two groups of the same links act as one, which is down if either is.
            shared[members] = in_series(shared[members], groups[group])
        else:
            shared[members] = groups[group]

    network = replace(block.network, groups=tuple(Members(members) for members in shared))
    return replace(block, network=network, links=links, groups=list(shared.values()))
