"""The keys of a study file, and the check of each one's value.

Users keep these files, so a key of a released version must keep its name and its meaning. A change to either
needs a new `VERSION`, and a migration in `reading`.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from reljax._formats.attributes.cells import exact_probability
from reljax._types import Value

VERSION = 1
SUFFIX = ".toml"
# The section that gives the columns their roles. It has a part for each table.
COLUMNS = "columns"


class StudyKey(NamedTuple):
    """`convert` raises a ValueError that says what the value must be. `field` is by default its name."""

    convert: Callable[[Value], Value]
    field: str = ""
    is_path: bool = False


def _text(value: Value) -> str:
    if not isinstance(value, str):
        raise ValueError("text in quotes")
    return value


def _truth(value: Value) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def _names(value: Value) -> tuple[str, ...]:
    """A list of texts, or a single one. A node or a column may also go by a whole number."""
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(each, str | int) and not isinstance(each, bool) for each in values):
        raise ValueError('a list such as ["a", "b"]')
    return tuple(map(str, values))


def _name(value: Value) -> str:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else _text(value)


def _sources(value: Value) -> tuple[str, ...] | None:
    """`true` stands for the file's own sources, as the empty list does."""
    if isinstance(value, bool):
        return () if value else None
    return _names(value)


def _amount(value: Value) -> float:
    is_number = isinstance(value, int | Decimal) and not isinstance(value, bool)
    if not is_number or not 0 <= float(Decimal(value)) < math.inf:
        raise ValueError("a number that is finite and not negative")
    return float(value)


def _exact_probability(value: Value) -> Decimal:
    try:
        return exact_probability(str(value))
    except ValueError:
        raise ValueError('a probability, such as 0.001 or "99.9%"') from None


def _probability(value: Value) -> float:
    return float(_exact_probability(value))


def _complement(value: Value) -> float:
    return float(1 - _exact_probability(value))


def allowed_downtime(value: Value) -> float:
    """The share of the time that a promised availability leaves.

    A promise of a half or less is refused, as that is more likely to be this share, or a slip of the % sign.
    """
    try:
        availability = exact_probability(str(value))
    except ValueError:
        availability = Decimal(0)
    if 2 * availability <= 1:
        raise ValueError('an availability of over 50%, such as "99.999%" or 0.99999')
    return float(1 - availability)


def flow_wanted(value: Value) -> bool | float | str:
    """True for all of the demand, an amount, or a percentage, which stays text. False turns it off."""
    if isinstance(value, bool):
        return value
    try:
        is_percentage = isinstance(value, str) and value.endswith("%")
        if float(exact_probability(value) if is_percentage else _amount(value)) > 0:
            return value if is_percentage else float(value)
    except ValueError:
        pass
    raise ValueError('true, an amount over 0, or a percentage of the demand such as "90%"')


def _count(value: Value) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < 0:
        raise ValueError("a whole number that is not negative")
    return value


def _seed(value: Value) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value < 2**64:
        raise ValueError("a whole number from 0 to 2^64 - 1")
    return value


_TEXT = StudyKey(_text)
_TRUTH = StudyKey(_truth)
_NAMES = StudyKey(_names)
_AMOUNT = StudyKey(_amount)
_PROBABILITY = StudyKey(_probability)
_PATH = StudyKey(_text, is_path=True)

SECTIONS = {
    "network": {
        "file": StudyKey(_text, "source", is_path=True),
        "format": _TEXT,
        "nodes": StudyKey(_names, is_path=True),
        "groups": _PATH,
        "terminal_file": _PATH,
        "probability_file": _PATH,
        "sheet": _TEXT,
        "node_sheet": _TEXT,
        "group_sheet": _TEXT,
        "encoding": _TEXT,
        "header": _TRUTH,
        "directed": _TRUTH,
        "ends": _NAMES,
        "column": StudyKey(_name),
        "column_is": _TEXT,
        "ignore": _NAMES,
        "entries": _TEXT,
        "length_unit": _TEXT,
        "missing_length_km": _AMOUNT,
        "tolerance": _AMOUNT,
        "out_of_service": _NAMES,
        "keep_out_of_service": _TRUTH,
        "drop_closed": _TRUTH,
        "keep_both_directions": _TRUTH,
        "fold_both_directions": _TRUTH,
        "no_groups": _TRUTH,
        "largest_component": _TRUTH,
    },
    "failures": {
        "p_fail": _PROBABILITY,
        "availability": StudyKey(_complement, "p_fail_from_availability"),
        "failures_per_year": _AMOUNT,
        "failures_per_km_year": _AMOUNT,
        "repair_hours": _AMOUNT,
        "p_node_fail": _PROBABILITY,
        "node_repair_hours": _AMOUNT,
        "p_group_fail": _PROBABILITY,
        "group_repair_hours": _AMOUNT,
    },
    "question": {
        "terminals": _NAMES,
        "sources": StudyKey(_sources),
        "sla": StudyKey(allowed_downtime, "allowed_downtime"),
    },
    "criterion": {
        "max_hops": StudyKey(_count),
        "max_km": _AMOUNT,
        "stretch": _AMOUNT,
        "slack_km": _AMOUNT,
        "protected": _TRUTH,
        "paths": _PATH,
        "path_sheet": _TEXT,
        "flow": StudyKey(flow_wanted),
    },
    "precision": {
        "method": _TEXT,
        "rtol": _AMOUNT,
        "atol": _AMOUNT,
        "confidence": _AMOUNT,
        "max_seconds": _AMOUNT,
        "seed": StudyKey(_seed),
        "stopping": _TEXT,
    },
    "investment": {"candidates": _PATH, "candidate_sheet": _TEXT, "budget": _AMOUNT, "objective": _TEXT},
}
