"""Rows of cells, from text or a spreadsheet, and the steps by which any table's rows become columns."""

import unicodedata
from dataclasses import dataclass, field, replace

from reljax._formats.attributes.cells import BLANK, SPREADSHEET_ERRORS, looks_numeric
from reljax._formats.attributes.limit_names import role_with_unit, unit_at_end
from reljax._formats.attributes.names import (
    DIMENSIONS,
    FAILURE_KINDS,
    Heading,
    authority_of,
    is_stated,
    kind_of,
    meaning_of,
    read_as,
    simplified,
    unit_for,
)
from reljax._formats.attributes.roles import ColumnMap, map_flag
from reljax._formats.attributes.units import ANY_DIMENSION, spelled, unit_of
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
    holds the line of the file that each row starts on. `has_semicolons` says whether those parted the cells.
    """

    cells: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    has_semicolons: bool = False

    def add(self, cells: list[str], line: int) -> None:
        """Append a row without the empty cells at its end, unless it has no others."""
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.cells.append(cells)
            self.lines.append(line)

    def starting_at(self, row: int) -> "CellRows":
        return CellRows(self.cells[row:], self.lines[row:])

    def with_roles(self, column_map: ColumnMap, *items: str) -> "CellRows":
        """With the user's roles given to the first row that has any of their columns, which is the header.

        `items` are those that the table may be about.
        """
        for i, row in enumerate(self.cells[:TOP_ROWS] if column_map.entries else ()):
            headings = row
            for item in items:
                headings = column_map.applied_to_all(headings, item)
            # A number names a column of a table with no header, and a lone cell is a title.
            if len(row) > 1 and any(is_stated(cell) and not cell.isdecimal() for cell in headings):
                return replace(self, cells=[*self.cells[:i], headings, *self.cells[i + 1 :]])
        return self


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
    if not _is_row_of_units(header, body):
        return header, body
    line = body.lines[0]
    notes.append(f"Line {line} was read as the units of the columns.")
    header = list(header)
    for j, unit in enumerate(body.cells[0][: len(header)]):
        if unit.casefold() not in BLANK:
            header[j] = _with_unit(header[j], unit.strip("()[]"), line)
    return header, body.starting_at(1)


def _with_unit(name: str, unit_text: str, line: int) -> str:
    own = meaning_of(name)
    # "Supply" over "yes/no" marks the sources, and "rate_a" over "1/a" is a failure rate.
    role = role_with_unit(read_as(name), unit_text)
    if role is not None and (own is None or unit_at_end(unit_text)):
        return Heading(name, role, authority=authority_of(name))
    if own is not None and own.unit is not None:
        below = unit_for(own.kind, spelled(unit_text))
        if is_stated(name) or (below is not None and below.size == own.unit.size):
            return name
        flag = map_flag(name, read_as(name))
        raise FormatError(
            f"{name!r} has the unit {unit_text!r} below it; mend one, or pass such as {flag}", line
        )
    combined = f"{read_as(name)} ({unit_text})"
    # A column that means nothing here keeps its name, by which the user may refer to it.
    if kind_of(combined) not in DIMENSIONS:
        return name
    return Heading(name, combined, authority=name.authority) if isinstance(name, Heading) else combined


def _is_row_of_units(header: list[str], body: CellRows) -> bool:
    """Whether the first row has words above numbers, and is not an item with faulty values.

    Such an item must be reported and not skipped. A word such as "tbd" could be a unit that is not known, so
    the row must also show a sign of units: a known one, a bracket, or no name for an item.
    """
    first = body.cells[0][: len(header)]
    sample = body.cells[1:TOP_ROWS]
    if not sample or any(map(looks_numeric, first)):
        return False
    above_numbers = [cell for j, cell in enumerate(first) if cell and _mostly_numbers(sample, j)]
    words = set(first) - BLANK
    if not above_numbers or not words.isdisjoint(SPREADSHEET_ERRORS):
        return False
    # The name of a node would come again.
    if any(not words.isdisjoint(row) for row in body.cells[1:]):
        return False
    names_no_item = words <= set(above_numbers)
    return names_no_item or any(map(_is_a_unit, above_numbers))


def _is_a_unit(text: str) -> bool:
    is_known = text.casefold() not in BLANK and unit_of(spelled(text), ANY_DIMENSION) is not None
    return is_known or text.startswith(("(", "["))


def _mostly_numbers(rows: list[list[str]], column: int) -> bool:
    """Whether these rows have numbers in that column, and nothing else but blanks."""
    filled = [row for row in rows if column < len(row) and row[column].casefold() not in BLANK]
    return bool(filled) and holds_numbers(filled, column)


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
