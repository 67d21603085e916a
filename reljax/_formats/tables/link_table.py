"""A table of links, from text or a spreadsheet.

Each row is a link between the nodes that two of its cells name. The nodes are those that some link ends at,
and their ids are the cells' text. Every other column is passed on to be read by its name.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.cells import SPREADSHEET_ERRORS, refuse_spreadsheet_error
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import foremost, meant
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import CellRows, by_column, rows_below_header, with_units_in_header
from reljax._formats.tables.end_names import Pair
from reljax._formats.tables.ends import LINK_NAME, TextColumns, choose_ends
from reljax._formats.tables.header import find_header
from reljax._formats.tables.matrices import table_as_matrix
from reljax._formats.tables.netbox import cables_as_links, is_cable_table
from reljax._graph.convert import number_pairs

_ARROWS = {"--", "->", "<-", "<->", "→", "←", "↔"}


def parse_link_table(rows: CellRows, source: Source) -> Parsed:
    """The network of a table that lists links, or that is an adjacency matrix."""
    if not rows.cells:
        raise FormatError("the file has no links")
    if source.settings.header is not False:
        rows = rows.with_roles(source.column_map, source.item)
    if matrix := table_as_matrix(rows, source):
        return matrix

    start, header = find_header(rows, source)
    body = rows_below_header(rows, start - 1, source.notes) if header else rows.starting_at(start)
    if not body.cells:
        raise FormatError("there is a header but no links; if it is a link, pass --no-header", rows.lines[-1])
    header_line = rows.lines[start - 1]
    if header:
        if _has_unnamed_row_numbers(header, body):
            header = ["", *header]
        header, body = with_units_in_header(header, body, source.notes)
        table = by_column(body, header, len(header), header_line)
    else:
        table = _numbered_columns(body, header_line)
    # Columns that have no name go by their numbers, and get their roles only now.
    table = dict(zip(source.column_map.applied_to_all(list(table), source.item), table.values(), strict=True))
    if header and is_cable_table(table):
        table, end_columns = cables_as_links(table, body.lines, source)
        # NetBox lists each cable once, from whichever side it was entered.
        parsed = replace(links_from_columns(table, end_columns, body.lines), mirrors="never")
    else:
        parsed = links_from_columns(table, choose_ends(table, header, source), body.lines)
    return replace(parsed, link_columns=replace(parsed.link_columns, has_semicolons=rows.has_semicolons))


def _has_unnamed_row_numbers(header: list[str], body: CellRows) -> bool:
    """R numbers the rows from 1, and gives that column no cell in the header."""
    if len(body.cells) < 2:
        return False
    numbered = enumerate(body.cells, 1)
    return all(len(row) == len(header) + 1 and row[0] == str(number) for number, row in numbered)


def _numbered_columns(body: CellRows, line: int) -> dict[str, list[str]]:
    """The columns of a table with no header, which is as broad as most of its rows."""
    ((commonest_width, _),) = Counter(map(len, body.cells)).most_common(1)
    width = max(commonest_width, 2)
    table = by_column(body, None, width, line)
    # In "a -> b" the second column gives the direction.
    if width > 2 and set(table["2"]) <= _ARROWS:
        return {"direction" if name == "2" else name: cells for name, cells in table.items()}
    return table


def links_from_columns(table: TextColumns, end_columns: Pair, lines: Sequence[int]) -> Parsed:
    """The links between the nodes that two columns name. `lines` is empty if they are not known."""
    first, second = (list(table)[j] for j in end_columns)
    # A map layer that was saved as CSV has its geometry as text. The last row is tested, because the first
    # may be a header that was not recognised.
    if any(table[name][-1].upper().startswith(("LINESTRING", "MULTILINESTRING")) for name in (first, second)):
        raise FormatError(
            "no columns name the ends of these lines; pass --ends, or convert the layer to GeoJSON"
        )
    ids, ends = number_pairs(zip(table[first], table[second], strict=True))
    _refuse_missing_ends(ids, ends, (first, second), lines)
    others = {name: cells for name, cells in table.items() if name not in (first, second)}
    columns = Columns(
        "link", others, lines, uses={first: "end", second: "end"}, roles={first: "from", second: "to"}
    )
    return with_link_names(Parsed(ids, ends, link_columns=columns))


def _refuse_missing_ends(
    ids: Sequence[Hashable], ends: np.ndarray, column_names: tuple[str, str], lines: Sequence[int]
) -> None:
    """An empty cell or a spreadsheet's error would become one node, which joins all links that have it."""
    for node, label in enumerate(ids):
        if label and label not in SPREADSHEET_ERRORS:
            continue
        row, side = np.argwhere(ends == node)[0].tolist()
        line = lines[row] if lines else None
        refuse_spreadsheet_error(str(label), column_names[side], line)
        link = "this row" if lines else f"link {row + 1}"
        raise FormatError(f"{link} is short of a node: a link needs two ends", line)


def with_link_names(parsed: Parsed) -> Parsed:
    """With the links named by the first column that is meant for it, if there is one."""
    columns = parsed.link_columns
    names = [name for name in columns.cells if LINK_NAME.fullmatch(meant(name))]
    if not names:
        return parsed
    name = foremost(names)[0]
    columns.use(name, "name", "name")
    return replace(parsed, edge_names=[None if cell is None else str(cell) for cell in columns.cells[name]])
