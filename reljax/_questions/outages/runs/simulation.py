"""The run of `monte_carlo` for a pass: each trial says which nodes are reached.

The same trials give the derivatives. A row's slope in a part is the covariance of their two states, divided
by the variance p q of the part's. The errors of those come from the spread between chunks of trials.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from reljax._engine.best_served import BestServed
from reljax._estimate.binomial import Counts
from reljax._estimate.intervals import VALUE, Intervals
from reljax._estimate.served import Risks, Served
from reljax._kernels.arc_order import arc_order
from reljax._kernels.loops import simd_jit
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.sampling.slopes import UNSEEN_EVENTS
from reljax._methods.sampling.span import Span
from reljax._questions.outages import costs
from reljax._questions.outages.service import Service
from reljax._questions.outages.trials import Chunk, summed
from reljax._questions.solve.costs import COMPILE
from reljax._runs.placement import for_sampling
from reljax._runs.rounds import LEAST_EFFORT, Growth
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._types import PyTree

_GROWTH = Growth(margin=1.05, least=1 / 8, most=7, longest=1.0)
_JOBS = 2  # a round; fixed, so that the sums do not depend on the cores
_LEAST_CHUNKS = 16  # whose spread gives the derivatives' errors
_LEAST_CHUNK_SIZE = 32  # trials, which are one word
_LONG_CHUNK = 0.03  # modelled seconds; where long paths are often broken, it takes ten times as long
_METHOD = MonteCarloMethod(MonteCarlo())


class _ChunkSums(NamedTuple):
    """Over chunks. For a derivative, the first axis has the sum and the sum of squares."""

    counts: np.ndarray  # (2, nodes)
    by_part: np.ndarray  # (2, parts): covariances with the demand that is lost
    by_node: np.ndarray | None = None  # (2, nodes): covariances with the parts, weighted by their rates


@simd_jit
def _sums(given: PyTree, span: Span) -> PyTree:
    """The fields of `_ChunkSums`, for the chunks of `span`."""
    arrays, parts, seed, vectors, method = given

    def of_chunk(chunk: Chunk, vectors: PyTree) -> PyTree:
        weights, rates = vectors
        covariances = [chunk.onto_parts(weights)]
        if rates is not None:
            covariances.append(chunk.onto_nodes(rates))
        sums = [chunk.counts(), *(jnp.stack([each, each * each]) for each in covariances)]
        return [each.astype(float) for each in sums]

    return summed(of_chunk, arrays, parts, seed, span, method.is_wide, vectors)


def _within_a_round(chunk_size: int, seconds_a_trial: float) -> int:
    """The size, halved until the first round is no longer than any other. A job cannot be stopped."""
    while _LEAST_CHUNKS * chunk_size * seconds_a_trial > _GROWTH.longest and chunk_size > _LEAST_CHUNK_SIZE:
        chunk_size //= 2
    return chunk_size


class RowSimulationRun(Run[Served]):
    """Trials in growing rounds, toward as many as the hardest row needs that no other method has settled."""

    name = _METHOD.name

    def __init__(self, service: Service, settings: RunSettings, best: BestServed) -> None:
        self.service = service
        self.settings = settings
        self.best = best
        problem, self._origins = service.plain()
        self._parts = problem.parts
        self._varies = problem.parts.p * problem.parts.q > 0
        padded = problem.parts.padded()
        self._real = padded.first(problem.parts.sizes)  # where the problem's parts are among the padded ones

        arrays = arc_order(problem.network)
        self._place = for_sampling(problem.parts, settings)
        method = _METHOD.in_form(self._place.is_wide)
        # One batch of the wide form is cut into enough chunks to show their spread.
        wanted = method.batch(arrays, None) // _LEAST_CHUNKS if method.is_wide else None
        self._chunk_size = method.batch(arrays, wanted)
        trials_each = costs.TRIAL_WITH_SHARES if service.rates is None else costs.TRIAL_WITH_SHARES_AND_RATES
        seconds_a_trial = 1e-9 * _METHOD.nanoseconds(arrays) * trials_each
        if not method.is_wide:
            self._chunk_size = _within_a_round(self._chunk_size, seconds_a_trial)
        self._chunk_seconds = self._chunk_size * seconds_a_trial

        weights = np.bincount(service.rows, service.weights, len(arrays.terminals)).astype(np.float32)
        rates = self._rates_over_variances(len(padded.p))
        self._largest_rate = 0.0 if rates is None else float(rates.max())
        self._given = arrays, padded, settings.seed, (weights, rates), method
        self._chunks = 0
        self._totals: list[np.ndarray] = []

    def _rates_over_variances(self, capacity: int) -> np.ndarray | None:
        """(capacity,): the weights that turn a row's covariances with the parts into its outages a year."""
        if self.service.rates is None:
            return None
        variances = np.where(self._varies, self._parts.p * self._parts.q, 1)
        rates = np.zeros(capacity, np.float32)
        rates[self._real] = np.where(self._varies, self.service.rates[self._origins], 0) / variances
        return rates

    def _trials_needed(self) -> float:
        """After n trials, a chance c has a half-width of about 2 sqrt(c / n), or 2 / n if it is unseen."""
        chances = np.exp(self.best.answer.chances.smaller[VALUE])
        tolerances = np.maximum(np.exp(self.best.log_tolerances()), 1e-100)
        trials = 4 * chances / tolerances**2 + 2 / tolerances
        return float(trials[self.best.short_rows()].max(initial=0))

    def is_too_slow(self, shrink: float, seconds: float) -> bool:
        """It can tell before its first round too, from what the other methods have found."""
        if seconds == math.inf:
            # As the last resort it uses whatever time it was given, or else gives up only after a fair try.
            if self.settings.max_seconds or self._chunks * self._chunk_seconds < LEAST_EFFORT:
                return False
            seconds = _GROWTH.patience
        needed = self._trials_needed() / self._chunk_size * self._chunk_seconds
        if not self._chunks:
            needed += COMPILE
        return needed > seconds

    def improve(self, shrink: float) -> Served:
        mesh = self._place.mesh
        if self._chunks:
            needed = self._trials_needed() / self._chunk_size
            wanted = _GROWTH.next_round(self._chunks, needed, self._chunk_seconds)
        else:
            wanted = _LEAST_CHUNKS
            self._given = self._place.put(self._given)
        # A long chunk is a job by itself, so that little work goes on after a cutoff.
        jobs = max(math.ceil(wanted), _JOBS) if self._chunk_seconds > _LONG_CHUNK else _JOBS
        each = math.ceil(wanted / jobs)
        firsts = [self._chunks + job * each for job in range(jobs)]
        spans = [Span.of(each * self._chunk_size, self._chunk_size, first, mesh) for first in firsts]
        for sums in self._place.run(partial(_sums, self._given), spans):
            sums = [each.astype(float) for each in sums]
            if self._totals:
                sums = [total + new for total, new in zip(self._totals, sums, strict=True)]
            self._totals = sums
        self._chunks += jobs * each
        return self._answer(_ChunkSums(*self._totals))

    @np.errstate(all="ignore")
    def _answer(self, sums: _ChunkSums) -> Served:
        rows = self.service.rows
        trials = self._chunks * self._chunk_size
        counts = Counts(*sums.counts[:, rows])
        summary = counts.summary(self.settings.confidence, np)
        # The binomial standard error, as if the rarer outcome had been seen at least once.
        log_error = np.log(np.maximum(counts.failures * counts.successes / trials, 1)) / 2 - math.log(trials)
        per_year = np.zeros((2, len(rows)))
        if sums.by_node is not None:
            per_year = self._mean_and_error(sums.by_node, self._largest_rate)[:, rows]
        return Served(Intervals.sampled(self.name, summary, log_error, trials), per_year, self._shares(sums))

    def _shares(self, sums: _ChunkSums) -> Risks:
        service = self.service
        covariances = self._mean_and_error(sums.by_part, service.weights.sum())[:, self._real]
        # p times a slope is the covariance over q. A part that is always down shows nothing of its worth, so
        # all of its p is error.
        risks = np.where(self._varies, covariances / self._parts.q, [[0], [1]] * self._parts.p)
        # The two arcs of a link add up. Bin 0 takes the parts that have no origin.
        bins = self._origins + 1
        links = slice(1, service.network.num_edges + 1)
        values, errors = (np.bincount(bins, each, len(service.parts.p) + 1)[links] for each in risks)
        return Risks.of(0.0, values, np.log(errors))

    def _mean_and_error(self, sums: np.ndarray, event: float) -> np.ndarray:
        """(2, n): covariances and their standard errors. One trial adds about `event` to a chunk's sum."""
        mean, square = sums / self._chunks
        spread = np.sqrt(np.maximum(square - mean**2, 0) / (self._chunks - 1))
        # The spread cannot show an event that never came up, so the error allows for a few.
        error = np.hypot(spread, UNSEEN_EVENTS * event / self._chunks)
        return np.array([mean, error]) / (self._chunk_size - 1)
