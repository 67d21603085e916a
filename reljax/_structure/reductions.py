"""Reductions that keep the reliability: loops, parallel, series, pendant, bridges and blocks.

They only add and multiply, so nothing cancels, and they run on any such numbers: decimals for an
answer, polynomials for counts, or the slots of a tape that records them for differentiation.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from reljax._estimate.outcome import ALWAYS, Outcome
from reljax._graph.network import Network
from reljax._structure.blocks import blocks
from reljax._structure.deadline import check_time
from reljax._structure.traversal import cycle_on_terminal_paths, on_terminal_paths
from reljax._types import Number


class PartStates(NamedTuple):
    """The chances of a link's or a node's states. In `lost`, a terminal hidden inside it is cut off."""

    up: Number
    down: Number
    lost: Number = 0

    @property
    def kept(self) -> Number:
        return self.up + self.down

    @property
    def needed(self) -> Outcome:
        """The outcome if the network cannot do without this part."""
        return Outcome(self.up, self.down + self.lost)

    @property
    def spare(self) -> Outcome:
        """The outcome if only the terminals inside this part depend on it."""
        return Outcome(self.kept, self.lost)


def in_parallel(a: PartStates, b: PartStates) -> PartStates:
    return PartStates(a.up * b.kept + a.down * b.up, a.down * b.down, _either_lost(a, b))


def in_series(a: PartStates, b: PartStates) -> PartStates:
    return PartStates(a.up * b.up, a.down * b.kept + a.up * b.down, _either_lost(a, b))


def through_terminal(a: PartStates, b: PartStates) -> PartStates:
    """Two links in series between three terminals. The middle one needs only one of them."""
    return PartStates(a.up * b.up, a.up * b.down + a.down * b.up, _either_lost(a, b) + a.down * b.down)


def _either_lost(a: PartStates, b: PartStates) -> Number:
    return a.spare.and_also(Outcome(0, b.lost)).fails if b.lost else a.lost


class Origin(NamedTuple):
    """Where a block lies in the network that was reduced, by that network's node numbers."""

    nodes: list[int]  # of each of the block's nodes
    series: list[tuple[int, int, int]]  # each step in turn: a link's first end, the node taken out, its last

    def links(self, block: Network, original: Network) -> np.ndarray:
        """(original edges,): the link of the block that each became a part of, or -1."""
        key = tuple if block.directed else frozenset
        link = {key(self.nodes[end] for end in ends): i for i, ends in enumerate(block.ends.tolist())}
        for u, node, v in reversed(self.series):
            link[key((u, node))] = link[key((node, v))] = link.get(key((u, v)), -1)
        return np.array([link.get(key(ends), -1) for ends in original.ends.tolist()], int)


@dataclass
class Block:
    """What no reduction removes. `nodes` holds the non-terminals that can fail."""

    network: Network
    links: list[PartStates]
    nodes: dict[int, PartStates]
    origin: Origin | None = None  # None unless `reduce` made it


@dataclass
class Reduced:
    """The network works when `factor` and every block do."""

    factor: Outcome = ALWAYS
    blocks: list[Block] = field(default_factory=list)

    def require(self, outcome: Outcome) -> None:
        check_time()
        self.factor = self.factor.and_also(outcome)


def as_given(network: Network, links: Sequence[PartStates], nodes: Sequence[PartStates] | None) -> Reduced:
    """No reduction: only the failures of terminals are taken out, as each fails the network alone."""
    reduced, fragile = Reduced(), dict(enumerate(nodes or ()))
    for terminal in network.terminals.tolist() if fragile else ():
        reduced.require(fragile.pop(terminal).needed)
    reduced.blocks.append(Block(network, list(links), fragile))
    return reduced


def reduce(
    network: Network, links: Sequence[PartStates], nodes: Sequence[PartStates] | None = None
) -> Reduced:
    """Apply every reduction that is valid for the terminals, in time linear in the size."""
    check_time()
    reduced = as_given(network, links, nodes)
    fragile = reduced.blocks.pop().nodes
    reducer = _Directed if network.directed else _Undirected
    if not reducer(reduced, fragile, set(network.terminals.tolist()), network.name_of).run(network, links):
        return Reduced(Outcome(0, 1))
    return reduced


Neighbours = dict[int, dict[int, PartStates]]


@dataclass
class _Reducer:
    reduced: Reduced
    fragile: dict[int, PartStates]
    terminals: set[int]
    name_of: Callable[[int], str]

    def through(self, first: PartStates, node: int, second: PartStates) -> PartStates:
        """Two links in series with the non-terminal between them."""
        return in_series(in_series(first, self.fragile[node]) if node in self.fragile else first, second)

    def emit(self, origin: Origin, edges: Iterable[tuple[int, int, PartStates]], directed: bool) -> None:
        """Add a block on the nodes of `origin`, whose first terminal is the root."""
        order = origin.nodes
        index, listed = {node: i for i, node in enumerate(order)}, list(edges)
        ends = np.array([(index[u], index[v]) for u, v, _ in listed], np.int64).reshape(-1, 2)
        terminals = np.array([i for i, node in enumerate(order) if node in self.terminals])
        fragile = {i: self.fragile[node] for i, node in enumerate(order) if node in self.fragile}
        network = Network(len(order), ends, terminals, directed, lambda i: self.name_of(order[i]))
        self.reduced.blocks.append(Block(network, [link for _, _, link in listed], fragile, origin))


class _Undirected(_Reducer):
    def run(self, network: Network, links: Sequence[PartStates]) -> bool:
        """False if the terminals are not connected."""
        graph: Neighbours = {node: {} for node in range(network.num_nodes)}
        for (u, v), link in zip(network.ends.tolist(), links, strict=True):
            self.join(graph, u, v, link)
        # Seen from a terminal, a block matters if a terminal lies beyond it. Its top node then must work.
        reached = {network.root}
        for top, others in list(blocks(graph, network.root)):
            reached.update(others)
            members = {top, *others}
            block = {node: {v: link for v, link in graph[node].items() if v in members} for node in others}
            block[top] = {node: block[node][top] for node in others if top in block[node]}
            for node in block[top]:
                del graph[top][node]
            for node in others:
                del graph[node]
            if self.terminals.isdisjoint(others):
                self.ignore_all(block)
                continue
            self.terminals.add(top)
            if top in self.fragile:
                self.reduced.require(self.fragile.pop(top).needed)
            self.shrink(block)
        self.ignore_all(graph)
        return reached >= self.terminals

    def join(self, graph: Neighbours, u: int, v: int, link: PartStates) -> None:
        if u == v:
            self.reduced.require(link.spare)
        else:
            graph[u][v] = graph[v][u] = in_parallel(graph[u][v], link) if v in graph[u] else link

    def ignore_all(self, graph: Neighbours) -> None:
        for _, _, link in _edges(graph):
            self.reduced.require(link.spare)

    def shrink(self, block: Neighbours) -> None:
        """Series and parallel steps. They keep a block biconnected, until it is one bridge."""
        waiting, series = [node for node, near in block.items() if len(near) == 2], []
        while waiting and len(block) > 2:
            check_time()
            node = waiting.pop()
            if len(block.get(node, ())) != 2:
                continue
            (u, first), (v, second) = block[node].items()
            if node not in self.terminals:
                link = self.through(first, node, second)
            elif u in self.terminals and v in self.terminals:
                link = through_terminal(first, second)
            else:
                continue
            del block[node], block[u][node], block[v][node]
            self.join(block, u, v, link)
            series.append((u, node, v))
            waiting += (u, v)
        if len(block) == 2:
            ((_, _, bridge),) = _edges(block)
            self.reduced.require(bridge.needed)
        else:
            self.emit(Origin(sorted(block), series), _edges(block), directed=False)


def _edges(graph: Neighbours) -> Iterable[tuple[int, int, PartStates]]:
    return ((u, v, link) for u, near in graph.items() for v, link in near.items() if u < v)


class _Directed(_Reducer):
    def run(self, network: Network, links: Sequence[PartStates]) -> bool:
        useful = on_terminal_paths(network)
        if useful is None:
            return False
        self.out: Neighbours = {node: {} for node in range(network.num_nodes)}
        self.into: Neighbours = {node: {} for node in range(network.num_nodes)}
        for (u, v), link, keep in zip(network.ends.tolist(), links, useful.tolist(), strict=True):
            self.join(u, v if keep else u, link)
        if not cycle_on_terminal_paths(network):  # its samplers want it whole, with its two terminals
            self.shrink(network.root, [node for node in self.out if node != network.root])
            return True
        near = {node: self.out[node] | self.into[node] for node in self.out}
        for top, others in list(blocks(near, network.root)):
            # A block is entered at its top alone, so an arc back to that never helps.
            is_needed = not self.terminals.isdisjoint(others)
            for u, v in [(a, b) for a in others for b in self.out[a] if b == top or not is_needed]:
                self.reduced.require(self.take(u, v).spare)
            for v in [v for v in others if top in self.into[v] and not is_needed]:
                self.reduced.require(self.take(top, v).spare)
            if is_needed:
                self.terminals.add(top)
                if top in self.fragile:
                    self.reduced.require(self.fragile.pop(top).needed)
                self.shrink(top, sorted(others))
        return True

    def shrink(self, top: int, others: list[int]) -> None:
        """Series and parallel steps on the arcs into `others`, which are then taken away as a block."""
        waiting, series = list(others), []
        while waiting:
            check_time()
            node = waiting.pop()
            into, out = self.into[node], self.out[node]
            if node in self.terminals or not 0 < len(into) + len(out) <= 4 or len(near := into | out) > 2:
                continue
            # The two ways through may each count the node's failure, as a search tries one of them at most.
            ways = [(u, v) for u in into for v in out if u != v]
            for u, v in ways:
                self.join(u, v, self.through(self.take(u, node), node, self.take(node, v)))
                series.append((u, node, v))
            for u, v in [*((a, node) for a in into), *((node, b) for b in out)]:
                self.reduced.require(self.take(u, v).spare)
            waiting += (each for each in near if each != top)
        members = [top, *(node for node in others if self.into[node] or self.out[node])]
        heads = {u: list(self.out[u]) for u in members[1:]} | {
            top: [v for v in members if top in self.into[v]]
        }
        arcs = [(u, v, self.take(u, v)) for u in sorted(members) for v in heads[u]]
        if len(arcs) == 1:
            self.reduced.require(arcs[0][2].needed)
        elif arcs:
            self.emit(Origin(members, series), arcs, directed=True)

    def take(self, u: int, v: int) -> PartStates:
        del self.into[v][u]
        return self.out[u].pop(v)

    def join(self, u: int, v: int, link: PartStates) -> None:
        if u == v:
            self.reduced.require(link.spare)
        else:
            self.out[u][v] = self.into[v][u] = in_parallel(self.out[u][v], link) if v in self.out[u] else link
