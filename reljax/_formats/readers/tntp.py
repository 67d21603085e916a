"""TNTP road networks, the files of traffic assignment whose names end in _net.tntp.

    <NUMBER OF LINKS> 2
    <END OF METADATA>
    ~ init_node term_node capacity length ;
    1 2 25900 6 ;
    2 1 25900 6 ;

Each row is a one-way link between two numbered nodes, and its other cells are read as columns. The format has
no probabilities of its own. A declared node that no link uses is left out. So is the rule that routes may not
pass through the zones, the nodes below <FIRST THRU NODE>.
"""

import re
from dataclasses import replace

from reljax._formats.attributes.names import Heading
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import vertex_number
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import CellRows, by_column
from reljax._formats.tables.link_table import links_from_columns

_METADATA = re.compile(r"<(?P<tag>[^>]*)>\s*(?P<value>.*)")
_NUM_NODES = "NUMBER OF NODES"
_NUM_LINKS = "NUMBER OF LINKS"
_FIRST_THRU_NODE = "FIRST THRU NODE"
# The standard columns, for a file whose header is missing or does not fit its rows.
_USUAL_HEADER = "init_node term_node capacity length free_flow_time b power speed toll link_type"


def read_tntp(source: Source) -> Parsed:
    metadata: dict[str, int] = {}
    header: list[str] = []
    rows = CellRows()
    for line, content in enumerate(source.text.split("\n"), 1):
        text = content.strip()
        if stated := _METADATA.fullmatch(text):
            if stated["tag"] in (_NUM_NODES, _NUM_LINKS, _FIRST_THRU_NODE):
                metadata[stated["tag"]] = vertex_number(_without_comment(stated["value"]).strip(), line)
        elif text.startswith("~"):
            # The header is the last comment above the rows.
            if not rows.cells:
                header = _headings(text)
        elif words := _without_comment(text).replace(";", " ").split():
            rows.add(_arc(words, line), line)

    num_links = len(rows.cells)
    if not num_links or metadata.get(_NUM_LINKS, num_links) != num_links:
        raise FormatError(
            f"{metadata.get(_NUM_LINKS, 0):,} links are declared, but there are {num_links:,}; "
            "the file is damaged or cut short"
        )
    width = max(map(len, rows.cells))
    if len(header) != width:
        header = _USUAL_HEADER.split()[:width]
        header += [""] * (width - len(header))
    parsed = links_from_columns(by_column(rows, header, width, header_line=1), (0, 1), rows.lines)
    # The capacity may have a unit such as "(veh/h)", which is that of the trips too.
    columns = parsed.link_columns
    headings = [
        Heading(name, "capacity") if name.lower().startswith("capacity") else name for name in columns.cells
    ]
    parsed = replace(parsed, link_columns=columns.with_headings(headings))

    _note_what_is_left_out(metadata, len(parsed.ids), source.notes)
    return replace(parsed, ids=[int(str(label)) for label in parsed.ids], directed=True)


def _without_comment(text: str) -> str:
    return text.partition("~")[0]


def _headings(comment: str) -> list[str]:
    """Where tabs part the headings, one may hold spaces, as "Init node" does."""
    delimiter = "\t" if "\t" in comment else " "
    headings = [heading.strip() for heading in comment.strip("~; \t").split(delimiter)]
    return [heading for heading in headings if heading]


def _arc(words: list[str], line: int) -> list[str]:
    """The cells of a row, with its nodes written so that 07 and 7 are one."""
    # "Origin" begins a block of the file of trips.
    if len(words) < 2 or words[0] == "Origin":
        raise FormatError(
            "expected an arc; of TNTP's files, the one that ends in _net.tntp holds the network", line
        )
    return [str(vertex_number(word, line)) for word in words[:2]] + words[2:]


def _note_what_is_left_out(metadata: dict[str, int], num_nodes: int, notes: list[str]) -> None:
    num_unused = metadata.get(_NUM_NODES, 0) - num_nodes
    if num_unused > 0:
        notes.append(f"Left out {num_unused:,} declared node number(s) that no link uses.")
    num_zones = metadata.get(_FIRST_THRU_NODE, 1) - 1
    if num_zones > 0:
        notes.append(
            f"The file lets no route pass through the zones, nodes 1 to {num_zones}. "
            "Here routes may, so a zone with several connectors adds a way round."
        )
