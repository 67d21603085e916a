"""Tell a file's format from its content, and failing that from its extension.

The content comes first because extensions say little: `.txt`, `.xml` and `.dat` each serve several formats,
and standard input has none. A file that shows no sign of any format is taken for an edge list.
"""

import re

from reljax._formats import foreign
from reljax._formats.errors import FormatError
from reljax._formats.readers.pypsa import is_pypsa_folder
from reljax._formats.readers.tdzdd import companion_files
from reljax._formats.source import Source
from reljax._formats.unpack import ZIP_MAGIC

# A format shows near its start. This leaves room for a long licence above it, and spares a large table the
# search for every signature.
_SEARCHED_CHARACTERS = 1 << 16

# For each format, a pattern that its files hold and a table hardly would. \A is the start of the file, and ^
# that of any line. Of two that match at the same place, the one listed first wins.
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
    "lemon": r"\A(?:[ \t]*+(?:#.*)?\n)*+[ \t]*@(?:(red_|blue_)?nodes|attributes)(?!\S)",
    "tntp": r"^[ \t]*<(NUMBER OF \w+|END OF METADATA)>",
    **foreign.SIGNATURES,
    "graph6": r"\A>>(graph|sparse)6<<|\A\s*(?::?[?-~]++(?:[ \t\r]*\n\s*+|\s*\Z))++\Z",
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
    ".lgf": "lemon",
}


def detect(source: Source) -> str:
    """The name of the format, as a key of `READERS`."""
    if is_pypsa_folder(source):
        return "pypsa"
    extension = source.extension
    # Any other zip archive has been unpacked by now.
    if source.data.startswith(ZIP_MAGIC) or extension in (".xlsx", ".xlsm"):
        return "xlsx"
    if source.settings.terminal_file or source.settings.probability_file:
        return "tdzdd"

    head = source.text[:_SEARCHED_CHARACTERS]
    by_extension = _EXTENSIONS.get(extension)
    if by_content := _by_signature(head, by_extension):
        foreign.refuse_foreign(by_content)
        return by_content
    if by_extension:
        return by_extension
    if re.match(r"\s*<[?!\w]", head):
        raise FormatError("this XML is not GraphML, GEXF or an SNDlib network")
    # TdZdd's file of edges is a plain edge list. Only the files beside it give it away.
    if extension == ".dat" and any(companion_files(source)):
        return "tdzdd"
    return "edgelist"


def _by_signature(head: str, by_extension: str | None) -> str | None:
    """The format whose signature the start of a file holds, if there is one."""
    offsets = {}
    for name, signature in _SIGNATURES.items():
        if match := re.search(signature, head, re.M):
            offsets[name] = match.start()
    # Any list of words, one a line, passes for graph6, which is too little to overrule an extension.
    if by_extension:
        offsets.pop("graph6", None)
    # A title or a comment may look like another format. Then the extension decides, or else what comes first.
    if by_extension in offsets:
        return by_extension
    return min(offsets, key=offsets.__getitem__, default=None)
