"""The real networks of the TopoHub package, by a name such as "topohub:sndlib/germany50".

The package holds each as node-link JSON. Its nodes, its links with their lengths, and its traffic are read.
The links' other attributes are left out, and there are no probabilities.
"""

import difflib
import json
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.node_link import parse_node_link
from reljax._formats.source import Source
from reljax._graph.geography import are_degrees

TOPOHUB_PREFIX = "topohub:"
_EXAMPLES = ["sndlib/germany50", "topozoo/Abilene"]


def read_topohub(name: str, source: Source) -> Parsed:
    """The network with this name, which is given without the prefix."""
    # The file is read directly, because `topohub.get` decodes by the locale, and so can garble names.
    data = json.loads(_path_of(name).read_bytes())
    length_km = np.array([link.get("dist") for link in data["edges"]], float)
    data["edges"] = [{"source": link["source"], "target": link["target"]} for link in data["edges"]]
    parsed = parse_node_link(data, source)

    # Some SNDlib networks have the coordinates of a drawing, which TopoHub's distances take for degrees.
    is_on_the_globe = parsed.positions is not None and are_degrees(parsed.positions, may_be_whole=False)
    if name.startswith("sndlib/") and not is_on_the_globe:
        return parsed
    return replace(parsed, length_km=length_km, origins={"length_km": "TopoHub"}, mirrors="never")


def _path_of(name: str) -> Path:
    package = find_spec("topohub")
    if package is None or package.origin is None:
        raise FormatError("TopoHub is not installed; run pip install topohub, or install the extra [data]")
    folder = Path(package.origin).parent / "data"
    path = folder / f"{name}.json"
    # A name must not lead out of the package's folder.
    if ".." in name or not path.is_relative_to(folder) or not path.is_file():
        suggestions = " or ".join(TOPOHUB_PREFIX + other for other in _similar_names(name, folder)[:3])
        raise FormatError(f"TopoHub has no such network; try {suggestions}")
    return path


def _similar_names(name: str, folder: Path) -> list[str]:
    """Those that only add the collection, as "sndlib/abilene" does to "abilene", or else any close ones."""
    names = [path.relative_to(folder).with_suffix("").as_posix() for path in sorted(folder.rglob("*.json"))]
    completed = [other for other in names if other.casefold().endswith("/" + name.casefold())]
    return completed or difflib.get_close_matches(name, names) or _EXAMPLES
