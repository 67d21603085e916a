"""Record every node's chance to be served on a tape, block by block outward from the sources.

The tape's inputs are the links, the nodes, the groups, and one more pair: what a node is worth if it is not
served, and if it is. With (1, 0) the values are the chances not to be served, and with (0, 1) the chances to
be, so neither is found by subtraction.
"""

import operator
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._questions.outages.search.gates import Gates
from reljax._questions.outages.search.links import (
    ABSENT,
    PERFECT,
    Link,
    Neighbours,
    Outside,
    hidden_values,
    join,
    mix,
    shrink,
)
from reljax._questions.outages.search.orders import BlockOrders
from reljax._questions.outages.search.passes import BlockSearch, Budget
from reljax._structure.blocks import blocks
from reljax._structure.reductions import PartStates
from reljax._structure.tape import Tape
from reljax._structure.traversal import served_nodes
from reljax._types import Number


class Recorded(NamedTuple):
    """(rows,) slots."""

    values: np.ndarray
    undecided: np.ndarray  # at least the chance that is in neither of a row's two values


class ServiceRecorder:
    """For a network whose terminals are its sources. It keeps its orders from one tape to the next.

    `fragile` is the mask of the nodes that can fail, and `rows` are the nodes that are asked for.
    """

    def __init__(
        self, network: Network, fragile: np.ndarray, rows: np.ndarray, reduce: bool = True, uses: float = 3
    ) -> None:
        self.network, self.fragile, self.rows, self.reduce, self.uses = network, fragile, rows, reduce, uses
        self.num_inputs = network.num_edges + network.num_nodes + len(network.groups) + 1
        self.gates = Gates.of(network)
        self.has_path = served_nodes(network)
        self._orders: dict[int, BlockOrders] = {}

    def record(self, tape: Tape, parts: Parts, budget_of: Callable[[BlockOrders], Budget]) -> Recorded:
        """The `parts` say which states are light."""
        network, root = self.network, self.network.num_nodes
        p, q, m = parts.p.tolist(), parts.q.tolist(), network.num_edges
        fragile = {
            node: tape.link(m + node, p[m + node], q[m + node])
            for node in np.flatnonzero(self.fragile).tolist()
        }
        groups = [tape.link(i, p[i], q[i]) for i in range(m + root, self.num_inputs - 1)]
        served, lost, _ = tape.link(self.num_inputs - 1)
        graph = self._graph([tape.link(edge, p[edge], q[edge]) for edge in range(m)], fragile)
        asked, needed = set(self.rows.tolist()), []
        for top, others in blocks(self.gates.tied(graph), root):
            if not asked.isdisjoint(others):
                asked.add(top)
                needed.append((top, others))
        values: dict[int, Number] = dict.fromkeys(
            [root, *(node for node in network.terminals.tolist() if self._is_perfect(node, fragile))], served
        )
        undecided: dict[int, Number] = dict.fromkeys(values, 0)
        for top, others in reversed(needed):
            block = _block(graph, top, others)
            if self.reduce:
                shrink(block, top, fragile, asked, self.gates.groups)
            links = [link for u, near in block.items() for w, link in near.items() if u < w]
            dropped: Number = 0
            if len(links) == 1:
                node = links[0].across(top)
                ends = {
                    top: (values[top],) * 2,
                    node: (lost, mix(fragile.get(node, PERFECT), lost, values[top])),
                }
                outsides = [(links[0], Outside(ends, values[top]))]
            else:
                own = {node: fragile[node] for node in block if node in fragile and node != top}
                members = self.gates.members(others)
                if others[0] not in self._orders:
                    self._orders[others[0]] = BlockOrders(links, top, own, list(members.values()), self.uses)
                orders = self._orders[others[0]]
                search = BlockSearch(
                    tape, orders, links, own, [groups[group] for group in members], asked, budget_of(orders)
                )
                outsides, dropped = search.outsides(lost, values[top]), search.dropped
            for link, outside in outsides:
                values.update(
                    (end, mix(link.into[end], *pair))
                    for end, pair in outside.ends.items()
                    if end not in values
                )
            values.update(hidden_values(outsides, fragile, lost))
            undecided.update(dict.fromkeys(others, undecided[top] + dropped))
        slots: list[tuple[Number, ...]] = [
            (values.get(node, lost), undecided.get(node, 0)) for node in self.rows.tolist()
        ]
        return Recorded(*np.array([[operator.index(x) for x in row] for row in slots], np.int32).T)

    def _is_perfect(self, source: int, fragile: Collection[int]) -> bool:
        return source not in fragile and source not in self.gates.of_source

    def _graph(self, states: list[PartStates], fragile: Collection[int]) -> Neighbours:
        """With one more node as its root, which takes in the sources that never fail and feeds the others."""
        network, root = self.network, self.network.num_nodes
        graph: Neighbours = {node: {} for node in range(root + 1)}
        merged = np.arange(root)

        def add(u: int, w: int, back: PartStates, forward: PartStates, gate: int | None) -> None:
            if gate is not None:
                graph[gate] = {}
                join(graph, Link({u: ABSENT if back is ABSENT else PERFECT, gate: PERFECT}))
            join(graph, Link({u if gate is None else gate: back, w: forward}))

        for source in network.terminals.tolist():
            if self._is_perfect(source, fragile):
                merged[source] = root
            else:
                add(root, source, PERFECT, PERFECT, self.gates.of_source.get(source))
        two_way = (
            np.full(network.num_edges, not network.directed) if network.two_way is None else network.two_way
        )
        useful = self.has_path[network.ends].all(axis=1)
        for edge, (u, w) in zip(
            np.flatnonzero(useful).tolist(), merged[network.ends[useful]].tolist(), strict=True
        ):
            if u != w:
                add(
                    u,
                    w,
                    states[edge] if two_way[edge] else ABSENT,
                    states[edge],
                    self.gates.of_edge.get(edge),
                )
        return graph


def _block(graph: Neighbours, top: int, others: list[int]) -> Neighbours:
    """No way back to its top helps, so those links may as well work the same both ways."""
    members = set(others)
    block = {node: {w: link for w, link in graph[node].items() if w in members} for node in others}
    block[top] = {}
    for node in others:
        if link := graph[node].get(top):
            join(block, Link(dict.fromkeys((top, node), link.into[node])))
    return block
