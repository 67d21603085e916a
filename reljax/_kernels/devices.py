"""Spread work over the devices of a mesh."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from reljax._types import PyTree


def checked_mesh(mesh: Mesh | None) -> Mesh | None:
    """Its devices and axes, with the compiler choosing shardings, as in `isolated` code."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f'mesh must be a jax.sharding.Mesh, such as Mesh(jax.devices(), "x"), not {mesh!r:.60}'
        )
    return Mesh(mesh.devices, mesh.axis_names)


def _on_mesh(function: Callable[..., PyTree], mesh: Mesh, specs: PyTree) -> Callable[..., PyTree]:
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=PartitionSpec(), check_vma=False)


def on_each_device(mesh: Mesh, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(device number, *arguments)` on every device. All get all results, along a leading axis."""

    def local(*arguments: PyTree) -> PyTree:
        device = lax.axis_index(mesh.axis_names).astype(jnp.int32)
        return lax.all_gather(function(device, *arguments), mesh.axis_names)

    return _on_mesh(local, mesh, PartitionSpec())(*arguments)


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
        return lax.all_gather(function(rows, *shared), mesh.axis_names, tiled=True)

    specs = (PartitionSpec(mesh.axis_names), *(PartitionSpec() for _ in shared))
    result = _on_mesh(local, mesh, specs)(jax.tree.map(pad, rows), *shared)
    return jax.tree.map(lambda x: x[:count], result)
