"""`Polynomial`, the pytree that holds a reliability polynomial and evaluates it.

Either the reliability or the unreliability may be tiny, and neither can then be found by subtracting the
other from 1. So a polynomial holds two lists of counts: of the sets of edges that work, and of those that
fail. To evaluate it is to sum both, keep the smaller probability, give that an interval if the counts were
sampled, and take the larger probability as its complement.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from reljax._estimate.estimate import Estimate, Summary, estimate_of, nan_unless
from reljax._estimate.interval import KINDS
from reljax._graph.host_data import is_traced
from reljax._graph.padding import bucket, stack_leaves
from reljax._graph.parts import Tails
from reljax._graph.probabilities import in_range
from reljax._kernels.inputs import as_tails, float_dtype, harmless
from reljax._kernels.isolation import isolated_jit
from reljax._questions.polynomial.bernstein import Signed, WithLog, bernstein
from reljax._questions.polynomial.noise import BATCHES, Noise, log_interval
from reljax._questions.polynomial.vectors import binomials, f_from_counts, h_from_f
from reljax._questions.polynomial.words import integers_of, words_of
from reljax._types import AnyArray, ArrayLike, DType, Namespace, PyTree

_TRUSTED_LOG_RATIO = 0.5  # a sampled value has converged if its high end is within exp(this) times it


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Polynomial:
    """The reliability as a function of one `p_fail` for all edges. Call it to get an `Estimate`.

    Attributes
    ----------
    log_counts : (num_edges + 1,)
        The log of the number of sets of t working edges that connect the terminals.
    rel_error : (num_edges + 1,)
        The relative standard error of each count; 0 where it is exact.
    counts, f_vector, h_vector : tuple of int, or None if sampled
        `f_vector[i]` is `counts[num_edges - i]`, up to the last that is not 0. With d its last index,
        the reliability is (1 - p)^(num_edges - d) * sum(h_vector[i] * p^i).

    In a stack every array has a leading axis, and those three have a tuple for each graph.
    """

    log_counts: AnyArray
    rel_error: AnyArray
    num_samples: AnyArray
    converged: AnyArray
    _sign: AnyArray  # of each count, since the polynomial of a bound can have negative ones
    _failing: Signed  # the counts of the sets that do not connect the terminals
    _num_edges: AnyArray  # the degree; any counts past it are padding
    _noise: Noise | None  # None if the counts are exact
    _words: AnyArray | None  # (num_edges + 1, words): the size of each exact count, as `words.py` has it
    kind: str = field(metadata={"static": True})
    method: str = field(metadata={"static": True})

    @cached_property
    def counts(self) -> PyTree:
        if self._words is None:
            return None
        if is_traced(self._words):
            raise TypeError(
                "counts are Python integers, which a traced Polynomial cannot give; use log_counts"
            )
        return integers_of(np.asarray(self._words), np.asarray(self._sign), np.asarray(self._num_edges))

    @property
    def f_vector(self) -> PyTree:
        return self._of_each(f_from_counts)

    @property
    def h_vector(self) -> PyTree:
        return self._of_each(lambda counts: h_from_f(f_from_counts(counts)))

    def _of_each(self, function: Callable[[tuple[int, ...]], tuple[int, ...]]) -> PyTree:
        if self.counts is None:
            return None
        return tuple(map(function, self.counts)) if np.ndim(self._num_edges) else function(self.counts)

    def __call__(self, p_fail: ArrayLike) -> Estimate:
        """Pure, for `jit`, `vmap` and `grad`. A Python or NumPy number is evaluated in float64.

        A stack gives a row for each of its polynomials.
        """
        if np.ndim(p_fail):
            raise ValueError(
                "a polynomial takes one p_fail for all edges; vmap it over several, and for per-edge "
                "values use solve with method 'exact' or 'frontier'"
            )
        is_stack = np.ndim(self._num_edges) > 0
        if isinstance(p_fail, jax.Array) or isinstance(self.log_counts, jax.Array):
            tails = as_tails(p_fail, "p_fail", float_dtype(p_fail))
            # Polynomials of similar degree share their compiled code.
            return _evaluate_in_jax(
                padded_to(replace(self, _words=None), bucket(self.log_counts.shape[-1])), tails
            )
        p = in_range(p_fail, "p_fail")
        if not is_stack:
            return _evaluate(self, Tails(p, 1 - p), np)
        rows = [jax.tree.map(itemgetter(row), self)(p) for row in range(len(self.log_counts))]
        return jax.tree.map(lambda *leaves: np.array(leaves), *rows)

    def __repr__(self) -> str:
        shape = np.shape(self.log_counts)
        return f"Polynomial(log_counts of shape {shape}, kind={self.kind!r}, method={self.method!r})"


def from_counts(counts: Sequence[int], method: str) -> Polynomial:
    """The exact polynomial that has these counts, one for each number of working edges from 0 to m."""
    m = len(counts) - 1
    working = Signed.of_integers(counts)
    failing = Signed.of_integers([total - count for total, count in zip(binomials(m), counts, strict=True)])
    return Polynomial(
        log_counts=working.log,
        rel_error=np.zeros(m + 1),
        num_samples=np.int64(0),
        converged=np.True_,
        _sign=working.sign,
        _failing=failing,
        _num_edges=np.int32(m),
        _noise=None,
        _words=words_of(counts),
        kind="exact",
        method=method,
    )


def padded_to(polynomial: Polynomial, size: int) -> Polynomial:
    """With that many counts, of which the new ones are 0. `_words` is left as it is."""
    spare = size - polynomial.log_counts.shape[-1]
    if not spare:
        return polynomial
    xp: Namespace = jnp if is_traced(polynomial) else np

    def extended(values: AnyArray, filler: float = -np.inf) -> AnyArray:
        return xp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, spare)], constant_values=filler)

    noise = polynomial._noise
    if noise is not None:
        noise = Noise(
            log_error=extended(noise.log_error),
            directions=extended(noise.directions, 0),
            log_rounding=extended(noise.log_rounding),
            log_unseen_working=extended(noise.log_unseen_working),
            log_unseen_failing=extended(noise.log_unseen_failing),
            quantile=noise.quantile,
        )
    return replace(
        polynomial,
        log_counts=extended(polynomial.log_counts),
        rel_error=extended(polynomial.rel_error, 0),
        _sign=extended(polynomial._sign, 1),
        _failing=Signed(extended(polynomial._failing.log), extended(polynomial._failing.sign, 1)),
        _noise=noise,
    )


def stack_polynomials(polynomials: Sequence[Polynomial]) -> Polynomial:
    """One with a leading axis. If any is sampled then so is the stack, in which the others have no error."""
    if any(np.ndim(each._num_edges) for each in polynomials):
        raise ValueError("cannot stack a stack with single items; pass a flat list")
    size = max(len(each.log_counts) for each in polynomials)
    kind = max({each.kind for each in polynomials}, key=KINDS.index)
    method = "+".join(sorted({name for each in polynomials for name in each.method.split("+")}))
    members = [padded_to(each, size) for each in polynomials]
    if any(each._noise is not None for each in members):
        none = np.full(size, -np.inf)
        no_noise = Noise(none, np.zeros((BATCHES, size)), none, none, none, quantile=np.float64(0))
        members = [replace(each, _words=None, _noise=each._noise or no_noise) for each in members]
    is_alike = all(each.kind == kind and each.method == method for each in members)
    return stack_leaves(
        members if is_alike else [replace(each, kind=kind, method=method) for each in members]
    )


class _Probability(NamedTuple):
    """A probability with its interval."""

    values: AnyArray  # (3,): the estimate, the low end and the high end
    logs: AnyArray  # (3,): their logs
    rel_error: AnyArray
    is_trusted: AnyArray


@isolated_jit
def _evaluate_in_jax(polynomial: Polynomial, tails: Tails) -> Estimate:
    """Traced code cannot raise, so a `p_fail` outside [0, 1] gives NaN."""
    if polynomial._num_edges.ndim:
        return jax.vmap(_evaluate_in_jax, in_axes=(0, None))(polynomial, tails)
    is_valid = (tails.p >= 0) & (tails.q >= 0)
    return nan_unless(is_valid, _evaluate(polynomial, tails.each(harmless), jnp))


def _evaluate(polynomial: Polynomial, tails: Tails, xp: Namespace) -> Estimate:
    """At the scalar p of `tails`, and in its dtype."""
    dtype = tails.p.dtype
    degree = _cast(polynomial._num_edges, dtype, xp)
    working = _cast(Signed(polynomial.log_counts, polynomial._sign), dtype, xp)
    failing = _cast(polynomial._failing, dtype, xp)
    reliability = bernstein(working, degree, tails, xp)
    unreliability = bernstein(failing, degree, tails, xp)

    # From here on only the smaller of the two is used, which is the unreliability if `is_failure`.
    is_failure = unreliability.log <= reliability.log
    point = WithLog(
        xp.where(is_failure, unreliability.value, reliability.value),
        xp.where(is_failure, unreliability.log, reliability.log),
    )
    # With exact counts, both ends of the interval are the value itself.
    smaller = _Probability(
        values=xp.stack([point.value] * 3),
        logs=xp.stack([point.log] * 3),
        rel_error=xp.zeros((), dtype),
        is_trusted=polynomial.converged,
    )
    if polynomial._noise is not None:
        # The interval is found at a constant p, so that no derivative passes through it.
        constant_tails, log_point = (
            (tails, point.log) if xp is np else jax.lax.stop_gradient((tails, point.log))
        )
        noise = _cast(polynomial._noise, dtype, xp)
        log_ends, rel_error = log_interval(noise, degree, constant_tails, log_point, is_failure, xp)
        smaller = _with_ends(smaller, log_point, log_ends, rel_error, xp)
    return _with_complement(polynomial, smaller, is_failure, xp)


def _cast(tree: PyTree, dtype: DType, xp: Namespace) -> PyTree:
    return jax.tree.map(lambda leaf: xp.asarray(leaf, dtype), tree)


def _with_ends(
    point: _Probability, log_point: AnyArray, log_ends: AnyArray, rel_error: AnyArray, xp: Namespace
) -> _Probability:
    """Give a `point` the (2,) `log_ends`. Those and `log_point` are constants, but `point` is not."""
    constant_logs = xp.concatenate([log_point[None], log_ends])
    is_positive = log_point > -xp.inf

    # This difference is 0, but has the derivative of the estimate's log. To add it makes the ends move in
    # proportion to the estimate, as they do in `reljax.evaluate`.
    movement = xp.where(is_positive, point.logs - xp.where(is_positive, log_point, 0), 0)
    logs = constant_logs + movement

    # The estimate keeps its own value, whose derivative is right even at 0. Noise can take it outside [0, 1].
    is_estimate = np.arange(3) == 0
    values = xp.where(is_estimate, xp.clip(point.values, 0, 1), xp.exp(logs))

    is_surely_zero = constant_logs[2] == -xp.inf
    is_tight = is_positive & (constant_logs[2] < log_point + _TRUSTED_LOG_RATIO)
    return _Probability(values, logs, rel_error, is_surely_zero | is_tight)


def _with_complement(
    polynomial: Polynomial, smaller: _Probability, is_failure: AnyArray, xp: Namespace
) -> Estimate:
    """The estimate in which `smaller` is the unreliability if `is_failure`, and otherwise the reliability."""
    ends_swapped = np.array([0, 2, 1])  # the low end of one probability gives the high end of the other
    with np.errstate(divide="ignore"):
        larger_values = 1 - smaller.values[ends_swapped]
        larger_logs = xp.log1p(-smaller.values[ends_swapped])
    reliability = xp.where(is_failure, larger_values, smaller.values)
    unreliability = xp.where(is_failure, smaller.values, larger_values)
    log_reliability = xp.where(is_failure, larger_logs, smaller.logs)
    log_unreliability = xp.where(is_failure, smaller.logs, larger_logs)
    summary = Summary(log_reliability, log_unreliability, smaller.rel_error[()], smaller.is_trusted)
    return estimate_of(
        reliability, unreliability, summary, polynomial.num_samples, polynomial.kind, polynomial.method
    )
