"""The capacities of a pandapower network's links, in MVA, which are taken as MW.

A line is rated by its current, and a transformer by its power. Both are derated by `df`, and multiplied by
`parallel`. The `sn_mva` of an impedance is only the base of its values, so it has no limit, as a switch has
none.
"""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from reljax._formats.errors import FormatError
from reljax._formats.readers.pandapower_schema import BUS_TABLES, TWO_ENDED
from reljax._formats.readers.pandapower_tables import GridElement, GridTables, bus_label
from reljax._formats.source import Source

_KVA_A_MVA = 1000
_RATED_TABLES = ("line", "line_dc", "trafo", "trafo3w", "dcline")


def capacities(
    links: Sequence[tuple[GridElement, Hashable]], tables: GridTables, source: Source
) -> np.ndarray | None:
    """(links,) with NaN for no limit. Each link is its element, and for a winding its bus."""
    buses = {
        bus_label(row.id, is_dc=table == "bus_dc"): row
        for table in BUS_TABLES
        for row in tables.elements[table]
    }
    try:
        ratings = np.array([_rating(row, winding, buses) for row, winding in links], float)
    except FormatError as error:
        source.defer_fault("capacity", "The capacities", error)
        return None
    is_rated = np.array([row.table in _RATED_TABLES for row, _ in links], bool)
    if np.isfinite(ratings).any() and (num_blank := np.count_nonzero(is_rated & np.isnan(ratings))):
        source.notes.append(f"{num_blank:,} line(s) or transformer(s) have no rating, and so no limit.")
    return ratings


def _rating(row: GridElement, winding: Hashable, buses: dict[Hashable, GridElement]) -> float:
    if row.table in ("line", "line_dc"):
        bus = buses.get(row.bus(TWO_ENDED[row.table].from_column))
        kilovolts = math.nan if bus is None else bus.number("vn_kv")
        phase_factor = math.sqrt(3) if row.table == "line" else 1
        rating = phase_factor * kilovolts * row.number("max_i_ka")
    elif row.table == "trafo":
        rating = _power(row, "sn")
    elif row.table == "trafo3w":
        rating = sum(
            _power(row, f"sn_{side}") for side in ("hv", "mv", "lv") if row.bus(f"{side}_bus") == winding
        )
    elif row.table == "dcline":
        rating = abs(row.number("max_p_mw"))
    else:
        return math.nan
    rating *= row.number("df", default=1) * row.number("parallel", default=1)
    if rating < 0:
        raise FormatError("this element's rating is negative", row.line)
    return rating


def _power(row: GridElement, stem: str) -> float:
    """Older versions give kVA."""
    return row.number(f"{stem}_mva", default=row.number(f"{stem}_kva") / _KVA_A_MVA)
