"""What a driver has found out about a problem: its estimate, and the slopes of its unreliability."""

import math
from typing import NamedTuple

import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._graph.parts import Parts, Problem
from reljax._runs.rounds import MOST_EFFORT, seconds_of_a_rough_solve

LOOSER = 10  # times `rtol`: the relative precision of each measure of importance
GRADIENT_EFFORT = MOST_EFFORT / 4
_NEVER = 1e9  # seconds
_LARGEST_LOG_SHORTFALL = 50  # so that its exp does not overflow


class Solution(NamedTuple):
    """A solved problem."""

    problem: Problem
    estimate: Estimate
    methods: frozenset[str]  # whose answers it is made of
    rates: np.ndarray | None = None  # (parts,): if given, only the slopes' sum with these weights is wanted

    @property
    def seconds_again(self) -> float:
        """A model of the time to mend one slope, by solving again with that part held up or down."""
        if self.rates is not None:  # a sum of slopes is never mended one by one
            return _NEVER
        return seconds_of_a_rough_solve(self.problem.network.num_edges)


class LogGradient(NamedTuple):
    """The slopes of the unreliability: its derivative in the p of each of `parts`, by its size."""

    parts: Parts
    log_value: np.ndarray  # (parts,)
    log_half_width: np.ndarray  # (parts,)
    is_sampled: bool = False
    sampled_total: tuple[float, float] | None = None  # see `total`; the errors of samples partly cancel
    is_negative: np.ndarray | None = None  # (parts,). None under a monotone criterion, where no slope is

    @classmethod
    def unknown(cls, parts: Parts) -> "LogGradient":
        """Each is anywhere from 0 to 1."""
        return cls(parts, np.full(len(parts.p), -np.inf), np.zeros(len(parts.p)))

    def by_member(self, problem: Problem) -> "LogGradient":
        """For the graph's own links, nodes and groups. A link's slope is the sum of those of its edges."""
        if problem.links is None:
            return self
        own = np.r_[: problem.num_links, problem.network.num_edges : len(problem.part_numbers)]

        def summed(logs: np.ndarray) -> np.ndarray:
            # The edges that stand for no link are member -1, so they go to one more place at the end.
            totals = np.full(len(own) + 1, -np.inf)
            np.logaddexp.at(totals, problem.part_numbers, logs)
            return totals[:-1]

        values = summed(self.log_value)
        return LogGradient(self.parts.at(own), values, summed(self.log_half_width), self.is_sampled)

    def log_tolerances(self, estimate: Estimate, rtol: float) -> np.ndarray:
        """(parts,): the half-width that each slope B may have, for every measure to be precise enough."""
        parts = self.parts
        log_risk = estimate.log_unreliability
        # A tenth is left for the error of the unreliability U itself.
        log_loose = math.log(0.9 * LOOSER * rtol)
        # The criticality p B / U must be within rtol, and loosely within the largest of them.
        largest_share = (parts.log_p + self.log_value).max(initial=-np.inf)
        on_share = min(math.log(rtol) + log_risk, log_loose + largest_share)
        # The risk achievement (U + q B) / U must be loosely within itself.
        log_risk_if_down = np.logaddexp(log_risk, parts.log_q + self.log_value)
        with np.errstate(invalid="ignore"):
            for_criticality = on_share - parts.log_p
            for_achievement = log_loose + log_risk_if_down - parts.log_q
        for_birnbaum = log_loose + self.log_value.max(initial=-np.inf)
        return np.fmin(np.fmin(for_criticality, for_achievement), for_birnbaum)

    def total(self, rates: np.ndarray) -> tuple[float, float]:
        """Logs of the slopes' sum with those weights, and of the half-width of its interval."""
        if self.sampled_total:
            return self.sampled_total
        with np.errstate(divide="ignore"):
            log_rates = np.log(rates)
        log_sum = np.logaddexp.reduce(log_rates + self.log_value)
        return log_sum, np.logaddexp.reduce(log_rates + self.log_half_width)

    def shortfalls(self, solution: Solution, rtol: float) -> np.ndarray:
        """(parts,): how many times too loose each interval is. If only their sum is wanted, all are as it."""
        if solution.rates is not None:
            log_sum, log_half_width = self.total(solution.rates)
            if log_half_width == -np.inf:
                return np.zeros(len(self.log_value))
            log_relative = min(log_half_width - log_sum, _LARGEST_LOG_SHORTFALL)
            return np.full(len(self.log_value), math.exp(log_relative) / rtol)
        with np.errstate(invalid="ignore"):
            excess = self.log_half_width - self.log_tolerances(solution.estimate, rtol)
            excess = np.minimum(excess, _LARGEST_LOG_SHORTFALL)
        return np.where(self.log_half_width > -np.inf, np.exp(excess), 0)

    def is_within_reach(self, solution: Solution, rtol: float) -> bool:
        """Whether the parts that fall short are few enough to solve again, one by one."""
        short = int(np.count_nonzero(self.shortfalls(solution, rtol) > 1))
        return short * solution.seconds_again <= GRADIENT_EFFORT
