"""The one unit that demands, supplies and capacities must share, since a flow compares them.

It is the demand's. If that states none, it is the first that a supply or a capacity states. Values with no
unit are taken to be in it.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from reljax._formats.attributes.units import DEMANDS, NUMBER, Dimension, Unit, spelled, unit_of
from reljax._formats.errors import FormatError

MEGAWATT = unit_of("mw", DEMANDS)
# For a demand that counts people, which no power or flow can meet.
CUSTOMERS = Unit(Fraction(1), Dimension(carried="customers"), "customers")
_POWERS = {"power", "apparent power"}


@dataclass
class CommonUnit:
    """The `unit` so far, and a phrase for the values that are its `origin`. Both may be lacking."""

    notes: list[str]
    unit: Unit | None = None
    origin: str = ""

    @classmethod
    def described_by(cls, origin: str, notes: list[str]) -> "CommonUnit":
        """The inverse of `describe`."""
        phrase, _, text = origin.rpartition(", in ")
        return cls(notes, unit_of(spelled(text), DEMANDS) if phrase else None, phrase)

    def describe(self, origin: str) -> str:
        """The phrase for values that have been converted."""
        return origin if self.unit is None else f"{origin}, in {self.unit.text}"

    def converted(self, values: np.ndarray, unit: Unit | None, origin: str) -> np.ndarray:
        """Values that are in `unit`, in the common one. It raises if the two measure different things."""
        if unit is None or unit.dimension == NUMBER:
            if self.unit is not None:
                self.notes.append(f"With no unit given, {origin} was taken to be in {self.unit.text}.")
            return values
        if self.unit is None or self.unit.dimension == NUMBER:
            if self.origin:
                self.notes.append(
                    f"With no unit given, {self.origin} was taken to be in {unit.text}, as {origin} is."
                )
            self.unit = unit
            self.origin = origin
            return values

        if {unit.dimension.carried, self.unit.dimension.carried} == _POWERS:
            self.notes.append(
                f"The {unit.text} of {origin} were taken as {self.unit.text}, at a power factor of 1."
            )
        elif unit.dimension != self.unit.dimension:
            raise FormatError(
                f"{origin} is in {unit.text}, but {self.origin} is in {self.unit.text}; give both in units "
                'of one kind, or correct one with such as --map "COLUMN=demand (MW)"'
            )
        ratio = unit.size / self.unit.size
        if ratio != 1:
            self.notes.append(
                f"The {unit.text} of {origin} were converted to the {self.unit.text} of {self.origin}."
            )
        # To divide last keeps 300 kW at just 0.3 MW.
        return values * float(ratio.numerator) / float(ratio.denominator)
