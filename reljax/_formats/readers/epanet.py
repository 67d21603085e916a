"""EPANET input files, which describe a water network, read by the rules of EPANET 2.2's own parser.

    [JUNCTIONS]
    ;id  elevation  demand
    J1   700        150
    [RESERVOIRS]
    R1   800
    [PIPES]
    ;id  node1  node2  length  diameter  roughness  minor loss  status
    P1   R1     J1     1200    12        100        0           Open

Junctions, reservoirs and tanks are the nodes. The last two are sources, and so is a junction that feeds water
in (see `epanet_demands`). Pipes, pumps and valves are the links, and pipes have lengths. There are no
probabilities, and [TAGS] is the one column of the user's own. The hydraulics are left out, with the controls,
so a link that starts closed is kept: a control may open it.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable

import numpy as np

from reljax._formats.attributes.units import DEMANDS, KM, unit_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.readers.epanet_demands import demands_and_inflows
from reljax._formats.readers.epanet_sections import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    REQUIRED_WORDS,
    SOURCE_SECTIONS,
    UNREAD_SECTIONS,
    SectionRow,
    Sections,
    rows_in,
    split_sections,
)
from reljax._formats.source import Source
from reljax._types import Value

# With these units of flow, lengths are in metres. With the others, and by default, they are in feet.
_METRIC_FLOW_UNITS = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")

# Positions in a row, which begins with an id. That of a link goes on with its two nodes.
_PIPE_LENGTH = 3
_PUMP_KEYWORDS = 3  # from here on, pairs of a keyword and a value
_VALVE_TYPE = 4


def read_epanet(source: Source) -> Parsed:
    settings = source.settings
    notes = source.notes
    sections, has_end = split_sections(source.text)
    links = rows_in(sections, LINK_SECTIONS)
    network = _network(sections, links, notes)
    states = _InitialStates(links)
    for row in sections["STATUS"]:
        states.apply(row, notes)

    unit = _length_unit(sections)
    stores = [network.index[row.id] for row in rows_in(sections, SOURCE_SECTIONS)]
    demand, inflows = demands_and_inflows(sections, network.index, source)
    for name in UNREAD_SECTIONS:
        if sections[name]:
            source.account_for(f"the section [{name}]")
    parsed = network.parsed(
        length_km=_lengths(links, source) * KM[unit],
        two_way=~states.is_one_way if settings.directed else None,
        sources=stores + inflows,
        demand=demand,
        own_unit=unit_of(_flow_unit(sections).casefold(), DEMANDS),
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


def _network(sections: Sections, links: list[SectionRow], notes: list[str]) -> DeclaredNetwork:
    network = DeclaredNetwork(notes)
    coordinates = {row.id: row.words[1:3] for row in sections["COORDINATES"]}
    node_tags = _tags(sections, "NODE")
    link_tags = _tags(sections, "LINK")
    for row in rows_in(sections, NODE_SECTIONS):
        network.add_node(
            row.id, row.line, position=coordinates.get(row.id), attributes=node_tags.get(row.id, {})
        )
    for row in links:
        if len(row.words) < 3:
            raise FormatError("this row is short: a link needs an id and two nodes", row.line)
        name, u, v = row.words[:3]
        network.add_link(u, v, row.line, name=name, attributes=link_tags.get(name, {}))
    return network


def _tags(sections: Sections, keyword: str) -> dict[str, dict[str, str]]:
    """The column "tag" by id. A row of [TAGS] is NODE or LINK, an id, and a word of the user's choice."""
    rows = [row.words for row in sections["TAGS"] if len(row.words) > 2]
    return {label: {"tag": " ".join(tag)} for item, label, *tag in rows if item.upper() == keyword}


def _lengths(links: list[SectionRow], source: Source) -> np.ndarray:
    """(num_edges,) in the file's unit, and NaN for a link that has none, as a pump or a valve."""
    lengths = np.full(len(links), np.nan)
    for link, row in enumerate(links):
        if row.section != "PIPES" or len(row.words) <= _PIPE_LENGTH:
            continue
        lengths[link] = row.number(_PIPE_LENGTH)
        if not lengths[link] >= 0:
            cause = f"{row.words[_PIPE_LENGTH]!r:.40} is no length of a pipe"
            source.defer_fault("length_km", "The lengths", FormatError(cause, row.line))
            break
    return lengths


def _flow_unit(sections: Sections) -> str:
    """By the last option that sets it."""
    flow_unit = "GPM"
    for row in sections["OPTIONS"]:
        if len(row.words) > 1 and row.words[0].upper().startswith("UNIT"):
            flow_unit = row.words[1].upper()
    return flow_unit


def _length_unit(sections: Sections) -> str:
    return "metres" if _flow_unit(sections).startswith(_METRIC_FLOW_UNITS) else "feet"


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

    def __init__(self, links: list[SectionRow]) -> None:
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

    def apply(self, row: SectionRow, notes: list[str]) -> None:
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


def _pipe_status(link: SectionRow) -> str:
    """A pipe's last word in capitals if that may be its status, and otherwise ""."""
    has_status = link.section == "PIPES" and len(link.words) > REQUIRED_WORDS
    return link.words[-1].upper() if has_status else ""


def _regulates_pressure(link: SectionRow) -> bool:
    """Whether it is a pressure-reducing or a pressure-sustaining valve."""
    if link.section != "VALVES" or len(link.words) <= _VALVE_TYPE:
        return False
    return link.words[_VALVE_TYPE].upper().startswith(("PRV", "PSV"))


def _starts_closed(link: SectionRow) -> bool:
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
