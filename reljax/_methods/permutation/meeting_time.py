"""The chance that the terminals meet after time 1, given the order of the merges.

The meeting time is the sum of the stages' lengths, which are independent exponentials with known rates. Its
tail has a closed form, but that is an alternating sum which cancels ruinously. So the tail is estimated, by
importance sampling with one draw.

The draw is exponentially tilted: every rate is lowered by the same theta, which is chosen so that the stages
take time 1 on average. A positive theta slows them, because to meet late is the rare outcome, and a negative
one speeds them up. The final stage, in which the terminals meet, is not drawn but integrated out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from reljax._estimate.logs import log_complement
from reljax._kernels.draws import exponentials
from reljax._kernels.loops import loop
from reljax._methods.permutation.merges import NEVER, MergeProcess
from reljax._types import DType, Words

INFINITE_RATE = 1e12  # stands for the rate of an edge that cannot fail
_NEWTON_STEPS = 6  # any tilt leaves the estimate unbiased, so it need not be exact


class MeetingTime(NamedTuple):
    """Each sample's estimates of both probabilities, and what its slopes need. All are (samples,)."""

    log_unreliability: Array
    log_reliability: Array
    is_uncertain: Array  # False where the order alone decides the outcome
    final_stage: Array  # (samples, 1)
    final_rate: Array
    log_weight: Array  # the likelihood ratio of the stages that were drawn
    time_left: Array  # from the start of the final stage until time 1, or 0 if it starts later


def meeting_time(
    process: MergeProcess, stage: Array, seed: Array, counter: Words, dtype: DType
) -> MeetingTime:
    """`stage` is the (nodes,) numbers of the stages, and `counter` names a draw for each sample and stage."""
    rates = process.rates
    final_stage = jnp.maximum(process.meeting, 0)[:, None]
    is_drawn = stage < final_stage
    final_rate = jnp.take_along_axis(rates, final_stage, axis=1)

    # Rates fall from stage to stage, so the final one is the least. The tilted rates are built up from the
    # tilted final rate, which keeps their digits when theta is all but equal to a rate.
    tilted_final_rate = _tilted_final_rate(
        jnp.where(stage <= final_stage, rates - final_rate, jnp.inf), final_rate
    )
    theta = final_rate - tilted_final_rate
    tilted_rates = jnp.where(is_drawn, rates - final_rate + tilted_final_rate, 1)
    lengths = jnp.where(is_drawn, exponentials(seed, counter, dtype) / tilted_rates, 0)

    # A stage's likelihood ratio is rate / tilted rate * exp(-theta * length).
    is_slight = theta < rates / 2
    log_rate_ratio = jnp.where(is_slight, -jnp.log1p(-theta / rates), jnp.log(rates / tilted_rates))
    log_weight = jnp.sum(jnp.where(is_drawn, log_rate_ratio - theta * lengths, 0), axis=1)

    # The rare outcome is that the final stage outlasts the time that is left, or else that it does not.
    time_left = jnp.maximum(1 - lengths.sum(axis=1), 0)
    final_rate = final_rate[:, 0]
    failure_is_rare = theta[:, 0] >= 0
    log_final = jnp.where(
        failure_is_rare, -final_rate * time_left, log_complement(-final_rate * time_left, jnp)
    )

    # Terminals that never meet have surely failed. A single terminal surely works, and so do terminals that
    # meet through edges that cannot fail. The other outcome is then taken as the rare one, with no chance.
    is_uncertain = (process.meeting >= 0) & (final_rate < INFINITE_RATE)
    log_rare = jnp.where(is_uncertain, jnp.minimum(log_weight + log_final, 0), -jnp.inf)
    failure_is_rare = jnp.where(is_uncertain, failure_is_rare, process.meeting != NEVER)
    log_common = log_complement(log_rare, jnp)
    return MeetingTime(
        log_unreliability=jnp.where(failure_is_rare, log_rare, log_common),
        log_reliability=jnp.where(failure_is_rare, log_common, log_rare),
        is_uncertain=is_uncertain,
        final_stage=final_stage,
        final_rate=final_rate,
        log_weight=log_weight,
        time_left=time_left,
    )


def _tilted_final_rate(excess: Array, final_rate: Array) -> Array:
    """(samples, 1): the x at which the mean lengths of the stages, 1 / (excess + x), add up to 1.

    `excess` is (samples, stages): each rate less the final one, or infinity for a stage that does not count.
    The reciprocal of the sum is concave, so Newton's method on it climbs to the root from x = 1.
    """

    def newton_step(_: Array, x: Array) -> Array:
        mean_lengths = 1 / (excess + x)
        total = mean_lengths.sum(axis=1, keepdims=True)
        return x + total * (total - 1) / jnp.sum(mean_lengths**2, axis=1, keepdims=True)

    return loop(_NEWTON_STEPS, newton_step, jnp.ones_like(final_rate))
