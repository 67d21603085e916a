"""The work of a sweep: which point gets how much time, and which share a plan."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._graph.padding import stack_leaves
from reljax._graph.parts import ByKind, Problem
from reljax._kernels.forms import is_wide_here
from reljax._kernels.isolation import isolated_jit
from reljax._methods.method import Method, PlannedMethod
from reljax._methods.scope import Refusal
from reljax._questions.solve.driver import solve_problem
from reljax._questions.sweep.curve import between_neighbours, farthest, is_blank
from reljax._runs.settings import RunSettings
from reljax._runs.workers import on_all_cores, on_device
from reljax._structure.deadline import OutOfTime, cut_off_after, is_cut_off
from reljax._types import PyTree

_WORTH_A_PLAN = 4  # points
_BATCH = 10  # points a call
_SHORT_OF_TIME = 10.0  # seconds
_LEAST_SHARE, _AN_EDGE = 0.25, 1e-4  # seconds for one point, under which it would seldom get an answer


class SweepPoints:
    """The points still `pending`, from the commonest failures to the rarest, and the `results` so far."""

    def __init__(
        self, first: Problem, values: np.ndarray, method: Method, settings: RunSettings, reduce: bool
    ) -> None:
        self.first, self.values = first, values
        self.method, self.settings, self.reduce = method, settings, reduce
        self.pending = np.argsort(-values.reshape(len(values), -1).sum(axis=1), kind="stable").tolist()
        self.ranks = np.argsort(self.pending)
        self.results: dict[int, Estimate] = {}

    def problem(self, point: int) -> Problem:
        return self.first.with_edges(self.values[point])

    def points(self) -> Iterator[int]:
        """Answer the points, and yield each that was solved by itself."""
        settings, has_plan, tried = self.settings, False, dict[int, float]()
        least = _LEAST_SHARE + _AN_EDGE * self.first.network.num_edges
        self.try_a_plan(0)
        if settings.seconds_left < _SHORT_OF_TIME:  # the rare failures seldom need a compile
            self.pending.reverse()
        while self.pending and (settings.seconds_left > 0 if tried else not is_cut_off()):
            is_short = (
                bool(tried) and np.mean(list(tried.values())) * len(self.pending) > settings.seconds_left
            )
            point = farthest(self.pending, self.results, self.ranks) if is_short else self.pending[0]
            share, started = max(settings.seconds_left / len(self.pending), least), time.monotonic()
            self.pending.remove(point)
            self.solve(point, min(share, max(settings.seconds_left, 0)))
            yield point
            tried[point] = time.monotonic() - started
            has_plan = has_plan or self.try_a_plan(point)
        yield from self._again(tried, least) if settings.max_seconds else ()

    def _again(self, tried: dict[int, float], least: float) -> Iterator[int]:
        """Time that is left goes to the points that had too little, and first to the blank ones."""
        short = [point for point in tried if not self.results[point].converged]
        short.sort(key=lambda point: not is_blank(self.results[point]))
        for turn, point in enumerate(short):
            left = self.settings.seconds_left
            useful = least if is_blank(self.results[point]) else 2 * tried[point]
            if useful <= left:
                self.solve(point, max(left / (len(short) - turn), useful))
                yield point

    def solve(self, point: int, seconds: float) -> None:
        own = self.settings.substream(point).lasting(self.settings.max_seconds and seconds)
        if (self.settings.max_seconds or 0) >= _SHORT_OF_TIME:  # the points share a sampler's compile
            own = replace(own, searching=seconds / 4)
        found = solve_problem(self.problem(point), self.method, own, self.reduce).estimate
        self.results[point] = min(found, self.results.get(point, found), key=_roughness)

    def try_a_plan(self, point: int) -> bool:
        """Answer the pending points that a plan, tuned at `point`, can. False if none was worth making."""
        if not self.reduce or len(self.pending) < _WORTH_A_PLAN:
            return False
        tuned, seconds = self.problem(point), self.settings.seconds_left
        with suppress(OutOfTime), cut_off_after(time.monotonic() + seconds / 2):
            if not (planned := self.method.sweep_plan(tuned, self.results.get(point), seconds / 4)):
                return False
            found = zip(
                self.pending, _by_plan(planned, tuned, list(map(self.problem, self.pending))), strict=False
            )
            self.results.update((i, each) for i, each in found if each.rel_error <= self.settings.rtol)
            self.pending = [i for i in self.pending if i not in self.results]
        return True

    def estimates(self) -> list[Estimate]:
        def final(point: int) -> Estimate:
            own = self.results.get(point)
            if own and not (self.settings.max_seconds and is_blank(own)):
                return own
            bounded = between_neighbours(point, self.values, self.results)
            return min(own or bounded, bounded, key=_roughness)

        return list(map(final, range(len(self.values))))


def _roughness(estimate: Estimate) -> tuple[bool, bool, float]:
    """Of two answers for one point, the lesser is the better."""
    intervals = estimate.log_reliability_interval, estimate.log_unreliability_interval
    width = max(high - low if high > low else 0 for low, high in intervals)
    return not estimate.converged, is_blank(estimate), width


@isolated_jit
def _evaluate(method: PlannedMethod, arrays: PyTree, rows: ByKind) -> Estimate:
    return jax.lax.map(
        lambda p: method.evaluate(arrays, p, None, None), rows, batch_size=_BATCH if method.is_wide else None
    )


def _by_plan(method: PlannedMethod, tuned: Problem, problems: list[Problem]) -> list[Estimate]:
    """The estimates of one plan for those problems, or none if it refuses."""
    try:
        method.require(tuned.network)
        arrays = on_device(method.prepare(tuned.network, tuned.edges))
    except Refusal:
        return []
    rows = [problem.parts.padded().tails for problem in problems]
    full = rows + rows[-1:] * (-len(rows) % _BATCH)
    batches = [stack_leaves(full[i : i + _BATCH]) for i in range(0, len(full), _BATCH)]
    parts = on_all_cores(partial(_evaluate, method.in_form(is_wide_here()), arrays), batches)
    whole = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    leaves, structure = jax.tree.flatten(replace(whole, num_samples=np.zeros(len(rows), np.int64)))
    return [jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]) for row in range(len(rows))]
