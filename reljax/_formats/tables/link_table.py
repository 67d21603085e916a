"""A table of links, from text or a spreadsheet."""

from collections import Counter
from dataclasses import replace

from reljax._formats.attributes.cells import BROKEN, require_whole
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import simplified
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import Rows, body, by_column, with_units
from reljax._formats.tables.ends import LINK_NAME, Pair, Table, choose_ends
from reljax._formats.tables.header import find_header
from reljax._formats.tables.matrices import table_as_matrix
from reljax._graph.convert import number_pairs
from reljax._types import Value

_ARROWS = {"--", "->", "<-", "<->", "→", "←", "↔"}


def parse_table(rows: Rows, source: Source) -> Parsed:
    if not rows.cells:
        raise FormatError("the file has no links")
    if matrix := table_as_matrix(rows, source):
        return matrix
    start, header = find_header(rows, source)
    links = body(rows, start, header, source.notes)
    if not links.cells:
        raise FormatError("there is a header but no links; if it is a link, pass --no-header", rows.lines[-1])
    if (
        header
        and len(links.cells) > 1
        and all(len(row) == len(header) + 1 and row[0] == str(i) for i, row in enumerate(links.cells, 1))
    ):
        header = ["", *header]  # R leaves out the name of its row numbers
    if header:
        header, links = with_units(header, links, source.notes)
    width = len(header) if header else max(Counter(map(len, links.cells)).most_common(1)[0][0], 2)
    table = by_column(links, header, width, rows.lines[start - 1])
    if not header and width > 2 and set(table["2"]) <= _ARROWS:  # as in "a -> b"
        table = {"direction" if name == "2" else name: cells for name, cells in table.items()}
    return of_columns(table, choose_ends(table, header, source), links.lines)


def of_columns(table: Table, pair: Pair, lines: Value) -> Parsed:
    """The links between the nodes that two columns name."""
    first, second = (list(table)[j] for j in pair)
    if any(table[name][-1].upper().startswith(("LINESTRING", "MULTILINESTRING")) for name in (first, second)):
        raise FormatError(
            "no columns name the ends of these lines; pass --ends, or convert the layer to GeoJSON"
        )
    ids, ends = number_pairs(zip(table[first], table[second], strict=True))
    for node in (node for node, label in enumerate(ids) if not label or label in BROKEN):
        row, end = divmod(int((ends == node).argmax()), 2)
        line = lines[row] if lines else None
        require_whole(str(ids[node]), (first, second)[end], line)
        raise FormatError(
            f"{'this row' if lines else f'link {row + 1}'} is short of a node: a link needs two ends", line
        )
    cells = {name: x for name, x in table.items() if name not in (first, second)}
    uses = {first: "end", second: "end"}
    return with_names(Parsed(ids, ends, link_columns=Columns("link", cells, lines, uses)))


def with_names(parsed: Parsed) -> Parsed:
    """With the links named by a column that is meant for it."""
    columns = parsed.link_columns
    if (
        name := next((name for name in columns.cells if LINK_NAME.fullmatch(simplified(name))), None)
    ) is None:
        return parsed
    columns.uses[name] = "name"
    names = [None if cell is None else str(cell) for cell in columns.cells[name]]
    return replace(parsed, edge_names=names, link_columns=columns.without([name]))
