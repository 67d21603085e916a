"""Derivatives of functions with many outputs, whose two modes are written by hand."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from reljax._kernels.isolation import isolated
from reljax._types import PyTree


def linear_map(
    apply: Callable[[PyTree], PyTree], transposed: Callable[[PyTree], PyTree], x: Array, like: PyTree
) -> PyTree:
    """`apply(x)`, of a vector, shaped `like` those arrays, which reverse mode undoes by `transposed`.

    Of JAX's ways to give a transpose, only that for linear solves also works under `vmap`. So this is posed
    as one, for the pair (x, apply(x)). Its matrix would serve only to differentiate what the two functions
    close over, which must therefore come through `first_order_only`.
    """

    def plus(a: PyTree, b: PyTree) -> PyTree:
        return jax.tree.map(jnp.add, a, b)

    def solve(_: object, pair: PyTree) -> PyTree:
        return pair[0], plus(pair[1], apply(pair[0]))

    def solve_transposed(_: object, pair: PyTree) -> PyTree:
        return plus(pair[0], transposed(pair[1])), pair[1]

    # Made from x, since all of a right-hand side must be linear in what is transposed.
    zeros = jax.tree.map(lambda leaf: jnp.pad(x[:0], (0, leaf.size)).reshape(leaf.shape), like)
    return lax.custom_linear_solve(
        lambda pair: pair, (x, zeros), isolated(solve), isolated(solve_transposed)
    )[1]


@jax.custom_jvp
def first_order_only(p: PyTree) -> PyTree:
    return p


@first_order_only.defjvp
def _refuse_second_order(primals: PyTree, tangents: PyTree) -> PyTree:
    raise TypeError(
        "a sampled estimate, or one with a row for each node, has first derivatives only; "
        "for higher ones use method 'exact' with terminals"
    )
