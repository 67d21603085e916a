"""Columns that say how many parallel circuits a row stands for, and which way a link can be passed.

Such columns have common names, such as "type" or "direction", which other files use for other things. So a
column counts only if its values, too, are of the vocabularies here. Those are spelled as `word_of` gives
them, in lower case and without spaces.
"""

import numpy as np

from reljax._formats.attributes.cells import TRUTH_VALUES, are_codes
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import is_stated, kind_of, meant, vocabulary
from reljax._formats.attributes.roles import DIRECTION_KINDS, IGNORE, STATUS_KINDS
from reljax._formats.attributes.status import STATUS_WORDS
from reljax._formats.errors import FormatError
from reljax._graph.convert import MAX_EDGES

# The ways that a link can be passed, relative to the order in which its ends are listed.
BOTH = 0
FORWARD = 1
BACKWARD = -1
_DIRECTIONS = vocabulary(
    ("both twoway bothways bidirectional bi undirected mutual duplex reversible b <-> <=> ↔ --", BOTH),
    ("oneway directed unidirectional uni forward forwards fwd simplex ft -> => →", FORWARD),
    ("backward backwards reverse reversed bwd tf -1 <- <= ←", BACKWARD),
)
# A column called "type" gives directions, as Gephi's does, only if it holds nothing but these.
_DIRECTION_TYPES = {"directed", "undirected", "mutual", "oneway", "twoway", "bidirectional", "unidirectional"}


def is_topological(name: str, words: set[str]) -> bool:
    """Whether a column with this name and these words gives a status, a direction or a count of circuits."""
    kind = kind_of(name)
    if kind in (*STATUS_KINDS, *DIRECTION_KINDS):
        return words <= {"", *STATUS_WORDS, *_DIRECTIONS}
    return kind == "circuits"


def circuits(columns: Columns, notes: list[str]) -> np.ndarray | None:
    """(links,) how many parallel links each row stands for, or None if no column says."""
    for name in columns.of_kind("circuits"):
        if not columns.is_numeric(name) and not is_stated(name):
            continue
        with columns.reading(name):
            counts = _circuit_counts(columns, name)
        # A column called "parallel" may instead flag the links that run beside another.
        if meant(name) == "parallel" and set(counts.tolist()) in ({0}, {0, 1}):
            notes.append(
                f"Column {name!r} was not used: it holds only 0 and 1, and so is no count. "
                f"If it is one, pass {columns.flag(name, 'circuits')}."
            )
            continue
        columns.use(name, "parallel circuits", "circuits")
        if (counts != 1).any():
            notes.append(
                f"Column {name!r} counts parallel circuits, so {len(counts):,} row(s) were read as "
                f"{counts.sum():,} link(s) that fail one by one. "
                f"For one link a row, pass {columns.flag(name, IGNORE)}."
            )
        return counts
    return None


def _circuit_counts(columns: Columns, name: str) -> np.ndarray:
    """(links,) whole numbers. A blank is 1."""
    counts = np.nan_to_num(columns.amounts(name), nan=1)
    is_fraction = counts != np.floor(counts)
    if is_fraction.any():
        cause = f"{name!r} is {counts[is_fraction][0]:g}, which is no whole number of circuits"
        raise FormatError(cause, columns.first_line_where(is_fraction))
    if counts.sum() > MAX_EDGES:
        raise FormatError(f"{name!r} adds up to more than {MAX_EDGES:,} links")
    return counts.astype(int)


def directions(columns: Columns, unstated: int, notes: list[str]) -> np.ndarray | None:
    """(links,) BOTH, FORWARD or BACKWARD, or None if no column says. A blank cell gives `unstated`."""
    for name in columns.of_kind(*DIRECTION_KINDS):
        # A "type" is mostly about something else, so it is passed over without an error or a note.
        is_type = kind_of(name) == "type" and not is_stated(name)
        words = columns.words(name, may_hold_errors=is_type)
        distinct = set(words) - {""}
        if not distinct or (is_type and not distinct <= _DIRECTION_TYPES):
            continue

        direction_of = _direction_vocabulary(name, distinct)
        unknown = distinct - direction_of.keys()
        if unknown and not is_stated(name) and _means_something_else(name, distinct, direction_of):
            notes.append(
                f"Column {name!r} was not used, as its values are not such as one-way and two-way. "
                f"If they are yes and no, pass {columns.flag(name, 'one_way')} or "
                f"{columns.flag(name, 'two_way')}."
            )
            continue
        if unknown:
            row = next(row for row, word in enumerate(words) if word in unknown)
            raise FormatError(
                f"{name!r} is {words[row]!r:.40}, which is no direction; "
                f"write one-way or two-way, or pass {columns.flag(name, IGNORE)}",
                columns.line(row),
            )
        # Map data may also leave its two-way links blank, and then there is no B to tell it by.
        if distinct <= {"f", "t"} and "" in words:
            notes.append(
                f"In the column {name!r}, F and T were read as false and true, and not as directions. "
                f"To leave it out, pass {columns.flag(name, IGNORE)}."
            )
        kind = str(kind_of(name))
        columns.use(name, "direction", "direction" if kind == "type" else kind)
        return np.array([direction_of.get(word, unstated) for word in words])
    return None


def _direction_vocabulary(name: str, words: set[str]) -> dict[str, int]:
    """The direction that each word means, in a column with this name and these words."""
    direction_of = dict(_DIRECTIONS)
    kind = kind_of(name)
    if kind == "one_way":
        direction_of |= {word: FORWARD if is_true else BOTH for word, is_true in TRUTH_VALUES.items()}
    elif kind == "two_way":
        direction_of |= {word: BOTH if is_true else FORWARD for word, is_true in TRUTH_VALUES.items()}
    # Map data writes B for both, F for from the first end, and T for toward it.
    if "b" in words:
        direction_of |= {"f": FORWARD, "t": BACKWARD}
    return direction_of


def _means_something_else(name: str, words: set[str], direction_of: dict[str, int]) -> bool:
    """Whether a column with unknown words is not about one-way links, and so has no slips to refuse."""
    understood = [direction_of[word] for word in words if word in direction_of]
    if not understood:
        return True
    # A "direction" may be one of the compass. It is believed only if it clearly calls some link one-way.
    has_one_way = any(direction != BOTH for direction in understood)
    return kind_of(name) == "direction" and (not has_one_way or are_codes(words))


def turned_forward(ends: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The (links, 2) `ends`, with those of each BACKWARD link swapped."""
    return np.where((directions == BACKWARD)[:, None], ends[:, ::-1], ends)
