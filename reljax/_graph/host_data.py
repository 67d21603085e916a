"""Host data that rides on a pytree without taking part in its structure."""

from typing import Generic, TypeVar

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
