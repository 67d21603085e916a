"""`sweep`: the reliability at many probabilities, sharing work between them."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from reljax._drivers.arguments import problem_of
from reljax._drivers.auto import CHEAP_EXACT, exact_is_cheap
from reljax._drivers.solve import Choice, chosen_method, solve_problem, warn_short
from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import KINDS
from reljax._estimate.outcome import wide_decimals
from reljax._graph.graph import Graph
from reljax._graph.host_data import HostData
from reljax._graph.parts import ByKind, Problem
from reljax._graph.probabilities import in_range
from reljax._methods.base import Refusal, is_acyclic_or_undirected
from reljax._methods.diagram import DiagramMethod
from reljax._methods.exact import Exact, ExactMethod
from reljax._methods.frontier import Frontier, FrontierMethod
from reljax._runs.progress import reporter
from reljax._runs.settings import RunSettings, settings_of
from reljax._runs.subproblems import split
from reljax._runs.workers import on_all_cores, on_device
from reljax._structure.frontier.order import OrderSearch

_WORTH_A_PLAN = 4  # points
_BATCH = 10  # points a call
_SHORT_OF_TIME = 10.0  # seconds
_SPARE_STATES = 1024  # of the frontier plan that the easier points try first


def sweep(
    graph: Graph,
    p_values: Any,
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
) -> Estimate:
    """`solve` at each of `p_values`, as one `Estimate` with a leading axis. The other arguments are those
    of `solve`.

    One exact plan serves every point where the graph allows it. Otherwise one frontier plan serves the
    points that it can certify, and the rest are solved one by one. `kind` is the weakest among the points,
    and `confidence` holds for each alone. A `progress` function gets each point's estimate.

    Parameters
    ----------
    p_values : (points,) or (points, num_edges) array

    Examples
    --------
    >>> import reljax as rj
    >>> sweep(rj.from_edges([(0, 1), (0, 1)]), [1e-9, 0.5]).unreliability
    array([1.0e-18, 2.5e-01])
    """
    values = in_range(p_values, "p_values")
    if values.ndim not in (1, 2) or not len(values):
        raise ValueError(
            f"p_values has shape {values.shape}; pass a list of probabilities, or one row of them a point"
        )
    first, settings = (
        problem_of(graph, values[0], terminals, p_node_fail),
        settings_of(rtol, confidence, max_seconds, key, mesh),
    )
    problems = [first.with_edges(p) for p in values]
    chosen = chosen_method(method, settings)
    results = _by_exact_plan(problems, chosen, settings) if reduce else {}
    pending = [
        i
        for i in np.argsort(-values.reshape(len(values), -1).sum(axis=1), kind="stable").tolist()
        if i not in results
    ]
    if settings.seconds_left < _SHORT_OF_TIME:  # the common failures come first otherwise, and need a compile
        pending.reverse()
    may_plan = reduce and (chosen is None or isinstance(chosen, FrontierMethod))
    with reporter(progress, 1) as report:
        while pending:
            i = pending.pop(0)
            share = (
                None
                if settings.max_seconds is None
                else max(settings.seconds_left, 0) / math.sqrt(len(pending) + 1)
            )
            results[i] = solve_problem(
                problems[i], chosen, settings.substream(i).lasting(share), reduce, False
            )
            if (
                may_plan
                and results[i].kind == "certified"
                and results[i].converged
                and len(pending) >= _WORTH_A_PLAN
            ):
                options = (
                    replace(chosen.options, resample=None)
                    if isinstance(chosen, FrontierMethod)
                    else Frontier()
                )
                planned = _by_plan(
                    FrontierMethod(replace(options, max_states=options.max_states or _SPARE_STATES)),
                    problems,
                    pending,
                    i,
                )
                results |= {
                    j: estimate for j, estimate in planned.items() if estimate.rel_error <= settings.rtol
                }
                pending, may_plan = [j for j in pending if j not in results], False
            report(math.sqrt(len(values) / len(results)), partial(results.__getitem__, i))
    estimate = _stacked([results[i] for i in range(len(values))])
    if not estimate.converged.all():
        warn_short(estimate.method, settings)
    return estimate


def _by_exact_plan(problems: list[Problem], method: Choice, settings: RunSettings) -> dict[int, Estimate]:
    if len(problems) < _WORTH_A_PLAN or not (method is None or isinstance(method, ExactMethod)):
        return {}
    if not is_acyclic_or_undirected(problems[0].network):
        return {}
    with wide_decimals():  # at a probability that hides no block
        subproblems = split(problems[0].with_edges(0.5), True)[1]
    budget = min(2 * CHEAP_EXACT if method is None else math.inf, settings.seconds_left / 4)
    if budget < math.inf and not all(
        exact_is_cheap(OrderSearch(subproblem.network), budget) for subproblem in subproblems
    ):
        return {}
    return _by_plan(
        ExactMethod(method.options if method else Exact(), uses=3), problems, list(range(len(problems))), 0
    )


@jax.jit
def _evaluate(method: DiagramMethod, arrays: Any, rows: ByKind) -> Estimate:
    return jax.lax.map(lambda p: method.evaluate(arrays, p, None, None), rows)


def _by_plan(
    method: DiagramMethod, problems: list[Problem], points: list[int], tuned: int
) -> dict[int, Estimate]:
    """The estimates of one plan at those points, or none if it refuses."""
    problem = problems[tuned]
    method = replace(method, options=replace(method.options, node_failures=problem.parts.nodes is not None))
    try:
        arrays = on_device(method.prepare(problem.network, problem.edges))
    except Refusal:
        return {}
    layout, rows = problem.parts.padded(), np.array([problems[i].parts.padded().p for i in points])
    batches = np.resize(rows, (-(-len(rows) // _BATCH), _BATCH, rows.shape[1]))
    parts = on_all_cores(lambda batch: _evaluate(method, arrays, layout.by_kind(batch)), batches)
    whole = replace(
        jax.tree.map(lambda *x: np.concatenate(x), *parts), num_samples=np.zeros(len(rows), np.int64)
    )
    leaves, structure = jax.tree.flatten(whole)
    return {i: jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]) for row, i in enumerate(points)}


def _stacked(estimates: list[Estimate]) -> Estimate:
    names = [name for estimate in estimates for name in estimate.method.split("+")]
    kind, method = (
        max((estimate.kind for estimate in estimates), key=KINDS.index),
        "+".join(sorted(set(names))),
    )
    reason = f"Points by method: {', '.join(f'{name} {names.count(name)}' for name in sorted(set(names)))}."
    template = replace(estimates[0], kind=kind, method=method, _reason=HostData(reason))
    columns = zip(*map(jax.tree.leaves, estimates), strict=True)
    return jax.tree.unflatten(jax.tree.structure(template), [np.array(column) for column in columns])
