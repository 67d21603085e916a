"""Shared risk groups, from the columns that name them and from a table of their own.

Membership can be stated from either side: a link or a node lists its groups in a column such as `srlg`, or a
row of the table of groups lists its members. The two add up. The work has two steps, because links are left
out, folded and repeated in between. `with_group_members` first writes on each link and node the names of its
groups, which then travel with it. `groups_of` at last collects the members of each group.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

from reljax._formats.attributes.cells import SPREADSHEET_ERRORS, names_in, refuse_spreadsheet_error, text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import is_stated, simplified
from reljax._formats.attributes.status import in_service
from reljax._formats.errors import FormatError, in_file
from reljax._formats.parsed import GroupFailure, Parsed
from reljax._formats.source import Source
from reljax._formats.tables.group_members import Membership, listed_members
from reljax._formats.tables.group_table import group_failures, group_names
from reljax._graph.groups import Group
from reljax._graph.labels import shortened

# What people write for "in no group". Taken as a name, it ties all such links together.
_PLACEHOLDERS = ("0", "tbd", "tbc", "unknown", "unassigned", "no", "default")
_UNKNOWN_FAILURE = GroupFailure(math.nan, math.nan)
# Columns whose names begin alike for this many letters, as srlg1 and srlg2 do, are taken for one list.
# Others, such as duct and trench, may each number their own groups from 1.
_STEM_LETTERS = 3


def with_group_members(parsed: Parsed, source: Source) -> Parsed:
    """The network with the names of the groups on each link and node, and what the table says of them."""
    settings = source.settings
    link_columns = parsed.link_columns
    node_columns = parsed.node_columns
    has_column = any(columns.of_kind("group") for columns in (link_columns, *node_columns))
    if settings.no_groups or (parsed.group_table is None and not has_column):
        return parsed

    failures: dict[str, GroupFailure] = {}
    memberships: list[Membership] = []
    out_of_service: set[str] = set()
    if parsed.group_table is not None:
        table = parsed.group_table
        with in_file(table.file):
            names = group_names(table)
            failures = group_failures(table, names, source)
            memberships = listed_members(table, names, parsed)
            is_kept = in_service(table, len(names), source)
        out_of_service = {name for name, kept in zip(names, is_kept, strict=True) if not kept}

    link_groups = _groups_named_in([link_columns], len(parsed.ends), set(failures), source.notes)
    node_groups = _groups_named_in(node_columns, len(parsed.ids), set(failures), source.notes)
    for membership in memberships:
        for link in membership.links:
            link_groups[link].append(membership.group)
        for node in membership.nodes:
            node_groups[node].append(membership.group)

    return replace(
        parsed,
        link_groups=[[name for name in own if name not in out_of_service] for own in link_groups],
        node_groups=[[name for name in own if name not in out_of_service] for own in node_groups],
        group_failures={name: own for name, own in failures.items() if name not in out_of_service},
    )


def _groups_named_in(
    tables: Sequence[Columns], count: int, listed: set[str], notes: list[str]
) -> list[list[str]]:
    """For each of `count` links or nodes, the groups that its own cells name.

    `listed` holds the names in the table of groups, which are known to be meant as they are written.
    """
    groups: list[list[str]] = [[] for _ in range(count)]
    first_stem: dict[str, str] = {}  # for each group, that of the first column to name it
    for columns in tables:
        for heading in columns.of_kind("group"):
            cells = columns.cells[heading]
            # A first pass, in which no name is known, finds the words that stand on their own somewhere.
            seen = {name for cell in cells for name in names_in(cell, is_known=lambda _: False)}
            if _are_yes_or_no(seen - listed) and not is_stated(heading):
                notes.append(
                    f"Column {heading!r} says yes or no, and so names no groups. "
                    f"If it does, pass {columns.flag(heading, 'group')}."
                )
                continue
            known = listed | {name for name in seen if name.isalnum()}
            stem = simplified(heading)[:_STEM_LETTERS]

            for row, cell in enumerate(cells):
                text = text_of(cell)
                if text in SPREADSHEET_ERRORS:
                    with columns.reading(heading):
                        refuse_spreadsheet_error(text, heading, columns.line(row))
                names = names_in(cell, known.__contains__)
                groups[row] += names
                if len(names) > 1 and text.split() == names and not listed.issuperset(names):
                    detail = f", as in {text!r}. To keep one whole, list it with --groups."
                    _note_once(notes, "Names of groups were parted at spaces", detail)
                for name in names:
                    if first_stem.setdefault(name, stem) != stem and name not in listed:
                        detail = f", such as {name!r}, which was read as one group."
                        _note_once(notes, "Two columns of groups share a name", detail)
            columns.use(heading, "groups", "group")
    return groups


def _are_yes_or_no(names: set[str]) -> bool:
    """A column called "duct" may only say whether a cable lies in one."""
    return bool(names) and all(name.casefold() in ("yes", "no", "true", "false") for name in names)


def _note_once(notes: list[str], opening: str, detail: str) -> None:
    """Add a note, unless there is one that opens so. One example of a slip is enough."""
    if not any(note.startswith(opening) for note in notes):
        notes.append(opening + detail)


def groups_of(parsed: Parsed, source: Source) -> tuple[Group, ...]:
    """The groups that have members and a probability. Notes name the others."""
    settings = source.settings
    notes = source.notes
    links_of: dict[str, list[int]] = defaultdict(list)
    for link, names in enumerate(parsed.link_groups or ()):
        for name in names:
            links_of[name].append(link)
    nodes_of: dict[str, list[Hashable]] = defaultdict(list)
    for node, names in enumerate(parsed.node_groups or ()):
        for name in names:
            nodes_of[name].append(parsed.ids[node])

    groups = []
    without_probability = []
    without_members = []
    # The table's groups keep its order, and the others follow as they first appear.
    for name in dict.fromkeys([*parsed.group_failures, *links_of, *nodes_of]):
        own = parsed.group_failures.get(name, _UNKNOWN_FAILURE)
        p_fail = own.p_fail if settings.p_group_fail is None else settings.p_group_fail
        hours = own.repair_hours if settings.group_repair_hours is None else settings.group_repair_hours
        if not links_of[name] and not nodes_of[name]:
            without_members.append(repr(name))
        elif math.isnan(p_fail):
            without_probability.append(repr(name))
        else:
            groups.append(Group(name, p_fail, tuple(links_of[name]), tuple(nodes_of[name]), hours))

    if without_probability:
        notes.append(
            f"{len(without_probability):,} shared risk group(s) have no probability, and were left out: "
            f"{shortened(without_probability, 5)}. "
            "To count them, pass --p-group-fail, or a table with --groups."
        )
    if without_members:
        notes.append(
            f"{len(without_members):,} group(s) of the table have no members, and were left out: "
            f"{shortened(without_members, 5)}."
        )
    if groups:
        _note_doubtful_names(groups, parsed, notes)
        _note_repeated_links(parsed, notes)
    elif settings.p_group_fail is not None and not settings.no_groups:
        raise FormatError(
            "--p-group-fail is given, but no link is in a group; add a column such as srlg, or pass --groups"
        )
    return tuple(groups)


def _note_doubtful_names(groups: Sequence[Group], parsed: Parsed, notes: list[str]) -> None:
    """A slip of spelling makes two groups of one, and a placeholder makes a group of unrelated links."""
    first_by_spelling: dict[str, str] = {}
    for group in groups:
        name = group.name
        first = first_by_spelling.setdefault(simplified(name).lstrip("0"), name)
        if first != name:
            detail = f", such as {first!r} and {name!r}, but were kept apart."
            _note_once(notes, "Some groups are spelled almost alike", detail)
        if name.casefold() in _PLACEHOLDERS and name not in parsed.group_failures:
            notes.append(
                f"{name!r} was read as the name of a group. For a link that is in none, leave the cell empty."
            )


def _note_repeated_links(parsed: Parsed, notes: list[str]) -> None:
    """An export may give a link one row for each of its groups, which reads as that many parallel links."""
    if not parsed.edge_names or not parsed.link_groups:
        return
    first_groups: dict[tuple[str, int, int], Sequence[str]] = {}
    for name, ends, groups in zip(parsed.edge_names, parsed.ends.tolist(), parsed.link_groups, strict=False):
        if name and first_groups.setdefault((name, min(ends), max(ends)), groups) != groups:
            _note_once(
                notes,
                "Rows that repeat a link with another group were read as parallel links",
                f", such as {name!r}. If it is one link, give it one row, with all its groups in one cell.",
            )
