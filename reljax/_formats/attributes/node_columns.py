"""What the attributes or a table of nodes say: probabilities, demands, sources, status and places."""

from dataclasses import replace

import numpy as np

from reljax._formats.attributes.cells import YES, word_of
from reljax._formats.attributes.columns import Columns, or_noted
from reljax._formats.attributes.failures import failures
from reljax._formats.attributes.names import FAILURE_KINDS
from reljax._formats.attributes.topology import in_service
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._graph.geography import are_degrees
from reljax._graph.labels import shortened

NODE_KINDS = (
    *FAILURE_KINDS,
    "demand",
    "source",
    "status",
    "out_of_service",
    "longitude",
    "latitude",
    "group",
)
_SUPPLIERS = {"source", "supply", "reservoir", "tank", "generator", "slack", "infeed", "extgrid"}
_SUPPLIERS |= {"gen", "plant", "powerplant", "pv", "ref", "swing"}


def with_node_columns(parsed: Parsed, columns: Columns, source: Source) -> Parsed:
    """Each value that the columns give replaces that of `parsed`. See `completed`."""
    found, notes = failures(columns, None, source), source.notes
    if found.p_fail is not None:
        parsed = replace(
            parsed,
            p_node_fail=_over(found.p_fail, parsed.p_node_fail),
            origins=parsed.origins | {"p_node_fail": found.origin},
        )
    if found.repair_hours is not None:
        parsed = replace(parsed, node_repair_hours=_over(found.repair_hours, parsed.node_repair_hours))
    for name in filter(columns.is_numeric, columns.named("demand")):
        with or_noted(name, notes):
            parsed = replace(
                parsed,
                demand=_over(without_inflows(columns.amounts(name, signed=True), notes), parsed.demand),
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
    parsed = _with_places(parsed, columns, notes)
    if "node" in columns.uses.values() and (
        unused := [repr(name) for name in columns.cells if name not in columns.uses]
    ):
        notes.append(f"Of the nodes' columns, {shortened(unused)} went unused.")
    return parsed


def _over(new: np.ndarray, old: np.ndarray | None) -> np.ndarray:
    return new if old is None else np.where(np.isnan(new), old, new)


def completed(parsed: Parsed, notes: list[str]) -> Parsed:
    """A node that no table gave a value never fails, and has no demand."""
    p_fail, demand = (None if x is None else np.nan_to_num(x) for x in (parsed.p_node_fail, parsed.demand))
    if parsed.p_node_fail is not None and (blank := np.count_nonzero(np.isnan(parsed.p_node_fail))):
        notes.append(
            f"{blank:,} node(s) have no value in {parsed.origins['p_node_fail']}, and so never fail."
        )
    return replace(parsed, p_node_fail=p_fail, demand=demand)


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
