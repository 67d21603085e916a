"""Where the host meets traced code: two ways for a Python value to pass through `jit` inside a pytree.

`Static` is for a value that the compiled code depends on, and `HostData` for one that it does not.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import jax

from reljax._types import PyTree

T = TypeVar("T")


class HostData(Generic[T]):
    """A value for a static field of a pytree, such as a graph's labels, that must never cause a recompile.

    It compares equal to every other `HostData`. That has a price: a tree that a compiled function returns
    carries the `HostData` of the call that traced it, which may not be that of the present call.
    """

    __slots__ = ("value",)

    def __init__(self, value: T) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HostData)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "..."


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static:
    """A hashable value that is passed among the arrays. `jit` compiles anew for each different one."""

    value: PyTree


def is_traced(tree: PyTree) -> bool:
    """Whether any of its arrays is inside a JAX transform, so that the host cannot read it."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
