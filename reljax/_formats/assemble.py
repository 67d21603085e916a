"""From what a reader returns to a `Graph`, by the rules that hold in every format."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from reljax._formats.attributes import topology
from reljax._formats.attributes.columns import or_noted
from reljax._formats.attributes.failures import failures
from reljax._formats.attributes.group_columns import groups_of, with_group_members
from reljax._formats.attributes.names import KM, Meaning, meaning, simplified
from reljax._formats.attributes.node_columns import completed, with_node_columns
from reljax._formats.errors import FormatError, in_file
from reljax._formats.mirrors import folded
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._graph.geography import great_circle_km
from reljax._graph.graph import Graph, build_graph
from reljax._graph.labels import Column, Labels, shortened
from reljax._graph.model import FIELDS
from reljax._graph.rates import lengthless_note
from reljax._structure.derived import induced

_ZEROS = re.compile(r"0*(\d+)(?:[.,]0*)?")


def graph_of(parsed: Parsed, source: Source, format: str) -> Graph:
    if not len(parsed.ids):
        raise FormatError("the file has no nodes and no links")
    ignored, all_columns = source.settings.ignore, [parsed.link_columns, *parsed.node_columns]
    all_columns += filter(None, [parsed.group_table])
    _require_columns(ignored, [name for columns in all_columns for name in columns.cells])
    parsed = with_group_members(parsed, source)
    for columns in parsed.node_columns:
        with in_file(columns.file):
            parsed = with_node_columns(parsed, columns.without(ignored).with_unit_columns(), source)
    parsed = completed(parsed, source.notes)
    parsed = _with_link_columns(
        replace(parsed, link_columns=parsed.link_columns.without(ignored).with_unit_columns()), source
    )
    _note_confusable(parsed.ids, parsed.names, source.notes)
    listed = tuple(dict.fromkeys(column for columns in all_columns for column in columns.listed()))
    model = {name: getattr(parsed, name) for name in FIELDS}
    groups = groups_of(parsed, source)
    labels = replace(_labels(parsed, source.notes, parsed.format or format, listed), groups=groups)
    graph = build_graph(parsed.ends, labels, directed=parsed.directed, terminals=parsed.terminals, **model)
    if parsed.in_service is None or parsed.in_service.all():
        return graph
    if not parsed.in_service.any():
        raise FormatError("every node is out of service; pass --keep-out-of-service")
    return induced(graph, parsed.in_service, "In all, {} went with the nodes that are out of service.")


def _require_columns(wanted: Sequence[str], names: list[str]) -> None:
    for name in wanted:
        if simplified(name) not in map(simplified, names):
            raise FormatError(
                f"there is no column {name!r} to ignore; the file has {shortened(names, 20) or 'none'}"
            )


def _labels(parsed: Parsed, notes: list[str], format: str, columns: tuple[Column, ...]) -> Labels:
    names, edge_names = (tuple(x) if x and any(x) else None for x in (parsed.names, parsed.edge_names))
    return Labels(
        tuple(parsed.ids),
        names,
        edge_names,
        parsed.positions,
        tuple(notes),
        format,
        hint=parsed.hint,
        sources=tuple(dict.fromkeys(parsed.sources)) or None,
        traffic=parsed.traffic,
        per_year=parsed.per_year,
        origins={name: text for name, text in parsed.origins.items() if text},
        columns=columns,
    )


def _with_link_columns(parsed: Parsed, source: Source) -> Parsed:
    """A row that is out of service goes first, since it may lack the values that the others need."""
    parsed = with_lengths(
        parsed.only(topology.in_service(parsed.link_columns, len(parsed.ends), source)), source
    )
    columns, notes, is_stated = parsed.link_columns, source.notes, parsed.p_fail is not None
    if not is_stated:
        found = failures(columns, parsed.length_km, source)
        origins, is_stated = parsed.origins | {"p_fail": found.origin}, found.is_stated
        parsed = replace(
            parsed,
            p_fail=found.p_fail,
            repair_hours=found.repair_hours,
            per_year=found.per_year,
            hint=found.hint,
            origins=origins,
        )
    ways = topology.ways(columns, topology.FORWARD if parsed.directed else topology.BOTH, notes)
    if ways is not None:
        ends = np.where((ways == topology.BACKWARD)[:, None], parsed.ends[:, ::-1], parsed.ends)
        forward, turned = (
            ends[ways == way] @ [len(parsed.ids), 1] for way in (topology.FORWARD, topology.BACKWARD)
        )
        if np.isin(turned, forward).all():  # "b, a, reverse" beside "a, b, forward" is the way back
            ends = parsed.ends
        parsed = replace(parsed, ends=ends, two_way=ways == topology.BOTH)
    parsed = replace(
        parsed, circuits=topology.circuits(columns, notes), link_columns=replace(columns, cells={}, lines=())
    )
    parsed = folded(parsed, source, is_stated)
    if parsed.circuits is not None and (parsed.circuits != 1).any():
        parsed = parsed.at(np.repeat(np.arange(len(parsed.ends)), parsed.circuits))
    if parsed.length_km is not None:
        notes += lengthless_note(parsed.length_km)
    return parsed


def with_lengths(parsed: Parsed, source: Source) -> Parsed:
    """A column with a unit comes before what the reader found, and that before distances on the globe."""
    columns, settings = parsed.link_columns, source.settings
    lengths, origin = parsed.length_km, parsed.origins.get("length_km", "")
    named = {
        name: meaning(name) or Meaning("length") for name in columns.named("length") if columns.sample(name)
    }

    def rank(name: str) -> tuple[bool, bool, bool]:
        return named[name].scale is None, "len" not in simplified(name), "dist" in simplified(name)

    for name in sorted(named, key=rank):
        scale = named[name].scale or KM.get(settings.length_unit or "")
        if scale is None and not columns.has_units(name, KM):
            source.notes.append(
                f"Column {name!r} has no unit, so it was not used. To give it one, pass --length-unit."
            )
            break
        with or_noted(name, source.notes):
            lengths, origin = columns.amounts(name, scale, KM), f"the column {name!r}"
            columns.uses[name] = "length"
            source.notes += [f"Of several columns of lengths, {name!r} was used."] * (len(named) > 1)
            break
    if lengths is None and parsed.are_degrees and parsed.positions is not None:
        lengths = great_circle_km(*parsed.positions[parsed.ends.T])
        origin = "great circles between the nodes"
    if settings.missing_length_km is not None:
        lengths = np.nan_to_num(
            np.full(len(parsed.ends), np.nan) if lengths is None else lengths, nan=settings.missing_length_km
        )
        origin = origin or "--missing-length-km"
    if lengths is not None and np.isnan(lengths).all():
        lengths = None
    return replace(parsed, length_km=lengths, origins=parsed.origins | {"length_km": origin})


def _note_confusable(ids: Sequence[Hashable], names: Sequence[str | None] | None, notes: list[str]) -> None:
    """A slip of case, spacing or number format makes two nodes of one, which changes the answer."""
    if isinstance(ids, range):
        return
    first: dict[str, Hashable] = {}
    for label in ids:
        text = str(label)
        if not (text.isdigit() and text.isascii() and text[0] != "0"):
            text = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
            text = whole[1] if (whole := _ZEROS.fullmatch(text)) else text
        if (twin := first.setdefault(text, label)) != label:
            notes.append(f"{twin!r} and {label!r} are spelled almost alike, but are read as two nodes.")
            break
    spelled = set(map(str, ids)) if names else set()
    for label, name in zip(ids, names or (), strict=False):
        if name in spelled and name != str(label):
            notes.append(
                f"{name!r} is the id of one node and the label of another, {label!r}. Given as a node, "
                "it means the id."
            )
            break
