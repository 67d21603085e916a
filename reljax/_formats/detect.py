"""Tell a file's format from its content, and failing that from its extension."""

import re

from reljax._formats import foreign
from reljax._formats.errors import FormatError
from reljax._formats.readers.peers import companions
from reljax._formats.source import Source
from reljax._formats.unpack import ZIP_MAGIC

_SIGNATURES = {
    "matrix_market": r"\A\s*%+ ?(?i:MatrixMarket)",
    "graphml": r"\A\s*<(?s:.*?)(?<=[<:])graphml\b",
    "sndlib": r"\A\s*\?SNDlib|\A\s*<(?s:.*?)<(\w+:)?networkStructure\b|^NODES[ \t]*\([ \t]*$",
    "json": r'\A\s*\{\s*"',
    "gml": r"^[ \t]*graph\s*\[",
    "matpower": r"^[ \t]*(function\b.*=|\w+\.(bus|branch|baseMVA|version)[ \t]*=)",
    "epanet": r"^[ \t]*\[(?i:TITLE|JUNCTIONS|RESERVOIRS|TANKS|PIPES)\]",
    "relnet": r"^p g[ \t]*$(?s:.*?)^(T \d|e \d+ \d+ )",
    "gexf": r"\A\s*<(?s:.*?)(?<=[<:])gexf\b",
    "pajek": r"^[ \t]*\*(?i:vertices)[ \t]+\d",
    "tntp": r"^[ \t]*<(NUMBER OF \w+|END OF METADATA)>",
    **foreign.SIGNATURES,
    "graph6": r"\A>>(graph|sparse)6<<|\A\s*:?[?-~]+\s*\Z",
}
_EXTENSIONS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".gml": "gml",
    ".graphml": "graphml",
    ".json": "json",
    ".mtx": "matrix_market",
    ".g6": "graph6",
    ".s6": "graph6",
    ".m": "matpower",
    ".inp": "epanet",
    ".geojson": "geojson",
    ".gexf": "gexf",
    ".tntp": "tntp",
}


def detect(source: Source) -> str:
    extension, settings = source.extension, source.settings
    if source.data.startswith(ZIP_MAGIC) or extension in (".xlsx", ".xlsm"):
        return "xlsx"
    if settings.terminal_file or settings.probability_file:
        return "tdzdd"
    start = source.text[: 1 << 16]
    found = {
        name: at.start()
        for name, signature in _SIGNATURES.items()
        if (at := re.search(signature, start, re.M))
    }
    if extension in _EXTENSIONS:  # a lone word passes for graph6
        found.pop("graph6", None)
    if found:  # a title may look like another format, so the extension decides, or else what comes first
        name = min(found, key=lambda name: (name != _EXTENSIONS.get(extension), found[name]))
        foreign.refuse_foreign(name)
        return name
    if extension not in _EXTENSIONS and re.match(r"\s*<[?!\w]", start):
        raise FormatError("this XML is not GraphML, GEXF or an SNDlib network")
    if extension == ".dat" and any(companions(source)):
        return "tdzdd"
    return _EXTENSIONS.get(extension, "edgelist")
