"""`--column` and `--column-is`, which give a role to the links' column of probabilities or rates.

They are a short form of --map, in which either half may be left out if the file shows it.
"""

from reljax._formats.attributes.columns import Columns
from reljax._formats.attributes.failures import SUGGESTIVE
from reljax._formats.attributes.names import FAILURE_KINDS, Heading, kind_of, meaning_of, read_as, simplified
from reljax._formats.attributes.roles import IGNORE, with_own_unit
from reljax._formats.errors import FormatError


def with_chosen_column(columns: Columns, column: str | None, column_is: str | None) -> Columns:
    """The links' columns, of which the chosen one displaces all others but the repair times."""
    if column is None and column_is is None:
        return columns
    name = _chosen_name(columns, column, column_is)
    role = with_own_unit(column_is, name) if column_is else read_as(name)
    if kind_of(role) not in FAILURE_KINDS:
        raise FormatError(
            f"say what {name!r} holds, with --column-is p_fail or --column-is availability, "
            f"or with {columns.flag(name, 'p_fail')}"
        )
    rivals = [other for other in columns.of_kind("down", "up", "uptime", "rate") if other != name]
    # A rate's role alone would leave room for a second rate to add to it.
    if kind_of(role) == "rate":
        columns.roles.update({other: IGNORE for other in rivals if kind_of(other) == "rate"})
    columns = columns.without_exactly(rivals)
    return columns.with_headings([Heading(name, role) if other == name else other for other in columns.cells])


def _chosen_name(columns: Columns, column: str | None, column_is: str | None) -> str:
    """The one column that --column names, or that --column-is must be about."""
    if column is None:
        matches = _columns_that_could_be(column_is or "", columns)
        problem = "name the column of probabilities with --column, or with --map"
    else:
        matches = [name for name in columns.cells if simplified(name) == simplified(column)]
        problem = f"no column {column!r}"
    if len(matches) == 1:
        return matches[0]
    if not columns.cells:
        raise FormatError(f"{problem}; the links have no such values")
    raise FormatError(f"{problem}; the choices are {', '.join(map(repr, columns.cells))}")


def _columns_that_could_be(column_is: str, columns: Columns) -> list[str]:
    """The likeliest columns for --column-is to describe, when it comes without --column."""
    # A rate is named to give its unit to a column that is already known to be one.
    rates = columns.of_kind("rate")
    if rates and kind_of(column_is) == "rate":
        return rates
    numeric = [name for name in columns.cells if columns.is_numeric(name)]
    unexplained = [name for name in numeric if not _is_understood(name)]
    suggestive = [name for name in unexplained if SUGGESTIVE.fullmatch(simplified(name))]
    explained = [name for name in columns.of_kind("down", "up", "uptime", "rate") if name in numeric]
    return suggestive or unexplained or explained


def _is_understood(name: str) -> bool:
    meaning = meaning_of(name)
    return meaning is not None and not (meaning.is_probability and meaning.unknown_unit)
