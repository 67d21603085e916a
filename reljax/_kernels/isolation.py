"""Keep the caller's JAX settings and meshes from changing what our traced code means."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import TypeVar

import jax
from jax import Array, lax
from jax.sharding import AxisType, PartitionSpec

from reljax._types import PyTree

F = TypeVar("F", bound=Callable[..., PyTree])
T = TypeVar("T")
_VARYING: ContextVar[frozenset[str]] = ContextVar("varying", default=frozenset())


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def isolated(function: F) -> F:
    """Trace `function` under the standard promotion rules, with the compiler choosing its shardings.

    JAX traces a `jit` body, a derivative rule or a batching rule when it needs one, which may be after the
    call has returned. So each of these must be isolated itself.
    """

    @wraps(function)
    def call(*arguments: PyTree, **keywords: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten((arguments, keywords))
        arrays = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
        types = [jax.typeof(array) for array in arrays.values()]
        meshes = [jax.sharding.get_abstract_mesh(), *(each.sharding.mesh for each in types)]
        mesh = next((mesh for mesh in meshes if not mesh.empty), meshes[0])

        def run(arrays: dict[int, Array]) -> PyTree:
            arguments, keywords = jax.tree.unflatten(
                structure, [arrays.get(*pair) for pair in enumerate(leaves)]
            )
            return function(*arguments, **keywords)

        token = _VARYING.set(frozenset().union(*(each.manual_axis_type.varying for each in types)))
        try:
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                if AxisType.Explicit not in mesh.axis_types or not is_traced(arrays):
                    return run(arrays)
                with jax.sharding.use_abstract_mesh(mesh):
                    return jax.sharding.auto_axes(run, out_sharding=PartitionSpec())(arrays)
        finally:
            _VARYING.reset(token)

    return call  # type: ignore[return-value]


def isolated_jit(function: Callable[..., T], **options: PyTree) -> Callable[..., T]:
    return jax.jit(isolated(function), **options)


def varying(tree: T) -> T:
    """Inside a caller's `shard_map`, a loop's state must be typed as varying wherever an argument does."""

    def cast(leaf: Array) -> Array:
        missing = _VARYING.get() - jax.typeof(leaf).manual_axis_type.varying
        return lax.pcast(leaf, tuple(missing), to="varying") if missing else leaf

    return jax.tree.map(cast, tree) if _VARYING.get() else tree
