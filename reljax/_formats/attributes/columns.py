"""The values that a file gives its links, its nodes or its groups, and which of them were put to use."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import (
    BLANK,
    POINT_MAY_PART_THOUSANDS,
    amount,
    decimal_marks,
    has_a_suffix,
    is_measurement,
    refuse_spreadsheet_error,
    split_unit,
    text_of,
    word_of,
)
from reljax._formats.attributes.names import counts_people, is_stated, kind_of, simplified
from reljax._formats.attributes.roles import IGNORE, map_flag
from reljax._formats.attributes.units import ONE, Dimension, Unit
from reljax._formats.errors import FormatError, in_file
from reljax._formats.source import MAX_MAGNITUDE, Source
from reljax._types import Value

# What a column holds is judged from this many of its cells, so that judging costs little in a large file.
_SAMPLE_CELLS = 1000


class Measured(NamedTuple):
    """The (items,) values of a quantity, and whether each is given by the km."""

    values: np.ndarray
    is_by_length: np.ndarray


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
    roles : for a column that was read, the role that would read it so again, if its name alone might not.
        It is shared as `uses` is.
    prefixes : for a column whose name another table has too, what sets it apart in --map, such as "nodes:".
    has_semicolons : whether those part the table's cells, as they do where the comma is the decimal mark.
    """

    item: str
    cells: Mapping[str, Sequence[Value]] = field(default_factory=dict)
    lines: Sequence[int | None] = ()
    uses: dict[str, str] = field(default_factory=dict)
    may_be_blank: bool = False
    file: str = ""
    roles: dict[str, str] = field(default_factory=dict)
    prefixes: Mapping[str, str] = field(default_factory=dict)
    has_semicolons: bool = False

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

    def without_exactly(self, names: Sequence[str]) -> "Columns":
        return replace(self, cells={name: cells for name, cells in self.cells.items() if name not in names})

    def with_column(self, name: str, cells: Sequence[Value]) -> "Columns":
        """With one column added or replaced."""
        return replace(self, cells={**self.cells, name: cells})

    def with_headings(self, headings: Sequence[str]) -> "Columns":
        """With these names, which are its own in order, but of which some have been given a role."""
        return replace(self, cells=dict(zip(headings, self.cells.values(), strict=True)))

    def use(self, name: str, use: str, role: str | None = None) -> None:
        """Record that a column was read. `use` is in words for the user, and `role` as --map takes it."""
        self.uses[name] = use
        if role is not None:
            self.roles[name] = role

    def flag(self, name: str, role: str) -> str:
        """The --map that would give this column that role."""
        return map_flag(self.prefixes.get(name, "") + name, role)

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        """Within this context, an error that offers no --map gets the one that sets the column aside."""
        try:
            yield
        except FormatError as error:
            if "--map" not in error.cause:
                error.cause += f"; or to do without the column, pass {self.flag(name, IGNORE)}"
            raise

    def at(self, positions: np.ndarray) -> "Columns":
        """The rows at these positions, which may repeat."""
        rows = positions.tolist()
        cells = {name: [column[row] for row in rows] for name, column in self.cells.items()}
        lines = [self.lines[row] for row in rows] if self.lines else ()
        return replace(self, cells=cells, lines=lines)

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
        return any(map(is_measurement, self.sample(name)))

    def holds_amounts(self, name: str) -> bool:
        """The same, but a number with a unit that is not known counts too, so that it will be reported."""
        return self.is_numeric(name) or any(map(has_a_suffix, self.sample(name)))

    def holds_data(self, name: str) -> bool:
        return any(text_of(cell).casefold() not in BLANK for cell in self.cells[name] if cell not in ([], {}))

    def first_unit(self, name: str, dimensions: tuple[Dimension, ...]) -> Unit | None:
        """The first unit that the top cells of a column give, if any does."""
        units = (unit for _, unit in (split_unit(text, dimensions) for text in self.sample(name)))
        return next(filter(None, units), None)

    def converted(self, name: str, convert: Callable[[str, int | None], Value]) -> list[Value]:
        """`convert(text, line)` of every cell. Columns repeat their values, so each is converted once."""
        seen: dict[str, Value] = {}
        values = []
        with self.reading(name):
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

    def amounts(self, name: str, signed: bool = False) -> np.ndarray:
        """(items,) the numbers of a column, with NaN for a blank. Only if `signed` may one be negative."""
        return self.measured(name, ONE, ONE, (), signed).values

    def measured(
        self,
        name: str,
        unit: Unit | None,
        base: Unit,
        dimensions: tuple[Dimension, ...],
        signed: bool = False,
    ) -> Measured:
        """The same for a quantity, as multiples of `base`.

        A cell may give a unit of one of the `dimensions`, and is otherwise in `unit`. If that is None, every
        cell but a 0 must give one.
        """
        marks = self.decimal_marks(name, dimensions)
        if unit is not None and "," not in marks:
            values = _plain_numbers(self.cells[name], signed)
            if values is not None:
                return Measured(
                    values * float(unit.size / base.size), np.full(len(values), unit.is_by_length)
                )

        def convert(text: str, line: int | None) -> tuple[float, bool]:
            if text.casefold() in BLANK:
                return np.nan, unit is not None and unit.is_by_length
            number, own_unit = split_unit(text, dimensions)
            value = amount(number, name, marks, line)
            found = own_unit or unit or (None if value else base)
            if found is None:
                raise FormatError(f"{name!r} is {text}, with no unit", line)
            if value < 0 and not signed:
                raise FormatError(f"{name!r} is {text}, but cannot be negative", line)
            return value * _ratio(found, base), found.is_by_length

        pairs = np.array(self.converted(name, convert), float).reshape(-1, 2)
        return Measured(pairs[:, 0], pairs[:, 1] > 0)

    def decimal_marks(self, name: str, dimensions: tuple[Dimension, ...]) -> set[str]:
        """The decimal marks that a column shows, or failing that, those that the others show."""
        if own := decimal_marks(split_unit(text, dimensions)[0] for text in self.sample(name)):
            return own
        # A count is whole, so a mark before its last three digits parts thousands.
        if counts_people(name):
            return {","} if any("." in text for text in self.sample(name)) else {"."}
        return decimal_marks(text_of(cell) for cells in self.cells.values() for cell in cells[:_SAMPLE_CELLS])

    def doubtful_point(self, name: str, dimensions: tuple[Dimension, ...]) -> str | None:
        """A cell such as 8.760 that may be 8760, since semicolons go with points between thousands."""
        if not self.has_semicolons or self.decimal_marks(name, dimensions):
            return None
        numbers = (split_unit(text, dimensions)[0] for text in self.sample(name))
        return next(filter(POINT_MAY_PART_THOUSANDS.fullmatch, numbers), None)


def _ratio(unit: Unit, base: Unit) -> float:
    """In integers, since to divide two fractions for each cell would be slow."""
    return unit.size.numerator * base.size.denominator / (unit.size.denominator * base.size.numerator)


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
def deferring_faults(field: str, columns: Columns, name: str, source: Source) -> Iterator[None]:
    """For reading a column that only some questions need, such as the lengths, into the graph's `field`.

    A fault in it is noted, and kept as the error that such a question gets. No other column or default may
    then take its place. The rest of the `with` block is skipped, and the code after it runs. If the user has
    named the column, the error is raised at once.
    """
    try:
        with in_file(columns.file), columns.reading(name):
            yield
    except FormatError as error:
        if is_stated(name):
            raise
        source.faults[field] = f"Column {name!r} was not used: {error}."
        source.notes.append(source.faults[field])
