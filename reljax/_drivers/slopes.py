"""The derivative of the unreliability in every edge, with its error, for `importance`."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from reljax._estimate.estimate import Estimate
from reljax._estimate.moments import student_quantile
from reljax._graph.parts import ByKind, Problem
from reljax._kernels.loops import wide_jit
from reljax._kernels.tape import run
from reljax._methods.diagram import Diagram, DiagramMethod, tape_inputs
from reljax._methods.frontier import FrontierMethod
from reljax._methods.sampler import Sampler, Slopes, Span
from reljax._runs.rounds import LONGEST_ROUND, MOST_EFFORT, BeamWidth, Growth, until_precise
from reljax._runs.settings import RunSettings
from reljax._runs.workers import on_all_cores

_BATCHES = 32
_GROWTH = Growth(margin=1, least=1 / 4, most=4, longest=4 * LONGEST_ROUND, patience=MOST_EFFORT / 4)


class EdgeSlopes(NamedTuple):
    """(num_edges,) derivatives and their errors, both divided by exp(`log_scale`)."""

    value: np.ndarray
    error: np.ndarray
    log_scale: float
    converged: bool = True


@jax.jit
def _tape_slopes(diagram: Diagram, given: ByKind) -> Any:
    """For each pair of outputs, the unreliability's slopes over 2^exponent, and the smaller output."""
    p = tape_inputs(diagram, given)
    small = run(diagram.tape, p)
    slopes = jax.jacrev(lambda p: run(diagram.tape, p).mantissa)(p)
    return jnp.where(small.is_failure[:, None], slopes, -slopes), small


def diagram_slopes(
    method: DiagramMethod, problem: Problem, log_u: float, settings: RunSettings
) -> EdgeSlopes:
    """Exact slopes, or certified ones from a beam that widens until they meet the goal."""
    options = replace(method.options, node_failures=problem.parts.nodes is not None)
    if not isinstance(method, FrontierMethod):
        return _from_diagram(type(method)(options), problem)
    width = BeamWidth(512, options.max_states or max((1 << 23) // problem.network.num_edges, 512))
    found = cache(lambda size: _from_diagram(FrontierMethod(replace(options, max_states=size)), problem))
    precise = until_precise(
        lambda: _shortfall(found(width.size), problem, log_u, settings.rtol) <= 1, width.widen, settings
    )
    return found(width.size)._replace(converged=precise)


def _shortfall(slopes: EdgeSlopes, problem: Problem, log_u: float, rtol: float) -> float:
    """How many times too large the errors are. Criticalities must be within `rtol`, and within ten times
    `rtol` of the largest one."""
    p = problem.edges.p[: len(slopes.value)]
    weight = p if p.any() else 1
    error, largest = ((x * weight).max(initial=0) for x in (slopes.error, slopes.value))
    allowed = rtol * min(10 * largest, math.exp(min(log_u - slopes.log_scale, 700)) or math.inf)
    return float(error / allowed) if allowed > 0 else math.inf if error else 0.0


@wide_jit
def _batch(method: Sampler, arguments: Any, span: Span) -> Slopes:
    return span.spread(partial(method.slopes, wanted=(True, False)), *arguments)[1]


class SampledSlopes:
    """The mean and the standard error over independent batches, in growing rounds."""

    def __init__(self, method: Sampler, problem: Problem, estimate: Estimate, settings: RunSettings) -> None:
        self.method, self.settings, self.problem, self.estimate = method, settings, problem, estimate
        sampled, arrays = method.prepare_problem(problem)
        self.arguments = arrays, sampled.parts.padded(), settings.substream(1 << 20).seed
        self.size = method.chunk_size(arrays, None)
        self.seconds = 3e-9 * self.size * method.nanoseconds(arrays) * _BATCHES  # of a chunk in every batch
        self.sums, self.log_scale, self.done = np.zeros((_BATCHES, problem.network.num_edges)), -np.inf, 0
        self._draw(math.ceil(0.05 / self.seconds))

    def _draw(self, chunks: int) -> None:
        mesh, m, first = self.settings.mesh, self.sums.shape[1], self.done * _BATCHES
        spans = [Span.of(chunks * self.size, self.size, first + i * chunks, mesh) for i in range(_BATCHES)]
        batches = on_all_cores(partial(_batch, self.method, self.arguments), spans, in_turn=bool(mesh))
        top = max(self.log_scale, *(float(batch.log_scale) for batch in batches), -1e300)
        self.sums *= math.exp(self.log_scale - top)
        self.sums += [chunks * batch.values[:m] * math.exp(batch.log_scale - top) for batch in batches]
        self.log_scale, self.done = top, self.done + chunks
        log_u = float(self.estimate.log_unreliability)
        smaller = math.exp(min(min(log_u, float(self.estimate.log_reliability)) - top, 700))
        unseen = self.method.unseen_slopes(
            self.problem.edges, np.ones(m, bool), self.done * _BATCHES * self.size
        )
        error = np.hypot(self.sums.std(axis=0, ddof=1) / self.done / math.sqrt(_BATCHES), unseen * smaller)
        self.result = EdgeSlopes(self.sums.mean(axis=0) / self.done, error, top)
        short = _shortfall(self.result, self.problem, log_u, self.settings.rtol)
        seen = self.sums.any() or log_u == -math.inf
        self.shortfall = (
            student_quantile(self.settings.confidence, _BATCHES - 1) * short if seen else math.inf
        )

    def improve(self) -> bool:
        work = self.done, self.done * min(self.shortfall, 1e6) ** 2, self.seconds
        if self.settings.max_seconds is None and _GROWTH.is_hopeless(*work):
            return False
        self._draw(math.ceil(_GROWTH.next_round(*work)))
        return True


def sampled_slopes(
    method: Sampler, problem: Problem, estimate: Estimate, settings: RunSettings
) -> EdgeSlopes:
    run = SampledSlopes(method, problem, estimate, settings)
    converged = until_precise(lambda: run.shortfall <= 1, run.improve, settings)
    return run.result._replace(converged=converged)


def _from_diagram(method: DiagramMethod, problem: Problem) -> EdgeSlopes:
    padded = problem.parts.padded()
    inputs = padded.by_kind(padded.p)
    with jax.enable_x64(True):
        slopes, small = jax.tree.map(
            np.asarray, _tape_slopes(method.prepare(problem.network, problem.edges), inputs)
        )
    slopes, log_scale = slopes[:, : problem.network.num_edges], float(small.exponent[0]) * math.log(2)
    if len(slopes) == 1:
        return EdgeSlopes(slopes[0], 0 * slopes[0], log_scale)
    # The truth is the low end plus a part of the undecided mass D, whichever state an edge is in. So a
    # slope is within (D given down + D given up) / 2 of that of the middle.
    scale = np.exp2(np.minimum(small.exponent - small.exponent[0], 1000))
    side = np.where(small.is_failure, 1, -1)
    gap = side[1] * small.mantissa[1] * scale[1] - side[2] * small.mantissa[2] * scale[2]
    gap += (side[1] != side[2]) * np.exp2(min(-small.exponent[0], 1000))
    gap_slope = slopes[1] * scale[1] - slopes[2] * scale[2]
    error = np.abs(gap + (problem.edges.q - problem.edges.p) / 2 * gap_slope)
    return EdgeSlopes(slopes[0], error + 1e-10 * (np.abs(slopes[0]) + 2), log_scale)
