"""The slopes of a problem under a criterion. The runs find them beside the chance itself."""

import math
from contextlib import suppress

import numpy as np

from reljax._criteria.problem import JudgedProblem, with_all_nodes
from reljax._estimate.served import Served
from reljax._graph.parts import Parts
from reljax._methods.method import Method
from reljax._methods.states.task import RowsTask
from reljax._questions.judged.question import JudgedRows
from reljax._runs.settings import RunSettings
from reljax._runs.solution import LogGradient, Solution
from reljax._structure.deadline import OutOfTime

_STREAM = 1 << 20  # of random numbers, apart from those of the chance itself
_TIGHTENING = 2
# How many times tighter than `rtol` the chance may be made, for the sake of the slopes. Those that are still
# too rough belong to parts that seldom fail, and it is quicker to solve again with each of them held down.
_TIGHTEST_BOUNDS = 64
_TIGHTEST_SAMPLE = 4


def judged_slopes(solution: Solution, method: Method | None, settings: RunSettings) -> LogGradient:
    """In every part of the problem."""
    problem = solution.problem
    assert isinstance(problem, JudgedProblem)
    parts, is_own = with_all_nodes(problem)
    rates = None
    if solution.rates is not None:
        rates = np.zeros(len(is_own))
        rates[is_own] = solution.rates
    task = RowsTask(problem.structure, parts, np.ones(1), rates)
    question = JudgedRows(task, method, settings.substream(_STREAM))

    slopes = _slopes_in(question.unknown(), task, is_own, problem.parts, settings)
    with suppress(OutOfTime):
        for answer in question.answers():
            slopes = _slopes_in(answer, task, is_own, problem.parts, settings)
            is_short = (slopes.shortfalls(solution, settings.rtol) > 1) & task.varies[is_own]
            if settings.seconds_left <= 0 or not is_short.any():
                break
            # Only the sum of the slopes is wanted if there are rates, and that cannot be mended part by part.
            most = _TIGHTEST_SAMPLE if answer.is_sampled else _TIGHTEST_BOUNDS
            tightest = settings.rtol / most ** (1 if rates is None else 2)
            while question.is_precise(answer) and question.best.rtol >= tightest:
                question.best.rtol /= _TIGHTENING
            if question.best.rtol < tightest:
                break
    return slopes


@np.errstate(divide="ignore", invalid="ignore")
def _slopes_in(
    answer: Served, task: RowsTask, is_own: np.ndarray, own: Parts, settings: RunSettings
) -> LogGradient:
    risks = answer.shares
    log_quantile = math.log(settings.quantile) if answer.is_sampled else 0.0
    log_sizes = risks.log_values
    is_negative = None
    if not task.structure.is_monotone:
        is_negative = (risks.log_negative > risks.log_positive)[is_own]
        log_sizes = risks.log_sizes
    # A part that never changes shows nothing of its slope.
    log_values = np.where(task.varies, log_sizes - task.parts.log_p, -np.inf)
    log_half_widths = np.where(task.varies, risks.log_errors + log_quantile - task.parts.log_p, 0)

    total = None
    per_year, error = answer.per_year[:, 0]
    if task.rates is not None and error < math.inf:
        total = np.log(max(per_year, 0)), np.log(error) + log_quantile
    return LogGradient(
        own, log_values[is_own], log_half_widths[is_own], answer.is_sampled, total, is_negative
    )
