"""A table of nodes beside a network: find its header, and match its rows to the network's nodes.

The table adds no nodes, unless it is one of generating units (see `unit_table`).
One of its columns, the *key*, names those of the network, either all by id or all
by name. The other columns are put in the order of the nodes, and are later read by `node_columns`.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from reljax._formats.attributes.cells import looks_numeric, refuse_spreadsheet_error, text_of, word_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.limit_names import limit_named
from reljax._formats.attributes.names import (
    FAILURE_KINDS,
    foremost,
    is_stated,
    kind_of,
    meant,
    simplified,
)
from reljax._formats.attributes.node_columns import NODE_KINDS
from reljax._formats.attributes.roles import map_flag
from reljax._formats.attributes.status import STATUS_WORDS
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed, UnitTable
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import (
    TOP_ROWS,
    CellRows,
    by_column,
    rows_below_header,
    with_units_in_header,
)
from reljax._formats.tables.end_names import NODE_NOUN
from reljax._formats.tables.load_table import is_of_loads, with_load_roles, with_loads_added_up
from reljax._formats.tables.unit_table import (
    could_be_units,
    has_words_of_units,
    is_stated_as_units,
    is_unit_header,
    size_column,
    with_unit_roles,
)
from reljax._graph.labels import Labels
from reljax._types import Value

# How well a column's heading speaks for it as the key, from best to worst.
_SAYS_NODE = 0
_SAYS_ID = 1
_SAYS_NOTHING = 2
_NODE_HEADING = re.compile(f"({NODE_NOUN})(id|name|number|no|nr|code|i)?")
_ID_HEADING = re.compile("id|name|label|index|code")


class NodeKey(NamedTuple):
    """A column that names nodes, and for each row the position of its node, or None if it names none."""

    column: str
    nodes: list[int | None]

    @property
    def num_named(self) -> int:
        return len(set(self.nodes) - {None})

    @property
    def heading_rank(self) -> int:
        if _NODE_HEADING.fullmatch(meant(self.column)):
            return _SAYS_NODE
        return _SAYS_ID if _ID_HEADING.fullmatch(simplified(self.column)) else _SAYS_NOTHING


def is_node_header(row: Sequence[str]) -> bool:
    """Whether a row is all text, and names something that is read of nodes."""
    if any(map(is_stated, row)):
        return True
    if len(row) < 2 or any(map(looks_numeric, row)):
        return False
    has_limits = is_unit_header(row) or any(limit_named(cell, "supply") for cell in row)
    return _describes_nodes(with_load_roles(row)) or (has_limits and any(map(_heads_a_key, row)))


def _describes_nodes(row: Sequence[str]) -> bool:
    has_coordinates = {"x", "y"} <= set(map(simplified, row))
    return has_coordinates or any(kind_of(cell) in (*NODE_KINDS, "type") for cell in row)


def node_header_row(rows: CellRows) -> int | None:
    """The position of the header of a table of nodes, if these rows have one."""
    headers = [i for i, row in enumerate(rows.cells[:TOP_ROWS]) if is_node_header(row)]
    if not headers:
        return None
    first = headers[0]
    # A title that a delimiter happens to split may pass too, but is narrower than the header just below it.
    if first + 1 in headers and len(rows.cells[first + 1]) > len(rows.cells[first]):
        return first + 1
    return _header_above(rows, first)


def _header_above(rows: CellRows, found: int) -> int:
    """A row of data such as "A,planned" passes for a header, below a true one whose names are not known."""
    row = rows.cells[found]
    if any(map(is_stated, row)) or any(map(_heads_a_key, row)):
        return found
    known = {simplified(cell) for cell in row if kind_of(cell)}
    has_only_values = bool(known) and known <= STATUS_WORDS
    for i, above in enumerate(rows.cells[:found]):
        is_full = sum(map(bool, above)) >= len(row)
        if is_full and (has_only_values or any(map(_heads_a_key, above))):
            return i
    return found


def _heads_a_key(cell: str) -> bool:
    return NodeKey(cell, []).heading_rank != _SAYS_NOTHING


def parse_node_table(rows: CellRows, notes: list[str]) -> Columns:
    """The columns of a table of nodes, still with a cell for each row and not for each node."""
    start = node_header_row(rows)
    if start is None:
        raise FormatError(
            "a table of nodes needs a header, with a column of nodes and one such as availability, "
            'p_fail or demand; for other names, pass such as --map "COLUMN=demand"'
        )
    body = rows_below_header(rows, start, notes)
    if not body.cells:
        raise FormatError("there is a header but no nodes", rows.lines[start])
    header, body = with_units_in_header(with_load_roles(rows.cells[start]), body, notes)
    cells = by_column(body, header, len(header), rows.lines[start])
    return Columns("node", cells, body.lines, may_be_blank=True, has_semicolons=rows.has_semicolons)


def has_probabilities(table: Columns) -> bool:
    """Whether it has numbers for the failure model, so that to leave it out would change the answer."""
    return any(map(table.is_numeric, table.of_kind(*FAILURE_KINDS)))


def find_key(table: Columns, parsed: Parsed) -> NodeKey | None:
    """The key with the best heading, and among those the one that names the most nodes."""
    keys = _possible_keys(table, parsed)
    if not keys:
        return None
    best, *others = sorted(keys, key=lambda key: (key.heading_rank, -key.num_named))
    # Another column is a rival if it names as many nodes, but gives some row a different one. Only a heading
    # that says "node" where the other's does not settles that.
    for other in others:
        is_outranked = best.heading_rank == _SAYS_NODE and other.heading_rank != _SAYS_NODE
        if (
            other.column
            and other.num_named >= best.num_named
            and other.nodes != best.nodes
            and not is_outranked
        ):
            raise FormatError(
                f"both {best.column!r} and {other.column!r} could name the nodes; "
                f"call the one that does 'node', or pass such as {map_flag(best.column, 'node')}"
            )
    return best


def _possible_keys(table: Columns, parsed: Parsed) -> list[NodeKey]:
    by_id = _positions_by_id(parsed)
    names = parsed.names or ()
    name_counts = Counter(names)
    by_name = {name: node for node, name in enumerate(names) if name and name_counts[name] == 1}

    keys = []
    for column in _could_be_keys(table):
        cells = table.cells[column]
        # If ids and names match equally many nodes, the heading decides which are meant.
        lookups = [by_name, by_id] if _is_heading_of_names(column) else [by_id, by_name]
        readings = [NodeKey(column, _nodes_named(cells, lookup)) for lookup in lookups if lookup]
        key = max(readings, key=lambda reading: reading.num_named)
        # A column of other numbers meets a few ids by accident, and a true key may have a few slips, which
        # are to be reported. Half of what could match parts the two.
        names_most_nodes = key.num_named > 0 and 2 * key.num_named >= min(len(cells), len(by_id))
        # Many units may stand at a few buses, so there it is the rows that must mostly match.
        fits_most_rows = key.heading_rank == _SAYS_NODE and 2 * key.nodes.count(None) < len(cells)
        if names_most_nodes or (fits_most_rows and (is_stated_as_units(table) or could_be_units(table))):
            keys.append(key)
    return keys


def _could_be_keys(table: Columns) -> list[str]:
    """The column that the user has named as the key, or else those with no other meaning."""
    stated = [name for name in table.cells if is_stated(name) and meant(name) == "node"]
    free = [name for name in table.cells if kind_of(name) not in NODE_KINDS and not is_stated(name)]
    return foremost(stated) or free


def _is_heading_of_names(column: str) -> bool:
    return simplified(column).endswith(("name", "label"))


def _positions_by_id(parsed: Parsed) -> dict[str, int]:
    return {str(label): node for node, label in enumerate(parsed.ids)}


def _nodes_named(cells: Sequence[Value], position_of: Mapping[str, int]) -> list[int | None]:
    """The node of each cell. A spreadsheet's 2.0 or '2 is node 2, unless a node has just that name."""
    nodes = []
    for cell in cells:
        text = "" if cell is None else str(cell)
        if text not in position_of:
            text = word_of(text) if looks_numeric(text) else text.strip("'")
        nodes.append(position_of.get(text))
    return nodes


def with_node_table(
    parsed: Parsed,
    table: Columns,
    description: str,
    source: Source,
    *,
    is_strict: bool = True,
    id_column: str | None = None,
) -> Parsed:
    """The network with the table among its `node_columns`. The notes call the table by its `description`.

    A row that names no node, or repeats one, is an error if `is_strict`, and is otherwise counted in a note.
    `id_column` is the key, where the caller knows it.
    """
    notes = source.notes
    table = table.with_headings(source.column_map.applied_to_all(list(table.cells), "node"))
    if id_column is None:
        key = find_key(table, parsed)
    else:
        key = NodeKey(id_column, _nodes_named(table.cells[id_column], _positions_by_id(parsed)))
    if key is None:
        # The first row of the likeliest column then gets the error, which lists the nodes that there are.
        columns = _could_be_keys(table) or list(table.cells)
        key = NodeKey(columns[0], [None] * len(table.cells[columns[0]]))
        is_strict = True

    is_plainly_of_units = is_unit_header(list(table.cells)) or _cannot_be_of_nodes(table, key)
    if is_stated_as_units(table) or (could_be_units(table) and is_plainly_of_units):
        if is_strict or is_stated_as_units(table):
            return _with_unit_table(parsed, table, key, description)
        source.faults["supply"] = (
            f"The generating units of {description} were not used; name it with --node-sheet, or give the "
            "table with --nodes."
        )
        notes.append(source.faults["supply"])
    elif could_be_units(table) and has_words_of_units(table):
        notes.append(
            f"Each row of {description} was read as a node, which fails whole. If they are generating units, "
            f"which fail without their nodes, pass {map_flag(f'nodes:{size_column(table)}', 'size')}."
        )

    has_loads = (
        key.heading_rank == _SAYS_NODE and not has_probabilities(table) and is_of_loads(table, key.nodes)
    )
    if has_loads:
        table, nodes = with_loads_added_up(table, key.nodes, source)
        key = key._replace(nodes=nodes)
    row_of_node = _rows_of_nodes(parsed, table, key, is_strict)
    if num_spare := len(key.nodes) - len(row_of_node):
        notes.append(
            f"{num_spare:,} row(s) of {description} name no node of a link, or repeat one, and were left out."
        )
    notes.append(f"Read {len(row_of_node):,} of the {len(parsed.ids):,} nodes from {description}.")

    by_node = _in_node_order(table, key.column, [row_of_node.get(node) for node in range(len(parsed.ids))])
    # The table may also give names to nodes that so far have only ids.
    name_columns = [name for name in by_node.cells if _is_heading_of_names(name) and not is_stated(name)]
    if name_columns and not any(parsed.names or ()) and not has_loads:
        by_node.use(name_columns[0], "name", "name")
        parsed = replace(parsed, names=[cell and str(cell) for cell in by_node.cells[name_columns[0]]])
    return replace(parsed, node_columns=[*parsed.node_columns, by_node])


def _cannot_be_of_nodes(table: Columns, key: NodeKey) -> bool:
    """Whether it has several rows for a node, or says nothing that could be said of one."""
    named = [node for node in key.nodes if node is not None]
    names = list(table.cells)
    return len(set(named)) < len(named) or not (any(map(is_stated, names)) or _describes_nodes(names))


def _with_unit_table(parsed: Parsed, table: Columns, key: NodeKey, description: str) -> Parsed:
    buses = []
    for row, node in enumerate(key.nodes):
        if node is None:
            raise FormatError(_why_unknown(parsed, text_of(table.cells[key.column][row])), table.line(row))
        buses.append(node)
    table.use(key.column, "node", "node")
    columns = with_unit_roles(table.without_exactly([key.column]))
    # The links' own columns often have the same names.
    columns = replace(columns, prefixes=dict.fromkeys(columns.cells, "nodes:"))
    return replace(parsed, unit_tables=[*parsed.unit_tables, UnitTable(columns, buses, description)])


def _rows_of_nodes(parsed: Parsed, table: Columns, key: NodeKey, is_strict: bool) -> dict[int, int]:
    """For each node that the table names, the first row that does."""
    row_of_node: dict[int, int] = {}
    for row, node in enumerate(key.nodes):
        if node is not None and node not in row_of_node:
            row_of_node[node] = row
        elif is_strict:
            label = text_of(table.cells[key.column][row])
            if node is not None:
                raise FormatError(f"node {label!r} has two rows; keep one", table.line(row))
            refuse_spreadsheet_error(label, key.column, table.line(row))
            raise FormatError(_why_unknown(parsed, label), table.line(row))
    return row_of_node


def _in_node_order(table: Columns, key_column: str, rows: list[int | None]) -> Columns:
    """The table without its key, with one row a node. A node that had none gets blank cells."""
    cells = {
        name: [None if row is None else column[row] for row in rows]
        for name, column in table.cells.items()
        if name != key_column
    }
    lines = [None if row is None else table.line(row) for row in rows]
    table.use(key_column, "node", "node")
    return replace(table, cells=cells, lines=lines)


def _why_unknown(parsed: Parsed, label: str) -> str:
    """The message that an unknown terminal would get, with its suggestions."""
    labels = Labels(ids=tuple(parsed.ids), names=tuple(parsed.names or ()) or None)
    try:
        labels.index(label, "node")
    except ValueError as error:
        return str(error)
    return f"node {label!r} is named in another way than the rest; give all by id, or all by name"
