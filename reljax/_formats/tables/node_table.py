"""A table of nodes beside a network: find its header, and match its rows to the nodes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from reljax._formats.attributes.cells import looks_numeric, require_whole, text_of, word_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of, simplified
from reljax._formats.attributes.node_columns import NODE_KINDS
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import SEARCHED, Rows, body, by_column, with_units
from reljax._formats.tables.ends import NOUN
from reljax._graph.labels import Labels
from reljax._types import Value

_KEYS = re.compile(f"({NOUN})(id|name|number|no|nr|code|i)?"), re.compile("id|name|label|index|code")


def is_node_header(row: Sequence[str]) -> bool:
    """Whether it names something that is read of nodes."""
    is_read = any(kind_of(cell) in (*NODE_KINDS, "type") for cell in row) or {"x", "y"} <= set(
        map(simplified, row)
    )
    return len(row) > 1 and is_read and not any(map(looks_numeric, row))


def header_row(rows: Rows) -> int | None:
    found = [i for i, row in enumerate(rows.cells[:SEARCHED]) if is_node_header(row)]
    # A title that a separator happens to split is narrower than the header below it.
    return (
        max(found[:2], key=lambda i: len(rows.cells[i]) * (i == found[0] or i == found[0] + 1))
        if found
        else None
    )


def node_table(rows: Rows, notes: list[str]) -> Columns:
    """Its columns, with a cell for each row."""
    if (start := header_row(rows)) is None:
        raise FormatError(
            "a table of nodes needs a header, with a column of nodes and one such as availability, "
            "p_fail or demand"
        )
    header = rows.cells[start]
    listed = body(rows, start + 1, header, notes)
    if not listed.cells:
        raise FormatError("there is a header but no nodes", rows.lines[start])
    header, listed = with_units(header, listed, notes)
    return Columns(
        "node", by_column(listed, header, len(header), rows.lines[start]), listed.lines, may_be_blank=True
    )


def has_probabilities(table: Columns) -> bool:
    return any(map(table.is_numeric, table.named(*FAILURE_KINDS)))


def key_column(table: Columns, parsed: Parsed) -> tuple[str, list[int | None]] | None:
    """The column that names most nodes, all by id or all by name, and each row's node."""
    counts = Counter(parsed.names or ())
    by_id = _by_id(parsed)
    by_name = {name: i for i, name in enumerate(parsed.names or ()) if name and counts[name] == 1}

    found = []
    for name in (name for name in table.cells if kind_of(name) not in NODE_KINDS):
        tier = next(
            (tier for tier, words in enumerate(_KEYS) if words.fullmatch(simplified(name))), len(_KEYS)
        )
        lookups = [by_name, by_id] if simplified(name).endswith(("name", "label")) else [by_id, by_name]
        matched = max((_nodes(table.cells[name], index) for index in lookups if index), key=_distinct)
        if 2 * _distinct(matched) >= min(len(matched), len(by_id)) and _distinct(matched):
            found.append(((tier, -_distinct(matched)), name, matched))
    if not found:
        return None
    (rank, name, matched), *others = sorted(found, key=lambda each: each[0])
    if rival := next(
        (
            other
            for same, other, theirs in others
            if (same == rank or (rank[0] and same[1] <= rank[1])) and theirs != matched
        ),
        None,
    ):
        raise FormatError(f"both {name!r} and {rival!r} could name the nodes; call the one that does 'node'")
    return name, matched


def _by_id(parsed: Parsed) -> dict[str, int]:
    return {str(label): i for i, label in enumerate(parsed.ids)}


def _nodes(cells: Sequence[Value], index: Mapping[str, int]) -> list[int | None]:
    """2.0 is node 2, unless there is one of that name."""
    texts = ("" if cell is None else str(cell) for cell in cells)
    return [
        index.get(text if text in index else word_of(text) if looks_numeric(text) else text.strip("'"))
        for text in texts
    ]


def _distinct(nodes: list[int | None]) -> int:
    return len(set(nodes) - {None})


def with_node_table(
    parsed: Parsed, table: Columns, what: str, source: Source, is_strict: bool = True, key: str | None = None
) -> Parsed:
    """A row that names no node is an error if `is_strict`, and otherwise is counted in a note."""
    found = (key, _nodes(table.cells[key], _by_id(parsed))) if key else key_column(table, parsed)
    if found is None:
        name = next(
            (name for name in table.cells if kind_of(name) not in NODE_KINDS), next(iter(table.cells))
        )
        found, is_strict = (name, [None] * len(table.cells[name])), True
    name, nodes = found
    rows: dict[int, int] = {}
    for row, node in enumerate(nodes):
        label, line = text_of(table.cells[name][row]), table.line(row)
        if node is None and is_strict:
            require_whole(label, name, line)
            raise FormatError(_unknown(parsed, label), line)
        if node is not None and rows.setdefault(node, row) != row and is_strict:
            raise FormatError(f"node {label!r} has two rows; keep one", line)
    if spare := len(nodes) - len(rows):
        source.notes.append(
            f"{spare:,} row(s) of {what} name no node of a link, or repeat one, and were left out."
        )
    source.notes.append(f"Read {len(rows):,} of the {len(parsed.ids):,} nodes from {what}.")
    order = [rows.get(node) for node in range(len(parsed.ids))]
    cells = {
        other: [None if row is None else x[row] for row in order]
        for other, x in table.cells.items()
        if other != name
    }
    columns = replace(
        table,
        cells=cells,
        lines=[None if row is None else table.line(row) for row in order],
        uses={name: "node"},
    )
    if not any(parsed.names or ()) and (
        title := next((x for x in cells if simplified(x).endswith(("name", "label"))), None)
    ):
        parsed = replace(parsed, names=[cell and str(cell) for cell in cells[title]])
        columns.uses[title] = "name"
    return replace(parsed, node_columns=[*parsed.node_columns, columns])


def _unknown(parsed: Parsed, label: str) -> str:
    try:
        Labels(tuple(parsed.ids), tuple(parsed.names or ()) or None).index(label, "node")
    except ValueError as error:
        return str(error)
    return f"node {label!r} is named in another way than the rest; give all by id, or all by name"
