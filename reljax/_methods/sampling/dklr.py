"""The Stopping Rule and the AA algorithm of Dagum, Karp, Luby and Ross, for samples in [0, 1].

To stop once an interval looks narrow makes its coverage only approximate. These two rules give a relative
error of at most epsilon with probability 1 - delta, whatever the distribution of the samples. The Stopping
Rule draws until the sum of the samples reaches a threshold, so it draws more where the mean is smaller. The
AA algorithm also estimates the variance, and draws fewer where that is small.

They are written from independent descriptions and public implementations, and not from the original paper.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple, TypeVar

from reljax._estimate.binomial import Counts
from reljax._estimate.interval import Interval, epsilon_for
from reljax._estimate.moments import BothSides
from reljax._estimate.sample_sizes import upsilon
from reljax._graph.parts import Problem
from reljax._methods.sampling.estimator import Estimator
from reljax._methods.sampling.run import SamplerRun
from reljax._methods.scope import Refusal
from reljax._runs.rounds import Growth
from reljax._runs.run import SteppedRun
from reljax._runs.settings import RunSettings
from reljax._types import Tally

T = TypeVar("T")
# Work that returns a T. It pauses after each round of samples with an answer, so that the driver can look.
InRounds = Generator[Interval, None, T]

_GROWTH = Growth(margin=1, least=0, most=8)
_LARGEST_EPSILON = 0.5
# A run may take several passes, which together must miss with a chance of at most delta. So each spends a
# share of what is left of delta, and leaves the rest to those after it.
_DELTA_SPENT = 0.9
_DELTA_LEFT = 0.1
_EPSILON_MARGIN = 0.99  # a further pass aims a little under the width that is asked for


class _Sums(NamedTuple):
    """Of samples that are scaled into [0, 1]."""

    size: float
    total: float
    squares: float  # of deviations from the mean


class _OutOfReach(Exception):
    """The rule would need more samples than a run without a time limit may draw."""


class DklrRun(SteppedRun):
    """A sampler under the rule that `settings.stopping` names."""

    def __init__(self, method: Estimator, problem: Problem, settings: RunSettings) -> None:
        if not method.bounded:
            raise Refusal(
                f"stopping={settings.stopping!r} needs bounded samples, and {method.name!r} has none; use "
                "'contraction'"
            )
        self.name = method.name
        rule = "AA algorithm" if settings.stopping == "aa" else "Stopping Rule"
        self.reason = f"{method.name} ran under the {rule}"
        self._settings = settings
        self._run = SamplerRun(method, problem, settings)
        self._samples_used = 0

        # Some methods sample one side only, and their tally says which. For the others, the rule is applied
        # to the side that a pilot chunk finds the smaller.
        pilot = self._run.draw(1)
        found = self._run.answer(pilot).value
        self._of_failure = bool(getattr(pilot, "of_failure", found.fails <= found.works))
        self._log_bound = float(method.log_bound(pilot))

    def answers(self) -> Iterator[Interval]:
        """One pass of the rule is enough unless the sampled side proves the larger. More then follow."""
        epsilon = min(epsilon_for(self._settings.rtol), _LARGEST_EPSILON)
        delta = 1 - self._settings.confidence
        rule = self._aa if self._settings.stopping == "aa" else self._stopping_rule
        with suppress(_OutOfReach):
            while True:
                scaled_mean = yield from rule(epsilon, _DELTA_SPENT * delta)
                mean = Decimal(scaled_mean) * Decimal(self._log_bound).exp()
                answer = self._run.answer(self._run.tally).within(mean, epsilon, self._of_failure)
                yield replace(answer, num_samples=self._samples_used)
                epsilon *= _EPSILON_MARGIN * self.shrink
                delta *= _DELTA_LEFT

    def _stopping_rule(self, epsilon: float, delta: float) -> InRounds[float]:
        """Draw until the sum reaches the threshold Upsilon_1, and return that over the number of draws."""
        run = self._run
        threshold = 1 + (1 + epsilon) * upsilon(epsilon, delta)
        first_chunk = run.chunks
        total = 0.0
        while True:
            chunks_done = run.chunks - first_chunk
            count = self._next_round(chunks_done, total, threshold)
            tally = yield from run.draw_in_rounds(count)
            gained = self._sums(tally).total
            if total + gained >= threshold:
                break
            total += gained

        # The last round went past the threshold, and the rule counts only the draws up to it.
        draws = chunks_done * run.size
        draws += self._draws_to_reach(threshold - total, first_chunk + chunks_done, count)
        self._samples_used += draws
        return threshold / draws

    def _next_round(self, chunks_done: int, total: float, threshold: float) -> int:
        """The chunks to draw next, toward those that would reach the threshold at the rate so far."""
        if not chunks_done:
            return 1
        chunks_left = (threshold - total) / max(total, 1) * chunks_done
        self._require_within_reach(chunks_left)
        return math.ceil(_GROWTH.next_round(chunks_done, chunks_done + chunks_left, self._run.chunk_seconds))

    def _draws_to_reach(self, target: float, first_chunk: int, chunks: int) -> int:
        """The fewest samples from `first_chunk` on whose sum reaches `target`, as that of `chunks` does.

        A sample depends on its number alone, so it can be drawn again. Bisection finds first the chunk that
        reaches the target, and then the sample.
        """
        size = self._run.size

        def total_of(first: int, samples: int) -> float:
            return self._sums(self._run.look(first, samples)).total

        full_chunks, gained = _last_short_of(target, chunks, lambda k: total_of(first_chunk, k * size))
        last_chunk = first_chunk + full_chunks
        samples, _ = _last_short_of(target - gained, size, lambda k: total_of(last_chunk, k))
        return full_chunks * size + samples + 1

    def _aa(self, epsilon: float, delta: float) -> InRounds[float]:
        """A rough mean, then the variance, then as many samples as those two call for."""
        root = math.sqrt(epsilon)
        rough_mean = yield from self._stopping_rule(min(0.5, root), delta / 3)

        inflation = 2 * (1 + root) * (1 + 2 * root) * (1 + math.log(1.5) / math.log(2 / delta))
        upsilon_2 = inflation * upsilon(epsilon, delta)
        # The paper takes the mean of (Z - Z')^2 / 2 over pairs of samples. The sample variance is that mean,
        # averaged over all the ways to pair them.
        pairs = yield from self._draw(2 * math.ceil(upsilon_2 * epsilon / rough_mean))
        variance = max(pairs.squares / (pairs.size - 1), epsilon * rough_mean)

        final = yield from self._draw(math.ceil(upsilon_2 * variance / rough_mean**2))
        return final.total / final.size

    def _draw(self, samples: int) -> InRounds[_Sums]:
        """At least that many fresh samples, in whole chunks."""
        chunks = samples / self._run.size
        self._require_within_reach(chunks)
        tally = yield from self._run.draw_in_rounds(math.ceil(chunks))
        sums = self._sums(tally)
        self._samples_used += int(sums.size)
        return sums

    def _require_within_reach(self, chunks: float) -> None:
        if self._run.is_out_of_reach(chunks):
            raise _OutOfReach

    def _sums(self, tally: Tally) -> _Sums:
        """The sums of the side that the rule is applied to."""
        if isinstance(tally, Counts):
            size = tally.failures + tally.successes
            hits = tally.failures if self._of_failure else tally.successes
            return _Sums(size, hits, hits * (1 - hits / size))
        if isinstance(tally, BothSides):
            tally = tally.failure if self._of_failure else tally.success
        scale = math.exp(tally.log_scale - self._log_bound)
        size = float(tally.count)
        return _Sums(size, size * float(tally.mean) * scale, float(tally.squares) * scale**2)


def _last_short_of(target: float, high: int, total: Callable[[int], float]) -> tuple[int, float]:
    """The largest k below `high` for which the rising `total(k)` is short of `target`, and that total."""
    low = 0
    total_at_low = 0.0
    while high - low > 1:
        middle = (low + high) // 2
        total_at_middle = total(middle)
        if total_at_middle >= target:
            high = middle
        else:
            low = middle
            total_at_low = total_at_middle
    return low, total_at_low
