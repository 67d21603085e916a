"""A driver's rows from direct simulation, in growing rounds."""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np

from reljax._estimate.binomial import Counts
from reljax._kernels.forms import is_wide_here
from reljax._kernels.loops import simd_jit
from reljax._kernels.reachability import schedule
from reljax._methods.monte_carlo import MonteCarlo, MonteCarloMethod
from reljax._methods.sampling.slopes import UNSEEN_EVENTS
from reljax._methods.sampling.span import Span
from reljax._questions.outages.answer import STATISTICAL, Rows, Shares
from reljax._questions.outages.service import Service
from reljax._questions.outages.trials import Chunk, summed
from reljax._runs.rounds import Growth
from reljax._runs.settings import RunSettings
from reljax._runs.workers import on_all_cores, on_device
from reljax._types import PyTree

GROWTH = Growth(margin=1.05, least=1 / 8, most=7, longest=1.0)
_JOBS = 2  # a round; fixed, so that the sums do not depend on the cores
_LEAST_CHUNKS = 16  # whose spread gives the derivatives' errors
_METHOD = MonteCarloMethod(MonteCarlo())


@simd_jit
def _sums(given: PyTree, span: Span) -> PyTree:
    """Counts, and the sum and the sum of squares of the chunks' derivatives."""

    arrays, parts, seed, vectors, method = given

    def function(chunk: Chunk, vectors: PyTree) -> PyTree:
        weights, rates = vectors
        slopes = [chunk.onto_parts(weights), *([] if rates is None else [chunk.onto_nodes(rates)])]
        return [x.astype(float) for x in (chunk.counts(), *(jnp.stack([x, x * x]) for x in slopes))]

    return summed(function, arrays, parts, seed, span, method.is_wide, vectors)


class SimulationRun:
    """`seconds` is a model of one chunk's time."""

    def __init__(self, service: Service, settings: RunSettings) -> None:
        (problem, self.origins), self.service, self.settings = service.plain(), service, settings
        arrays, self.parts, parts = schedule(problem.network), problem.parts, problem.parts.padded()
        method = _METHOD.in_form(is_wide_here(settings.mesh))
        # Its derivatives' errors come from the spread between chunks, so a wide one is kept small.
        self.size = method.batch(
            arrays, method.batch(arrays, None) // _LEAST_CHUNKS if method.is_wide else None
        )
        self.real = parts.first(problem.parts.sizes)
        self.seconds = 1e-9 * self.size * _METHOD.nanoseconds(arrays) * (4 if service.rates is None else 7)
        weights, rates = np.bincount(service.rows, service.weights, len(arrays.terminals)), None
        self.varies = self.parts.p * self.parts.q > 0
        if service.rates is not None:
            rates = np.zeros(len(parts.p), np.float32)
            rates[self.real] = np.where(self.varies, service.rates[self.origins], 0) / np.where(
                self.varies, self.parts.p * self.parts.q, 1
            )
        self.largest_rate = 0.0 if rates is None else float(rates.max())
        self.given = arrays, parts, settings.seed, (weights.astype(np.float32), rates), method
        self.chunks, self.sums = 0, list[np.ndarray]()

    def trials_needed(self, rows: Rows, atol: float) -> float:
        """For the hardest of those rows that are not yet precise."""
        is_short, chance = rows.log_shortfalls(self.settings.rtol, atol) > 0, np.exp(rows.smaller[0])
        tolerance = np.maximum(np.exp(rows.log_tolerances(self.settings.rtol, atol)), 1e-100)
        return float((4 * chance / tolerance**2 + 2 / tolerance)[is_short].max(initial=0))

    def draw(self, needed: float) -> Rows:
        """One more round toward that many trials."""
        wanted = (
            GROWTH.next_round(self.chunks, needed / self.size, self.seconds) if self.chunks else _LEAST_CHUNKS
        )
        each, mesh = math.ceil(wanted / _JOBS), self.settings.mesh
        spans = [Span.of(each * self.size, self.size, self.chunks + i * each, mesh) for i in range(_JOBS)]
        self.given = self.given if mesh or self.chunks else on_device(self.given)
        for sums in on_all_cores(partial(_sums, self.given), spans, in_turn=bool(mesh)):
            self.sums = [x + y for x, y in zip(self.sums, sums, strict=True)] if self.sums else sums
        self.chunks += _JOBS * each
        return self._rows()

    def _mean_and_error(self, sums: np.ndarray, event: float) -> np.ndarray:
        """Of a covariance, to which one trial adds about `event`."""
        mean, square = sums / self.chunks
        spread = np.sqrt(np.maximum(square - mean**2, 0) / (self.chunks - 1))
        return np.array([mean, np.hypot(spread, UNSEEN_EVENTS * event / self.chunks)]) / (self.size - 1)

    @np.errstate(all="ignore")
    def _rows(self) -> Rows:
        service, count, trials = self.service, len(self.service.rows), self.chunks * self.size
        counts = Counts(*self.sums[0][:, service.rows])
        summary = counts.summary(self.settings.confidence, np)
        log_error = np.log(np.maximum(counts.failures * counts.successes / trials, 1)) / 2 - math.log(trials)
        slopes = self._mean_and_error(self.sums[1], service.weights.sum())[:, self.real]
        # A part that is always down shows nothing of what it would be worth.
        slopes = np.where(self.varies, slopes / self.parts.q, [[0], [1]] * self.parts.p)
        shares = (
            np.bincount(self.origins + 1, x, len(service.parts.p) + 1)[1 : service.network.num_edges + 1]
            for x in slopes
        )
        per_year = np.zeros((2, count))
        if service.rates is not None:
            per_year = self._mean_and_error(self.sums[2], self.largest_rate)[:, service.rows]
        kinds, methods = np.full(count, STATISTICAL), np.full(count, _METHOD.name, object)
        sides = summary.log_reliability, summary.log_unreliability
        return Rows(
            *sides,
            log_error,
            kinds,
            methods,
            np.full(count, trials),
            per_year,
            Shares(0.0, next(shares), next(shares)),
        )
