"""Settle what each column of a table is taken for, before any is read.

The user's word comes first. A column that the user has given a role displaces those that only their names
gave the same place, and one that is to be ignored is dropped. Then columns of units join their owners.
"""

from collections import defaultdict

from reljax._formats.attributes.chosen_column import with_chosen_column
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.limit_values import (
    with_ratings_told_from_rates,
    with_supplies_told_from_sources,
)
from reljax._formats.attributes.names import Authority, authority_of, is_stated, meaning_of, meant
from reljax._formats.attributes.roles import IGNORE
from reljax._formats.attributes.unit_columns import with_unit_columns
from reljax._formats.source import Source

_WHOLE_RATE = "rate"
_RATE_BY_LENGTH = "rate by length"


def settled(columns: Columns, source: Source, has_p_fail: bool = False) -> Columns:
    """The columns that are still to be read. `has_p_fail` if the format has its own place for the links'."""
    settings = source.settings
    item = source.item_of(columns.item)
    names = list(columns.cells)
    columns = columns.with_headings(source.column_map.applied_to_all(names, item))

    ignored = [name for name in columns.cells if is_stated(name) and meant(name) == IGNORE]
    ignored += [name for name in columns.cells if name not in columns.without(settings.ignore).cells]
    columns.roles.update(dict.fromkeys(ignored, IGNORE))
    # A reader may have taken a column for the items' names, which the user can still give another role.
    taken = [name for name in columns.cells if columns.uses.get(name) == "name" and not is_stated(name)]
    for name in columns.cells:
        if is_stated(name) and columns.uses.get(name) == "name":
            del columns.uses[name]
    columns = columns.without_exactly([*ignored, *taken])

    if columns.item == "link" and not has_p_fail:
        columns = with_chosen_column(columns, settings.column, settings.column_is)
    if columns.item == "node":
        columns = with_supplies_told_from_sources(columns)
    if columns.item == "link":
        columns = with_ratings_told_from_rates(columns)
    return with_unit_columns(_without_displaced(columns))


def _without_displaced(columns: Columns) -> Columns:
    highest: dict[str, Authority] = defaultdict(lambda: Authority.GUESS)
    for name in columns.cells:
        for place in _places(name):
            highest[place] = max(highest[place], authority_of(name))
    displaced = [
        name for name in columns.cells if any(highest[place] > authority_of(name) for place in _places(name))
    ]
    return columns.without_exactly(displaced)


def _places(name: str) -> set[str]:
    """What a column provides, of which a table has room for one. Statuses and groups just add up."""
    meaning = meaning_of(name)
    if meaning is None:
        return {meant(name)} & {"name", "cost"} if is_stated(name) else set()
    # The two sorts of rate add up, and a probability stands for their sum.
    if meaning.kind == "rate":
        return {_RATE_BY_LENGTH if meaning.is_by_length else _WHOLE_RATE}
    if meaning.kind in ("down", "up", "uptime"):
        return {_WHOLE_RATE, _RATE_BY_LENGTH}
    if meaning.kind in ("repair", "duration"):
        return {"repair"}
    if meaning.kind in ("one_way", "two_way"):
        return {"direction"}
    return {meaning.kind} & {"length", "demand", "circuits", "direction", "source", "longitude", "latitude"}
