"""`gradient`: a plan's derivatives with their errors, as a pure function."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate, nan_unless
from reljax._estimate.gradient import Gradient
from reljax._graph.host_data import Static
from reljax._graph.parts import EDGES, Parts
from reljax._kernels.forms import by_platform
from reljax._kernels.loops import simd_jit
from reljax._methods.method import PlannedMethod
from reljax._methods.sampling.slopes import mean_and_error
from reljax._plans.plan import (
    Form,
    Given,
    Plan,
    checked_vectors,
    edge_probabilities,
    links_of,
    requests,
    validated,
)
from reljax._types import AnyArray, ArrayLike, Key

FIELDS = ("log_unreliability", "unreliability", "log_reliability", "reliability")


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
    if of not in FIELDS:
        raise ValueError(f"of is {of!r}; choose one of {', '.join(FIELDS)}")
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
    arguments = p_fail if logit_fail is None else logit_fail, p_node_fail, p_group_fail
    shapes = tuple(
        None if x is None else (len(x),) if isinstance(x, Sequence) else np.shape(x) for x in arguments
    )
    asked = Static((of, logit_fail is not None, shapes))
    return _gradient(plan._for_compiling(), given, seed, forms, asked)


@simd_jit
def _gradient(
    plan: Plan, given: Sequence[Given | None], seed: Array | None, forms: list[Form], asked: Static
) -> Gradient:
    (of, in_logits, shapes), (p, valid), method = asked.value, validated(plan, given), plan._method
    assert isinstance(method, PlannedMethod)
    wanted, parts = tuple(shape is not None for shape in shapes), Parts.of_tails(p, jnp)
    found = by_platform(lambda form: form[0].slope_batches(plan._arrays, p, seed, form[1], wanted), forms)
    log_divisor, divisor_error = _divisor(found.estimate, of)
    # Through logs, as a slope and its scale may each pass the range of a float.
    is_logit = parts.first((in_logits * parts.sizes[EDGES], 0, 0), jnp)
    log_factor = jnp.where(is_logit, parts.log_p + parts.log_q, 0) - log_divisor
    signs = jnp.sign(found.values) * (1 if of.endswith("unreliability") else -1)
    batches = parts.by_kind(signs * jnp.exp(jnp.log(abs(found.values)) + found.log_scales + log_factor))
    hidden = parts.by_kind(jnp.exp(found.log_hidden + log_factor))

    def of_kind(kind: int) -> list[Array]:
        rows, unseen = batches[kind], hidden[kind]
        if kind == EDGES and (links := links_of(plan)) is not None:
            rows, unseen = (jnp.zeros_like(x).at[..., links].add(x) for x in (rows, unseen))
        rows, unseen = (jnp.where(plan._masks[kind], x, 0) for x in (rows, unseen))
        if not shapes[kind]:
            rows, unseen = rows.sum(axis=1), jnp.linalg.norm(unseen, 2 if method.is_sampled else 1)
        value, error = mean_and_error(rows, unseen, jnp) if method.is_sampled else (rows[0], unseen)
        error = jnp.where(divisor_error < jnp.inf, error + (abs(value) + error) * divisor_error, jnp.inf)
        results = [jnp.where(valid, x, jnp.nan) for x in (value, error)]
        for length in shapes[kind]:  # in a stack it may pass this plan's capacity
            results = [jnp.pad(x, (0, max(length - len(x), 0)))[:length] for x in results]
        return results

    edges, nodes, groups = (
        of_kind(kind) if is_wanted else [None, None] for kind, is_wanted in enumerate(wanted)
    )
    return Gradient(edges[0], edges[1], nodes[0], nodes[1], nan_unless(valid, found.estimate), *groups)


def _divisor(estimate: Estimate, of: str) -> tuple[AnyArray, AnyArray]:
    """The slope of a log is divided by the value: its log, and its relative error. That of log 0 is 0."""
    if not of.startswith("log"):
        return 0.0, 0.0
    value, (low, high) = getattr(estimate, of), getattr(estimate, f"{of}_interval")
    error = jnp.expm1(jnp.maximum(high - value, value - low)) / (2 if estimate.kind == "statistical" else 1)
    return jnp.where(value > -jnp.inf, value, jnp.inf), jnp.where(value > -jnp.inf, error, jnp.inf)
