"""Shared risk groups, from the columns that name them and from a table of their own."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

from reljax._formats.attributes.cells import require_whole, text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import simplified
from reljax._formats.attributes.topology import in_service
from reljax._formats.errors import FormatError, in_file
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.ends import end_columns
from reljax._formats.tables.group_table import (
    LINKS,
    NODES,
    Chances,
    chances_of,
    group_names,
    lists_members,
    name_of,
)
from reljax._graph.groups import Group
from reljax._graph.labels import shortened
from reljax._types import Value

_SEPARATORS = re.compile(r"[;|\n]"), re.compile(",")
_BETWEEN = re.compile(r"\s*(<?-+>|→|<->|↔|-+|–|—|:|/|~|\bto\b)\s*|\s+")  # the two ends of a link
_PLACEHOLDERS = "0", "tbd", "tbc", "unknown", "unassigned", "no", "default"
_UNKNOWN = Chances(math.nan, math.nan)


def names_in(
    cell: Value, is_known: Callable[[str], bool], separators: Sequence[re.Pattern[str]] = _SEPARATORS
) -> list[str]:
    """The names in a cell.

    One that is known may hold a separator, and spaces part only ids or known names.
    """
    if isinstance(cell, list | tuple):
        return [name for item in cell if (name := name_of(item))]
    if not (text := name_of(cell)) or is_known(text):
        return [text] * bool(text)
    if re.fullmatch(r"\[.*\]|\{.*\}|\(.*\)", text, re.S) and separators is _SEPARATORS:
        return names_in(re.sub(r"[\"']", "", text[1:-1]), is_known)
    if separators:
        return [
            name for piece in separators[0].split(text) for name in names_in(piece, is_known, separators[1:])
        ]
    words = re.split(r"\s*[\s+/]\s*", text)
    are_ids = all(re.search(r"\d", word) for word in words) and "/" not in text
    return words if are_ids or all(map(is_known, words)) else [text]


class _Parts:
    """Finds the links and the nodes that a table of groups names."""

    def __init__(self, parsed: Parsed) -> None:
        self.links = defaultdict[str, list[int]](list)
        self.between = defaultdict[tuple[int, int], list[int]](list)
        self.nodes = defaultdict[str, list[int]](list)
        for link, (u, v) in enumerate(parsed.ends.tolist()):
            self.between[u, v].append(link)
            self.links[name_of(parsed.edge_names and parsed.edge_names[link])].append(link)
        for node, name in enumerate(parsed.names or ()):
            self.nodes[text_of(name)].append(node)
        self.nodes.update((text_of(label), [node]) for node, label in enumerate(parsed.ids))

    def joining(self, first: str, second: str, both_ways: bool = True) -> list[int]:
        pairs = [(u, v) for u in self.nodes.get(first, ()) for v in self.nodes.get(second, ())]
        return [
            link
            for pair in pairs + [x[::-1] for x in pairs] * both_ways
            for link in self.between.get(pair, ())
        ]

    def named(self, text: str) -> list[int]:
        """A link's own name, or else its two ends, which stand for every link between them."""
        ways = (
            self.joining(text[: mark.start()], text[mark.end() :], not re.fullmatch("-+>|→", mark[1] or ""))
            for mark in _BETWEEN.finditer(text)
        )
        return self.links.get(text) or next(filter(None, ways), [])

    def knows(self, heading: str, text: str) -> bool:
        return any(self.find(text, heading))

    def find(self, text: str, heading: str) -> tuple[list[int], list[int]]:
        links = [] if NODES.fullmatch(simplified(heading)) else self.named(text)
        return links, [] if LINKS.fullmatch(simplified(heading)) else self.nodes.get(text, [])


def _members(
    table: Columns, names: Sequence[str], parsed: Parsed
) -> Iterator[tuple[str, list[int], list[int]]]:
    """A group with some of its links and nodes, cell by cell."""
    ends = [list(table.cells)[j] for j in end_columns(list(table.cells)) or ()]
    headings = [heading for heading in table.cells if lists_members(heading) and heading not in ends]
    table.uses.update(dict.fromkeys([*headings, *ends], "members"))
    parts = _Parts(parsed) if headings or ends else None
    for row, name in enumerate(names if parts else ()):
        assert parts
        if any(pair := [name_of(table.cells[end][row]) for end in ends]):
            if not (links := parts.joining(pair[0], pair[1])):
                raise FormatError(
                    f"group {name!r} has the member {' - '.join(pair)!r}, but no link joins those",
                    table.line(row),
                )
            yield name, links, []
        for heading in headings:
            for text in names_in(table.cells[heading][row], partial(parts.knows, heading)):
                links, nodes = parts.find(text, heading)
                if bool(links) + len(nodes) != 1:
                    cause = (
                        "which could mean several parts; use ids, in columns called links and nodes"
                        if links or nodes
                        else (
                            "which is not in the network; give a node's id, "
                            "or a link's name or its ends, as in a-b"
                        )
                    )
                    raise FormatError(f"group {name!r} has the member {text!r}, {cause}", table.line(row))
                yield name, links, nodes


def _from_columns(
    tables: Sequence[Columns], count: int, known: Sequence[str], notes: list[str]
) -> list[list[str]]:
    """The groups that each link, or each node, says that it is in."""
    found: list[list[str]] = [[] for _ in range(count)]
    kinds: dict[str, str] = {}  # the first column of each name, without its number
    for columns in tables:
        for heading in columns.named("group"):
            cells, kind = columns.cells[heading], simplified(heading)[:3]
            alone = {name for cell in cells for name in names_in(cell, set().__contains__)}
            if alone and all(
                name.casefold() in ("yes", "no", "true", "false") for name in alone - set(known) or ["?"]
            ):
                notes.append(f"Column {heading!r} says yes or no, and so names no groups.")
                continue
            is_known = {*known, *filter(str.isalnum, alone)}.__contains__
            for row, cell in enumerate(cells):
                require_whole(text := text_of(cell), heading, columns.line(row))
                found[row] += (names := names_in(cell, is_known))
                if len(names) > 1 and text.split() == names and not set(names) <= set(known):
                    _note_once(
                        notes,
                        "Names of groups were parted at spaces",
                        f", as in {text!r}. To keep one whole, list it with --groups.",
                    )
                for name in (
                    name for name in names if kinds.setdefault(name, kind) != kind and name not in known
                ):
                    _note_once(
                        notes,
                        "Two columns of groups share a name",
                        f", such as {name!r}, which was read as one group.",
                    )
            columns.uses[heading] = "groups"
    return found


def _note_once(notes: list[str], start: str, rest: str) -> None:
    if not any(note.startswith(start) for note in notes):
        notes.append(start + rest)


def _doubts(parsed: Parsed, groups: Sequence[Group], notes: list[str]) -> None:
    """Slips that make two groups of one, or one of many links, or two links of one."""
    spelled: dict[str, str] = {}
    for name in (group.name for group in groups):
        if (twin := spelled.setdefault(simplified(name).lstrip("0"), name)) != name:
            _note_once(
                notes,
                "Some groups are spelled almost alike",
                f", such as {twin!r} and {name!r}, but were kept apart.",
            )
        if name.casefold() in _PLACEHOLDERS and name not in parsed.group_chances:
            notes.append(
                f"{name!r} was read as the name of a group. For a link that is in none, leave the cell empty."
            )
    rows: dict[tuple[Value, ...], Sequence[str]] = {}
    for link, ends, own in zip(
        parsed.edge_names or (), parsed.ends.tolist(), parsed.link_groups or (), strict=False
    ):
        if link and rows.setdefault((link, *sorted(ends)), own) != own:
            _note_once(
                notes,
                "Rows that repeat a link with another group were read as parallel links",
                f", such as {link!r}. If it is one link, give it one row, with all its groups in one cell.",
            )


def with_group_members(parsed: Parsed, source: Source) -> Parsed:
    """Before any link is left out, so that a table may name it."""
    settings = source.settings
    chances = dict[str, Chances]()
    members = list[tuple[str, list[int], list[int]]]()
    links = parsed.link_columns.without(settings.ignore)
    nodes = [x.without(settings.ignore) for x in parsed.node_columns]
    if settings.no_groups or not (parsed.group_table or any(x.named("group") for x in (links, *nodes))):
        return parsed
    idle = set[str]()
    if table := parsed.group_table:
        with in_file(table.file):
            names = group_names(table := table.without(settings.ignore))
            chances, members = chances_of(table, names, source), list(_members(table, names, parsed))
            idle = set(compress(names, ~in_service(table, len(names), source)))
        if unused := [repr(heading) for heading in table.cells if heading not in table.uses]:
            source.notes.append(f"Of the groups' columns, {shortened(unused)} went unused.")
    of_link = _from_columns([links], len(parsed.ends), list(chances), source.notes)
    of_node = _from_columns(nodes, len(parsed.ids), list(chances), source.notes)
    for name, own_links, own_nodes in members:
        for listed in (*(of_link[link] for link in own_links), *(of_node[node] for node in own_nodes)):
            listed.append(name)
    of_link, of_node = ([[name for name in own if name not in idle] for own in x] for x in (of_link, of_node))
    chances = {name: own for name, own in chances.items() if name not in idle}
    return replace(parsed, link_groups=of_link, node_groups=of_node, group_chances=chances)


def groups_of(parsed: Parsed, source: Source) -> tuple[Group, ...]:
    """Those that have members and a probability. Notes name the others."""
    settings, notes, chances = source.settings, source.notes, parsed.group_chances
    members: dict[str, tuple[list[Value], list[Value]]] = {name: ([], []) for name in chances}
    for kind, lists in enumerate((parsed.link_groups, parsed.node_groups)):
        for item, names in enumerate(lists or ()):
            for name in names:
                members.setdefault(name, ([], []))[kind].append(parsed.ids[item] if kind else item)
    groups, unpriced, empty = [], [], []
    for name, (links, nodes) in members.items():
        own = chances.get(name, _UNKNOWN)
        p_fail = own.p_fail if settings.p_group_fail is None else settings.p_group_fail
        hours = own.repair_hours if settings.group_repair_hours is None else settings.group_repair_hours
        if not (links or nodes):
            empty.append(repr(name))
        elif math.isnan(p_fail):
            unpriced.append(repr(name))
        else:
            groups.append(Group(name, p_fail, tuple(links), tuple(nodes), hours))
    if unpriced:
        notes.append(
            f"{len(unpriced):,} shared risk group(s) have no probability, and were left out: "
            f"{shortened(unpriced, 5)}. "
            "To count them, pass --p-group-fail, or a table with --groups."
        )
    if empty:
        notes.append(
            f"{len(empty):,} group(s) of the table have no members, and were left out: {shortened(empty, 5)}."
        )
    if groups:
        _doubts(parsed, groups, notes)
    if settings.p_group_fail is not None and not groups and not settings.no_groups:
        raise FormatError(
            "--p-group-fail is given, but no link is in a group; add a column such as srlg, or pass --groups"
        )
    return tuple(groups)
