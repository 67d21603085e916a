"""The question of `frequency`: how often do the terminals lose their connection?

An outage begins when a part goes down while it is pivotal, and the chance that it is pivotal is its Birnbaum
importance: the slope of the unreliability in its p. So the outages in a year are the sum over the parts of
that slope times how often the part goes down.
"""

import math
from dataclasses import replace

import numpy as np

from reljax._estimate.unknown import is_unknown
from reljax._graph.expansion import by_edge
from reljax._graph.parts import NODES, Problem
from reljax._graph.rates import HOURS_A_YEAR
from reljax._methods.method import Method
from reljax._questions.frequency.result import Frequency
from reljax._questions.importance.question import SlopesQuestion
from reljax._questions.importance.slopes import slopes_of
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Solution

_LARGEST_LOG = 700  # whose exp is still a float


class OutageFrequency(SlopesQuestion[Frequency]):
    """`rates` say how often each of the graph's links, nodes and groups goes down in a year."""

    def __init__(
        self, problem: Problem, rates: np.ndarray, method: Method | None, settings: RunSettings, reduce: bool
    ) -> None:
        super().__init__(problem, method, settings, reduce)
        self.rates = rates

    def from_solution(self, solution: Solution) -> Frequency:
        return frequency_of(solution, self.rates, self.method, self.settings)


def frequency_of(
    solution: Solution, rates: np.ndarray, method: Method | None, settings: RunSettings
) -> Frequency:
    """The frequency, where the unreliability has been found already."""
    estimate = solution.estimate
    by_part = _by_part(solution.problem, rates)
    log_value = -math.inf
    log_half_width = -math.inf
    are_slopes_sampled = False
    can_fail = estimate.log_unreliability_interval[1] > -math.inf
    can_work = estimate.log_reliability_interval[1] > -math.inf
    if can_fail and can_work and by_part.any():
        slopes = slopes_of(solution._replace(rates=by_part), method, settings)
        log_value, log_half_width = slopes.total(by_part)
        are_slopes_sampled = slopes.is_sampled

    value = math.exp(log_value)
    half_width = math.exp(log_half_width)
    low = max(value - half_width, 0.0)
    high = min(value + half_width, _most_outages(solution, by_part))
    kind = "statistical" if are_slopes_sampled else estimate.kind
    is_precise = log_half_width <= log_value + math.log(settings.rtol)
    high = max(float(high), value)

    # Bounds that reach down to 0 say only what it is at most, and a sample of no outages has no mean length.
    is_only_a_limit = low == 0 < high and not are_slopes_sampled
    is_unseen = (value == 0 < high) or (can_fail and estimate.log_unreliability == -math.inf)
    mean_hours = _mean_hours(estimate.log_unreliability, log_value)
    if is_only_a_limit or is_unseen or is_unknown(estimate):
        mean_hours = math.nan
    return Frequency(
        per_year=math.nan if is_only_a_limit else value,
        per_year_interval=(low, high),
        mean_outage_hours=mean_hours,
        estimate=replace(estimate, converged=estimate.converged & is_precise, kind=kind),
    )


def _by_part(problem: Problem, rates: np.ndarray) -> np.ndarray:
    """(parts,): the rates in the order of the problem's own parts."""
    links, nodes, groups = np.split(rates, [problem.num_links, len(rates) - len(problem.network.groups)])
    # The problem has no failing nodes at all, or may have one more, which feeds the sources and never fails.
    nodes = np.append(nodes, 0)[: problem.parts.sizes[NODES]]
    return np.r_[by_edge(links, problem.links), nodes, groups]


def _most_outages(solution: Solution, rates: np.ndarray) -> float:
    """In a year. Each begins with a failure, and ends with the repair of one of the parts that are down."""
    repairs_while_down = (rates / np.maximum(solution.problem.parts.p, 1e-310)).sum()
    share_down = solution.estimate.unreliability_interval[1]
    return min(rates.sum(), repairs_while_down * share_down * (1 + 1e-12))


def _mean_hours(log_unreliability: float, log_per_year: float) -> float:
    if log_unreliability == -math.inf:
        return 0.0
    if log_per_year == -math.inf:  # it is down, and never comes back
        return math.inf
    return HOURS_A_YEAR * float(np.exp(min(log_unreliability - log_per_year, _LARGEST_LOG)))
