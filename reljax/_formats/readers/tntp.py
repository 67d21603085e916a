"""TNTP road networks: metadata, a header that starts with ~, and a row for each arc."""

import re
from dataclasses import replace

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import vertex_number
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import Rows, by_column
from reljax._formats.tables.link_table import of_columns

_USUAL = "init_node term_node capacity length free_flow_time b power speed toll link_type"


def read_tntp(source: Source) -> Parsed:
    declared: dict[str, int] = {}
    rows, header = Rows([], []), list[str]()
    for line, whole in enumerate(source.text.split("\n"), 1):
        text = whole.strip()
        if found := re.fullmatch(r"<([^>]*)>\s*(.*)", text):
            if found[1] in ("NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE"):
                declared[found[1]] = vertex_number(found[2].split("~")[0].strip(), line)
        elif text.startswith("~"):
            header = (
                header
                if rows.cells
                else [
                    name.strip()
                    for name in re.split("\t" if "\t" in text else " ", text.strip("~; \t"))
                    if name.strip()
                ]
            )
        elif words := text.partition("~")[0].replace(";", " ").split():
            if len(words) < 2 or words[0] == "Origin":
                raise FormatError(
                    "expected an arc; of TNTP's files, the one that ends in _net.tntp holds the network", line
                )
            rows.add([str(vertex_number(word, line)) for word in words[:2]] + words[2:], line)
    if not rows.cells or declared.get("NUMBER OF LINKS", len(rows.cells)) != len(rows.cells):
        stated = f"{declared.get('NUMBER OF LINKS', 0):,} links are declared"
        raise FormatError(f"{stated}, but there are {len(rows.cells):,}; the file is damaged or cut short")
    width = max(map(len, rows.cells))
    header = header if len(header) == width else [*_USUAL.split(), *[""] * width][:width]
    parsed = of_columns(by_column(rows, header, width, 1), (0, 1), rows.lines)
    ids = [int(str(label)) for label in parsed.ids]
    if (unused := declared.get("NUMBER OF NODES", 0) - len(ids)) > 0:
        source.notes.append(f"Left out {unused:,} declared node number(s) that no link uses.")
    if declared.get("FIRST THRU NODE", 1) > 1:
        source.notes.append(
            f"The file lets no route pass through the zones, nodes 1 to {declared['FIRST THRU NODE'] - 1}. "
            "Here routes may, "
            "so a zone with several connectors adds a way round."
        )
    return replace(parsed, ids=ids, directed=True)
