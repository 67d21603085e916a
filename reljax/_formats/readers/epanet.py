"""EPANET input files, by the rules of EPANET 2.2's own parser."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from functools import cached_property

import numpy as np

from reljax._formats.attributes.names import KM
from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import Declared
from reljax._formats.source import Source
from reljax._types import Value

_NODES, _LINKS = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES")
_READ = (*_NODES, *_LINKS, "STATUS", "COORDINATES", "DEMANDS", "OPTIONS")
_OTHERS = (
    "TITLE EMITTERS LEAKAGE CURVES PATTERNS ENERGY CONTROLS RULES QUALITY REACTIONS SOURCES MIXING "
    "TIMES REPORT VERTICES LABELS BACKDROP TAGS ROUGHNESS END"
)
_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')  # a quote counts only at the start of a word
_METRIC = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")  # flow units with which lengths are in metres

Sections = dict[str, list[tuple[int, list[str]]]]  # rows with their lines


def read_epanet(source: Source) -> Parsed:
    sections, ended = _sections(source.text)
    network, settings = Declared(source), source.settings
    where = {row[0]: row[1:3] for _, row in sections["COORDINATES"]}
    for line, row in sorted(entry for name in _NODES for entry in sections[name]):
        network.node(row[0], line, None, where.get(row[0]))
    links = sorted((*entry, name) for name in _LINKS for entry in sections[name])
    for line, row, _ in links:
        if len(row) < 3:
            raise FormatError("this row is short: a link needs an id and two nodes", line)
        network.link(row[1], row[2], line, row[0])
    states = _Statuses([(row, kind) for _, row, kind in links], sections["STATUS"], source.notes)
    units = [
        row[1].upper() for _, row in sections["OPTIONS"] if len(row) > 1 and row[0].upper().startswith("UNIT")
    ]
    unit = "metres" if units and units[-1].startswith(_METRIC) else "feet"
    lengths = np.array([_number(row, 3) if kind == "PIPES" else np.nan for _, row, kind in links])
    parsed = network.parsed(
        length_km=np.where(lengths >= 0, lengths, np.nan) * KM[unit],
        two_way=~states.one_way if settings.directed else None,
        sources=sorted(network.index[row[0]] for name in _NODES[1:] for _, row in sections[name]),
        demand=without_inflows(_demands(sections, network), source.notes),
        origins={"length_km": f"the pipes, in {unit}"},
        mirrors="never",
    )
    if closed := states.closed.sum():
        source.notes.append(
            f"Left out {closed} link(s) that start closed."
            if settings.drop_closed
            else f"Kept {closed} link(s) that start closed. To leave them out, pass --drop-closed."
        )
    if states.one_way.any() and settings.directed is None:
        source.notes.append(
            f"{states.one_way.sum()} pump(s) or valve(s) that pass water one way were read as two-way "
            "links. To hold "
            "them to their direction, pass --directed with --sources."
        )
    if not ended:
        # EPANET does not need [END], but it does refuse a node without links.
        if len(np.unique(parsed.ends)) < len(parsed.ids):
            raise FormatError(
                "there is no [END], and some nodes have no link; the file is cut short",
                source.text.rstrip().count("\n") + 1,
            )
        source.notes.append("The file has no [END]; check that it is complete.")
    return parsed.with_links_where(~states.closed) if settings.drop_closed else parsed


def _number(row: list[str], position: int) -> float:
    """NaN if it is missing or is none."""
    try:
        return value if abs(value := float(row[position])) < 1e100 else np.nan
    except (IndexError, ValueError):
        return np.nan


def _demands(sections: Sections, network: Declared) -> np.ndarray:
    """Base demands, in the file's flow unit. A junction's rows in [DEMANDS] take the place of its own."""
    own = {row[0]: np.nan_to_num(_number(row, 2)) for _, row in sections["JUNCTIONS"]}
    listed: dict[str, float] = defaultdict(float)
    for _, row in sections["DEMANDS"]:
        listed[row[0]] += np.nan_to_num(_number(row, 1))
    return np.array(
        [listed.get(label, own[label]) if label in own else 0.0 for label in map(str, network.index)]
    )


class _Statuses:
    """Which links start closed, and which pass water one way only."""

    def __init__(
        self, links: list[tuple[list[str], str]], changes: list[tuple[int, list[str]]], notes: list[str]
    ) -> None:
        self.ids, kinds = [row[0] for row, _ in links], np.array([kind for _, kind in links], str)
        last = np.array(
            [row[-1].upper() if kind == "PIPES" and len(row) > 6 else "" for row, kind in links], str
        )
        is_check, is_pump = np.char.startswith(last, "CV"), kinds == "PUMPS"
        regulates = np.array(
            [kind == "VALVES" and "".join(row[4:5]).upper()[:3] in ("PRV", "PSV") for row, kind in links],
            bool,
        )
        self.closed = np.char.startswith(last, "CLOSED")
        for i in np.flatnonzero(is_pump).tolist():
            row = links[i][0]
            self.closed[i] = any(
                row[j].upper().startswith("SPEE") and _number(row, j + 1) == 0 for j in range(3, len(row), 2)
            )
        is_fixed_open, index = np.zeros(len(links), bool), {label: i for i, label in enumerate(self.ids)}
        for line, row in changes:
            if len(row) == 2 and row[0] not in index:
                notes.append(f"Line {line} sets the status of {row[0]!r}, which is no link.")
            chosen = np.array(
                self._between(*row[:2]) if len(row) > 2 else [index[row[0]]] if row[0] in index else [], int
            )
            chosen, word = chosen[~is_check[chosen]], row[-1].upper()
            if word.startswith(("OPEN", "CLOSED")):
                self.closed[chosen], is_fixed_open[chosen] = word[0] == "C", word[0] == "O"
            elif not np.isnan(setting := _number(row, -1)) or word.startswith(
                "ACTIVE"
            ):  # a speed, or a valve's setting
                chosen = chosen[kinds[chosen] != "PIPES"]
                self.closed[chosen], is_fixed_open[chosen] = is_pump[chosen] & (setting == 0), False
        self.one_way = is_check | is_pump | (regulates & ~is_fixed_open)

    def _between(self, first: str, last: str) -> list[int]:
        """A range goes by the numbers that ids begin with if both its ends have one, and else by text."""
        by_number = min(_leading_number(first), _leading_number(last)) > 0
        key, order = (_leading_number, self._by_number) if by_number else (str, self._by_text)
        low, high = (
            find(order, key(end), key=lambda i: key(self.ids[i]))
            for find, end in ((bisect_left, first), (bisect_right, last))
        )
        return order[low:high]

    @cached_property
    def _by_number(self) -> list[int]:
        return sorted(range(len(self.ids)), key=lambda i: _leading_number(self.ids[i]))

    @cached_property
    def _by_text(self) -> list[int]:
        return sorted(range(len(self.ids)), key=self.ids.__getitem__)


def _leading_number(text: str) -> Value:
    return int(found[0]) if (found := re.match(r"[+-]?[0-9]{1,18}", text)) else 0


def _sections(text: str) -> tuple[Sections, bool]:
    """The rows of the sections that matter, and whether the file reached [END]."""
    sections: Sections = {name: [] for name in _READ}
    section, number = "", 0
    for number, whole in enumerate(text.rstrip().split("\n"), 1):
        line = whole.partition(";")[0].strip()
        if line.startswith("["):
            name = line[1:].partition("]")[0].strip().upper()
            if "]" in line and name in (*_READ, *_OTHERS.split()):
                section = name
            elif section != "TITLE":
                raise FormatError(f"{line!r:.40} is not a section of an EPANET file", number)
            if section == "END":
                return sections, True
        elif section in sections and (
            row := [a or b for a, b in _WORD.findall(line)]
            if '"' in line or not line.isascii()
            else line.split()
        ):
            sections[section].append((number, row))
    last = sections[section][-2:] if section in _LINKS else []
    if (
        last
        and last[-1][0] == number
        and not text.endswith("\n")
        and len(last[-1][1]) < min(len(last[0][1]), 6)
    ):
        raise FormatError("the file ends in the middle of a link; it is cut short", number)
    return sections, False
