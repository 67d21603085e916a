"""The sections of an EPANET input file, as rows of words, and which of them can matter."""

import re
from typing import NamedTuple

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.source import MAX_MAGNITUDE

SOURCE_SECTIONS = ("RESERVOIRS", "TANKS")
NODE_SECTIONS = ("JUNCTIONS", *SOURCE_SECTIONS)
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
_READ_SECTIONS = (
    *NODE_SECTIONS,
    *LINK_SECTIONS,
    *("STATUS", "COORDINATES", "DEMANDS", "PATTERNS", "OPTIONS", "TAGS"),
)
# These open and close links or draw water, but only a simulation could tell when and how much.
UNREAD_SECTIONS = ("CONTROLS", "RULES", "EMITTERS", "LEAKAGE")
# These cannot matter: they are about heads, energy, water quality (as SOURCES is), reports and the drawing.
_IMMATERIAL_SECTIONS = (
    *("TITLE", "CURVES", "ENERGY", "QUALITY", "REACTIONS", "SOURCES", "MIXING", "TIMES", "REPORT"),
    *("VERTICES", "LABELS", "BACKDROP", "ROUGHNESS"),
)
# Any other name is an error, since the links under a misspelled [PIPES] would be lost.
_ALL_SECTIONS = (*_READ_SECTIONS, *UNREAD_SECTIONS, *_IMMATERIAL_SECTIONS, "END")
# A quote counts only at the start of a word, so that 12" is a word.
_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
# A pipe or a valve has this many words before its optional ones, the last of which is a pipe's status.
REQUIRED_WORDS = 6


class SectionRow(NamedTuple):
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

    def checked_number(self, position: int, what: str) -> float:
        """The same, but an error in place of NaN. `what` is such as "the demand"."""
        value = self.number(position)
        if np.isnan(value):
            found = f"{self.words[position]!r:.40}" if position < len(self.words) else "missing"
            raise FormatError(f"{what} is {found}, but must be a number", self.line)
        return value


Sections = dict[str, list[SectionRow]]


def split_sections(text: str) -> tuple[Sections, bool]:
    """The rows of the sections that can matter, and whether the file reached [END]."""
    sections: Sections = {name: [] for name in (*_READ_SECTIONS, *UNREAD_SECTIONS)}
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
            sections[section].append(SectionRow(line, section, _words(content)))

    if section in LINK_SECTIONS and not text.endswith("\n"):
        _refuse_cut_link(sections[section], last_line=len(lines))
    return sections, False


def _words(content: str) -> list[str]:
    # To EPANET only spaces and tabs part words, but `split` would also take a no-break space.
    if '"' in content or not content.isascii():
        return [quoted or plain for quoted, plain in _WORD.findall(content)]
    return content.split()


def _refuse_cut_link(rows: list[SectionRow], last_line: int) -> None:
    """A last line that lacks required words, which the link above it has, may end within a node's id."""
    if len(rows) < 2:
        return
    previous, last = rows[-2:]
    if last.line == last_line and len(last.words) < min(len(previous.words), REQUIRED_WORDS):
        raise FormatError("the file ends in the middle of a link; it is cut short", last_line)


def rows_in(sections: Sections, names: tuple[str, ...]) -> list[SectionRow]:
    """The rows of several sections, in the order of the file."""
    return sorted((row for name in names for row in sections[name]), key=lambda row: row.line)
