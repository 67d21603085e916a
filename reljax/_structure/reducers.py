r"""Apply the reductions to a network, undirected or directed, and split it into independent blocks.

The network is cut at its cut nodes into biconnected blocks, which are taken from the farthest to the root. A
block that leads to no terminal cannot matter, and is dropped. Any other must connect its terminals to its
*top*, its node nearest the root, which thereby becomes a terminal of the next block. Inside each block,
series and parallel steps are applied until none is left. A block that ends as one link is a bridge, and moves
into the known factor. For example, with the terminals s and t:

        a
       / \
      s---b---t---c

The block t-c is dropped. The block b-t is a bridge, and makes b a terminal. In the triangle, s-a-b becomes
one link, which merges with s-b and leaves another bridge. So the factor is the whole answer.

The arithmetic of each step, and its source, are in `reductions`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from reljax._estimate.outcome import Outcome
from reljax._graph.network import Network
from reljax._structure.blocks import blocks
from reljax._structure.deadline import check_time, watched
from reljax._structure.reductions import Block, PartStates, Reduced, in_parallel, in_series, through_terminal
from reljax._structure.shared_blocks import GroupSet, merge_by_groups
from reljax._structure.traversal import cycle_on_terminal_paths, on_terminal_paths

# The parallel links between two nodes, by the groups that they are in. Those with the same groups are merged,
# so in a network with no groups every bundle is one link.
Bundle: TypeAlias = dict[GroupSet, PartStates]
Neighbours: TypeAlias = dict[int, dict[int, Bundle]]
_NO_GROUPS: GroupSet = frozenset()


def as_given(network: Network, links: Sequence[PartStates], nodes: Sequence[PartStates] | None) -> Reduced:
    """The network as one block, with no reduction but that the failures of terminals are taken out."""
    reduced, fragile = _without_terminal_failures(network, nodes)
    reduced.blocks.append(Block(network, list(links), fragile))
    return reduced


def _without_terminal_failures(
    network: Network, nodes: Sequence[PartStates] | None
) -> tuple[Reduced, dict[int, PartStates]]:
    """A factor for the terminals, each of which fails the network alone, and the other nodes' states."""
    reduced = Reduced()
    fragile = dict(enumerate(nodes or ()))
    if fragile:
        for terminal in network.terminals.tolist():
            reduced.require(fragile.pop(terminal).needed)
    return reduced, fragile


def reduce(
    network: Network,
    links: Sequence[PartStates],
    nodes: Sequence[PartStates] | None = None,
    groups: Sequence[PartStates] = (),
) -> Reduced:
    """Apply every reduction that is valid for the terminals, in time linear in the size."""
    check_time()
    reducer = _DirectedReducer(network, nodes) if network.directed else _UndirectedReducer(network, nodes)
    link_groups = map(frozenset, network.groups_by_edge()) if groups else [_NO_GROUPS] * len(links)
    bundles = [{group_set: link} for group_set, link in watched(zip(link_groups, links, strict=True))]
    if not reducer.run(bundles):
        return Reduced(Outcome(works=0, fails=1))
    if not groups:
        return reducer.reduced
    return merge_by_groups(reducer.reduced, reducer.link_groups, reducer.fatal_groups, groups)


class _Reducer(ABC):
    """What the reductions of undirected and of directed networks share.

    Attributes
    ----------
    reduced : the factor and the blocks so far. Blocks that share a group are still apart.
    fragile : the nodes that can fail, less those that have been moved into the factor.
    terminals : the network's own, and the tops of the blocks that were needed.
    link_groups : for each block, the groups of each of its links.
    fatal_groups : the groups that hold a bridge, and so fail the network alone.
    """

    def __init__(self, network: Network, nodes: Sequence[PartStates] | None) -> None:
        self.network = network
        self.reduced, self.fragile = _without_terminal_failures(network, nodes)
        self.terminals: set[int] = set(network.terminals.tolist())
        self.link_groups: list[list[GroupSet]] = []
        self.fatal_groups: set[int] = set()

    @abstractmethod
    def run(self, bundles: Sequence[Bundle]) -> bool:
        """Reduce the network, given a bundle for each edge. False means that it can never work."""

    def make_terminal(self, top: int) -> None:
        """A block's terminals reach the rest only through its top, which must then be up and be reached."""
        self.terminals.add(top)
        if top in self.fragile:
            self.reduced.require(self.fragile.pop(top).needed)

    def chain(self, first: Bundle, node: int, second: Bundle) -> Bundle:
        """Two bundles of one link each, in series with the node between them, which is no terminal."""
        [(first_groups, link)] = first.items()
        [(second_groups, second_link)] = second.items()
        if node in self.fragile:
            link = in_series(link, self.fragile[node])
        return {first_groups | second_groups: in_series(link, second_link)}

    def drop(self, bundle: Bundle) -> None:
        """Drop links that connect nothing of use. The terminals inside them must still not be lost."""
        for link in bundle.values():
            self.reduced.require(link.spare)

    def emit(self, nodes: list[int], bundles: Iterable[tuple[int, int, Bundle]]) -> None:
        """Add what is left of a block to the result. The first terminal among its `nodes` is its root."""
        ends = []
        links = []
        link_groups = []
        for u, v, bundle in watched(bundles):
            for group_set, link in bundle.items():
                ends.append((u, v))
                links.append(link)
                link_groups.append(group_set)

        if len(links) == 1:  # a bridge
            self.fatal_groups |= link_groups[0]
            self.reduced.require(links[0].needed)
        elif links:
            fragile = {i: self.fragile[node] for i, node in enumerate(nodes) if node in self.fragile}
            block = Block(self._subnetwork(nodes, ends), links, fragile, original_nodes=nodes)
            self.reduced.blocks.append(block)
            self.link_groups.append(link_groups)

    def _subnetwork(self, nodes: list[int], ends: list[tuple[int, int]]) -> Network:
        """Those nodes and edges as a network of their own, whose nodes keep their names."""
        number = {node: i for i, node in enumerate(nodes)}
        name_of = self.network.name_of
        return Network(
            len(nodes),
            np.array([(number[u], number[v]) for u, v in ends], np.int64),
            np.array([i for i, node in enumerate(nodes) if node in self.terminals]),
            self.network.directed,
            lambda i: name_of(nodes[i]),
        )


def _merged(bundle: Bundle | None, more: Bundle) -> Bundle:
    """The bundle, changed in place, with more links in parallel."""
    if bundle is None:
        return more
    for group_set, link in more.items():
        bundle[group_set] = in_parallel(bundle[group_set], link) if group_set in bundle else link
    return bundle


class _UndirectedReducer(_Reducer):
    def run(self, bundles: Sequence[Bundle]) -> bool:
        network = self.network
        graph: Neighbours = {node: {} for node in range(network.num_nodes)}
        for (u, v), bundle in watched(zip(network.ends.tolist(), bundles, strict=True)):
            self.add(graph, u, v, bundle)

        reached = {network.root}
        joints: set[int] = set()
        for top, others in watched(list(blocks(graph, network.root))):
            reached.update(others)
            block = _cut_out(graph, top, others)
            if self.terminals.isdisjoint(others):
                self.drop_all(block)
                continue
            self.make_terminal(top)
            self.shrink(block, joints)
            self.emit(sorted(block), _edges(block))
            # A group may tie this block to the next. If their common node stays, they can be put together
            # there, and the group's links are as near each other as they were in the network.
            if network.groups and len(block) > 2:
                joints.add(top)

        # What is left lies outside the root's component.
        self.drop_all(graph)
        return reached >= self.terminals

    def add(self, graph: Neighbours, u: int, v: int, bundle: Bundle) -> None:
        """Add links, in parallel with any that are there. A loop is dropped."""
        if u == v:
            self.drop(bundle)
        else:
            graph[u][v] = graph[v][u] = _merged(graph[u].get(v), bundle)

    def drop_all(self, graph: Neighbours) -> None:
        for _, _, bundle in _edges(graph):
            self.drop(bundle)

    def shrink(self, block: Neighbours, joints: set[int]) -> None:
        """In place, apply series and parallel steps, but take out none of the `joints`.

        The steps keep a block biconnected until it is one bridge, so no new cut node needs to be looked for.
        """
        waiting = [node for node, near in block.items() if len(near) == 2]
        while waiting and len(block) > 2:
            check_time()
            node = waiting.pop()
            if len(block.get(node, ())) != 2 or node in joints:
                continue
            (u, first), (v, second) = block[node].items()
            if len(first) > 1 or len(second) > 1:
                continue
            if node not in self.terminals:
                bundle = self.chain(first, node, second)
            elif u in self.terminals and v in self.terminals and _NO_GROUPS in first and _NO_GROUPS in second:
                # A terminal can go too if its neighbours are terminals, since it then needs only to be
                # connected to either one.
                bundle = {_NO_GROUPS: through_terminal(first[_NO_GROUPS], second[_NO_GROUPS])}
            else:
                continue
            del block[node], block[u][node], block[v][node]
            self.add(block, u, v, bundle)
            waiting += (u, v)


def _cut_out(graph: Neighbours, top: int, others: list[int]) -> Neighbours:
    """Take a block out of the graph, as a graph of its own. Its top stays in both."""
    members = {top, *others}
    block = {
        node: {v: bundle for v, bundle in graph[node].items() if v in members} for node in watched(others)
    }
    block[top] = {node: block[node][top] for node in others if top in block[node]}
    for node in block[top]:
        del graph[top][node]
    for node in others:
        del graph[node]
    return block


def _edges(graph: Neighbours) -> Iterator[tuple[int, int, Bundle]]:
    """Each bundle of an undirected graph once, with its ends."""
    return ((u, v, bundle) for u, near in graph.items() for v, bundle in near.items() if u < v)


class _DirectedReducer(_Reducer):
    """The bundle of arcs from u to v is at `out[u][v]` and at `into[v][u]`."""

    def __init__(self, network: Network, nodes: Sequence[PartStates] | None) -> None:
        super().__init__(network, nodes)
        self.out: Neighbours = {node: {} for node in range(network.num_nodes)}
        self.into: Neighbours = {node: {} for node in range(network.num_nodes)}

    def run(self, bundles: Sequence[Bundle]) -> bool:
        network = self.network
        root = network.root
        useful = on_terminal_paths(network)
        if useful is None:
            return False
        for (u, v), bundle, is_useful in watched(
            zip(network.ends.tolist(), bundles, useful.tolist(), strict=True)
        ):
            if is_useful:
                self.add(u, v, bundle)
            else:
                self.drop(bundle)

        # An acyclic network is not split, since its samplers want it whole, with its two terminals.
        if not cycle_on_terminal_paths(network):
            self.reduce_block(root, [node for node in self.out if node != root])
            return True

        undirected = {node: self.out[node] | self.into[node] for node in watched(self.out)}
        for top, others in watched(list(blocks(undirected, root))):
            if self.terminals.isdisjoint(others):
                self.drop_arcs([(u, v) for u in others for v in self.out[u]])
                self.drop_arcs([(top, v) for v in others if top in self.into[v]])
            else:
                # A block is entered through its top alone, so an arc back to the top never helps.
                self.drop_arcs([(u, top) for u in others if top in self.out[u]])
                self.make_terminal(top)
                self.reduce_block(top, sorted(others))
        return True

    def add(self, u: int, v: int, bundle: Bundle) -> None:
        """Add arcs, in parallel with any that are there."""
        self.out[u][v] = self.into[v][u] = _merged(self.out[u].get(v), bundle)

    def take(self, u: int, v: int) -> Bundle:
        """Take the arcs from u to v out of the graph."""
        del self.into[v][u]
        return self.out[u].pop(v)

    def drop_arcs(self, arcs: list[tuple[int, int]]) -> None:
        for u, v in arcs:
            self.drop(self.take(u, v))

    def reduce_block(self, top: int, others: list[int]) -> None:
        """Apply series and parallel steps to a block, and move what is left from the graph to the result."""
        waiting = list(others)
        while waiting:
            check_time()
            node = waiting.pop()
            if self.can_bypass(node):
                neighbours = self.into[node] | self.out[node]
                self.bypass(node)
                waiting += (neighbour for neighbour in neighbours if neighbour != top)

        nodes = [top, *(node for node in others if self.into[node] or self.out[node])]
        heads = {u: list(self.out[u]) for u in nodes[1:]}
        heads[top] = [v for v in nodes if top in self.into[v]]  # its other arcs belong to other blocks
        self.emit(nodes, [(u, v, self.take(u, v)) for u in watched(sorted(nodes)) for v in heads[u]])

    def can_bypass(self, node: int) -> bool:
        """Whether it is no terminal, has one or two neighbours, and has no parallel arcs that stay apart."""
        into = self.into[node]
        out = self.out[node]
        # Two neighbours mean at most four bundles. To count those first spares a copy of a hub's neighbours.
        if node in self.terminals or not 0 < len(into) + len(out) <= 4 or len(into | out) > 2:
            return False
        return all(len(bundle) == 1 for bundle in (*into.values(), *out.values()))

    def bypass(self, node: int) -> None:
        """Replace a node by an arc for each way through it."""
        into = self.into[node]
        out = self.out[node]
        # If there is a way in each direction, both may count the node's failure as their own, since a search
        # from the root would try at most one of them.
        for u, v in [(u, v) for u in into for v in out if u != v]:
            self.add(u, v, self.chain(self.take(u, node), node, self.take(node, v)))
        # An arc that is on no way through can only lead back to where a path came from.
        self.drop_arcs([*((u, node) for u in into), *((node, v) for v in out)])
