"""What a MATPOWER case holds beside its standard matrices: the user's own columns, and other tables.

A matrix gains columns in the way that PowerModels defines, by a table that is named after it and has a row
for each of its own:

    %column_names%  failures_per_year  repair_hours
    mpc.branch_data = [ 0.4  10;  0.2  8 ];

A table of one column needs no comment, as the rest of its name will do: `mpc.branch_availability`. Columns
may also be appended to the matrix itself, and named in the comment above it. Any other table that holds data
is named in a note, unless it cannot matter, or is refused if it joins buses.
"""

from collections.abc import Sequence
from typing import NamedTuple

from reljax._formats.errors import FormatError
from reljax._formats.readers.matpower_matrices import CaseText, MatrixRow
from reljax._formats.readers.matpower_statements import standard_columns
from reljax._formats.source import Source

LINK_MATRICES = ("branch", "dcline", "switch")
# For each matrix of buses or links, how many columns a case must give. The rest are results, or the user's.
_INPUT_WIDTHS = {"bus": 13, "branch": 13, "dcline": 17, "switch": 7}
_READ_TABLES = ("bus", "gen", *LINK_MATRICES, "bus_name")
# These cannot matter: they hold costs, the constraints of an optimal power flow, and labels of generators.
_IMMATERIAL_TABLES = (
    *("version", "baseMVA", "gencost", "dclinecost", "areas", "gentype", "genfuel", "gen_name"),
    *("reserves", "if", "softlims", "A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu"),
)
# These hold more of the network: MATPOWER's three-phase elements, and the DC grids of MatACDC and its heirs.
_UNSUPPORTED_TABLES = (
    *("bus3p", "line3p", "xfmr3p", "buslink"),
    *("busdc", "branchdc", "convdc", "dcbus", "dcbranch", "dcconv"),
)


class OwnCells(NamedTuple):
    """The user's own values for one row of a matrix, and the line that they stand on."""

    line: int
    cells: dict[str, str]


class Extensions:
    """Hands out the user's own columns, and at the end accounts for the tables that gave none."""

    def __init__(self, case: CaseText, source: Source) -> None:
        self._case = case
        self._source = source
        self._read = set(_READ_TABLES)
        for name in _UNSUPPORTED_TABLES:
            if self._holds_data(name):
                table = case.statements.tables.get(name)
                raise FormatError(
                    f"the table mpc.{name} is part of the network, but is not read; "
                    "write its elements as rows of mpc.bus and mpc.branch, or remove it",
                    table.line if table else None,
                )

    def own_cells(self, matrix: str, rows: Sequence[MatrixRow]) -> list[OwnCells]:
        """One for each of the `rows`, which are all those of a matrix of buses or links."""
        if not rows:
            return []
        columns = self._columns_within(matrix, width=len(rows[0].words))
        own = [OwnCells(row.line, {name: row.words[j] for name, j in columns.items()}) for row in rows]

        statements = self._case.statements
        for table in statements.tables:
            if (
                table.startswith(f"{matrix}_")
                and table not in self._read
                and table not in statements.computed
            ):
                added = self._cells_beside(table, matrix, len(rows))
                if added:
                    self._read.add(table)
                    own = [
                        OwnCells(new.line, old.cells | new.cells) for old, new in zip(own, added, strict=True)
                    ]
        return own

    def account_for_the_rest(self) -> None:
        statements = self._case.statements
        for name in dict.fromkeys([*statements.tables, *statements.computed]):
            is_immaterial = name.partition(".")[0] in _IMMATERIAL_TABLES
            if name not in self._read and not is_immaterial and self._holds_data(name):
                self._source.account_for(f"the table mpc.{name}")

    def _holds_data(self, name: str) -> bool:
        statements = self._case.statements
        table = statements.tables.get(name)
        if name in statements.computed:
            return True
        return table is not None and bool(self._case.code[table.start : table.stop].strip("; \t\n"))

    def _columns_within(self, matrix: str, width: int) -> dict[str, int]:
        """The positions of the matrix's columns that the user has appended, or has named in a setting."""
        standard = standard_columns(matrix)
        columns = {name: j for j, name in enumerate(standard[:width]) if self._source.asks_for(name)}
        names = self._case.column_names(matrix, width)
        if names is None:
            if width > len(standard):
                self._source.account_for(
                    f"the unnamed columns of mpc.{matrix} after the first {len(standard)}"
                )
            return columns
        for j in range(_INPUT_WIDTHS[matrix], width):
            if names[j].upper() not in standard:
                columns[names[j]] = j
        return columns

    def _cells_beside(self, table: str, matrix: str, count: int) -> list[OwnCells]:
        """The rows of a table that is named after a matrix of `count` rows, or none if it adds no columns."""
        rows = list(self._case.rows(table))
        if len(rows) == 1 and len(rows[0].words) == count and not self._case.column_names(table, count):
            rows = [rows[0]._replace(words=[word]) for word in rows[0].words]
        if not rows:
            return []
        width = len(rows[0].words)
        names = self._case.column_names(table, width)
        if names is not None and len(rows) != count:
            cause = f"mpc.{table} has {len(rows):,} row(s), but mpc.{matrix} has {count:,}"
            raise FormatError(cause, rows[0].line)
        if names is None and (width > 1 or len(rows) != count):
            return []
        names = names or [table.removeprefix(f"{matrix}_")]
        return [OwnCells(row.line, dict(zip(names, row.words, strict=True))) for row in rows]
