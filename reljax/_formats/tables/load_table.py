"""A table of loads, as power tools export it: a row is a load, and a node may have several or none."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.demand import demand_column, demands_in
from reljax._formats.attributes.names import (
    Authority,
    Heading,
    authority_of,
    is_stated,
    meant,
    simplified,
)
from reljax._formats.attributes.quantities import role_of
from reljax._formats.attributes.roles import STATUS_KINDS
from reljax._formats.attributes.status import in_service
from reljax._formats.attributes.unit_columns import with_unit_columns
from reljax._formats.source import Source

_LOAD_HEADING = re.compile("(load|customer|consumer|meter)?(id|name|number|no)|customer|consumer|meter")
_ACTIVE_POWER = re.compile("(?:pset|pload|activepower|p(?=[km]w))(?P<unit>[km]w)?")
# A table of generators has a column of active power too, beside such as these.
_OF_GENERATORS = re.compile("pnom.*|pmax.*|maxp.*|vmpu|marginalcost|slack|control")


def with_load_roles(header: Sequence[str]) -> list[str]:
    """In a table of loads, as power tools export it, the active power is the demand."""
    if any(_OF_GENERATORS.fullmatch(simplified(name)) for name in header):
        return list(header)
    headings = []
    for name in header:
        match = None if is_stated(name) else _ACTIVE_POWER.fullmatch(simplified(name))
        if match:
            name = Heading(name, f"demand ({match['unit']})" if match["unit"] else "demand")
        headings.append(name)
    return headings


def is_of_loads(table: Columns, nodes: Sequence[int | None]) -> bool:
    """Whether its rows are loads, each with a name of its own. `nodes` has the node that each row is at."""
    demand = demand_column(table)
    if demand is None:
        return False
    own_names = [cells for name, cells in table.cells.items() if _LOAD_HEADING.fullmatch(simplified(name))]
    has_own_names = any(len(set(cells)) == len(cells) for cells in own_names)
    repeats_a_node = len(set(nodes) - {None}) < len(nodes)
    # Two of three signs tell loads from nodes that have names, and from rows that are repeated by a slip.
    return has_own_names + repeats_a_node + bool(_ACTIVE_POWER.fullmatch(simplified(demand))) >= 2


def with_loads_added_up(
    table: Columns, nodes: Sequence[int | None], source: Source
) -> tuple[Columns, list[int | None]]:
    """The table with one row for each node, which has the sum of its loads in service; and those nodes."""
    table = with_unit_columns(table)
    name = demand_column(table)
    assert name is not None
    demands, unit = demands_in(table, name, source)
    demands = demands * _scaling(table, name)
    # A status here is that of a load, and must not take its node out of the network.
    statuses = table.of_kind(*STATUS_KINDS)
    loads = replace(table, item="load", cells={status: table.cells[status] for status in statuses})
    demands = np.where(in_service(loads, len(demands), source), np.nan_to_num(demands), 0)

    first_rows: dict[int | None, int] = {}
    totals: dict[int | None, float] = defaultdict(float)
    for row, node in enumerate(nodes):
        first_rows.setdefault(node, row)
        totals[node] += float(demands[row])
    if len(first_rows) < len(nodes):
        source.notes.append(f"Where a node has several rows, their values of {name!r} were added.")

    by_node = table.at(np.array(list(first_rows.values()))).without_exactly([name])
    # The statuses have been read now, so they get a role that nothing reads.
    headings = [
        Heading(other, "of a load", authority=Authority.STUDY) if other in statuses else other
        for other in by_node.cells
    ]
    demand = Heading(name, role_of("demand", "" if unit is None else unit.text), authority=authority_of(name))
    by_node = by_node.with_headings(headings).with_column(demand, list(totals.values()))
    return replace(by_node, has_semicolons=False), list(first_rows)


def _scaling(table: Columns, demand: str) -> np.ndarray | float:
    """(rows,): the factor that pandapower keeps beside a load's power, or 1."""
    names = [name for name in table.cells if meant(name) == "scaling"]
    if not names or not _ACTIVE_POWER.fullmatch(simplified(demand)):
        return 1.0
    table.use(names[0], "factor of the demand")
    return np.nan_to_num(table.amounts(names[0]), nan=1)
