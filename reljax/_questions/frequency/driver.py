"""`frequency`: how often the terminals lose their connection."""

import math
from dataclasses import replace

import numpy as np
from jax.sharding import Mesh

from reljax._graph.expansion import by_edge
from reljax._graph.graph import Graph
from reljax._graph.parts import NODES, Problem
from reljax._graph.rates import HOURS_A_YEAR, going_down
from reljax._methods.method import Method
from reljax._methods.table import driver_method
from reljax._questions.frequency.result import Frequency
from reljax._questions.importance.driver import slopes_of
from reljax._questions.solve.driver import solve_problem
from reljax._runs.problem import probabilities_of, problem_of
from reljax._runs.settings import RunSettings, settings_of
from reljax._runs.solution import Solution
from reljax._structure.deadline import cut_off_after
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
        If a part that can fail has no repair time.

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
    problem = problem_of(graph, p_fail, terminals, p_node_fail, p_group_fail)
    rates = going_down(
        graph,
        np.concatenate(probabilities_of(graph, p_fail, p_node_fail, p_group_fail)),
        repair_hours,
        node_repair_hours,
    )
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    chosen, limit = driver_method(method, settings), settings.max_seconds
    with cut_off_after(settings.deadline):
        solution = solve_problem(problem, chosen, settings.lasting(limit and limit / 2), reduce, progress)
        result = frequency_of(solution, rates, chosen, settings)
    settings.warn_unless(result.estimate.converged, result.estimate.method)
    return result


def frequency_of(solution: Solution, rates: np.ndarray, method: Method, settings: RunSettings) -> Frequency:
    """`rates` are those of the graph's links, nodes and groups."""
    estimate, by_part = solution.estimate, _by_part(solution.problem, rates)
    log_value = log_half_width = -math.inf
    if by_part.any() and estimate.log_unreliability_interval[1] > -math.inf:
        slopes = slopes_of(solution._replace(rates=by_part), method, settings)
        log_value, log_half_width = slopes.total(by_part)
    value, half_width = math.exp(log_value), math.exp(log_half_width)
    # Each outage ends with the repair of one of the parts that are down, which bounds how often they can end.
    repairs = (by_part / np.maximum(solution.problem.parts.p, 1e-310)).sum()
    high = min(value + half_width, by_part.sum(), repairs * estimate.unreliability_interval[1] * (1 + 1e-12))
    is_down = estimate.log_unreliability > -math.inf
    hours = HOURS_A_YEAR * float(np.exp(min(estimate.log_unreliability - log_value, 700))) if is_down else 0.0
    converged = estimate.converged & (log_half_width <= log_value + math.log(settings.rtol))
    return Frequency(
        per_year=value,
        per_year_interval=(max(value - half_width, 0.0), max(float(high), value)),
        mean_outage_hours=math.inf if is_down and log_value == -math.inf else hours,
        estimate=replace(estimate, converged=converged),
    )


def _by_part(problem: Problem, rates: np.ndarray) -> np.ndarray:
    links, nodes, groups = np.split(rates, [problem.num_links, len(rates) - len(problem.network.groups)])
    return np.r_[by_edge(links, problem.links), np.append(nodes, 0)[: problem.parts.sizes[NODES]], groups]
