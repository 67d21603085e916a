"""Evaluate a stack of plans, by `vmap` over the evaluation of one. A mesh shares the plans among devices."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from reljax._estimate.estimate import Estimate
from reljax._graph.host_data import is_traced
from reljax._kernels.devices import over_rows
from reljax._kernels.forms import forms_for
from reljax._kernels.inputs import as_tails, float_dtype, sample_count
from reljax._kernels.isolation import isolated_jit
from reljax._plans.evaluate_one import evaluate_one
from reljax._plans.plan import Plan
from reljax._plans.probability_checks import ARGUMENT_NAMES
from reljax._types import ArrayLike, Key, PyTree

Arguments: TypeAlias = dict[str, PyTree]  # of `evaluate_one`, by name


def evaluate_stack(
    plans: Plan,
    by_kind: Sequence[ArrayLike],
    key: Key,
    num_samples: int | None,
    mesh: Mesh | None,
) -> Estimate:
    """`evaluate`, for a stack. `by_kind` holds the probabilities of the links, the nodes and the groups."""
    num_plans = len(plans._lengths)
    dtype = float_dtype(*by_kind)
    if plans._lengths.ndim != 2:
        raise ValueError("evaluate takes a plan or one stack of them; vmap it over further axes")

    # An argument either has a row for each plan, and is mapped over, or is shared by all of them.
    per_plan: Arguments = {"plan": plans}
    shared: Arguments = {}
    for name, values in zip(ARGUMENT_NAMES, by_kind, strict=True):
        # Inside the compiled function every value is traced, so concrete ones are checked here.
        tails = None if values is None else as_tails(values, name, dtype)
        if tails is None or np.ndim(tails.p) != 2:
            shared[name] = tails
        elif len(tails.p) == num_plans:
            per_plan[name] = tails
        else:
            raise ValueError(f"{name} has {len(tails.p)} rows, but the stack has {num_plans} graphs")
    if key is not None:
        per_plan["key"] = _key_for_each(key, num_plans)

    count = None if num_samples is None else sample_count(num_samples)
    # Kernels have a scalar and a wide form, and a caller that traces needs both, as it may export the code.
    # Inside the compiled function everything is traced, so that is settled out here.
    forms = forms_for(is_traced((per_plan, shared)), mesh)
    return _evaluate_rows(per_plan, shared, count, mesh, forms)


def _key_for_each(key: Key, num_plans: int) -> Array:
    """(plans, words): raw keys, from one key that is to be split, or from one for each plan."""
    data = jax.random.key_data(key)
    if data.ndim == 1:
        return jax.random.key_data(jax.random.split(key, num_plans))
    return data


@partial(isolated_jit, static_argnums=(2, 3, 4))
def _evaluate_rows(
    per_plan: Arguments,
    shared: Arguments,
    num_samples: int | None,
    mesh: Mesh | None,
    forms: tuple[bool, ...],
) -> Estimate:
    def on_one_device(per_plan: Arguments, shared: Arguments) -> Estimate:
        def of_one_plan(own: Arguments) -> Estimate:
            return evaluate_one(**own, **shared, num_samples=num_samples, forms=forms)

        return jax.vmap(of_one_plan)(per_plan)

    return over_rows(mesh, on_one_device, per_plan, shared)
