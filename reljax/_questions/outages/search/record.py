"""Record the value of every node on a tape, block by block outward from the sources.

The sources hang from one more node, the root. Every path from the root into a block passes through the
block's *top*, its node nearest the root, and what happens inside the block is independent of whether the top
is served. So each block is solved by itself: a node that its top reaches has the top's value, and any other
is lost.

The tape's inputs are the links, the nodes, the groups, and one more pair: what a node is worth if it is lost,
and if it is served. With (1, 0) the values are the chances not to be served, and with (0, 1) the chances to
be, so neither is found by subtraction.
"""

import operator
from collections.abc import Callable, Container, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._questions.outages.search.auxiliary import AuxiliaryNodes
from reljax._questions.outages.search.block_parts import BlockParts
from reljax._questions.outages.search.forward_backward import BlockSearch, Budget
from reljax._questions.outages.search.links import (
    ABSENT,
    PERFECT,
    EndValues,
    Link,
    Neighbours,
    add_link,
    expectation,
    hidden_values,
    reduce_block,
)
from reljax._questions.outages.search.orders import BlockOrders
from reljax._structure.blocks import blocks
from reljax._structure.deadline import watched
from reljax._structure.reductions import PartStates
from reljax._structure.tape import Tape
from reljax._structure.traversal import served_nodes
from reljax._types import Number


class Recorded(NamedTuple):
    """The (rows,) slots of a tape that hold the results."""

    values: np.ndarray
    undecided: np.ndarray  # at least the probability that pruning left out of a row, both lost and served


class _Inputs(NamedTuple):
    """The slots of a tape's inputs."""

    links: list[PartStates]
    fragile: dict[int, PartStates]  # by node, for those that can fail
    groups: list[PartStates]
    lost: Number
    served: Number


class _Block(NamedTuple):
    """A block, with the links and the fragile nodes that its reductions have left."""

    top: int
    others: list[int]  # all of its other nodes, with those that now lie inside links
    links: list[Link]
    fragile: dict[int, PartStates]
    auxiliary_by_group: dict[int, list[int]]


class ServiceRecorder:
    """Records who is served in a network whose terminals are its sources.

    It keeps each block's orders from one tape to the next, so a search with a larger budget starts at once.

    Parameters
    ----------
    fragile : (nodes,) mask of the nodes that can fail.
    rows : (rows,) the nodes that are asked for.
    reduce : whether to apply series and parallel reductions inside each block.
    uses : how often an order is expected to be used, which sets the effort that is spent on finding it.

    Attributes
    ----------
    num_inputs : the number of inputs that a tape must have.
    has_path : (nodes,) mask of the nodes that are served when everything is up.
    """

    def __init__(
        self, network: Network, fragile: np.ndarray, rows: np.ndarray, reduce: bool = True, uses: float = 3
    ) -> None:
        self.network = network
        self.fragile = fragile
        self.rows = rows
        self.reduce = reduce
        self.uses = uses
        self.num_inputs = network.num_edges + network.num_nodes + len(network.groups) + 1
        self.has_path = served_nodes(network)
        self._root = network.num_nodes
        self._orders: dict[int, BlockOrders] = {}

    @cached_property
    def _auxiliary(self) -> AuxiliaryNodes:
        """Found only for a search, since a pass with no time for one has no time for this either."""
        return AuxiliaryNodes.of(self.network)

    def record(self, tape: Tape, parts: Parts, budget_of: Callable[[BlockOrders], Budget]) -> Recorded:
        """Search each block within the budget that it is given. Pruning ranks states by the `parts`."""
        inputs = self._inputs(tape, parts)
        graph = self._rooted_graph(inputs)
        needed_blocks, asked = self._needed_blocks(graph)

        perfect_sources = [node for node in self.network.terminals.tolist() if self._is_perfect_source(node)]
        values: dict[int, Number] = dict.fromkeys([self._root, *perfect_sources], inputs.served)
        undecided: dict[int, Number] = dict.fromkeys(values, 0)
        for top, others in watched(needed_blocks):
            block = self._reduced_block(graph, top, others, inputs, asked)
            dropped: Number = 0
            if len(block.links) == 1:
                solved = [(block.links[0], _bridge_values(block, inputs.lost, values[top]))]
            else:
                orders = self._orders_of(block)
                groups = [inputs.groups[group] for group in block.auxiliary_by_group]
                search = BlockSearch(
                    tape, orders, block.links, block.fragile, groups, asked, budget_of(orders)
                )
                dropped = search.forward()
                solved = search.backward(inputs.lost, values[top])

            for link, around in watched(solved):
                for end, (if_down, if_up) in around.of_end.items():
                    if end not in values:
                        values[end] = expectation(link.into[end], if_down, if_up)
            values.update(hidden_values(solved, inputs.fragile, inputs.lost))
            # What is undecided of the top is undecided of every node behind it.
            undecided.update(dict.fromkeys(others, undecided[top] + dropped))

        # A node with no path from a source is in no block.
        rows = self.rows.tolist()
        return Recorded(
            values=_slot_numbers(values.get(node, inputs.lost) for node in rows),
            undecided=_slot_numbers(undecided.get(node, 0) for node in rows),
        )

    def _inputs(self, tape: Tape, parts: Parts) -> _Inputs:
        p = parts.p.tolist()
        q = parts.q.tolist()
        first_node = self.network.num_edges
        first_group = first_node + self.network.num_nodes
        last = self.num_inputs - 1

        def part(i: int) -> PartStates:
            return tape.link(i, p[i], q[i])

        worth = tape.link(last)
        return _Inputs(
            links=[part(edge) for edge in range(first_node)],
            fragile={node: part(first_node + node) for node in np.flatnonzero(self.fragile).tolist()},
            groups=[part(i) for i in range(first_group, last)],
            lost=worth.down,
            served=worth.up,
        )

    def _is_perfect_source(self, source: int) -> bool:
        return not self.fragile[source] and source not in self._auxiliary.of_source

    def _rooted_graph(self, inputs: _Inputs) -> Neighbours:
        """The network with its root and its auxiliary nodes, less the links that no source can reach.

        A source that never fails is merged into the root. Any other hangs from it by a perfect link.
        """
        network = self.network
        graph: Neighbours = {node: {} for node in range(self._root + 1)}
        merged_into = np.arange(network.num_nodes)
        for source in network.terminals.tolist():
            if self._is_perfect_source(source):
                merged_into[source] = self._root
            else:
                _connect(graph, self._root, source, PERFECT, True, self._auxiliary.of_source.get(source))

        is_two_way = network.two_way
        if is_two_way is None:
            is_two_way = np.full(network.num_edges, not network.directed)
        edges = np.flatnonzero(self.has_path[network.ends].all(axis=1))
        ends = merged_into[network.ends[edges]].tolist()
        for edge, (u, w) in watched(zip(edges.tolist(), ends, strict=True)):
            if u != w:
                _connect(graph, u, w, inputs.links[edge], is_two_way[edge], self._auxiliary.of_edge.get(edge))
        return graph

    def _needed_blocks(self, graph: Neighbours) -> tuple[list[tuple[int, list[int]]], set[int]]:
        """The blocks on the way to the rows, from the root outward, and the nodes whose values are needed."""
        asked = set(self.rows.tolist())
        needed = []
        # A block comes after all that hang from it, so by then it is known which of its nodes they need.
        for top, others in blocks(self._auxiliary.tied_together(graph), self._root):
            if not asked.isdisjoint(others):
                asked.add(top)
                needed.append((top, others))
        return needed[::-1], asked

    def _reduced_block(
        self, graph: Neighbours, top: int, others: list[int], inputs: _Inputs, asked: Container[int]
    ) -> _Block:
        subgraph = _subgraph(graph, top, others)
        if self.reduce:
            reduce_block(subgraph, top, inputs.fragile, asked, self._auxiliary.groups)
        links = [link for u, near in subgraph.items() for w, link in near.items() if u < w]
        fragile = {node: inputs.fragile[node] for node in subgraph if node in inputs.fragile and node != top}
        return _Block(top, others, links, fragile, self._auxiliary.by_group(others))

    def _orders_of(self, block: _Block) -> BlockOrders:
        key = block.others[0]  # several blocks may have one top, but a node is below the top of only one
        if key not in self._orders:
            groups = list(block.auxiliary_by_group.values())
            self._orders[key] = BlockOrders(
                BlockParts(block.links, block.top, block.fragile, groups), self.uses
            )
        return self._orders[key]


def _connect(
    graph: Neighbours, tail: int, head: int, part: PartStates, is_two_way: bool, auxiliary: int | None
) -> None:
    """Add a link from `tail` to `head`, which passes through its auxiliary node if it has one."""
    if auxiliary is not None:
        graph[auxiliary] = {}
        add_link(graph, Link({tail: PERFECT if is_two_way else ABSENT, auxiliary: PERFECT}))
        tail = auxiliary
    add_link(graph, Link({tail: part if is_two_way else ABSENT, head: part}))


def _subgraph(graph: Neighbours, top: int, others: list[int]) -> Neighbours:
    """One block of the graph, as a graph of its own."""
    members = set(others)
    block = {node: {w: link for w, link in graph[node].items() if w in members} for node in watched(others)}
    block[top] = {}
    for node in watched(others):
        link = graph[node].get(top)
        if link is not None:
            # An arc back into the top never helps. So the link may as well be symmetric, with fewer states.
            outward = link.into[node]
            add_link(block, Link({top: outward, node: outward}))
    return block


def _bridge_values(block: _Block, lost: Number, top_value: Number) -> EndValues:
    """The end values of a block that is one link, which need no search."""
    node = block.links[0].other_end(block.top)
    if_reached = expectation(block.fragile.get(node, PERFECT), lost, top_value)
    return EndValues({block.top: (top_value, top_value), node: (lost, if_reached)}, of_either=top_value)


def _slot_numbers(numbers: Iterable[Number]) -> np.ndarray:
    return np.array([operator.index(number) for number in numbers], np.int32)
