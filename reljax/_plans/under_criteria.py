"""The plans that are made from a structure function, and so take a criterion."""

from dataclasses import replace

import jax
import numpy as np

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, require_order, structure_function
from reljax._criteria.structure import StructureFunction
from reljax._criteria.within import AnyPath
from reljax._graph.graph import Graph
from reljax._graph.host_data import is_traced
from reljax._graph.network import Network
from reljax._graph.parts import Parts
from reljax._graph.views import network_of
from reljax._methods.diagrams.exact import ExactMethod
from reljax._methods.diagrams.path_factoring import factored_diagram
from reljax._methods.listed.planner import JudgedMonteCarlo, ListPlanner
from reljax._methods.method import PlannedMethod, Planner
from reljax._methods.monte_carlo import MonteCarloMethod
from reljax._methods.options import DEFAULT_P_FAIL
from reljax._methods.scope import Refusal
from reljax._questions.outages.service import fed_network
from reljax._types import NodeLabels, PyTree


def judging_planner(chosen: PlannedMethod, criterion: Criterion | None) -> Planner | None:
    """The planner for `prepare_judged`, or None if the method has its own way with plain connectivity."""
    if isinstance(chosen, ListPlanner):
        return chosen
    if criterion is None:
        return None
    if isinstance(chosen, MonteCarloMethod):
        return JudgedMonteCarlo(chosen.options)
    if isinstance(chosen, ExactMethod):
        return chosen
    raise Refusal(
        f"method {chosen.name!r} has no plan under a criterion; choose 'enumeration' or 'monte_carlo', or "
        "'exact' if the criterion is monotone"
    )


def prepare_judged(
    planner: Planner,
    graph: Graph,
    criterion: Criterion | None,
    terminals: NodeLabels,
    sources: NodeLabels,
    edges: Parts | None,
) -> tuple[PyTree, Network]:
    """`Plan._arrays`, and the network that they are of. It is the graph's own, with no expansion."""
    if sources is None:
        network = network_of(graph, terminals)
        connections = Connections.of_terminals(network, terminals is not None)
    else:
        network = fed_network(graph, sources)
        connections = Connections.of_nodes(network.terminals, network.num_nodes)
    p_node_fail = _node_tuning(graph)

    # States are judged here and now, even if the caller is tracing.
    with jax.core.eval_context():
        structure: StructureFunction
        if criterion is None:
            structure = AnyPath.of(network, connections)
        else:
            require_order(terminals)
            structure = structure_function(criterion, _for_binding(graph), connections)
        if isinstance(planner, ListPlanner):
            return planner.prepare_judged(structure, edges, p_node_fail), network

        assert isinstance(planner, ExactMethod)
        if sources is not None:
            raise Refusal("under a criterion, method 'exact' gives no row for each node; use 'enumeration'")
        if not structure.is_monotone:
            raise Refusal(
                "method 'exact' needs a monotone criterion; use 'enumeration', or pass monotone=True to "
                "Custom if a repair can never do harm"
            )
        return factored_diagram(structure, planner.options, bool(p_node_fail.any())), network


def _node_tuning(graph: Graph) -> np.ndarray:
    """(nodes,): their chances to fail, as far as the host knows them."""
    mask = np.asarray(graph.node_mask)
    if graph.p_node_fail is None or is_traced(graph.p_node_fail):
        return np.full(mask.sum(), 0.0 if graph.p_node_fail is None else DEFAULT_P_FAIL)
    return np.asarray(graph.p_node_fail, float)[mask]


def _for_binding(graph: Graph) -> Graph:
    """The graph without its probabilities, which may be traced, and of which a criterion needs none."""
    graph = replace(graph, p_fail=None, p_node_fail=None)
    if is_traced(graph):
        raise TypeError(
            "a criterion is bound to the graph on the host, so only the graph's probabilities may be traced; "
            "call prepare outside jit and vmap and pass the plan in"
        )
    return graph
