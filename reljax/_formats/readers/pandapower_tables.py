"""pandapower's tables as rows of cells, from the JSON of `to_json` or the workbook of `to_excel`.

The file is read as data: no class that it names is imported.
"""

import math
from collections.abc import Hashable
from itertools import zip_longest
from typing import NamedTuple

from reljax._formats.attributes.cells import BLANK
from reljax._formats.errors import FormatError, TableRow
from reljax._formats.readers.declared import truth_value
from reljax._formats.readers.json_text import parse_json
from reljax._formats.readers.pandapower_schema import (
    LINK_TABLES,
    READ_TABLES,
    is_immaterial,
    is_standard_table,
)
from reljax._formats.readers.workbook import Sheets
from reljax._formats.source import MAX_MAGNITUDE, Source
from reljax._types import Value


class GridElement(NamedTuple):
    """One row of a table.

    Attributes
    ----------
    id : its index, by which other tables refer to it.
    line : its `TableRow`, for errors.
    cells : by the names of the columns.
    """

    table: str
    id: int
    line: int
    cells: dict[str, Value]

    @property
    def label(self) -> str:
        return f"{self.table} {self.id}"

    @property
    def is_in_service(self) -> bool:
        return self.truth("in_service", default=True)

    def truth(self, column: str, default: bool | None = None) -> bool:
        """A cell that must be true or false. With no `default`, the table must have the column."""
        cell = self.cells[column] if default is None else self.cells.get(column, default)
        return cell if isinstance(cell, bool) else truth_value(cell, repr(column), self.line)

    def number(self, column: str, default: float = math.nan) -> float:
        """The `default` stands for a blank cell, and for a column that the table lacks."""
        cell: Value = self.cells.get(column)
        if is_blank(cell):
            return default
        try:
            return float(cell)
        except (TypeError, ValueError):
            raise FormatError(f"{column!r} is {cell!r:.40}, but must be a number", self.line) from None

    def amount(self, column: str, default: float) -> float:
        """The same for a number that must be finite, unlike a limit."""
        value = self.number(column, default)
        if abs(value) > MAX_MAGNITUDE:
            raise FormatError(f"{column!r} is {value:g}, which is too large", self.line)
        return value

    def reference(self, column: str) -> int:
        """The index of another element."""
        return _index(self.cells[column], repr(column), self.line)

    def bus(self, column: str) -> Hashable:
        """The label of the bus that a column refers to."""
        return bus_label(self.reference(column), is_dc=column.endswith("_dc"))


class GridTables(NamedTuple):
    """The rows of each table in `READ_TABLES`, and the names of the others that hold data and can matter."""

    elements: dict[str, list[GridElement]]
    unread: list[str]


def bus_label(index: int, is_dc: bool) -> Hashable:
    """DC buses are numbered apart from the others."""
    return f"dc {index}" if is_dc else index


def is_blank(cell: Value) -> bool:
    return cell is None or str(cell).casefold() in BLANK


def unwrapped(value: Value) -> Value:
    """pandapower stores some objects as JSON within a string."""
    try:
        return parse_json(value) if isinstance(value, str) else value
    except FormatError as error:
        # Its line is one within the string, and not one of the file.
        raise FormatError(error.cause) from None


def _index(cell: Value, what: str, line: int | None) -> int:
    """pandas may have turned an index into a float."""
    if isinstance(cell, int):
        return cell
    try:
        number = float(cell)
    except (TypeError, ValueError):
        number = math.nan
    if not number.is_integer():
        raise FormatError(f"{what} is {cell!r:.40}, but must be a whole number", line)
    return int(number)


def tables_of_json(data: Value) -> GridTables:
    net = unwrapped(data.get("_object", data))
    elements = {name: _frame_elements(name, net[name]) if name in net else [] for name in READ_TABLES}
    others = [name for name in net if name not in READ_TABLES and not is_immaterial(name)]
    return GridTables(elements, [name for name in others if _holds_rows(net[name])])


def _frame_elements(table: str, stored: Value) -> list[GridElement]:
    frame = unwrapped(stored["_object"])
    if stored.get("orient", "split") == "split":
        labels = frame["index"]
        rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]]
    else:
        # The other layout is {column: {index: value}}.
        labels = list(next(iter(frame.values()), {}))
        rows = [{column: cells[label] for column, cells in frame.items()} for label in labels]
    indices = [_index(label, f"an index of the table {table!r}", None) for label in labels]
    return [
        GridElement(table, index, _row_of(table, index), cells)
        for index, cells in zip(indices, rows, strict=True)
    ]


def _holds_rows(stored: Value) -> bool:
    """Whether an entry of the network is a table with rows, or a collection of data. A lone value is not."""
    if not isinstance(stored, dict):
        return isinstance(stored, list) and bool(stored)
    if "DataFrame" not in str(stored.get("_class")):
        return any(map(_holds_rows, stored.values()))
    frame = unwrapped(stored["_object"])
    if stored.get("orient", "split") == "split" and "data" in frame:
        return bool(frame["data"])
    return any(frame.values())


def is_pandapower_workbook(sheets: Sheets, source: Source) -> bool:
    """By its sheet of buses, whose first column is the index and has no name.

    A user who asks for a sheet that is not one of pandapower's links means a plain table.
    """
    if "bus" not in sheets or source.settings.sheet not in (None, *LINK_TABLES):
        return False
    header = sheets["bus"].cells[0]
    has_own_sheets = "dtypes" in sheets or "parameters" in sheets
    has_links = any(name in sheets and not sheets[name].cells[0][0] for name in LINK_TABLES)
    if not header[0] and "vn_kv" in header:
        return has_own_sheets or has_links
    # As a plain table it would lose its switches, transformers and sources.
    if "dtypes" in sheets and source.settings.sheet is None:
        raise FormatError(
            "this is pandapower's workbook, but the sheet 'bus' does not begin with its header; write it "
            "again with pandapower.to_excel, or pass --sheet to read one sheet as a plain table"
        )
    return False


def popped_pandapower_sheets(sheets: Sheets) -> Sheets:
    """Take pandapower's own sheets out of a workbook, which leaves those that the user has added."""
    return {name: sheets.pop(name) for name in list(sheets) if is_standard_table(name)}


def tables_of_sheets(sheets: Sheets) -> GridTables:
    elements: dict[str, list[GridElement]] = {name: [] for name in READ_TABLES}
    unread = []
    for table, rows in sheets.items():
        header, *body = rows.cells
        if table in elements:
            lines = rows.lines[1:]
            elements[table] = [_sheet_element(table, header, *each) for each in zip(body, lines, strict=True)]
        elif body and not is_immaterial(table):
            unread.append(table)
    return GridTables(elements, unread)


def _sheet_element(table: str, header: list[str], row: list[str], line: int) -> GridElement:
    index = _index(row[0], f"the index in line {line} of the sheet {table!r}", None)
    place = _row_of(table, index)
    if len(row) > len(header):
        raise FormatError("this row has a value in a column with no name", place)
    cells = {name: cell or None for name, cell in zip_longest(header[1:], row[1:])}
    return GridElement(table, index, place, cells)


def _row_of(table: str, index: int) -> TableRow:
    return TableRow(index, f"table {table!r}, index {index:d}")
