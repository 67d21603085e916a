"""Rows of cells, from text or a spreadsheet, before anything is known of what they hold."""

import unicodedata
from dataclasses import dataclass

from reljax._formats.errors import FormatError
from reljax._formats.names import FAILURE_KINDS, kind_of

SEARCHED = 50  # rows that may stand above a header
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass
class Rows:
    """Trimmed cells with no empty ones at the end, and the line that each row starts on."""

    cells: list[list[str]]
    lines: list[int]

    def add(self, cells: list[str], line: int) -> None:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.cells.append(cells)
            self.lines.append(line)


def same_spelling(text: str) -> str:
    """`text` with one form for each accent and no invisible marks, so that one name makes one node."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")


def body(rows: Rows, start: int, header: list[str] | None, notes: list[str]) -> Rows:
    """The rows from `start` on, less any repeats of the header, which come of joining files."""
    cells, lines = rows.cells[start:], rows.lines[start:]
    if header is not None and header in cells:
        kept = [i for i, row in enumerate(cells) if row != header]
        notes.append(f"Skipped {len(cells) - len(kept)} repeat(s) of the header.")
        cells, lines = [cells[i] for i in kept], [lines[i] for i in kept]
    return Rows(cells, lines)


def by_column(rows: Rows, header: list[str] | None, width: int, line: int) -> dict[str, list[str]]:
    """Under a header, a row may lack its last cells. A column with no name goes by its number."""
    for row, number in zip(rows.cells, rows.lines, strict=True):
        if len(row) > width or (len(row) < width and not header):
            raise FormatError(
                f"this row has {len(row)} cell(s) where the {'header has' if header else 'others have'} "
                f"{width}; complete it, quote a name that holds the separator, or start a comment with #",
                number,
            )
    columns: dict[str, list[str]] = {}
    for j in range(width):
        name = (header[j] if header else "") or str(j + 1)
        if name in columns and kind_of(name) in FAILURE_KINDS:
            raise FormatError(f"two columns are named {name!r}; rename or remove one", line)
        columns[f"{name} ({j + 1})" if name in columns else name] = [
            row[j] if j < len(row) else "" for row in rows.cells
        ]
    return columns
