"""Run a sampler in growing rounds."""

import math
import time
from collections.abc import Generator
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from reljax._estimate.interval import UNKNOWN, Interval
from reljax._graph.parts import Problem
from reljax._kernels.forms import is_wide_here
from reljax._kernels.loops import simd_jit
from reljax._methods.sampling.span import MAX_CHUNKS, Span
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT, Growth
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.workers import on_all_cores, on_device, threads
from reljax._types import PyTree, Tally

if TYPE_CHECKING:
    from reljax._methods.sampling.sampler import Sampler

FIRST_ROUND = 0.001  # modelled seconds
LONGEST_OVERRUN = 1.0  # of max_seconds, by one chunk
LEAST_SAMPLES = 16  # drawn before giving up, since fewer say little about how many are needed
GROWTH = Growth(margin=1.02, least=1 / 32, most=7)


@simd_jit
def _tally(method: "Sampler", arguments: PyTree, span: Span) -> Tally:
    return span.spread(lambda *given: (method.tally_shared(*given),), *arguments)[0]


class SamplerRun(Run):
    """The samples drawn so far for one problem."""

    def __init__(self, method: "Sampler", problem: Problem, settings: RunSettings) -> None:
        method = method.in_form(is_wide_here(settings.mesh))
        problem, arrays = method.prepare_problem(problem)
        self.method, self.settings, self.name = method, settings, method.name
        self.size = method.batch(arrays, None)
        self.chunk_seconds = 1e-9 * self.size * method.nanoseconds(arrays)
        arguments = method.shared(arrays, problem.parts.padded()), settings.seed
        self.arguments = arguments if settings.mesh else on_device(arguments)
        self.chunks, self.answered = 0, False
        self.tally: Tally = None
        self.chunks_a_second = math.inf
        self.widths: list[tuple[int, float]] = []  # chunks so far, and the relative width then

    def improve(self, shrink: float) -> Interval | None:
        """Sample toward an interval `shrink` times as wide. None once that is out of reach."""
        if self.chunk_seconds > max(self.settings.seconds_left, 0) + LONGEST_OVERRUN:
            answered, self.answered = self.answered, True
            return None if answered else UNKNOWN
        self.answered = True
        count = self._round_size(shrink)
        if count < 1:
            return None
        started = time.monotonic()
        self.draw(count)
        self.chunks_a_second = count / max(time.monotonic() - started, 1e-6)
        answer = self.answer(self.tally)
        self.widths.append((self.chunks, answer.rel_width))
        return answer

    def answer(self, tally: Tally) -> Interval:
        return Interval.sampled(tally.summary(self.settings.confidence, np), self.chunks * self.size)

    def _stalled(self) -> bool:
        """Whether eight times the samples left the width as it was, as when it bounds a bias."""
        earlier = [width for chunks, width in self.widths if 8 * chunks <= self.chunks]
        return bool(earlier) and 0.8 * earlier[-1] < self.widths[-1][1] < 1.2 * earlier[-1]

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        spent, needed = self.chunks * self.chunk_seconds, self.chunks / max(shrink, 1e-9) ** 2
        judged = self.chunks * self.size >= LEAST_SAMPLES or spent > MOST_EFFORT / 4
        growth = GROWTH._replace(patience=max(MOST_EFFORT, self.settings.max_seconds or 0))
        at_this_rate = math.inf if self._stalled() else needed
        hopeless = growth.is_hopeless(self.chunks, at_this_rate, self.chunk_seconds)
        return (judged and hopeless) or needed * self.chunk_seconds > seconds

    def _round_size(self, shrink: float) -> int:
        if not self.widths:
            pairs = math.ceil(FIRST_ROUND / 2 / self.chunk_seconds)
            return 2 * pairs if 2 * self.chunk_seconds < self.settings.seconds_left + LONGEST_OVERRUN else 1
        if self.settings.max_seconds is None and self.is_too_slow(shrink, math.inf):
            return 0
        needed = self.chunks / max(shrink, 1e-9) ** 2
        count = max(GROWTH.next_round(self.chunks, needed, self.chunk_seconds), 2)
        in_time = max(self.settings.seconds_left * self.chunks_a_second, 1)
        return math.ceil(min(count, in_time, MAX_CHUNKS - self.chunks))

    def is_out_of_reach(self, chunks: float) -> bool:
        return self.settings.max_seconds is None and chunks * self.chunk_seconds > MOST_EFFORT

    def draw_in_rounds(self, chunks: int) -> Generator[Interval, None, Tally]:
        """Draw that many chunks and return their tally. Between rounds, yields an answer not to stop on."""
        tally = None
        while chunks:
            count = min(chunks, max(math.ceil(LONGEST_ROUND / self.chunk_seconds), 2))
            drawn, chunks = self.draw(count), chunks - count
            tally = drawn if tally is None else tally.merge(drawn, np)
            yield replace(self.answer(self.tally), trusted=False)
        return tally

    def look(self, first: int, samples: int) -> Tally:
        """The tally of that many samples from chunk `first` on. They are not counted."""
        span = Span.of(samples, self.size, first)
        return on_all_cores(lambda span: _tally(self.method, self.arguments, span), [span])[0]

    def draw(self, count: int) -> Tally:
        """Add `count` chunks to the tally, and return their own."""
        # One job a thread: the system often wakes two short ones on the same core.
        jobs = 1 if self.settings.mesh else min(count, threads())
        cuts = [self.chunks + count * j // jobs for j in range(jobs + 1)]
        spans = [Span.of((b - a) * self.size, self.size, a, self.settings.mesh) for a, b in pairwise(cuts)]
        tallies = on_all_cores(lambda span: _tally(self.method, self.arguments, span), spans)
        drawn = reduce(lambda a, b: a.merge(b, np), tallies)
        self.tally = drawn if self.tally is None else self.tally.merge(drawn, np)
        self.chunks += count
        return drawn
