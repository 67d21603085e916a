"""Find the cells of a table that hold paths.

Under a header, a row has a path in each column that is named for one, such as `working` and `backup`, or one
path spread over numbered columns, such as `hop 1` and `hop 2`. It may also state the ends. With no header,
all the cells of a row are one path.

The paths hold separators of their own, and differ in length. So the delimiter is not guessed from how steady
it is, as for links. It is the one that gives the best header.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from reljax._formats.attributes.cells import BLANK
from reljax._formats.attributes.names import simplified
from reljax._formats.errors import FormatError
from reljax._formats.paths.routes import LINKS, NODES
from reljax._formats.readers.workbook import load_sheets
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import TOP_ROWS, CellRows, rows_below_header, same_spelling
from reljax._formats.tables.delimiter import DELIMITERS, SPACES
from reljax._formats.tables.end_names import Pair, ends_by_name
from reljax._formats.tables.text_rows import adopt_commented_header, split_text
from reljax._formats.unpack import ZIP_MAGIC
from reljax._graph.labels import shortened

# The words of a simplified heading, such as "backup path nodes" or "route 2".
_ROLE = (
    "work(?:ing)?|primary|main|active|normal|protect(?:ion|ing|ed)?|backup|secondary|tertiary|standby|spare|"
    "alt(?:ernate|ernative)?|reserve|restoration|diverse|redundant|first|second|third"
)
_NODE = "node|site|bus|station|router|pop"
_LINK = "link|edge|line|pipe|cable|fib(?:er|re)|span|section|segment"
_LIST = "(?:s|es|s?(?:list|sequence)|ids|names)"
_WHOLE_PATH = re.compile(
    rf"(?P<role>{_ROLE})?(?P<noun>paths?|routes?|routing)?(?P<later_role>{_ROLE}|\d+|(?<=path|oute)[a-d])?"
    rf"(?:(?P<nodes>(?:{_NODE}){_LIST})|(?P<links>(?:{_LINK}){_LIST})|(?P<via>via))?(?P<number>\d*)"
)
_ONE_STEP = re.compile(rf"(?:(?P<nodes>{_NODE})|(?P<links>{_LINK})|(?P<via>via)|hop|step)\d+")
_NAMED_FOR_PATHS = re.compile("(?i)path|rout|protect")
# It stands between a workbook's cells once they are joined, and is among the surest separators.
_BETWEEN_CELLS = "|"


class PathCell(NamedTuple):
    """One path, as the file has it."""

    text: str
    kinds: tuple[str, ...]  # what its names may be of
    is_via: bool  # whether it may leave out its ends
    ends: tuple[str, str]  # each is empty if the row does not state it
    line: int
    heading: str | None  # None if the table has no header


class _PathColumn(NamedTuple):
    positions: list[int]  # several if the path is spread over them
    kinds: tuple[str, ...]
    is_via: bool
    role: str  # columns of one role describe one path, as its name, its nodes and its links do
    rank: int  # of those, the highest that is filled in is read


class _Header(NamedTuple):
    row: int
    paths: list[_PathColumn]
    ends: Pair | None

    @property
    def used(self) -> set[int]:
        return {j for column in self.paths for j in column.positions} | set(self.ends or ())


class _Layout(NamedTuple):
    rows: CellRows
    delimiter: str
    header: _Header | None

    @property
    def merit(self) -> tuple[int, bool]:
        """How many headings are understood, and whether the delimiter splits anything."""
        return len(self.header.used) if self.header else 0, any(len(row) > 1 for row in self.rows.cells)


def path_cells(source: Source, is_name: Callable[[str], bool]) -> list[PathCell]:
    """Every path of the file. `is_name` says whether a text is the name of a node or a link."""
    is_workbook = source.data.startswith(ZIP_MAGIC) or source.extension in (".xlsx", ".xlsm")
    layout = _sheet_layout(source, is_name) if is_workbook else _text_layout(source, is_name)
    if layout.header is None:
        rows = zip(layout.rows.cells, layout.rows.lines, strict=True)
        texts = ((_joined(row, layout.delimiter, is_name), line) for row, line in rows)
        cells = [PathCell(text, (NODES, LINKS), False, ("", ""), line, None) for text, line in texts if text]
    else:
        cells = list(_cells_under_header(layout, layout.header, is_name, source.notes))
    if not cells:
        raise FormatError("it holds no path; give it a row for each, such as a > b > c")
    return cells


def _text_layout(source: Source, is_name: Callable[[str], bool]) -> _Layout:
    if source.settings.sheet is not None:
        raise FormatError("this is no workbook, and so has no sheets; leave out --path-sheet")
    text = same_spelling(source.text)
    layouts = []
    errors = []
    for delimiter in (*DELIMITERS, SPACES):
        try:
            table = split_text(text, delimiter)
        except FormatError as error:
            errors.append(error)
            continue
        adopt_commented_header(table, lambda row: _as_header(0, row, is_name) is not None)
        layouts.append(_Layout(table.rows, table.delimiter, _best_header(table.rows, is_name)))
    # A quote that is not closed may be harmless to a wrong delimiter, which then finds no header.
    if errors and not any(layout.header or layout.merit[1] for layout in layouts):
        raise errors[-1]
    return max(layouts, key=lambda layout: layout.merit)


def _sheet_layout(source: Source, is_name: Callable[[str], bool]) -> _Layout:
    sheets = load_sheets(source.data)
    if not sheets:
        raise FormatError("the workbook is empty")
    headers = {name: _best_header(rows, is_name) for name, rows in sheets.items()}
    if source.settings.sheet is None:
        names = [name for name in sheets if _NAMED_FOR_PATHS.search(name)] or list(sheets)
        names = [name for name in names if headers[name]] or names
    else:
        names = [name for name in sheets if name == source.settings.sheet]
    if len(names) != 1:
        raise FormatError(
            f"say which sheet holds the paths with --path-sheet: {', '.join(map(repr, sheets))}"
        )
    (name,) = names
    if len(sheets) > 1:
        source.notes.append(f"Read the sheet {name!r}. For another, pass --path-sheet.")
    return _Layout(sheets[name], _BETWEEN_CELLS, headers[name])


def _best_header(rows: CellRows, is_name: Callable[[str], bool]) -> _Header | None:
    """A title such as "Routes" passes for a header too, but the real one has more headings."""
    headers = (_as_header(i, row, is_name) for i, row in enumerate(rows.cells[:TOP_ROWS]))
    return max(filter(None, headers), key=lambda header: len(header.used), default=None)


def _as_header(position: int, row: list[str], is_name: Callable[[str], bool]) -> _Header | None:
    # A node may be called "main", and a link "link 1". A cell that holds a delimiter has been split wrongly.
    is_heading = [not is_name(cell) and not any(mark in cell for mark in DELIMITERS) for cell in row]
    words = [simplified(cell) if is_one else "" for cell, is_one in zip(row, is_heading, strict=True)]
    paths = _whole_paths(words) or _spread_path(words)
    if not paths:
        return None
    taken = {j for column in paths for j in column.positions}
    return _Header(position, paths, ends_by_name(["" if j in taken else cell for j, cell in enumerate(row)]))


def _whole_paths(words: list[str]) -> list[_PathColumn]:
    columns = []
    for j, word in enumerate(words):
        match = _WHOLE_PATH.fullmatch(word)
        if match and word and not word.isdecimal() and not _ONE_STEP.fullmatch(word):
            role = "".join(match[part] or "" for part in ("role", "later_role", "number"))
            # Links say more than nodes, which cannot tell parallel links apart. A bare "protection" beside a
            # "protection path" is the scheme, and a "path" beside "nodes" is a name.
            rank = [True, match["noun"], match["via"], match["nodes"], match["links"]]
            highest = max(i for i, has_it in enumerate(rank) if has_it)
            columns.append(_PathColumn([j], _kinds_of(match), bool(match["via"]), role, highest))
    # The steps of a path may follow a column with its name.
    is_only_a_name = len(columns) == 1 and len(columns[0].kinds) > 1 and _count_steps(words) > 2
    return [] if is_only_a_name else columns


def _count_steps(words: list[str]) -> int:
    return sum(bool(_ONE_STEP.fullmatch(word)) for word in words)


def _spread_path(words: list[str]) -> list[_PathColumn]:
    steps = {j: match for j, word in enumerate(words) if (match := _ONE_STEP.fullmatch(word))}
    if not steps:
        return []
    kinds = tuple(dict.fromkeys(kind for match in steps.values() for kind in _kinds_of(match)))
    return [_PathColumn(list(steps), kinds, any(match["via"] for match in steps.values()), role="", rank=0)]


def _kinds_of(heading: re.Match[str]) -> tuple[str, ...]:
    if heading["links"]:
        return (LINKS,)
    return (NODES,) if heading["nodes"] or heading["via"] else (NODES, LINKS)


def _cells_under_header(
    layout: _Layout, header: _Header, is_name: Callable[[str], bool], notes: list[str]
) -> Iterator[PathCell]:
    headings = layout.rows.cells[header.row]
    _note_titles(layout.rows, header.row, is_name, notes)
    body = rows_below_header(layout.rows, header.row, notes)
    read = set(header.ends or ())
    # A lone path in the last column may run on over further cells, as one with no quotes around it does.
    may_run_on = len(header.paths) == 1 and header.paths[0].positions[-1] == len(headings) - 1

    for row, line in zip(body.cells, body.lines, strict=True):
        if len(row) > len(headings) and not may_run_on:
            raise FormatError(
                f"this row has {len(row)} cells where the header has {len(headings)}; "
                "put > between the names of a path, or quotes around it",
                line,
            )
        row = row + [""] * (len(headings) - len(row))
        first, last = (_joined([row[j]], "", is_name) for j in header.ends) if header.ends else ("", "")
        texts = [
            _joined([*(row[j] for j in column.positions), *row[len(headings) :]], layout.delimiter, is_name)
            for column in header.paths
        ]
        filled = [(column, text) for column, text in zip(header.paths, texts, strict=True) if text]
        # A path by way of nothing is the direct link. Only the first can be, as the others may be left out.
        main = header.paths[0]
        if main.is_via and first and last and all(column.role != main.role for column, _ in filled):
            filled.insert(0, (main, first))
        if not filled:
            raise FormatError("this row has no path; give it one, or start a comment with #", line)
        for column, text in filled:
            if all(column.rank >= other.rank for other, _ in filled if other.role == column.role):
                read.update(column.positions)
                heading = headings[column.positions[0]]
                yield PathCell(text, column.kinds, column.is_via, (first, last), line, heading)

    is_filled = [
        any(j < len(row) and _joined([row[j]], "", is_name) for row in body.cells)
        for j in range(len(headings))
    ]
    unused = [repr(name or str(j + 1)) for j, name in enumerate(headings) if is_filled[j] and j not in read]
    if unused:
        notes.append(
            f"The column(s) {shortened(unused)} went unused, and every row counts as in service. A further "
            "path is read from a column with a name such as 'path 2'."
        )


def _note_titles(rows: CellRows, count: int, is_name: Callable[[str], bool], notes: list[str]) -> None:
    """Say that the first `count` rows are skipped, unless one is a path that sorting has moved up there."""
    for row, line in zip(rows.cells[:count], rows.lines, strict=False):
        if sum(map(is_name, row)) > 1:
            raise FormatError("this looks like a path, but stands above the header; move it below", line)
    if count:
        notes.append(f"Skipped {count} line(s) of text above the table.")


def _joined(cells: list[str], delimiter: str, is_name: Callable[[str], bool]) -> str:
    """The cells as one text. The delimiter is put back, as it may be part of a name."""
    filled = [cell for cell in cells if cell]
    # A mark such as "-" may pad a short path. Within a path it stands for a step that is missing, and stays.
    while filled and filled[-1].casefold() in BLANK and not is_name(filled[-1]):
        filled.pop()
    return delimiter.join(filled)
