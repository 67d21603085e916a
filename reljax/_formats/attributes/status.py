"""Which links, nodes or groups are in service.

A column is judged by its values as well as by its name. One with a usual name, such as "status", counts if
its values are of the vocabulary here. One with any other name counts if its values leave no doubt, as
"existing" beside "planned" do. If they only raise a doubt, the file is refused or the column is singled out.
Words are spelled as `word_of` gives them, in lower case and without spaces.
"""

import re
from collections.abc import Sequence

import numpy as np

from reljax._formats.attributes.cells import BLANK, TRUTH_VALUES, are_codes, word_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import is_stated, kind_of, meant, simplified, values_of, vocabulary
from reljax._formats.attributes.roles import IGNORE, STATUS_KINDS
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._graph.labels import shortened

_PLANNED = "planned proposed future underconstruction"
# These words hardly describe anything but what is not in service, whatever column they stand in.
_PLAINLY_OUT = (
    f"{_PLANNED} decommissioned retired abandoned removed dismantled cancelled canceled mothballed "
    "outofservice notinservice notinuse deenergized deenergised normallyopen"
)
_IS_IN_SERVICE = TRUTH_VALUES | vocabulary(
    ("in inservice active enabled up live online operational operating existing inuse", True),
    ("energized energised lit ok act nc -1 connected built installed commissioned normallyclosed", True),
    ("out oos inactive disabled down offline abn", False),
    (_PLAINLY_OUT, False),
)
# Beside NC, a NO is no answer but a switch's position.
_NORMAL_POSITIONS = {"nc": "normallyclosed", "no": "normallyopen"}
STATUS_WORDS = {*_IS_IN_SERVICE, "open", "closed"}
# The words by which a column of another name draws attention. "Down" and "off" describe much else.
_TELLING = {*_PLAINLY_OUT.split(), "open", "closed", "inactive", "disabled", "offline"}
_WITHOUT_GAPS = str.maketrans("", "", " _-")
_HINT_OF_A_STATUS = re.compile(".*(stat(us|e)|stage|phase|lifecycle|service|position|switch|zustand|etat).*")
_PLAIN_HINT = re.compile("(normal|actual|present|link|line|node)?(stat(us|e)|lifecycle|service|zustand|etat)")
# A column with such a name gives the status of something else: a planned inspection takes no link out.
_OTHER_SUBJECT = re.compile(
    "inspect|survey|maint|repair|outage|upgrade|replace|renew|alarm|monitor|protect|meter"
    "|ticket|order|contract|permit|licen[cs]e|tenant|owner|customer"
)
# These draw attention even within a remark, or in another language. They only ever lead to a note.
_TELLING_PHRASES = (
    *("planned", "proposed", "decommissioned", "abandoned", "retired", "dismantled", "mothballed"),
    *("out of service", "not in service", "under construction", "normally open", "n/o"),
    *("geplant", "stillgelegt", "ausser betrieb", "offen"),
    *("ouvert", "hors service", "abierto", "fuera de servicio"),
)

# The names of other columns tell a power network from a water network, where "open" means the opposite.
_POWER_COLUMN = re.compile(r".*(bus|kv|ohm|breaker|switch|feeder|voltage).*")
_WATER_COLUMN = re.compile(r".*(pipe|diameter|roughness|valve|junction).*")


def in_service(columns: Columns, count: int, source: Source) -> np.ndarray:
    """(count,) mask of the items to keep. One whose status is blank or unknown is kept."""
    is_in_service = np.ones(count, bool)
    deciding = []
    for name in _status_columns(columns, source):
        by_column = _in_service_by(columns, name, source)
        if by_column is not None:
            is_in_service = is_in_service & by_column
            if not by_column.all():
                deciding.append(name)

    keeps_all = source.settings.keep_out_of_service
    if num_out := np.count_nonzero(~is_in_service):
        what = f"{num_out:,} {columns.item}(s) that are out of service"
        if keeps_all:
            source.notes.append(f"Kept {what}.")
        else:
            source.notes.append(
                f"Left out {what}. To keep them, pass --keep-out-of-service, or "
                f"{' '.join(columns.flag(name, IGNORE) for name in deciding)}."
            )
    return np.ones(count, bool) if keeps_all else is_in_service


def check_stated_values(tables: Sequence[Columns], source: Source) -> None:
    """Refuse --out-of-service if no table has a column that it could be about."""
    has_column = any(_by_name(columns, source) or _with_stated_values(columns, source) for columns in tables)
    if source.settings.out_of_service and not has_column:
        raise FormatError(
            "--out-of-service names values of a column such as 'status', but the links have none; "
            'name the column, as with --map "COLUMN=out_of_service: VALUE"'
        )


def _status_columns(columns: Columns, source: Source) -> list[str]:
    names = _by_name(columns, source)
    names += [name for name in _with_stated_values(columns, source) if name not in names]
    for name in _unexplained(columns):
        if name not in names and _is_status_by_values(columns, name, source):
            names.append(name)
    return names


def _by_name(columns: Columns, source: Source) -> list[str]:
    names = columns.of_kind(*STATUS_KINDS)
    # If the user has named values of some status column, a less usual name such as asbuilt_status will do.
    if source.settings.out_of_service:
        names += [name for name in _unexplained(columns) if meant(name).endswith(("status", "state"))]
    return names


def _with_stated_values(columns: Columns, source: Source) -> list[str]:
    """The columns of other names that hold a word of --out-of-service. A code such as 0 could be anywhere."""
    stated = {word for word in map(word_of, source.settings.out_of_service) if not are_codes([word])}
    return [name for name in _unexplained(columns) if stated and stated & _rough_words(columns, name)]


def _unexplained(columns: Columns) -> list[str]:
    """The columns that nothing else is known to read. A "type" is read only for certain values."""
    unread = [name for name in columns.cells if name not in columns.uses and not is_stated(name)]
    return [name for name in unread if kind_of(name) in (None, "type")]


def _rough_words(columns: Columns, name: str) -> set[str]:
    """A column's distinct words, much as `word_of` gives them. To call that on a million cells is slow."""
    text = "\n".join(cell for cell in columns.cells[name] if isinstance(cell, str))
    return set(text.casefold().translate(_WITHOUT_GAPS).split("\n")) - BLANK


def _spelled_out(words: set[str]) -> set[str]:
    return set(_NORMAL_POSITIONS.values()) if words == _NORMAL_POSITIONS.keys() else words


def _is_status_by_values(columns: Columns, name: str, source: Source) -> bool:
    """For a column whose name does not say. It notes or refuses one that leaves a doubt."""
    words = _spelled_out(_rough_words(columns, name))
    telling = words & _TELLING
    if source.settings.keep_out_of_service:
        return False
    if not telling:
        _note_telling_phrase(columns, name, source)
        return False
    is_of_the_item = not _OTHER_SUBJECT.search(meant(name))
    has_hint = bool(_HINT_OF_A_STATUS.fullmatch(meant(name)))
    plainly_out = telling & set(_PLAINLY_OUT.split())
    # A "yes" beside "planned" answers some other question.
    has_in_service = any(
        _IS_IN_SERVICE.get(word) for word in words if not are_codes([word]) and word not in TRUTH_VALUES
    )
    # An inactive lacp_state takes no link out, so a name that only hints needs more than such words.
    is_plain = bool(plainly_out or telling & {"open", "closed"} or _PLAIN_HINT.fullmatch(meant(name)))
    if is_of_the_item and (
        (plainly_out and has_in_service) or (has_hint and is_plain and words <= STATUS_WORDS)
    ):
        return True
    # If every item is open, or every one planned, then the column sets none apart.
    if len(words) == 1 and "" not in columns.words(name, may_hold_errors=True):
        return False

    out_words = ", ".join(sorted(telling - {"closed"}) or telling)
    advice = f"{columns.flag(name, f'out_of_service: {out_words}')}, or else {columns.flag(name, IGNORE)}"
    # The attributes of a graph format are too often remarks to be refused.
    is_table = "end" in columns.uses.values() or "node" in columns.uses.values()
    could_be_nothing_else = words <= STATUS_WORDS and (plainly_out or {"open", "closed"} <= words)
    if is_table and is_of_the_item and could_be_nothing_else:
        raise FormatError(f"{name!r} holds {_quoted(telling)}, and may say what is in service; pass {advice}")
    source.notes.append(
        f"Column {name!r} was not used, though it holds {_quoted(telling)}. "
        f"If that takes a {columns.item} out of service, pass {advice}."
    )
    return False


def _note_telling_phrase(columns: Columns, name: str, source: Source) -> None:
    """Single out a column with a cell such as "planned for 2027"."""
    cells = dict.fromkeys(cell for cell in columns.cells[name] if isinstance(cell, str))
    text = "\n".join(cells).casefold()
    # A plain search comes first, since a pattern is slow on a million cells.
    found = [phrase for phrase in _TELLING_PHRASES if phrase in text]
    if not found:
        return
    pattern = re.compile(rf"\b({'|'.join(found)})\b")
    cell = next((cell for cell in cells if pattern.search(cell.casefold())), None)
    if cell is None:
        return
    # A role parts its values by commas, and itself from the column by an equals sign.
    value = cell.strip() if re.fullmatch("[^,=\n]{1,60}", cell) else "VALUE"
    source.notes.append(
        f"Column {name!r} was not used, though it holds {cell!r:.60}. If that takes a {columns.item} out of "
        f"service, pass {columns.flag(name, f'out_of_service: {value}')}, "
        f"or else {columns.flag(name, IGNORE)}."
    )


def _quoted(words: set[str] | list[str]) -> str:
    return shortened([repr(word) for word in sorted(words)])


def _in_service_by(columns: Columns, name: str, source: Source) -> np.ndarray | None:
    """(items,) mask by one column, or None if its values do not tell what is in service."""
    if kind_of(name) == "status" and values_of(name):
        return _by_values_in_service(columns, name)
    notes = source.notes
    words = _status_words(columns, name)
    distinct = set(words) - {""}
    stated_out = {word_of(word) for word in (*source.settings.out_of_service, *values_of(name))}
    is_in_service = _status_vocabulary(columns, name, set(words), stated_out, source)
    unknown = sorted(distinct - is_in_service.keys())
    flag_for_values = columns.flag(name, f"out_of_service: {unknown[0] if unknown else 'VALUE'}")

    # Short values count only if all are known. Under "state" not even then, since "in" may be Indiana.
    may_be_codes = are_codes(distinct) and (bool(unknown) or simplified(name) == "state")
    knows_no_value = len(unknown) == len(distinct)
    if is_stated(name):
        if unknown and not stated_out:
            row = words.index(unknown[0])
            cause = f"{name!r} is {unknown[0]!r}, which is no known status; pass such as {flag_for_values}"
            raise FormatError(cause, columns.line(row))
    elif knows_no_value or (may_be_codes and distinct.isdisjoint(stated_out)):
        may_be_geographic = simplified(name) in ("state", "st")
        if len(distinct) > 1 and columns.item == "link" and not may_be_geographic:
            notes.append(
                f"Column {name!r} was not used. To say which of its values take a link out, "
                f"pass --out-of-service, or such as {flag_for_values}."
            )
        return None

    # A user who has named the values that take a link out has settled these doubts.
    if not stated_out:
        if set(words) <= set(_PLANNED.split()) and not is_stated(name):
            notes.append(
                f"By the column {name!r} nothing is built yet, so the network was read as it is planned. "
                f"To read it all the same, pass {columns.flag(name, 'status')}."
            )
            return None
        if unknown:
            notes.append(
                f"A {columns.item} whose {name!r} is {_quoted(unknown)} was taken to be in service. "
                f"To leave it out, pass --out-of-service with each such value, or such as {flag_for_values}."
            )
    num_blank = words.count("")
    if num_blank and kind_of(name) == "status" and not columns.may_be_blank:
        notes.append(
            f"{num_blank:,} link(s) have no {name!r}, and were taken to be in service. "
            f"To keep only some values, pass {columns.flag(name, 'in_service: VALUE')}."
        )
    columns.use(name, "in service", _role(columns, name, is_in_service, unknown))
    return np.array([is_in_service.get(word, True) for word in words], bool)


def _by_values_in_service(columns: Columns, name: str) -> np.ndarray:
    """For the role "in_service: a, b", under which every other value is out of service, and a blank too."""
    kept = set(map(word_of, values_of(name)))
    columns.use(name, "in service", f"in_service: {', '.join(values_of(name))}")
    return np.array([word in kept for word in columns.words(name)], bool)


def _role(columns: Columns, name: str, is_in_service: dict[str, bool], unknown: list[str]) -> str | None:
    """The role that spells out which of the column's values were taken to be out of service."""
    kind = kind_of(name)
    if kind in ("closed", "open") or (kind == "out_of_service" and not values_of(name)):
        return None if unknown else kind
    found = set(_status_words(columns, name))
    out = {word for word in found if not is_in_service.get(word, True)} | set(values_of(name))
    if out:
        return f"out_of_service: {', '.join(sorted(out))}"
    # The plain role would refuse an unknown word, so such a column is left to be judged again.
    return None if unknown else "status"


def _status_words(columns: Columns, name: str) -> list[str]:
    """The words of a status column, with two shorthands written out."""
    words = columns.words(name)
    if set(words) - {""} == _NORMAL_POSITIONS.keys():
        words = [_NORMAL_POSITIONS.get(word, word) for word in words]
    # In a column called "closed", yes and no stand for closed and open.
    kind = kind_of(name)
    if kind in ("closed", "open"):
        opposite = "open" if kind == "closed" else "closed"
        spelled_out = {word: kind if is_true else opposite for word, is_true in TRUTH_VALUES.items()}
        if set(words) == {"x", ""}:
            spelled_out[""] = opposite
        words = [spelled_out.get(word, word) for word in words]
    # In a column of ticks, a blank means no.
    if set(words) == {"x", ""}:
        words = [word or "no" for word in words]
    return words


def _status_vocabulary(
    columns: Columns, name: str, words: set[str], stated_out: set[str], source: Source
) -> dict[str, bool]:
    """For each word that is understood in this column, whether it means in service."""
    if values_of(name):
        # Which of yes and no is out of service is then for the user's values alone to say.
        known = {word: is_in for word, is_in in _IS_IN_SERVICE.items() if word not in TRUTH_VALUES}
        return known | dict.fromkeys(stated_out, False)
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
            f"Kept the links whose {name!r} is closed. To leave them out, pass --drop-closed, or "
            f"{_flag_to_drop(columns, name, 'closed')}."
        )
        return keep_both
    raise FormatError(
        f"{name!r} is open or closed for some links, and either could mean out of service; "
        "pass --out-of-service open, --out-of-service closed or --keep-out-of-service, "
        f"or such as {_flag_to_drop(columns, name, 'open')}"
    )


def _flag_to_drop(columns: Columns, name: str, word: str) -> str:
    """The --map that takes out the links that are open, or those that are closed."""
    kind = kind_of(name)
    if kind in ("closed", "open") and set(columns.words(name)) <= {"", *TRUTH_VALUES}:
        return columns.flag(name, "out_of_service" if kind == word else "in_service")
    return columns.flag(name, f"out_of_service: {word}")
