"""From what a reader returns to a `Graph`, by the rules that hold in every format."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import replace

from reljax._formats.accounting import (
    check_names_exist,
    check_roles_were_used,
    column_uses,
    note_brackets_passed_over,
    note_unused,
    with_prefixes,
)
from reljax._formats.attributes.cells import text_of
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.group_columns import groups_of, with_group_members
from reljax._formats.attributes.limit_columns import common_unit_of, with_supplies
from reljax._formats.attributes.link_columns import with_link_columns
from reljax._formats.attributes.names import is_stated, meant
from reljax._formats.attributes.node_columns import with_node_columns
from reljax._formats.attributes.settled import settled
from reljax._formats.attributes.status import check_stated_values
from reljax._formats.errors import FormatError, in_file
from reljax._formats.generating_units import with_generating_units
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._graph.graph import Graph, build_graph
from reljax._graph.labels import Labels
from reljax._graph.model import FIELDS, blank_as_unlimited
from reljax._structure.derived import induced

# A whole number with idle zeros before or after it, such as 007 or 7.0.
_PADDED_NUMBER = re.compile(r"0*(\d+)(?:[.,]0*)?")


def graph_of(parsed: Parsed, source: Source, format: str) -> Graph:
    """Read the columns of a parsed file, and build its graph."""
    if not len(parsed.ids):
        raise FormatError("the file has no nodes and no links")
    # These are kept as the reader gave them, so that the columns that are set aside are still listed below.
    tables = with_prefixes(_tables_of(parsed))
    of_units = [table.columns for table in parsed.unit_tables]
    check_names_exist([*tables, *of_units], source)
    parsed = _with_tables(parsed, [_settled_in_its_file(table, parsed, source) for table in tables])
    check_stated_values(_tables_of(parsed), source)
    note_brackets_passed_over(_tables_of(parsed), source)
    parsed = _with_stated_names(parsed)

    # A table of groups may name a link that is out of service, so members are found before any is left out.
    parsed = with_group_members(parsed, source)
    # The nodes come before the links, whose lengths may follow from the nodes' coordinates.
    parsed = with_node_columns(parsed, source)
    common = common_unit_of(parsed, source)
    parsed = with_supplies(parsed, common, source)
    parsed = with_link_columns(parsed, common, source)
    _note_ids_spelled_alike(parsed.ids, source.notes)
    _note_name_that_is_an_id(parsed.ids, parsed.names, source.notes)

    parsed = with_generating_units(parsed, common, source)

    tables += of_units
    check_roles_were_used(tables, source)
    labels = _labels(parsed, source, parsed.format or format, tables)
    model = {name: getattr(parsed, name) for name in FIELDS}
    for name in ("capacity", "supply"):
        if model[name] is not None:
            model[name] = blank_as_unlimited(model[name])
    graph = build_graph(parsed.ends, labels, directed=parsed.directed, terminals=parsed.terminals, **model)

    # Nodes are left out last, because `induced` then renumbers everything that refers to them.
    if parsed.in_service is None or parsed.in_service.all():
        return graph
    if not parsed.in_service.any():
        raise FormatError("every node is out of service; pass --keep-out-of-service")
    return induced(graph, parsed.in_service, "In all, {} went with the nodes that are out of service.")


def _tables_of(parsed: Parsed) -> list[Columns]:
    tables = [parsed.link_columns, *parsed.node_columns]
    if parsed.group_table is not None:
        tables.append(parsed.group_table)
    return tables


def _with_tables(parsed: Parsed, tables: list[Columns]) -> Parsed:
    """The inverse of `_tables_of`."""
    link_columns, *node_columns = tables
    group_table = None if parsed.group_table is None else node_columns.pop()
    return replace(parsed, link_columns=link_columns, node_columns=node_columns, group_table=group_table)


def _settled_in_its_file(table: Columns, parsed: Parsed, source: Source) -> Columns:
    with in_file(table.file):
        return settled(table, source, has_p_fail=parsed.p_fail is not None)


def _with_stated_names(parsed: Parsed) -> Parsed:
    """With the links and the nodes named by the columns to which the user has given that role."""
    for table in (parsed.link_columns, *parsed.node_columns):
        for name, cells in table.cells.items():
            if is_stated(name) and meant(name) == "name":
                table.use(name, "name", "name")
                names = [text_of(cell) or None for cell in cells]
                parsed = (
                    replace(parsed, edge_names=names)
                    if table.item == "link"
                    else replace(parsed, names=names)
                )
    return parsed


def _labels(parsed: Parsed, source: Source, format: str, tables: Sequence[Columns]) -> Labels:
    # These add the last notes, so they come before those are copied.
    groups = (*groups_of(parsed, source), *parsed.part_groups)
    note_unused(tables, source)
    return Labels(
        ids=tuple(parsed.ids),
        names=_names_if_any(parsed.names),
        edge_names=_names_if_any(parsed.edge_names),
        arm_of=_names_if_any(parsed.arm_of),
        is_unit=tuple(parsed.is_unit) if parsed.is_unit else None,
        positions=parsed.positions,
        notes=tuple(source.notes),
        format=format,
        hint=parsed.hint,
        sources=tuple(dict.fromkeys(parsed.sources)) or None,
        traffic=parsed.traffic,
        per_year=parsed.per_year,
        origins={name: text for name, text in parsed.origins.items() if text},
        node_per_year=parsed.node_per_year,
        faults=source.faults,
        choices=source.choices,
        columns=column_uses(tables),
        groups=groups,
    )


def _names_if_any(names: Sequence[str | None] | None) -> tuple[str | None, ...] | None:
    return tuple(names) if names and any(names) else None


def _note_ids_spelled_alike(ids: Sequence[Hashable], notes: list[str]) -> None:
    """A slip of case, spacing or number format makes two nodes of one, which changes the answer."""
    if isinstance(ids, range):
        return
    first_by_spelling: dict[str, Hashable] = {}
    for label in ids:
        spelling = str(label)
        # Large networks have plain numbers for ids, which have only one spelling.
        is_plain_number = spelling.isdigit() and spelling.isascii() and spelling[0] != "0"
        if not is_plain_number:
            spelling = _without_slips(spelling)
        first = first_by_spelling.setdefault(spelling, label)
        if first != label:
            notes.append(f"{first!r} and {label!r} are spelled almost alike, but are read as two nodes.")
            return


def _without_slips(text: str) -> str:
    """An id without its case, extra spaces, final full stops and idle zeros."""
    words = unicodedata.normalize("NFKC", text).casefold().split()
    text = " ".join(words).rstrip(".")
    number = _PADDED_NUMBER.fullmatch(text)
    return number[1] if number else text


def _note_name_that_is_an_id(
    ids: Sequence[Hashable], names: Sequence[str | None] | None, notes: list[str]
) -> None:
    """A user who gives such a name as a terminal would get another node than the one meant."""
    if not names:
        return
    id_texts = set(map(str, ids))
    for label, name in zip(ids, names, strict=False):
        if name in id_texts and name != str(label):
            notes.append(
                f"{name!r} is the id of one node and the label of another, {label!r}. "
                "Given as a node, it means the id."
            )
            return
