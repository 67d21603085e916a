"""Adjacency matrices: what their entries mean, and how to tell one in a table from a list of links.

An entry (i, j) that is not 0 is a link from node i to node j, or with `--entries multiplicities` that many.
A symmetric matrix is an undirected network, whose two entries for a link are later folded into one. The
entries' values are passed on as a column called "value", which `--column-is` can turn into probabilities.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.names import FAILURE_KINDS, kind_of
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed, arc_codes
from reljax._formats.source import Settings, Source
from reljax._formats.tables.cell_rows import TOP_ROWS, CellRows
from reljax._formats.tables.end_names import ends_by_name
from reljax._graph.convert import MAX_EDGES

_WORDS_AS_ENTRIES = {"true": "1", "false": "0", "na": "", "nan": "", "-": ""}


class _Square(NamedTuple):
    """The part of a table that would be the matrix. A row lacks the empty cells at its end."""

    labels: list[str] | None
    lines: list[int]
    cells: list[list[str]]


def links_per_entry(values: np.ndarray, source: Source) -> np.ndarray:
    """(entries,) how many links each of the (entries,) values stands for."""
    if source.settings.entries != "multiplicities":
        return (values != 0).astype(int)
    if not are_counts(values) or values.sum() > MAX_EDGES:
        raise FormatError(f"multiplicities must be whole numbers that add up to at most {MAX_EDGES:,}")
    return values.astype(int)


def are_counts(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values == np.floor(values))).all())


def links_from_entries(
    ids: Sequence[Hashable], ends: np.ndarray, columns: Columns, is_one_triangle: bool, source: Source
) -> Parsed:
    """The network of a matrix's (entries, 2) rows and columns.

    If it `is_one_triangle` of a symmetric matrix, each entry stands for its transpose too.
    """
    arcs = arc_codes(ends, len(ids))
    transposed = arc_codes(ends[:, ::-1], len(ids))
    is_symmetric = is_one_triangle or np.array_equal(np.sort(arcs), np.sort(transposed))
    if not is_symmetric and source.settings.directed is None:
        source.notes.append(
            "The matrix is not symmetric, so its entries were read as arcs. For links, pass --no-directed."
        )
    parsed = Parsed(ids, ends, directed=not is_symmetric, link_columns=columns, mirrors="always")

    # If the user asks for arcs, those of the other triangle have to be written out.
    if is_one_triangle and source.settings.directed:
        unmirrored = np.flatnonzero(~np.isin(transposed, arcs))
        parsed = parsed.with_links_at(np.append(np.arange(len(ends)), unmirrored))
        parsed.ends[len(ends) :] = ends[unmirrored, ::-1]
    return parsed


def table_as_matrix(rows: CellRows, source: Source) -> Parsed | None:
    """The network of a table that is an adjacency matrix, or None if it is not one."""
    settings = source.settings
    square = None if settings.ends else _find_square(rows)
    if square is None:
        return None
    cells = [[_WORDS_AS_ENTRIES.get(cell.lower(), cell) for cell in row] for row in square.cells]
    values = _numbers(cells)
    if values is None:
        return None
    # A list of three links with a weight each is square too. So a table with no labels needs one more trait
    # of a matrix: only 0 and 1, an empty diagonal, or symmetry.
    is_binary = np.isin(values, (0, 1)).all()
    has_trait = is_binary or not values.diagonal().any() or np.array_equal(values, values.T)
    if square.labels is None and not has_trait:
        return None
    if not is_binary and not _are_entries_explained(square, settings):
        raise FormatError(
            "this looks like an adjacency matrix; say what its entries are with --entries weights, "
            "--entries multiplicities or --column-is, or if it lists links, name their columns with --ends"
        )

    num_nodes = len(cells)
    source.notes.append(
        f"The table was read as an adjacency matrix of {num_nodes:,} nodes. If it lists links, pass --ends."
    )
    fills_both_triangles = np.triu(values, 1).any() and np.tril(values, -1).any()
    is_one_triangle = settings.directed is None and not fills_both_triangles
    if is_one_triangle:
        source.notes.append("It fills one triangle, which was read as links. For arcs, pass --directed.")

    ends = np.repeat(np.argwhere(values), links_per_entry(values[values != 0], source), axis=0)
    link_values = {} if is_binary else {"value": [cells[i][j] for i, j in ends.tolist()]}
    columns = Columns("link", link_values, lines=[square.lines[i] for i in ends[:, 0]])
    ids = square.labels or range(1, num_nodes + 1)
    return links_from_entries(ids, ends, columns, is_one_triangle, source)


def _are_entries_explained(square: _Square, settings: Settings) -> bool:
    """Whether the user has said what entries other than 0 and 1 are."""
    if settings.entries is not None:
        return True
    # With three columns and no labels, --column-is may as well be meant for the third column of a list.
    could_be_a_list = square.labels is None and len(square.cells) == 3
    return settings.column_is is not None and not could_be_a_list


def _numbers(cells: list[list[str]]) -> np.ndarray | None:
    """The (n, n) values of n rows, with 0 for a blank, or None if a row is too long or holds text."""
    n = len(cells)
    for row in cells:
        if len(row) > n or not all(looks_numeric(cell) for cell in row if cell):
            return None
    values = np.zeros((n, n))
    for i, row in enumerate(cells):
        values[i, : len(row)] = [float(cell.rstrip("% ").replace(",", ".")) if cell else 0 for cell in row]
    return values


def _find_square(rows: CellRows) -> _Square | None:
    """The matrix by the table's shape alone, with labels on both sides, only on top, or on neither."""
    below_title = next((i for i, row in enumerate(rows.cells[:TOP_ROWS]) if len(row) > 1), 0)
    rows = rows.starting_at(below_title)
    top, *rest = rows.cells
    n = len(rest)
    if n < 2:
        return None

    # The top row may have one more cell, in the corner.
    labels = top[-n:]
    if len(top) in (n, n + 1) and len(set(labels)) == n:
        square = _labelled_on_both_sides(rows, labels) or _labelled_on_top(rows, labels)
        if square:
            return square
    if all(len(row) == n + 1 for row in rows.cells):
        return _Square(None, rows.lines, rows.cells)
    return None


def _labelled_on_both_sides(rows: CellRows, labels: list[str]) -> _Square | None:
    """The rows may come in another order than the columns."""
    top, *rest = rows.cells
    if sorted(labels) != sorted(row[0] for row in rest):
        return None
    # Three links of a list can have this shape by accident, so a matrix of two nodes needs an empty corner.
    if len(labels) == 2 and top[0]:
        return None
    position_of = {row[0]: i for i, row in enumerate(rest, 1)}
    order = [position_of[label] for label in labels]
    return _Square(labels, [rows.lines[i] for i in order], [rows.cells[i][1:] for i in order])


def _labelled_on_top(rows: CellRows, labels: list[str]) -> _Square | None:
    """A list with a header has this shape too, so the diagonal must be empty and the labels no headings."""
    top, *rest = rows.cells
    n = len(labels)
    has_corner = len(top) > n
    if n < 3 or (has_corner and top[0]):
        return None
    # Below an empty corner stand row numbers.
    cells = [row[1:] for row in rest] if has_corner else rest
    has_empty_diagonal = all(len(row) == n and not row[i].strip("0.,") for i, row in enumerate(cells))
    if not has_empty_diagonal or ends_by_name(top) or any(kind_of(cell) in FAILURE_KINDS for cell in top):
        return None
    return _Square(labels, rows.lines[1:], cells)
