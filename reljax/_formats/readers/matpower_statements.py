"""What the statements of a MATPOWER case do to its matrices, as far as can be told without running them.

A case is a MATLAB function. Most only write their matrices out, but some go on to change them:

    mpc.bus = [ ... ];                                  the matrix is defined
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;  every load is scaled, which is followed
    mpc.gen(2, PMAX) = 0;                               a generator's power is set, which is followed
    mpc.branch(:, BR_R) = 0;                            nothing that is read changes
    mpc.branch(5, BR_STATUS) = 0;                       the network changes, so the file is refused

So each assignment to a matrix is found, and judged by the columns that it sets. One that cannot be made out
is taken to change everything. A change to the buses or the branches is an error. One to the loads or the
generators only makes those unknown, since most questions do not need them.
"""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from reljax._formats.decoding import line_at
from reljax._formats.errors import FormatError

# MATPOWER's names for the columns of each matrix, in order.
_COLUMN_NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
        "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
    ),
    "branch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
        "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
    ),
    "dcline": (
        "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
        "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
    ),
    # This one is an extension by PowerModels.
    "switch": "F_BUS T_BUS PSW QSW STATE THERMAL_RATING BR_STATUS",
}
# The columns that decide which buses there are, which are joined, and which are sources.
_STRUCTURAL_COLUMNS = {"BUS_I", "BUS_TYPE", "F_BUS", "T_BUS", "BR_STATUS", "STATE", "GEN_BUS", "GEN_STATUS"}
# The columns that tell a generator from a condenser or a dispatchable load.
_POWER_COLUMNS = {"PG", "PMAX", "PMIN"}
# The columns that give the links their capacities.
_RATING_COLUMNS = {"RATE_A", "THERMAL_RATING", "PMIN", "PMAX"}
# Functions that return a case which is the same network.
_HARMLESS_CALLS = ("toggle_", "ext2int", "int2ext")

# Such as "mpc.bus". The old form of a case has plain variables, with no prefix.
_MENTION = re.compile(r"(?<![\w.])(?P<prefix>\w+\.)?(?P<matrix>bus|gen|branch|dcline|switch)\b[ \t]*")
# In MATLAB, "..." continues a statement on the next line.
_EQUALS_SIGN = re.compile(r"(?:[ \t]|\.\.\..*\n)*[-+*/]?=(?!=)\s*")
_REST_OF_STATEMENT = re.compile(r"(?:\.\.\..*\n|[^;\n])*")
_END_OF_STATEMENT = re.compile(r"[ \t]*([;,\n]|\Z)")
# A column of the user's own may be written as a row, and transposed.
_END_OF_TABLE = re.compile("'?" + _END_OF_STATEMENT.pattern)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?")
_SCALED = re.compile(r"(?P<operand>.*)\.?(?P<operator>[*/])(?P<factor>\d+\.?\d*(?:[eE][+-]?\d+)?)")
# Each of the two is a list in square brackets, or else has no comma.
_ROWS_AND_COLUMNS = re.compile(r"(?P<rows>\s*\[[^\]]*\]\s*|[^,\[]*),\s*(?P<columns>\[[^\]]*\]|[^,\[]*)\s*")
# A closing bracket is sought only this far, so that many unclosed ones do not take quadratic time.
_LONGEST_INDEX = 10_000


class WrittenTable(NamedTuple):
    """Where a matrix or a cell array is written out: its first line, and the offsets within its brackets.

    `stop` is None if the bracket is never closed.
    """

    line: int
    start: int
    stop: int | None


class PowerSetting(NamedTuple):
    """A statement that sets a power of one generator, or of all if `row` is None. Rows count from 0."""

    row: int | None
    column: str
    value: float


@dataclass
class Statements:
    """What a case's statements come to.

    Attributes
    ----------
    tables : each field of the case that is written out as a table, by its name.
    computed : the names of the other fields, and of those that a later statement changes.
    load_scale : the factor on every load, or NaN if the loads are changed in any other way.
    power_settings : those that are followed, in order.
    unfollowed_line : that of the first statement to change a generator's power in any other way.
    rating_line : that of a statement that changes the capacity of a link.
    """

    tables: dict[str, WrittenTable] = field(default_factory=dict)
    computed: list[str] = field(default_factory=list)
    load_scale: float = 1.0
    changes_generators: bool = False
    power_settings: list[PowerSetting] = field(default_factory=list)
    unfollowed_line: int | None = None
    rating_line: int | None = None


def standard_columns(matrix: str) -> list[str]:
    return _COLUMN_NAMES[matrix].split()


@cache
def column_of(matrix: str, name: str) -> int:
    """The position of a column, from 0."""
    return standard_columns(matrix).index(name)


def scan_statements(code: str) -> Statements:
    """Follow the statements of a case, whose comments and strings have been blanked."""
    found = Statements()
    prefix = None  # that of the first matrix, such as "mpc."
    for mention in _MENTION.finditer(code):
        matrix = mention["matrix"]
        target_end = _past_index(code, mention.end())
        equals = _EQUALS_SIGN.match(code, target_end)
        is_of_another_variable = bool(found.tables) and mention["prefix"] != prefix
        if not equals or is_of_another_variable:
            continue
        has_index = target_end > mention.end()
        if not has_index and matrix not in found.tables and _is_written_out(code, equals.end()):
            found.tables[matrix] = _written_table(code, equals.end(), line_at(code, equals.end()))
            prefix = mention["prefix"]
        else:
            _follow_change(found, code, mention, target_end, value=_value_at(code, equals.end()))

    for matrix in ("bus", "branch"):
        if matrix not in found.tables:
            raise FormatError(
                f"there is no mpc.{matrix} matrix; the file is cut short, or is not a case",
                line_at(code, len(code.rstrip())),
            )
    if prefix:
        _follow_changes_of_the_case(found, code, variable=prefix.removesuffix("."))
        _find_other_fields(found, code, prefix)
    return found


def _written_table(code: str, bracket: int, line: int) -> WrittenTable:
    """The table that opens at the offset `bracket`."""
    # An equals sign shows that any closing bracket belongs to a later statement.
    end = re.compile(r"[\]=]" if code[bracket] == "[" else "[}=]").search(code, bracket)
    is_closed = end is not None and end[0] != "="
    return WrittenTable(line, bracket + 1, end.start() if end and is_closed else None)


def _find_other_fields(found: Statements, code: str, prefix: str) -> None:
    """Add the fields beside the standard matrices, such as "gencost" or "reserves.zones"."""
    assignment = re.compile(
        rf"(?<![\w.]){re.escape(prefix)}(?P<name>\w+(?:\.\w+)*)"
        r"(?P<index>[({][^=;\n]{0,200})?[ \t]*=(?!=)\s*"
    )
    line = 1
    counted_to = 0
    for statement in assignment.finditer(code):
        name = statement["name"]
        if name in _COLUMN_NAMES:
            continue
        line += code.count("\n", counted_to, statement.end())
        counted_to = statement.end()
        first = code[statement.end() : statement.end() + 1]
        if statement["index"] or name in found.tables or first.isalpha():
            found.computed.append(name)
        elif first in ("[", "{"):  # and not a lone number or string, such as the version
            table = _written_table(code, statement.end(), line)
            found.tables[name] = table
            if table.stop is None or not _END_OF_TABLE.match(code, table.stop + 1):
                found.computed.append(name)


def _past_index(code: str, start: int) -> int:
    """The offset past the (...) that begins at `start`, or `start` if none does."""
    if not code.startswith("(", start):
        return start
    depth = 0
    for bracket in re.compile(r"[()]").finditer(code, start, start + _LONGEST_INDEX):
        depth += 1 if bracket[0] == "(" else -1
        if depth == 0:
            return bracket.end()
    return start


def _is_written_out(code: str, start: int) -> bool:
    """Whether the value at `start` is a [...] with nothing after it, such as a transpose or a factor."""
    if not code.startswith("[", start):
        return False
    close = code.find("]", start)
    # One that is never closed gets its own error when its rows are read.
    return close < 0 or bool(_END_OF_STATEMENT.match(code, close + 1))


def _value_at(code: str, start: int) -> str:
    """The right side of an assignment, without any spaces or continuations."""
    rest = _REST_OF_STATEMENT.match(code, start)
    assert rest, "the pattern also matches nothing"
    return re.sub(r"\s|\.\.\.", "", rest[0])


def _follow_change(found: Statements, code: str, mention: re.Match[str], target_end: int, value: str) -> None:
    """Judge an assignment to a matrix or to a part of it, whose left side ends at `target_end`."""
    matrix = mention["matrix"]
    index = code[mention.end() + 1 : target_end - 1]
    # To assign [] deletes rows or columns.
    columns = None if value == "[]" else _columns_set(matrix, index)
    if columns is None or columns & _STRUCTURAL_COLUMNS:
        if matrix != "gen":
            raise _refusal(f"the {matrix} matrix", code, mention.start())
        found.changes_generators = True
    elif "PD" in columns:
        target = re.sub(r"\s", "", code[mention.start() : target_end])
        is_of_all_rows = index.strip().startswith(":")
        found.load_scale *= _factor(target, value) if is_of_all_rows else np.nan
    elif matrix != "gen" and columns & _RATING_COLUMNS:
        found.rating_line = line_at(code, mention.start())
    elif matrix == "gen" and columns & _POWER_COLUMNS:
        rows = index.partition(",")[0].strip()
        if re.fullmatch(r":|[0-9]{1,9}", rows) and _PLAIN_NUMBER.fullmatch(value):
            row = None if rows == ":" else int(rows) - 1
            found.power_settings += [
                PowerSetting(row, name, float(value)) for name in columns & _POWER_COLUMNS
            ]
        elif found.unfollowed_line is None:
            found.unfollowed_line = line_at(code, mention.start())


def _factor(target: str, value: str) -> float:
    """The factor of `target = target * c` or `target = target / c`, and NaN for any other value."""
    scaled = _SCALED.fullmatch(value)
    # The point of the elementwise operators .* and ./ ends up with the operand.
    if not scaled or scaled["operand"].rstrip(".") != target:
        return np.nan
    factor = float(scaled["factor"])
    if factor == 0:
        return np.nan
    return factor if scaled["operator"] == "*" else factor**-1


def _columns_set(matrix: str, index: str) -> set[str] | None:
    """The names of the columns in an index "rows, columns". None if unclear, or if a row may be added."""
    # Calls such as find(a, 1) have commas of their own, so their brackets go first, from the inside out.
    flat = index
    num_removed = 1
    while num_removed:
        flat, num_removed = re.subn(r"\([^()]*\)", "", flat)
    parts = _ROWS_AND_COLUMNS.fullmatch(flat)
    if not parts or re.search(r"end\s*\+", parts["rows"]):
        return None
    # If the columns lost a bracket just now, they are computed, and cannot be told.
    if not index.rstrip().endswith(parts["columns"].rstrip()):
        return None

    names = standard_columns(matrix)
    # A column goes by its name, or by its number from 1.
    position_of = {name: j for j, name in enumerate(names)} | {str(j + 1): j for j in range(len(names))}
    listed = re.sub(r"\s*:\s*", ":", parts["columns"].strip("[] "))
    columns: set[str] = set()
    for word in listed.replace(",", " ").split():
        # The names for DC lines are the fields of a struct, as in c.PMAX.
        first, colon, last = word.replace("c.", "").partition(":")
        if not colon:
            last = first
        if first not in position_of or last not in position_of:
            return None
        columns.update(names[position_of[first] : position_of[last] + 1])
    return columns or None


def _follow_changes_of_the_case(found: Statements, code: str, variable: str) -> None:
    """Judge the assignments that can change a matrix without naming it, once the first has been defined."""
    start = min(table.start for table in found.tables.values())
    # Such as "[mpc, x] = f(mpc)" or "mpc.(name) = x".
    indirect = re.compile(rf"\[[^=;\n]*\b{variable}\b[^=;\n]*\][ \t]*=(?!=)|\b{variable}\.\([^=;\n]*=(?!=)")
    if statement := indirect.search(code, start):
        raise _refusal("the case", code, statement.start())

    # Such as "mpc = f(mpc)".
    replacement = re.compile(rf"(?<![\w.]){variable}[ \t]*=(?!=)\s*(?P<function>\w*)")
    for statement in replacement.finditer(code, start):
        if statement["function"] == "scale_load":
            found.load_scale = np.nan
        elif not statement["function"].startswith(_HARMLESS_CALLS):
            raise _refusal("the case", code, statement.start())


def _refusal(what: str, code: str, offset: int) -> FormatError:
    return FormatError(
        f"this statement changes {what}, and files are never run; save the case with savecase",
        line_at(code, offset),
    )
