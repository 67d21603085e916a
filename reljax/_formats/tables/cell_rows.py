"""Rows of cells, from text or a spreadsheet, before anything is known of what they hold."""

import unicodedata
from dataclasses import dataclass

from reljax._formats.attributes.cells import BLANK, BROKEN, looks_numeric
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of, meaning, simplified
from reljax._formats.errors import FormatError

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
    """The rows from `start` on, less any repeats of the header, which come of joining files, and a total."""
    cells, lines = rows.cells[start:], rows.lines[start:]
    if header is not None and header in cells:
        kept = [i for i, row in enumerate(cells) if row != header]
        notes.append(f"Skipped {len(cells) - len(kept)} repeat(s) of the header.")
        cells, lines = [cells[i] for i in kept], [lines[i] for i in kept]
    if header is not None and len(cells) > 2 and _is_total(cells):
        notes.append(f"Skipped line {lines[-1]}, a row of totals.")
        cells, lines = cells[:-1], lines[:-1]
    return Rows(cells, lines)


def _is_total(cells: list[list[str]]) -> bool:
    word, *rest = filter(None, cells[-1])
    if simplified(word) not in ("total", "totals", "sum", "summe", "gesamt") or not all(
        map(looks_numeric, rest)
    ):
        return False
    return not any(word in row for row in cells[:-1])


def with_units(header: list[str], rows: Rows, notes: list[str]) -> tuple[list[str], Rows]:
    """A first row of words above numbers, none of which comes again, gives the header its units."""
    first, below = rows.cells[0], rows.cells[1:SEARCHED]

    def is_numeric(j: int) -> bool:
        return all(j < len(row) and looks_numeric(row[j]) for row in below)

    units = [
        j for j, cell in enumerate(first[: len(header)]) if cell.casefold() not in BLANK and is_numeric(j)
    ]
    if not below or not units or any(map(looks_numeric, first)):
        return header, rows
    if not (words := set(first) - {""}).isdisjoint(BROKEN) or any(
        not words.isdisjoint(row) for row in rows.cells[1:]
    ):
        return header, rows
    notes.append(f"Line {rows.lines[0]} was read as the units of the columns.")
    joined = {
        j: f"{header[j]} ({first[j].strip('()[]')})"
        for j in units
        if meaning(header[j]) or meaning(f"{header[j]} {first[j]}")
    }
    return [joined.get(j, name) for j, name in enumerate(header)], Rows(rows.cells[1:], rows.lines[1:])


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
