"""Keep the caller's JAX settings and meshes from changing what our traced code means.

A caller may have turned on strict promotion, set a mesh whose shardings are explicit, or called us inside a
`shard_map`. Each changes the rules by which JAX traces. `isolated` puts back the standard rules for the first
two, and `varying` meets those of the third.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import TypeVar

import jax
from jax import Array, lax
from jax.sharding import AbstractMesh, AxisType, PartitionSpec

from reljax._graph.host_data import is_traced
from reljax._types import PyTree

F = TypeVar("F", bound=Callable[..., PyTree])
T = TypeVar("T")

# The axes of a caller's `shard_map` along which some argument of the innermost `isolated` function varies.
_VARYING: ContextVar[frozenset[str]] = ContextVar("varying", default=frozenset())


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
        mesh = _mesh_in_force(types)

        # `auto_axes` takes only arrays, so they are passed apart, and put back among the other leaves here.
        def run(arrays: dict[int, Array]) -> PyTree:
            all_leaves = [arrays.get(i, leaf) for i, leaf in enumerate(leaves)]
            arguments, keywords = jax.tree.unflatten(structure, all_leaves)
            return function(*arguments, **keywords)

        varying_axes = frozenset(axis for each in types for axis in each.manual_axis_type.varying)
        token = _VARYING.set(varying_axes)
        try:
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                if AxisType.Explicit not in mesh.axis_types or not is_traced(arrays):
                    return run(arrays)
                with jax.sharding.use_abstract_mesh(mesh):
                    return jax.sharding.auto_axes(run, out_sharding=PartitionSpec())(arrays)
        finally:
            _VARYING.reset(token)

    return call  # type: ignore[return-value]


def _mesh_in_force(types: list[PyTree]) -> AbstractMesh:
    """The mesh that the caller has set, or else that of the first sharded argument, or else an empty one."""
    current = jax.sharding.get_abstract_mesh()
    for mesh in [current, *(each.sharding.mesh for each in types)]:
        if not mesh.empty:
            return mesh
    return current


def isolated_jit(function: Callable[..., T], **options: PyTree) -> Callable[..., T]:
    """`jax.jit` of the isolated function."""
    return jax.jit(isolated(function), **options)


def varying(tree: T) -> T:
    """`tree`, typed as varying along every axis of a caller's `shard_map` along which an argument does.

    A loop's state must keep its type, and one that starts as a constant would change it in the first turn.
    Outside a `shard_map` this does nothing.
    """
    axes = _VARYING.get()
    if not axes:
        return tree

    def cast(leaf: Array) -> Array:
        missing = axes - jax.typeof(leaf).manual_axis_type.varying
        return lax.pcast(leaf, tuple(missing), to="varying") if missing else leaf

    return jax.tree.map(cast, tree)
