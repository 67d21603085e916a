"""Derivatives of any order and in any mode, for a function whose derivatives are written by hand.

A `custom_jvp` will not do if the derivative is itself a loop, which JAX can neither transpose nor
differentiate cheaply. But every derivative of f, however JAX nests its modes, is a contraction of

    w . D^k f(x)[v_1, ..., v_k]

which is linear in the weights w and in each direction v, and symmetric in the directions. To leave w open is
a *push*, such as a Jacobian-vector product. To leave one direction open is a *pull*, such as a gradient. The
derivative of either in x is the same with one more direction, and the transpose of either leaves another
place open. So one primitive with those two uses is closed under all of JAX's transforms.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from reljax._kernels.isolation import isolated, varying
from reljax._types import PyTree


class Derivatives(NamedTuple):
    """Those of one function. Its `constants` are a tree of arrays, and `directions` is (k, *x.shape)."""

    push: Callable[[PyTree, Array, Array], Array]  # of the constants, x and the directions
    pull: Callable[[PyTree, Array, Array, Array], Array]  # of those and the weights


class _Form(NamedTuple):
    """The primitive's static part. Its operands are x, the weights, the directions, and the constants."""

    derivatives: Derivatives
    constants: PyTree  # the structure of their tree
    # For each `vmap`, from the innermost out, the axis of each constant. The other operands have it first.
    batch_axes: tuple[tuple[int | None, ...], ...]
    is_pull: bool

    def split(self, operands: Sequence[PyTree]) -> tuple[PyTree, PyTree, list[PyTree], list[PyTree]]:
        x, weights, *others = operands
        num_directions = len(others) - self.constants.num_leaves
        return x, weights, others[:num_directions], others[num_directions:]


def pushed(derivatives: Derivatives, constants: PyTree, x: Array, direction: Array, like: Array) -> Array:
    """The derivative at `x` along a `direction`, for a rule of `custom_jvp`. It has the shape of `like`."""
    leaves, structure = jax.tree.flatten(lax.stop_gradient(constants))
    how = _Form(derivatives, structure, batch_axes=(), is_pull=False)
    # A push takes its weights only for their type, which is that of its result.
    operands = varying([x, jnp.zeros_like(like), direction, *map(jnp.asarray, leaves)])
    return _contract.bind(*operands, how=how)


def _contracted(*operands: Array, how: _Form) -> Array:
    def of_one(x: Array, weights: Array, directions: list[Array], leaves: list[Array]) -> Array:
        constants = jax.tree.unflatten(how.constants, leaves)
        stacked = jnp.stack(directions) if directions else jnp.zeros((0, *x.shape), x.dtype)
        if how.is_pull:
            return how.derivatives.pull(constants, x, stacked, weights)
        return how.derivatives.push(constants, x, stacked)

    function = of_one
    for axes in how.batch_axes:
        function = jax.vmap(function, in_axes=(0, 0, 0, list(axes)))
    return isolated(function)(*how.split(operands))


def _type_of_result(x: PyTree, weights: PyTree, *others: PyTree, how: _Form) -> PyTree:
    return x if how.is_pull else weights


def _jvp(operands: Sequence[Array], tangents: Sequence[PyTree], *, how: _Form) -> tuple[Array, PyTree]:
    x, weights, directions, leaves = how.split(operands)
    of_x, of_weights, of_directions, _ = how.split(tangents)

    # By the product rule there is a term for each operand that moves.
    terms = [(of_x, weights, [*directions, of_x])]
    if how.is_pull:
        terms.append((of_weights, of_weights, directions))
    for i, change in enumerate(of_directions):
        terms.append((change, weights, [*directions[:i], change, *directions[i + 1 :]]))
    changes = [
        _contract.bind(x, own_weights, *own_directions, *leaves, how=how)
        for change, own_weights, own_directions in terms
        if not isinstance(change, ad.Zero)
    ]
    result = _contract.bind(*operands, how=how)
    return result, sum(changes[1:], changes[0]) if changes else ad.Zero(jax.typeof(result).to_tangent_aval())


def _transpose(cotangent: PyTree, *operands: PyTree, how: _Form) -> list[Array | None]:
    """The cotangent fills the place that was open, and the linear operand's place opens."""
    x, weights, directions, leaves = how.split(operands)
    cotangent = ad.instantiate_zeros(cotangent)
    known = [direction for direction in directions if not ad.is_undefined_primal(direction)]
    if not how.is_pull:
        result = _contract.bind(x, cotangent, *known, *leaves, how=how._replace(is_pull=True))
    elif ad.is_undefined_primal(weights):
        like = ad.instantiate_zeros(ad.Zero(weights.aval))
        result = _contract.bind(x, like, *known, cotangent, *leaves, how=how._replace(is_pull=False))
    else:
        result = _contract.bind(x, weights, *known, cotangent, *leaves, how=how)
    return [result if ad.is_undefined_primal(operand) else None for operand in operands]


def _batched(operands: Sequence[Array], axes: Sequence[int | None], *, how: _Form) -> tuple[Array, int]:
    """Every operand that may be transposed gets the batch axis, so that no transpose has to sum over it."""
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes, strict=True) if axis is not None)
    count = len(operands) - how.constants.num_leaves
    batched = [
        jnp.broadcast_to(operand, (size, *operand.shape)) if axis is None else jnp.moveaxis(operand, axis, 0)
        for operand, axis in zip(operands[:count], axes[:count], strict=True)
    ]
    how = how._replace(batch_axes=(*how.batch_axes, tuple(axes[count:])))
    return _contract.bind(*batched, *operands[count:], how=how), 0


_contract = Primitive("reljax_contract")
_contract.def_impl(jax.jit(_contracted, static_argnames="how"))
_contract.def_abstract_eval(_type_of_result)
mlir.register_lowering(_contract, mlir.lower_fun(_contracted, multiple_results=False))
ad.primitive_jvps[_contract] = _jvp
ad.primitive_transposes[_contract] = _transpose
batching.primitive_batchers[_contract] = _batched
