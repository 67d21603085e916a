"""Two ways for host data to ride on a pytree."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import jax

from reljax._types import PyTree

T = TypeVar("T")


class HostData(Generic[T]):
    """Static pytree data that compares equal to every other `HostData`, so it never causes a recompile.

    The price: a tree returned by a compiled function carries the `HostData` of the call that traced it.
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
    """A hashable value that `jit` compiles for, passed among the arrays."""

    value: PyTree
