"""The `Polynomial` pytree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from reljax._estimate.estimate import Estimate, Summary, estimate_of, nan_unless
from reljax._graph.parts import Tails
from reljax._graph.probabilities import in_range
from reljax._kernels.inputs import as_tails, float_dtype, harmless
from reljax._kernels.isolation import isolated_jit
from reljax._questions.polynomial.bernstein import Signed, bernstein
from reljax._questions.polynomial.forms import binomials, f_from_counts, h_from_f
from reljax._questions.polynomial.noise import Noise, interval
from reljax._types import AnyArray, ArrayLike, Namespace, PyTree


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
    _sign: AnyArray
    _failing: Signed  # the sets that do not connect, kept apart so that no tail needs a subtraction
    _num_edges: AnyArray
    _noise: Noise | None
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
            return _evaluate(self, as_tails(p_fail, "p_fail", float_dtype(p_fail)))
        return self._at(Tails(p := in_range(p_fail, "p_fail"), 1 - p), np)

    def _at(self, tails: Tails, xp: Namespace) -> Estimate:
        def cast(tree: PyTree) -> PyTree:
            return jax.tree.map(lambda x: xp.asarray(x, tails.p.dtype), tree)

        degree, sides = cast(self._num_edges), cast((Signed(self.log_counts, self._sign), self._failing))
        (r, log_r), (u, log_u) = (bernstein(side, degree, tails, xp) for side in sides)
        is_failure = log_u <= log_r
        small, log_small = xp.where(is_failure, u, r), xp.where(is_failure, log_u, log_r)
        values = xp.stack([small] * 3)
        logs = xp.stack([log_small] * 3)
        rel_error = xp.zeros((), tails.p.dtype)
        trusted, flip = self.converged, np.array([0, 2, 1])
        if self._noise is not None:
            fixed = (tails, log_small) if xp is np else jax.lax.stop_gradient((tails, log_small))
            ends, rel_error = interval(cast(self._noise), degree, *fixed, is_failure, xp)
            # The ends move with the estimate, as in `evaluate`.
            ends, seen = xp.concatenate([fixed[1][None], ends]), fixed[1] > -xp.inf
            logs = ends + xp.where(seen, logs - xp.where(seen, fixed[1], 0), 0)
            values = xp.where(np.arange(3) == 0, xp.clip(values, 0, 1), xp.exp(logs))
            trusted = (ends[2] == -xp.inf) | (seen & (ends[2] < fixed[1] + 0.5))
        with np.errstate(divide="ignore"):
            others, log_others = 1 - values[flip], xp.log1p(-values[flip])
        r, u = xp.where(is_failure, others, values), xp.where(is_failure, values, others)
        log_r, log_u = xp.where(is_failure, log_others, logs), xp.where(is_failure, logs, log_others)
        summary = Summary(log_r, log_u, rel_error[()], trusted)
        return estimate_of(r, u, summary, self.num_samples, self.kind, self.method)

    def __repr__(self) -> str:
        shape = np.shape(self.log_counts)
        return f"Polynomial(log_counts of shape {shape}, kind={self.kind!r}, method={self.method!r})"


@isolated_jit
def _evaluate(polynomial: Polynomial, tails: Tails) -> Estimate:
    return nan_unless((tails.p >= 0) & (tails.q >= 0), polynomial._at(tails.each(harmless), jnp))


def signed_logs(integers: Sequence[int]) -> Signed:
    logs = [math.log(abs(number)) if number else -math.inf for number in integers]
    return Signed(np.array(logs), np.array([-1.0 if number < 0 else 1.0 for number in integers]))


def from_counts(counts: Sequence[int], method: str, kind: str = "exact") -> Polynomial:
    m, working = len(counts) - 1, signed_logs(counts)
    failing = signed_logs([total - count for total, count in zip(binomials(m), counts, strict=True)])
    leaves = working.log, np.zeros(m + 1), np.int64(0), np.True_, working.sign, failing, np.int32(m)
    return Polynomial(*leaves, _noise=None, counts=tuple(counts), kind=kind, method=method)
