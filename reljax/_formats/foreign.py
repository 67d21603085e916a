"""Formats that are not read, but that users are likely to bring.

Each is recognised so that the error can name it and say how to convert it. Otherwise a text format such as
DIMACS would fall through to the reader of tables, and could pass for an edge list of some other network.
"""

import re

from reljax._formats.errors import FormatError
from reljax._types import Value

_TO_GEOJSON = "convert it with GDAL: ogr2ogr -f GeoJSON lines.geojson"
SHAPEFILE = f"a shapefile; {_TO_GEOJSON} lines.shp"

# Binary formats, by a pattern of their first bytes.
_ADVICE_BY_MAGIC = {
    rb"\x00\x00\x27\x0a": SHAPEFILE,
    rb"SQLite format 3\x00": f"a GeoPackage or another SQLite file; {_TO_GEOJSON} lines.gpkg",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB data file; load it in MATPOWER, and write a .m case with savecase",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it, and name the network's file",
}

# Text formats. `detect` searches for these patterns together with those of the formats that are read.
SIGNATURES = {
    # digraph name {
    "dot": r'^[ \t]*(?i:(strict\s+)?(di)?graph)\s*("[^"\n]*"|[\w.]+)?\s*\{',
    # p edge 3 2
    "dimacs": r"^p[ \t]+(edges?|col|sp|max|min|asn|mat|tw)[ \t]+\d+[ \t]+\d+[ \t]*$",
    # Numbered nodes with labels, a line that holds only #, and then the edges.
    "tgf": r"\A\d+ [^\d\s].*\n(\d+( .*)?\n)*#[ \t]*\n\d+ \d+",
    # The line that closes a block of data, or either form of the first line.
    "psse": r"^ ?0[ \t]*/[ \t]*(?i:END OF (SYSTEM-WIDE|BUS) DATA)|\A@!IC,|\A *[01], *[\d.]+, *[23]\d *,.*/",
}
_ADVICE_BY_FORMAT = {
    "dot": "a Graphviz DOT file; convert it with Graphviz: gv2gml -o network.gml network.dot",
    "dimacs": """a DIMACS file; list its edges: awk '$1 == "a" || $1 == "e" {print $2, $3}' FILE""",
    "tgf": "a Trivial Graph Format file; save it from yEd as GML or GraphML",
    "psse": "a PSS/E raw file; convert it in MATPOWER: savecase('case.m', psse2mpc('case.raw'))",
}


def refuse_foreign_bytes(data: bytes) -> None:
    """Raise if a file's content begins as that of a binary format that is not read."""
    for magic, advice in _ADVICE_BY_MAGIC.items():
        if re.match(magic, data):
            raise FormatError(f"this is {advice}")


def refuse_foreign_json(data: Value) -> None:
    """Raise if parsed JSON is a topology of GNPy, in its plain form or in its YANG form."""
    if not isinstance(data, dict) or "nodes" in data:
        return
    if {"elements", "connections"} <= data.keys() or any(key.startswith("gnpy-") for key in data):
        raise FormatError(
            "this is a GNPy topology, in which fibres and amplifiers are nodes too; "
            "list the spans between its ROADMs in a table, with the columns from, to and length_km"
        )


def refuse_foreign(format: str) -> None:
    """Raise if the format that was detected is one of `SIGNATURES`."""
    if format in _ADVICE_BY_FORMAT:
        raise FormatError(f"this is {_ADVICE_BY_FORMAT[format]}")
