"""What the links' columns say: status, lengths, probabilities, directions, circuits and capacities."""

from dataclasses import replace

import numpy as np

from reljax._formats.attributes import topology
from reljax._formats.attributes.cells import SPREADSHEET_ERRORS
from reljax._formats.attributes.columns import Columns, deferring_faults
from reljax._formats.attributes.common_unit import CommonUnit
from reljax._formats.attributes.failures import failures_of
from reljax._formats.attributes.limit_columns import with_capacities
from reljax._formats.attributes.names import is_stated, meant
from reljax._formats.attributes.quantities import (
    has_unit,
    meaning_of_quantity,
    note_doubtful_point,
    record_use,
    suggested_flag,
)
from reljax._formats.attributes.status import in_service
from reljax._formats.attributes.units import KILOMETRE, LENGTH, unit_of
from reljax._formats.errors import FormatError
from reljax._formats.mirrors import with_mirrors_folded
from reljax._formats.parsed import Parsed, arc_codes
from reljax._formats.parts import with_parts_joined
from reljax._formats.source import Source
from reljax._graph.geography import great_circle_km
from reljax._graph.rates import lengthless_note

# From a degree of longitude at 80° north to just over one of latitude. No unit of length lies between.
_KM_A_DEGREE = (19, 113)


def with_link_columns(parsed: Parsed, common: CommonUnit, source: Source) -> Parsed:
    """The network with its links' columns read, and one entry for each link of the graph to be."""
    notes = source.notes
    # A row that is out of service goes first, since it may lack the values that the others need.
    parsed = parsed.with_links_where(in_service(parsed.link_columns, len(parsed.ends), source))
    columns = parsed.link_columns
    parsed = with_lengths(parsed, source)

    # RelNet and TdZdd have a fixed place for the probabilities, which their readers have filled in.
    has_stated_probabilities = True
    if parsed.p_fail is None:
        found = failures_of(columns, parsed.length_km, source)
        has_stated_probabilities = found.is_stated
        parsed = replace(
            parsed,
            p_fail=found.p_fail,
            repair_hours=found.repair_hours,
            per_year=found.per_year,
            hint=found.hint,
            origins=parsed.origins | {"p_fail": found.origin},
        )
    parsed = _with_directions(parsed, notes)
    parsed = replace(parsed, circuits=topology.circuits(columns, notes))
    parsed = with_capacities(parsed, common, source)

    # Every column has been read, so the cells need not be copied along as links are dropped and repeated.
    parsed = replace(parsed, link_columns=replace(columns, cells={}, lines=()))
    parsed = with_mirrors_folded(parsed, source, has_stated_probabilities)
    if parsed.circuits is not None and (parsed.circuits != 1).any():
        parsed = parsed.with_links_at(np.repeat(np.arange(len(parsed.ends)), parsed.circuits))
    parsed = with_parts_joined(parsed, notes)
    if parsed.length_km is not None:
        notes += lengthless_note(parsed.length_km)
    return parsed


def _with_directions(parsed: Parsed, notes: list[str]) -> Parsed:
    """With each link marked as one-way or two-way, if a column says which."""
    unstated = topology.FORWARD if parsed.directed else topology.BOTH
    directions = topology.directions(parsed.link_columns, unstated, notes)
    if directions is None:
        return parsed
    ends = topology.turned_forward(parsed.ends, directions)
    # "b, a, reverse" beside "a, b, forward" labels the way back, and is already listed in the order of
    # travel. That is taken to be the file's habit if turning such rows would only repeat the forward ones.
    forward = arc_codes(ends[directions == topology.FORWARD], len(parsed.ids))
    turned = arc_codes(ends[directions == topology.BACKWARD], len(parsed.ids))
    if np.isin(turned, forward).all():
        ends = parsed.ends
    return replace(parsed, ends=ends, two_way=directions == topology.BOTH)


def with_lengths(parsed: Parsed, source: Source) -> Parsed:
    """With the links' lengths: from a column, else as the reader found them, else by coordinates."""
    length_km = parsed.length_km
    origin = parsed.origins.get("length_km", "")
    if from_column := _lengths_from_column(parsed.link_columns, length_km, source):
        length_km, origin = from_column
    # The author's own lengths are at fault, and a beeline or a default must not stand in for them.
    if "length_km" in source.faults:
        return replace(parsed, length_km=None)
    if length_km is None and parsed.are_degrees and parsed.positions is not None:
        length_km = great_circle_km(*parsed.positions[parsed.ends.T])
        origin = "great circles between the nodes"

    missing_length_km = source.settings.missing_length_km
    if missing_length_km is not None:
        if length_km is None:
            length_km = np.full(len(parsed.ends), np.nan)
        length_km = np.nan_to_num(length_km, nan=missing_length_km)
        origin = origin or "--missing-length-km"
    if length_km is not None and np.isnan(length_km).all():
        length_km = None
    return replace(parsed, length_km=length_km, origins=parsed.origins | {"length_km": origin})


def _lengths_from_column(
    columns: Columns, drawn_km: np.ndarray | None, source: Source
) -> tuple[np.ndarray, str] | None:
    """(links,) km from the best column of lengths, and a phrase that names it.

    `drawn_km` is (links,), the lengths that the reader measured, if any.
    """
    names = [name for name in columns.of_kind("length") if is_stated(name) or _holds_lengths(columns, name)]
    names = names or [name for name in columns.of_kind("length") if columns.holds_amounts(name)]
    if not names:
        return None
    name, *others = sorted(names, key=_length_preference)
    meaning = meaning_of_quantity(name)
    unit = meaning.unit or unit_of(source.settings.length_unit or "", (LENGTH,))
    if meaning.unknown_unit or (unit is None and not has_unit(columns, name, meaning)):
        is_unknown = meaning.unknown_unit or not _holds_lengths(columns, name)
        lack = "a unit that is not known" if is_unknown else "no unit"
        advice = f"To give it one, pass --length-unit, or such as {suggested_flag(columns, name, 'length')}"
        if is_stated(name):
            raise FormatError(f"{name!r} has {lack}. {advice}")
        source.notes.append(f"Column {name!r} has {lack}, so it was not used. {advice}.")
        return None

    with deferring_faults("length_km", columns, name, source):
        length_km = columns.measured(name, unit, KILOMETRE, (LENGTH,)).values
        if unit is not None and not is_stated(name) and not has_unit(columns, name, meaning):
            _refuse_degrees(columns, name, length_km / float(unit.size), drawn_km)
        record_use(columns, name, "length", meaning.unit)
        note_doubtful_point(columns, name, "length", source)
        if others:
            source.notes.append(
                f"Of several columns of lengths, {name!r} was used. "
                f"For another, pass such as {columns.flag(others[0], 'length')}."
            )
        return length_km, f"the column {name!r}"
    return None


def _refuse_degrees(columns: Columns, name: str, values: np.ndarray, drawn_km: np.ndarray | None) -> None:
    """A GIS measures a layer in its own unit, so a column of bare lengths may be in degrees."""
    if drawn_km is None:
        return
    is_compared = (values > 0) & (drawn_km > 0)
    km_a_unit = drawn_km[is_compared] / values[is_compared]
    least, most = _KM_A_DEGREE
    if len(km_a_unit) and ((least < km_a_unit) & (km_a_unit < most)).all():
        raise FormatError(
            f"{name!r} seems to be in degrees; to measure the lines, pass {columns.flag(name, 'ignore')}, "
            f"or else such as {suggested_flag(columns, name, 'length')}"
        )


def _holds_lengths(columns: Columns, name: str) -> bool:
    """Not if it holds only words, such as "long". A spreadsheet's error stands where a number was meant."""
    return columns.is_numeric(name) or not SPREADSHEET_ERRORS.isdisjoint(columns.sample(name))


def _length_preference(name: str) -> tuple[bool, bool, bool, bool]:
    """A sort key. A name with a unit comes first, and a length before a distance, which may be a beeline."""
    meaning = meaning_of_quantity(name)
    return bool(meaning.unknown_unit), meaning.unit is None, "len" not in meant(name), "dist" in meant(name)
