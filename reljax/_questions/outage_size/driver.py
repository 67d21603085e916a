"""`outage_size`: how large can an outage be?"""

from collections.abc import Iterable

import numpy as np
from jax.sharding import Mesh

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion, structure_function
from reljax._criteria.custom import Custom
from reljax._criteria.flow import Flow
from reljax._criteria.transport import PooledTransport
from reljax._criteria.within import AnyPath
from reljax._engine.scheduler import schedule
from reljax._graph.graph import Graph, labels_of, model_of
from reljax._graph.model import amounts
from reljax._graph.parts import Parts
from reljax._graph.views import network_of
from reljax._methods.states.task import RowsTask
from reljax._methods.table import named_method
from reljax._questions.outage_size.losses import CutOffConnections, Losses, LostConnections, ShedDemand
from reljax._questions.outage_size.question import LossesOver
from reljax._questions.outage_size.result import OutageSize
from reljax._questions.outages.driver import rows_of_nodes
from reljax._questions.outages.pairwise import rows_of_pairs
from reljax._questions.outages.passes import parts_and_rates
from reljax._questions.outages.service import weights_of
from reljax._questions.outages.totals import checked_atol
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress, Value

THRESHOLDS = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def outage_size(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    sources: NodeLabels = None,
    pairs: Iterable[Value] | None = None,
    demand: ArrayLike = None,
    thresholds: ArrayLike = None,
    atol: float = 1e-9,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    repair_hours: ArrayLike = None,
    node_repair_hours: ArrayLike = None,
    criterion: Criterion | None = None,
    method: MethodLike = "auto",
    key: Key = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Mesh | None = None,
    progress: Progress = None,
) -> OutageSize:
    """The chance to lose more than each share of the demand or traffic, how often that begins, and the mean.

    Parameters
    ----------
    graph : Graph
    sources, pairs : optional
        As for `outages`, or as for `pairwise`. With neither, it takes the graph's sources, or else its
        traffic, or else all pairs. Under `Custom` it takes the nodes.
    demand : optional
        Of each node, or of each pair.
    thresholds : (rows,) array, optional
        Shares from 0 to 1. By default 0, 1%, 2%, 5%, 10%, 20% and 50%. To lose just that much is not more.
    atol : float
        Each row, and the mean, has converged when it is within this or within `rtol`.
    criterion : optional
        Under `Flow` from sources, the loss is the least demand that must be shed. Otherwise a node or a pair
        is served or lost whole.
    method : str or options object
        "auto", "enumeration" or "monte_carlo". Under plain connectivity from sources, also "exact" or
        "frontier".

    The other arguments are those of `outages`. No reduction keeps the sizes, so `reduce` has no effect.

    Returns
    -------
    OutageSize

    Raises
    ------
    ValueError
        If both sources and pairs are given, a threshold is no share, or a named method does not fit.

    Warns
    -----
    ConvergenceWarning
        If it stops short of `rtol`.

    References
    ----------
    Billinton and Allan, Reliability Evaluation of Power Systems, 1996, for the indices under `Flow`.

    Examples
    --------
    >>> import reljax as rj
    >>> path = rj.from_edges([("plant", "hub"), ("hub", "town")])
    >>> path = path.replace(sources=["plant"], demand={"hub": 3, "town": 1})
    >>> found = rj.outage_size(path, 0.1, thresholds=[0, 0.5])
    >>> found.estimate.unreliability.round(3).tolist(), round(found.mean, 4)
    ([0.19, 0.1], 0.1225)
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    shares = np.atleast_1d(amounts(THRESHOLDS if thresholds is None else thresholds, "thresholds"))
    if shares.ndim != 1 or not len(shares) or shares.max() > 1:
        raise ValueError("thresholds must be a list of shares of the demand, such as [0, 0.1] for 0 and 10%")
    if sources is not None and pairs is not None:
        raise ValueError(
            "sources asks about the demand of nodes, and pairs about traffic; pass only one of them"
        )
    parts, rates = parts_and_rates(graph, p_fail, p_node_fail, p_group_fail, repair_hours, node_repair_hours)

    has_sources = sources is not None or labels_of(graph).sources is not None or isinstance(criterion, Custom)
    if pairs is None and has_sources:
        connections, rows = rows_of_nodes(graph, sources, demand, criterion)
    else:
        connections, rows = rows_of_pairs(graph, pairs, demand)
    if isinstance(criterion, Flow) and connections.item == "node":
        losses: Losses = ShedDemand(_pooled(criterion, graph, connections, demand), shares)
    else:
        losses = _lost_connections(criterion, graph, connections, shares, weights_of(rows.demand), parts)

    # Unless the criterion is monotone, a repair can begin an outage too, which the rates do not count.
    rates = rates if losses.is_monotone else None
    task = RowsTask(losses, parts, None if rates is None else np.zeros(losses.num_rows), rates)
    question = LossesOver(
        task, float(rows.demand.sum()), named_method(method, settings), settings, checked_atol(atol)
    )
    result = question.sizes(schedule(question, progress))
    settings.warn_unless(result.converged, result.estimate.method)
    return result


def _pooled(criterion: Flow, graph: Graph, connections: Connections, demand: ArrayLike) -> PooledTransport:
    """The structure function for all the demand at once."""
    if criterion != Flow():
        raise ValueError(
            "outage_size measures the shortfall itself, so pass Flow() with no amount and no share"
        )
    (sources,) = connections.origins
    fed = graph.replace(sources=[graph.nodes[node] for node in sources], terminals=None)
    if demand is not None:
        fed = fed.replace(demand=demand)
    if not np.any(model_of(fed).get("demand", 0)):
        raise ValueError("Flow needs the demand of the nodes; give a column demand, or pass demand=")
    structure = structure_function(criterion, fed, Connections.of_terminals(network_of(fed)))
    assert isinstance(structure, PooledTransport)
    return structure


def _lost_connections(
    criterion: Criterion | None,
    graph: Graph,
    connections: Connections,
    thresholds: np.ndarray,
    weights: np.ndarray,
    parts: Parts,
) -> Losses:
    if criterion is not None:
        return LostConnections(structure_function(criterion, graph, connections), thresholds, weights)
    served = AnyPath.of(network_of(graph), connections)
    if graph.directed:
        return LostConnections(served, thresholds, weights)
    return CutOffConnections(served, thresholds, weights, parts)
