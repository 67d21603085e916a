"""Spread work over the devices of a mesh."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from reljax._types import PyTree

AXIS = "reljax"


def flat_mesh(mesh: Mesh | None) -> Mesh | None:
    """All the devices of a `Mesh` along one axis."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f'mesh must be a jax.sharding.Mesh, such as Mesh(jax.devices(), "x"), not {mesh!r:.60}'
        )
    return Mesh(np.reshape(mesh.devices, -1), (AXIS,))


def on_each_device(mesh: Mesh, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(device number, *arguments)` on every device. All get all results, along a leading axis."""

    def local(*arguments: PyTree) -> PyTree:
        return lax.all_gather(function(lax.axis_index(AXIS).astype(jnp.int32), *arguments), AXIS)

    everywhere = PartitionSpec()
    return jax.shard_map(local, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False)(
        *arguments
    )


def over_rows(mesh: Mesh | None, function: Callable[..., PyTree], rows: PyTree, *shared: PyTree) -> PyTree:
    """`function(rows, *shared)`, which maps a leading axis to a leading axis, with each device given a
    share.
    """
    if mesh is None:
        return function(rows, *shared)
    count = len(jax.tree.leaves(rows)[0])
    each = -(-count // mesh.size)

    def pad(x: Array) -> Array:  # with copies of the last row, which are valid work
        return (
            x[np.minimum(np.arange(each * mesh.size, dtype=np.int32), count - 1)] if count % mesh.size else x
        )

    def local(rows: PyTree, *shared: PyTree) -> PyTree:
        return lax.all_gather(function(rows, *shared), AXIS, tiled=True)

    specs = (PartitionSpec(AXIS), *(PartitionSpec() for _ in shared))
    result = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=PartitionSpec(), check_vma=False)(
        jax.tree.map(pad, rows), *shared
    )
    return jax.tree.map(lambda x: x[:count], result)
