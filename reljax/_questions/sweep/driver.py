"""`sweep`: the reliability at many probabilities, sharing work between them."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import KINDS
from reljax._graph.graph import Graph
from reljax._graph.host_data import HostData
from reljax._graph.probabilities import in_range
from reljax._methods.table import driver_method
from reljax._questions.sweep.points import SweepPoints
from reljax._runs.problem import problem_of
from reljax._runs.progress import Headway, reporter
from reljax._runs.settings import settings_of
from reljax._structure.deadline import cut_off_after
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress


def sweep(
    graph: Graph,
    p_values: ArrayLike,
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
    values = in_range(p_values, "p_values")
    if values.ndim not in (1, 2) or not len(values):
        raise ValueError(
            f"p_values has shape {values.shape}; pass a list of probabilities, or one row of them a point"
        )
    first = problem_of(graph, values[0], terminals, p_node_fail, p_group_fail)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh)
    work = SweepPoints(first, values, driver_method(method, settings), settings, reduce)
    with cut_off_after(settings.deadline), reporter(progress) as report:
        for point in work.points():
            report(Headway.by_count(len(work.results), len(values)), partial(work.results.__getitem__, point))
    estimate = _stacked(work.estimates())
    settings.warn_unless(estimate.converged, estimate.method)
    return estimate


def _stacked(estimates: list[Estimate]) -> Estimate:
    names = [name for estimate in estimates for name in estimate.method.split("+")]
    kind, method = max((each.kind for each in estimates), key=KINDS.index), "+".join(sorted(set(names)))
    reason = f"Points by method: {', '.join(f'{name} {names.count(name)}' for name in sorted(set(names)))}."
    template = replace(estimates[0], kind=kind, method=method, _reason=HostData(reason))
    columns = zip(*map(jax.tree.leaves, estimates), strict=True)
    return jax.tree.unflatten(jax.tree.structure(template), [np.array(column) for column in columns])
