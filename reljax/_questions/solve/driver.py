"""`solve`: one reliability, to a requested precision."""

from contextlib import suppress
from dataclasses import replace

from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import UNKNOWN, Interval
from reljax._estimate.outcome import precise_decimals
from reljax._graph.graph import Graph
from reljax._graph.parts import Problem
from reljax._methods.method import Method
from reljax._methods.table import driver_method
from reljax._runs.problem import problem_of
from reljax._runs.progress import Headway, reporter
from reljax._runs.rounds import until_precise
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings, settings_of
from reljax._runs.solution import Solution
from reljax._runs.subproblems import Subproblem, split
from reljax._structure.deadline import OutOfTime, cut_off_after, last_moments
from reljax._structure.witnesses import witnessed
from reljax._types import ArrayLike, Key, MethodLike, NodeLabels, Progress

NO_TIME = "Time ran out before any method had an answer."


def solve(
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
    stopping: str = "interval",
) -> Estimate:
    """How likely the terminals are to stay connected. Runs on the host, in float64.

    Parameters
    ----------
    graph : Graph
    p_fail : float or (num_edges,) array, optional
        None means the values that the graph carries.
    terminals : list of labels, optional
        By default those the graph carries, else all nodes. If directed, the first must reach the others.
    p_node_fail : float, (num_nodes,) array or mapping from labels, optional
        None means the values that the graph carries, if any. A terminal that fails fails the network.
    p_group_fail : float, (groups,) array or mapping from names, optional
        In place of the probabilities of the graph's shared risk groups.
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
        A bar on stderr, by default for long runs on a terminal; or a function of the estimate so far.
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
    problem = problem_of(graph, p_fail, terminals, p_node_fail, p_group_fail)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh, stopping)
    with cut_off_after(settings.deadline):
        estimate = solve_problem(
            problem, driver_method(method, settings), settings, reduce, progress
        ).estimate
    settings.warn_unless(estimate.converged, estimate.method)
    return estimate


def solve_problem(
    problem: Problem, method: Method, settings: RunSettings, reduce: bool, progress: Progress = False
) -> Solution:
    with precise_decimals(), reporter(progress) as report:
        try:
            factor, blocks = split(problem, reduce)
            work = method.start_all(
                Interval.exactly(factor), blocks, replace(settings, known_risk=float(factor.fails))
            )
        except OutOfTime:
            answer = _witnessed(UNKNOWN, problem)
            return Solution(problem, answer.estimate(method.label({"none"}), False, NO_TIME), frozenset())

        def solution(converged: bool) -> Solution:
            names, reason = frozenset(run.name for run in work.runs), _reason(blocks, work.runs, reduce)
            return Solution(problem, work.total.estimate(method.label(names), converged, reason), names)

        def improve() -> bool:
            report(Headway.by_width(work.total.rel_width, settings.rtol), lambda: solution(False).estimate)
            return bool(work.active) and work.improve()

        converged = until_precise(work.is_precise, improve, settings)
        if not converged and work.total.kind == "certified" and work.total.rel_width > 0.5:
            work.total = _witnessed(work.total, problem)
        return solution(converged)


def _witnessed(bracket: Interval, problem: Problem) -> Interval:
    """A wide bracket, with a near end for its value to stand by."""
    with suppress(OutOfTime), last_moments():
        return bracket.at_least(witnessed(problem))
    return bracket


def _reason(blocks: list[Subproblem], runs: list[Run], reduced: bool) -> str:
    if not runs:
        return "The outcome is certain." if blocks else "Reductions alone gave the answer."
    largest = max(blocks, key=lambda block: block.network.num_edges)
    size = f"{largest.network.num_nodes:,} nodes and {largest.network.num_edges:,} links"
    left = f"one block of {size}" if len(blocks) == 1 else f"{len(blocks):,} blocks, the largest of {size}"
    why = runs[blocks.index(largest) if len(runs) > 1 else 0].reason or f"{runs[0].name} was asked for"
    return f"Reductions left {left}; {why}." if reduced else f"{why[0].upper()}{why[1:]}."
