"""`solve`: one reliability, to a requested precision."""

from collections.abc import Sequence
from typing import cast

from jax.sharding import Mesh

from reljax._criteria.criterion import Criterion
from reljax._engine.scheduler import schedule
from reljax._estimate.estimate import Estimate
from reljax._graph.family import members_of
from reljax._graph.graph import Graph
from reljax._methods.table import named_method
from reljax._questions.solve.family import Arguments, Reliabilities
from reljax._questions.solve.question import reliability_of
from reljax._runs.problem import problem_of
from reljax._runs.settings import settings_of
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress


def solve(
    graph: Graph | Sequence[Graph],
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
    stopping: str = "interval",
) -> Estimate:
    """How likely the terminals are to stay connected, or to meet a criterion. Runs on the host, in float64.

    Parameters
    ----------
    graph : Graph
        Or a stack or a list of them, which share `max_seconds`. The result then has a row for each, and its
        `kind` is the weakest of theirs. Probabilities are shared by the graphs, or have one row each.
    p_fail : float or (num_edges,) array, optional
        None means the values that the graph carries.
    terminals : list of labels, optional
        By default those the graph carries, else all nodes. If directed, the first must reach the others.
    p_node_fail : float, (num_nodes,) array or mapping from labels, optional
        None means the values that the graph carries, if any. A terminal that fails fails the network.
    p_group_fail : float, (groups,) array or mapping from names, optional
        In place of the probabilities of the graph's shared risk groups.
    criterion : Within, Protected, Flow or Custom, optional
        When a state is good enough. The first terminal must serve each of the others under it. None asks only
        that a path is up, which gives a floor under the downtime of any real service.
    method : str or options object
        A named method runs, or refuses and names one that fits.
    key : JAX random key, optional
        Without one, "auto" uses deterministic methods only.
    rtol : float
        The interval's half-width, over the smaller of reliability and unreliability.
    confidence : float
    max_seconds : float, optional
        No round of work starts after it, and one that is under way, or a compile, gets two seconds more.
        Without it, a run gives up once it sees that it would need many minutes. Either way `converged` is
        then False, and a `ConvergenceWarning` is issued.
    reduce : bool
        Whether to apply series, parallel and block reductions first.
    mesh : jax.sharding.Mesh, optional
        Its devices share the samples. Without one, all CPU cores do.
    progress : bool or function, optional
        A bar on stderr, by default for long runs on a terminal; or a function of the estimate so far. That
        is called after each round of work, and about once a second within a long one. Its `reason` then says
        what the run is doing, and its `method` is "none" if nothing is known yet.
    stopping : {"interval", "dklr", "aa"}
        For a sampler given by name. "interval" stops once the interval is narrow enough. The others are the
        Stopping Rule and the AA algorithm of Dagum, Karp, Luby and Ross, which guarantee `rtol` at
        `confidence` for any bounded samples, at several times the cost.

    Returns
    -------
    Estimate
        Of float64 scalars. `reason` says how it was found.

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
    Satyanarayana and Wood, SIAM Journal on Computing 14(4), 1985, for the reductions. Each method's options
    class names its own source.

    Examples
    --------
    >>> import reljax as rj
    >>> rj.solve(rj.from_edges([(0, 1), (1, 2), (2, 0)]), 1e-9)
    Estimate(unreliability=3e-18, kind='exact', method='exact')
    """
    settings = settings_of(rtol, confidence, max_seconds, key, mesh, stopping)
    asked = Arguments(p_fail, terminals, p_node_fail, p_group_fail, criterion)
    family = members_of(graph)
    if family is None:
        problem = problem_of(cast(Graph, graph), *asked)
        estimate = schedule(
            reliability_of(problem, named_method(method, settings), settings, reduce), progress
        ).estimate
    else:
        estimate = schedule(
            Reliabilities(family, asked, named_method(method, settings), settings, reduce), progress
        )
    settings.warn_unless(estimate.converged, estimate.method)
    return estimate
