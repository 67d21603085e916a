"""The derivative of the unreliability in every edge, with its error, for `importance`."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from reljax._drivers.sampling import LEAST_EFFORT, MOST_EFFORT
from reljax._estimate.estimate import Estimate
from reljax._estimate.moments import student_quantile
from reljax._graph.parts import ByKind, Problem
from reljax._kernels.loops import wide_jit
from reljax._kernels.tape import run
from reljax._methods.diagram import Diagram, DiagramMethod, tape_inputs
from reljax._methods.frontier import FrontierMethod
from reljax._methods.sampler import Sampler, Slopes, Span
from reljax._runs.settings import RunSettings
from reljax._runs.workers import on_all_cores

_BATCHES = 32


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
    size, widest = 512, options.max_states or max((1 << 23) // problem.network.num_edges, 512)
    while True:
        result = _from_diagram(FrontierMethod(replace(options, max_states=min(size, widest))), problem)
        precise = _shortfall(result, problem, log_u, settings.rtol) <= 1
        if precise or size >= widest or settings.seconds_left <= 0:
            return result._replace(converged=precise)
        size *= 4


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


def sampled_slopes(
    method: Sampler, problem: Problem, estimate: Estimate, settings: RunSettings
) -> EdgeSlopes:
    """The mean and the standard error over independent batches, in growing rounds."""
    m, log_u = problem.network.num_edges, float(estimate.log_unreliability)
    log_small = min(log_u, float(estimate.log_reliability))
    problem, arrays = method.prepare_problem(problem)
    size = method.chunk_size(arrays, None)
    arguments = (arrays, problem.parts.padded(), settings.substream(1 << 20).seed)
    seconds, z = (
        3e-9 * size * method.nanoseconds(arrays) * _BATCHES,
        student_quantile(settings.confidence, _BATCHES - 1),
    )
    sums, log_scale, done, chunks = np.zeros((_BATCHES, m)), -np.inf, 0, math.ceil(0.05 / seconds)
    while True:
        spans = [
            Span.of(chunks * size, size, done * _BATCHES + i * chunks, settings.mesh) for i in range(_BATCHES)
        ]
        groups = [[span] for span in spans] if settings.mesh else [spans]
        parts = [part for group in groups for part in on_all_cores(partial(_batch, method, arguments), group)]
        top = max(log_scale, *(float(part.log_scale) for part in parts), -1e300)
        sums = sums * math.exp(log_scale - top) + [
            chunks * part.values[:m] * math.exp(part.log_scale - top) for part in parts
        ]
        log_scale, done = top, done + chunks
        unseen = method.unseen_slopes(problem.edges.at(slice(m)), np.ones(m, bool), done * _BATCHES * size)
        error = np.hypot(
            sums.std(axis=0, ddof=1) / done / math.sqrt(_BATCHES),
            unseen * math.exp(min(log_small - log_scale, 700)),
        )
        result = EdgeSlopes(sums.mean(axis=0) / done, error, log_scale)
        short = (
            z * _shortfall(result, problem, log_u, settings.rtol)
            if sums.any() or log_u == -math.inf
            else math.inf
        )
        needed = done * min(short, 1e6) ** 2
        hopeless = (
            settings.max_seconds is None
            and done * seconds > LEAST_EFFORT
            and needed * seconds > MOST_EFFORT / 4
        )
        if short <= 1 or hopeless or settings.seconds_left <= 0:
            return result._replace(converged=short <= 1)
        chunks = math.ceil(min(max(needed - done, done / 4), 4 * done, 2 / seconds))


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
