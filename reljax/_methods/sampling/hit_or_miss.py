"""Samplers on the host whose answer is a known total times the share of trials that hit.

The interval is that of a binomial, so it holds whatever the trials have failed to see.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from reljax._estimate.binomial import Counts
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import ONE, ZERO, Outcome
from reljax._methods.sampling.run import GROWTH
from reljax._runs.run import SteppedRun
from reljax._runs.settings import RunSettings
from reljax._runs.workers import on_all_cores

_FEW_HITS = 3  # up to which the width falls as the trials, and not as their root
_LEAST_TRIAL = 0.5  # modelled seconds, before a run with so few is judged


class Trials(ABC):
    """A chunk holds `size` of them, and takes `seconds` by a model."""

    log_total: float
    size: int
    seconds: float

    @abstractmethod
    def hits(self, rng: np.random.Generator) -> int:
        """In one chunk."""

    def draw(self, seed: np.ndarray, chunks: range) -> Counts:
        """Its `failures` are the hits."""
        hits = sum(
            on_all_cores(lambda chunk: self.hits(np.random.default_rng([*seed.tolist(), chunk])), chunks)
        )
        return Counts(np.float64(hits), np.float64(len(chunks) * self.size - hits))


class HitOrMissRun(SteppedRun):
    """To the sampled chance is added one that is `known`, and to its upper end one that is `unsampled`."""

    def __init__(
        self,
        name: str,
        trials: Trials,
        settings: RunSettings,
        *,
        of_failure: bool,
        known: Decimal = ZERO,
        unsampled: Decimal = ZERO,
    ) -> None:
        self.name, self.trials, self.settings = name, trials, settings
        self.of_failure, self.known, self.unsampled = of_failure, known, unsampled
        self.counts, self.chunks = Counts(0.0, 0.0), 0

    def answers(self) -> Iterator[Interval]:
        count, seconds = 2, self.trials.seconds
        while True:
            drawn = self.trials.draw(np.asarray(self.settings.seed), range(self.chunks, self.chunks + count))
            self.counts, self.chunks = self.counts.merge(drawn, np), self.chunks + count
            yield self._interval()
            needed = self._chunks_needed(self.shrink)
            if not self.settings.max_seconds and GROWTH.is_hopeless(self.chunks, needed, seconds):
                return
            count = max(math.ceil(GROWTH.next_round(self.chunks, needed, seconds)), 2)

    def _chunks_needed(self, shrink: float) -> float:
        return self.chunks / max(shrink, 1e-9) ** (
            2 if self.counts.failures > _FEW_HITS or not self.known else 1
        )

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        is_judged = self.counts.failures > _FEW_HITS or self.chunks * self.trials.seconds > _LEAST_TRIAL
        return is_judged and (self._chunks_needed(shrink) - self.chunks) * self.trials.seconds > seconds

    def _interval(self) -> Interval:
        (hits, misses), total = self.counts, Decimal(self.trials.log_total).exp()
        shares = self.counts.summary(self.settings.confidence, np).log_unreliability
        value, low, high = (self.known + total * Decimal(float(x)).exp() for x in shares)
        chances = (min(x, ONE) for x in (value, low, high + self.unsampled))
        middle, least, most = (Outcome(1 - x, x) if self.of_failure else Outcome(x, 1 - x) for x in chances)
        worst, best = (most, least) if self.of_failure else (least, most)
        error = total * Decimal(math.sqrt(max(hits * misses / (hits + misses), 1)) / (hits + misses))
        return Interval(middle, worst, best, error, "statistical", int(hits + misses))
