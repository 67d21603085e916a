"""An order of the parts, and the frontier at each of its steps.

An order is a list. In the simplest, a *line*, each item is the number of an edge. An item may also be a
nested order, called a *branch*, which is searched apart and then *joined* in one step. So [0, 1, [2, 3], 4]
decides edges 0 and 1, joins the states that edges 2 and 3 give by themselves, and then decides edge 4. An
order with branches is a *tree*.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

from reljax._structure.deadline import check_time
from reljax._structure.frontier.states import CONNECTED, FAILED, FIRST_STATE, distinct, settle  # noqa: F401


@dataclass(frozen=True)
class NodeStep:
    """The step that decides whether a node works."""

    node: int


@dataclass(frozen=True)
class GroupStep:
    """The step that decides whether a shared risk group is down."""

    group: int


EdgeOrder = list[Any]  # of edge numbers, `NodeStep`s, `GroupStep`s and branches


class FrontierStep(NamedTuple):
    """One item of an order, and what it does to the frontier."""

    item: Any  # an edge number, a `NodeStep`, a `GroupStep`, or the `Layout` of a branch
    nodes: list[int]  # those that it touches: for an arc, the tail first; for a branch, its boundary
    entering: list[int]  # those of them that no earlier step touched
    leaving: list[int]  # those of them that have no edge left after it


@dataclass
class Layout:
    """The steps of an order. While a node is on the frontier, it has a *slot*: its place in every state."""

    steps: list[FrontierStep]
    slot: dict[int, int]  # by node. A slot is used again once its node has left
    width: int  # the number of slots
    boundary: dict[int, int]  # the nodes that outlast the order, each with its number of edges in the order
    inside: set[int]  # every node that the order touches


def lay_out(order: EdgeOrder, ends: list[list[int]], degree: list[int]) -> Layout:
    """Follow the frontier along `order`. A node leaves once as many edges as its `degree` are decided."""
    layout = Layout(steps=[], slot={}, width=0, boundary={}, inside=set())
    decided: Counter[int] = Counter()  # edges, by node
    free_slots: list[int] = []
    for item in order:
        check_time()
        if isinstance(item, list):
            item = lay_out(item, ends, degree)
            layout.inside |= item.inside
        touched = _edges_by_node(item, ends)
        entering = [node for node in touched if node not in layout.slot]
        for node in entering:
            if free_slots:
                layout.slot[node] = free_slots.pop()
            else:
                layout.slot[node] = layout.width
                layout.width += 1
        decided.update(touched)
        leaving = [node for node in touched if decided[node] == degree[node]]
        free_slots.extend(layout.slot[node] for node in leaving)
        layout.steps.append(FrontierStep(item, list(touched), entering, leaving))
    layout.inside.update(decided)
    layout.boundary = {node: count for node, count in decided.items() if count < degree[node]}
    return layout


def _edges_by_node(item: int | NodeStep | GroupStep | Layout, ends: list[list[int]]) -> dict[int, int]:
    """The nodes that an item touches, each with the number of its edges that the item decides."""
    if isinstance(item, Layout):
        return item.boundary
    if isinstance(item, GroupStep):
        return {}
    if isinstance(item, NodeStep):
        return {item.node: 0}
    return dict.fromkeys(ends[item], 1)


def edges_of(order: EdgeOrder) -> list[int]:
    """The edges of an order and of all its branches."""
    edges = []
    for item in order:
        if isinstance(item, list):
            edges += edges_of(item)
        elif not isinstance(item, NodeStep | GroupStep):
            edges.append(item)
    return edges
