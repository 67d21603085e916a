"""The base of the sampling methods: the estimate of a tally, and its derivative."""

import operator
from abc import abstractmethod
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._graph.parts import EDGES, ByKind, Parts, Problem, Wanted
from reljax._kernels.inputs import sample_count
from reljax._kernels.isolation import isolated
from reljax._kernels.loops import as_one_kernel
from reljax._kernels.threefry import require_key
from reljax._methods.method import PlannedMethod
from reljax._methods.sampling.dklr import DklrRun
from reljax._methods.sampling.gradient import GradientRun
from reljax._methods.sampling.run import SamplerRun
from reljax._methods.sampling.span import Forced, Slopes, Span
from reljax._runs.rounds import until_precise
from reljax._runs.run import Run
from reljax._runs.settings import RunSettings
from reljax._runs.solution import Gradient, Solution
from reljax._runs.subproblems import Subproblem
from reljax._types import AnyArray, Key, PyTree, Tally

CONFIDENCE = 0.95  # of the intervals that `evaluate` returns


class Sampler(PlannedMethod):
    """A method that averages independent samples.

    A tally is a pytree with `merge(other, xp)` and `summary(confidence, xp)`, where `xp` is NumPy in a
    driver and `jax.numpy` in `evaluate`. Its arrays must have `num_edges` and `num_nodes`.
    """

    is_sampled = has_stopping_rules = True
    bounded: ClassVar[bool] = True  # samples lie between 0 and exp(`log_bound`)
    forced_a_chunk: ClassVar[int] = 2  # how many forced parts cost about as much as a chunk with scores

    def start(self, subproblem: Subproblem, settings: RunSettings) -> Run:
        run = SamplerRun if settings.stopping == "interval" else DklrRun
        return run(self, subproblem.problem, settings)

    def gradient(self, solution: Solution, wanted: Wanted, settings: RunSettings) -> Gradient:
        self.require(solution.problem.network)
        run = GradientRun(self, solution, wanted, settings)
        converged = until_precise(lambda: run.shortfall <= 1, run.improve, settings)
        return run.result._replace(converged=converged)

    def shared(self, arrays: PyTree, parts: Parts) -> PyTree:
        """What all the rounds of a run share, for `tally_shared`."""
        return arrays, parts

    def tally_shared(self, shared: PyTree, seed: Array, span: Span) -> Tally:
        return self.tally(shared[0], shared[1], seed, span)

    def prepare_problem(self, problem: Problem) -> tuple[Problem, PyTree]:
        """For a driver, which knows the nodes' probabilities too: the problem to sample, and its arrays."""
        arrays = self.prepare(problem.network, problem.edges)
        if problem.parts.nodes is not None:
            self.check_node_failures(arrays)
        return problem, arrays

    def unseen_slopes(self, parts: Parts, wanted: np.ndarray, num_samples: int) -> AnyArray:
        """What each `wanted` part's slope may lack, over the estimate, if its rarer state never came up."""
        return 0.0

    def log_bound(self, tally: Tally) -> AnyArray:
        return 0.0

    @property
    @abstractmethod
    def default_samples(self) -> int: ...

    @abstractmethod
    def chunk_size(self, arrays: PyTree, num_samples: int | None) -> int:
        """Samples a chunk, from shapes alone. None stands for a long run."""

    @abstractmethod
    def nanoseconds(self, arrays: PyTree) -> float:
        """A model of one sample's cost. Drivers budget by it and not by a clock, so runs repeat."""

    @abstractmethod
    def tally(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> Tally:
        """The tally of the samples in `span`."""

    @abstractmethod
    def scores(self, arrays: PyTree, parts: Parts, seed: Array, span: Span) -> tuple[Tally, Slopes]:
        """The same tally, and slopes by the score function."""

    @abstractmethod
    def has_no_score(self, parts: Parts, wanted: Array, span: Span) -> Array:
        """(parts,) mask of those that change state too seldom for their score to tell anything."""

    @abstractmethod
    def differences(self, arrays: PyTree, parts: Parts, seed: Array, span: Span, forced: Forced) -> Slopes:
        """U(down) - U(up) for the `forced` parts, and 0 for the others."""

    def slopes(
        self, arrays: PyTree, parts: Parts, seed: Array, span: Span, wanted: Wanted
    ) -> tuple[Tally, Slopes]:
        """The tally, and unbiased slopes for the `wanted` kinds: by its score, or else by forcing a part.

        Many forced parts share out the chunks, but each takes at least one.
        """
        tally, scores = self.scores(arrays, parts, seed, span)
        real = parts.first(map(operator.mul, (arrays.num_edges, arrays.num_nodes), wanted), jnp)
        unscored = real & self.has_no_score(parts, real, span)
        forced = Forced(jnp.argsort(~unscored).astype(jnp.int32), unscored.sum(dtype=jnp.int32))
        chunks = 1 + (span.stop - span.first) // (1 + forced.number // self.forced_a_chunk)
        differences = self.differences(arrays, parts, seed, span.head(chunks * unscored.any()), forced)
        return tally, scores._replace(values=jnp.where(real & ~unscored, scores.values, 0)).plus(differences)

    def request(
        self, arrays: PyTree, key: Key, num_samples: int | None, mesh: Mesh | None
    ) -> tuple[Array, Span]:
        seed = require_key(key, self.name)
        count = self.default_samples if num_samples is None else sample_count(num_samples)
        return seed, Span.of(count, self.chunk_size(arrays, count), mesh=mesh)

    def evaluate(self, arrays: PyTree, p: ByKind, seed: Array | None, request: Span) -> Estimate:
        *values, rel_error, trusted = _sampled(self, arrays, seed, request, p)
        summary = Summary(values[2], values[3], rel_error, trusted)
        total = request.total(p[EDGES].p.dtype)
        return estimate_of(values[0], values[1], summary, total, "statistical", self.name)


@as_one_kernel  # many small steps compile far faster as one
def _outputs(tally: Tally) -> tuple[Array, ...]:
    summary = tally.summary(CONFIDENCE, jnp)
    return jnp.exp(summary.log_reliability), jnp.exp(summary.log_unreliability), *summary


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sampled(method: Sampler, arrays: PyTree, seed: Array, span: Span, p: ByKind) -> tuple[Array, ...]:
    parts = Parts.of_tails(p, jnp)
    return _outputs(span.spread(lambda *given: (method.tally(*given), None), arrays, parts, seed)[0])


@partial(_sampled.defjvp, symbolic_zeros=True)
@isolated
def _sampled_jvp(method: Sampler, primals: PyTree, tangents: PyTree) -> PyTree:
    """The ends of an interval move with the estimate, and `rel_error` is held fixed."""
    arrays, seed, span, p = primals
    moved = [None if t is None or isinstance(t.p, SymbolicZero) else t.p for t in tangents[3]]
    wanted, parts = tuple(t is not None for t in moved), Parts.of_tails(_first_order_only(p), jnp)
    tally, slopes = span.spread(partial(method.slopes, wanted=wanted), arrays, parts, seed)
    outputs = _outputs(tally)
    log_r, log_u, rel_error, trusted = outputs[2:]
    pairs = zip(parts.by_kind(slopes.values), moved, strict=True)
    change = sum((jnp.sum(s * t) for s, t in pairs if t is not None), start=0.0)

    def over(log_value: AnyArray) -> Array:
        factor = jnp.where(log_value > -jnp.inf, jnp.exp(slopes.log_scale - log_value), 0)
        return jnp.full(3, jnp.minimum(factor, jnp.finfo(log_r.dtype).max), log_r.dtype) * change

    fixed = zero_from_primal((rel_error, trusted))
    return outputs, (-over(0.0), over(0.0), -over(log_r[0]), over(log_u[0]), *fixed)


@jax.custom_jvp
def _first_order_only(p: ByKind) -> ByKind:
    return p


@_first_order_only.defjvp
def _refuse_second_order(primals: PyTree, tangents: PyTree) -> PyTree:
    raise TypeError("a sampled estimate has first derivatives only; for higher ones use method 'exact'")
