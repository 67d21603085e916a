"""The one error that readers raise."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class FormatError(ValueError):
    """A file cannot be read. The message is one line: the file, the line if known, and the cause."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line
        self.file: str | None = None

    def __str__(self) -> str:
        place = ", ".join(filter(None, [self.file, f"line {self.line}" if self.line else None]))
        return f"{place}: {self.cause}" if place else self.cause


@contextmanager
def in_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in an error that does not name one yet."""
    try:
        yield
    except FormatError as error:
        error.file = error.file or os.fspath(path) or None
        raise
