"""Matrix Market files, as adjacency matrices on the nodes 1 to n.

    %%MatrixMarket matrix coordinate real symmetric
    3 3 2
    2 1 0.01
    3 2 0.02

The banner gives the layout, the field of the values and the symmetry, and the next line the sizes. The layout
"coordinate" lists entries by row and column, and "array" lists every value. A symmetric matrix stores one
triangle. Each entry that is not 0 is a link (see `matrices`), and its value is a probability only if
`--column-is` says so. Complex and skew-symmetric matrices are refused.
"""

from typing import NamedTuple

import numpy as np

from reljax._formats.attributes.cells import is_natural_number, looks_numeric
from reljax._formats.attributes.columns import Columns
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source, check_size
from reljax._formats.tables.cell_rows import CellRows
from reljax._formats.tables.matrices import are_counts, links_from_entries, links_per_entry


class _Banner(NamedTuple):
    is_dense: bool
    field: str  # "pattern" if the entries have no values
    is_symmetric: bool

    @property
    def has_values(self) -> bool:
        return self.is_dense or self.field != "pattern"


def read_matrix_market(source: Source) -> Parsed:
    first_line, *other_lines = source.text.split("\n")
    banner = _banner(first_line)
    rows = CellRows()
    for line, text in enumerate(other_lines, 2):
        if not text.lstrip().startswith("%"):
            rows.add(text.split(), line)
    num_nodes = _checked_size(rows, banner)
    entries = rows.starting_at(1)
    _check_entries(entries, banner, num_nodes)

    entry_of_link = np.repeat(np.arange(len(entries.cells)), _links_per_entry(entries, banner, source))
    ends = _rows_and_columns(entries, banner, num_nodes)[entry_of_link]
    values = {"value": [entries.cells[i][-1] for i in entry_of_link.tolist()]} if banner.has_values else {}
    columns = Columns("link", values, lines=[entries.lines[i] for i in entry_of_link.tolist()])
    return links_from_entries(range(1, num_nodes + 1), ends, columns, banner.is_symmetric, source)


def _banner(text: str) -> _Banner:
    words = text.lower().lstrip("% ").split()
    if len(words) != 5 or words[:2] != ["matrixmarket", "matrix"] or words[2] not in ("coordinate", "array"):
        raise FormatError("expected %%MatrixMarket matrix coordinate, a field and a symmetry", 1)
    layout, field, symmetry = words[2:]
    # SciPy writes "unsigned-integer". Of real numbers, a Hermitian matrix is a symmetric one.
    field = field.removeprefix("unsigned-")
    if symmetry == "hermitian":
        symmetry = "symmetric"
    if field not in ("pattern", "integer", "real", "double") or symmetry not in ("general", "symmetric"):
        cause = f"a {field} {symmetry} matrix is no adjacency matrix; save a pattern or real one"
        raise FormatError(cause, 1)
    return _Banner(is_dense=layout == "array", field=field, is_symmetric=symmetry == "symmetric")


def _checked_size(rows: CellRows, banner: _Banner) -> int:
    """The number of nodes, from the line of sizes, once the file is known to have all its entries."""
    if not rows.cells:
        raise FormatError("the line of sizes is missing; the file is cut short", 1)
    sizes = rows.cells[0]
    line = rows.lines[0]
    num_sizes = 2 if banner.is_dense else 3
    if len(sizes) != num_sizes or not all(map(is_natural_number, sizes)) or sizes[0] != sizes[1]:
        raise FormatError("expected the sizes of a square matrix", line)
    n = check_size(int(sizes[0]), line)

    if not banner.is_dense:
        num_declared = int(sizes[2])
    elif banner.is_symmetric:
        num_declared = n * (n + 1) // 2
    else:
        num_declared = n * n
    num_entries = len(rows.cells) - 1
    if num_declared != num_entries:
        raise FormatError(
            f"{num_declared:,} entries are declared, but there are {num_entries:,}; "
            "the file is damaged or cut short",
            line,
        )
    return n


def _check_entries(entries: CellRows, banner: _Banner, n: int) -> None:
    num_indices = 0 if banner.is_dense else 2
    width = num_indices + 1 if banner.has_values else num_indices
    for words, line in zip(entries.cells, entries.lines, strict=True):
        is_inside = all(is_natural_number(word) and 1 <= int(word) <= n for word in words[:num_indices])
        has_bad_value = banner.has_values and not looks_numeric(words[-1])
        if len(words) != width or not is_inside or has_bad_value:
            raise FormatError(f"expected {width} number(s), with a row and a column from 1 to {n}", line)


def _rows_and_columns(entries: CellRows, banner: _Banner, n: int) -> np.ndarray:
    """(entries, 2) where each entry stands, from 0."""
    if not banner.is_dense:
        indices = [(int(words[0]), int(words[1])) for words in entries.cells]
        return np.array(indices, np.int64).reshape(-1, 2) - 1
    # The values come column by column, and in a symmetric matrix each column from the diagonal down.
    column, row = np.triu_indices(n) if banner.is_symmetric else np.divmod(np.arange(n * n), n)
    return np.column_stack([row, column])


def _links_per_entry(entries: CellRows, banner: _Banner, source: Source) -> np.ndarray:
    """(entries,) how many links each stands for."""
    settings = source.settings
    if banner.field == "pattern":
        return np.ones(len(entries.cells), int)
    values = np.array([float(words[-1].rstrip("%").replace(",", ".")) for words in entries.cells])
    if settings.entries is None and banner.field == "integer" and are_counts(values) and (values > 1).any():
        raise FormatError(
            "whole entries above 1 could be weights or numbers of parallel links; "
            "pass --entries weights or --entries multiplicities",
            entries.lines[int(np.argmax(values > 1))],
        )
    if settings.entries == "multiplicities" or banner.is_dense:
        return links_per_entry(values, source)

    # A sparse matrix need not store a 0. If its values are probabilities, one that it does store is meant.
    if settings.column_is is not None:
        return np.ones(len(values), int)
    if num_zeros := np.count_nonzero(values == 0):
        source.notes.append(f"{num_zeros} stored zero(s) were read as no link.")
    return links_per_entry(values, source)
