"""A file that is being read, with the user's settings and the limits that every reader shares."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from reljax._formats.attributes.roles import ColumnMap
from reljax._formats.decoding import decoded_text
from reljax._formats.errors import FormatError
from reljax._formats.foreign import refuse_foreign_bytes
from reljax._formats.unpack import Content, read_within_limit, unpacked

STANDARD_INPUT = "-"
# Some formats only declare how many nodes there are, so a file of a few bytes could ask for all the memory.
MAX_NODES = 10_000_000
# Levels of nesting in JSON, XML and GML. Networks need a handful, and recursion is safe at this depth.
MAX_DEPTH = 64
# A number beyond this is damage and no measurement. Below it, a product of three still fits a float.
MAX_MAGNITUDE = 1e100


@dataclass(frozen=True)
class Settings:
    """What the user said of how to read the files: the keyword arguments of `read`, which describes them."""

    directed: bool | None = None
    encoding: str | None = None
    header: bool | None = None
    column: str | None = None
    column_is: str | None = None
    keep_both_directions: bool = False
    keep_out_of_service: bool = False
    drop_closed: bool = False
    entries: str | None = None
    sheet: str | None = None
    terminal_file: str | os.PathLike[str] | None = None
    probability_file: str | os.PathLike[str] | None = None
    ends: Sequence[str] | None = None
    ignore: Sequence[str] = ()
    out_of_service: Sequence[str] = ()
    fold_both_directions: bool = False
    length_unit: str | None = None
    missing_length_km: float | None = None
    nodes: Sequence[str | os.PathLike[str]] = ()
    node_sheet: str | None = None
    tolerance: float | None = None
    groups: str | os.PathLike[str] | None = None
    group_sheet: str | None = None
    p_group_fail: float | None = None
    group_repair_hours: float | None = None
    no_groups: bool = False
    map: Sequence[str] = ()

    # These two are not the user's to give.
    study_map: Sequence[str] = ()  # the roles that a study file gives, which yield to those of `map`
    candidate_columns: Sequence[str] = ()  # those of the table of candidates, which `map` may be about too


class Source:
    """A file, the settings to read it with, and the notes taken while reading it.

    Its content is loaded on first use, since the name of a TopoHub network comes as a `Source` too.

    Attributes
    ----------
    item : what --map calls a row of its links: "link", or "candidate" for one that could be built.
    notes : what was decided on the user's behalf, a sentence each.
    is_used : for each sheet or table that holds data, by its file and a phrase, whether it has been read.
    faults : for a field of the graph whose column is at fault, the sentence that says so.
    choices : the settings that were left open and have been guessed, such as the sheet, by their names.
    """

    def __init__(self, path: str | os.PathLike[str], settings: Settings, item: str = "link") -> None:
        self.item = item
        self.path = Path(path)
        self.settings = settings
        self.is_piped = path == STANDARD_INPUT
        self.column_map = ColumnMap.of(settings.map, settings.study_map)
        self.notes: list[str] = []
        self.is_used: dict[tuple[Path, str], bool] = {}
        self.faults: dict[str, str] = {}
        self.choices: dict[str, str | bool] = {}

    def beside(self, path: str | os.PathLike[str]) -> "Source":
        """Another file of the same network, whose notes and the like join those of this one."""
        other = Source(path, self.settings)
        other.notes = self.notes
        other.is_used = self.is_used
        other.faults = self.faults
        other.choices = self.choices
        return other

    def item_of(self, item: str) -> str:
        """What --map calls a row of this file's table of links, nodes or groups."""
        return self.item if item == "link" else item

    def account_for(self, phrase: str, is_used: bool = False) -> None:
        """Record a sheet or a table that holds data. The `phrase` is such as "the table mpc.dcline"."""
        key = self.path.absolute(), phrase
        self.is_used[key] = is_used or self.is_used.get(key, False)

    def asks_for(self, column: str) -> bool:
        """Whether a setting names a column, which a reader must then pass on even if it is the format's."""
        settings = self.settings
        is_named = column == settings.column or column in settings.ignore
        return is_named or any(entry.is_about(column) for entry in self.column_map.entries)

    def defer_fault(self, field: str, subject: str, error: FormatError) -> None:
        """Note a fault in what only some questions need, and keep it as the error that those get.

        `field` is that of the graph, and `subject` is a plural such as "The lengths".
        """
        self.faults[field] = f"{subject} were not used: {error}."
        self.notes.append(self.faults[field])

    def note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    @cached_property
    def _content(self) -> Content:
        if self.is_piped:
            return unpacked(read_within_limit(sys.stdin.buffer), name="")
        if self.path.is_dir():
            raise FormatError("this is a folder, and not PyPSA's, which has buses.csv; name a file in it")
        with self.path.open("rb") as file:
            data = read_within_limit(file, known_size=self.path.stat().st_size)
        return unpacked(data, self.path.name)

    @cached_property
    def data(self) -> bytes:
        """The content as bytes, after any unpacking."""
        refuse_foreign_bytes(self._content.data)
        return self._content.data

    @cached_property
    def text(self) -> str:
        """The content as text, with every line ending as "\\n". It is never empty."""
        return decoded_text(self.data, self.settings.encoding, self.notes)

    @property
    def extension(self) -> str:
        """The extension in lower case. For a compressed file, it is that of the file inside."""
        return Path(self._content.name).suffix.lower()


def check_size(num_nodes: int, line: int) -> int:
    """A declared number of nodes, once it is known to be within the limit."""
    if num_nodes > MAX_NODES:
        raise FormatError(f"{num_nodes:,} nodes are declared, over the limit of {MAX_NODES:,}", line)
    return num_nodes
