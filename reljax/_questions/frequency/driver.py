"""`frequency`: how often the terminals lose their connection."""

import numpy as np
from jax.sharding import Mesh

from reljax._criteria.criterion import Criterion
from reljax._criteria.problem import is_monotone
from reljax._engine.scheduler import schedule
from reljax._graph.graph import Graph
from reljax._graph.rates import failures_a_year
from reljax._methods.table import named_method
from reljax._questions.frequency.question import OutageFrequency
from reljax._questions.frequency.result import Frequency
from reljax._runs.problem import probabilities_of, problem_of
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress


def frequency(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    terminals: NodeLabels = None,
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
) -> Frequency:
    """How often in a year the terminals lose their connection, and for how long on average.

    It is the sum over parts of Birnbaum importance times how often the part goes down. Service is taken to
    reroute at once, so this is not a feeder's SAIFI or SAIDI, which depend on fuses and switching.

    Parameters
    ----------
    repair_hours, node_repair_hours : float or array, optional
        The mean times to repair. By default those the graph carries.

    The other arguments are those of `solve`, and `rtol` bounds the half-width of `per_year` too.

    Returns
    -------
    Frequency

    Raises
    ------
    ValueError
        If a part that can fail has no repair time, or the criterion is not monotone.

    Warns
    -----
    ConvergenceWarning
        If it stops short of `rtol`.

    References
    ----------
    Birnbaum, On the importance of different components in a multicomponent system, 1969.

    Examples
    --------
    >>> import reljax as rj
    >>> found = rj.frequency(rj.from_edges([(0, 1), (0, 1)]), 0.01, repair_hours=12)
    >>> round(found.per_year, 3), round(found.mean_outage_hours, 3)
    (0.146, 6.0)
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    problem = problem_of(graph, p_fail, terminals, p_node_fail, p_group_fail, criterion)
    if not is_monotone(problem):
        raise ValueError(
            "frequency counts the failures that begin an outage, but under a function that is not monotone a "
            "repair can begin one too; pass monotone=True if a repair never does harm, or use solve"
        )
    p_by_part = np.concatenate(probabilities_of(graph, p_fail, p_node_fail, p_group_fail))
    rates = failures_a_year(graph, p_by_part, repair_hours, node_repair_hours)
    question = OutageFrequency(problem, rates, named_method(method, settings), settings, reduce)
    result = schedule(question, progress)
    settings.warn_unless(result.estimate.converged, result.estimate.method)
    return result
