"""MATPOWER case files, which describe a power network as matrices in a MATLAB function.

Each row of the matrix `bus` is a node, whose real load is its demand. Each row of `branch` or of `dcline` is
a link. The buses with a generator in service, by the matrix `gen`, are the sources. There are no
probabilities. Branches out of service, buses marked as isolated, and all electrical values are left out.

The matrices are parsed as text, and nothing is run. `matpower_statements` checks that the rest of the code
leaves them as they are written.
"""

import re
from collections.abc import Iterator

import numpy as np

from reljax._formats.attributes.node_columns import without_inflows
from reljax._formats.decoding import line_at
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.readers.declared import DeclaredNetwork
from reljax._formats.readers.matpower_statements import Statements, column_of, scan_statements
from reljax._formats.source import MAX_MAGNITUDE, Source

# Right after a value, an apostrophe transposes it and does not open a string.
_STRING = r"(?<![\w\])}.'])'(?:[^'\n]|'')*'" + r'|"[^"\n]*"'
# A block from %{ to %}, or the rest of a line. Strings are matched too, since a % within one is no comment.
_COMMENT_OR_STRING = re.compile(
    rf"^[ \t]*%\{{[ \t]*$.*?(?:^[ \t]*%\}}[ \t]*$|\Z)|(?P<string>{_STRING})|[%#][^\n]*", re.M | re.S
)
_ISOLATED_BUS_TYPE = 4


def read_matpower(source: Source) -> Parsed:
    notes = source.notes
    keeps_all = source.settings.keep_out_of_service
    text = _COMMENT_OR_STRING.sub(_without_comment, source.text)
    # Strings are blanked at their own length, so that an offset in the code is also one in the text.
    code = re.sub(_STRING, lambda string: "_" * len(string[0]), text)
    statements = scan_statements(code)

    network = DeclaredNetwork(notes)
    loads, isolated = _add_buses(network, text, statements)
    is_in_service = _add_branches(network, text, statements, isolated)
    _note_out_of_service(is_in_service.count(False), "branch(es) out of service", source)
    _note_out_of_service(len(isolated), "bus(es) marked isolated", source)
    if "dcline" in statements.starts:
        notes.append("DC lines were read as links.")

    parsed = network.parsed(
        demand=_demand(loads * statements.load_scale, notes),
        sources=_sources(network, text, statements),
        in_service=None if keeps_all else np.array([bus not in isolated for bus in network.index], bool),
        mirrors="never",
    )
    return parsed if keeps_all else parsed.with_links_where(np.array(is_in_service, bool))


def _without_comment(match: re.Match[str]) -> str:
    """A string stays. Of a comment only the line breaks do, so that lines keep their numbers."""
    return match["string"] or "\n" * match[0].count("\n")


def _add_buses(network: DeclaredNetwork, text: str, statements: Statements) -> tuple[np.ndarray, set[int]]:
    """Add the nodes. Return their (num_nodes,) loads, and the numbers of those marked as isolated."""
    type_column = column_of("bus", "BUS_TYPE")
    load_column = column_of("bus", "PD")
    names = iter(_bus_names(text))
    loads = []
    isolated = set()
    for line, row in _rows(text, statements, "bus", least_width=type_column + 1):
        bus = _whole_number(row[0], line)
        network.add_node(bus, line, name=next(names, None))
        loads.append(_number(row, load_column))
        if _whole_number(row[type_column], line) == _ISOLATED_BUS_TYPE:
            isolated.add(bus)
    return np.array(loads), isolated


def _bus_names(text: str) -> list[str | None]:
    """The strings of the optional `bus_name = {...}`, without the spaces that pad them."""
    listed = re.search(r"\bbus_name\s*=\s*\{([^}]*)\}", text)
    if not listed:
        return []
    return [" ".join(name.split()) or None for name in re.findall(r"'((?:[^']|'')*)'", listed[1])]


def _add_branches(
    network: DeclaredNetwork, text: str, statements: Statements, isolated: set[int]
) -> list[bool]:
    """Add the links, and return whether each is in service. One that ends at an isolated bus is not."""
    is_in_service = []
    for matrix in ("branch", "dcline"):
        status_column = column_of(matrix, "BR_STATUS")
        rows = _rows(text, statements, matrix, least_width=status_column + 1)
        for number, (line, row) in enumerate(rows, 1):
            u = _whole_number(row[0], line)
            v = _whole_number(row[1], line)
            is_switched_on = _whole_number(row[status_column], line) > 0
            is_in_service.append(is_switched_on and u not in isolated and v not in isolated)
            network.add_link(u, v, line, name=f"{matrix} {number}")
    return is_in_service


def _note_out_of_service(count: int, what: str, source: Source) -> None:
    if not count:
        return
    if source.settings.keep_out_of_service:
        source.notes.append(f"Kept {count} {what}.")
    else:
        source.notes.append(f"Left out {count} {what}. To keep them, pass --keep-out-of-service.")


def _demand(loads: np.ndarray, notes: list[str]) -> np.ndarray | None:
    if np.isnan(loads).any():
        notes.append("The loads were not used: some are no plain numbers, or a statement changes them.")
        return None
    return without_inflows(loads, notes)


def _sources(network: DeclaredNetwork, text: str, statements: Statements) -> list[int]:
    """The nodes with a generator in service. Most questions do not need them, so a fault is only noted."""
    try:
        has_power = _generating_nodes(network, text, statements)
    except FormatError as error:
        network.notes.append(f"The generators were not used as sources: {error}.")
        return []
    # Such a generator is mostly a synchronous condenser, which supplies no real power.
    if num_powerless := list(has_power.values()).count(False):
        network.notes.append(
            f"{num_powerless} of the {len(has_power)} buses with a generator in service have a Pmax of 0, "
            "and count as sources too."
        )
    return list(has_power)


def _generating_nodes(network: DeclaredNetwork, text: str, statements: Statements) -> dict[int, bool]:
    """For each node with a generator in service, whether any of them can give real power."""
    if statements.changes_generators:
        raise FormatError("a statement changes them, and files are never run")
    status_column = column_of("gen", "GEN_STATUS")
    power_column = column_of("gen", "PMAX")
    has_power: dict[int, bool] = {}
    for line, row in _rows(text, statements, "gen", least_width=status_column + 1):
        node = network.index.get(_whole_number(row[0], line))
        if node is None:
            raise FormatError(f"there is no bus {row[0]}", line)
        if _whole_number(row[status_column], line) > 0:
            # A limit of Inf, or one that is an expression, is NaN here, and so counts as power.
            is_powerless = _number(row, power_column) <= 0
            has_power[node] = has_power.get(node, False) or not is_powerless
    return has_power


def _rows(
    text: str, statements: Statements, matrix: str, least_width: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row of a matrix as its line and its words. A matrix that the case lacks has none."""
    if matrix not in statements.starts:
        return
    start = statements.starts[matrix]
    stop = text.find("]", start)
    first_line = line_at(text, start)
    # An equals sign shows that the bracket belongs to a later statement.
    if stop < 0 or "=" in text[start:stop]:
        cause = f"the {matrix} matrix that starts here is never closed; the file is cut short"
        raise FormatError(cause, first_line)

    # A row ends at a semicolon, or at the end of a line that is not continued by "...".
    width = None
    unfinished = ""
    for line, whole in enumerate(text[start:stop].split("\n"), first_line):
        content, continuation, _ = whole.partition("...")
        if not continuation:
            content += ";"
        *finished, unfinished = f"{unfinished} {content}".split(";")
        for row in finished:
            words = row.replace(",", " ").split()
            if not words:
                continue
            if width is None:
                width = max(len(words), least_width)
            if len(words) != width:
                cause = f"this {matrix} row has {len(words)} numbers where {width} are needed"
                raise FormatError(cause, line)
            yield line, words


def _number(row: list[str], column: int) -> float:
    """The value in a column. It is 0 if the row ends before it, and NaN if it is no plain finite number."""
    if column >= len(row):
        return 0.0
    try:
        value = float(row[column])
    except ValueError:
        return np.nan
    return value if abs(value) < MAX_MAGNITUDE else np.nan


def _whole_number(word: str, line: int) -> int:
    """MATLAB has only floats, so a bus may be written as 1.0 or 1e3."""
    try:
        value = float(word)
    except ValueError:
        value = np.nan
    if not value.is_integer():
        raise FormatError(f"expected a whole number, not {word!r:.40}", line)
    return int(value)
