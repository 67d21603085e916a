"""`sweep`: the reliability at many probabilities, sharing work between them."""

import math
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh

from reljax._drivers.solve import solve_problem
from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import KINDS
from reljax._graph.graph import Graph
from reljax._graph.host_data import HostData
from reljax._graph.padding import stack_leaves
from reljax._graph.parts import ByKind, Problem
from reljax._graph.probabilities import in_range
from reljax._kernels.isolation import isolated_jit
from reljax._methods.method import PlannedMethod
from reljax._methods.scope import Refusal
from reljax._methods.table import driver_method
from reljax._runs.problem import problem_of
from reljax._runs.progress import reporter
from reljax._runs.settings import settings_of
from reljax._runs.workers import on_all_cores, on_device
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress, PyTree

_WORTH_A_PLAN = 4  # points
_BATCH = 10  # points a call
_SHORT_OF_TIME = 10.0  # seconds


def sweep(
    graph: Graph,
    p_values: ArrayLike,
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
    first = problem_of(graph, values[0], terminals, p_node_fail)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    chosen, problems = driver_method(method, settings), [first.with_edges(p) for p in values]
    pending = np.argsort(-values.reshape(len(values), -1).sum(axis=1), kind="stable").tolist()
    results: dict[int, Estimate] = {}

    def try_a_plan(point: int) -> bool:
        """Answer the pending points that a plan, tuned at `point`, can. False if none was worth making."""
        worth = reduce and len(pending) >= _WORTH_A_PLAN
        planned = worth and chosen.sweep_plan(problems[point], results.get(point), settings.seconds_left / 4)
        if planned:
            found = _by_plan(planned, problems[point], [problems[i] for i in pending])
            results.update((i, e) for i, e in zip(pending, found, strict=False) if e.rel_error <= rtol)
            pending[:] = [i for i in pending if i not in results]
        return bool(planned)

    try_a_plan(0)
    if settings.seconds_left < _SHORT_OF_TIME:  # the common failures come first otherwise, and need a compile
        pending.reverse()
    tried = False
    with reporter(progress, 1) as report:
        while pending:
            share, i = max(settings.seconds_left, 0) / math.sqrt(len(pending)), pending.pop(0)
            own = settings.substream(i).lasting(settings.max_seconds and share)
            results[i] = solve_problem(problems[i], chosen, own, reduce).estimate
            tried = tried or try_a_plan(i)
            report(math.sqrt(len(values) / len(results)), partial(results.__getitem__, i))
    estimate = _stacked([results[i] for i in range(len(values))])
    settings.warn_unless(estimate.converged, estimate.method)
    return estimate


@isolated_jit
def _evaluate(method: PlannedMethod, arrays: PyTree, rows: ByKind) -> Estimate:
    return jax.lax.map(lambda p: method.evaluate(arrays, p, None, None), rows)


def _by_plan(method: PlannedMethod, tuned: Problem, problems: list[Problem]) -> list[Estimate]:
    """The estimates of one plan for those problems, or none if it refuses."""
    try:
        method.require(tuned.network)
        arrays = on_device(method.prepare(tuned.network, tuned.edges))
    except Refusal:
        return []
    rows = [problem.parts.padded().tails for problem in problems]
    full = rows + rows[-1:] * (-len(rows) % _BATCH)
    batches = [stack_leaves(full[i : i + _BATCH]) for i in range(0, len(full), _BATCH)]
    parts = on_all_cores(partial(_evaluate, method, arrays), batches)
    whole = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    leaves, structure = jax.tree.flatten(replace(whole, num_samples=np.zeros(len(rows), np.int64)))
    return [jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]) for row in range(len(rows))]


def _stacked(estimates: list[Estimate]) -> Estimate:
    names = [name for estimate in estimates for name in estimate.method.split("+")]
    kind, method = max((each.kind for each in estimates), key=KINDS.index), "+".join(sorted(set(names)))
    reason = f"Points by method: {', '.join(f'{name} {names.count(name)}' for name in sorted(set(names)))}."
    template = replace(estimates[0], kind=kind, method=method, _reason=HostData(reason))
    columns = zip(*map(jax.tree.leaves, estimates), strict=True)
    return jax.tree.unflatten(jax.tree.structure(template), [np.array(column) for column in columns])
