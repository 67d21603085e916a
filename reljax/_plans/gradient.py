"""`gradient`: a plan's derivatives with their errors, as a pure function.

A method gives *slopes*: the derivatives of the unreliability in the failure probability of each part. A
sampler gives them once for each of several independent batches, whose spread is the error. This module takes
them from there to what was asked for. It applies the chain rule for a log or a logit, adds up the edges that
stand for one link, and gives each result the shape of its argument.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate, nan_unless
from reljax._estimate.gradient import Gradient
from reljax._graph.host_data import Static
from reljax._graph.parts import EDGES, GROUPS, NODES, Parts
from reljax._kernels.forms import by_platform
from reljax._kernels.loops import simd_jit
from reljax._methods.method import Batched
from reljax._methods.sampling.slopes import mean_and_error
from reljax._plans.evaluate_one import Form, requests
from reljax._plans.logits import unless_saturation_shows
from reljax._plans.plan import Plan, summed_by_place
from reljax._plans.probability_checks import Given, checked_vectors, edge_probabilities, validated
from reljax._types import AnyArray, ArrayLike, Key, PyTree

Shape: TypeAlias = tuple[int, ...]
_DIFFERENTIABLE = ("log_unreliability", "unreliability", "log_reliability", "reliability")
_ERRORS_IN_A_HALF_WIDTH = 2  # a 95% interval reaches about two standard errors to each side


class _Asked(NamedTuple):
    """Which derivatives the user wants. The code is compiled for each different one."""

    of: str  # the field of the `Estimate` to differentiate
    in_logits: bool  # whether the links were given by `logit_fail`
    shapes: tuple[Shape | None, ...]  # for each kind of part, that of its argument if there was one


def gradient(
    plan: Plan,
    p_fail: ArrayLike = None,
    *,
    logit_fail: ArrayLike = None,
    p_node_fail: ArrayLike = None,
    p_group_fail: ArrayLike = None,
    of: str = "log_unreliability",
    key: Key = None,
    num_samples: int | None = None,
    mesh: Mesh | None = None,
) -> Gradient:
    """What `jax.grad` of `evaluate` gives, and how wrong it may be. Pure, for `jit` and `vmap`.

    Parameters
    ----------
    plan : Plan
        One plan; `vmap` over a stack.
    p_fail, logit_fail : float or (num_edges,) array
        Exactly one of them.
    of : {"log_unreliability", "unreliability", "log_reliability", "reliability"}
        The field of the `Estimate` to differentiate.
    num_samples : int, optional
        Rounded up, so that 16 independent batches share them.

    The other arguments are those of `evaluate`.

    Returns
    -------
    Gradient

    Raises
    ------
    ValueError
        If neither `p_fail` nor `logit_fail` is given, or the plan is a stack or has a row for each node.

    Examples
    --------
    >>> import reljax as rj
    >>> plan = rj.prepare(rj.from_edges([(0, 1), (0, 1)]), "exact")
    >>> found = rj.gradient(plan, [0.5, 0.25])
    >>> found.edges.round(4).tolist(), found.edges_error.tolist()
    ([2.0, 4.0], [0.0, 0.0])
    """
    edges = edge_probabilities(plan, p_fail, logit_fail, p_node_fail, p_group_fail)
    if of not in _DIFFERENTIABLE:
        raise ValueError(f"of is {of!r}; choose one of {', '.join(_DIFFERENTIABLE)}")
    if edges is None:
        raise ValueError("gradient needs p_fail or logit_fail, for the shape of its result; try graph.p_fail")
    if plan._lengths.ndim != 1:
        raise ValueError("gradient takes one plan; vmap it over a stack")
    if plan._rows is not None:
        raise ValueError(
            "gradient takes a plan with one answer; with a row for each node, use jax.grad of their sum"
        )
    given = checked_vectors(plan, edges, p_node_fail, p_group_fail)
    seed, forms = requests(plan, given, key, num_samples, mesh)
    in_logits = logit_fail is not None
    arguments = (logit_fail if in_logits else p_fail, p_node_fail, p_group_fail)
    asked = _Asked(of, in_logits, tuple(map(_shape_of, arguments)))
    found = _gradient(plan._for_compiling(), given, seed, forms, Static(asked))
    return unless_saturation_shows(found, found.estimate, logit_fail) if in_logits else found


def _shape_of(argument: ArrayLike) -> Shape | None:
    if argument is None:
        return None
    # A list may hold tracers, which `np.shape` would try to convert.
    if isinstance(argument, Sequence):
        return (len(argument),)
    return np.shape(argument)


@simd_jit
def _gradient(
    plan: Plan, given: Sequence[Given | None], seed: Array | None, forms: list[Form], static: Static
) -> Gradient:
    asked: _Asked = static.value
    p, valid = validated(plan, given)
    parts = Parts.of_tails(p, jnp)
    wanted = tuple(shape is not None for shape in asked.shapes)

    def slopes_in(form: PyTree) -> Batched:
        method, request = form
        return method.slope_batches(plan._arrays, p, seed, request, wanted)

    found = by_platform(slopes_in, forms)
    log_divisor, divisor_error = _divisor(found.estimate, asked.of)
    all_batches, all_hidden = _by_chain_rule(found, parts, log_divisor, asked)
    batches = parts.by_kind(all_batches)
    hidden = parts.by_kind(all_hidden)

    def derivative_and_error(kind: int) -> tuple[Array | None, Array | None]:
        shape = asked.shapes[kind]
        if shape is None:
            return None, None
        value, error = _over_batches(plan, kind, batches[kind], hidden[kind], is_scalar=not shape)
        # The relative error of the divisor adds to that of the slope.
        error = jnp.where(divisor_error < jnp.inf, error + (abs(value) + error) * divisor_error, jnp.inf)
        return _as_result(value, valid, shape), _as_result(error, valid, shape)

    edges, edges_error = derivative_and_error(EDGES)
    nodes, nodes_error = derivative_and_error(NODES)
    groups, groups_error = derivative_and_error(GROUPS)
    estimate = nan_unless(valid, found.estimate)
    return Gradient(edges, edges_error, nodes, nodes_error, estimate, groups, groups_error)


def _divisor(estimate: Estimate, of: str) -> tuple[AnyArray, AnyArray]:
    """The log of what the slopes are to be divided by, and the relative error of that divisor.

    The derivative of log x is that of x, over x. Where x is 0, it is given as 0 with an infinite error.
    """
    if not of.startswith("log"):
        return 0.0, 0.0
    log_value = getattr(estimate, of)
    log_low, log_high = getattr(estimate, f"{of}_interval")
    error = jnp.expm1(jnp.maximum(log_high - log_value, log_value - log_low))
    if estimate.kind == "statistical":
        error = error / _ERRORS_IN_A_HALF_WIDTH
    is_positive = log_value > -jnp.inf
    return jnp.where(is_positive, log_value, jnp.inf), jnp.where(is_positive, error, jnp.inf)


def _by_chain_rule(found: Batched, parts: Parts, log_divisor: AnyArray, asked: _Asked) -> tuple[Array, Array]:
    """The (batches, parts) derivatives that were asked for, and the (parts,) amounts that they may hide.

    What is *hidden* is what an event that never came up would add, or a bound on the error if nothing is
    sampled.
    """
    # The derivative of p in its logit is p q.
    num_logits = parts.sizes[EDGES] if asked.in_logits else 0
    is_logit = parts.first((num_logits, 0, 0), jnp)
    log_factor = jnp.where(is_logit, parts.log_p + parts.log_q, 0) - log_divisor
    # What the unreliability gains, the reliability loses.
    direction = 1 if asked.of.endswith("unreliability") else -1
    # The product is taken in logs, since its factors may each lie outside the range of a float.
    signs = jnp.sign(found.values) * direction
    sizes = jnp.exp(jnp.log(abs(found.values)) + found.log_scales + log_factor)
    return signs * sizes, jnp.exp(found.log_hidden + log_factor)


def _over_batches(
    plan: Plan, kind: int, batches: Array, hidden: Array, is_scalar: bool
) -> tuple[Array, Array]:
    """The derivative and its error for one kind of part: (capacity,) each, or scalars for a scalar argument.

    `batches` is (batches, capacity), and `hidden` is (capacity,).
    """
    is_sampled = len(batches) > 1
    capacity = len(plan._masks[kind])
    batches = summed_by_place(batches, plan._places[kind], capacity)
    hidden = summed_by_place(hidden, plan._places[kind], capacity)
    batches = jnp.where(plan._masks[kind], batches, 0)
    hidden = jnp.where(plan._masks[kind], hidden, 0)

    # One probability for all moves every part at once. Standard errors add in squares, and bounds plainly.
    if is_scalar:
        batches = batches.sum(axis=1)
        hidden = jnp.linalg.norm(hidden, ord=2 if is_sampled else 1)
    if is_sampled:
        return mean_and_error(batches, hidden, jnp)
    return batches[0], hidden


def _as_result(values: Array, valid: Array, shape: Shape) -> Array:
    """A scalar or a (capacity,) vector in the shape of the user's argument, or NaN if that was not valid."""
    values = jnp.where(valid, values, jnp.nan)
    if not shape:
        return values
    # In a stack, the argument is as long as the largest graph's, which may be more than this plan's capacity.
    (length,) = shape
    return jnp.pad(values, (0, max(length - len(values), 0)))[:length]
