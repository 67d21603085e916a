"""Split a text into the names that it lists, where a name may itself hold a separator.

`New York Salt Lake City` and `A-1-B-2` can be split only by knowing the names. So a text is cut wherever that
leaves nothing but known names. The surest separators are tried alone first, so that `New York; Boston` is two
names even in a network that also has a `New` and a `York`.
"""

import re
from collections.abc import Iterable

from reljax._formats.errors import FormatError
from reljax._formats.tables.cell_rows import same_spelling

# From the surest to the least sure.
_SEPARATORS = (r"<?[-=]+>|<>|[;|>→↔⇒»\n\t]", ",", r"\s(?:[-–—/]+|to)\s", r"\s", "[-–—/]")
# Each pattern has one more of them. A run of separators is one, as where a row has empty cells.
_UP_TO = [
    re.compile(f"(?: *(?:{'|'.join(_SEPARATORS[:count])}))+ *") for count in range(1, len(_SEPARATORS) + 1)
]
_BRACKETED = re.compile(r"\[.*\]|\{.*\}|\(.*\)", re.S)
_WHOLE_NUMBER = re.compile(r"^(\d+)\.0+$")
# Names that overlap can double the readings at each step. No real list has nearly this many.
_MOST_READINGS = 64


def spelling_of(name: str) -> str:
    """The form in which names are compared. Splitting a table loses the spaces beside a comma."""
    return re.sub(" ?, ?", ",", re.sub(" +", " ", same_spelling(name).strip()))


class KnownNames:
    """The names of a network's nodes, or those of its links."""

    def __init__(self, *tiers: Iterable[str | None]) -> None:
        """Each tier has a name or None for every part. A name in an earlier tier hides one in a later."""
        self.parts_by_name: dict[str, list[int]] = {}
        for tier in reversed(tiers):
            own: dict[str, list[int]] = {}
            for part, name in enumerate(tier):
                if name:
                    own.setdefault(spelling_of(name), []).append(part)
            self.parts_by_name |= own
        self._longest = max(map(len, self.parts_by_name), default=0)

    def find(self, text: str) -> str | None:
        """The known name that a text stands for. It may be in quotes, and a spreadsheet's 7.0 is 7."""
        text = spelling_of(text)
        for name in (text, _WHOLE_NUMBER.sub(r"\1", text.strip("'\" "))):
            if name in self.parts_by_name:
                return name
        return None

    def readings(self, text: str) -> list[tuple[str, ...]]:
        """Each way to read the text as known names, with the fewest names first."""
        for listing in dict.fromkeys([text, _unbracketed(text)]):
            for separator in _UP_TO:
                if found := self._readings_by_start(listing, separator).get(len(listing)):
                    return sorted(found, key=len)
        return []

    def first_unknown(self, text: str) -> tuple[int, str]:
        """For a text with no reading: how far known names lead into it, and the piece that comes next."""
        text = _unbracketed(text)
        surest = next((separator for separator in _UP_TO if separator.search(text)), _UP_TO[0])
        start = max(self._readings_by_start(text, surest))
        return start, surest.split(text[start:])[0].strip("'\" ")

    def _readings_by_start(self, text: str, separator: re.Pattern[str]) -> dict[int, list[tuple[str, ...]]]:
        """For each place at which a name could start, the readings of all that comes before it."""
        gaps = [match.span() for match in separator.finditer(text)]
        if not gaps or gaps[-1][1] < len(text):
            gaps.append((len(text), len(text)))
        readings: dict[int, list[tuple[str, ...]]] = {0: [()]}
        if gaps[0][0] == 0:
            readings[gaps[0][1]] = [()]

        starts = [0, *(end for _, end in gaps[:-1])]
        for first_gap, start in enumerate(starts):
            if start not in readings:
                continue
            if len(readings[start]) > _MOST_READINGS:
                raise FormatError("its names can be told apart in too many ways; put > between them")
            # The name that starts here may run on over any number of gaps.
            for gap in range(first_gap, len(gaps)):
                stop, next_start = gaps[gap]
                if name := self.find(text[start:stop]):
                    longer = [(*before, name) for before in readings[start]]
                    readings.setdefault(next_start, []).extend(longer)
                if len(spelling_of(text[start:stop])) > self._longest:
                    break
        return readings


def _unbracketed(text: str) -> str:
    """A program may have written the list as ['a', 'b']."""
    return text[1:-1].strip() if _BRACKETED.fullmatch(text) else text
