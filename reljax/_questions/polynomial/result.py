"""`Polynomial`, the pytree that holds a reliability polynomial and evaluates it.

Either the reliability or the unreliability may be tiny, and neither can then be found by subtracting the
other from 1. So a polynomial holds two lists of counts: of the sets of edges that work, and of those that
fail. To evaluate it is to sum both, keep the smaller probability, give that an interval if the counts were
sampled, and take the larger probability as its complement.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from reljax._estimate.estimate import Estimate, Summary, estimate_of, nan_unless
from reljax._graph.parts import Tails
from reljax._graph.probabilities import in_range
from reljax._kernels.inputs import as_tails, float_dtype, harmless
from reljax._kernels.isolation import isolated_jit
from reljax._questions.polynomial.bernstein import Signed, WithLog, bernstein
from reljax._questions.polynomial.noise import Noise, log_interval
from reljax._questions.polynomial.vectors import binomials, f_from_counts, h_from_f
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
    """

    log_counts: AnyArray
    rel_error: AnyArray
    num_samples: AnyArray
    converged: AnyArray
    _sign: AnyArray  # of each count, since the polynomial of a bound can have negative ones
    _failing: Signed  # the counts of the sets that do not connect the terminals
    _num_edges: AnyArray  # the degree; any counts past it are padding
    _noise: Noise | None  # None if the counts are exact
    counts: tuple[int, ...] | None = field(metadata={"static": True})
    kind: str = field(metadata={"static": True})
    method: str = field(metadata={"static": True})

    @property
    def f_vector(self) -> tuple[int, ...] | None:
        return None if self.counts is None else f_from_counts(self.counts)

    @property
    def h_vector(self) -> tuple[int, ...] | None:
        return None if self.counts is None else h_from_f(f_from_counts(self.counts))

    def __call__(self, p_fail: ArrayLike) -> Estimate:
        """Pure, for `jit`, `vmap` and `grad`. A Python or NumPy number is evaluated in float64."""
        if np.ndim(p_fail):
            raise ValueError(
                "a polynomial takes one p_fail for all edges; vmap it over several, and for per-edge "
                "values use solve with method 'exact' or 'frontier'"
            )
        if np.ndim(self._num_edges):
            raise ValueError("this is a batch of polynomials; vmap the call over it")
        if isinstance(p_fail, jax.Array) or isinstance(self.log_counts, jax.Array):
            return _evaluate_in_jax(self, as_tails(p_fail, "p_fail", float_dtype(p_fail)))
        p = in_range(p_fail, "p_fail")
        return _evaluate(self, Tails(p, 1 - p), np)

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
        counts=tuple(counts),
        kind="exact",
        method=method,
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
