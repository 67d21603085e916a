"""Spread work over the devices of a mesh.

Every device ends with all the results, so on a cluster each process gets the whole answer.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from reljax._types import PyTree


def checked_mesh(mesh: Mesh | None) -> Mesh | None:
    """A mesh of the same devices and axes, on which the compiler chooses shardings, as in `isolated` code."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f'mesh must be a jax.sharding.Mesh, such as Mesh(jax.devices(), "x"), not {mesh!r:.60}'
        )
    return Mesh(mesh.devices, mesh.axis_names)


def _on_mesh(function: Callable[..., PyTree], mesh: Mesh, specs: PyTree) -> Callable[..., PyTree]:
    """`specs` say how the arguments are split. The result must be the same on every device."""
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=PartitionSpec(), check_vma=False)


def on_each_device(mesh: Mesh, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(device number, *arguments)` on every device, with the results along a new leading axis."""

    def on_one_device(*arguments: PyTree) -> PyTree:
        device = lax.axis_index(mesh.axis_names).astype(jnp.int32)
        return lax.all_gather(function(device, *arguments), mesh.axis_names)

    return _on_mesh(on_one_device, mesh, PartitionSpec())(*arguments)


def over_rows(mesh: Mesh | None, function: Callable[..., PyTree], rows: PyTree, *shared: PyTree) -> PyTree:
    """`function(rows, *shared)`, with a share of the rows on each device.

    The arrays of `rows` have a leading axis, and the function must give one row of results for each row.
    """
    if mesh is None:
        return function(rows, *shared)
    num_rows = len(jax.tree.leaves(rows)[0])
    spare_rows = -num_rows % mesh.size
    if spare_rows:
        # The shares must be equal. They are filled up with copies of the last row, which are valid work.
        index = np.minimum(np.arange(num_rows + spare_rows, dtype=np.int32), num_rows - 1)
        rows = jax.tree.map(lambda x: x[index], rows)

    def on_one_device(rows: PyTree, *shared: PyTree) -> PyTree:
        return lax.all_gather(function(rows, *shared), mesh.axis_names, tiled=True)

    specs = (PartitionSpec(mesh.axis_names), *(PartitionSpec() for _ in shared))
    results = _on_mesh(on_one_device, mesh, specs)(rows, *shared)
    return jax.tree.map(lambda x: x[:num_rows], results)
