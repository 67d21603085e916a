"""A table of links, from text or a spreadsheet: find the header, the two end columns and the rest."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from reljax._formats.columns import looks_numeric, meaning, probabilities, simplified
from reljax._formats.parsed import Parsed
from reljax._formats.source import FormatError, Source
from reljax._graph.convert import number_pairs

_SEARCHED = 50  # rows that may stand above a header
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_NOUN = "node|vertex|bus|site|endpoint|end|station|router|junction|city"
_PAIRS = (
    "source target,source destination,source dest,source sink,src dst,src dest,src tgt,from to,start end,"
    "origin destination,tail head,sender receiver,von nach,fbus tbus,u v"
)
_ENDS = [tuple(pair.split()) for pair in _PAIRS.split(",")]
_NUMBERED = (("1", "2"), ("a", "b"), ("a", "z"), ("i", "j"), ("0", "1"))
_LINK_NAME = re.compile(
    r"(link|edge|line|pipe|branch|circuit)?(name|id|label)|link|edge|line|pipe|branch|circuit"
)


@dataclass
class Rows:
    """Trimmed cells with no empty ones at the end, and the line that each row starts on."""

    cells: list[list[str]]
    lines: list[int]

    def add(self, cells: list[str], line: int) -> None:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.cells.append(cells)
            self.lines.append(line)


def same_spelling(text: str) -> str:
    """`text` with one form for each accent and no invisible marks, so that one name makes one node."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")


def end_columns(header: list[str]) -> tuple[int, int] | None:
    """The columns whose names say that they hold a link's ends."""
    names = [simplified(cell) for cell in header]
    bare = [re.sub(f"^({_NOUN})(?=.)|(?<=.)({_NOUN})?(id|name)?$", "", name) for name in names]
    for spelled in (names, bare):
        for first, second in _ENDS:
            if first in spelled and second in spelled:
                return spelled.index(first), spelled.index(second)
    numbered = [stem if stem != name else "" for stem, name in zip(bare, names, strict=True)]
    for first, second in _NUMBERED:
        if first in numbered and second in numbered:
            return numbered.index(first), numbered.index(second)
    return None


def parse_table(rows: Rows, source: Source) -> Parsed:
    if not rows.cells:
        raise FormatError("the file has no links")
    start, header = _find_header(rows, source)
    cells, lines = rows.cells[start:], rows.lines[start:]
    if header is not None and header in cells:  # repeated where files were joined
        kept = [i for i, row in enumerate(cells) if row != header]
        source.notes.append(f"Skipped {len(cells) - len(kept)} repeat(s) of the header.")
        cells, lines = [cells[i] for i in kept], [lines[i] for i in kept]
    if not cells:
        raise FormatError("there is a header but no links; if it is a link, pass --no-header", rows.lines[-1])
    width = len(header) if header else max(Counter(map(len, cells)).most_common(1)[0][0], 2)
    names = _column_names(header or [], width, rows.lines[start - 1])
    first, second = _choose_ends(header, names, cells, source)
    for row, line in zip(cells, lines, strict=True):
        if len(row) != width:
            if len(row) > width or not header:
                raise FormatError(
                    f"this row has {len(row)} cell(s) where the {'header has' if header else 'others have'} "
                    f"{width}; complete it, quote a name that holds the separator, or start a comment with #",
                    line,
                )
            row += [""] * (width - len(row))
        if not row[first] or not row[second]:
            raise FormatError("this row is short of a node: a link needs two ends", line)
    ids, ends = number_pairs([(row[first], row[second]) for row in cells])
    columns = {name: [row[j] for row in cells] for j, name in enumerate(names) if j not in (first, second)}
    named = next((name for name in columns if _LINK_NAME.fullmatch(simplified(name))), None)
    edge_names = columns.pop(named) if named else None
    p_fail, unused = probabilities(columns, lines.__getitem__, source)
    _note_near_twins([str(label) for label in ids], source)
    return Parsed(ids, np.asarray(ends), p_fail=p_fail, edge_names=edge_names, unused_column=unused)


def _column_names(header: list[str], width: int, line: int) -> list[str]:
    names = [(header[j] if header else "") or str(j + 1) for j in range(width)]
    for j, name in enumerate(names):
        if name in names[:j]:
            if meaning(name):
                raise FormatError(f"two columns are named {name!r}; rename or remove one", line)
            names[j] = f"{name} ({j + 1})"
    return names


def _find_header(rows: Rows, source: Source) -> tuple[int, list[str] | None]:
    """The index of the first row of links, and the header above it if there is one."""
    wanted = source.settings.header
    if wanted is False:
        return 0, None
    for i, row in enumerate(rows.cells[:_SEARCHED]):
        if len(row) >= 2 and _is_known_header(rows, i, wanted):
            _skip_titles(rows, i, source)
            return i + 1, row
    titles = 0
    while titles < min(_SEARCHED, len(rows.cells) - 1) and len(rows.cells[titles]) == 1:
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
    if len(row) == 2 and any(map(meaning, row)) and _values_below(rows, i).isdisjoint(row) and i == 0:
        raise FormatError("the header has one column of nodes, but a link needs two", rows.lines[i])
    if len(row) >= 3 and any(map(meaning, row)) and (ends or not any(map(looks_numeric, row))):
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
    if all(new) and _names_a_numeric_column(rows, i):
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


def _choose_ends(
    header: list[str] | None, names: list[str], cells: list[list[str]], source: Source
) -> tuple[int, int]:
    if header and (ends := end_columns(header)):
        return ends
    free = [
        j for j, name in enumerate(names) if not meaning(name) and not _LINK_NAME.fullmatch(simplified(name))
    ]
    free = [j for j in free if any(j < len(row) and row[j] for row in cells)]
    if len(free) < 2:
        return 0, 1
    if len(free) > 2 and len(cells) > 2:
        a, b, c = ({row[j] for row in cells if j < len(row)} for j in free[:3])
        if len(a) == len(cells) and a.isdisjoint(b) and b & c and not all(map(looks_numeric, c)):
            raise FormatError(
                "the first column seems to name the links, not their ends; add a header such as "
                "name,source,target"
            )
        if header:
            source.notes.append(
                f"Columns {names[free[0]]!r} and {names[free[1]]!r} were read as the link ends."
            )
    return free[0], free[1]


def _note_near_twins(ids: list[str], source: Source) -> None:
    """A slip of case or spacing makes two nodes of one, which changes the answer."""
    first: dict[str, str] = {}
    for label in ids:
        twin = first.setdefault(
            " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip("."), label
        )
        if twin != label:
            source.notes.append(
                f"{twin!r} and {label!r} are spelled almost alike, but are read as two nodes."
            )
            return
