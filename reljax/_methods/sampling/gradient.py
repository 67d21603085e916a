"""Sample a gradient in growing rounds."""

import math
import operator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from reljax._estimate.moments import student_quantile
from reljax._graph.host_data import Static
from reljax._graph.parts import NODES, Wanted
from reljax._kernels.loops import wide_jit
from reljax._methods.sampling.span import Slopes, Span
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT, Growth
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Gradient, Solution
from reljax._runs.workers import on_all_cores
from reljax._types import PyTree

if TYPE_CHECKING:
    from reljax._methods.sampling.sampler import Sampler

_BATCHES = 32
_STREAM = 1 << 20  # of random numbers, past those of the blocks
_GROWTH = Growth(margin=1, least=1 / 4, most=4, longest=4 * LONGEST_ROUND, patience=MOST_EFFORT / 4)


@wide_jit
def _batch(method: "Sampler", wanted: Static, arguments: PyTree, span: Span) -> Slopes:
    return span.spread(partial(method.slopes, wanted=wanted.value), *arguments)[1]


class GradientRun:
    """The mean and the standard error over independent batches."""

    def __init__(self, method: "Sampler", solution: Solution, wanted: Wanted, settings: RunSettings) -> None:
        self.method, self.settings, self.estimate = method, settings, solution.estimate
        problem, arrays = method.prepare_problem(solution.problem)
        if wanted[NODES]:
            method.check_node_failures(arrays)
        self.parts, seed = problem.parts.padded(), settings.substream(_STREAM).seed
        self.rows = self.parts.first(map(operator.mul, solution.problem.parts.sizes, wanted))
        self.job = partial(_batch, method, Static(wanted), (arrays, self.parts, seed))
        self.size = method.chunk_size(arrays, None)
        self.seconds = 3e-9 * self.size * method.nanoseconds(arrays) * _BATCHES  # of a chunk in every batch
        self.sums, self.log_scale, self.done = np.zeros((_BATCHES, self.rows.sum())), -np.inf, 0
        self._draw(math.ceil(0.05 / self.seconds))

    def _draw(self, chunks: int) -> None:
        mesh, rows, first = self.settings.mesh, self.rows, self.done * _BATCHES
        spans = [Span.of(chunks * self.size, self.size, first + i * chunks, mesh) for i in range(_BATCHES)]
        batches = on_all_cores(self.job, spans, in_turn=bool(mesh))
        top = max(self.log_scale, *(float(batch.log_scale) for batch in batches), -1e300)
        self.sums *= math.exp(self.log_scale - top)
        self.sums += [chunks * batch.values[rows] * math.exp(batch.log_scale - top) for batch in batches]
        self.log_scale, self.done = top, self.done + chunks
        log_u = float(self.estimate.log_unreliability)
        smaller = math.exp(min(min(log_u, float(self.estimate.log_reliability)) - top, 700))
        unseen = self.method.unseen_slopes(self.parts, rows, self.done * _BATCHES * self.size)
        spread = self.sums.std(axis=0, ddof=1) / self.done / math.sqrt(_BATCHES)
        error = np.hypot(spread, (unseen * rows)[rows] * smaller)
        self.result = Gradient(self.parts.p[rows], self.sums.mean(axis=0) / self.done, error, top)
        short = self.result.shortfall(self.estimate, self.settings.rtol)
        seen = self.sums.any() or log_u == -math.inf
        quantile = student_quantile(self.settings.confidence, _BATCHES - 1)
        self.shortfall = quantile * short if seen else math.inf

    def improve(self) -> bool:
        work = self.done, self.done * min(self.shortfall, 1e6) ** 2, self.seconds
        if self.settings.max_seconds is None and _GROWTH.is_hopeless(*work):
            return False
        self._draw(math.ceil(_GROWTH.next_round(*work)))
        return True
