"""Stack graphs or plans for `vmap`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from reljax._graph.graph import Graph, labels_of
from reljax._graph.host_data import HostData
from reljax._graph.model import FIELDS
from reljax._graph.padding import stack_leaves
from reljax._graph.parts import EDGES, GROUPS, NODES
from reljax._plans.plan import Carried, Plan
from reljax._types import PyTree

T = TypeVar("T", Graph, Plan)


def stack(graphs_or_plans: Iterable[T]) -> T:
    """Pad graphs, or plans of one method, to one shape and add a leading axis.

    With a stack, a per-edge or per-node vector has the length of the largest graph's, and each graph
    ignores the entries past its own.

    Returns
    -------
    Graph or Plan

    Raises
    ------
    TypeError
        If the members are not all graphs, or all plans.
    ValueError
        If there are none, or they differ in method or direction.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.stack([rj.from_edges([(0, 1)]), rj.from_edges([(0, 1), (1, 2)])]).num_edges.tolist()
    [1, 2]
    """
    items: list[PyTree] = list(graphs_or_plans)
    if not items:
        raise ValueError("there is nothing to stack; pass at least one graph or plan")
    if all(isinstance(item, Graph) for item in items):
        return _stack_graphs(items)
    if all(isinstance(item, Plan) for item in items):
        return _stack_plans(items)
    raise TypeError("stack takes a list of graphs or a list of plans, and not a mixture or anything else")


def _require_alike(values: Iterable[PyTree], problem: str) -> None:
    if len(set(values)) > 1:
        raise ValueError(f"cannot stack: {problem}; stack each kind separately")


def _carrying(graph: Graph, name: str) -> Graph:
    """With the values that mean the same as to lack that field. With no demand, all nodes weigh alike."""
    item, _, unstated = FIELDS[name]
    values = np.full(np.shape(getattr(graph, f"{item}_mask")), 1.0 if name == "demand" else unstated)
    filled: dict[str, PyTree] = {name: values}
    return replace(graph, **filled) if getattr(graph, name) is None else graph


def _stack_graphs(graphs: Sequence[Graph]) -> PyTree:
    _require_alike((g.directed for g in graphs), "some graphs are directed and some are not")
    _require_alike((g.p_fail is None for g in graphs), "some graphs carry p_fail and some do not")
    for name in FIELDS:
        if any(getattr(g, name) is not None for g in graphs):
            graphs = [_carrying(g, name) for g in graphs]
    labels = HostData({each.token: each for each in map(labels_of, graphs)})
    any_terminals = any(g._terminal_rank is not None for g in graphs)

    def rank(graph: Graph) -> PyTree:
        if any_terminals and graph._terminal_rank is None:
            return np.arange(1, graph.num_nodes + 1, dtype=np.int32)
        return graph._terminal_rank

    return stack_leaves([replace(g, _terminal_rank=rank(g), _padded=True, _labels=labels) for g in graphs])


def _carrying_kind(plan: Plan, kind: int) -> Plan:
    carried = list(plan._carried)
    carried[kind] = carried[kind] or Carried.of(np.zeros(plan._masks[kind].shape))
    return replace(plan, _carried=tuple(carried))


def _stack_plans(plans: Sequence[Plan]) -> PyTree:
    _require_alike((p._method for p in plans), "the plans differ in method or options")
    _require_alike((p._carried[EDGES] is None for p in plans), "some graphs carry p_fail and some do not")
    for kind in (NODES, GROUPS):
        if any(p._carried[kind] for p in plans):
            plans = [_carrying_kind(p, kind) for p in plans]
    if any(p._offsets is not None for p in plans):
        plans = [
            replace(p, _offsets=np.zeros(p._masks[EDGES].shape, np.int32)) if p._offsets is None else p
            for p in plans
        ]
    stacked = stack_leaves(plans)
    lengths = stacked._lengths.max(axis=0)
    tiled, traced = np.tile(lengths, (len(plans), 1)), HostData(tuple(lengths.tolist()))
    return replace(stacked, _lengths=tiled, _traced_lengths=traced)
