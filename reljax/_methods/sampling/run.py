"""Run a sampler in growing rounds, until its interval is narrow enough or that proves out of reach.

The width of an interval falls as the root of the number of samples, so each answer says how many more are
needed. Rounds are sized by a model of time and not by a clock, so a key repeats any run that has no
`max_seconds`.
"""

import math
import time
from collections.abc import Generator
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from reljax._estimate.interval import UNKNOWN, Interval
from reljax._graph.parts import Problem
from reljax._kernels.loops import simd_jit
from reljax._methods.sampling.estimator import Estimator
from reljax._methods.sampling.span import MAX_CHUNKS, Span
from reljax._runs.placement import for_sampling
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT, Growth
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._types import PyTree, Tally

E = TypeVar("E", bound=Estimator)

GROWTH = Growth(margin=1.02, least=1 / 32, most=7)
LEAST_CHUNKS = 2  # in a round, so that two cores have work
LEAST_SHRINK = 1e-9  # of an interval's width that is aimed at, so that the work needed stays finite

# In modelled seconds.
_FIRST_ROUND = 0.001
_LONGEST_OVERRUN = 1.0  # of `max_seconds`, by a chunk, which cannot be stopped once it has begun

# A run is not found hopeless before it has this many samples, since fewer say little about how many are
# needed, unless even those take this many modelled seconds.
_SAMPLES_TO_JUDGE = 16
_SECONDS_TO_JUDGE = MOST_EFFORT / 4

# A run has stalled if this many times the samples changed its width by a factor within this range.
_STALLED_GROWTH = 8
_STALLED_LOW, _STALLED_HIGH = 0.8, 1.2


@simd_jit
def _tally(method: Estimator, arguments: PyTree, span: Span) -> Tally:
    (tally,) = span.spread(lambda *given: (method.tally_shared(*given),), *arguments)
    return tally


class _Round(NamedTuple):
    """Where a run stood after one round."""

    chunks: int
    rel_width: float


class SamplerRun(Run, Generic[E]):
    """The samples drawn so far for one problem: `chunks` chunks of `size` samples, summed up in `tally`."""

    def __init__(self, method: E, problem: Problem, settings: RunSettings) -> None:
        self._place = for_sampling(problem.parts, settings)
        method = method.in_form(self._place.is_wide)
        problem, arrays = method.prepare_problem(problem)
        self.method = method
        self.settings = settings
        self.name = method.name
        self.size = method.batch(arrays, None)
        self.chunk_seconds = 1e-9 * self.size * method.nanoseconds(arrays)  # modelled
        # What every round passes to the compiled code.
        shared = method.shared(arrays, problem.parts.padded(), self._place)
        self.arguments = self._place.put((shared, settings.seed))
        self.chunks = 0
        self.tally: Tally = None
        self._rounds: list[_Round] = []
        self._has_answered = False
        self._chunks_a_second = math.inf  # by the clock, which only `max_seconds` consults

    def improve(self, shrink: float) -> Interval | None:
        """Sample toward an interval `shrink` times as loose. None once that is out of reach."""
        is_first_call = not self._has_answered
        self._has_answered = True
        if self.chunk_seconds > max(self.settings.seconds_left, 0) + _LONGEST_OVERRUN:
            return UNKNOWN if is_first_call else None
        count = self._next_round(shrink) if self._rounds else self._first_round()
        if count < 1:
            return None
        started = time.monotonic()
        self.draw(count)
        self._chunks_a_second = count / max(time.monotonic() - started, 1e-6)
        answer = self.answer(self.tally)
        self._rounds.append(_Round(self.chunks, answer.rel_width))
        return answer

    def answer(self, tally: Tally) -> Interval:
        """The interval of `tally`, which is charged with all the samples of the run."""
        return Interval.sampled(tally.summary(self.settings.confidence, np), self.chunks * self.size)

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        return self._is_hopeless(shrink) or self._chunks_needed(shrink) * self.chunk_seconds > seconds

    def is_out_of_reach(self, chunks: float) -> bool:
        """Whether so many chunks would take too long for a caller who has set no time limit."""
        return self.settings.max_seconds is None and chunks * self.chunk_seconds > MOST_EFFORT

    def draw(self, count: int) -> Tally:
        """Add `count` chunks to the run's tally, and return their own."""
        mesh = self._place.mesh
        # Each thread gets one job, as the system often wakes two short jobs on the same core.
        jobs = min(count, self._place.threads)
        boundaries = [self.chunks + count * job // jobs for job in range(jobs + 1)]
        spans = [
            Span.of((stop - first) * self.size, self.size, first, mesh)
            for first, stop in pairwise(boundaries)
        ]
        drawn = reduce(_merged, self._tallies(spans))
        self.tally = _merged(self.tally, drawn)
        self.chunks += count
        return drawn

    def draw_in_rounds(self, chunks: int) -> Generator[Interval, None, Tally]:
        """Draw that many chunks and return their tally.

        After each round it yields an answer, so that the driver can report progress and keep its time limit.
        That answer is not trusted, so the driver does not take it as a reason to stop.
        """
        longest_round = max(math.ceil(LONGEST_ROUND / self.chunk_seconds), LEAST_CHUNKS)
        tally = None
        while chunks:
            count = min(chunks, longest_round)
            tally = _merged(tally, self.draw(count))
            chunks -= count
            yield replace(self.answer(self.tally), trusted=False)
        return tally

    def look(self, first: int, samples: int) -> Tally:
        """The tally of that many samples from chunk `first` on. They are not added to the run."""
        (tally,) = self._tallies([Span.of(samples, self.size, first)])
        return tally

    def _tallies(self, spans: list[Span]) -> list[Tally]:
        return self._place.run(lambda span: _tally(self.method, self.arguments, span), spans)

    def _first_round(self) -> int:
        """The chunks to start with: an even number, or one if two would pass the time limit."""
        if LEAST_CHUNKS * self.chunk_seconds < self.settings.seconds_left + _LONGEST_OVERRUN:
            return LEAST_CHUNKS * math.ceil(_FIRST_ROUND / LEAST_CHUNKS / self.chunk_seconds)
        return 1

    def _next_round(self, shrink: float) -> int:
        """The chunks to draw next, or 0 to give up. A run with a time limit never gives up before it."""
        if self.settings.max_seconds is None and self._is_hopeless(shrink):
            return 0
        wanted = GROWTH.next_round(self.chunks, self._chunks_needed(shrink), self.chunk_seconds)
        in_time = max(self.settings.seconds_left * self._chunks_a_second, 1)
        return math.ceil(min(max(wanted, LEAST_CHUNKS), in_time, MAX_CHUNKS - self.chunks))

    def _chunks_needed(self, shrink: float) -> float:
        """How many chunks in all would make the interval `shrink` times as loose."""
        return self.chunks / max(shrink, LEAST_SHRINK) ** 2

    def _is_hopeless(self, shrink: float) -> bool:
        """Whether the run has shown that it will not reach such an interval in any time that is allowed."""
        has_enough_samples = self.chunks * self.size >= _SAMPLES_TO_JUDGE
        has_run_long = self.chunks * self.chunk_seconds > _SECONDS_TO_JUDGE
        if not (has_enough_samples or has_run_long):
            return False
        needed = math.inf if self._has_stalled() else self._chunks_needed(shrink)
        growth = GROWTH._replace(patience=max(MOST_EFFORT, self.settings.max_seconds or 0))
        return growth.is_hopeless(self.chunks, needed, self.chunk_seconds)

    def _has_stalled(self) -> bool:
        """Whether many more samples left the width as it was, as they do when it bounds a bias."""
        much_earlier = [past for past in self._rounds if _STALLED_GROWTH * past.chunks <= self.chunks]
        if not much_earlier:
            return False
        earlier_width = much_earlier[-1].rel_width
        return _STALLED_LOW * earlier_width < self._rounds[-1].rel_width < _STALLED_HIGH * earlier_width


def _merged(total: Tally | None, more: Tally) -> Tally:
    return more if total is None else total.merge(more, np)
