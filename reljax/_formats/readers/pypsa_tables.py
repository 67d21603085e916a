"""The CSV files of a PyPSA folder: one for each sort of component, and one for each attribute with a series.

The first column of a component's file holds the names. PyPSA leaves out a column that has only defaults.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from reljax._formats.attributes.cells import TRUTH_VALUES, word_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import simplified
from reljax._formats.errors import FormatError, TableRow, in_file
from reljax._formats.source import MAX_MAGNITUDE, Source
from reljax._formats.tables.cell_rows import by_column, same_spelling
from reljax._formats.tables.text_rows import split_text

# The files that cannot matter to what is joined to what, or to who is served.
IDLE_FILES = (
    *("network", "snapshots", "investment_periods", "carriers", "line_types", "transformer_types"),
    *("global_constraints", "shapes", "shunt_impedances", "sub_networks"),
)
# PyPSA's own attributes, which are electrical, economic or results. The few that matter are read by name.
_OWN_ATTRIBUTE = re.compile(
    r"[xyrgb](_pu(_eff)?)?|[pq]\d*(_set|_init|_dispatch|_store)?|[spe]_(nom|min|max|sum).*|v_(nom|mag|ang).*"
    r"|(mu|tap|ramp_limit|phase_shift|maintenance|state_of_charge|efficiency|marginal)(_.*|\d*)|.*_cost(_.*)?"
    r"|type|model|carrier|unit|location|control|generator|sub_network|sign|weight|bus\d*|discount_rate"
    r"|build_year|lifetime|terrain_factor|committable|maintainable|(min_)?(up|down)_time(_before)?"
    r"|start_up|shut_down|(cyclic_)?delay\d*"
)


class ComponentTable:
    """One file of the folder. One that is missing has no rows."""

    def __init__(self, folder: Source, stem: str) -> None:
        self.path = folder.path / f"{stem}.csv"
        self.cells: dict[str, list[str]] = {}
        self.names: list[str] = []
        self.lines: list[int] = []
        self._folder = folder
        if not self.path.is_file():
            return
        with in_file(self.path):
            rows = split_text(same_spelling(folder.beside(self.path).text), ",").rows
            if rows.cells:
                body = rows.starting_at(1)
                self.cells = by_column(body, rows.cells[0], len(rows.cells[0]), rows.lines[0])
                # PyPSA writes the names first, but a spreadsheet's user may have moved them.
                self.names = self.cells.pop("name" if "name" in self.cells else next(iter(self.cells)))
                self.lines = body.lines

    def __len__(self) -> int:
        return len(self.names)

    def fault(self, cause: str, row: int) -> FormatError:
        error = FormatError(cause, self.lines[row])
        error.file = str(self.path)
        return error

    def texts(self, name: str, default: str = "") -> list[str]:
        return [cell or default for cell in self.cells.get(name, [""] * len(self))]

    def numbers(self, name: str, default: float) -> np.ndarray:
        """(rows,) values. An infinite one, which PyPSA has for no limit, is made merely huge."""
        values = np.empty(len(self))
        for row, text in enumerate(self.texts(name, "nan")):
            try:
                values[row] = float(text)
            except ValueError:
                raise self.fault(f"{name!r} is {text!r:.40}, which is not a number", row) from None
        return np.where(np.isnan(values), default, values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE))

    def flags(self, name: str, default: bool) -> np.ndarray:
        """(rows,) truth values."""
        words = [word_of(text) for text in self.texts(name, str(default))]
        for row, word in enumerate(words):
            if word not in TRUTH_VALUES:
                raise self.fault(f"{name!r} is {word!r:.40}, but must be true or false", row)
        return np.array([TRUTH_VALUES[word] for word in words], bool)

    def buses(self, name: str, position_of: dict[str, int]) -> np.ndarray:
        """(rows,) the positions of the buses that a column names."""
        if len(self) and name not in self.cells:
            raise self.fault(f"there is no column {name!r}; PyPSA's names and commas must be kept", 0)
        texts = self.texts(name)
        for row, text in enumerate(texts):
            if text not in position_of:
                raise self.fault(f"{name!r} is {text!r:.40}, which is not in buses.csv", row)
        return np.array([position_of[text] for text in texts], np.int64)

    def users_columns(self) -> dict[str, list[str]]:
        """Those that are not PyPSA's own, and any that the user has asked about."""
        settings = self._folder.settings
        asked = [entry.column for entry in self._folder.column_map.entries]
        wanted = set(map(simplified, [*asked, *settings.ignore, settings.column or ""]))
        return {
            name: cells
            for name, cells in self.cells.items()
            if not _OWN_ATTRIBUTE.fullmatch(name) or simplified(name) in wanted
        }

    def account_for_columns(self) -> None:
        """For a table whose rows are neither links nor nodes, so that no role can be given to its columns."""
        for name, cells in self.cells.items():
            if name != "active" and not _OWN_ATTRIBUTE.fullmatch(name) and any(cells):
                self._folder.account_for(f"the column {name!r} of {self.path.name}")


def gathered(item: str, tables: Sequence[ComponentTable], cells: Sequence[dict[str, list[str]]]) -> Columns:
    """The `cells` of each table, one below the other. They are blank where a table lacks the column."""
    columns: dict[str, list[str]] = {name: [] for own in cells for name in own}
    lines = []
    for table, own in zip(tables, cells, strict=True):
        for name, column in columns.items():
            column += own.get(name, [""] * len(table))
        lines += [TableRow(line, f"line {line} of {table.path.name}") for line in table.lines]
    return Columns(item, columns, lines, may_be_blank=item != "link")


def account_for_files(folder: Source, read: Sequence[str]) -> None:
    """Record each CSV file that is not `read`, cannot be said not to matter, and was not given by a flag."""
    settings = folder.settings
    given = {Path(path).resolve() for path in (*settings.nodes, settings.groups) if path}
    for path in sorted(folder.path.glob("*.csv")):
        _, _, attribute = path.stem.removesuffix("-pw").partition("-")
        is_own_series = attribute == "status" or _OWN_ATTRIBUTE.fullmatch(attribute)
        if path.stem not in (*read, *IDLE_FILES) and not is_own_series and path.resolve() not in given:
            folder.account_for(f"the file {path.name}")
