"""What the sampling methods share: chunks, the estimate of a tally, and its derivative."""

import operator
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate, Summary, estimate_of
from reljax._estimate.moments import finite
from reljax._graph.parts import EDGES, ByKind, Parts, Problem, Wanted
from reljax._kernels.devices import on_each_device
from reljax._kernels.inputs import sample_count
from reljax._kernels.loops import as_one_kernel, put, take
from reljax._kernels.threefry import require_key
from reljax._methods.base import Method
from reljax._types import AnyArray, PyTree, Tally

CONFIDENCE = 0.95  # of the intervals that `evaluate` returns
MAX_CHUNKS = 1 << 27


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Span:
    """Chunks `first` to `stop - 1`, of `size` samples each, except that the last has `tail`."""

    first: Any
    stop: Any
    tail: Any
    size: int = field(metadata={"static": True})
    mesh: Mesh | None = field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, num_samples: int, size: int, first: int = 0, mesh: Mesh | None = None) -> "Span":
        chunks = -(-num_samples // size)
        if first + chunks > MAX_CHUNKS:
            raise ValueError(
                f"one key gives at most {MAX_CHUNKS * size:,} samples here; lower num_samples, or vmap "
                "over several keys"
            )
        tail = num_samples - (chunks - 1) * size
        return cls(np.int32(first), np.int32(first + chunks), np.int32(tail), size, mesh)

    def spread(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
        """`function(*arguments, span)`, giving a tally and slopes or None, with the chunks shared out."""
        if self.mesh is None:
            return function(*arguments, self)
        devices = self.mesh.size

        def share(device: Array, span: Span, *arguments: Any) -> Any:
            each, extra = jnp.divmod(span.stop - span.first, devices)
            first, stop = (span.first + d * each + jnp.minimum(d, extra) for d in (device, device + 1))
            own = Span(first, stop, jnp.where(stop == span.stop, span.tail, span.size), span.size)
            return function(*arguments, own), jnp.where(stop > first, own.total(float), 0)

        (tallies, slopes), sizes = on_each_device(self.mesh, share, self, *arguments)
        if slopes is not None:
            slopes = slopes._replace(
                log_scale=slopes.log_scale + jnp.log(sizes / sizes.sum()).astype(slopes.log_scale.dtype)
            )

        def add(total: Any, part: Any) -> Any:
            (tally, slope), size = part
            merged = total[0].merge(tally, jnp), slope and total[1].plus(slope)
            return jax.tree.map(lambda new, old: jnp.where(size > 0, new, old), merged, total), None

        parts = (tallies, slopes), sizes
        return lax.scan(add, jax.tree.map(lambda x: x[0], parts[0]), jax.tree.map(lambda x: x[1:], parts))[0]

    def head(self, chunks: Array) -> "Span":
        stop = jnp.minimum(self.stop, self.first + chunks)
        return Span(self.first, stop, jnp.where(stop == self.stop, self.tail, self.size), self.size)

    def resized(self, size: int) -> "Span":
        """The same chunks, each full and of another size."""
        return Span(self.first, self.stop, np.int32(size), size)

    def samples_in(self, chunk: Array) -> Array:
        return jnp.where(chunk == self.stop - 1, self.tail, np.int32(self.size))

    def total(self, dtype: Any) -> Array:
        return jnp.maximum((self.stop - self.first - 1).astype(dtype) * self.size + self.tail, 0)


class Slopes(NamedTuple):
    """(parts,) derivatives of the unreliability in each part's `p`, divided by exp(`log_scale`)."""

    log_scale: Array
    values: Array

    def plus(self, other: "Slopes") -> "Slopes":
        log_scale = jnp.maximum(self.log_scale, other.log_scale)
        a, b = (jnp.exp(each.log_scale - finite(log_scale, jnp)) * each.values for each in (self, other))
        return Slopes(log_scale, a + b)


class Forced(NamedTuple):
    """The parts whose slopes come from forcing them up and then down: the first `number` of `rows`."""

    rows: Array
    number: Array

    def up_and_down(self, run: Callable[[Array, Array], Array], blank: Array) -> Array:
        """(2, parts, ...): `run(part, is_down)` with each part up, then down, and `blank` for the others."""
        size = len(self.rows)

        def one(i: Array, results: Array) -> Array:
            part, is_down = take(self.rows, i >> 1), i & 1
            return put(results, is_down * size + part, run(part, is_down))

        results = jnp.broadcast_to(blank, (2 * size, *blank.shape))
        return lax.fori_loop(np.int32(0), 2 * self.number, one, results).reshape(2, size, *blank.shape)


class Sampler(Method):
    """A method that averages independent samples.

    A tally is a pytree with `merge(other, xp)` and `summary(confidence, xp)`, where `xp` is NumPy in a
    driver and `jax.numpy` in `evaluate`. Its arrays must have `num_edges` and `num_nodes`.
    """

    bounded: ClassVar[bool] = True  # samples lie between 0 and exp(`log_bound`)
    forced_a_chunk: ClassVar[int] = 2  # how many forced parts cost about as much as a chunk with scores
    shares_context: ClassVar[bool] = False  # a `WeightedSampler` whose context costs more than a chunk

    def prepare_problem(self, problem: Problem) -> tuple[Problem, Any]:
        """For a driver, which knows the nodes' probabilities too: the problem to sample, and its arrays."""
        arrays = self.prepare(problem.network, problem.edges)
        if problem.parts.nodes is not None:
            self.check_node_failures(arrays)
        return problem, arrays

    def unseen_slopes(self, parts: Parts, wanted: np.ndarray, num_samples: int) -> AnyArray:
        """What each `wanted` part's slope may lack, over the estimate, if its rarer state never came up."""
        return 0.0

    def log_bound(self, tally: Any) -> Any:
        return 0.0

    @property
    @abstractmethod
    def default_samples(self) -> int: ...

    @abstractmethod
    def chunk_size(self, arrays: Any, num_samples: int | None) -> int:
        """Samples a chunk, from shapes alone. None stands for a long run."""

    @abstractmethod
    def nanoseconds(self, arrays: Any) -> float:
        """A model of one sample's cost. Drivers budget by it and not by a clock, so runs repeat."""

    @abstractmethod
    def tally(self, arrays: Any, parts: Parts, seed: Array, span: Span) -> Any:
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

    def request(self, arrays: Any, key: Any, num_samples: int | None, mesh: Any) -> tuple[Any, Span]:
        seed = require_key(key, self.name)
        count = self.default_samples if num_samples is None else sample_count(num_samples)
        return seed, Span.of(count, self.chunk_size(arrays, count), mesh=mesh)

    def evaluate(self, arrays: Any, p: ByKind, seed: Array | None, request: Span) -> Estimate:
        *values, rel_error, trusted = _sampled(self, arrays, seed, request, p)
        summary = Summary(values[2], values[3], rel_error, trusted)
        total = request.total(p[EDGES].dtype)
        return estimate_of(values[0], values[1], summary, total, "statistical", self.name)


@as_one_kernel  # many small steps compile far faster as one
def _outputs(tally: Any) -> tuple[Array, ...]:
    summary = tally.summary(CONFIDENCE, jnp)
    return jnp.exp(summary.log_reliability), jnp.exp(summary.log_unreliability), *summary


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sampled(method: Sampler, arrays: Any, seed: Any, span: Span, p: ByKind) -> tuple[Array, ...]:
    parts = Parts.of(*p, xp=jnp)
    return _outputs(span.spread(lambda *given: (method.tally(*given), None), arrays, parts, seed)[0])


@partial(_sampled.defjvp, symbolic_zeros=True)
def _sampled_jvp(method: Sampler, primals: Any, tangents: Any) -> Any:
    """The ends of an interval move with the estimate, and `rel_error` is held fixed."""
    arrays, seed, span, p = primals
    moved = [None if isinstance(t, SymbolicZero) else t for t in tangents[3]]
    wanted, parts = tuple(t is not None for t in moved), Parts.of(*_first_order_only(p), xp=jnp)
    tally, slopes = span.spread(partial(method.slopes, wanted=wanted), arrays, parts, seed)
    outputs = _outputs(tally)
    log_r, log_u, rel_error, trusted = outputs[2:]
    pairs = zip(parts.by_kind(slopes.values), moved, strict=True)
    change = sum((jnp.sum(s * t) for s, t in pairs if t is not None), start=0.0)

    def over(log_value: Any) -> Array:
        factor = jnp.where(log_value > -jnp.inf, jnp.exp(slopes.log_scale - log_value), 0)
        return jnp.full(3, jnp.minimum(factor, jnp.finfo(log_r.dtype).max), log_r.dtype) * change

    fixed = jnp.zeros_like(rel_error), np.zeros(trusted.shape, jax.dtypes.float0)
    return outputs, (-over(0.0), over(0.0), -over(log_r[0]), over(log_u[0]), *fixed)


@jax.custom_jvp
def _first_order_only(p: ByKind) -> ByKind:
    return p


@_first_order_only.defjvp
def _refuse_second_order(primals: Any, tangents: Any) -> Any:
    raise TypeError("a sampled estimate has first derivatives only; for higher ones use method 'exact'")
