"""Padding to a few static shapes, so that similar graphs share compiled code.

JAX compiles anew for each shape of its arguments. So an array of some *size* is padded with zeros to a
*capacity*, of which there are few.
"""

import math
from collections.abc import Sequence

import jax
import numpy as np

from reljax._graph.network import Network
from reljax._types import PyTree

_LEAST_CAPACITY = 64  # all small graphs share one shape
_LEAST_SNUG_STEP = 32


def bucket(size: int, least: int = _LEAST_CAPACITY) -> int:
    """The capacity for `size` entries: the next power of two, or `least` if that is larger.

    Most kernels loop to the true size, so this padding costs memory only.

    >>> bucket(3), bucket(64), bucket(65)
    (64, 64, 128)
    """
    last_index = max(int(size) - 1, 0)
    return max(least, 1 << last_index.bit_length())


def group_capacity(network: Network) -> int:
    """The capacity for a network's groups, which is 0 if it has none."""
    return bucket(len(network.groups)) if network.groups else 0


def snug_bucket(size: int) -> int:
    """A capacity with four steps from one power of two to the next, for kernels that pay for their padding.

    >>> snug_bucket(520), snug_bucket(700), bucket(520)
    (640, 768, 1024)
    """
    step = max(bucket(size) // 8, _LEAST_SNUG_STEP)
    num_steps = math.ceil(size / step)
    return step * max(num_steps, 1)


def padded(array: np.ndarray, length: int) -> np.ndarray:
    """`array` followed by zeros along its first axis. Indices become 32-bit, as kernels take them."""
    dtype = np.int32 if array.dtype == np.int64 else array.dtype
    result = np.zeros((length, *array.shape[1:]), dtype)
    result[: len(array)] = array
    return result


def stack_leaves(trees: Sequence[PyTree]) -> PyTree:
    """Stack pytrees of one structure along a new leading axis.

    Leaves that differ in shape are padded with zeros, which every plan must ignore.
    """
    structure: PyTree = jax.tree.structure(trees[0])
    leaves_by_tree = [structure.flatten_up_to(tree) for tree in trees]
    stacked = [_stack_padded(leaves) for leaves in zip(*leaves_by_tree, strict=True)]
    return structure.unflatten(stacked)


def _stack_padded(leaves: Sequence[PyTree]) -> np.ndarray:
    arrays = [np.asarray(leaf) for leaf in leaves]
    shapes = {array.shape for array in arrays}
    if len(shapes) == 1:
        return np.array(arrays)
    if len({len(shape) for shape in shapes}) > 1:
        raise ValueError("cannot stack a stack with single items; pass a flat list")
    largest_shape = [max(lengths) for lengths in zip(*shapes, strict=True)]
    result = np.zeros((len(arrays), *largest_shape), arrays[0].dtype)
    for row, array in zip(result, arrays, strict=True):
        corner = tuple(slice(length) for length in array.shape)
        row[corner] = array
    return result
