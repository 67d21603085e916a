"""Formats that are not read. Each is named, with a way to convert it, and never taken for a table."""

import re

from reljax._formats.errors import FormatError

_TO_GEOJSON = "convert it with GDAL: ogr2ogr -f GeoJSON lines.geojson"
SHAPEFILE = f"a shapefile; {_TO_GEOJSON} lines.shp"

_BY_BYTES = {
    rb"\x00\x00\x27\x0a": SHAPEFILE,
    rb"SQLite format 3\x00": f"a GeoPackage or another SQLite file; {_TO_GEOJSON} lines.gpkg",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB data file; load it in MATPOWER, and write a .m case with savecase",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it, and name the network's file",
}
SIGNATURES = {
    "dot": r'^[ \t]*(?i:(strict\s+)?(di)?graph)\s*("[^"\n]*"|[\w.]+)?\s*\{',
    "dimacs": r"^p[ \t]+(edges?|col|sp|max|min|asn|mat|tw)[ \t]+\d+[ \t]+\d+[ \t]*$",
    "tgf": r"\A\d+ [^\d\s].*\n(\d+( .*)?\n)*#[ \t]*\n\d+ \d+",
    "psse": r"^ ?0[ \t]*/[ \t]*(?i:END OF (SYSTEM-WIDE|BUS) DATA)|\A@!IC,|\A *[01], *[\d.]+, *[23]\d *,.*/",
}
_ADVICE = {
    "dot": "a Graphviz DOT file; convert it with Graphviz: gv2gml -o network.gml network.dot",
    "dimacs": """a DIMACS file; list its edges: awk '$1 == "a" || $1 == "e" {print $2, $3}' FILE""",
    "tgf": "a Trivial Graph Format file; save it from yEd as GML or GraphML",
    "psse": "a PSS/E raw file; convert it in MATPOWER: savecase('case.m', psse2mpc('case.raw'))",
}


def refuse_foreign_bytes(data: bytes) -> None:
    for magic, advice in _BY_BYTES.items():
        if re.match(magic, data):
            raise FormatError(f"this is {advice}")


def refuse_foreign(format: str) -> None:
    if format in _ADVICE:
        raise FormatError(f"this is {_ADVICE[format]}")
