"""`outages`: who loses service, for every node at once."""

import numpy as np
from jax.sharding import Mesh

from reljax._criteria.connections import Connections
from reljax._criteria.criterion import Criterion
from reljax._criteria.custom import Custom
from reljax._engine.scheduler import schedule
from reljax._graph.graph import Graph, labels_of, model_of
from reljax._graph.model import checked_field
from reljax._methods.table import named_method
from reljax._questions.outages.judged import JudgedOutages, judged_by
from reljax._questions.outages.passes import Passes, parts_and_rates
from reljax._questions.outages.result import Outages
from reljax._questions.outages.service import Service, fed_network, weights_of
from reljax._questions.outages.totals import RowLabels
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress


def outages(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    sources: NodeLabels = None,
    demand: ArrayLike = None,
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
) -> Outages:
    """For every node, the chance that it is not served: that it is down, or no source that is up reaches it.

    Parameters
    ----------
    graph : Graph
        Every node gets a row, whatever terminals it carries.
    sources : list of labels, optional
        By default those the graph carries. They can fail, like any node.
    demand : float, (num_nodes,) array or mapping from labels, optional
        By default the graph's own, or else all nodes weigh alike.
    atol : float
        A row has converged when its half-width is within this, or within `rtol` of its smaller probability.
    repair_hours, node_repair_hours : float or array, optional
        For `per_year`. By default those the graph carries.
    criterion : Within, Protected or Custom, optional
        When a node counts as served. None asks only that a path from a source is up.
    method : str or options object
        "auto", "exact", "frontier", "factoring", "enumeration" or "monte_carlo".

    The other arguments are those of `solve`. `confidence` holds for each row alone.

    Returns
    -------
    Outages
        With a row for each of `graph.nodes`.

    Raises
    ------
    ValueError
        If there are no sources or no probabilities, or if a named method does not fit.

    Warns
    -----
    ConvergenceWarning
        If it stops short of `rtol`.

    References
    ----------
    Nakamura, Inoue, Nishino and Yasuda, Efficient network reliability evaluation for client-server model,
    GLOBECOM 2021.

    Examples
    --------
    >>> import reljax as rj
    >>> graph = rj.from_edges([("plant", "hub"), ("plant", "hub"), ("hub", "town")])
    >>> found = rj.outages(graph, 0.1, sources=["plant"], demand={"hub": 1, "town": 3})
    >>> found.estimate.unreliability.round(3).tolist(), round(found.unserved, 5)
    ([0.0, 0.01, 0.109], 0.08425)
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    connections, rows = rows_of_nodes(graph, sources, demand, criterion)
    parts, rates = parts_and_rates(graph, p_fail, p_node_fail, p_group_fail, repair_hours, node_repair_hours)
    chosen = named_method(method, settings)
    structure = judged_by(criterion, chosen, graph, connections)
    if structure is None:
        service = Service(
            fed_network(graph, sources), parts, connections.targets, weights_of(rows.demand), rates
        )
        result = schedule(Passes([service], rows, method, settings, atol, reduce), progress)
    else:
        result = schedule(JudgedOutages(structure, parts, rates, rows, chosen, settings, atol), progress)
    settings.warn_unless(result.estimate.converged, result.estimate.method)
    return result


def rows_of_nodes(
    graph: Graph, sources: NodeLabels, demand: ArrayLike, criterion: Criterion | None
) -> tuple[Connections, RowLabels]:
    """From those arguments of `outages`."""
    # A user's function says by itself who is served, and so needs no sources.
    feeders = np.zeros(0, int) if isinstance(criterion, Custom) else fed_network(graph, sources).terminals
    connections = Connections.of_nodes(feeders, len(labels_of(graph).ids))
    return connections, RowLabels(graph.nodes, demand_of(graph, demand), connections.targets)


def demand_of(graph: Graph, demand: ArrayLike) -> np.ndarray:
    """(nodes,). None means the graph's own, or 1 for each if it has none."""
    if demand is None:
        labels_of(graph).require_sound("demand")
        own = model_of(graph).get("demand")
        demand = own if own is not None and own.any() else 1
    return checked_field("demand", demand, labels_of(graph), 0)
