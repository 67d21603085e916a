"""Tools for derivative rules whose forward and reverse modes are both written by hand.

JAX gets reverse mode by transposing the forward rule. It cannot transpose a loop of unknown length, so a rule
that has one must supply its own transpose. These give first derivatives only, unlike `multilinear.py`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.isolation import isolated
from reljax._types import PyTree


def linear_map(
    apply: Callable[[PyTree], PyTree], transposed: Callable[[PyTree], PyTree], x: Array, like: PyTree
) -> PyTree:
    """`apply(x)`, for a linear `apply` of a vector, with `transposed` as its transpose in reverse mode.

    The result has the shapes of the arrays in `like`.

    Of JAX's ways to give a transpose, only that for linear solves also works under `vmap`. So this is posed
    as a solve, which takes a pair (x, y) to (x, y + apply(x)), at y = 0. The solve's matrix would serve only
    to differentiate what the two functions close over. It is not given, so whatever they close over must come
    through `first_order_only`.
    """

    def plus(a: PyTree, b: PyTree) -> PyTree:
        return jax.tree.map(jnp.add, a, b)

    def unused_matrix(pair: PyTree) -> PyTree:
        return pair

    def solve(_: object, pair: PyTree) -> PyTree:
        x, y = pair
        return x, plus(y, apply(x))

    def solve_transposed(_: object, pair: PyTree) -> PyTree:
        x, y = pair
        return plus(x, transposed(y)), y

    # The zeros are padded onto an empty slice of x, since all of a right-hand side must be linear in x.
    zeros = jax.tree.map(lambda leaf: jnp.pad(x[:0], (0, leaf.size)).reshape(leaf.shape), like)
    _, result = lax.custom_linear_solve(
        unused_matrix, (x, zeros), isolated(solve), isolated(solve_transposed)
    )
    return result


@jax.custom_jvp
def first_order_only(p: PyTree) -> PyTree:
    """`p`, for use inside a derivative rule. To differentiate that rule again then raises."""
    return p


@first_order_only.defjvp
def _refuse_second_order(primals: PyTree, tangents: PyTree) -> PyTree:
    raise TypeError(
        "a sampled or enumerated estimate has first derivatives only; for higher ones use "
        "method 'exact' or 'subsets'"
    )
