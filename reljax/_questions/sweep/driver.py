"""`sweep`: the reliability at many probabilities, sharing work between them."""

import numpy as np
from jax.sharding import Mesh

from reljax._criteria.criterion import Criterion
from reljax._engine.scheduler import schedule
from reljax._estimate.estimate import Estimate
from reljax._graph.graph import Graph, require_graph
from reljax._graph.model import without_masked
from reljax._graph.probabilities import in_range
from reljax._methods.table import named_method
from reljax._questions.sweep.question import Sweep
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress


def sweep(
    graph: Graph,
    p_values: ArrayLike,
    *,
    terminals: NodeLabels = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    criterion: Criterion | None = None,
    method: MethodLike = "auto",
    key: Key = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Mesh | None = None,
    progress: Progress = None,
) -> Estimate:
    """`solve` at each of `p_values`. The other arguments are those of `solve`.

    One exact plan serves every point where the graph allows it. Otherwise one frontier plan serves the
    points that it can certify, and the rest are solved one by one. A `progress` function gets each point's
    estimate.

    The points share `max_seconds`. One that it leaves unsolved gets the bounds that its neighbours imply.

    Parameters
    ----------
    p_values : (points,) or (points, num_edges) array

    Returns
    -------
    Estimate
        With a leading axis. `kind` is the weakest among the points, and `confidence` holds for each alone.

    Raises
    ------
    ValueError
        If `p_values` has another shape, a probability is missing or outside [0, 1], a terminal is unknown, or
        a named method does not fit.

    Warns
    -----
    ConvergenceWarning
        If it stops short of `rtol`.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.sweep(rj.from_edges([(0, 1), (0, 1)]), [1e-9, 0.5]).unreliability
    array([1.0e-18, 2.5e-01])
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    require_graph(graph)
    values = in_range(p_values, "p_values")
    if values.ndim not in (1, 2) or not len(values):
        raise ValueError(
            f"p_values has shape {values.shape}; pass a list of probabilities, or one row of them a point"
        )
    if values.ndim == 2:
        values = np.array([without_masked(row, graph.edge_mask) for row in values])
    first = problem_of(graph, values[0], terminals, p_node_fail, p_group_fail, criterion)
    estimate = schedule(Sweep(first, values, named_method(method, settings), settings, reduce), progress)
    settings.warn_unless(estimate.converged, estimate.method)
    return estimate
