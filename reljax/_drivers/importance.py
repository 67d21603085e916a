"""`importance`: how much each edge matters."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from reljax._drivers.arguments import problem_of
from reljax._drivers.slopes import EdgeSlopes, diagram_slopes, sampled_slopes
from reljax._drivers.solve import Choice, chosen_method, solve_problem, warn_short
from reljax._estimate.estimate import Estimate
from reljax._estimate.importance import Importance
from reljax._graph.graph import Graph
from reljax._graph.parts import Problem
from reljax._kernels.threefry import require_key
from reljax._methods.base import Options, Refusal
from reljax._methods.dag.dag_paths import DagPaths
from reljax._methods.diagram import DiagramMethod
from reljax._methods.exact import Exact, ExactMethod
from reljax._methods.frontier import Frontier, FrontierMethod
from reljax._methods.monte_carlo import MonteCarlo
from reljax._methods.rare.contraction import Contraction
from reljax._methods.sampler import Sampler
from reljax._methods.sequential import Sequential
from reljax._methods.splitting import Splitting
from reljax._methods.table import sampler_of
from reljax._runs.settings import RunSettings, settings_of
from reljax._structure.traversal import certain_outcome


def importance(
    graph: Graph,
    p_fail: Any = None,
    *,
    terminals: Any = None,
    p_node_fail: Any = None,
    method: Any = "auto",
    key: Any = None,
    rtol: float = 0.01,
    confidence: float = 0.95,
    max_seconds: float | None = None,
    reduce: bool = True,
    mesh: Any = None,
    progress: Any = None,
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
    chosen = chosen_method(method, settings)
    estimate = solve_problem(
        problem, chosen, settings.lasting(settings.max_seconds and settings.max_seconds / 2), reduce, progress
    )
    slopes = _slopes(problem, chosen, estimate, settings)
    converged = bool(estimate.converged & slopes.converged)

    p, q, log_u = problem.edges.p, problem.edges.q, estimate.log_unreliability
    value = np.maximum(slopes.value, 0)
    with np.errstate(all="ignore"):
        over_u = np.exp(slopes.log_scale - log_u)
        criticality, criticality_error = (
            np.where(p * x > 0, p * x * over_u, 0) for x in (value, slopes.error)
        )
        achievement = 1 + np.where(q * value > 0, q * value * over_u, 0)
    criticality = np.minimum(criticality, 1) if log_u > -np.inf else 0 * p
    # The unreliability that it is divided by has an error of its own.
    of_u = min(estimate.rel_error, 1e9) * np.exp(min(estimate.log_reliability - log_u, 0))
    criticality_error = criticality_error + criticality * of_u

    doubtful = (1 - criticality < 0.001 + 10 * criticality_error) & (criticality > 0.5)
    reduction = 1 / np.clip(1 - criticality + doubtful * 2 * criticality_error, 1e-300, 1)
    for edge in np.flatnonzero(doubtful).tolist():  # 1 - criticality has no digits left, so solve again
        perfect = Problem(problem.network, problem.parts.forced(edge, False))
        if certain_outcome(perfect):
            reduction[edge] = np.inf
        elif (up := solve_problem(perfect, chosen, settings, reduce, False)).converged:
            with np.errstate(over="ignore"):
                reduction[edge] = np.exp(max(log_u - up.log_unreliability, 0))
        else:  # what stands is a lower limit
            converged = False
    estimate = replace(estimate, converged=np.bool_(converged))
    if not converged:
        warn_short(estimate.method, settings)
    scale = np.exp(slopes.log_scale)
    return Importance(
        value * scale, criticality, achievement, reduction, slopes.error * scale, criticality_error, estimate
    )


def _slopes(problem: Problem, method: Choice, estimate: Estimate, settings: RunSettings) -> EdgeSlopes:
    """By the named method, or by the kind that gave the estimate. They see the whole graph, unreduced."""
    log_u, used = float(estimate.log_unreliability), estimate.method.split("+")
    if isinstance(method, Sampler):
        return sampled_slopes(method, problem, estimate, settings)
    if isinstance(method, DiagramMethod):
        return diagram_slopes(method, problem, log_u, settings)
    searches: dict[str, list[DiagramMethod]] = {
        "exact": [ExactMethod(Exact()), FrontierMethod(Frontier())],
        "certified": [FrontierMethod(Frontier())],
    }
    for search in searches.get(estimate.kind, []):
        with contextlib.suppress(Refusal):
            slopes = diagram_slopes(search, problem, log_u, settings)
            if slopes.converged or settings.seed is None:
                return slopes
    require_key(settings.seed, "auto")
    network, rarer = problem.network, min(estimate.reliability, estimate.unreliability)
    if "dag_paths" in used:
        options: Options = DagPaths()
    elif rarer > 1e-3 or (estimate.kind == "exact" and not rarer):
        options = MonteCarlo()
    elif estimate.unreliability > 0.5:
        options = Sequential() if "sequential" in used else Splitting("success")
    else:
        options = Contraction() if network.spanning else Splitting("failure")
    try:
        return sampled_slopes(sampler_of(options), problem, estimate, settings)
    except Refusal:  # it suited what the reductions left, and not the whole graph
        return sampled_slopes(sampler_of(Splitting()), problem, estimate, settings)
