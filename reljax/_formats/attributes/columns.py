"""The values that a file gives its links or its nodes, by name, and which of them were put to use."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from reljax._formats.attributes.cells import (
    BLANK,
    amount,
    decimal_marks,
    looks_numeric,
    require_whole,
    text_of,
    without_unit,
    word_of,
)
from reljax._formats.attributes.names import kind_of, simplified
from reljax._formats.errors import FormatError
from reljax._graph.labels import Column
from reljax._types import Value

_SAMPLE = 1000  # cells that are looked at to tell what a column holds


@dataclass(frozen=True)
class Columns:
    """Each has one cell an item, which is None where the item lacks that attribute.

    Attributes
    ----------
    item : "link", "node" or "group"
    lines : where each item stands in the file, if that is known.
    uses : for each column that was read, what it was read as.
    may_be_blank : whether an item that is given no probability never fails. Otherwise that is an error.
    file : where they stand, if that is not the network's own file.
    """

    item: str
    cells: Mapping[str, Sequence[Value]] = field(default_factory=dict)
    lines: Sequence[int | None] = ()
    uses: dict[str, str] = field(default_factory=dict)
    may_be_blank: bool = False
    file: str = ""

    @classmethod
    def of(
        cls, item: str, attributes: Sequence[Mapping[str, Value]], lines: Sequence[int | None] = ()
    ) -> "Columns":
        names = dict.fromkeys(name for data in attributes for name in data)
        cells = {str(name): [data.get(name) for data in attributes] for name in names}
        return cls(item, cells, lines, may_be_blank=item == "node")

    def named(self, *kinds: str) -> list[str]:
        """Those whose names are of these kinds, in the order of the kinds."""
        return [name for kind in kinds for name in self.cells if kind_of(name) == kind]

    def without(self, names: Sequence[str]) -> "Columns":
        gone = set(map(simplified, names))
        return replace(self, cells={n: cells for n, cells in self.cells.items() if simplified(n) not in gone})

    def with_unit_columns(self) -> "Columns":
        """A column such as length_unit gives its words to the cells of the one that it is named after."""
        cells, by_name = dict(self.cells), {simplified(name): name for name in self.cells if kind_of(name)}
        for name, units in self.cells.items():
            stem, mark, rest = simplified(name).rpartition("unit")
            if mark and rest in ("", "s") and (owner := by_name.get(stem)):
                pairs = zip(map(text_of, cells[owner]), map(text_of, units), strict=True)
                cells[owner] = [value and f"{value} {unit}".strip() for value, unit in pairs]
                self.uses[name] = "unit"
        return replace(self, cells=cells)

    def at(self, index: np.ndarray) -> "Columns":
        rows = index.tolist()
        cells = {name: [column[i] for i in rows] for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=self.lines and [self.lines[i] for i in rows])

    def listed(self) -> list[Column]:
        return [Column(self.item, name, self.uses.get(name)) for name in {**self.uses, **self.cells}]

    def line(self, row: int) -> int | None:
        return self.lines[row] if len(self.lines) else None

    def sample(self, name: str) -> list[str]:
        """The first cells that are not blank."""
        texts = (text for cell in self.cells[name] if (text := text_of(cell)).casefold() not in BLANK)
        return [text for _, text in zip(range(_SAMPLE), texts, strict=False)]

    def is_numeric(self, name: str) -> bool:
        return any(map(looks_numeric, self.sample(name)))

    def each(self, name: str, convert: Callable[[str, int | None], Value]) -> list[Value]:
        """`convert(text, line)` of every cell, called once for each distinct text."""
        seen: dict[str, Value] = {}
        values = []
        for row, cell in enumerate(self.cells[name]):
            text = "" if cell is None else str(cell)
            if text not in seen:
                seen[text] = convert(text_of(text), self.line(row))
            values.append(seen[text])
        return values

    def words(self, name: str) -> list[str]:
        def word(text: str, line: int | None) -> str:
            require_whole(text, name, line)
            return word_of(text)

        return self.each(name, word)

    def amounts(
        self, name: str, scale: float | None = 1, units: Mapping[str, float] = {}, signed: bool = False
    ) -> np.ndarray:
        """Numbers times `scale`, or NaN if blank. A cell may give its unit, as it must with no scale."""
        cells = self.cells[name]
        marks = decimal_marks(without_unit(text, units)[0] for text in self.sample(name))
        marks = marks or decimal_marks(
            text_of(cell) for other in self.cells.values() for cell in other[:_SAMPLE]
        )

        def convert(text: str, line: int | None) -> float:
            if text.casefold() in BLANK:
                return np.nan
            number, unit = without_unit(text, units)
            value, factor = amount(number, name, marks, line), unit or scale
            if factor is None:
                raise FormatError(f"{name!r} is {text}, with no unit", line)
            if value < 0 and not signed:
                raise FormatError(f"{name!r} is {text}, but cannot be negative", line)
            return value * factor

        if scale is not None and "," not in marks:
            with suppress(ValueError, TypeError, OverflowError):  # plain numbers need no more
                values = np.array(cells, float)
                if values.ndim == 1 and not ((abs(values) > 1e100) | ((values < 0) & (not signed))).any():
                    return values * scale
        return np.array(self.each(name, convert), float)

    def has_units(self, name: str, units: Mapping[str, float]) -> bool:
        """Whether its cells give their own."""
        return any(without_unit(text, units)[1] for text in self.sample(name)[:1])


@contextmanager
def or_noted(name: str, notes: list[str]) -> Iterator[None]:
    """A fault in a column that the question may not need is noted, and the column is left out."""
    try:
        yield
    except FormatError as error:
        notes.append(f"Column {name!r} was not used: {error}.")
