"""The values that a file gives its links, its nodes or its groups, and which of them were put to use."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from reljax._formats.attributes.cells import (
    BLANK,
    amount,
    decimal_marks,
    looks_numeric,
    refuse_spreadsheet_error,
    split_unit,
    text_of,
    word_of,
)
from reljax._formats.attributes.names import kind_of, simplified
from reljax._formats.errors import FormatError
from reljax._formats.source import MAX_MAGNITUDE
from reljax._graph.labels import Column, shortened
from reljax._types import Value

# What a column holds is judged from this many of its cells, so that judging costs little in a large file.
_SAMPLE_CELLS = 1000


@dataclass(frozen=True)
class Columns:
    """The named columns of a table, or the attributes of a graph format laid out as columns.

    An *item* is the link, the node or the group that a row describes.

    Attributes
    ----------
    item : "link", "node" or "group".
    cells : for each column's name, one cell an item. It is None where the item lacks that attribute.
    lines : the line of the file that each item stands on. It is empty if that is not known.
    uses : for each column that was read, what it was read as. Every `Columns` that is derived from this one
        shares the dictionary, so a use that is recorded on any of them shows on all.
    may_be_blank : whether an item that is given no probability never fails. Otherwise that is an error.
    file : the file that the columns stand in, if that is not the network's own.
    """

    item: str
    cells: Mapping[str, Sequence[Value]] = field(default_factory=dict)
    lines: Sequence[int | None] = ()
    uses: dict[str, str] = field(default_factory=dict)
    may_be_blank: bool = False
    file: str = ""

    @classmethod
    def from_attributes(
        cls, item: str, attributes: Sequence[Mapping[str, Value]], lines: Sequence[int | None] = ()
    ) -> "Columns":
        """From one dictionary an item. Only links must all have a probability if any has."""
        names = dict.fromkeys(name for own in attributes for name in own)
        cells = {str(name): [own.get(name) for own in attributes] for name in names}
        return cls(item, cells, lines, may_be_blank=item != "link")

    def of_kind(self, *kinds: str) -> list[str]:
        """The names of the columns of these kinds (see `names`), in the order of the kinds."""
        return [name for kind in kinds for name in self.cells if kind_of(name) == kind]

    def without(self, names: Sequence[str]) -> "Columns":
        """All but these columns, whatever their case and punctuation."""
        dropped = set(map(simplified, names))
        kept = {name: cells for name, cells in self.cells.items() if simplified(name) not in dropped}
        return replace(self, cells=kept)

    def with_column(self, name: str, cells: Sequence[Value]) -> "Columns":
        """With one column added or replaced."""
        return replace(self, cells={**self.cells, name: cells})

    def with_unit_columns(self) -> "Columns":
        """With the words of a column such as length_unit joined to the cells of length, as in "12 km"."""
        cells = dict(self.cells)
        known_names = {simplified(name): name for name in self.cells if kind_of(name)}
        for name, units in self.cells.items():
            stem, word, suffix = simplified(name).rpartition("unit")
            if word and suffix in ("", "s") and stem in known_names:
                owner = known_names[stem]
                pairs = zip(map(text_of, cells[owner]), map(text_of, units), strict=True)
                cells[owner] = [f"{value} {unit}".strip() if value else "" for value, unit in pairs]
                self.uses[name] = "unit"
        return replace(self, cells=cells)

    def at(self, positions: np.ndarray) -> "Columns":
        """The rows at these positions, which may repeat."""
        rows = positions.tolist()
        cells = {name: [column[row] for row in rows] for name, column in self.cells.items()}
        lines = [self.lines[row] for row in rows] if self.lines else ()
        return replace(self, cells=cells, lines=lines)

    def with_uses(self) -> list[Column]:
        """Each column with what it was read as, also those that a reader has taken out of `cells`."""
        return [Column(self.item, name, self.uses.get(name)) for name in {**self.uses, **self.cells}]

    def note_unused(self, whose: str, notes: list[str]) -> None:
        """Name the columns that nothing has read, since the user may have expected them to count."""
        unused = [repr(name) for name in self.cells if name not in self.uses]
        if unused:
            notes.append(f"Of the {whose}' columns, {shortened(unused)} went unused.")

    def line(self, row: int) -> int | None:
        return self.lines[row] if self.lines else None

    def first_line_where(self, mask: np.ndarray) -> int | None:
        """The line of the first item of an (items,) mask, which must have one."""
        return self.line(int(np.argmax(mask)))

    def sample(self, name: str) -> list[str]:
        """The text of a column's first cells that are not blank."""
        texts = map(text_of, self.cells[name])
        filled = (text for text in texts if text.casefold() not in BLANK)
        return list(islice(filled, _SAMPLE_CELLS))

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds any number. It is then meant as numbers, and other cells are faults."""
        return any(map(looks_numeric, self.sample(name)))

    def has_units(self, name: str, units: Mapping[str, float]) -> bool:
        """Whether a column's cells give their own units, as far as the first one shows."""
        sample = self.sample(name)
        if not sample:
            return False
        _, unit_size = split_unit(sample[0], units)
        return unit_size is not None

    def converted(self, name: str, convert: Callable[[str, int | None], Value]) -> list[Value]:
        """`convert(text, line)` of every cell. Columns repeat their values, so each is converted once."""
        seen: dict[str, Value] = {}
        values = []
        for row, cell in enumerate(self.cells[name]):
            text = "" if cell is None else str(cell)
            if text not in seen:
                seen[text] = convert(text_of(text), self.line(row))
            values.append(seen[text])
        return values

    def words(self, name: str, *, may_hold_errors: bool = False) -> list[str]:
        """The `word_of` every cell. A spreadsheet's error is refused, unless the column `may_hold_errors`."""

        def convert(text: str, line: int | None) -> str:
            if not may_hold_errors:
                refuse_spreadsheet_error(text, name, line)
            return word_of(text)

        return self.converted(name, convert)

    def amounts(
        self, name: str, scale: float | None = 1, units: Mapping[str, float] = {}, signed: bool = False
    ) -> np.ndarray:
        """(items,) the numbers of a column times `scale`, with NaN for a blank.

        A cell may give one of `units`, whose size then takes the place of `scale`. With no scale, it must.
        A negative number is an error unless the column is `signed`.
        """
        marks = self._decimal_marks(name, units)
        if scale is not None and "," not in marks:
            values = _plain_numbers(self.cells[name], signed)
            if values is not None:
                return values * scale

        def convert(text: str, line: int | None) -> float:
            if text.casefold() in BLANK:
                return np.nan
            number, unit_size = split_unit(text, units)
            value = amount(number, name, marks, line)
            factor = unit_size or scale
            if factor is None:
                raise FormatError(f"{name!r} is {text}, with no unit", line)
            if value < 0 and not signed:
                raise FormatError(f"{name!r} is {text}, but cannot be negative", line)
            return value * factor

        return np.array(self.converted(name, convert), float)

    def _decimal_marks(self, name: str, units: Mapping[str, float]) -> set[str]:
        """The decimal marks that a column shows, or failing that, those that the others show."""
        if own := decimal_marks(split_unit(text, units)[0] for text in self.sample(name)):
            return own
        return decimal_marks(text_of(cell) for cells in self.cells.values() for cell in cells[:_SAMPLE_CELLS])


def _plain_numbers(cells: Sequence[Value], signed: bool) -> np.ndarray | None:
    """The cells, if NumPy can read them all as valid numbers. Otherwise they must be read one by one."""
    try:
        values = np.array(cells, float)
    except (ValueError, TypeError, OverflowError):
        return None
    if values.ndim != 1 or (abs(values) > MAX_MAGNITUDE).any():
        return None
    if not signed and (values < 0).any():
        return None
    return values


@contextmanager
def noting_faults(name: str, notes: list[str]) -> Iterator[None]:
    """Turn a fault in a column that the question may not need into a note.

    The rest of the `with` block is then skipped, and the code after it runs.
    """
    try:
        yield
    except FormatError as error:
        notes.append(f"Column {name!r} was not used: {error}.")
