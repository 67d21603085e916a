"""The question of `sweep`: the reliability at many points, which share a time limit and perhaps a plan.

A plan is tried before the first point, and after each point until one has been made. The points that it does
not answer are solved one by one. Time that is left over goes to those that had too little.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reljax._criteria.problem import JudgedProblem, is_monotone
from reljax._engine.question import Question
from reljax._engine.scheduler import answer_within
from reljax._estimate.estimate import Estimate
from reljax._estimate.interval import UNKNOWN
from reljax._estimate.rows import stacked
from reljax._graph.parts import Problem
from reljax._methods.method import Method
from reljax._questions.solve.question import reliability_of
from reljax._questions.sweep.neighbours import between_neighbours, farthest, is_blank
from reljax._questions.sweep.shared_plan import estimates_by_plan, plan_method
from reljax._runs.progress_bar import Headway
from reljax._runs.settings import RunSettings
from reljax._structure.deadline import OutOfTime, cut_off_after, is_cut_off
from reljax._structure.heartbeat import now_doing

_WORTH_A_PLAN = 4  # points
_SHORT_OF_TIME = 10.0  # seconds, in which a sampler's compile is a large part

# The cost model: the seconds for one point, under which it would seldom get an answer.
_LEAST_SECONDS = 0.25
_LEAST_SECONDS_AN_EDGE = 1e-4


class Curve(NamedTuple):
    """The answer of a sweep: the estimates so far, by point."""

    estimates: dict[int, Estimate]
    latest: int | None = None  # the point that was just solved by itself, if one was


class Sweep(Question[Curve, Estimate]):
    """`first` is the problem at any one point. `values` is (points,) or (points, links)."""

    shares_out_time = True

    def __init__(
        self, first: Problem, values: np.ndarray, method: Method | None, settings: RunSettings, reduce: bool
    ) -> None:
        super().__init__(settings)
        self.first = first
        self.values = values
        self.method = method
        self.reduce = reduce
        self._least_seconds = _LEAST_SECONDS + _LEAST_SECONDS_AN_EDGE * first.network.num_edges
        # From the commonest failures to the rarest: a beam that is tuned at one point also suits the rarer.
        totals = values.reshape(len(values), -1).sum(axis=1)
        self._pending: list[int] = np.argsort(-totals, kind="stable").tolist()
        self._ranks = np.argsort(self._pending)
        self._estimates: dict[int, Estimate] = {}
        self._seconds_taken: dict[int, float] = {}  # by each point that was solved by itself

    def unknown(self) -> Curve:
        return Curve({})

    def answers(self) -> Iterator[Curve]:
        self._try_a_plan(0)
        yield Curve(self._estimates)
        if self.settings.seconds_left < _SHORT_OF_TIME:  # the rare failures seldom need a compile
            self._pending.reverse()
        has_plan = False
        while self._pending and self._has_time():
            point = self._next_point()
            started = time.monotonic()
            self._first_try(point)
            yield Curve(self._estimates, point)
            # This includes the report of its progress, which the later points will need time for too.
            self._seconds_taken[point] = time.monotonic() - started
            has_plan = has_plan or self._try_a_plan(point)
        if self.settings.max_seconds:
            yield from self._second_tries()

    def _problem(self, point: int) -> Problem:
        return self.first.with_edges(self.values[point])

    def _has_time(self) -> bool:
        """One point is tried even after the deadline, or nothing at all might be known."""
        return self.settings.seconds_left > 0 if self._seconds_taken else not is_cut_off()

    def _next_point(self) -> int:
        """If not all can be solved, those that are solved are spread out, to bound the rest closely."""
        if self._seconds_taken:
            seconds_each = np.mean(list(self._seconds_taken.values()))
            if seconds_each * len(self._pending) > self.settings.seconds_left:
                return farthest(self._pending, self._estimates, self._ranks)
        return self._pending[0]

    def _first_try(self, point: int) -> None:
        share = max(self.settings.seconds_left / len(self._pending), self._least_seconds)
        self._pending.remove(point)
        self._solve(point, min(share, max(self.settings.seconds_left, 0)))

    def _second_tries(self) -> Iterator[Curve]:
        """For the points that had too little time, and first for those of which nothing is known."""
        short = [point for point in self._seconds_taken if not self._estimates[point].converged]
        short.sort(key=lambda point: not is_blank(self._estimates[point]))
        for done, point in enumerate(short):
            # A second try starts afresh, so it needs clearly more time than the first had.
            useful = 2 * self._seconds_taken[point]
            if is_blank(self._estimates[point]):
                useful = self._least_seconds
            left = self.settings.seconds_left
            if useful <= left:
                self._solve(point, max(left / (len(short) - done), useful))
                yield Curve(self._estimates, point)

    def _solve(self, point: int, seconds: float) -> None:
        limit = self.settings.max_seconds
        settings = self.settings.substream(point).lasting(seconds if limit else None)
        if limit and limit >= _SHORT_OF_TIME:
            # The points share a sampler's compile, so sampling pays sooner than for one point alone.
            settings = replace(settings, searching=seconds / 4)
        found = answer_within(
            reliability_of(self._problem(point), self.method, settings, self.reduce)
        ).estimate
        self._estimates[point] = min(found, self._estimates.get(point, found), key=_roughness)

    def _try_a_plan(self, point: int) -> bool:
        """Answer the pending points that a plan, tuned at `point`, can. False if none was worth making."""
        if not self.reduce or len(self._pending) < _WORTH_A_PLAN or isinstance(self.first, JudgedProblem):
            return False
        now_doing("trying one plan for many points")
        tuned = self._problem(point)
        seconds = self.settings.seconds_left
        # Half of the time is kept for single points, in case the plan comes to nothing.
        with suppress(OutOfTime), cut_off_after(time.monotonic() + seconds / 2):
            planned = plan_method(self.method, tuned, self._estimates.get(point), seconds / 4)
            if planned is None:
                return False
            estimates = estimates_by_plan(planned, tuned, map(self._problem, self._pending))
            for each, estimate in zip(self._pending, estimates, strict=False):
                if estimate.rel_error <= self.settings.rtol:
                    self._estimates[each] = estimate
        self._pending = [each for each in self._pending if each not in self._estimates]
        return True

    def headway(self, answer: Curve) -> Headway | None:
        if answer.latest is None:
            return None
        return Headway.by_count(len(answer.estimates), len(self.values))

    def preview(self, answer: Curve) -> Estimate:
        if answer.latest is None:
            return UNKNOWN.estimate("none", False, "")
        return answer.estimates[answer.latest]

    def result(self, answer: Curve) -> Estimate:
        return stacked([self._final(point, answer.estimates) for point in range(len(self.values))], "Points")

    def _final(self, point: int, estimates: dict[int, Estimate]) -> Estimate:
        """A point that had too little time may be better bounded by its neighbours."""
        own = estimates.get(point)
        if own is not None and not (self.settings.max_seconds and is_blank(own)):
            return own
        # Unless the criterion is monotone, a point need not lie between its neighbours.
        bounded = between_neighbours(point, self.values, estimates if is_monotone(self.first) else {})
        return bounded if own is None else min(own, bounded, key=_roughness)


def _roughness(estimate: Estimate) -> tuple[bool, bool, float]:
    """Of two answers for one point, the lesser is the better."""
    intervals = estimate.log_reliability_interval, estimate.log_unreliability_interval
    log_width = max(high - low if high > low else 0 for low, high in intervals)
    return not estimate.converged, is_blank(estimate), log_width
