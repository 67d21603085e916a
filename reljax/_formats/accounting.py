"""Account for every column: what it was read as, that none was passed over in silence, and that each of the
user's roles found its column.
"""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import Authority, is_stated, meaning_of, read_as, simplified
from reljax._formats.attributes.roles import IGNORE, TABLES, MapEntry, map_flag
from reljax._formats.errors import FormatError
from reljax._formats.source import Source
from reljax._graph.labels import Column, shortened

# A file with more unused columns than this is not one that a person would check by their names.
_MOST_NAMED = 100
_FINAL_BRACKETS = re.compile(r"[(\[][^()\[\]]*[^\W\d][^()\[\]]*[)\]]$")


def names_of(columns: Columns) -> list[str]:
    """All of a table's columns, also those that a reader has taken out of `cells`."""
    return list({**columns.uses, **columns.cells})


def with_prefixes(tables: Sequence[Columns]) -> list[Columns]:
    """The tables, each knowing which of its names another sort of table has too."""
    counts = Counter(
        name for _, name in {(each.item, simplified(name)) for each in tables for name in names_of(each)}
    )
    return [
        replace(
            each,
            prefixes={name: f"{TABLES[each.item]}:" for name in each.cells if counts[simplified(name)] > 1},
        )
        for each in tables
    ]


def column_uses(tables: Sequence[Columns]) -> tuple[Column, ...]:
    """Every column once, with what it was read as."""
    columns = []
    for table in tables:
        for name in names_of(table):
            columns.append(Column(table.item, str(name), table.uses.get(name), table.roles.get(name)))
    return tuple(dict.fromkeys(columns))


def note_unused(tables: Sequence[Columns], source: Source) -> None:
    """Name in one note all that holds data and was not used, since the user may have expected it to count.

    What the user asked to ignore is left out.
    """
    unused: dict[str, list[str]] = {}
    example = None
    for table in tables:
        for name in table.cells:
            if name not in table.uses and table.roles.get(name) != IGNORE and table.holds_data(name):
                unused.setdefault(TABLES[source.item_of(table.item)], []).append(repr(name))
                example = example or table.flag(name, "ROLE")

    phrases = []
    for owner, names in unused.items():
        distinct = list(dict.fromkeys(names))
        phrases.append(
            f"the {owner}' {'column' if len(distinct) == 1 else 'columns'} {shortened(distinct, _MOST_NAMED)}"
        )
    phrases += dict.fromkeys(phrase for (_, phrase), is_used in source.is_used.items() if not is_used)
    if phrases:
        advice = "" if example is None else f" To use a column, pass such as {example}."
        listed = "; and ".join(phrases)
        source.notes.append(f"{listed[0].upper()}{listed[1:]} went unused.{advice}")


def note_brackets_passed_over(tables: Sequence[Columns], source: Source) -> None:
    """Under the plain role of a probability, the "(ppb)" that ends a name would be dropped in silence."""
    for table in tables:
        for name in filter(is_stated, table.cells):
            meaning = meaning_of(name)
            brackets = _FINAL_BRACKETS.search(name)
            if brackets and meaning and meaning.is_probability and not meaning.unit:
                source.note_once(
                    f"The {brackets[0]!r} of {name!r} is no known unit, so it was passed over. "
                    f"To give one, pass such as {table.flag(name, read_as(name) + ' (1e-9)')}."
                )


def check_names_exist(tables: Sequence[Columns], source: Source) -> None:
    """After a slip in a name, the column that the user meant would be read by a guess, or not at all."""
    names = [name for table in tables for name in names_of(table)]
    for name in source.settings.ignore:
        if simplified(name) not in map(simplified, names):
            listed = shortened(names, 20) or "none"
            raise FormatError(f"there is no column {name!r} to ignore; the file has {listed}")
    for entry in source.column_map.entries:
        # The candidates are read apart from the network, and each checks the entries that are for it.
        is_of_candidates = entry.item == "candidate" or (
            entry.item is None and any(map(entry.is_about, source.settings.candidate_columns))
        )
        is_unread = entry.item == "group" and source.settings.no_groups
        if is_of_candidates == (source.item == "candidate") and not is_unread:
            _check_entry(entry, [(source.item_of(table.item), table) for table in tables])


def _check_entry(entry: MapEntry, tables: Sequence[tuple[str, Columns]]) -> None:
    """Raise unless one of the tables, each with its item, has the entry's column and can take its role."""
    searched = [(item, table) for item, table in tables if entry.item in (None, item)]
    having = [item for item, table in searched if any(map(entry.is_about, names_of(table)))]
    if any(map(entry.role_in, having)):
        return
    flag = map_flag(entry.column, entry.role)
    if having:
        raise FormatError(f"{flag} gives a role that no column of the {TABLES[having[0]]} can have")
    names = list(dict.fromkeys(str(name) for _, table in searched for name in names_of(table)))
    owner = "file has" if entry.item is None else f"{TABLES[entry.item]} have"
    nearest = difflib.get_close_matches(entry.column, names, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"the {owner} {shortened(names, 20) or 'none'}"
    asker = flag if entry.authority == Authority.FLAG else f"the role {entry.role!r} that the study gives it"
    raise FormatError(f"there is no column {entry.column!r} for {asker}; {advice}")


def check_roles_were_used(tables: Sequence[Columns], source: Source) -> None:
    """A role that came to nothing, as a longitude does without a latitude, must not seem to count."""
    settings = source.settings
    # Such a flag may have set a column aside.
    if (
        settings.no_groups
        or settings.column
        or settings.column_is
        or settings.ends
        or settings.group_repair_hours
    ):
        return
    highest = max((entry.authority for entry in source.column_map.entries), default=None)
    for table in tables:
        for name in table.cells:
            entry = source.column_map.entry_for(name, source.item_of(table.item))
            if entry is None or entry.authority != highest or name in table.uses:
                continue
            is_ignored = table.roles.get(name) == IGNORE
            if table.holds_data(name) and not is_ignored and not _has_a_twin(table, entry):
                raise FormatError(
                    f"{name!r} could not be used as {entry.role}, for want of values that suit that role or "
                    f"of a column that it needs beside it; give another role, or {table.flag(name, IGNORE)}"
                )


def _has_a_twin(table: Columns, entry: MapEntry) -> bool:
    """Whether the entry means another column, whose name differs from this one's only in case or spacing."""
    return entry.column in table.uses
