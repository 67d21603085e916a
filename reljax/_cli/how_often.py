"""How often the network fails, which `solve` and the report add to an answer if repair times are known.

The public `frequency` would solve the network a second time. So this module enters it after that step, with
the estimate that the command already has.
"""

import math

import numpy as np

from reljax._cli.study import Precision
from reljax._criteria.criterion import Criterion
from reljax._estimate.estimate import Estimate
from reljax._graph.graph import Graph
from reljax._graph.rates import NoRepairTime, failures_a_year
from reljax._questions.frequency.question import frequency_of
from reljax._questions.frequency.result import Frequency
from reljax._runs.problem import probabilities_of, problem_of
from reljax._runs.settings import settings_of
from reljax._runs.solution import Solution
from reljax._structure.deadline import cut_off_after

# The user did not ask for the frequency, so it must not hold up the answer. It is found to this many times
# `rtol`, and gets as long as the answer took, or `_USUAL_SECONDS` if that is longer.
_RTOL_FACTOR = 5
_USUAL_SECONDS = 10.0
# It gets this long even if the answer has used up `max_seconds`, as a time limit must be positive.
_LEAST_SECONDS = 0.1


def frequency_if_known(
    graph: Graph, criterion: Criterion | None, estimate: Estimate, precision: Precision, seconds_spent: float
) -> Frequency | None:
    """The frequency that goes with an `estimate` which took `seconds_spent`. None without repair times."""
    try:
        rates = _failures_a_year(graph)
    except NoRepairTime:
        return None
    # A network in which no part ever changes its state needs no repair times, and so passes the test above.
    has_repair_times = graph.repair_hours is not None or graph.node_repair_hours is not None
    if not has_repair_times and not rates.any():
        return None

    seconds_wanted = max(seconds_spent, _USUAL_SECONDS)
    seconds_left = max((precision.max_seconds or math.inf) - seconds_spent, _LEAST_SECONDS)
    settings = settings_of(
        rtol=_RTOL_FACTOR * precision.rtol,
        confidence=precision.confidence,
        max_seconds=min(seconds_wanted, seconds_left),
        key=precision.driver_options()["key"],
        mesh=None,
    )
    methods_used = frozenset(estimate.method.split("+"))
    solution = Solution(problem_of(graph, None, None, None, criterion=criterion), estimate, methods_used)
    with cut_off_after(settings.deadline):
        return frequency_of(solution, rates, None, settings)


def why_frequency_is_unknown(graph: Graph) -> str | None:
    """Which parts can fail but have no repair time, in words. None if there are none."""
    try:
        _failures_a_year(graph)
    except NoRepairTime as error:
        return str(error)
    return None


def _failures_a_year(graph: Graph) -> np.ndarray:
    """(links + nodes + groups,): how often each part goes down. It raises if one lacks a repair time."""
    return failures_a_year(graph, np.concatenate(probabilities_of(graph)), None, None)
