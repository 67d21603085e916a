"""Find the header of a table of links, or that it has none.

Either mistake changes the network. A header that is taken for a link adds two stray nodes, and a link that is
taken for a header is lost. Words do not settle it, since nodes may be called `u` and `v`, or `source` and
`sink`. Two further signs help: a node's name mostly comes again in another link, while a heading does not,
and a heading is text even where the column below it holds numbers.

A header with known words is sought among the top rows, and all above it is a title. Failing that, only the
first row below any title can be a header, and only by those two signs.
"""

import re

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.names import FAILURE_KINDS, is_stated, meaning_of, simplified
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import TOP_ROWS, CellRows, holds_numbers
from reljax._formats.tables.end_names import Pair, ends_by_name

# A column is taken to be numeric by this many rows, so that judging costs little in a large file.
_SAMPLE_ROWS = 1000
# A bare unit such as "km", "Mile" or "Miles" heads a column of lengths, but could as well name a node.
_LONGEST_BARE_UNIT = 5
# A first row of two small numbers can equal the counts of nodes and links by accident, as "3 2" above a path
# does. From this many nodes on, that is unlikely enough to ask.
_FEWEST_COUNTED_NODES = 4


def find_header(rows: CellRows, source: Source) -> tuple[int, list[str] | None]:
    """The position of the first row below any title and header, and the header if there is one."""
    has_header = source.settings.header
    if has_header is False:
        return 0, None

    known = _row_with_stated_names(rows, source)
    if known is None:
        known = _row_with_known_words(rows, is_promised=bool(has_header))
    first = _count_titles(rows) if known is None else known
    _note_titles(rows, first, source.notes)
    if known is not None or has_header or _is_header_of_unknown_words(rows, first, source.notes):
        return first + 1, rows.cells[first]
    return first, None


def _row_with_stated_names(rows: CellRows, source: Source) -> int | None:
    """The row that holds the names that the user gave for the ends, or for any other role."""
    for i, row in enumerate(rows.cells[:TOP_ROWS]):
        if any(map(is_stated, row)):
            return i
    stated = {simplified(name) for name in source.settings.ends or () if not name.isdecimal()}
    if stated:
        for i, row in enumerate(rows.cells[:TOP_ROWS]):
            if stated <= set(map(simplified, row)):
                return i
    return None


def _row_with_known_words(rows: CellRows, is_promised: bool) -> int | None:
    """The first row that is a header by its words. `is_promised` if the user said that there is one."""
    for i, row in enumerate(rows.cells[:TOP_ROWS]):
        if len(row) >= 2 and _is_header_of_known_words(rows, i, is_promised):
            return i
    return None


def _is_header_of_known_words(rows: CellRows, i: int, is_promised: bool) -> bool:
    row = rows.cells[i]
    ends = ends_by_name(row)
    has_number = any(map(looks_numeric, row))

    if any(map(_is_surely_a_heading, row)):
        # Such as "node,availability": a table of nodes was given in place of one of links.
        if len(row) == 2 and i == 0 and _cells_below(rows, i).isdisjoint(row):
            raise FormatError("the header has one column of nodes, but a link needs two", rows.lines[i])
        if len(row) > 2 and ends:
            return True
        if len(row) > 2 and not has_number:
            # A title may hold such a word too, but is then narrower than the row below it.
            is_last = i + 1 == len(rows.cells)
            return is_last or len(rows.cells[i + 1]) <= len(row)

    if ends is None:
        return False
    if is_promised:
        return True
    if has_number:
        return False
    return _stands_above_numbers(rows, i) or _are_headings_and_not_nodes(rows, i, ends)


def _is_surely_a_heading(cell: str) -> bool:
    """Whether it names a part of the failure model or a quantity with a unit, as hardly any node is named."""
    meaning = meaning_of(cell)
    if meaning is None:
        return False
    has_a_unit = meaning.unit is not None and meaning.kind != "demand"
    return meaning.kind in FAILURE_KINDS or (has_a_unit and len(cell) > _LONGEST_BARE_UNIT)


def _are_headings_and_not_nodes(rows: CellRows, i: int, ends: Pair) -> bool:
    """Whether the two cells of row i that speak for the ends, such as "u" and "v", are not nodes so named."""
    row = rows.cells[i]
    first, second = (row[j] for j in ends)
    links_above = [other for other in rows.cells[:i] if len(other) == len(row)]
    if any(first in link or second in link for link in links_above):
        return False
    below = _cells_below(rows, i)
    if first in below or second in below:
        # In the very first row these words are so usual for a header that the signs conflict.
        if i == 0 and simplified(first) in ("source", "from", "src"):
            raise FormatError(
                f"{' '.join(row)!r} looks like a header, but also names nodes; pass --header or --no-header",
                rows.lines[i],
            )
        return False

    # "node1 node2" above "node3 node4" is a link.
    stem = re.sub(r"\d+$", "", first)
    if stem != first and any(re.fullmatch(re.escape(stem) + r"\d+", cell) for cell in below):
        return False
    # So is "u v" on its own, or anywhere but in the first row.
    return len(first) > 1 or (i == 0 and bool(below))


def _count_titles(rows: CellRows) -> int:
    """How many rows at the top are titles, where no known header shows the start of the table."""
    most = min(TOP_ROWS, len(rows.cells) - 1)
    count = 0
    while count < most and len(rows.cells[count]) == 1:
        count += 1
    if not count:
        return 0
    # A title has several words. A single word, or text that begins with a node, may be a link that has lost
    # an end or a delimiter. That must be reported, so then nothing is skipped.
    below = _cells_below(rows, count - 1)
    for (title,) in rows.cells[:count]:
        if " " not in title or title.split()[0] in below:
            return 0
    return count


def _note_titles(rows: CellRows, count: int, notes: list[str]) -> None:
    """Say that the first `count` rows are skipped, unless one is a link that sorting has moved up there."""
    if not count:
        return
    below = _cells_below(rows, count)
    width = len(rows.cells[count])
    for row, line in zip(rows.cells[:count], rows.lines[:count], strict=True):
        if len(row) >= width and below.issuperset(row[:2]):
            raise FormatError("this looks like a link, but stands above the header; move it below", line)
    notes.append(f"Skipped {count} line(s) of text above the table.")


def _is_header_of_unknown_words(rows: CellRows, i: int, notes: list[str]) -> bool:
    """Whether row i is a header, though its words do not say so. A doubt either way gets a note."""
    row = rows.cells[i]
    line = rows.lines[i]
    if len(row) < 2 or i + 1 == len(rows.cells):
        return False
    below = _cells_below(rows, i)
    is_new = [cell not in below for cell in row[:2]]
    has_known_name = len(row) > 2 and any(meaning_of(cell) and cell not in below for cell in row)
    heads_columns = all(is_new) and (has_known_name or _stands_above_numbers(rows, i))
    if heads_columns or _numbers_the_columns(rows, i, below):
        notes.append(f"Line {line} was read as a header. If it is a link, pass --no-header.")
        return True

    if any(is_new) and _counts_nodes_and_links(rows, i):
        raise FormatError(
            f"{row[0]} {row[1]} could be a link, or the numbers of nodes and links; "
            "pass --no-header or --header",
            line,
        )
    if all(is_new) and not any(map(looks_numeric, row[:2])):
        notes.append(
            f"Line {line} was read as a link, though its ends appear nowhere else. "
            "If it is a header, pass --header."
        )
    return False


def _numbers_the_columns(rows: CellRows, i: int, below: set[str]) -> bool:
    """Whether row i is "0,1,2", as pandas heads columns with no names, after an empty cell for its index."""
    row = rows.cells[i]
    has_index = not row[0]
    headings = row[1:] if has_index else row
    if len(headings) < 2 or headings != [str(j) for j in range(len(headings))]:
        return False
    if has_index:
        return True
    # "0,1" is also the commonest first link. It is a header only above several links with no numbered node.
    has_numbered_node = any(looks_numeric(cell) for link in rows.cells[i + 1 : TOP_ROWS] for cell in link[:2])
    return not has_numbered_node and len(below) > 2


def _counts_nodes_and_links(rows: CellRows, i: int) -> bool:
    """Whether row i gives the numbers of the nodes and the links below it, as many bare lists begin."""
    stated_nodes, stated_links = rows.cells[i][:2]
    if not stated_nodes.isdigit() or stated_links != str(len(rows.cells) - i - 1):
        return False
    nodes = {cell for link in rows.cells[i + 1 :] for cell in link[:2]}
    return stated_nodes == str(len(nodes)) and len(nodes) >= _FEWEST_COUNTED_NODES


def _stands_above_numbers(rows: CellRows, i: int) -> bool:
    """Whether row i is all text, above numbers in a column of values or in both of the first two."""
    row = rows.cells[i]
    sample = rows.cells[i + 1 : i + _SAMPLE_ROWS]
    if not sample or any(map(looks_numeric, row)):
        return False
    is_numeric = [holds_numbers(sample, j) for j in range(len(row))]
    return any(is_numeric[2:]) or all(is_numeric[:2])


def _cells_below(rows: CellRows, i: int) -> set[str]:
    """Every value below row i, but for repeats of that row, which joined files have of their header."""
    return {cell for row in rows.cells[i + 1 :] if row != rows.cells[i] for cell in row}
