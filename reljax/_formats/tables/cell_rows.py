"""Rows of cells, from text or a spreadsheet, and the steps by which any table's rows become columns."""

import unicodedata
from dataclasses import dataclass, field

from reljax._formats.attributes.cells import BLANK, SPREADSHEET_ERRORS, looks_numeric
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of, meaning_of, simplified
from reljax._formats.errors import FormatError

# A header is sought in this many rows. That is room for any title block, and keeps the search out of the
# bulk of the data, where a row might pass for a header by chance.
TOP_ROWS = 50

# A table for `str.translate` that deletes the zero-width marks that come along with pasted text.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TOTAL_WORDS = ("total", "totals", "sum", "summe", "gesamt")


@dataclass
class CellRows:
    """The rows of a table, before anything is known of what they hold.

    Cells are trimmed text. No row is empty or ends in an empty cell, so rows may differ in length. `lines`
    holds the line of the file that each row starts on.
    """

    cells: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def add(self, cells: list[str], line: int) -> None:
        """Append a row without the empty cells at its end, unless it has no others."""
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.cells.append(cells)
            self.lines.append(line)

    def starting_at(self, row: int) -> "CellRows":
        return CellRows(self.cells[row:], self.lines[row:])


def same_spelling(text: str) -> str:
    """`text` with one form for each accent and no invisible marks, so that one name makes one node."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")


def rows_below_header(rows: CellRows, header_row: int, notes: list[str]) -> CellRows:
    """The rows that describe items. Repeats of the header, which come of joining files, and totals do not."""
    header = rows.cells[header_row]
    body = rows.starting_at(header_row + 1)
    if header in body.cells:
        kept = [i for i, row in enumerate(body.cells) if row != header]
        notes.append(f"Skipped {len(body.cells) - len(kept)} repeat(s) of the header.")
        body = CellRows([body.cells[i] for i in kept], [body.lines[i] for i in kept])
    if _ends_in_totals(body.cells):
        notes.append(f"Skipped line {body.lines[-1]}, a row of totals.")
        body = CellRows(body.cells[:-1], body.lines[:-1])
    return body


def _ends_in_totals(cells: list[list[str]]) -> bool:
    # A total is of two rows or more.
    if len(cells) < 3:
        return False
    word, *rest = [cell for cell in cells[-1] if cell]
    if simplified(word) not in _TOTAL_WORDS or not all(map(looks_numeric, rest)):
        return False
    # If the word appears above, it is the name of a node.
    return not any(word in row for row in cells[:-1])


def with_units_in_header(header: list[str], body: CellRows, notes: list[str]) -> tuple[list[str], CellRows]:
    """If the body's first row holds units, move them into the header: length over km is "length (km)"."""
    unit_columns = _columns_with_units(body, len(header))
    if not unit_columns:
        return header, body
    notes.append(f"Line {body.lines[0]} was read as the units of the columns.")
    header = list(header)
    for j in unit_columns:
        name = header[j]
        unit = body.cells[0][j]
        # A column that means nothing here keeps its name, by which the user may refer to it.
        if meaning_of(name) or meaning_of(f"{name} {unit}"):
            header[j] = f"{name} ({unit.strip('()[]')})"
    return header, body.starting_at(1)


def _columns_with_units(body: CellRows, width: int) -> list[int]:
    """The columns in which the first row has a word above numbers, if that row is one of units."""
    first = body.cells[0]
    sample = body.cells[1:TOP_ROWS]
    if not sample or any(map(looks_numeric, first)):
        return []
    columns = [
        j for j, cell in enumerate(first[:width]) if cell.casefold() not in BLANK and holds_numbers(sample, j)
    ]
    # The row may instead be an item with faulty values, which must be reported and not skipped. It is one if
    # it holds a spreadsheet's error, or if any of its words comes again, as the name of a node would.
    words = set(first) - {""}
    if not columns or not words.isdisjoint(SPREADSHEET_ERRORS):
        return []
    if any(not words.isdisjoint(row) for row in body.cells[1:]):
        return []
    return columns


def holds_numbers(rows: list[list[str]], column: int) -> bool:
    """Whether every one of these rows has a number in that column."""
    return all(column < len(row) and looks_numeric(row[column]) for row in rows)


def by_column(body: CellRows, header: list[str] | None, width: int, header_line: int) -> dict[str, list[str]]:
    """The cells of each of `width` columns, by its name. One with no name goes by its number from 1.

    Under a header a row may lack its last cells. With none, a short row is more likely to be damaged.
    """
    for row, line in zip(body.cells, body.lines, strict=True):
        if len(row) > width or (len(row) < width and not header):
            expected = f"the header has {width}" if header else f"the others have {width}"
            raise FormatError(
                f"this row has {len(row)} cell(s) where {expected}; "
                "complete it, quote a name that holds the separator, or start a comment with #",
                line,
            )
    columns: dict[str, list[str]] = {}
    for j in range(width):
        name = header[j] if header and header[j] else str(j + 1)
        if name in columns:
            if kind_of(name) in FAILURE_KINDS:
                raise FormatError(f"two columns are named {name!r}; rename or remove one", header_line)
            name = f"{name} ({j + 1})"
        columns[name] = [row[j] if j < len(row) else "" for row in body.cells]
    return columns
