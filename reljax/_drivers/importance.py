"""`importance`: how much each edge matters."""

from dataclasses import replace

import numpy as np
from jax.sharding import Mesh

from reljax._drivers.solve import solve_problem
from reljax._estimate.importance import Importance
from reljax._graph.graph import Graph
from reljax._graph.parts import Problem
from reljax._methods.auto.auto import Auto, AutoMethod
from reljax._methods.table import driver_method
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from reljax._structure.traversal import certain_outcome
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress


def importance(
    graph: Graph,
    p_fail: ArrayLike = None,
    *,
    terminals: NodeLabels = None,
    p_node_fail: ArrayLike = None,
    method: MethodLike = "auto",
    key: Key = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Mesh | None = None,
    progress: Progress = None,
) -> Importance:
    """Four importance measures for every edge. The arguments are those of `solve`.

    Each criticality is also found to within `rtol`, and to within ten times `rtol` of the largest one.

    Examples
    --------
    >>> import reljax as rj
    >>> importance(rj.from_edges([(0, 1), (1, 2), (1, 2)]), 0.1).birnbaum.round(3).tolist()
    [0.99, 0.09, 0.09]
    """
    problem = problem_of(graph, p_fail, terminals, p_node_fail)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    chosen, limit = driver_method(method, settings), settings.max_seconds
    solution = solve_problem(problem, chosen, settings.lasting(limit and limit / 2), reduce, progress)
    estimate, asked = solution.estimate, (solution, (True, False), settings)
    slopes = chosen.gradient(*asked) or AutoMethod(Auto()).gradient(*asked)
    converged = bool(estimate.converged & slopes.converged)

    p, q, log_u = problem.edges.p, problem.edges.q, estimate.log_unreliability
    value = np.maximum(slopes.value, 0)
    with np.errstate(all="ignore"):
        over_u = np.exp(slopes.log_scale - log_u)
        criticality, error = (np.where(p * x > 0, p * x * over_u, 0) for x in (value, slopes.error))
        achievement = 1 + np.where(q * value > 0, q * value * over_u, 0)
    criticality = np.minimum(criticality, 1) if log_u > -np.inf else 0 * p
    # The unreliability that it is divided by has an error of its own.
    of_u = min(estimate.rel_error, 1e9) * np.exp(min(estimate.log_reliability - log_u, 0))
    error = error + criticality * of_u

    doubtful = (1 - criticality < 0.001 + 10 * error) & (criticality > 0.5)
    reduction = 1 / np.clip(1 - criticality + doubtful * 2 * error, 1e-300, 1)
    for edge in np.flatnonzero(doubtful).tolist():  # 1 - criticality has no digits left, so solve again
        perfect = Problem(problem.network, problem.parts.forced(edge, False))
        if certain_outcome(perfect):
            reduction[edge] = np.inf
        elif (up := solve_problem(perfect, chosen, settings, reduce).estimate).converged:
            with np.errstate(over="ignore"):
                reduction[edge] = np.exp(max(log_u - up.log_unreliability, 0))
        else:  # what stands is a lower limit
            converged = False
    estimate = replace(estimate, converged=np.bool_(converged))
    settings.warn_unless(converged, estimate.method)
    scale = np.exp(slopes.log_scale)
    return Importance(
        value * scale, criticality, achievement, reduction, slopes.error * scale, error, estimate
    )
