"""The `Estimate` pytree."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from reljax._graph.host_data import HostData
from reljax._types import AnyArray

# The middle of a wide bracket says only where its loose end is. So a small value is at most this many times
# the end at which mass has been found, and an interval that reaches further is shown before the value.
NEAR_END = 2


class ConvergenceWarning(UserWarning):
    """A driver ran out of budget before it reached the requested precision."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A reliability and its error. Drivers fill it with NumPy float64, and `evaluate` with JAX arrays.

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

    def __repr__(self) -> str:
        tail = f"kind={self.kind!r}, method={self.method!r}"
        if not isinstance(self.reliability, np.generic | np.ndarray | jax.Array) or isinstance(
            self.reliability, jax.core.Tracer
        ):
            return f"Estimate(..., {tail})"
        if np.ndim(self.reliability):
            return f"Estimate(shape={np.shape(self.reliability)}, {tail})"
        side = "unreliability" if self.log_unreliability <= self.log_reliability else "reliability"
        text = f"{side}={show_log(getattr(self, f'log_{side}'))}"
        low, high = getattr(self, f"log_{side}_interval")
        if is_wide(self):
            text = f"{side} in [{show_log(low)}, {show_log(high)}]"
        elif self.kind != "exact":
            text += f" in [{show_log(low)}, {show_log(high)}], rel_error={float(self.rel_error):.2g}"
        return f"Estimate({text}, {tail}{'' if self.converged else ', converged=False'})"


def is_wide(estimate: Estimate) -> AnyArray:
    """Whether the interval of either probability is too wide for one number to stand for it."""
    ends = estimate.log_reliability_interval, estimate.log_unreliability_interval
    return np.any([high > low + math.log(2 * NEAR_END - 1) for low, high in ends], axis=0)


def show_log(log_value: AnyArray, digits: int = 6) -> str:
    """exp(log_value) as text, however far it is outside the range of a float."""
    log_value = float(log_value)
    if not math.isfinite(log_value) or abs(log_value) < 700:
        return f"{math.exp(log_value):.{digits}g}"
    exponent = math.floor(log_value / math.log(10))
    mantissa, carry = f"{math.exp(log_value - exponent * math.log(10)):.{digits - 1}e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{exponent + int(carry):+d}"


class Summary(NamedTuple):
    """What a sample says. Both log fields are (3,): the estimate, the low end and the high end."""

    log_reliability: AnyArray
    log_unreliability: AnyArray
    rel_error: AnyArray
    trusted: AnyArray


def estimate_of(
    reliability: AnyArray,
    unreliability: AnyArray,
    summary: Summary,
    num_samples: AnyArray,
    kind: str,
    method: str,
) -> Estimate:
    """Name the parts of two (3,) value arrays and their `summary`."""
    log_r, log_u = summary.log_reliability, summary.log_unreliability
    vectors = reliability, unreliability, log_r, log_u  # in the order of the fields
    leaves: list[AnyArray] = [x[0] for x in vectors] + [(x[1], x[2]) for x in vectors]
    leaves += summary.rel_error, num_samples, summary.trusted, kind, method
    return Estimate(*leaves)


def nan_unless(valid: AnyArray, estimate: Estimate) -> Estimate:
    """The estimate, or NaN throughout where the input was not valid."""
    poison = jnp.where(valid, 1, jnp.nan).astype(estimate.reliability.dtype)
    result = jax.tree.map(lambda x: x & valid if x.dtype == bool else x * poison, estimate)
    return replace(result, num_samples=estimate.num_samples)
