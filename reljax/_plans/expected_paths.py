"""`log_expected_paths`: the bound from which the method "dag_paths" starts, as a pure function."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from reljax._graph.host_data import is_traced
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.isolation import isolated_jit
from reljax._methods.dag.paths import log_paths
from reljax._plans.plan import Plan
from reljax._plans.probability_checks import Given, checked_vectors, validated
from reljax._types import ArrayLike


def log_expected_paths(plan: Plan, p_fail: ArrayLike = None) -> Array:
    """The log of the expected number of intact s-t paths, which bounds the reliability from above.

    Pure and differentiable, in linear time. `plan` comes from `prepare(graph, "dag_paths")`.

    Returns
    -------
    float array

    Raises
    ------
    ValueError
        If the plan is of another method.

    References
    ----------
    Laumanns and Zenklusen, Estimation of small s-t reliabilities in acyclic networks, 2007, section 5.2.

    Examples
    --------
    >>> import jax.numpy as jnp, reljax as rj
    >>> diamond = rj.from_edges([("s", "a"), ("s", "b"), ("a", "t"), ("b", "t")], directed=True)
    >>> plan = rj.prepare(diamond, "dag_paths", terminals=["s", "t"])
    >>> round(float(jnp.exp(rj.log_expected_paths(plan, 0.9))), 4)
    0.02
    """
    if not isinstance(plan, Plan) or plan.method != "dag_paths" or plan._lengths.ndim != 1:
        raise ValueError(
            'log_expected_paths takes one plan from prepare(graph, "dag_paths"); vmap it over a stack'
        )
    (edges,) = checked_vectors(plan, p_fail)
    return _log_expected_paths(plan, edges, forms_for(is_traced((plan, edges))))


@partial(isolated_jit, static_argnums=2)
def _log_expected_paths(plan: Plan, edges: Given, forms: tuple[bool, ...]) -> Array:
    (tails,), valid = validated(plan, [edges])
    log_expected = by_platform(lambda is_wide: log_paths(is_wide, plan._arrays, tails), forms)
    # A factor of NaN reaches the gradient too.
    one_or_nan = jnp.where(valid, 1, jnp.nan).astype(tails.p.dtype)
    return log_expected * one_or_nan
