"""Sample a gradient in growing rounds."""

import math
import operator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from reljax._estimate.moments import student_quantile
from reljax._graph.host_data import Static
from reljax._graph.parts import NODES, Wanted
from reljax._kernels.forms import is_wide_here
from reljax._kernels.loops import simd_jit
from reljax._methods.sampling.slopes import UNSEEN_EVENTS, Sampled, mean_and_error
from reljax._methods.sampling.span import Span
from reljax._runs.rounds import LONGEST_ROUND, Growth
from reljax._runs.settings import RunSettings
from reljax._runs.solution import GRADIENT_EFFORT, LogGradient, Solution
from reljax._runs.workers import on_all_cores
from reljax._structure.deadline import GRACE, OutOfTime
from reljax._types import PyTree

if TYPE_CHECKING:
    from reljax._methods.sampling.sampler import Sampler

_BATCHES = 32
_STREAM = 1 << 20  # of random numbers, past those of the blocks
_GROWTH = Growth(margin=1, least=1 / 4, most=4, longest=4 * LONGEST_ROUND, patience=GRADIENT_EFFORT)


@simd_jit
def _batch(method: "Sampler", wanted: Static, arguments: PyTree, span: Span) -> Sampled:
    arrays, parts, seed = arguments
    return method.slopes(arrays, parts, seed, span, wanted.value, at_any_cost=False)._replace(tally=None)


class GradientRun:
    """The mean and the standard error over independent batches."""

    def __init__(self, method: "Sampler", solution: Solution, wanted: Wanted, settings: RunSettings) -> None:
        self.settings, self.solution, method = settings, solution, method.in_form(is_wide_here(settings.mesh))
        problem, arrays = method.prepare_problem(solution.problem)
        if wanted[NODES]:
            method.check_node_failures(arrays)
        parts, seed = problem.parts.padded(), settings.substream(_STREAM).seed
        self.rows = parts.first(map(operator.mul, solution.problem.parts.sizes, wanted))
        self.job = partial(_batch, method, Static(wanted), (arrays, parts, seed))
        self.size = method.batch(arrays, (method.batch(arrays, None) // 8 or 1) if method.is_wide else None)
        self.seconds = 3e-9 * self.size * method.nanoseconds(arrays) * _BATCHES  # of a chunk in every batch
        if self.seconds / _BATCHES > max(settings.seconds_left, 0) + GRACE:
            raise OutOfTime  # a chunk cannot be stopped once it has begun
        self.sums, self.log_scale, self.done = np.zeros((_BATCHES, self.rows.sum())), -np.inf, 0
        self.parts, self.log_hidden = parts.at(self.rows), np.full(self.rows.sum(), -np.inf)
        self._draw(math.ceil(0.05 / self.seconds))

    def _draw(self, chunks: int) -> None:
        mesh, rows, first = self.settings.mesh, self.rows, self.done * _BATCHES
        spans = [Span.of(chunks * self.size, self.size, first + i * chunks, mesh) for i in range(_BATCHES)]
        batches = on_all_cores(self.job, spans, in_turn=bool(mesh))
        top = max(self.log_scale, *(float(batch.slopes.log_scale) for batch in batches), -1e300)
        self.sums *= math.exp(self.log_scale - top)
        self.sums += [chunks * values[rows] * math.exp(scale - top) for _, (scale, values), _ in batches]
        # What is hidden goes as one over the samples, so each batch counts by the square of its share.
        each = [batch.log_hidden[rows] + 2 * math.log(chunks) for batch in batches]
        self.log_hidden = np.logaddexp.reduce([self.log_hidden, *each])
        self.log_scale, self.done = top, self.done + chunks
        log_hidden, means = self.log_hidden - 2 * math.log(_BATCHES * self.done), self.sums / self.done
        with np.errstate(divide="ignore"):
            log_value, log_spread = (top + np.log(np.maximum(x, 0)) for x in mean_and_error(means, 0, np))
        log_error = np.logaddexp(2 * log_spread, 2 * (log_hidden + math.log(UNSEEN_EVENTS))) / 2
        quantile = student_quantile(self.settings.confidence, _BATCHES - 1)
        self.result = LogGradient(self.parts, log_value, log_error + math.log(quantile), True)
        if (rates := self.solution.rates) is not None:
            with np.errstate(divide="ignore"):
                value, spread = (top + np.log(max(x, 0)) for x in mean_and_error(means @ rates, 0, np))
                hidden = np.logaddexp.reduce(2 * (np.minimum(log_hidden, 0) + np.log(UNSEEN_EVENTS * rates)))
            total = value, np.logaddexp(2 * spread, hidden) / 2 + math.log(quantile)
            self.result = self.result._replace(sampled_total=total)
        self.shortfall = self._shortfall()

    def _shortfall(self) -> float:
        """Of the worst part that is not sooner solved again by itself."""
        worst = np.append(-np.sort(-self.result.shortfalls(self.solution, self.settings.rtol)), 0)
        further = self.done * self.seconds * np.maximum(worst**2 - 1, 0)
        return float(worst[np.argmin(further + self.solution.seconds_again * np.arange(len(worst)))])

    def improve(self) -> bool:
        work = self.done, self.done * min(self.shortfall, 1e6) ** 2, self.seconds
        if self.settings.max_seconds is None and _GROWTH.is_hopeless(*work):
            return False
        self._draw(math.ceil(_GROWTH.next_round(*work)))
        return True
