"""What the attributes or a table of nodes say: probabilities, demands, sources, status and places."""

from dataclasses import replace

import numpy as np

from reljax._formats.cells import YES, word_of
from reljax._formats.columns import Columns, or_noted
from reljax._formats.failures import failures
from reljax._formats.geography import are_degrees
from reljax._formats.names import FAILURE_KINDS
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.topology import in_service

NODE_KINDS = (*FAILURE_KINDS, "demand", "source", "status", "out_of_service", "longitude", "latitude")
_SUPPLIERS = {"source", "supply", "reservoir", "tank", "generator", "slack", "infeed", "extgrid"}


def with_node_columns(parsed: Parsed, columns: Columns, source: Source) -> Parsed:
    """Each field that the columns give replaces that of `parsed`."""
    found, notes = failures(columns, None, source), source.notes
    if found.p_fail is not None:
        parsed = replace(
            parsed, p_node_fail=found.p_fail, origins=parsed.origins | {"p_node_fail": found.origin}
        )
    if found.repair_hours is not None:
        parsed = replace(parsed, node_repair_hours=found.repair_hours)
    for name in filter(columns.is_numeric, columns.named("demand")):
        with or_noted(name, notes):
            parsed = replace(
                parsed, demand=without_inflows(np.nan_to_num(columns.amounts(name, signed=True)), notes)
            )
            columns.uses[name] = "demand"
            break
    for name in columns.named("source", "type"):
        words = columns.each(name, lambda text, _: word_of(text))
        is_mask = name in columns.named("source") and set(words) <= {"", *YES}
        if sources := [
            i for i, word in enumerate(words) if (YES.get(word) if is_mask else word in _SUPPLIERS)
        ]:
            parsed, columns.uses[name] = replace(parsed, sources=sources), "sources"
            break
    if not (kept := in_service(columns, len(parsed.ids), source)).all():
        parsed = replace(parsed, in_service=kept if parsed.in_service is None else kept & parsed.in_service)
    return _with_places(parsed, columns, notes)


def without_inflows(demand: np.ndarray, notes: list[str]) -> np.ndarray:
    if count := np.count_nonzero(demand < 0):
        notes.append(f"{count:,} node(s) have a negative demand, which was read as none.")
    return np.maximum(demand, 0)


def _with_places(parsed: Parsed, columns: Columns, notes: list[str]) -> Parsed:
    """Only longitudes and latitudes give lengths. x and y may be projected, or those of a drawing."""
    geographic = [*columns.named("longitude")[:1], *columns.named("latitude")[:1]]
    plain = [name for axis in "xy" for name in columns.cells if name.lower() == axis]
    names = (
        geographic if len(geographic) == 2 else plain if len(plain) == 2 and parsed.positions is None else []
    )
    if names and all(map(columns.is_numeric, names)):
        with or_noted(names[0], notes):
            points = np.column_stack([_coordinates(columns, name) for name in names])
            is_geographic = (names is geographic or parsed.are_degrees) and are_degrees(points)
            parsed = replace(parsed, positions=points, are_degrees=is_geographic)
            columns.uses.update(dict.fromkeys(names, "coordinates"))
    return parsed


def _coordinates(columns: Columns, name: str) -> np.ndarray:
    """In 52,517 the comma is a decimal mark."""
    cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in columns.cells[name]]
    return replace(columns, cells={name: cells}).amounts(name, signed=True)
