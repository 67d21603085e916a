"""Stack graphs or plans for `vmap`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from reljax._graph.graph import Graph, labels_of
from reljax._graph.host_data import HostData
from reljax._graph.padding import stack_leaves
from reljax._graph.per_item import item_fields
from reljax._methods.plan import Plan
from reljax._types import PyTree

T = TypeVar("T", Graph, Plan)


def stack(graphs_or_plans: Iterable[T]) -> T:
    """Pad graphs, or plans of one method, to one shape and add a leading axis.

    With a stack, a per-edge or per-node vector has the length of the largest graph's, and each graph
    ignores the entries past its own.

    Examples
    --------
    >>> import reljax as rj
    >>> stack([rj.from_edges([(0, 1)]), rj.from_edges([(0, 1), (1, 2)])]).num_edges.tolist()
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


def _stack_graphs(graphs: Sequence[Graph]) -> PyTree:
    _require_alike((g.directed for g in graphs), "some graphs are directed and some are not")
    for name in item_fields(Graph):
        lacks = (getattr(g, name) is None for g in graphs)
        _require_alike(lacks, f"some graphs carry {name} and some do not")
    labels = HostData({each.token: each for each in map(labels_of, graphs)})
    any_terminals = any(g._terminal_rank is not None for g in graphs)

    def rank(graph: Graph) -> PyTree:
        if any_terminals and graph._terminal_rank is None:
            return np.arange(1, graph.num_nodes + 1, dtype=np.int32)
        return graph._terminal_rank

    return stack_leaves([replace(g, _terminal_rank=rank(g), _padded=True, _labels=labels) for g in graphs])


def _stack_plans(plans: Sequence[Plan]) -> PyTree:
    _require_alike((p._method for p in plans), "the plans differ in method or options")
    _require_alike((p._carried is None for p in plans), "some graphs carry p_fail and some do not")
    stacked = stack_leaves(plans)
    lengths = stacked._lengths.max(axis=0)
    tiled, traced = np.tile(lengths, (len(plans), 1)), HostData(tuple(lengths.tolist()))
    return replace(stacked, _lengths=tiled, _traced_lengths=traced)
