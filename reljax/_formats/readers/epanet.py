"""EPANET input files, which describe a water network, read by the rules of EPANET 2.2's own parser.

    [JUNCTIONS]
    ;id  elevation  demand
    J1   700        150
    [RESERVOIRS]
    R1   800
    [PIPES]
    ;id  node1  node2  length  diameter  roughness  minor loss  status
    P1   R1     J1     1200    12        100        0           Open

Junctions, reservoirs and tanks are the nodes, and the last two are the sources. Pipes, pumps and valves are
the links. Pipes have lengths, and junctions their base demands. There are no probabilities. The hydraulics
are left out, with the patterns and the controls, so a link that starts closed is kept: a control may open it.
"""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.attributes.units import KM
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.source import MAX_MAGNITUDE, Source
from reljax._types import Value

_SOURCE_SECTIONS = ("RESERVOIRS", "TANKS")
_NODE_SECTIONS = ("JUNCTIONS", *_SOURCE_SECTIONS)
_LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
_READ_SECTIONS = (*_NODE_SECTIONS, *_LINK_SECTIONS, "STATUS", "COORDINATES", "DEMANDS", "OPTIONS")
# Any other name is an error, since the links under a misspelled [PIPES] would be lost.
_ALL_SECTIONS = (
    *_READ_SECTIONS,
    *("TITLE", "EMITTERS", "LEAKAGE", "CURVES", "PATTERNS", "ENERGY", "CONTROLS", "RULES", "QUALITY"),
    *("REACTIONS", "SOURCES", "MIXING", "TIMES", "REPORT", "VERTICES", "LABELS", "BACKDROP", "TAGS"),
    *("ROUGHNESS", "END"),
)
# A quote counts only at the start of a word, so that 12" is a word.
_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
# With these units of flow, lengths are in metres. With the others, and by default, they are in feet.
_METRIC_FLOW_UNITS = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")

# Positions in a row, which begins with an id. That of a link goes on with its two nodes.
_LISTED_DEMAND = 1
_JUNCTION_DEMAND = 2
_PIPE_LENGTH = 3
_PUMP_KEYWORDS = 3  # from here on, pairs of a keyword and a value
_VALVE_TYPE = 4
# A pipe or a valve has this many words before its optional ones, the last of which is a pipe's status.
_REQUIRED_WORDS = 6


class _Row(NamedTuple):
    line: int
    section: str
    words: list[str]

    @property
    def id(self) -> str:
        return self.words[0]

    def number(self, position: int) -> float:
        """The word at a position as a number, or NaN if it is missing or is none."""
        try:
            value = float(self.words[position])
        except (IndexError, ValueError):
            return np.nan
        return value if abs(value) < MAX_MAGNITUDE else np.nan


_Sections = dict[str, list[_Row]]


def read_epanet(source: Source) -> Parsed:
    settings = source.settings
    notes = source.notes
    sections, has_end = _sections(source.text)
    links = _rows_in(sections, _LINK_SECTIONS)
    network = _network(sections, links, notes)
    states = _InitialStates(links)
    for row in sections["STATUS"]:
        states.apply(row, notes)

    unit = _length_unit(sections)
    lengths = np.array([row.number(_PIPE_LENGTH) if row.section == "PIPES" else np.nan for row in links])
    parsed = network.parsed(
        length_km=np.where(lengths >= 0, lengths, np.nan) * KM[unit],
        two_way=~states.is_one_way if settings.directed else None,
        sources=[network.index[row.id] for row in _rows_in(sections, _SOURCE_SECTIONS)],
        demand=without_inflows(_base_demands(sections, network), notes),
        origins={"length_km": f"the pipes, in {unit}"},
        mirrors="never",
    )
    _note_states(states, source)
    if not has_end:
        # EPANET does not need [END], but it does refuse a node without links. Both together show a cut.
        if len(np.unique(parsed.ends)) < len(parsed.ids):
            last_line = source.text.rstrip().count("\n") + 1
            cause = "there is no [END], and some nodes have no link; the file is cut short"
            raise FormatError(cause, last_line)
        notes.append("The file has no [END]; check that it is complete.")
    return parsed.with_links_where(~states.is_closed) if settings.drop_closed else parsed


def _sections(text: str) -> tuple[_Sections, bool]:
    """The rows of the sections that are read, and whether the file reached [END]."""
    sections: _Sections = {name: [] for name in _READ_SECTIONS}
    section = ""
    lines = text.rstrip().split("\n")
    for line, whole in enumerate(lines, 1):
        content = whole.partition(";")[0].strip()
        if content.startswith("["):
            name, bracket, _ = content[1:].partition("]")
            name = name.strip().upper()
            if bracket and name in _ALL_SECTIONS:
                section = name
            elif section != "TITLE":  # which is free text
                raise FormatError(f"{content!r:.40} is not a section of an EPANET file", line)
            if section == "END":
                return sections, True
        elif content and section in sections:
            sections[section].append(_Row(line, section, _words(content)))

    if section in _LINK_SECTIONS and not text.endswith("\n"):
        _refuse_cut_link(sections[section], last_line=len(lines))
    return sections, False


def _words(content: str) -> list[str]:
    # To EPANET only spaces and tabs part words, but `split` would also take a no-break space.
    if '"' in content or not content.isascii():
        return [quoted or plain for quoted, plain in _WORD.findall(content)]
    return content.split()


def _refuse_cut_link(rows: list[_Row], last_line: int) -> None:
    """A last line that lacks required words, which the link above it has, may end within a node's id."""
    if len(rows) < 2:
        return
    previous, last = rows[-2:]
    if last.line == last_line and len(last.words) < min(len(previous.words), _REQUIRED_WORDS):
        raise FormatError("the file ends in the middle of a link; it is cut short", last_line)


def _rows_in(sections: _Sections, names: tuple[str, ...]) -> list[_Row]:
    """The rows of several sections, in the order of the file."""
    return sorted((row for name in names for row in sections[name]), key=lambda row: row.line)


def _network(sections: _Sections, links: list[_Row], notes: list[str]) -> DeclaredNetwork:
    network = DeclaredNetwork(notes)
    coordinates = {row.id: row.words[1:3] for row in sections["COORDINATES"]}
    for row in _rows_in(sections, _NODE_SECTIONS):
        network.add_node(row.id, row.line, position=coordinates.get(row.id))
    for row in links:
        if len(row.words) < 3:
            raise FormatError("this row is short: a link needs an id and two nodes", row.line)
        name, u, v = row.words[:3]
        network.add_link(u, v, row.line, name=name)
    return network


def _length_unit(sections: _Sections) -> str:
    """The unit of the pipes' lengths, by the last option that sets the unit of flow."""
    flow_unit = ""
    for row in sections["OPTIONS"]:
        if len(row.words) > 1 and row.words[0].upper().startswith("UNIT"):
            flow_unit = row.words[1].upper()
    return "metres" if flow_unit.startswith(_METRIC_FLOW_UNITS) else "feet"


def _base_demands(sections: _Sections, network: DeclaredNetwork) -> np.ndarray:
    """(num_nodes,) in the file's unit of flow. A junction's rows in [DEMANDS] take the place of its own."""
    listed: dict[str, float] = defaultdict(float)
    for row in sections["DEMANDS"]:
        listed[row.id] += np.nan_to_num(row.number(_LISTED_DEMAND))
    demand = np.zeros(len(network.index))
    for row in sections["JUNCTIONS"]:
        own = np.nan_to_num(row.number(_JUNCTION_DEMAND))
        demand[network.index[row.id]] = listed.get(row.id, own)
    return demand


def _note_states(states: "_InitialStates", source: Source) -> None:
    if num_closed := states.is_closed.sum():
        if source.settings.drop_closed:
            source.notes.append(f"Left out {num_closed} link(s) that start closed.")
        else:
            source.notes.append(
                f"Kept {num_closed} link(s) that start closed. To leave them out, pass --drop-closed."
            )
    num_one_way = states.is_one_way.sum()
    if num_one_way and source.settings.directed is None:
        source.notes.append(
            f"{num_one_way} pump(s) or valve(s) that pass water one way were read as two-way links. "
            "To hold them to their direction, pass --directed with --sources."
        )


class _InitialStates:
    """Which links start closed, and which pass water one way only. Each mask is (num_edges,).

    The links' own rows give the first states, and each row of [STATUS] is then applied in turn.
    """

    def __init__(self, links: list[_Row]) -> None:
        self._ids = _LinkIds([row.id for row in links])
        self._is_pipe = np.array([row.section == "PIPES" for row in links], bool)
        self._is_pump = np.array([row.section == "PUMPS" for row in links], bool)
        self._is_check_valve = np.array([_pipe_status(row).startswith("CV") for row in links], bool)
        self._is_regulator = np.array([_regulates_pressure(row) for row in links], bool)
        self._is_fixed_open = np.zeros(len(links), bool)
        self.is_closed = np.array([_starts_closed(row) for row in links], bool)

    @property
    def is_one_way(self) -> np.ndarray:
        # A valve that is fixed open no longer regulates, and so lets water flow back.
        return self._is_check_valve | self._is_pump | (self._is_regulator & ~self._is_fixed_open)

    def apply(self, row: _Row, notes: list[str]) -> None:
        """Apply a row of [STATUS]: a link, or the first and the last of a range, and then a status."""
        if len(row.words) > 2:
            named = self._ids.between(row.words[0], row.words[1])
        else:
            named = self._ids.named(row.id)
            if not named and len(row.words) == 2:
                notes.append(f"Line {row.line} sets the status of {row.id!r}, which is no link.")
        # The status of a check valve cannot be set.
        links = np.array(named, int)
        links = links[~self._is_check_valve[links]]

        status = row.words[-1].upper()
        setting = row.number(-1)
        if status.startswith(("OPEN", "CLOSED")):
            self.is_closed[links] = status.startswith("CLOSED")
            self._is_fixed_open[links] = status.startswith("OPEN")
        elif status.startswith("ACTIVE") or not np.isnan(setting):
            # A number is a pump's speed or a valve's setting, and means nothing for a pipe.
            links = links[~self._is_pipe[links]]
            self.is_closed[links] = self._is_pump[links] & (setting == 0)
            self._is_fixed_open[links] = False


def _pipe_status(link: _Row) -> str:
    """A pipe's last word in capitals if that may be its status, and otherwise ""."""
    has_status = link.section == "PIPES" and len(link.words) > _REQUIRED_WORDS
    return link.words[-1].upper() if has_status else ""


def _regulates_pressure(link: _Row) -> bool:
    """Whether it is a pressure-reducing or a pressure-sustaining valve."""
    if link.section != "VALVES" or len(link.words) <= _VALVE_TYPE:
        return False
    return link.words[_VALVE_TYPE].upper().startswith(("PRV", "PSV"))


def _starts_closed(link: _Row) -> bool:
    """Whether it is a closed pipe, or a pump with a speed of 0."""
    if link.section != "PUMPS":
        return _pipe_status(link).startswith("CLOSED")
    keywords = range(_PUMP_KEYWORDS, len(link.words), 2)
    return any(link.words[j].upper().startswith("SPEE") and link.number(j + 1) == 0 for j in keywords)


class _LinkIds:
    """Finds the links that a row of [STATUS] names."""

    def __init__(self, ids: list[str]) -> None:
        self._ids = ids
        self._position_of = {label: link for link, label in enumerate(ids)}
        # For each way to order the ids, the links in that order. A file may have many ranges to look up.
        self._orders: dict[Callable[[str], Value], list[int]] = {}

    def named(self, label: str) -> list[int]:
        return [self._position_of[label]] if label in self._position_of else []

    def between(self, first: str, last: str) -> list[int]:
        """A range goes by the numbers that ids begin with if both its ends have one, and else by text."""
        is_by_number = _leading_number(first) > 0 and _leading_number(last) > 0
        rank: Callable[[str], Value] = _leading_number if is_by_number else str

        def rank_of_link(link: int) -> Value:
            return rank(self._ids[link])

        if rank not in self._orders:
            self._orders[rank] = sorted(range(len(self._ids)), key=rank_of_link)
        order = self._orders[rank]
        start = bisect_left(order, rank(first), key=rank_of_link)
        stop = bisect_right(order, rank(last), key=rank_of_link)
        return order[start:stop]


def _leading_number(text: str) -> int:
    """The whole number that a text begins with, or 0, as C's `atol` gives it."""
    match = re.match(r"[+-]?[0-9]{1,18}", text)
    return int(match[0]) if match else 0
