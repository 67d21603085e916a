"""The links and the nodes that a table of shared risk groups lists as members.

A node goes by its id or its name. A link goes by its own name, or by its ends, as in `a-b`, `a to b` or
`a -> b`, which stand for every link between them. The ends may also have two columns of their own.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from reljax._formats.attributes.cells import name_of, names_in, text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import meant
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.tables.end_names import ends_by_name

# The simplified headings of columns that list links, that list nodes, and that may list both.
_OF_LINKS = re.compile(
    r"(member|affected)?(link|edge|line|pipe|cable|fib(er|re)|span|branch(e)?|circuit)s?((id|name)s?)?\d*"
)
_OF_NODES = re.compile(r"(member|affected)?(node|site|bus(e)?|station|junction|vertices)s?((id|name)s?)?\d*")
_OF_EITHER = re.compile(r"members?((id|name)s?)?\d*|affected|parts?|elements?|components?")

_BETWEEN_ENDS = re.compile(r"\s*(?P<mark><?-+>|→|<->|↔|-+|–|—|:|/|~|\bto\b)\s*|\s+")
_ONE_WAY_ARROW = re.compile("-+>|→")


class Membership(NamedTuple):
    """Some members of one group, by their positions."""

    group: str
    links: list[int]
    nodes: list[int]


def lists_members(heading: str) -> bool:
    return any(pattern.fullmatch(meant(heading)) for pattern in (_OF_LINKS, _OF_NODES, _OF_EITHER))


def _role_of_list(heading: str) -> str:
    if _OF_LINKS.fullmatch(meant(heading)):
        return "links"
    return "nodes" if _OF_NODES.fullmatch(meant(heading)) else "members"


class _MemberIndex:
    """Finds a network's links and nodes by the ways that a table may name them."""

    def __init__(self, parsed: Parsed) -> None:
        self._links_by_name: dict[str, list[int]] = defaultdict(list)
        self._links_by_ends: dict[tuple[int, int], list[int]] = defaultdict(list)
        for link, (u, v) in enumerate(parsed.ends.tolist()):
            name = name_of(parsed.edge_names[link]) if parsed.edge_names else ""
            self._links_by_name[name].append(link)
            self._links_by_ends[u, v].append(link)

        self._nodes: dict[str, list[int]] = defaultdict(list)
        for node, node_name in enumerate(parsed.names or ()):
            self._nodes[text_of(node_name)].append(node)
        # An id displaces a name that is spelled the same.
        for node, label in enumerate(parsed.ids):
            self._nodes[text_of(label)] = [node]

    def links_between(self, first: str, second: str, either_way: bool = True) -> list[int]:
        pairs = [(u, v) for u in self._nodes.get(first, ()) for v in self._nodes.get(second, ())]
        if either_way:
            pairs += [(v, u) for u, v in pairs]
        return [link for pair in pairs for link in self._links_by_ends.get(pair, ())]

    def _links_named(self, text: str) -> list[int]:
        if links := self._links_by_name.get(text):
            return links
        # A node's own name may hold a hyphen or a space, so each place to split is tried in turn.
        for split in _BETWEEN_ENDS.finditer(text):
            either_way = not _ONE_WAY_ARROW.fullmatch(split["mark"] or "")
            if links := self.links_between(text[: split.start()], text[split.end() :], either_way):
                return links
        return []

    def find(self, heading: str, text: str) -> tuple[list[int], list[int]]:
        """The links and the nodes that a text could mean, in a column with this heading."""
        links = [] if _OF_NODES.fullmatch(meant(heading)) else self._links_named(text)
        nodes = [] if _OF_LINKS.fullmatch(meant(heading)) else self._nodes.get(text, [])
        return links, nodes

    def knows(self, heading: str, text: str) -> bool:
        links, nodes = self.find(heading, text)
        return bool(links or nodes)


def listed_members(table: Columns, group_names: Sequence[str], parsed: Parsed) -> list[Membership]:
    """Every member that the table lists. `group_names` has the group of each row."""
    headings = list(table.cells)
    end_headings = [headings[j] for j in ends_by_name(headings) or ()]
    list_headings = [name for name in headings if lists_members(name) and name not in end_headings]
    if not list_headings and not end_headings:
        return []
    for heading in list_headings:
        table.use(heading, "members", _role_of_list(heading))
    for heading, role in zip(end_headings, ("from", "to"), strict=False):
        table.use(heading, "members", role)

    index = _MemberIndex(parsed)
    memberships = []
    for row, group in enumerate(group_names):
        line = table.line(row)
        ends = [name_of(table.cells[heading][row]) for heading in end_headings]
        if any(ends):
            memberships.append(_member_by_ends(index, group, ends, line))
        for heading in list_headings:
            for text in names_in(table.cells[heading][row], is_known=partial(index.knows, heading)):
                memberships.append(_member_by_text(index, group, heading, text, line))
    return memberships


def _member_by_ends(index: _MemberIndex, group: str, ends: list[str], line: int | None) -> Membership:
    first, second = ends
    links = index.links_between(first, second)
    if not links:
        member = f"{first} - {second}"
        raise FormatError(f"group {group!r} has the member {member!r}, but no link joins those", line)
    return Membership(group, links, nodes=[])


def _member_by_text(index: _MemberIndex, group: str, heading: str, text: str, line: int | None) -> Membership:
    """The text must mean one thing: a node, or a link with any that are parallel to it or named like it."""
    links, nodes = index.find(heading, text)
    if not links and not nodes:
        cause = "which is not in the network; give a node's id, or a link's name or its ends, as in a-b"
    elif (links and nodes) or len(nodes) > 1:
        cause = "which could mean several parts; use ids, in columns called links and nodes"
    else:
        return Membership(group, links, nodes)
    raise FormatError(f"group {group!r} has the member {text!r}, {cause}", line)
