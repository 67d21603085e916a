"""Columns that change the network itself: what is in service, how many circuits, and which way.

Such columns have common names, such as "status", "type" or "direction", which other files use for other
things. So a column counts only if its values, too, are of the vocabularies here. Those are spelled as
`word_of` gives them, in lower case and without spaces.
"""

import re

import numpy as np

from reljax._formats.attributes.cells import TRUTH_VALUES, word_of
from reljax._formats.attributes.columns import Columns, noting_faults
from reljax._formats.attributes.names import kind_of, simplified, vocabulary
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._graph.convert import MAX_EDGES
from reljax._graph.labels import shortened

_STATUS_KINDS = ("status", "out_of_service", "closed")
_DIRECTION_KINDS = ("one_way", "two_way", "direction", "type")

_PLANNED = "planned proposed future underconstruction"
_IS_IN_SERVICE = TRUTH_VALUES | vocabulary(
    ("in inservice active enabled up live online operational operating existing inuse", True),
    ("energized energised lit ok act nc -1", True),
    ("out outofservice notinservice notinuse oos inactive disabled down offline", False),
    ("deenergized deenergised", False),
    (_PLANNED, False),
    ("decommissioned retired abandoned removed dismantled cancelled canceled abn", False),
)
# The names of other columns tell a power network from a water network, where "open" means the opposite.
_POWER_COLUMN = re.compile(r".*(bus|kv|ohm|breaker|switch|feeder|voltage).*")
_WATER_COLUMN = re.compile(r".*(pipe|diameter|roughness|valve|junction).*")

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

# Values this short may be codes of the file's own, such as 0 to 3, IN and NY, or N and SW. That one of them
# is also in a vocabulary is then no evidence.
_LONGEST_CODE = 2


def is_topological(name: str, words: set[str]) -> bool:
    """Whether a column with this name and these words is one that this module reads."""
    kind = kind_of(name)
    if kind in (*_STATUS_KINDS, *_DIRECTION_KINDS):
        return words <= {"", "open", "closed", *_IS_IN_SERVICE, *_DIRECTIONS}
    return kind == "circuits"


def _are_codes(words: set[str]) -> bool:
    return all(len(word) <= _LONGEST_CODE for word in words)


def in_service(columns: Columns, count: int, source: Source) -> np.ndarray:
    """(count,) mask of the items to keep. One whose status is blank or unknown is kept."""
    is_in_service = np.ones(count, bool)
    for name in _status_columns(columns, source):
        by_column = _in_service_by(columns, name, source)
        if by_column is not None:
            is_in_service = is_in_service & by_column
            columns.uses[name] = "in service"

    keeps_all = source.settings.keep_out_of_service
    if num_out := np.count_nonzero(~is_in_service):
        what = f"{num_out:,} {columns.item}(s) that are out of service"
        if keeps_all:
            source.notes.append(f"Kept {what}.")
        else:
            source.notes.append(f"Left out {what}. To keep them, pass --keep-out-of-service.")
    return np.ones(count, bool) if keeps_all else is_in_service


def _status_columns(columns: Columns, source: Source) -> list[str]:
    names = columns.of_kind(*_STATUS_KINDS)
    if not source.settings.out_of_service or columns.item != "link":
        return names
    # The user has named values of some status column, so a less usual name such as asbuilt_status will do.
    for name in columns.cells:
        if name not in names and simplified(name).endswith(("status", "state")):
            names.append(name)
    if not names:
        raise FormatError(
            "--out-of-service names values of a column such as 'status', but the links have none"
        )
    return names


def _in_service_by(columns: Columns, name: str, source: Source) -> np.ndarray | None:
    """(items,) mask by one column, or None if its values do not tell what is in service."""
    notes = source.notes
    words = _status_words(columns, name)
    distinct = set(words) - {""}
    stated_out = {word_of(word) for word in source.settings.out_of_service}
    is_in_service = _status_vocabulary(columns, name, set(words), stated_out, source)
    unknown = sorted(distinct - is_in_service.keys())

    # Short values count only if all are known. Under "state" not even then, since "in" may be Indiana.
    may_be_codes = _are_codes(distinct) and (bool(unknown) or simplified(name) == "state")
    knows_no_value = len(unknown) == len(distinct)
    if knows_no_value or (may_be_codes and distinct.isdisjoint(stated_out)):
        may_be_geographic = simplified(name) in ("state", "st")
        if len(distinct) > 1 and columns.item == "link" and not may_be_geographic:
            notes.append(
                f"Column {name!r} was not used. "
                "To say which of its values take a link out, pass --out-of-service."
            )
        return None

    # A user who has named the values that take a link out has settled these doubts.
    if not stated_out:
        if set(words) <= set(_PLANNED.split()):
            notes.append(
                f"By the column {name!r} nothing is built yet, so the network was read as it is planned."
            )
            return None
        if unknown:
            notes.append(
                f"A {columns.item} whose {name!r} is {shortened(list(map(repr, unknown)))} was taken to be "
                "in service. To leave it out, pass --out-of-service with each such value."
            )
    num_blank = words.count("")
    if num_blank and kind_of(name) == "status" and not columns.may_be_blank:
        notes.append(f"{num_blank:,} link(s) have no {name!r}, and were taken to be in service.")
    return np.array([is_in_service.get(word, True) for word in words], bool)


def _status_words(columns: Columns, name: str) -> list[str]:
    """The words of a status column, with two shorthands written out."""
    words = columns.words(name)
    # In a column called "closed", yes and no stand for closed and open.
    if kind_of(name) == "closed":
        spelled_out = {word: "closed" if is_true else "open" for word, is_true in TRUTH_VALUES.items()}
        words = [spelled_out.get(word, word) for word in words]
    # In a column of ticks, a blank means no.
    if set(words) == {"x", ""}:
        words = [word or "no" for word in words]
    return words


def _status_vocabulary(
    columns: Columns, name: str, words: set[str], stated_out: set[str], source: Source
) -> dict[str, bool]:
    """For each word that is understood in this column, whether it means in service."""
    if kind_of(name) == "out_of_service":
        return {word: not is_true for word, is_true in TRUTH_VALUES.items()}
    if stated_out:
        return _IS_IN_SERVICE | dict.fromkeys(stated_out, False)
    if "open" in words or "closed" in words:
        return _IS_IN_SERVICE | _open_and_closed(columns, name, words, source)
    return _IS_IN_SERVICE


def _open_and_closed(columns: Columns, name: str, words: set[str], source: Source) -> dict[str, bool]:
    """Which of the two means in service. An open breaker carries nothing, and nor does a closed valve."""
    keep_both = {"open": True, "closed": True}
    if source.settings.drop_closed:
        return {"open": True, "closed": False}
    # If every other word is known to mean out of service, the one that is left must mean in service.
    may_be_in_service = {word for word in words if _IS_IN_SERVICE.get(word, True)}
    if len(may_be_in_service) < 2 or columns.item == "node" or source.settings.keep_out_of_service:
        return keep_both

    # The columns of the ends, such as from_bus, have left `cells` but are still in `uses`.
    all_names = [simplified(other) for other in (*columns.uses, *columns.cells)]
    is_power = any(map(_POWER_COLUMN.fullmatch, all_names))
    is_water = any(map(_WATER_COLUMN.fullmatch, all_names))
    if is_power and not is_water:
        return {"open": False, "closed": True}
    if is_water and not is_power:
        # A closed pipe is kept, as it is in an EPANET file.
        source.notes.append(
            f"Kept the links whose {name!r} is closed. To leave them out, pass --drop-closed."
        )
        return keep_both
    raise FormatError(
        f"{name!r} is open or closed for some links, and either could mean out of service; "
        "pass --out-of-service open, --out-of-service closed or --keep-out-of-service"
    )


def circuits(columns: Columns, notes: list[str]) -> np.ndarray | None:
    """(links,) how many parallel links each row stands for, or None if no column says."""
    for name in columns.of_kind("circuits"):
        if not columns.is_numeric(name):
            continue
        # A spreadsheet's error in the column is refused here, where any other fault is only noted below.
        columns.words(name)
        with noting_faults(name, notes):
            counts = _circuit_counts(columns, name)
            columns.uses[name] = "parallel circuits"
            if (counts != 1).any():
                notes.append(
                    f"Column {name!r} counts parallel circuits, so {len(counts):,} row(s) were read as "
                    f"{counts.sum():,} link(s) that fail one by one. "
                    f"For one link a row, pass --ignore {name!r}."
                )
            return counts
    return None


def _circuit_counts(columns: Columns, name: str) -> np.ndarray:
    """(links,) whole numbers. A blank is 1."""
    counts = np.nan_to_num(columns.amounts(name), nan=1)
    is_fraction = counts != np.floor(counts)
    if is_fraction.any():
        cause = f"{counts[is_fraction][0]:g} is no whole number of circuits"
        raise FormatError(cause, columns.first_line_where(is_fraction))
    # A column called "parallel" may instead flag the links that run beside another.
    if simplified(name) == "parallel" and set(counts.tolist()) in ({0}, {0, 1}):
        raise FormatError("it holds only 0 and 1, and so is no count")
    if counts.sum() > MAX_EDGES:
        raise FormatError(f"it adds up to more than {MAX_EDGES:,} links")
    return counts.astype(int)


def directions(columns: Columns, unstated: int, notes: list[str]) -> np.ndarray | None:
    """(links,) BOTH, FORWARD or BACKWARD, or None if no column says. A blank cell gives `unstated`."""
    for name in columns.of_kind(*_DIRECTION_KINDS):
        # A "type" is mostly about something else, so it is passed over without an error or a note.
        is_type = kind_of(name) == "type"
        words = columns.words(name, may_hold_errors=is_type)
        distinct = set(words) - {""}
        if not distinct or (is_type and not distinct <= _DIRECTION_TYPES):
            continue

        direction_of = _direction_vocabulary(name, distinct)
        unknown = distinct - direction_of.keys()
        if unknown and _means_something_else(name, distinct, direction_of):
            notes.append(f"Column {name!r} was not used, as its values are not such as one-way and two-way.")
            continue
        if unknown:
            row = next(row for row, word in enumerate(words) if word in unknown)
            raise FormatError(
                f"{name!r} is {words[row]!r:.40}, which is no direction; "
                f"write one-way or two-way, or pass --ignore {name!r}",
                columns.line(row),
            )
        # Map data may also leave its two-way links blank, and then there is no B to tell it by.
        if distinct <= {"f", "t"} and "" in words:
            notes.append(
                f"In the column {name!r}, F and T were read as false and true, and not as directions."
            )
        columns.uses[name] = "direction"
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
    return kind_of(name) == "direction" and (not has_one_way or _are_codes(words))


def turned_forward(ends: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The (links, 2) `ends`, with those of each BACKWARD link swapped."""
    return np.where((directions == BACKWARD)[:, None], ends[:, ::-1], ends)
