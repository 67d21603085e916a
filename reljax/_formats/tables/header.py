"""Find the header of a table of links, or that it has none."""

import re

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.names import FAILURE_KINDS, meaning, simplified
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import SEARCHED, Rows
from reljax._formats.tables.ends import end_columns


def _is_telling(cell: str) -> bool:
    """Whether it is a word that heads a column, and would hardly name a node."""
    found = meaning(cell)
    return bool(found and (found.kind in FAILURE_KINDS or (found.scale and len(cell) > 5)))


def find_header(rows: Rows, source: Source) -> tuple[int, list[str] | None]:
    """The index of the first row of links, and the header above it if there is one."""
    wanted = source.settings.header
    if wanted is False:
        return 0, None
    stated = {simplified(name) for name in source.settings.ends or () if not name.isdecimal()}
    for i, row in enumerate(rows.cells[:SEARCHED] if stated else ()):
        if stated <= set(map(simplified, row)):
            _skip_titles(rows, i, source)
            return i + 1, row
    for i, row in enumerate(rows.cells[:SEARCHED]):
        if len(row) >= 2 and _is_known_header(rows, i, wanted):
            _skip_titles(rows, i, source)
            return i + 1, row
    titles = 0
    while titles < min(SEARCHED, len(rows.cells) - 1) and len(rows.cells[titles]) == 1:
        titles += 1
    below = _values_below(rows, titles - 1) if titles else set()
    if any(" " not in row[0] or row[0].split()[0] in below for row in rows.cells[:titles]):
        titles = 0  # it may be a link that lost an end or a separator
    _skip_titles(rows, titles, source)
    if wanted or _is_unknown_header(rows, titles, source):
        return titles + 1, rows.cells[titles]
    return titles, None


def _values_below(rows: Rows, i: int) -> set[str]:
    return {cell for row in rows.cells[i + 1 :] if row != rows.cells[i] for cell in row}


def _is_known_header(rows: Rows, i: int, wanted: bool | None) -> bool:
    row = rows.cells[i]
    ends = end_columns(row)
    if len(row) == 2 and any(map(_is_telling, row)) and _values_below(rows, i).isdisjoint(row) and i == 0:
        raise FormatError("the header has one column of nodes, but a link needs two", rows.lines[i])
    if len(row) >= 3 and any(map(_is_telling, row)) and (ends or not any(map(looks_numeric, row))):
        return bool(ends) or i + 1 == len(rows.cells) or len(rows.cells[i + 1]) <= len(row)
    if ends is None or (any(map(looks_numeric, row)) and not wanted):
        return False
    below = _values_below(rows, i)
    if wanted or _names_a_numeric_column(rows, i):
        return True
    if any(row[j] in other for j in ends for other in rows.cells[:i] if len(other) == len(row)):
        return False
    if not below.isdisjoint(row[j] for j in ends):
        if i == 0 and simplified(row[ends[0]]) in ("source", "from", "src"):
            raise FormatError(
                f"{' '.join(row)!r} looks like a header, but also names nodes; pass --header or --no-header",
                rows.lines[i],
            )
        return False
    # "node1 node2" above "node3 node4" is a link, and so is "u v" on its own.
    stem = re.sub(r"\d+$", "", row[ends[0]])
    siblings = stem != row[ends[0]] and any(re.fullmatch(re.escape(stem) + r"\d+", cell) for cell in below)
    return not siblings and (len(row[ends[0]]) > 1 or (i == 0 and bool(below)))


def _names_a_numeric_column(rows: Rows, i: int) -> bool:
    """Whether row i is all text, and stands above a column of numbers."""
    row, sample = rows.cells[i], rows.cells[i + 1 : i + 1000]
    if not sample or any(map(looks_numeric, row)):
        return False
    numeric = [all(j < len(other) and looks_numeric(other[j]) for other in sample) for j in range(len(row))]
    return any(numeric[2:]) or all(numeric[:2])


def _is_unknown_header(rows: Rows, i: int, source: Source) -> bool:
    """Whether row i, whose words say nothing, is a header all the same."""
    row, line = rows.cells[i], rows.lines[i]
    if len(row) < 2 or i + 1 == len(rows.cells):
        return False
    below = _values_below(rows, i)
    new = [cell not in below for cell in row[:2]]
    is_named = len(row) > 2 and any(meaning(cell) and cell not in below for cell in row)
    is_numbered = row[not row[0] :] == list(map(str, range(len(row) - (not row[0]))))  # as pandas names them
    is_lettered = not any(looks_numeric(cell) for other in rows.cells[i + 1 : SEARCHED] for cell in other[:2])
    if is_numbered and len(row) > 2 - bool(row[0]) and (not row[0] or (is_lettered and len(below) > 2)):
        source.notes.append(f"Line {line} was read as a header. If it is a link, pass --no-header.")
        return True
    if all(new) and (is_named or _names_a_numeric_column(rows, i)):
        source.notes.append(f"Line {line} was read as a header. If it is a link, pass --no-header.")
        return True
    if any(new) and row[0].isdigit() and row[1] == str(len(rows.cells) - i - 1):
        nodes = {cell for other in rows.cells[i + 1 :] for cell in other[:2]}
        if row[0] == str(len(nodes)) and len(nodes) > 3:
            raise FormatError(
                f"{row[0]} {row[1]} could be a link, or the numbers of nodes and links; pass --no-header "
                "or --header",
                line,
            )
    if all(new) and not any(map(looks_numeric, row[:2])):
        source.notes.append(
            f"Line {line} was read as a link, though its ends appear nowhere else. If it is a header, pass "
            "--header."
        )
    return False


def _skip_titles(rows: Rows, count: int, source: Source) -> None:
    if not count:
        return
    below = _values_below(rows, count)
    for row, line in zip(rows.cells[:count], rows.lines, strict=False):
        if len(row) >= len(rows.cells[count]) and below.issuperset(row[:2]):
            raise FormatError("this looks like a link, but stands above the header; move it below", line)
    source.notes.append(f"Skipped {count} line(s) of text above the table.")
