"""MATPOWER case files, which describe a power network as matrices in a MATLAB function.

Each row of the matrix `bus` is a node, whose real load is its demand. Each row of `branch`, `dcline` or
`switch` is a link. The buses with a generator in service that makes power are the sources (see `generators`).
Their upper limits are the supplies, and the links' ratings are the capacities, with MVA taken as MW. Branches
out of service, open switches, buses marked as isolated, and all other electrical values are left out. The
format has no probabilities, but the user can add columns (see `matpower_extensions`).

The matrices are parsed as text, and nothing is run. `matpower_statements` checks that the rest of the code
leaves them as they are written.
"""

import re
from dataclasses import replace

import numpy as np

from reljax._formats.attributes.common_unit import MEGAWATT
from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.readers.generators import PowerGenerator, sources_and_loads, supplies
from reljax._formats.readers.matpower_extensions import LINK_MATRICES, Extensions
from reljax._formats.readers.matpower_matrices import CaseText, MatrixRow
from reljax._formats.readers.matpower_statements import column_of
from reljax._formats.source import Source

_REFERENCE_BUS_TYPE = 3
_ISOLATED_BUS_TYPE = 4


def read_matpower(source: Source) -> Parsed:
    keeps_all = source.settings.keep_out_of_service
    case = CaseText(source.text)
    extensions = Extensions(case, source)
    network = DeclaredNetwork(source.notes)

    buses = list(case.rows("bus", last_needed="BUS_TYPE"))
    names = iter(_bus_names(case.text))
    for row, own in zip(buses, extensions.own_cells("bus", buses), strict=True):
        network.add_node(row.whole_number("BUS_I"), own.line, name=next(names, None), attributes=own.cells)
    types = np.array([row.whole_number("BUS_TYPE") for row in buses])
    is_isolated = types == _ISOLATED_BUS_TYPE

    is_in_service, own_lines = _add_links(network, case, extensions, is_isolated, source)
    _note_out_of_service(int(is_isolated.sum()), "bus(es) marked isolated", source)
    extensions.account_for_the_rest()
    generators = _usable_generators(network, case, types, source)
    sources, dispatchable = sources_and_loads(generators, len(types), source.notes)
    net_loads = _loads(buses, case.statements.load_scale) + dispatchable

    parsed = network.parsed(
        demand=_demand(net_loads, source.notes),
        supply=supplies(generators, net_loads, source.notes),
        capacity=_capacities(case, source),
        own_unit=MEGAWATT,
        origins={"capacity": "the links' ratings", "supply": "the generators' PMAX"},
        sources=sources,
        in_service=None if keeps_all else ~is_isolated,
        mirrors="never",
    )
    # The links come from several matrices, of which the user may have given only some a failure model.
    parsed = replace(parsed, link_columns=replace(parsed.link_columns, lines=own_lines, may_be_blank=True))
    return parsed if keeps_all else parsed.with_links_where(np.array(is_in_service, bool))


def _bus_names(text: str) -> list[str | None]:
    """The strings of the optional `bus_name = {...}`, without the spaces that pad them."""
    listed = re.search(r"\bbus_name\s*=\s*\{([^}]*)\}", text)
    if not listed:
        return []
    return [" ".join(name.split()) or None for name in re.findall(r"'((?:[^']|'')*)'", listed[1])]


def _add_links(
    network: DeclaredNetwork, case: CaseText, extensions: Extensions, is_isolated: np.ndarray, source: Source
) -> tuple[list[bool], list[int]]:
    """Add the links. Return whether each is in service, and the line of the user's own values for it."""
    isolated = {bus for bus, node in network.index.items() if is_isolated[node]}
    is_in_service = []
    own_lines = []
    num_open = 0
    for matrix in LINK_MATRICES:
        rows = list(case.rows(matrix, last_needed="BR_STATUS"))
        for number, (row, own) in enumerate(zip(rows, extensions.own_cells(matrix, rows), strict=True), 1):
            ends = row.whole_number("F_BUS"), row.whole_number("T_BUS")
            is_open = matrix == "switch" and row.whole_number("STATE") == 0
            num_open += is_open
            is_switched_on = row.whole_number("BR_STATUS") > 0 and not is_open
            is_in_service.append(is_switched_on and isolated.isdisjoint(ends))
            own_lines.append(own.line)
            name = own.cells.get("name") or f"{matrix} {number}"
            network.add_link(*ends, row.line, name=name, attributes=own.cells)
        if rows and matrix == "dcline":
            source.notes.append("DC lines were read as links.")
        if rows and matrix == "switch":
            source.notes.append("Closed switches were read as links.")
    _note_out_of_service(is_in_service.count(False) - num_open, "branch(es) out of service", source)
    _note_out_of_service(num_open, "open switch(es)", source)
    return is_in_service, own_lines


def _note_out_of_service(count: int, what: str, source: Source) -> None:
    if not count:
        return
    if source.settings.keep_out_of_service:
        source.notes.append(f"Kept {count} {what}.")
    else:
        source.notes.append(f"Left out {count} {what}. To keep them, pass --keep-out-of-service.")


def _capacities(case: CaseText, source: Source) -> np.ndarray | None:
    """(links,) in the order of `_add_links`."""
    try:
        if line := case.statements.rating_line:
            raise FormatError("this statement changes them, and files are never run", line)
        return np.array([_rating(row) for matrix in LINK_MATRICES for row in case.rows(matrix)], float)
    except FormatError as error:
        source.defer_fault("capacity", "The capacities", error)
        return None


def _rating(row: MatrixRow) -> float:
    """A rating of 0 is no limit. A DC line has a range of power instead, and gets its wider side."""
    if row.matrix == "dcline":
        widest = np.maximum(row.number("PMAX"), -row.number("PMIN"))
        return float(widest) if widest >= 0 else np.inf
    column = "RATE_A" if row.matrix == "branch" else "THERMAL_RATING"
    word = row.words[column_of(row.matrix, column)]
    rating = 0 if word.casefold() == "inf" else row.number(column)
    if not rating >= 0:
        raise FormatError(f"{column} is {word!r:.40}, but must be a plain number from 0 up", row.line)
    return rating or np.inf


def _loads(buses: list[MatrixRow], scale: float) -> np.ndarray:
    """(num_nodes,) the buses' own loads times `scale`."""
    return scale * np.array(
        [row.number("PD") if len(row.words) > column_of("bus", "PD") else 0 for row in buses]
    )


def _demand(loads: np.ndarray, notes: list[str]) -> np.ndarray | None:
    if np.isnan(loads).any():
        notes.append("The loads were not used: some are no plain numbers, or a statement changes them.")
        return None
    return without_inflows(loads, notes)


def _usable_generators(
    network: DeclaredNetwork, case: CaseText, types: np.ndarray, source: Source
) -> list[PowerGenerator]:
    """Most questions do not need the generators, so a fault is only noted."""
    notes = network.notes
    try:
        generators = _generators(network, case, types)
    except FormatError as error:
        notes.append(f"The generators were not used as sources: {error}.")
        source.faults["supply"] = notes[-1]
        return []
    if line := case.statements.unfollowed_line:
        notes.append(
            f"Line {line} changes the generators' power, and files are never run. "
            "The sources are those of the matrix as it is written."
        )
        source.faults["supply"] = (
            f"The supplies are not known: line {line} changes the generators' power, and files are never "
            "run; save the case with savecase."
        )
    return generators


def _generators(network: DeclaredNetwork, case: CaseText, types: np.ndarray) -> list[PowerGenerator]:
    """Those in service. `types` is (num_nodes,), the type of each bus."""
    if case.statements.changes_generators:
        raise FormatError("a statement changes them, and files are never run")
    rows = list(case.rows("gen", last_needed="GEN_STATUS"))
    powers = {name: np.array([row.number(name) for row in rows]) for name in ("PG", "PMIN", "PMAX")}
    # A limit that is left out, is Inf or is an expression does not rule out any power.
    powers["PMAX"][np.isnan(powers["PMAX"])] = np.inf
    for position, column, value in case.statements.power_settings:
        chosen = slice(None) if position is None else slice(position, position + 1)
        powers[column][chosen] = value
        # A limit that is set on purpose overrules the output.
        if column == "PMAX":
            powers["PG"][chosen] = np.minimum(powers["PG"][chosen], value)

    generators = []
    for i, row in enumerate(rows):
        node = network.index.get(row.whole_number("GEN_BUS"))
        if node is None:
            raise FormatError(f"there is no bus {row.words[0]}", row.line)
        if row.whole_number("GEN_STATUS") > 0:
            generator = PowerGenerator(node, powers["PG"][i], powers["PMIN"][i], powers["PMAX"][i])
            # The reference bus makes up the balance, even where its limits were left at 0.
            is_slack = types[node] == _REFERENCE_BUS_TYPE and not generator.load
            generators.append(generator._replace(is_slack=is_slack))
    return generators
