"""Excel workbooks, which may hold a sheet of links, sheets of nodes and a sheet of shared risk groups.

Each sheet is read as the same table in text would be (see `workbook`), so this module only decides which is
which. The user's word comes first. Otherwise a sheet is judged by its header and by its name, and if that
leaves a choice the workbook is refused. Any other sheet is left out. In a workbook that pandapower wrote, its
own sheets take the place of the sheet of links.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.pandapower import parse_pandapower_workbook
from reljax._formats.readers.pandapower_tables import is_pandapower_workbook, popped_pandapower_sheets
from reljax._formats.readers.workbook import Sheets, load_sheets
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import TOP_ROWS, CellRows
from reljax._formats.tables.end_names import ends_by_name
from reljax._formats.tables.group_table import group_header_row, is_clearly_group_header, parse_group_table
from reljax._formats.tables.link_table import parse_link_table
from reljax._formats.tables.node_table import (
    find_key,
    has_probabilities,
    node_header_row,
    parse_node_table,
    with_node_table,
)

# Words in the name of a sheet.
_NAMED_FOR_NODES = re.compile("(?i)node|bus|site|junction|vert")
_NAMED_FOR_GROUPS = re.compile("(?i)group|sr[ln]?g|(?<![a-z])duct|risk|hazard")
_NAMED_FOR_CANDIDATES = re.compile("(?i)candidat|offer|option|upgrade|propos")

# How the message ends that asks which sheet is meant.
_ASK_FOR_NODES = "the nodes with --node-sheet"
_ASK_FOR_GROUPS = "the groups with --group-sheet"


def read_xlsx(source: Source) -> Parsed:
    settings = source.settings
    sheets = load_sheets(source.data)
    all_sheets = list(sheets)
    if is_pandapower_workbook(sheets, source):
        parsed = parse_pandapower_workbook(popped_pandapower_sheets(sheets), source)
    else:
        link_sheet = _only(_link_sheets(sheets, source), sheets, "the links with --sheet")
        if len(sheets) > 1:
            source.choices["sheet"] = link_sheet
            source.notes.append(f"Read the sheet {link_sheet!r}. For another, pass --sheet.")
        parsed = parse_link_table(sheets.pop(link_sheet), source)

    # A file of groups or of nodes takes the place of the workbook's own sheets.
    if settings.group_sheet:
        group_sheets = _named(settings.group_sheet, sheets)
    else:
        group_sheets = [name for name, rows in sheets.items() if _is_of_groups(name, rows)]
    if (group_sheets or settings.group_sheet) and not settings.groups and not settings.no_groups:
        group_sheet = _only(group_sheets, sheets, _ASK_FOR_GROUPS)
        rows = sheets.pop(group_sheet).with_roles(source.column_map, "group")
        with _in_sheet(group_sheet):
            parsed = replace(parsed, group_table=parse_group_table(rows, source.notes))
        source.choices["group_sheet"] = group_sheet
        source.notes.append(f"Read the shared risk groups of the sheet {group_sheet!r}.")

    node_sheets: list[str] = []
    if not settings.nodes:
        others = {name: rows for name, rows in sheets.items() if name not in group_sheets}
        parsed, node_sheets = _with_node_sheets(parsed, others, source)
    _account_for(all_sheets, [*(name for name in all_sheets if name not in sheets), *node_sheets], source)
    return parsed


def read_candidate_sheet(source: Source) -> Parsed:
    """The links that could be built, from a workbook that may also hold the present ones."""
    sheets = load_sheets(source.data)
    names = _link_sheets(sheets, source)
    names = [name for name in names if _NAMED_FOR_CANDIDATES.search(name)] or names
    name = _only(names, sheets, "the candidates with --candidate-sheet")
    if len(sheets) > 1:
        source.notes.append(f"Read the candidates of the sheet {name!r}.")
    return parse_link_table(sheets[name], source)


def sheet_of_nodes(source: Source) -> CellRows:
    """The sheet to read, of a workbook that is given as the table of nodes."""
    settings = source.settings
    sheets = load_sheets(source.data)
    if settings.node_sheet is None:
        names = [name for name, rows in sheets.items() if _could_be_of_nodes(rows, source)] or list(sheets)
    else:
        names = _named(settings.node_sheet, sheets)
    name = _only(names, sheets, _ASK_FOR_NODES)
    _account_for(list(sheets), [name], source)
    return sheets[name].with_roles(source.column_map, "node")


def sheet_of_groups(source: Source) -> CellRows:
    """The sheet to read, of a workbook that is given as the table of groups."""
    sheets = load_sheets(source.data)
    if source.settings.group_sheet is None:
        names = [name for name, rows in sheets.items() if _is_of_groups(name, rows)] or list(sheets)
    else:
        names = _named(source.settings.group_sheet, sheets)
    name = _only(names, sheets, _ASK_FOR_GROUPS)
    _account_for(list(sheets), [name], source)
    return sheets[name].with_roles(source.column_map, "group")


def _account_for(names: list[str], read: list[str], source: Source) -> None:
    """One workbook may be given again as the table of nodes or of groups, which reads more of its sheets."""
    for name in names:
        source.account_for(f"the sheet {name!r}", is_used=name in read)


def _named(name: str, sheets: Sheets) -> list[str]:
    return [name] if name in sheets else []


def _only(names: list[str], sheets: Sheets, request: str) -> str:
    """The one sheet of `names`. If there are none or several, the user is asked to choose among all."""
    if len(names) == 1:
        return names[0]
    if not sheets:
        raise FormatError("the workbook is empty")
    raise FormatError(f"say which sheet holds {request}: {', '.join(map(repr, sheets))}")


@contextmanager
def _in_sheet(name: str) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise FormatError(f"in the sheet {name!r}, {error.cause}", error.line) from None


def _link_sheets(sheets: Sheets, source: Source) -> list[str]:
    """The sheets with the best claim to hold the links."""
    settings = source.settings
    if settings.sheet is not None:
        return _named(settings.sheet, sheets)
    unclaimed = [name for name in sheets if name not in (settings.node_sheet, settings.group_sheet)]
    not_of_groups = [name for name in unclaimed if not _is_of_groups(name, sheets[name])]
    # A sheet of groups may have columns of ends too, for its members.
    with_ends = [name for name in unclaimed if _has_ends(sheets[name], source)]
    if with_ends:
        return [name for name in with_ends if name in not_of_groups] or with_ends
    return [name for name in not_of_groups if not _is_of_nodes(name, sheets[name])] or unclaimed


def _has_ends(rows: CellRows, source: Source) -> bool:
    """Whether a top row names two columns of ends, by their usual names or by those that the user gave."""
    settings = source.settings
    for row in rows.with_roles(source.column_map, source.item).cells[:TOP_ROWS]:
        if ends_by_name(row) or (settings.ends and set(settings.ends) <= set(row)):
            return True
    return False


def _is_of_groups(name: str, rows: CellRows) -> bool:
    """By its name or its first column. A sheet of links or of nodes may have a column of groups too."""
    start = group_header_row(rows)
    if start is None or start + 1 == len(rows.cells):
        return False
    header = rows.cells[start]
    if _NAMED_FOR_GROUPS.search(name) and is_clearly_group_header(header):
        return True
    return kind_of(header[0]) == "group" and not _NAMED_FOR_NODES.search(name) and not ends_by_name(header)


def _could_be_of_nodes(rows: CellRows, source: Source) -> bool:
    """By its header alone."""
    has_header = node_header_row(rows.with_roles(source.column_map, "node")) is not None
    return has_header and not _has_ends(rows, source)


def _is_of_nodes(name: str, rows: CellRows) -> bool:
    """By its name and its header."""
    return bool(_NAMED_FOR_NODES.search(name)) and node_header_row(rows) is not None


def _with_node_sheets(parsed: Parsed, sheets: Sheets, source: Source) -> tuple[Parsed, list[str]]:
    """With the sheet of nodes that is asked for, or else those that describe nodes; and their names."""
    wanted = source.settings.node_sheet
    tables = {}
    for name, as_given in sheets.items():
        rows = as_given.with_roles(source.column_map, "node")
        if name == wanted:
            with _in_sheet(name):
                tables[name] = parse_node_table(rows, source.notes)
        elif wanted is None and _could_be_of_nodes(as_given, source):
            table = _unasked_node_table(parsed, name, rows, source.notes)
            if table is not None:
                tables[name] = table

    # Probabilities change the answer, so there must be just one sheet of them, with no stray row. Sheets with
    # only demands or coordinates are all read, as far as they match.
    decisive = [name for name, table in tables.items() if name == wanted or has_probabilities(table)]
    is_strict = wanted is not None or bool(decisive)
    if is_strict:
        chosen = _only(decisive, sheets, _ASK_FOR_NODES)
        tables = {chosen: tables[chosen]}
        source.choices["node_sheet"] = chosen

    for name, table in tables.items():
        with _in_sheet(name):
            parsed = with_node_table(parsed, table, f"the sheet {name!r}", source, is_strict=is_strict)
    return parsed, list(tables)


def _unasked_node_table(parsed: Parsed, name: str, rows: CellRows, notes: list[str]) -> Columns | None:
    """The table of a sheet that has a header for nodes, or None if it is about something else after all.

    A sheet that is named for nodes and gives them probabilities is never passed over, even if it is at fault
    or matches no node. The user is to hear of that as an error.
    """
    is_of_nodes = _is_of_nodes(name, rows)
    try:
        with _in_sheet(name):
            table = parse_node_table(rows, notes)
            if find_key(table, parsed) or (is_of_nodes and has_probabilities(table)):
                return table
    except FormatError as error:
        header = rows.cells[node_header_row(rows) or 0]
        if is_of_nodes and len(rows.cells) > 1 and any(kind_of(cell) in FAILURE_KINDS for cell in header):
            raise
        notes.append(f"A sheet could not be read: {error}.")
    return None
