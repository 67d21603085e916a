"""Split a table in text into rows of cells, with its quotes undone and its comments set aside."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from reljax._formats.attributes.cells import SPREADSHEET_ERRORS, looks_numeric
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import TOP_ROWS, CellRows, same_spelling
from reljax._formats.tables.delimiter import COMMENT_MARKS, DELIMITERS, SINGLE_QUOTED, SPACES, guess_delimiter

# The next piece of a line whose cells are parted by spaces. A tuple such as (0, 1) is one node.
_NEXT_WORD = re.compile(
    r"\s*(?:(?P<comment>#\s.*|#$)"
    r'|"(?P<quoted>(?:[^"]|"")*)"(?!\S)'
    r"|(?P<plain>\([^()]*\)(?!\S)|\S+))"
)


class SplitText(NamedTuple):
    rows: CellRows
    comments: dict[int, str]  # the lines that are only a comment, by their numbers
    delimiter: str


def split_text(text: str, delimiter: str | None = None) -> SplitText:
    """The rows of a table. Without a delimiter, it is guessed."""
    lines = text.split("\n")
    # Excel's way to state the delimiter is a first line such as "sep=;".
    if stated := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0] = ""
        delimiter = stated[1]
    delimiter = delimiter or guess_delimiter(lines)

    # Comments are blanked and not removed, so that the other lines keep their numbers.
    comments = _comments(lines, delimiter)
    for line in comments:
        lines[line - 1] = ""

    rows = CellRows()
    if delimiter == SPACES:
        for line, content in enumerate(lines, 1):
            rows.add(_split_at_spaces(content, line), line)
    else:
        for line, cells in _split_as_csv(lines, delimiter, _quote_mark(text, lines, delimiter)):
            rows.add(cells, line)
        if " #" in text:
            _cut_trailing_comments(rows)
    return SplitText(rows, comments, delimiter)


def rows_with_header(source: Source, item: str, is_header: Callable[[Sequence[str]], bool]) -> CellRows:
    """The rows of a table of nodes or of groups, with the user's roles in its header.

    Such a table always has a header, which is surer evidence than a guess. So if the guessed delimiter gives
    no header, the others are tried. If none does, the rows are as guessed, and the caller reports the lack.
    """
    text = same_spelling(source.text)

    def rows_split_at(delimiter: str | None) -> CellRows:
        table = split_text(text, delimiter)
        adopt_commented_header(table, is_header)
        table.rows.has_semicolons = table.delimiter == ";"
        return table.rows.with_roles(source.column_map, item)

    def has_header(rows: CellRows) -> bool:
        return any(map(is_header, rows.cells[:TOP_ROWS]))

    as_guessed = rows_split_at(None)
    if has_header(as_guessed):
        return as_guessed
    for delimiter in (*DELIMITERS, SPACES):
        try:
            rows = rows_split_at(delimiter)
        except FormatError:
            continue
        if has_header(rows):
            return rows
    return as_guessed


def adopt_commented_header(table: SplitText, is_header: Callable[[list[str]], bool]) -> None:
    """Make a row of a header such as "# source target p_fail", if it is the last comment above the rows."""
    rows = table.rows
    if not rows.cells:
        return
    lines_above = [line for line in table.comments if line < rows.lines[0]]
    if not lines_above or is_header(rows.cells[0]):
        return
    line = lines_above[-1]
    text = table.comments[line].lstrip("#%/ ")
    cells = [cell.strip(' "') for cell in _split_roughly(text, table.delimiter)]
    if len(cells) == len(rows.cells[0]) and is_header(cells):
        rows.cells.insert(0, cells)
        rows.lines.insert(0, line)


def _split_roughly(text: str, delimiter: str) -> list[str]:
    """The cells of a line, with no regard to quotes."""
    return text.split(None if delimiter == SPACES else delimiter)


def _comments(lines: list[str], delimiter: str) -> dict[int, str]:
    """The lines that are comments, by their numbers. Not every line that begins with a mark is one."""
    comments = {}
    possible_nodes = {}
    for line, content in enumerate(lines, 1):
        # A row of units may begin with empty cells, and then a % sign.
        begins_with_a_cell = delimiter == "\t" and content.startswith("\t\t")
        if begins_with_a_cell or not content.lstrip().startswith(COMMENT_MARKS):
            continue
        comment = content.strip()
        first_cell = _split_roughly(comment, delimiter)[0].strip()
        # A row that begins with #N/A must be reported, and not dropped.
        if first_cell in SPREADSHEET_ERRORS:
            continue
        comments[line] = comment
        if comment[1:2].isalnum():
            possible_nodes[line] = first_cell

    # "#7" may be a node. If such a name also stands in the second column, that is how this file names its
    # nodes, and every line that begins so is a link.
    if possible_nodes:
        second_cells = {cell.strip(' "') for text in lines for cell in _split_roughly(text, delimiter)[1:2]}
        if not second_cells.isdisjoint(possible_nodes.values()):
            return {line: comment for line, comment in comments.items() if line not in possible_nodes}
    return comments


def _quote_mark(text: str, lines: list[str], delimiter: str) -> str:
    """The double quote, unless only single quotes make the rows fit. Those are mostly apostrophes."""
    holds_delimiter = "'" in text and any(delimiter in cell for cell in SINGLE_QUOTED.findall(text))
    if holds_delimiter and not _rows_fit(lines, delimiter, '"') and _rows_fit(lines, delimiter, "'"):
        return "'"
    return '"'


def _rows_fit(lines: list[str], delimiter: str, quote: str) -> bool:
    """Whether no row is longer than the first of the table, as one with an unprotected delimiter would be."""
    try:
        widths = [len(cells) for _, cells in _split_as_csv(lines, delimiter, quote) if len(cells) > 1]
    except FormatError:
        return False
    # A row of two cells may be a title, so the first with more sets the width, if there is one.
    table_width = next((width for width in widths if width > 2), 2)
    return max(widths, default=0) == table_width


def _split_as_csv(lines: list[str], delimiter: str, quote: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line that it starts on. A quoted cell may run over several lines."""
    # The strict reader reports a quote that is never closed, but also refuses spaces after a closing one.
    padding = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|$)')
    unpadded = (padding.sub("", text) if '" ' in text else text for text in lines)
    reader = csv.reader(
        (text + "\n" for text in unpadded),
        delimiter=delimiter,
        quotechar=quote,
        skipinitialspace=True,
        strict=True,
    )
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        cause = f"a quote is not closed properly, or a cell is far too long ({error})"
        raise FormatError(cause, line) from None


def _split_at_spaces(text: str, line: int) -> list[str]:
    """The cells of one line. A dictionary at its end, as NetworkX writes it, stays one cell."""
    if "#" not in text and '"' not in text and "(" not in text and "{" not in text:
        return text.split()
    text, brace, attributes = text.partition(" {")
    cells: list[str] = []
    for word in _NEXT_WORD.finditer(text):
        if word["comment"]:
            return cells
        if word["plain"] is None:
            cells.append(word["quoted"].replace('""', '"').strip())
        elif word["plain"].startswith('"'):
            raise FormatError("a quote is not closed", line)
        else:
            cells.append(word["plain"])
    if brace:
        cells.append("{" + attributes)
    return cells


def _cut_trailing_comments(rows: CellRows) -> None:
    """Cut " # text" from a last cell if that leaves a number or a known cell. "Pump # 3" is a name."""
    known = {cell for row in rows.cells for cell in row}
    for row in rows.cells:
        value, mark, _ = row[-1].partition(" # ")
        if mark and (value.strip() in known or looks_numeric(value)):
            row[-1] = value.strip()
