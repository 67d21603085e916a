"""`Estimate`, the result of `solve` and `evaluate`: how it is made from a `Summary`, and how it is shown."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from reljax._graph.host_data import HostData
from reljax._types import AnyArray, PyTree

Result = TypeVar("Result")
_NUM_SAMPLES = jax.tree_util.GetAttrKey("num_samples")

# The middle of a loose bracket says only where its far end is. So the estimate of a small probability is at
# most this many times the near end, which is the probability that has been found for certain.
NEAR_END = 2
# The ratio of an interval's ends at which its middle is NEAR_END times its low end.
_LOOSE_RATIO = 2 * NEAR_END - 1
_LARGEST_FLOAT_LOG = 700  # exp of anything within this of 0 is a float64 with all its digits


class ConvergenceWarning(UserWarning):
    """A driver ran out of budget before it reached the requested precision."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A reliability and its error. Drivers fill it with NumPy float64, and `evaluate` with JAX arrays.

    A value always lies within its interval. If a run has found next to nothing, the value is only a
    placeholder there, such as 0.5 in [0, 1], and the interval is the whole answer.

    Attributes
    ----------
    reliability, unreliability
        Each is computed in its own right, so the smaller keeps its digits.
    log_reliability, log_unreliability
        Natural logs, which stay right where the values underflow.
    reliability_interval, unreliability_interval, log_reliability_interval, log_unreliability_interval
        (low, high). A confidence interval if `kind` is "statistical", else a guarantee.
    rel_error
        The standard error, or the certified half-width, over the smaller of the two values.
    num_samples
        0 if nothing was sampled.
    converged
        From a driver: the requested precision was reached. From `evaluate`: the sample is large
        enough for its error to be trusted.
    kind : "exact", "certified" or "statistical"
    method : str
    """

    reliability: AnyArray
    unreliability: AnyArray
    log_reliability: AnyArray
    log_unreliability: AnyArray
    reliability_interval: tuple[AnyArray, AnyArray]
    unreliability_interval: tuple[AnyArray, AnyArray]
    log_reliability_interval: tuple[AnyArray, AnyArray]
    log_unreliability_interval: tuple[AnyArray, AnyArray]
    rel_error: AnyArray
    num_samples: AnyArray
    converged: AnyArray
    kind: str = field(metadata={"static": True})
    method: str = field(metadata={"static": True})
    _reason: HostData[str] = field(default=HostData(""), metadata={"static": True})

    @property
    def reason(self) -> str:
        """A sentence on what a driver chose, and why."""
        return self._reason.value

    def _with_reason(self, reason: str) -> "Estimate":
        return replace(self, _reason=HostData(reason))

    def __repr__(self) -> str:
        origin = f"kind={self.kind!r}, method={self.method!r}"
        # A transform or a tree map may have put anything at all in the arrays' places.
        is_array = isinstance(self.reliability, np.generic | np.ndarray | jax.Array)
        if not is_array or isinstance(self.reliability, jax.core.Tracer):
            return f"Estimate(..., {origin})"
        if np.ndim(self.reliability):
            return f"Estimate(shape={np.shape(self.reliability)}, {origin})"
        caveat = "" if self.converged else ", converged=False"
        return f"Estimate({self._smaller_as_text()}, {origin}{caveat})"

    def _smaller_as_text(self) -> str:
        """The smaller of the two probabilities, with its error."""
        side = "unreliability" if self.log_unreliability <= self.log_reliability else "reliability"
        value = show_log(getattr(self, f"log_{side}"))
        low, high = getattr(self, f"log_{side}_interval")
        interval = f"[{show_log(low)}, {show_log(high)}]"
        if is_loose(self):
            return f"{side} in {interval}"
        if self.kind == "exact":
            return f"{side}={value}"
        return f"{side}={value} in {interval}, rel_error={float(self.rel_error):.2g}"


def is_loose(estimate: Estimate) -> AnyArray:
    """Whether the interval of either probability is too loose for one number to stand for it."""
    intervals = (estimate.log_reliability_interval, estimate.log_unreliability_interval)
    return np.any([high > low + math.log(_LOOSE_RATIO) for low, high in intervals], axis=0)


def show_log(log_value: AnyArray, digits: int = 6) -> str:
    """exp(`log_value`) as text, however far it is outside the range of a float.

    >>> show_log(-1000, digits=3)
    '5.08e-435'
    """
    log_value = float(log_value)
    if not math.isfinite(log_value) or abs(log_value) < _LARGEST_FLOAT_LOG:
        return f"{math.exp(log_value):.{digits}g}"
    exponent = math.floor(log_value / math.log(10))
    mantissa = math.exp(log_value - exponent * math.log(10))
    # Rounding can take the mantissa up to 10, which carries into the exponent.
    rounded, carry = f"{mantissa:.{digits - 1}e}".split("e")
    return f"{rounded.rstrip('0').rstrip('.')}e{exponent + int(carry):+d}"


class Summary(NamedTuple):
    """What a tally of samples says."""

    log_reliability: AnyArray  # (3,): the estimate, the low end and the high end
    log_unreliability: AnyArray  # likewise
    rel_error: AnyArray  # the standard error, over the smaller of the two probabilities
    trusted: AnyArray  # whether there are enough samples for that error to be believed


def estimate_of(
    reliability: AnyArray,
    unreliability: AnyArray,
    summary: Summary,
    num_samples: AnyArray,
    kind: str,
    method: str,
) -> Estimate:
    """An `Estimate` from a `summary`, and the two (3,) arrays of values whose logs that holds."""
    log_reliability = summary.log_reliability
    log_unreliability = summary.log_unreliability
    return Estimate(
        reliability=reliability[0],
        unreliability=unreliability[0],
        log_reliability=log_reliability[0],
        log_unreliability=log_unreliability[0],
        reliability_interval=(reliability[1], reliability[2]),
        unreliability_interval=(unreliability[1], unreliability[2]),
        log_reliability_interval=(log_reliability[1], log_reliability[2]),
        log_unreliability_interval=(log_unreliability[1], log_unreliability[2]),
        rel_error=summary.rel_error,
        num_samples=num_samples,
        converged=summary.trusted,
        kind=kind,
        method=method,
    )


def exact_estimate(values: AnyArray, logs: AnyArray, method: str) -> Estimate:
    """From the (2, 1) reliability and unreliability of a plan, and their logs."""
    # An estimate has a value, a low end and a high end for each side. Here the three are the same.
    works, fails = jnp.tile(values, 3)
    log_works, log_fails = jnp.tile(logs, 3)
    zero = jnp.zeros((), values.dtype)
    summary = Summary(log_works, log_fails, zero, jnp.bool_(True))
    return estimate_of(works, fails, summary, zero, "exact", method)


def nan_unless(valid: AnyArray, result: Result) -> Result:
    """A result, such as an `Estimate`, if its input was `valid`. Otherwise it is NaN, and has not converged.

    This is how traced code reports a bad input, since it cannot raise.
    """

    def marked(path: PyTree, leaf: AnyArray) -> AnyArray:
        if leaf.dtype == bool:
            return leaf & valid
        if not jnp.issubdtype(leaf.dtype, jnp.floating) or path[-1] == _NUM_SAMPLES:
            return leaf
        # A factor of NaN reaches the gradients too, where `jnp.where` on the values would make them 0.
        return leaf * jnp.where(valid, 1, jnp.nan).astype(leaf.dtype)

    return jax.tree.map_with_path(marked, result)
