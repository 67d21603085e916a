"""`solve`: one reliability, to a requested precision."""

import warnings
from dataclasses import replace
from typing import Any

from reljax._drivers.arguments import problem_of
from reljax._drivers.auto import AutoRun, budget_shares
from reljax._drivers.dklr import DklrRun
from reljax._drivers.fpras import Fpras, FprasRun
from reljax._drivers.frontier_runs import ExactRun, FrontierRun
from reljax._drivers.sampling import SamplerRun
from reljax._estimate.estimate import ConvergenceWarning, Estimate
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import FAILS, wide_decimals
from reljax._graph.graph import Graph
from reljax._graph.parts import Problem
from reljax._kernels.threefry import require_key
from reljax._methods.base import Method
from reljax._methods.exact import ExactMethod
from reljax._methods.sampler import Sampler
from reljax._methods.table import method_of
from reljax._runs.progress import reporter
from reljax._runs.refine import Refinement
from reljax._runs.rounds import until_precise
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings, settings_of
from reljax._runs.subproblems import Subproblem, glued, split
from reljax._structure.traversal import certain_outcome

Choice = Method | Fpras | None


def solve(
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
        A terminal that fails is a failure of the network.
    method : str or options object
        A named method runs, or refuses and names one that fits.
    key : JAX random key, optional
        Without one, "auto" uses deterministic methods only.
    rtol : float
        The interval's half-width, over the smaller of reliability and unreliability.
    confidence : float
    max_seconds : float, optional
        Checked between rounds of work, so preparation, a compile or a first round may overrun it. Without
        it, a run gives up once it sees that it would need many minutes. Either way `converged` is then
        False, and a `ConvergenceWarning` is issued.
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

    Examples
    --------
    >>> import reljax as rj
    >>> solve(rj.from_edges([(0, 1), (1, 2), (2, 0)]), 1e-9)
    Estimate(unreliability=3e-18, kind='exact', method='exact')
    """
    problem = problem_of(graph, p_fail, terminals, p_node_fail)
    settings = settings_of(rtol, confidence, max_seconds, key, mesh, stopping)
    estimate = solve_problem(problem, chosen_method(method, settings), settings, reduce, progress)
    if not estimate.converged:
        warn_short(estimate.method, settings)
    return estimate


def chosen_method(method: Any, settings: RunSettings) -> Choice:
    """The method of that name, or None for "auto"."""
    chosen = _named(method)
    if settings.stopping != "interval" and not isinstance(chosen, Sampler):
        raise ValueError(
            f"stopping={settings.stopping!r} needs a sampler by name, such as method='dag_paths'"
        )
    if isinstance(chosen, Sampler | Fpras) and settings.seed is None:
        require_key(None, chosen.name)
    return chosen


def _named(method: Any) -> Choice:
    if isinstance(method, str) and method in ("auto", "fpras"):
        return None if method == "auto" else Fpras()
    return method if isinstance(method, Fpras) else method_of(method, ["auto", "fpras"])


def warn_short(method: str, settings: RunSettings) -> None:
    advice = (
        "pass a key, so that it may sample"
        if settings.seed is None
        else "try method 'auto', a larger rtol or more time"
    )
    message = f"{method} stopped before reaching rtol={settings.rtol:g}, so its interval is wider; {advice}"
    warnings.warn(message, ConvergenceWarning, stacklevel=3)


def solve_problem(
    problem: Problem, method: Choice, settings: RunSettings, reduce: bool, progress: Any
) -> Estimate:
    with wide_decimals(), reporter(progress, settings.rtol) as report:
        factor, subproblems = split(problem, reduce)
        known, runs = _runs(Interval.exactly(factor), subproblems, method, settings)
        refinement = Refinement(known, runs, settings.rtol)

        def estimate(converged: bool) -> Estimate:
            name = method.name if method else "+".join(sorted({run.name for run in runs})) or "exact"
            return refinement.total.estimate(name, converged, _reason(subproblems, runs, reduce))

        def improve() -> bool:
            report(refinement.total.rel_width, lambda: estimate(False))
            return bool(refinement.active) and refinement.improve()

        return estimate(until_precise(refinement.is_precise, improve, settings))


def _runs(
    known: Interval, subproblems: list[Subproblem], method: Choice, settings: RunSettings
) -> tuple[Interval, list[Run]]:
    if method is None:
        shares = budget_shares(subproblems, settings)
        return known, [
            AutoRun(subproblem, settings.substream(i), shares[i]) for i, subproblem in enumerate(subproblems)
        ]
    if isinstance(method, ExactMethod):
        return known, [ExactRun(method.options, subproblem, settings) for subproblem in subproblems]
    if not isinstance(method, Sampler | Fpras):
        runs: list[Run] = [
            FrontierRun(method.options, subproblem, settings.substream(i))
            for i, subproblem in enumerate(subproblems)
        ]
        return replace(known, kind="certified"), runs
    outcome = certain_outcome((whole := glued(subproblems)).problem) if subproblems else True
    if outcome is not None:
        return known if outcome else Interval.exactly(FAILS), []
    if isinstance(method, Fpras):
        return known, [FprasRun(method, whole.problem, settings)]
    return known, [
        (SamplerRun if settings.stopping == "interval" else DklrRun)(method, whole.problem, settings)
    ]


def _reason(subproblems: list[Subproblem], runs: list[Run], reduced: bool) -> str:
    if not runs:
        return "The outcome is certain." if subproblems else "Reductions alone gave the answer."
    largest = max(subproblems, key=lambda subproblem: subproblem.network.num_edges)
    size = f"{largest.network.num_nodes:,} nodes and {largest.network.num_edges:,} links"
    left = (
        f"one block of {size}"
        if len(subproblems) == 1
        else f"{len(subproblems):,} blocks, the largest of {size}"
    )
    why = runs[subproblems.index(largest) if len(runs) > 1 else 0].reason or f"{runs[0].name} was asked for"
    return f"Reductions left {left}; {why}." if reduced else f"{why[0].upper()}{why[1:]}."
