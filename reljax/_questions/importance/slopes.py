"""The slopes of a solved problem: the derivative of its unreliability in the p of each part.

A method that has derivatives of its own gives them. Otherwise the first fitting rule below does. The rules
read the solution, which has already shown what `solve` had to find out, and use its thresholds. They take
the whole network, since a reduction would hide the parts that it merges.
"""

from collections.abc import Callable

from reljax._criteria.kinds import CONNECTIVITY
from reljax._criteria.problem import JudgedProblem
from reljax._engine.rules import can_take
from reljax._graph.parts import Wanted
from reljax._kernels.threefry import missing_key
from reljax._methods.method import Method
from reljax._methods.scope import RELIABILITY, Refusal
from reljax._questions.judged.slopes import judged_slopes
from reljax._questions.solve import methods
from reljax._questions.solve.rules import is_common
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._structure.deadline import OutOfTime, check_time


def _suits_simulation(solution: Solution) -> bool:
    estimate = solution.estimate
    rarer = min(estimate.reliability, estimate.unreliability)
    # Where the outcome is certain, no other sampler has a rare outcome to steer toward.
    is_certain = estimate.kind == "exact" and not rarer
    return is_certain or is_common(rarer, solution.problem.network)


def _mostly_fails(solution: Solution) -> bool:
    return bool(solution.estimate.unreliability > 0.5)


def _suits_splitting_failures(solution: Solution) -> bool:
    network = solution.problem.network
    return not _mostly_fails(solution) and (bool(network.groups) or not network.spanning)


_RULES: tuple[tuple[Method, Callable[[Solution], bool]], ...] = (
    (methods.SUBSETS, lambda solution: "subsets" in solution.methods),
    (methods.EXACT, lambda solution: solution.estimate.kind == "exact" and "subsets" not in solution.methods),
    (methods.FACTORING, lambda solution: "factoring" in solution.methods),
    (methods.BEAM, lambda solution: solution.estimate.kind != "statistical"),
    (methods.DAG_PATHS, lambda solution: "dag_paths" in solution.methods),
    (methods.MONTE_CARLO, _suits_simulation),
    (methods.SEQUENTIAL, lambda solution: _mostly_fails(solution) and "sequential" in solution.methods),
    (methods.SPLIT_SUCCESSES, _mostly_fails),
    (methods.CONTRACTION, lambda solution: not _mostly_fails(solution)),
    (methods.SPLIT_FAILURES, _suits_splitting_failures),
    (methods.MONTE_CARLO, lambda solution: True),
)


def slopes_of(solution: Solution, method: Method | None, settings: RunSettings) -> LogGradient:
    """In every part. `method` is the one that the user named, if any."""
    problem = solution.problem
    if isinstance(problem, JudgedProblem):
        return judged_slopes(solution, method, settings)
    wanted = problem.parts.wanted
    try:
        check_time()
        # A method that solved the problem one scenario at a time has no derivatives in the groups.
        if method is not None and (method.scope.groups or not problem.network.groups):
            own = method.gradient(solution, wanted, settings)
            if own is not None:
                return own
        return _by_the_rules(solution, wanted, settings)
    except OutOfTime:
        return LogGradient.unknown(problem.parts)


def _by_the_rules(solution: Solution, wanted: Wanted, settings: RunSettings) -> LogGradient:
    loose = None  # bounds that have given way to a later rule
    for method, applies in _RULES:
        if not can_take(method, RELIABILITY, CONNECTIVITY, solution.problem.network, settings):
            continue
        if not applies(solution):
            continue
        try:
            slopes = method.gradient(solution, wanted, settings)
        except Refusal:
            continue
        except OutOfTime:
            if loose is None:
                raise
            return loose
        if slopes is not None and _will_do(slopes, method, solution, settings):
            return slopes
        loose = slopes or loose
    raise missing_key("auto")  # with a key, the last rule never refuses


def _will_do(slopes: LogGradient, method: Method, solution: Solution, settings: RunSettings) -> bool:
    """Loose bounds give way to a sampler, if there is a key for one and time."""
    if method.is_sampled or settings.seed is None or settings.seconds_left <= 0:
        return True
    return slopes.is_within_reach(solution, settings.rtol)
