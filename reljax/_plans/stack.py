"""Stack graphs, plans or polynomials along a leading axis, for `vmap`.

Pytrees can be stacked only if they have one structure. So where some members lack an optional array that
others have, they are first given one that means the same as to lack it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import jax
import numpy as np

from reljax._graph.graph import Graph, is_unlabelled, labels_of
from reljax._graph.host_data import HostData
from reljax._graph.model import FIELDS
from reljax._graph.padding import stack_leaves
from reljax._graph.parts import EDGES, GROUPS, NODES
from reljax._plans.plan import Carried, Plan
from reljax._questions.polynomial.result import Polynomial, stack_polynomials
from reljax._types import PyTree

T = TypeVar("T", Graph, Plan, Polynomial)
# No value means the same as to lack `p_fail`, so it cannot be filled in.
_SOME_CARRY_P_FAIL = "some graphs carry p_fail and some do not"


def stack(graphs_or_plans: Iterable[T]) -> T:
    """Pad graphs, polynomials, or plans of one method, to one shape and add a leading axis.

    With a stack, a per-edge or per-node vector has the length of the largest graph's, and each graph
    ignores the entries past its own.

    Returns
    -------
    Graph, Plan or Polynomial

    Raises
    ------
    TypeError
        If the members are not all of one of those types.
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
    if all(isinstance(item, Polynomial) for item in items):
        return cast(T, stack_polynomials(items))
    raise TypeError("stack takes a list of graphs or a list of plans or of polynomials, and not a mixture")


def _require_alike(values: Iterable[PyTree], difference: str) -> None:
    if len(set(values)) > 1:
        raise ValueError(f"cannot stack: {difference}; stack each kind separately")


def _stack_graphs(graphs: Sequence[Graph]) -> PyTree:
    _require_alike((graph.directed for graph in graphs), "some graphs are directed and some are not")
    _require_alike((graph.p_fail is None for graph in graphs), _SOME_CARRY_P_FAIL)
    # Every member holds the labels of all, so one that is taken out of the stack finds its own by its token.
    labelled = [graph for graph in graphs if not is_unlabelled(graph)]
    all_labels = HostData({labels.token: labels for labels in map(labels_of, labelled)})
    for name in FIELDS:
        if any(getattr(graph, name) is not None for graph in graphs):
            graphs = [_with_field(graph, name) for graph in graphs]
    if any(graph._terminal_rank is not None for graph in graphs):
        graphs = [_with_terminals(graph) for graph in graphs]
    return stack_leaves([replace(graph, _padded=True, _labels=all_labels) for graph in graphs])


def _with_field(graph: Graph, name: str) -> Graph:
    """The graph with an array for one of `FIELDS`."""
    if getattr(graph, name) is not None:
        return graph
    field = FIELDS[name]
    mask = graph.edge_mask if field.item == "edge" else graph.node_mask
    # A graph with no demand at all weighs its nodes alike, which a demand of 0 would not.
    value = 1.0 if name == "demand" else field.unstated
    filled: dict[str, PyTree] = {name: np.full(np.shape(mask), value)}
    return replace(graph, **filled)


def _with_terminals(graph: Graph) -> Graph:
    """The graph with an array of terminals. To carry none is to have all nodes, in their order."""
    if graph._terminal_rank is not None:
        return graph
    mask = np.asarray(graph.node_mask)
    return replace(graph, _terminal_rank=np.where(mask, np.cumsum(mask, dtype=np.int32), 0))


def _stack_plans(plans: Sequence[Plan]) -> PyTree:
    _require_alike((plan._method for plan in plans), "the plans differ in method or options")
    _require_alike(
        (jax.tree.structure(plan._arrays) for plan in plans),
        "the plans differ in their criterion or their kind of graph",
    )
    _require_alike((plan._carried[EDGES] is None for plan in plans), _SOME_CARRY_P_FAIL)
    for kind in (NODES, GROUPS):
        if any(plan._carried[kind] is not None for plan in plans):
            plans = [_with_carried(plan, kind) for plan in plans]
    for kind in (EDGES, NODES):
        if any(plan._places[kind] is not None for plan in plans):
            plans = [_with_places(plan, kind) for plan in plans]

    stacked = stack_leaves(plans)
    # A vector for the whole stack is as long as the largest graph's, so every member must accept that length.
    largest = stacked._lengths.max(axis=0)
    lengths = np.tile(largest, (len(plans), 1))
    return replace(stacked, _lengths=lengths, _static_lengths=HostData(tuple(largest.tolist())))


def _with_carried(plan: Plan, kind: int) -> Plan:
    """The plan with probabilities for one kind of part. To carry none is never to fail."""
    if plan._carried[kind] is not None:
        return plan
    carried = list(plan._carried)
    carried[kind] = Carried.of(np.zeros(plan._masks[kind].shape))
    return replace(plan, _carried=tuple(carried))


def _with_places(plan: Plan, kind: int) -> Plan:
    """The plan with places for one kind of part. To have none is for each to be at its own."""
    if plan._places[kind] is not None:
        return plan
    places = list(plan._places)
    places[kind] = 1 + np.arange(len(plan._masks[kind]), dtype=np.int32)
    return replace(plan, _places=tuple(places))
