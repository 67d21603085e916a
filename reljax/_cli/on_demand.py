"""Lists whose items are made only when they are read, since a command shows few rows of a large network."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar, overload

T = TypeVar("T")


class OnDemand(Sequence[T]):
    """Like `[item_at(i) for i in range(count)]`.

    >>> squares = OnDemand(10**9, lambda i: i * i)
    >>> squares[3], squares[:3]
    (9, [0, 1, 4])
    """

    def __init__(self, count: int, item_at: Callable[[int], T]) -> None:
        self._positions = range(count)
        self._item_at = item_at

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[T]:
        return map(self._item_at, self._positions)

    @overload
    def __getitem__(self, index: int) -> T: ...

    @overload
    def __getitem__(self, index: slice) -> list[T]: ...

    def __getitem__(self, index: int | slice) -> T | list[T]:
        if isinstance(index, slice):
            return [self._item_at(position) for position in self._positions[index]]
        return self._item_at(self._positions[index])
