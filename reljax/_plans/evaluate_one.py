"""Evaluate one plan: check the arguments outside the compiled function, and run the method inside it."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate, Summary, estimate_of, nan_unless
from reljax._graph.host_data import is_traced
from reljax._graph.parts import NODES
from reljax._kernels.devices import checked_mesh
from reljax._kernels.forms import by_platform, forms_for
from reljax._kernels.isolation import isolated_jit
from reljax._kernels.loops import gathered, simd_jit
from reljax._methods.method import Planner
from reljax._plans.plan import Plan
from reljax._plans.probability_checks import Given, checked_vectors, validated
from reljax._types import ArrayLike, Key, PyTree

# A method in the scalar or the wide form, and what its `request` made of the sampling arguments.
Form: TypeAlias = tuple[Planner, PyTree]


def evaluate_one(
    plan: Plan,
    p_fail: ArrayLike,
    p_node_fail: ArrayLike,
    p_group_fail: ArrayLike,
    key: Key = None,
    num_samples: int | None = None,
    mesh: Mesh | None = None,
    forms: Sequence[bool] = (),
) -> Estimate:
    """`evaluate`, for a plan that is no stack. `forms` is as for `requests`."""
    given = checked_vectors(plan, p_fail, p_node_fail, p_group_fail)
    seed, requested = requests(plan, given, key, num_samples, mesh, forms)
    estimate = _evaluate(plan._for_compiling(), given, seed, requested)
    if plan._rows is None:
        return estimate
    return _first_rows(estimate, plan._masks[NODES], len(plan._rows))


def requests(
    plan: Plan,
    given: PyTree,
    key: Key,
    num_samples: int | None,
    mesh: Mesh | None,
    forms: Sequence[bool] = (),
) -> tuple[Array | None, list[Form]]:
    """Check the sampling arguments. Returns the seed, and the method in each form that is to be traced.

    `forms` says of each such form whether it is wide. By default they are those that the platform may need.
    """
    mesh = checked_mesh(mesh)
    forms = forms or forms_for(is_traced((plan, given, key)), mesh)
    # A method that has no wide form is the same in both, and is then traced once.
    methods = dict.fromkeys(plan._method.in_form(is_wide) for is_wide in forms)
    seeds = []
    requested = []
    for method in methods:
        seed, request = method.request(plan._arrays, key, num_samples, mesh)
        seeds.append(seed)
        requested.append((method, request))
    # The seed depends on the key alone, so any form's will do.
    return seeds[0], requested


@simd_jit
def _evaluate(plan: Plan, given: Sequence[Given | None], seed: Array | None, forms: list[Form]) -> Estimate:
    p, valid = validated(plan, given)

    def estimate_in(form: Form) -> Estimate:
        method, request = form
        return method.evaluate(plan._arrays, p, seed, request)

    return nan_unless(valid, by_platform(estimate_in, forms))


@partial(isolated_jit, static_argnums=2)
def _first_rows(estimate: Estimate, is_real: Array, count: int) -> Estimate:
    """An estimate with (capacity,) rows, cut to `count`. `is_real` is the mask of the graph's own nodes.

    In a stack, `count` is that of the largest graph. The rows that are no node's own are sure to be
    served, so that they add nothing to a sum of unreliabilities.
    """
    certain = Summary(np.zeros(3), np.full(3, -np.inf), rel_error=0, trusted=True)
    served = estimate_of(np.ones(3), np.zeros(3), certain, 0, estimate.kind, estimate.method)

    def cut(rows: Array, filler: ArrayLike) -> Array:
        # The method numbers the nodes without those that are masked.
        by_slot = gathered(rows, jnp.cumsum(is_real) - 1)
        return jnp.where(is_real, by_slot, jnp.asarray(filler, rows.dtype))[:count]

    return jax.tree.map(cut, estimate, served)
