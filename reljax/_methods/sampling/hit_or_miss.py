"""Hit-or-miss sampling on the host: the answer is a known total times the share of trials that hit.

The total is an upper bound on the chance that is sought, and a trial draws one of the cases that the bound
counts. The number of hits is binomial, so its interval holds whatever the trials have failed to see.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from reljax._estimate.binomial import Counts
from reljax._estimate.interval import Interval
from reljax._estimate.outcome import ONE, ZERO, Outcome
from reljax._methods.sampling.run import GROWTH, LEAST_CHUNKS, LEAST_SHRINK
from reljax._runs.placement import on_default_device
from reljax._runs.run import SteppedRun
from reljax._runs.settings import RunSettings

_FEW_HITS = 3  # up to so many, the interval is little more than an upper limit
_SECONDS_TO_JUDGE = 0.5  # modelled, before a run with so few hits may be found too slow


class Trials(ABC):
    """A source of trials, which are drawn in chunks."""

    log_total: float  # of the known total
    size: int  # the trials in a chunk
    seconds: float  # the modelled time of a chunk

    @abstractmethod
    def hits(self, rng: np.random.Generator) -> int:
        """Draw one chunk, and count its hits."""

    def draw(self, seed: np.ndarray, chunks: range) -> Counts:
        """The tally of those chunks. Its `failures` are the hits, and its `successes` the misses."""

        # Each chunk has a generator of its own, so the number of cores does not change the answer.
        def hits_in(chunk: int) -> int:
            return self.hits(np.random.default_rng([*seed.tolist(), chunk]))

        hits = sum(on_default_device().run(hits_in, chunks))
        return Counts(np.float64(hits), np.float64(len(chunks) * self.size - hits))


class HitOrMissRun(SteppedRun):
    """Draws `trials` in growing rounds, for the unreliability if `of_failure` and otherwise the reliability.

    The trials may cover only a piece of that chance. `known` is a further piece that is known exactly, and
    `unsampled` bounds the rest, so it is added to the high end of the interval alone.
    """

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
        self.name = name
        self.trials = trials
        self.settings = settings
        self.of_failure = of_failure
        self.known = known
        self.unsampled = unsampled
        self.counts = Counts(0.0, 0.0)
        self.chunks = 0

    def answers(self) -> Iterator[Interval]:
        seconds = self.trials.seconds
        count = LEAST_CHUNKS
        while True:
            drawn = self.trials.draw(np.asarray(self.settings.seed), range(self.chunks, self.chunks + count))
            self.counts = self.counts.merge(drawn, np)
            self.chunks += count
            yield self._interval()
            # The caller has meanwhile set `shrink`, the factor by which it wants the interval narrowed.
            needed = self._chunks_needed(self.shrink)
            # A time limit ends the run in any case, and says that the user is willing to wait for it.
            if not self.settings.max_seconds and GROWTH.is_hopeless(self.chunks, needed, seconds):
                return
            count = max(math.ceil(GROWTH.next_round(self.chunks, needed, seconds)), LEAST_CHUNKS)

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        if self._has_few_hits and self.chunks * self.trials.seconds <= _SECONDS_TO_JUDGE:
            return False
        return (self._chunks_needed(shrink) - self.chunks) * self.trials.seconds > seconds

    @property
    def _has_few_hits(self) -> bool:
        hits, _ = self.counts
        return hits <= _FEW_HITS

    def _chunks_needed(self, shrink: float) -> float:
        """How many chunks in all would make the interval `shrink` times as loose."""
        shrink = max(shrink, LEAST_SHRINK)
        if self._has_few_hits and self.known:
            # The width is then an upper limit beside the known piece, and that falls as one over the trials.
            return self.chunks / shrink
        return self.chunks / shrink**2

    def _interval(self) -> Interval:
        total = Decimal(self.trials.log_total).exp()
        # Hits are tallied as failures. These are the logs of their share, and of the ends of its interval.
        log_shares = self.counts.summary(self.settings.confidence, np).log_unreliability
        value, low, high = (self.known + total * Decimal(float(log_share)).exp() for log_share in log_shares)
        high += self.unsampled
        # A total above 1 can take the value past 1, and by chance the low end too. To cut both off there
        # would leave no width, and so claim a certainty. The low end moves down with the value instead.
        is_past_one = value > ONE
        if is_past_one:
            low /= value
        worst, best = (high, low) if self.of_failure else (low, high)

        hits, misses = self.counts
        num_trials = hits + misses
        # The standard error is that of a binomial, but never less than one hit.
        error = total * Decimal(math.sqrt(max(hits * misses / num_trials, 1)) / num_trials)
        return Interval(
            self._outcome(value),
            self._outcome(worst),
            self._outcome(best),
            error,
            "statistical",
            int(num_trials),
            trusted=not is_past_one,
        )

    def _outcome(self, chance: Decimal) -> Outcome:
        """Both probabilities, from that of the sampled side."""
        chance = min(chance, ONE)
        return Outcome(1 - chance, chance) if self.of_failure else Outcome(chance, 1 - chance)
