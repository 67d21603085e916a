"""Matrix Market files, as adjacency matrices on the nodes 1..n."""

import numpy as np

from reljax._formats.attributes.cells import looks_numeric
from reljax._formats.attributes.columns import Columns
from reljax._formats.errors import FormatError
from reljax._formats.parsed import Parsed
from reljax._formats.source import Source, check_size
from reljax._formats.tables.matrices import links_an_entry, of_entries


def read_matrix_market(source: Source) -> Parsed:
    first, *rest = source.text.split("\n")
    banner = first.lower().lstrip("% ").split()
    if (
        len(banner) != 5
        or banner[:2] != ["matrixmarket", "matrix"]
        or banner[2] not in ("coordinate", "array")
    ):
        raise FormatError("expected %%MatrixMarket matrix coordinate, a field and a symmetry", 1)
    layout, field, symmetry = banner[2], banner[3].removeprefix("unsigned-"), banner[4]
    symmetry = "symmetric" if symmetry == "hermitian" else symmetry  # of real numbers
    if field not in ("pattern", "integer", "real", "double") or symmetry not in ("general", "symmetric"):
        raise FormatError(
            f"a {field} {symmetry} matrix is no adjacency matrix; save a pattern or real one", 1
        )
    numbered = [
        (i, words) for i, line in enumerate(rest, 2) if (words := line.split()) and words[0][0] != "%"
    ]
    if not numbered:
        raise FormatError("the line of sizes is missing; the file is cut short", 1)
    (line, sizes), dense = numbered.pop(0), layout == "array"
    if (
        len(sizes) != 3 - dense
        or not all(word.isdecimal() and len(word) < 19 for word in sizes)
        or sizes[0] != sizes[1]
    ):
        raise FormatError("expected the sizes of a square matrix", line)
    n, general = check_size(int(sizes[0]), line), symmetry == "general"
    declared = (n * n if general else n * (n + 1) // 2) if dense else int(sizes[2])
    if declared != len(numbered):
        raise FormatError(
            f"{declared:,} entries are declared, but there are {len(numbered):,}; the file is damaged "
            "or cut short",
            line,
        )
    width = 1 if dense else 2 + (field != "pattern")
    for line, words in numbered:
        inside = dense or all(
            word.isdecimal() and len(word) < 19 and 1 <= int(word) <= n for word in words[:2]
        )
        if len(words) != width or not inside or not (width == 2 or looks_numeric(words[-1])):
            raise FormatError(f"expected {width} number(s), with a row and a column from 1 to {n}", line)
    if dense:  # column by column
        ends = np.stack(np.divmod(np.arange(n * n), n) if general else np.triu_indices(n), axis=1)[:, ::-1]
    else:
        ends = (
            np.array([(int(words[0]), int(words[1])) for _, words in numbered], np.int64).reshape(-1, 2) - 1
        )
    rows = np.repeat(np.arange(len(ends)), _links_an_entry(numbered, field, dense, source))
    columns = {} if width == 2 else {"value": [numbered[i][1][-1] for i in rows.tolist()]}
    lines = [numbered[i][0] for i in rows.tolist()]
    return of_entries(range(1, n + 1), ends[rows], Columns("link", columns, lines), not general, source)


def _links_an_entry(
    numbered: list[tuple[int, list[str]]], field: str, dense: bool, source: Source
) -> np.ndarray:
    if field == "pattern":
        return np.ones(len(numbered), int)
    values = np.array([float(words[-1].rstrip("%").replace(",", ".")) for _, words in numbered])
    entries = source.settings.entries
    counts = (values >= 0) & (values == np.floor(values))
    if entries is None and field == "integer" and counts.all() and (values > 1).any():
        raise FormatError(
            "whole entries above 1 could be weights or numbers of parallel links; pass --entries weights or "
            "--entries multiplicities",
            numbered[int(np.argmax(values > 1))][0],
        )
    if entries == "multiplicities":
        return links_an_entry(values, source)
    links = (values != 0) | (not dense and source.settings.column_is is not None)
    if not dense and not links.all():
        source.notes.append(f"{np.count_nonzero(~links)} stored zero(s) were read as no link.")
    return links.astype(int)
