"""`sample_states`: weighted states of a plan's network, as a pure function.

The states are drawn at fixed probabilities, and have no derivative. Each weight is multiplied by the chance
of its state over that same chance held fixed. That is 1, and its derivatives are those of the score function,
so they make the derivatives of a weighted sum unbiased.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._estimate.estimate import exact_estimate
from reljax._estimate.states import States
from reljax._graph.host_data import is_traced
from reljax._graph.parts import EDGES, NODES, ByKind, Tails
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.inputs import sample_count
from reljax._kernels.isolation import isolated, isolated_jit
from reljax._kernels.linear import linear_map
from reljax._kernels.threefry import seed_of
from reljax._methods.diagrams.diagram import Diagram, run_diagram
from reljax._methods.listed.state_list import StateList
from reljax._methods.scope import Refusal
from reljax._plans.logits import unless_saturation_shows
from reljax._plans.plan import Plan
from reljax._plans.probability_checks import (
    Given,
    checked_vectors,
    edge_probabilities,
    in_method_order,
    validated_as_given,
)
from reljax._plans.state_draws import are_connected, from_diagram, from_list, independent, with_groups_applied
from reljax._types import AnyArray, ArrayLike, Key

_METHODS = ("monte_carlo", "enumeration", "exact")
_SIDES = ("success", "failure")  # in the order of a diagram's outputs


def sample_states(
    plan: Plan,
    p_fail: ArrayLike = None,
    *,
    key: Key,
    num_samples: int,
    given: str | None = None,
    logit_fail: ArrayLike = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
) -> States:
    """Weighted states of the links and nodes, as a pure function for `jit`, `vmap`, `grad` and `jvp`.

    For any function f of a state, `sum(exp(log_weight) * f(state))` is unbiased for the mean of f, and its
    gradient for that of the mean. No sample can show the derivative in a probability of exactly 0 or 1, so
    that entry of a gradient is NaN.

    Parameters
    ----------
    plan : Plan
        One plan; `vmap` over a stack. That of "monte_carlo" or "exact" gives independent states. That of
        "enumeration" gives its likeliest states as they are, in up to half of the rows, and draws the other
        rows from everything else. If all the states that can occur are listed and fit, it draws nothing.
    key : JAX random key
    num_samples : int
        The number of rows.
    given : {None, "failure", "success"}
        Makes it the mean given that outcome. A plan of "exact" draws such states exactly, at any rarity and
        with equal weights. The others give the rest of their states no weight and normalise, which is
        consistent but not unbiased. The weights are NaN if there is no such state.

    The other arguments are those of `evaluate`.

    Returns
    -------
    States

    Raises
    ------
    ValueError
        If the plan is of another method or is a stack, or has a row for each node and `given` is passed.

    Examples
    --------
    >>> import jax, reljax as rj
    >>> plan = rj.prepare(rj.from_edges([(0, 1), (1, 2), (2, 0)]), "exact")
    >>> states = rj.sample_states(plan, 1e-20, key=jax.random.key(0), num_samples=4, given="failure")
    >>> states.edge_up.sum(axis=1).tolist()
    [1, 1, 1, 1]
    """
    edges = edge_probabilities(plan, p_fail, logit_fail, p_node_fail, p_group_fail)
    _require_drawable(plan, given)
    vectors = checked_vectors(plan, edges, p_node_fail, p_group_fail)
    side = None if given is None else _SIDES.index(given)
    forms = forms_for(is_traced((plan, vectors, key)))
    # A caller's compiled code keeps the lengths of the plan that it was traced with, and may later meet
    # another. So they are checked again inside.
    lengths = plan._static_lengths.value if is_traced(plan._lengths) else np.asarray(plan._lengths).tolist()
    compiled = replace(plan._for_compiling(), _layout=plan._layout)
    arguments = (compiled, vectors, seed_of(key), np.array(lengths[: NODES + 1], np.int32))
    states, log_chance = _sample_states(*arguments, sample_count(num_samples), side, forms)

    states = _cut(states, lengths[EDGES], lengths[NODES])
    if logit_fail is None or side is None:
        return states
    return _unless_saturation_shows(states, log_chance, side, logit_fail)


def _require_drawable(plan: Plan, given: str | None) -> None:
    if given is not None and not (isinstance(given, str) and given in _SIDES):
        raise ValueError(f"given is {given!r:.60}, but must be None, 'failure' or 'success'")
    if plan._lengths.ndim != 1:
        raise ValueError("sample_states takes one plan; vmap it over a stack")
    if plan.method not in _METHODS:
        raise Refusal(f"a plan of {plan.method!r} gives no states; prepare one of {', '.join(_METHODS)}")
    if given is not None and plan._rows is not None:
        raise Refusal(
            "a plan with a row for each node has no one outcome to be given; prepare it with terminals, or "
            "for with_sources(graph, sources)"
        )


@partial(isolated_jit, static_argnums=(1, 2))
def _cut(states: States, num_edges: int, num_nodes: int) -> States:
    """Without the padding. This is compiled apart, so that graphs of one capacity share all the rest."""
    return States(states.edge_up[:, :num_edges], states.node_up[:, :num_nodes], states.log_weight)


@isolated
def _unless_saturation_shows(states: States, log_chance: Array, side: int, logit_fail: ArrayLike) -> States:
    """A tail that was dropped from a logit must be small beside the chance of what is given."""
    logs = jnp.zeros((2, 1), log_chance.dtype).at[side].set(log_chance)
    estimate = exact_estimate(jnp.exp(logs), logs, "")
    return replace(states, log_weight=unless_saturation_shows([states.log_weight], estimate, logit_fail)[0])


@partial(isolated_jit, static_argnums=(4, 5, 6))
def _sample_states(
    plan: Plan,
    vectors: Sequence[Given | None],
    seed: Array,
    lengths: Array,
    count: int,
    side: int | None,
    forms: tuple[bool, ...],
) -> tuple[States, Array]:
    """The padded states, and the log of the chance of what is given."""
    tails, is_valid = validated_as_given(plan, vectors)
    is_valid &= jnp.all(plan._lengths[: NODES + 1] == lengths)
    p = in_method_order(plan, tails)
    log_weights: Array = jnp.full(count, -math.log(count), p[EDGES].p.dtype)
    log_chance = jnp.zeros((), log_weights.dtype)

    if isinstance(plan._arrays, Diagram) and side is not None:

        def in_form(is_wide: bool) -> tuple[ByKind, Array]:
            diagram = plan._arrays.in_form(is_wide)
            _, logs = run_diagram(diagram, p)
            return from_diagram(plan, diagram, lax.stop_gradient(p), side, seed, count), logs[side, 0]

        up, log_chance = by_platform(in_form, forms)
        # A state's chance given the outcome is its own over the outcome's, whose derivatives are exact.
        log_weights += _log_ratios(tails, up) - (log_chance - lax.stop_gradient(log_chance))
    else:
        if isinstance(plan._arrays, StateList):
            up, log_weights, works = from_list(plan, lax.stop_gradient(p), seed, count)
        else:
            up = independent(plan, lax.stop_gradient(tails), seed, count)
            works = jnp.ones((count, 1), bool) if side is None else are_connected(plan, up)[:, None]
        log_weights += _log_ratios(tails, up)
        if side is not None:
            log_weights = jnp.where(works[:, 0] != bool(side), log_weights, -jnp.inf)
            log_chance = jax.nn.logsumexp(log_weights)
            log_weights -= log_chance

    # A factor of NaN reaches the gradients too.
    is_valid &= log_chance > -jnp.inf
    log_weights = (log_weights + _unseen(tails)) * jnp.where(is_valid, 1, jnp.nan).astype(log_weights.dtype)
    edge_up, node_up = with_groups_applied(plan, up)
    return States(edge_up & plan._masks[EDGES], node_up & plan._masks[NODES], log_weights), log_chance


def _change(tails: Tails) -> Array:
    """Zeros that have the derivatives of p."""
    return tails.p - lax.stop_gradient(tails.p)


def _is_sure(tails: Tails) -> Array:
    return (tails.p == 0) | (tails.q == 0)


def _log_ratios(tails: ByKind, up: ByKind) -> AnyArray:
    """(samples,): zeros that have the derivatives of the log of each state's chance."""

    def of_kind(tails: Tails, is_up: Array) -> Array:
        is_sure = _is_sure(tails)
        change = jnp.where(is_sure, 0, _change(tails))
        p, q = (jnp.where(is_sure, 1, lax.stop_gradient(chance)) for chance in (tails.p, tails.q))
        return jnp.where(is_up, jnp.log1p(-change / q), jnp.log1p(change / p)).sum(axis=1)

    return sum(of_kind(own, is_up) for own, is_up in zip(tails, up, strict=False) if own is not None)


def _unseen(tails: ByKind) -> Array:
    """A zero whose derivative is NaN in each part that is sure of its state, and 0 in the others.

    A plain product with NaN would spoil the forward derivative in every direction, so both modes are given.
    """
    kinds = [own for own in tails if own is not None]
    changes = jnp.concatenate([_change(own) for own in kinds])
    is_unseen = jnp.concatenate([_is_sure(own) for own in kinds])
    nan_if_unseen = jnp.where(is_unseen, jnp.nan, 0).astype(changes.dtype)

    def forward(direction: Array) -> Array:
        return jnp.where(direction != 0, nan_if_unseen, 0).sum()

    return linear_map(forward, lambda _: nan_if_unseen, changes, like=changes[0])
