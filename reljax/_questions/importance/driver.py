"""`importance`: how much each link, node and group matters."""

from dataclasses import replace

from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS, WORKS
from reljax._graph.graph import Graph
from reljax._graph.parts import NODES, Problem
from reljax._methods.auto.auto import Auto, AutoMethod
from reljax._methods.method import Method
from reljax._methods.table import driver_method
from reljax._questions.importance.measures import measures, repaired
from reljax._questions.importance.result import ERRORS, MEASURES, Importance
from reljax._questions.solve.driver import solve_problem
from reljax._runs.problem import problem_of
from reljax._runs.settings import RunSettings, settings_of
from reljax._runs.solution import LogGradient, Solution
from reljax._structure.deadline import OutOfTime, check_time, cut_off_after
from reljax._structure.traversal import certain_outcome
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress

_STREAM = 1 << 21  # of random numbers, past those of the blocks and the gradient


def importance(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    terminals: NodeLabels = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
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
    problem = problem_of(graph, p_fail, terminals, p_node_fail, p_group_fail)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    chosen, limit = driver_method(method, settings), settings.max_seconds
    auto = AutoMethod(Auto())

    def given(member: int, is_down: bool, rtol: float) -> Estimate:
        forced = problem.forced(member, is_down)
        own = replace(settings.substream(_STREAM + 2 * member + is_down), rtol=rtol)
        if (works := certain_outcome(forced)) is not None:
            return Interval.exactly(WORKS if works else FAILS).estimate("exact", True, "")
        # Holding a part can take the network out of a sampler's regime.
        return solve_problem(forced, auto if chosen.is_sampled else chosen, own, reduce).estimate

    with cut_off_after(settings.deadline):
        solution = solve_problem(problem, chosen, settings.lasting(limit and limit / 2), reduce, progress)
        slopes = repaired(slopes_of(solution, chosen, settings).by_member(problem), solution, given, settings)
        result = _by_kind(measures(solution, slopes, given, settings), problem, int(graph.num_nodes))
    settings.warn_unless(result.estimate.converged, result.estimate.method)
    return result


def _by_kind(whole: Importance, problem: Problem, num_nodes: int) -> Importance:
    def some(first: int, count: int) -> Importance:
        return replace(
            whole, **{name: getattr(whole, name)[first : first + count] for name in MEASURES + ERRORS}
        )

    m, nodes, groups = problem.num_links, problem.parts.sizes[NODES], len(problem.network.groups)
    return replace(
        some(0, m),
        nodes=some(m, num_nodes) if nodes else None,
        groups=some(m + nodes, groups) if groups else None,
    )


def slopes_of(solution: Solution, method: Method, settings: RunSettings) -> LogGradient:
    """In every part."""
    problem = solution.problem
    asked = (solution, problem.parts.wanted, settings)
    is_fit = method.scope.groups or not problem.network.groups
    try:
        check_time()
        return (method.gradient(*asked) if is_fit else None) or AutoMethod(Auto()).gradient(*asked)
    except OutOfTime:
        return LogGradient.unknown(problem.parts)
