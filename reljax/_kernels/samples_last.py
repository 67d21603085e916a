"""Let `vmap` of a kernel for one state run as that kernel does on many.

`vmap` puts its axis first. A kernel that moves values along the links of one graph is several times as fast
with the samples last, since a link then reads and writes one whole row. So such a kernel is written with a
last axis of samples, which has length 1 for one state, and each `vmap` is folded into that axis.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from reljax._kernels.isolation import isolated
from reljax._types import PyTree

_Kernel = Callable[[PyTree, PyTree], Array]


def folds_vmap(kernel: _Kernel) -> _Kernel:
    """For `kernel(shared, by_sample)`, whose result and whose arrays in `by_sample` are (..., samples).

    It must treat each sample by itself. It is not differentiable.
    """
    kernel = isolated(kernel)
    folding = jax.custom_batching.custom_vmap(kernel)

    @folding.def_vmap
    @isolated
    def over_the_batch(size: int, is_batched: PyTree, shared: PyTree, by_sample: PyTree) -> PyTree:
        of_shared, of_samples = is_batched
        # A batch of different graphs has no rows in common.
        if any(jax.tree.leaves(of_shared)):
            axes = jax.tree.map(lambda has_axis: 0 if has_axis else None, tuple(is_batched))
            return jax.vmap(kernel, axes)(shared, by_sample), True

        def folded(array: Array, has_axis: bool) -> Array:
            array = jnp.moveaxis(array, 0, -1) if has_axis else jnp.repeat(array[..., None], size, axis=-1)
            return jax.lax.collapse(array, array.ndim - 2)

        # The call is to `folding` again, for the sake of any outer `vmap`.
        result = folding(shared, jax.tree.map(folded, by_sample, of_samples))
        num_samples = jax.tree.leaves(by_sample)[0].shape[-1]
        return jnp.moveaxis(result.reshape(*result.shape[:-1], num_samples, size), -1, 0), True

    return folding
