"""`prepare`, which makes a `Plan`: on the host for a concrete graph, and in pure code for a traced one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._criteria.criterion import Criterion
from reljax._graph.expansion import PERFECT, by_edge, expanded
from reljax._graph.graph import Graph, has_traced_structure, is_unlabelled, labels_of, require_graph
from reljax._graph.host_data import HostData, is_traced
from reljax._graph.network import Network
from reljax._graph.padding import bucket, group_capacity, padded
from reljax._graph.parts import EDGES, NODES, Parts
from reljax._graph.probabilities import check_shape, in_range
from reljax._graph.terminals import has_several_roots
from reljax._graph.traced import order_of, padding_last, with_edge_capacity
from reljax._graph.views import network_of
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.isolation import isolated, isolated_jit
from reljax._methods.method import PlannedMethod, Planner
from reljax._methods.scope import Refusal
from reljax._methods.table import PLANNED, planned_method
from reljax._plans.plan import Carried, Plan
from reljax._plans.state_layout import StateLayout
from reljax._plans.under_criteria import judging_planner, prepare_judged
from reljax._questions.outages.plans.diagram import ExactRows, FrontierRows
from reljax._questions.outages.plans.simulation import MonteCarloRows
from reljax._questions.outages.service import fed_network, rooted
from reljax._types import AnyArray, ArrayLike, MethodLike, Namespace, NodeLabels, PyTree

# By the method's name, the planners that give a row for each node.
_WITH_ROWS: dict[str, Callable[..., Planner]] = {
    planner.name: planner for planner in (ExactRows, FrontierRows, MonteCarloRows)
}


def prepare(
    graph: Graph,
    method: MethodLike,
    *,
    terminals: NodeLabels = None,
    sources: NodeLabels = None,
    p_fail: ArrayLike = None,
    criterion: Criterion | None = None,
) -> Plan:
    """Do a method's combinatorics once, for `evaluate`.

    That is done on the host. But "monte_carlo", "permutation" and "subsets" also take a traced graph with no
    groups and no criterion, and `prepare` is then a pure function.

    Parameters
    ----------
    graph : Graph
    method : str or options object
    terminals : list of labels, optional
        By default those the graph carries, else all nodes. Traced ones are positions.
    sources : list of labels, optional
        In place of `terminals`. `evaluate` then gives a row for each node, with the chance that it is served.
        For "exact", "frontier", "enumeration" and "monte_carlo".
    p_fail : float or (num_edges,) array, optional
        Where to tune, for methods that tune. By default the values that the graph carries.
    criterion : Within, Protected or Custom, optional
        What it takes to work, if not just a path that is up. For "enumeration" and "monte_carlo", and for
        "exact" if it is monotone and there are no `sources`.

    Returns
    -------
    Plan
        For `evaluate`, `gradient`, `sample_states` and `stack`.

    Raises
    ------
    ValueError
        If the method has no plan, or does not take this graph. The message names one that does.
    TypeError
        If the graph is traced, and the method needs the host.

    Examples
    --------
    >>> import reljax as rj
    >>> triangle = rj.from_edges([(0, 1), (1, 2), (2, 0)])
    >>> plan = rj.prepare(triangle, "exact")
    >>> round(float(rj.evaluate(plan, 0.1).unreliability), 3)
    0.028
    """
    require_graph(graph)
    chosen = planned_method(method)
    if graph.senders.ndim != 1:
        raise ValueError(
            "this step takes one graph, not a stack; prepare each graph, then stack the plans and vmap "
            "evaluate over them, or vmap prepare too if the method takes traced graphs"
        )
    if not has_traced_structure(graph) and not is_traced((terminals, p_fail)):
        return _on_host(graph, chosen, terminals, sources, p_fail, criterion)
    _require_pure(graph, chosen, sources, criterion)
    if terminals is not None:
        # Checked first, since the new terminals would hide that the graph had several roots.
        graph = replace(graph, _is_valid=_can_be_taken(graph)).replace(terminals=terminals)
    return _traced(graph, chosen, graph.p_fail if p_fail is None else p_fail)


def _on_host(
    graph: Graph,
    chosen: PlannedMethod,
    terminals: NodeLabels,
    sources: NodeLabels,
    p_fail: ArrayLike,
    criterion: Criterion | None,
) -> Plan:
    if sources is not None and terminals is not None:
        raise ValueError(
            "sources gives a row for every node, so leave terminals out; for one number, use with_sources"
        )
    edge_mask = np.asarray(graph.edge_mask)
    node_mask = np.asarray(graph.node_mask)
    if not is_unlabelled(graph):
        # The user's vectors leave out the padding that a stack put at the end.
        edge_mask = edge_mask[edge_mask]
        node_mask = node_mask[node_mask]

    if p_fail is None and graph.p_fail is not None and not is_traced(graph.p_fail):
        p_fail = np.asarray(graph.p_fail)[: len(edge_mask)]
    by_link = None if p_fail is None else _by_slot(in_range(p_fail, "p_fail"), len(edge_mask), np)[edge_mask]

    def tuning(links: np.ndarray | None) -> Parts | None:
        return None if by_link is None else Parts.of(by_edge(by_link, links))

    planner = judging_planner(chosen, criterion)
    if planner is None:
        planner, network, links = _planner(graph, chosen, terminals, sources)
        arrays = planner.prepare(network, tuning(links))
    else:
        links = None
        arrays, network = prepare_judged(planner, graph, criterion, terminals, sources, tuning(links))

    # The lengths are those of the user's vectors. The capacities also hold what expansion added.
    masks = (edge_mask, node_mask, np.ones(len(network.groups), bool))
    lengths = tuple(len(mask) for mask in masks)
    capacities = (
        bucket(max(network.num_edges, lengths[EDGES])),
        bucket(max(network.num_nodes, lengths[NODES])),
        group_capacity(network),
    )
    return Plan(
        _arrays=arrays,
        _carried=_carried(graph, graph.p_group_fail, lengths, capacities),
        _places=(
            _places(edge_mask, links, network.num_edges),
            _places(node_mask, None, network.num_nodes),
            None,
        ),
        _masks=tuple(padded(mask, capacity) for mask, capacity in zip(masks, capacities, strict=True)),
        _lengths=np.array(lengths, np.int32),
        _rows=None if sources is None else np.zeros((lengths[NODES], 0), bool),
        _layout=StateLayout.of(labels_of(graph).group_members, network, links),
        _is_valid=np.True_,
        _method=planner,
        _static_lengths=HostData(lengths),
    )


def _planner(
    graph: Graph, chosen: PlannedMethod, terminals: NodeLabels, sources: NodeLabels
) -> tuple[Planner, Network, np.ndarray | None]:
    """The planner for `prepare`'s arguments, the network that it is to take, and its `Expansion.links`."""
    if sources is None:
        network, links = expanded(network_of(graph, terminals))
        chosen.require(network)
        return chosen, network, links

    if chosen.name not in _WITH_ROWS:
        raise Refusal(
            f"method {chosen.name!r} gives no row for each node; choose one of {', '.join(_WITH_ROWS)}, "
            "enumeration"
        )
    planner = _WITH_ROWS[chosen.name](chosen.options)
    network = fed_network(graph, sources)
    # The per-node search takes several sources and two-way links as they are. Simulation needs one root.
    if not chosen.is_sampled:
        return planner, network, None
    network, links = rooted(network)
    return planner, network, links


def _by_slot(p_fail: AnyArray, length: int, xp: Namespace) -> AnyArray:
    """(length,), from a scalar or a vector."""
    check_shape(p_fail.shape, {length}, "p_fail", "edge")
    return xp.broadcast_to(p_fail, length)


def _places(mask: np.ndarray, links: np.ndarray | None, count: int) -> np.ndarray | None:
    """An entry of `Plan._places`, for a method that has `count` edges or nodes.

    `mask` says which entries of the user's vector are in use, and `links` is `Expansion.links`.
    """
    if links is None and mask.all():
        return None
    places = 1 + np.flatnonzero(mask)
    if links is not None:
        places = np.append(places, 0)[np.where(links == PERFECT, len(places), links)]
    return padded(places, bucket(count))


def _carried(
    graph: Graph, p_group_fail: np.ndarray | None, lengths: Sequence[int], capacities: Sequence[int]
) -> tuple[Carried | None, ...]:
    """`Plan._carried`, from the graph's failure model, which may be traced."""
    # Nodes that never fail count as carrying nothing, so that a method for perfect nodes takes the graph.
    p_node_fail = graph.p_node_fail
    if not is_traced(p_node_fail) and not np.any(p_node_fail):
        p_node_fail = None

    def carried(p: AnyArray, length: int, capacity: int) -> Carried | None:
        if p is None:
            return None
        xp: Namespace = jnp if is_traced(p) else np
        p = p if is_traced(p) else np.asarray(p, float)
        return Carried.of(xp.pad(p[:length], (0, capacity - length)))

    return tuple(map(carried, (graph.p_fail, p_node_fail, p_group_fail), lengths, capacities))


def _require_pure(
    graph: Graph, chosen: PlannedMethod, sources: NodeLabels, criterion: Criterion | None
) -> None:
    """Raise unless the method can prepare this graph without the host."""
    if criterion is not None:
        raise TypeError(
            "a plan with a criterion is prepared on the host, and needs a concrete graph, not a traced one; "
            "call prepare outside jit and vmap and pass the plan in, or judge the states of sample_states"
        )
    if not chosen.scope.traced:
        names = ", ".join(repr(method.name) for method in PLANNED if method.scope.traced)
        raise TypeError(
            f"method {chosen.name!r} is prepared on the host, and needs a concrete graph, not a traced one; "
            f"call prepare outside jit and vmap and pass the plan in, or use one of {names}"
        )
    if sources is not None:
        raise TypeError(
            "a plan with sources is prepared on the host, and needs a concrete graph, not a traced one; call "
            "prepare outside jit and vmap and pass the plan in, or give terminals"
        )
    if any(labels.groups for labels in graph._labels.value.values()):
        raise Refusal(
            "shared risk groups are kept on the host, so a traced graph cannot have them; call prepare "
            "outside jit and vmap and pass the plan in"
        )
    lack = chosen.scope.lack_in_shape(graph.directed, len(graph.node_mask))
    if lack:
        raise Refusal(f"method {chosen.name!r} needs {lack}")


def _can_be_taken(graph: Graph) -> Array:
    """Whether a traced graph is valid, and needs no expansion, which only the host can do."""
    can_be_taken = graph._is_valid & ~graph._has_groups
    if graph._terminal_rank is None:
        return can_be_taken
    return can_be_taken & ~has_several_roots(graph._terminal_rank)


@isolated
def _traced(graph: Graph, chosen: PlannedMethod, p_fail: ArrayLike) -> Plan:
    lengths = (len(graph.senders), len(graph.node_mask), 0)
    capacities = (bucket(lengths[EDGES]), bucket(lengths[NODES]), 0)
    if p_fail is not None:
        # Where to tune changes only the variance, so it has no derivative.
        p_fail = (
            lax.stop_gradient(jnp.asarray(p_fail, float)) if is_traced(p_fail) else in_range(p_fail, "p_fail")
        )
        p_fail = jnp.pad(_by_slot(p_fail, lengths[EDGES], jnp), (0, capacities[EDGES] - lengths[EDGES]))
    structure = with_edge_capacity(graph, capacities[EDGES])
    node_mask = jnp.pad(graph.node_mask, (0, capacities[NODES] - lengths[NODES]))
    masks = (structure.edge_mask, node_mask, np.zeros(0, bool))

    def places_of(mask: AnyArray) -> Array | None:
        return 1 + order_of(mask) if graph._padded else None

    forms = tuple(chosen.in_form(is_wide) for is_wide in forms_for(is_traced=True))
    return Plan(
        _arrays=_traced_arrays(forms, structure, p_fail),
        _carried=_carried(graph, None, lengths, capacities),
        _places=(places_of(masks[EDGES]), places_of(masks[NODES]), None),
        _masks=masks,
        _lengths=np.array(lengths, np.int32),
        _rows=None,
        _layout=StateLayout.plain(),
        _is_valid=_can_be_taken(graph),
        _method=chosen,
        _static_lengths=HostData(lengths),
    )


@partial(isolated_jit, static_argnums=0)
def _traced_arrays(forms: tuple[PlannedMethod, ...], graph: Graph, p_fail: Array | None) -> PyTree:
    """`Plan._arrays`. `forms` is the method in each form that is to be traced."""
    edges = None if p_fail is None else Parts.of(p_fail[order_of(graph.edge_mask)], xp=jnp)
    graph = padding_last(graph)
    return by_platform(lambda method: method.prepare_traced(graph, edges), forms)
