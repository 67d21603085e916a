"""Edge lists, CSV and TSV: text with a link on each line, or an adjacency matrix.

Two cells of a row name a link's ends, and every node is the end of some link. The other cells are columns,
whose headings say whether they hold probabilities, rates, lengths and so on. The dictionaries that NetworkX
appends to an edge become columns too. Titles, comments and a row of totals are left out, except that a
comment may be the header, or may say that the links are arcs.

The modules of `tables` do the work that workbooks need too.
"""

import ast
import re
from dataclasses import replace

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import CellRows, same_spelling
from reljax._formats.tables.delimiter import SAMPLE_LINES, SPACES
from reljax._formats.tables.end_names import ends_by_name
from reljax._formats.tables.link_table import parse_link_table
from reljax._formats.tables.text_rows import adopt_commented_header, split_text
from reljax._types import Value

# As SNAP says it ("# Directed graph ..."), as KONECT does ("% asym ..."), and as a person might.
_SAYS_DIRECTED = re.compile(
    r"#\s*Directed\b.*|%\s*asym\b.*|[#%]\s*(?i:directed\s*(graph|network|[:=]\s*(true|yes|1))?)"
)
# NumPy writes its numbers as np.float64(0.5).
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
# Python's parser can exhaust the memory on a long literal. No edge's attributes come near this length.
_LONGEST_DICTIONARY = 10_000


def read_delimited(source: Source) -> Parsed:
    table = split_text(same_spelling(source.text))
    rows = table.rows
    if table.delimiter == SPACES and any(row[-1].startswith("{") for row in rows.cells[:SAMPLE_LINES]):
        rows = _with_dictionaries_as_columns(rows)
    elif source.settings.header is not False:
        adopt_commented_header(table, _names_ends_and_values)
    rows.has_semicolons = table.delimiter == ";"
    parsed = parse_link_table(rows, source)

    comments = (comment for line, comment in table.comments.items() if line < rows.lines[-1])
    if any(map(_SAYS_DIRECTED.fullmatch, comments)):
        # Marks on the links, unlike `directed`, let a list with every arc both ways be read as undirected.
        return replace(parsed, two_way=np.zeros(len(parsed.ends), bool))
    return parsed


def _names_ends_and_values(row: list[str]) -> bool:
    """A header in a comment is needed only to name the columns beyond the two ends."""
    return len(row) > 2 and ends_by_name(row) is not None


def _with_dictionaries_as_columns(rows: CellRows) -> CellRows:
    """A table with a header, from the rows `a b {'p_fail': 0.1}` that `networkx.write_edgelist` writes."""
    attributes = [_dictionary(row, line) for row, line in zip(rows.cells, rows.lines, strict=True)]
    names = list(dict.fromkeys(name for own in attributes for name in own))
    cells = [["from node", "to node", *map(str, names)]]
    for row, own in zip(rows.cells, attributes, strict=True):
        cells.append(row[:2] + [str(own.get(name, "")) for name in names])
    # The header stands on no line of the file.
    return CellRows(cells, lines=[0, *rows.lines])


def _dictionary(row: list[str], line: int) -> dict[Value, Value]:
    """The dictionary in a row's third cell. It is parsed as a literal, and never run."""
    fault = "expected two nodes and a dictionary of plain values"
    if len(row) != 3:
        raise FormatError(fault, line)
    text = _NUMPY_SCALAR.sub(r"\1", row[2])
    if text == "{}":
        return {}
    try:
        return dict(ast.literal_eval(text[:_LONGEST_DICTIONARY]))
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        raise FormatError(fault, line) from None
