"""The one error that readers raise, and the way that it learns which file it is about."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class TableRow(int):
    """Stands for a row's line where its number alone would not find it, as in a table within JSON.

    `place` is how an error names it, such as "table 'line', index 3".
    """

    place: str

    def __new__(cls, number: int, place: str) -> "TableRow":
        row = super().__new__(cls, number)
        row.place = place
        return row


class FormatError(ValueError):
    """A file cannot be read. The message is one line: the file, the line if known, and the cause."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.line = line
        self.file: str | None = None  # set on the way out, by `in_file`

    def __str__(self) -> str:
        place = []
        if self.file:
            place.append(self.file)
        if isinstance(self.line, TableRow):
            place.append(self.line.place)
        elif self.line:
            place.append(f"line {self.line}")
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


@contextmanager
def in_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in an error that does not name one yet.

    The innermost use wins, so a fault in a table of nodes is not blamed on the network's own file. An empty
    path leaves the naming to an outer use.
    """
    try:
        yield
    except FormatError as error:
        if not error.file:
            error.file = os.fspath(path) or None
        raise
