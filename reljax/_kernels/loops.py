"""Sequential loops that run at the speed of compiled C on a CPU.

XLA's CPU runtime dispatches each operation of a loop body separately, at tens of nanoseconds each.
`as_one_kernel` asks it to compile a whole function, loops included, to one piece of machine code.
The request is an attribute on a call, which other backends ignore.

Inside such a function use `take` and `put` in place of indexing, and no sort or scatter. Nor reduce thousands
of floats there: XLA hands that to a library, and then cannot compile the kernel.

A *turn* is one run of a loop's body. It is cheap only if XLA can write the loop's arrays in place, and XLA
falls back on copying them without a word. So write to an array once a turn, and see `Later` if what is
written depends on what was read.
"""

from collections.abc import Callable, Hashable
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reljax._graph.host_data import is_traced
from reljax._kernels import hint
from reljax._kernels.forms import setting
from reljax._kernels.isolation import isolated, isolated_jit, varying
from reljax._types import AnyArray, PyTree

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_VECTOR_BITS = 512  # XLA's default of 256 halves the samplers' speed


def as_one_kernel(function: F) -> F:
    """Compile `function` whole. Positional arguments are arrays, and keyword arguments are static.

    Under `vmap` it runs once for each batch element: a batched loop would run as long as the slowest
    element, and copy its whole state at every step. It is not differentiable. With the keyword `is_wide`
    true, it is left as it is, for `vmap` to widen.
    """

    @cache  # so that it is traced once, however often `vmap` and `grad` come back to it
    def compiled_for(**static: Hashable) -> Callable[..., PyTree]:
        def kernel(*arrays: PyTree) -> PyTree:
            return function(*arrays, **static)

        kernel.__name__ = function.__name__
        if static.get("is_wide"):
            return isolated_jit(kernel)
        is_hinted = setting() != "plain" and hint.is_safe()
        compiled = hint.hinted(isolated(kernel)) if is_hinted else isolated_jit(kernel)
        return jax.custom_batching.sequential_vmap(compiled)

    @wraps(function)
    def call(*arrays: PyTree, **static: Hashable) -> PyTree:
        return compiled_for(**static)(*arrays)

    return call  # type: ignore[return-value]


def simd_jit(function: F) -> F:
    """`jit`, with long vectors on a CPU that has them.

    Only the outermost `jit` may set the length of the vectors, so inside another this is a plain one.
    """
    plain = isolated_jit(function)
    with_long_vectors = isolated_jit(function, compiler_options={"xla_cpu_prefer_vector_width": _VECTOR_BITS})

    @wraps(function)
    def call(*arrays: PyTree) -> PyTree:
        if is_traced(arrays):
            return plain(*arrays)
        try:
            return with_long_vectors(*arrays)
        except ValueError as error:
            # Concrete arguments may yet be constants inside a caller's `jit`, and only this error shows it.
            if "compiler_options" not in str(error):
                raise
        return plain(*arrays)

    return call  # type: ignore[return-value]


def loop(count: AnyArray, body: Callable[[Array, T], T], start: T) -> T:
    """`state = body(i, state)` for i from 0 to `count` - 1. i has 32 bits, whatever JAX's default."""
    if isinstance(count, int):
        count = np.int32(count)
    return loop_from(np.int32(0), count, body, start)


def loop_from(first: AnyArray, stop: AnyArray, body: Callable[[Array, T], T], start: T) -> T:
    """`lax.fori_loop`, made safe for a caller's `shard_map`."""
    return lax.fori_loop(first, stop, lambda i, state: varying(body(i, state)), varying(start))


def while_loop(goes_on: Callable[[T], Array], body: Callable[[T], T], start: T) -> T:
    """`lax.while_loop`, made safe for a caller's `shard_map`."""
    return lax.while_loop(goes_on, lambda state: varying(body(state)), varying(start))


def cond(is_first: Array, first: Callable[[], T], second: Callable[[], T]) -> T:
    """`lax.cond`, made safe for a caller's `shard_map`."""
    return lax.cond(is_first, lambda: varying(first()), lambda: varying(second()))


def take(array: AnyArray, index: AnyArray) -> Array:
    """`array[index]` for a scalar index, which is clamped into range."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def gathered(array: AnyArray, indices: AnyArray) -> Array:
    """`array[indices]` for the wide form. Indices are clamped, which takes less code than to wrap them."""
    return jnp.asarray(array).at[indices].get(mode="clip", wrap_negative_indices=False)


def put(array: Array, index: AnyArray, value: AnyArray) -> Array:
    """`array` with row `index` replaced, in place when the old array is not used again."""
    value = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def take_rows(array: AnyArray, start: AnyArray, count: int) -> Array:
    """`array[start : start + count]`."""
    return lax.dynamic_slice_in_dim(array, start, count, allow_negative_indices=False)


def put_rows(array: Array, start: AnyArray, rows: Array) -> Array:
    """`array` with `rows` written from row `start` on."""
    return lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)


class Later(NamedTuple):
    """An array, with a write to it that the next turn of a loop will make.

    When something read from an array decides both a write to it and another part of the loop's state,
    XLA cannot order the read before the write, and copies the whole array at every turn. Writing first
    and reading afterwards avoids that. So a turn begins with `array = pending.done()`, and returns a new
    `Later` in place of writing. After the loop, `done` makes the last write.
    """

    array: Array
    at: Array
    value: Array

    @classmethod
    def start(cls, array: Array) -> "Later":
        """For the first turn: a write that changes nothing."""
        return cls(array, jnp.int32(0), array[0])

    def done(self) -> Array:
        """The array, with the write made."""
        return put(self.array, self.at, self.value)
