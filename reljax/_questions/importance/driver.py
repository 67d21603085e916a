"""`importance`: how much each link, node and group matters."""

from jax.sharding import Mesh

from reljax._criteria.criterion import Criterion
from reljax._engine.scheduler import schedule
from reljax._graph.graph import Graph
from reljax._methods.table import named_method
from reljax._questions.importance.question import PartImportance
from reljax._questions.importance.result import Importance
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress


def importance(
    graph: Graph,
    p_fail: ArrayLike = None,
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
) -> Importance:
    """Four importance measures for every link, and for the nodes and groups that can fail.

    The arguments are those of `solve`.

    `converged` speaks for every measure. Each criticality is found to within `rtol`, beside the error of the
    unreliability itself. `birnbaum` and `criticality` are within ten times `rtol` of their largest entry, and
    each risk ratio within ten times `rtol` of itself.

    Returns
    -------
    Importance

    Raises
    ------
    ValueError
        If a probability is missing or outside [0, 1], a terminal is unknown, or a named method does not fit.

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
    >>> rj.importance(rj.from_edges([(0, 1), (1, 2), (1, 2)]), 0.1).birnbaum.round(3).tolist()
    [0.99, 0.09, 0.09]
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    problem = problem_of(graph, p_fail, terminals, p_node_fail, p_group_fail, criterion)
    question = PartImportance(problem, int(graph.num_nodes), named_method(method, settings), settings, reduce)
    result = schedule(question, progress)
    settings.warn_unless(result.estimate.converged, result.estimate.method)
    return result
