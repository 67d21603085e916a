"""The user's word on what each column holds: `--map "COLUMN=ROLE"`.

A *role* is any name that reljax would understand on such a column, with its unit, so `--map "q=availability"`
reads the column q as if it were called availability. Some roles pick out values, as "out_of_service: open"
does. A column's name may have its table before it, as in "nodes:status", and otherwise counts in every table
that can take the role.

>>> column_map = ColumnMap.of(["Dauer=repair time (days)", "nodes:kind=source: plant, well"])
>>> column_map.applied("dauer", "link").role
'repair time (days)'
>>> column_map.applied("kind", "node").values, column_map.applied("kind", "link")
(('plant', 'well'), 'kind')
"""

import difflib
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from reljax._formats.attributes.limit_names import limit_role
from reljax._formats.attributes.names import (
    DIMENSIONS,
    FAILURE_KINDS,
    Authority,
    Heading,
    is_stated,
    kind_of,
    meaning_of,
    simplified,
    unit_for,
)
from reljax._formats.attributes.units import spelled

# The tables, by what a user calls them and by what a row of each describes.
ITEMS = {"links": "link", "nodes": "node", "groups": "group", "candidates": "candidate"}
TABLES = {item: table for table, item in ITEMS.items()}

IGNORE = "ignore"
STATUS_KINDS = ("status", "out_of_service", "closed", "open")
DIRECTION_KINDS = ("one_way", "two_way", "direction", "type")

# The roles that each table can take. A role that is a name with a kind goes by that kind.
_OF_ANY = (*FAILURE_KINDS, *STATUS_KINDS, "group", "unit", IGNORE)
_OF_LINKS = (*_OF_ANY, *DIRECTION_KINDS, "duration", "length", "circuits", "capacity", "from", "to", "name")
_ROLES = {
    "link": _OF_LINKS,
    "candidate": (*_OF_LINKS, "cost"),
    "node": (
        *_OF_ANY,
        "duration",
        "demand",
        "supply",
        "size",
        "count",
        "source",
        "type",
        "longitude",
        "latitude",
        "x",
        "y",
        "node",
        "name",
    ),
    "group": (*_OF_ANY, "duration", "length", "from", "to", "links", "nodes", "members"),
}
_SYNONYMS = {"target": "to", "groups": "group", "sources": "source", "label": "name"}
_WITH_VALUES = ("in_service", "out_of_service", "source")
# For messages, and for finding the role that a slip was meant to be.
_USUAL_ROLES = (
    *("p_fail", "availability", "failures_per_year", "failures_per_km_year", "mtbf_hours", "repair_hours"),
    *("length_km", "in_service", "out_of_service", "circuits", "direction", "group", "demand", "source"),
    *("longitude", "latitude", "from", "to", "node", "name", "links", "nodes", "members", "cost", "unit"),
    *("capacity", "supply", "size", "count"),
    IGNORE,
)


class MapEntry(NamedTuple):
    """One "COLUMN=ROLE". `item` is None if it names no table."""

    item: str | None
    column: str
    role: str
    values: tuple[str, ...]
    authority: Authority = Authority.FLAG

    def is_about(self, name: str) -> bool:
        """Whether it names this column. Case and punctuation do not count, but symbols such as % do."""
        return spelled(self.column) == spelled(name)

    def role_in(self, item: str) -> str | None:
        """Its role for a column of that table, or None if it is not for such a table."""
        role = self.role
        if item in ("link", "candidate") and role == "source" and not self.values:
            role = "from"
        # A column that is just called "group" could hold anything, so the role needs a plainer name.
        if role == "group":
            role = "srlg"
        can_take = self.item in (None, item) and _sort_of(role) in _ROLES[item]
        return role if can_take else None


class ColumnMap(NamedTuple):
    """All that the user has said of columns. Of two entries for one column, the later counts."""

    entries: tuple[MapEntry, ...] = ()

    @classmethod
    def of(cls, texts: Iterable[str], of_study: Iterable[str] = ()) -> "ColumnMap":
        standing = [parse_entry(text)._replace(authority=Authority.STUDY) for text in of_study]
        return cls((*standing, *map(parse_entry, texts)))

    def entry_for(self, name: str, item: str) -> MapEntry | None:
        entries = [entry for entry in self.entries if entry.is_about(name) and entry.role_in(item)]
        # A name that is spelled just so is meant before one that differs in case or punctuation.
        return max(reversed(entries), key=lambda entry: (entry.authority, entry.column == name), default=None)

    def applied(self, name: str, item: str, neighbours: Sequence[str] = ()) -> str:
        """The name with its role, if it has one. `neighbours` are the names of the table's columns."""
        entry = self.entry_for(name, item)
        if is_stated(name) or entry is None or (entry.column != name and entry.column in neighbours):
            return name
        role = with_own_unit(str(entry.role_in(item)), name)
        return Heading(name, role, entry.values, entry.authority)

    def applied_to_all(self, names: Sequence[str], item: str) -> list[str]:
        if not self.entries:
            return list(names)
        return [self.applied(name, item, names) for name in names]


def map_texts(given: str | Sequence[str] | Mapping[str, str] | None) -> tuple[str, ...]:
    """The argument `map` of `read`, as the texts that --map takes. Each is checked."""
    if isinstance(given, Mapping):
        texts = [f"{column}={role}" for column, role in given.items()]
    else:
        texts = [given] if isinstance(given, str) else [str(text) for text in given or ()]
    ColumnMap.of(texts)
    return tuple(texts)


def parse_entry(text: str) -> MapEntry:
    column, has_role, role = (piece.strip() for piece in text.rpartition("="))
    if not (has_role and column and role):
        raise ValueError(f'--map is {text!r}, but must be COLUMN=ROLE, such as "q=availability"')
    table, _, bare_column = column.partition(":")
    item = ITEMS.get(table) if bare_column else None
    if item:
        column = bare_column.strip()

    values: tuple[str, ...] = ()
    head, _, listed = role.partition(":")
    for name in _WITH_VALUES:
        if simplified(head) == simplified(name) and listed:
            role = name
            values = tuple(value.strip() for value in listed.split(","))
    role = _SYNONYMS.get(role.casefold(), role)
    if not meaning_of(role):
        role = role.casefold()

    entry = MapEntry(item, column, role, values)
    _check_role(entry, text)
    return entry


def _check_role(entry: MapEntry, text: str) -> None:
    meaning = meaning_of(entry.role)
    limit = limit_role(entry.role)
    if (meaning and meaning.unknown_unit) or (limit and limit[1].unknown_unit):
        raise ValueError(
            f"--map {text!r} has a unit that is not known, or not one for that role; write such as "
            '"length (km)", "repair time (days)" or "failure rate (per 100 km year)"'
        )
    if any(map(entry.role_in, _ROLES)):
        return
    if entry.item and any(map(entry._replace(item=None).role_in, _ROLES)):
        raise ValueError(f"--map {text!r} gives a role that no column of the {TABLES[entry.item]} can have")
    nearest = difflib.get_close_matches(entry.role, _USUAL_ROLES, n=1)
    advice = f"did you mean {nearest[0]}?" if nearest else f"choose among {', '.join(_USUAL_ROLES)}"
    raise ValueError(f"--map {text!r} has an unknown role; {advice}")


def _sort_of(role: str) -> str:
    """The word by which `_ROLES` lists a role."""
    if is_unit_role(role):
        return "unit"
    if limit := limit_role(role):
        return limit[0]
    return kind_of(role) or role


def is_unit_role(role: str) -> bool:
    """Whether it is "unit", or such as "unit of length"."""
    return bool(re.fullmatch("unit( of .+)?", role))


def with_own_unit(role: str, name: str) -> str:
    """A role that gives no unit keeps the one that ends the column's own name, as in "Dauer (min)"."""
    meaning = meaning_of(role)
    if meaning is None or meaning.kind not in DIMENSIONS or meaning.unit:
        return role
    own = meaning_of(name)
    if own and own.kind == meaning.kind and own.unit:
        return f"{role} ({own.unit.text})"
    for boundary in re.finditer(r"[\s_(\[]+|(?=[%‰])", name):
        ending = spelled(name[boundary.end() :])
        # A single letter or a number is a unit only in brackets, or "zone_a" would be in years.
        is_plain = len(ending) > 1 and not re.fullmatch(r"<\d+>", ending)
        unit = unit_for(meaning.kind, ending)
        if unit and unit.text and (is_plain or not ending.isalnum() or boundary[0].strip(" _")):
            return f"{role} ({unit.text})"
    return role


def map_flag(column: str, role: str) -> str:
    """The flag that gives a column this role, quoted for a shell."""
    text = f"{column}={role}"
    return f"--map {shlex.quote(text)}" if re.search(r'["$`\\!]', text) else f'--map "{text}"'
