"""A table of generating units: a row is a machine at a node, and a node may have several or none.

    bus,size_mw,count,FOR
    1,20,2,0.10
    1,76,2,0.02

It comes where a table of nodes would, and must be told from one. A row of `bus,p_max,availability` may as
well be a bus that fails whole, and that is how it is read unless something rules it out. `generating_units`
later adds the units to the network.
"""

import re
from collections.abc import Sequence

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.limit_names import limit_named, limit_role
from reljax._formats.attributes.limit_values import limit_column, with_supplies_told_from_sources
from reljax._formats.attributes.names import FAILURE_KINDS, Heading, is_stated, kind_of, meant, read_as
from reljax._formats.attributes.units import spelled

# The chance that a unit is down, by the power engineer's names for it.
_FORCED_OUTAGE = re.compile(
    "(?:e?ford?|(?:equivalent)?forcedoutage(?:rate)?|outagerate)(?P<percent>%|pct|percent)?"
)
_COUNT = re.compile("count|quantity|qty|units|(n|nb|no|nr|num|number)(of)?(units|generators|machines)")
_OWN_NAME = re.compile("(unit|gen|generator|machine)(id|uid|name|label|no|number)?")
_ANY_NAME = re.compile("id|uid|name|label")


def is_unit_header(row: Sequence[str]) -> bool:
    """Whether a row names a size, and an outage rate or a count, as no table of nodes does."""
    has_size = any(limit_named(cell, "size") for cell in row)
    return has_size and any(
        _FORCED_OUTAGE.fullmatch(spelled(cell)) or _COUNT.fullmatch(meant(cell)) for cell in row
    )


def size_column(table: Columns) -> str | None:
    return limit_column(with_supplies_told_from_sources(table), "size")


def is_stated_as_units(table: Columns) -> bool:
    """Whether the user has given a column the role "size", which only units have."""
    roles = (limit_role(read_as(name)) for name in table.cells if is_stated(name))
    return any(role is not None and role[0] == "size" for role in roles)


def could_be_units(table: Columns) -> bool:
    """Whether its rows have sizes and no demands, and either fail or are named or counted as units."""
    if table.of_kind("demand") or size_column(table) is None:
        return False
    return bool(table.of_kind(*FAILURE_KINDS)) or has_words_of_units(table)


def has_words_of_units(table: Columns) -> bool:
    return is_unit_header(list(table.cells)) or any(_OWN_NAME.fullmatch(meant(name)) for name in table.cells)


def with_unit_roles(table: Columns) -> Columns:
    """With roles for the outage rates, the counts and the names."""
    headings = []
    for name in table.cells:
        forced = None if is_stated(name) else _FORCED_OUTAGE.fullmatch(spelled(name))
        # Beside a repair time, a bare "outage rate" is one a year, as it is for a link.
        if forced and not (kind_of(name) == "rate" and table.of_kind("repair", "duration")):
            name = Heading(name, "p_fail (%)" if forced["percent"] else "p_fail")
        elif _COUNT.fullmatch(meant(name)) and (is_stated(name) or table.is_numeric(name)):
            name = name if is_stated(name) else Heading(name, "count")
        headings.append(name)
    return table.with_headings(headings)


def name_column(table: Columns) -> str | None:
    """The user's choice, or else one that is named for units, or else any of names."""
    free = [name for name in table.cells if name not in table.uses]
    stated = [name for name in free if is_stated(name) and meant(name) == "name"]
    guessed = [name for pattern in (_OWN_NAME, _ANY_NAME) for name in free if pattern.fullmatch(meant(name))]
    return next(iter(stated + guessed), None)
