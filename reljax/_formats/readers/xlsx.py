"""Excel workbooks, by openpyxl. Formulas are not run: a cell gives the value that was last saved."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal

from reljax._formats.attributes.cells import UNSTORED
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import FAILURE_KINDS, HOURS, KM, kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import SEARCHED, Rows, same_spelling
from reljax._formats.tables.ends import end_columns
from reljax._formats.tables.group_table import group_header_row, group_table, says_much_of_groups
from reljax._formats.tables.link_table import parse_table
from reljax._formats.tables.node_table import (
    has_probabilities,
    header_row,
    key_column,
    node_table,
    with_node_table,
)
from reljax._formats.unpack import MAX_BYTES
from reljax._types import Value

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # the parts of a number format that do not scale
_NODES = re.compile("(?i)node|bus|site|junction|vert")  # in the name of a sheet
_GROUPS = re.compile("(?i)group|sr[ln]?g|(?<![a-z])duct|risk|hazard")
_CANDIDATES = re.compile("(?i)candidat|offer|option|upgrade|propos")
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def _with_ends(sheets: dict[str, Rows], source: Source) -> list[str]:
    """The sheets that could be meant as the links."""
    settings = source.settings
    if settings.sheet is not None:
        names = [name for name in sheets if name == settings.sheet]
    else:
        others = {
            name: rows
            for name, rows in sheets.items()
            if name not in (settings.node_sheet, settings.group_sheet)
        }
        names = [name for name, rows in others.items() if _has_ends(rows, source)]
        names = [name for name in names if not _is_of_groups(name, others[name])] or names
        names = (
            names
            or [
                name
                for name, rows in others.items()
                if not (_is_of_nodes(name, rows) or _is_of_groups(name, rows))
            ]
            or list(others)
        )
    return names


def read_candidate_sheet(source: Source) -> Parsed:
    names = _with_ends(sheets := _sheets(source.data), source)
    name = _only(
        list(filter(_CANDIDATES.search, names)) or names, sheets, "the candidates with --candidate-sheet"
    )
    source.notes += [f"Read the candidates of the sheet {name!r}."] * (len(sheets) > 1)
    return parse_table(sheets[name], source)


def read_xlsx(source: Source) -> Parsed:
    sheets, settings = _sheets(source.data), source.settings
    name = _only(_with_ends(sheets, source), sheets, "the links with --sheet")
    if len(sheets) > 1:
        source.notes.append(f"Read the sheet {name!r}. For another, pass --sheet.")
    parsed = parse_table(sheets.pop(name), source)
    found = [
        name
        for name, rows in sheets.items()
        if name == settings.group_sheet or (not settings.group_sheet and _is_of_groups(name, rows))
    ]
    if (found or settings.group_sheet) and not (settings.groups or settings.no_groups):
        with _in_sheet(name := _only(found, sheets, "the groups with --group-sheet")):
            parsed = replace(parsed, group_table=group_table(sheets[name], source.notes))
        source.notes.append(f"Read the shared risk groups of the sheet {name!r}.")
    sheets = {name: rows for name, rows in sheets.items() if name not in found}
    return parsed if settings.nodes else _with_node_sheet(parsed, sheets, source)


def sheet_of_nodes(source: Source) -> Rows:
    """Of a workbook that is given as the table of nodes."""
    sheets, wanted = _sheets(source.data), source.settings.node_sheet
    names = [
        name for name, rows in sheets.items() if header_row(rows) is not None and not _has_ends(rows, source)
    ]
    names = (names or list(sheets)) if wanted is None else [name for name in sheets if name == wanted]
    return sheets[_only(names, sheets, "the nodes with --node-sheet")]


def sheet_of_groups(source: Source) -> Rows:
    """Of a workbook that is given as the table of groups."""
    sheets, wanted = _sheets(source.data), source.settings.group_sheet
    names = [name for name, rows in sheets.items() if _is_of_groups(name, rows)] or list(sheets)
    return sheets[
        _only(
            names if wanted is None else [wanted] * (wanted in sheets),
            sheets,
            "the groups with --group-sheet",
        )
    ]


def _is_of_groups(name: str, rows: Rows) -> bool:
    """By its name or its first column. A sheet of links or nodes may have a column of groups too."""
    if (start := group_header_row(rows)) is None or len(rows.cells) < start + 2:
        return False
    header = rows.cells[start]
    is_keyed = kind_of(header[0]) == "group" and not _NODES.search(name) and not end_columns(header)
    return is_keyed or (bool(_GROUPS.search(name)) and says_much_of_groups(header))


def _only(names: list[str], sheets: dict[str, Rows], what: str) -> str:
    if len(names) != 1:
        raise FormatError(
            f"say which sheet holds {what}: {', '.join(map(repr, sheets))}"
            if sheets
            else "the workbook is empty"
        )
    return names[0]


def _has_ends(rows: Rows, source: Source) -> bool:
    stated = set(source.settings.ends or ())
    return any(end_columns(row) or (stated and stated <= set(row)) for row in rows.cells[:SEARCHED])


def _is_of_nodes(name: str, rows: Rows) -> bool:
    return bool(_NODES.search(name)) and header_row(rows) is not None


def _gives_chances(name: str, rows: Rows) -> bool:
    header = rows.cells[header_row(rows) or 0]
    return _is_of_nodes(name, rows) and any(kind_of(cell) in FAILURE_KINDS for cell in header)


@contextmanager
def _in_sheet(name: str) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise FormatError(f"in the sheet {name!r}, {error.cause}", error.line) from None


def _with_node_sheet(parsed: Parsed, sheets: dict[str, Rows], source: Source) -> Parsed:
    """The one that is asked for, or else one that names the nodes and says something of them."""
    wanted, tables = source.settings.node_sheet, dict[str, Columns]()
    for name, rows in sheets.items():
        if name == wanted or (
            wanted is None and header_row(rows) is not None and not _has_ends(rows, source)
        ):
            try:
                with _in_sheet(name):
                    table = node_table(rows, source.notes)
                    if (
                        name == wanted
                        or key_column(table, parsed)
                        or (_is_of_nodes(name, rows) and has_probabilities(table))
                    ):
                        tables[name] = table
            except FormatError as error:
                if name == wanted or (len(rows.cells) > 1 and _gives_chances(name, rows)):
                    raise
                source.notes.append(f"A sheet could not be read: {error}.")
    binding = [name for name, table in tables.items() if name == wanted or has_probabilities(table)]
    if wanted is not None or binding:
        tables = {(name := _only(binding, sheets, "the nodes with --node-sheet")): tables[name]}
    if unused := [repr(name) for name in sheets if name not in tables and _NODES.search(name)]:
        source.notes.append(f"No nodes were read from the sheet(s) {', '.join(unused)}.")
    for name, table in tables.items():
        with _in_sheet(name):
            parsed = with_node_table(parsed, table, f"the sheet {name!r}", source, is_strict=bool(binding))
    return parsed


def _sheets(data: bytes) -> dict[str, Rows]:
    """The sheets that hold anything."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise FormatError(f"the workbook unpacks to over the limit of {MAX_BYTES >> 20} MiB")
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts if "worksheets" in name)
        # Some writers store 0 for every formula, and ask the next program to work them out.
        is_stale = any(
            b'fullCalcOnLoad="1"' in archive.read(name) for name in parts if name.endswith("workbook.xml")
        )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that do not matter here
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
            sheets = {
                sheet.title: _rows(sheet, formulas and formulas[sheet.title], is_stale)
                for sheet in values.worksheets
            }
    except FormatError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        cause = str(error).strip().partition("\n")[0]
        raise FormatError(
            f"this is not a whole xlsx workbook ({cause:.80}); save it again, or as CSV"
        ) from None
    return {name: rows for name, rows in sheets.items() if rows.cells}


def _rows(sheet: Value, formulas: Value, is_stale: bool) -> Rows:
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # some writers declare too small a range
    rows, written = Rows([], []), formulas and formulas.iter_rows()
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells = [_text(cell) for cell in row]
        for j, (cell, formula) in enumerate(zip(row, next(written), strict=True) if written else ()):
            if (
                formula.data_type == "f"
                and cell.data_type == "n"
                and (cell.value is None or (is_stale and not cell.value))
            ):
                cells[j] = UNSTORED
        if not (cells and cells[0].startswith("# ")):
            rows.add(cells, line)
    margin = min((next(j for j, cell in enumerate(row) if cell) for row in rows.cells), default=0)
    return Rows([row[margin:] for row in rows.cells], rows.lines)


def _text(cell: Value) -> str:
    """A number gets the unit or the percent sign that it is shown with. A literal sign does not scale it."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in (shown := (cell.number_format or "").partition(";")[0]):
            return f"{Decimal(repr(value)).scaleb(2 * ('%' in _LITERAL.sub('', shown))):f}" + "%" * (
                "%" in re.sub("[_*].", "", shown)
            )
        number = str(int(value)) if float(value).is_integer() and abs(value) < 1e15 else repr(value)
        unit = re.sub(r"[^a-z]", "", "".join(re.findall(r'"[^"]*"|\\.', shown)).lower())
        return f"{number} {unit}" if unit in HOURS or unit in KM else number
    return "" if value is None else same_spelling(str(value)).strip()
