"""The Stopping Rule and the AA algorithm of Dagum, Karp, Luby and Ross, for samples in [0, 1].

Both give relative error epsilon with probability 1 - delta, whatever the distribution. They are written
from independent descriptions and public implementations, and not from the original paper.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from reljax._estimate.binomial import Counts
from reljax._estimate.interval import Interval, epsilon_for
from reljax._estimate.moments import BothSides
from reljax._estimate.sample_sizes import upsilon
from reljax._graph.parts import Problem
from reljax._methods.sampling.run import SamplerRun
from reljax._methods.scope import Refusal
from reljax._runs.rounds import Growth
from reljax._runs.run import SteppedRun
from reljax._runs.settings import RunSettings
from reljax._types import Tally

if TYPE_CHECKING:
    from reljax._methods.sampling.sampler import Sampler

T = TypeVar("T")
Rounds = Generator[Interval, None, T]  # pauses after each round of samples, so that the driver can look
_GROWTH = Growth(margin=1, least=0, most=8)


class Sums(NamedTuple):
    size: float
    total: float
    squares: float  # of deviations from the mean


class _OutOfReach(Exception):
    pass


def _last_short(high: int, target: float, total: Callable[[int], float]) -> tuple[int, float]:
    """The largest k below `high` whose rising `total(k)` is short of `target`, and that total."""
    low, gained = 0, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        more = total(middle)
        low, high, gained = (low, middle, gained) if more >= target else (middle, high, more)
    return low, gained


class DklrRun(SteppedRun):
    def __init__(self, method: "Sampler", problem: Problem, settings: RunSettings) -> None:
        if not method.bounded:
            raise Refusal(
                f"stopping={settings.stopping!r} needs bounded samples, and {method.name!r} has none; use "
                "'contraction'"
            )
        self.run, self.settings, self.name = SamplerRun(method, problem, settings), settings, method.name
        rule = "AA algorithm" if settings.stopping == "aa" else "Stopping Rule"
        self.reason = f"{method.name} ran under the {rule}"
        self.run.draw(1)  # a pilot, to see which side is the smaller
        pilot = self.run.answer(self.run.tally).value
        self.of_failure = bool(getattr(self.run.tally, "of_failure", pilot.fails <= pilot.works))
        self.log_bound = float(method.log_bound(self.run.tally))
        self.used = 0

    def answers(self) -> Iterator[Interval]:
        """A further pass follows if the sampled side proves the larger, so the passes share delta."""
        epsilon, delta = min(epsilon_for(self.settings.rtol), 0.5), 1 - self.settings.confidence
        rule = self.aa if self.settings.stopping == "aa" else self.stopping_rule
        with suppress(_OutOfReach):
            while True:
                value = Decimal((yield from rule(epsilon, 0.9 * delta))) * Decimal(self.log_bound).exp()
                answer = self.run.answer(self.run.tally).within(value, epsilon, self.of_failure)
                yield replace(answer, num_samples=self.used)
                epsilon, delta = epsilon * (0.99 * self.shrink), 0.1 * delta

    def sums(self, tally: Tally) -> Sums:
        if isinstance(tally, Counts):
            size, hits = tally.failures + tally.successes, tally[not self.of_failure]
            return Sums(size, hits, hits * (1 - hits / size))
        tally = tally[not self.of_failure] if isinstance(tally, BothSides) else tally
        scale = math.exp(tally.log_scale - self.log_bound)
        count, mean, squares = float(tally.count), float(tally.mean), float(tally.squares)
        return Sums(count, count * mean * scale, squares * scale**2)

    def _within_reach(self, chunks: float) -> float:
        if self.run.is_out_of_reach(chunks):
            raise _OutOfReach
        return chunks

    def stopping_rule(self, epsilon: float, delta: float) -> Rounds[float]:
        """Draw until the sum reaches Upsilon_1, and return that over the number of draws."""
        threshold, total, start = 1 + (1 + epsilon) * upsilon(epsilon, delta), 0.0, self.run.chunks
        while True:
            first, done = self.run.chunks, self.run.chunks - start
            needed = self._within_reach((threshold - total) / max(total, 1) * done)
            count = math.ceil(_GROWTH.next_round(done, done + needed, self.run.chunk_seconds)) if done else 1
            gained = self.sums((yield from self.run.draw_in_rounds(count))).total
            if total + gained >= threshold:
                break
            total += gained
        # Samples depend on their numbers alone, so bisection finds the one that reached the goal.
        size, left = self.run.size, threshold - total
        chunks, gained = _last_short(count, left, lambda k: self.sums(self.run.look(first, k * size)).total)
        first += chunks
        low, _ = _last_short(size, left - gained, lambda k: self.sums(self.run.look(first, k)).total)
        draws = (first - start) * self.run.size + low + 1
        self.used += draws
        return threshold / draws

    def aa(self, epsilon: float, delta: float) -> Rounds[float]:
        """A rough mean, then the variance, then as many samples as those two call for."""
        root = math.sqrt(epsilon)
        rough = yield from self.stopping_rule(min(0.5, root), delta / 3)
        inflation = 2 * (1 + root) * (1 + 2 * root) * (1 + math.log(1.5) / math.log(2 / delta))
        scale = inflation * upsilon(epsilon, delta)
        # The sample variance is the paper's mean of (Z - Z')^2 / 2, averaged over all ways to pair them.
        pairs = yield from self._draw(2 * math.ceil(scale * epsilon / rough))
        spread = max(pairs.squares / (pairs.size - 1), epsilon * rough)
        final = yield from self._draw(math.ceil(scale * spread / rough**2))
        return final.total / final.size

    def _draw(self, samples: int) -> Rounds[Sums]:
        chunks = math.ceil(self._within_reach(samples / self.run.size))
        sums = self.sums((yield from self.run.draw_in_rounds(chunks)))
        self.used += int(sums.size)
        return sums
