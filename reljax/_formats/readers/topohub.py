"""The real networks of the TopoHub package, by name."""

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

PREFIX = "topohub:"


def read_topohub(name: str, source: Source) -> Parsed:
    spec = find_spec("topohub")
    if spec is None or spec.origin is None:
        raise FormatError("TopoHub is not installed; run pip install topohub, or install the extra [data]")
    # topohub.get decodes by the locale, which garbles names outside a UTF-8 one.
    folder = Path(spec.origin).parent / "data"
    path = folder / f"{name}.json"
    if ".." in name or not path.is_relative_to(folder) or not path.is_file():
        names = [p.relative_to(folder).with_suffix("").as_posix() for p in sorted(folder.rglob("*.json"))]
        close = [n for n in names if n.casefold().endswith("/" + name.casefold())]
        close = close or difflib.get_close_matches(name, names) or ["sndlib/germany50", "topozoo/Abilene"]
        raise FormatError(f"TopoHub has no such network; try {' or '.join(PREFIX + n for n in close[:3])}")
    data = json.loads(path.read_bytes())
    lengths = np.array([link.get("dist") for link in data["edges"]], float)
    data["edges"] = [{end: link[end] for end in ("source", "target")} for link in data["edges"]]
    parsed = parse_node_link(data, source)
    # Some SNDlib networks have the coordinates of a drawing, which TopoHub's distances take for degrees.
    if name.startswith("sndlib/") and (
        parsed.positions is None or not are_degrees(parsed.positions, may_be_whole=False)
    ):
        return parsed
    return replace(parsed, length_km=lengths, origins={"length_km": "TopoHub"}, mirrors="never")
