"""Adjacency matrices: what their entries mean, and telling one in a table from a list of links."""

import numpy as np

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source
from reljax._formats.tables.cell_rows import SEARCHED, Rows
from reljax._formats.tables.ends import end_columns
from reljax._graph.convert import MAX_EDGES
from reljax._types import Value

_AS_NUMBER = {"true": "1", "false": "0"} | dict.fromkeys(("na", "nan", "-"), "")


def links_an_entry(values: np.ndarray, source: Source) -> np.ndarray:
    if source.settings.entries != "multiplicities":
        return (values != 0).astype(int)
    if not ((values >= 0) & (values == np.floor(values))).all() or values.sum() > MAX_EDGES:
        raise FormatError(f"multiplicities must be whole numbers that add up to at most {MAX_EDGES:,}")
    return values.astype(int)


def of_entries(ids: Value, ends: np.ndarray, columns: Columns, is_half: bool, source: Source) -> Parsed:
    """In a symmetric matrix (i, j) and (j, i) are one link. `is_half` if one stands for both."""
    n = len(ids)
    directed = not is_half and not np.array_equal(np.sort(ends @ [n, 1]), np.sort(ends @ [1, n]))
    if directed and source.settings.directed is None:
        source.notes.append(
            "The matrix is not symmetric, so its entries were read as arcs. For links, pass --no-directed."
        )
    parsed = Parsed(ids, ends, directed, link_columns=columns, mirrors="always")
    if is_half and source.settings.directed:
        missing = np.flatnonzero(~np.isin(ends @ [1, n], ends @ [n, 1]))
        parsed = parsed.at(np.append(np.arange(len(ends)), missing))
        parsed.ends[len(ends) :] = ends[missing, ::-1]
    return parsed


def table_as_matrix(rows: Rows, source: Source) -> Parsed | None:
    """None unless it is square and numeric, and has one set of labels on both sides or is unlike a list."""
    if source.settings.ends or (found := _labels_and_entries(rows)) is None:
        return None
    labels, lines, cells = found
    n, cells = len(cells), [[_AS_NUMBER.get(cell.lower(), cell) for cell in row] for row in cells]
    if any(len(row) > n or not all(looks_numeric(cell) or not cell for cell in row) for row in cells):
        return None
    values = np.zeros((n, n))
    for i, row in enumerate(cells):
        values[i, : len(row)] = [float(cell.rstrip("% ").replace(",", ".")) if cell else 0 for cell in row]
    is_plain, settings = np.isin(values, (0, 1)).all(), source.settings
    if labels is None and not (is_plain or not values.diagonal().any() or np.array_equal(values, values.T)):
        return None
    if (
        not is_plain
        and settings.entries is None
        and (settings.column_is is None or (labels is None and n == 3))
    ):
        raise FormatError(
            "this looks like an adjacency matrix; say what its entries are with --entries weights, --entries "
            "multiplicities or --column-is, or if it lists links, name their columns with --ends"
        )
    source.notes.append(
        f"The table was read as an adjacency matrix of {n:,} nodes. If it lists links, pass --ends."
    )
    is_half = settings.directed is None and not (np.triu(values, 1).any() and np.tril(values, -1).any())
    if is_half:
        source.notes.append("It fills one triangle, which was read as links. For arcs, pass --directed.")
    ends = np.argwhere(values)
    ends = np.repeat(ends, links_an_entry(values[values != 0], source), axis=0)
    columns = Columns(
        "link", {"value": [cells[i][j] for i, j in ends.tolist()]}, [lines[i] for i in ends[:, 0]]
    )
    return of_entries(
        labels or range(1, n + 1), ends, columns.without(["value"] * int(is_plain)), is_half, source
    )


def _labels_and_entries(rows: Rows) -> tuple[list[str] | None, list[int], list[list[str]]] | None:
    start = next((i for i, row in enumerate(rows.cells[:SEARCHED]) if len(row) > 1), 0)  # below any title
    (first, *rest), lines = rows.cells[start:], rows.lines[start:]
    n = len(rest)
    if n > 1 and len(first) in (n, n + 1) and len(set(labels := first[-n:])) == n:
        if sorted(labels) == sorted(row[0] for row in rest) and (n > 2 or not first[0]):
            by_label = {row[0]: (line, row[1:]) for line, row in zip(lines[1:], rest, strict=True)}
            return labels, [by_label[label][0] for label in labels], [by_label[label][1] for label in labels]
        cells = [row[len(first) - n :] for row in rest]  # less any row numbers
        is_hollow = all(len(row) == n and not row[i].strip("0.,") for i, row in enumerate(cells))
        if (
            n > 2
            and is_hollow
            and (len(first) == n or not first[0])
            and not end_columns(first)
            and not any(kind_of(x) in FAILURE_KINDS for x in first)
        ):
            return labels, lines[1:], cells
    if n > 1 and all(len(row) == n + 1 for row in (first, *rest)):
        return None, lines, [first, *rest]
    return None
