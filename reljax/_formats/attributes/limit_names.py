"""The names of the columns that hold a *limit*: a link's capacity, a node's supply, or a unit's size.

These are kept apart from `names`, whose kinds also decide which row is a header and which columns are a
link's ends. A limit has no say in that, since only a flow needs it. And one word means different things in
different tables: the "capacity" of a node may be that of a tank or a router, and so is never its supply.
"""

import re
from typing import NamedTuple

from reljax._formats.attributes.units import DEMANDS, NUMBER, Unit, spelled, unit_of

_OF_A_LINK = "(?:link|edge|line|pipe|cable|branch|circuit|arc|span|transfer|transmission|flow)?"
_MOST_POWER = "pmax|maxp|pnom|max(?:imum)?(?:output|power|generation|supply)"
_SUPPLY = (
    f"supply(?:capacity|limit)?|{_MOST_POWER}|(?:gen|generation|generating|generator|production)capacity"
)
# For each role, the names that have it, as `spelled` gives them and without their unit.
_PATTERNS = {
    "capacity": f"(?:total|installed|max|maximum|rated)?{_OF_A_LINK}(?:capacity|cap|bandwidth|bw|maxflow"
    "|(?:thermal|cont|continuous|normal)?rating|(?:thermal|flow)limit|ratea|snom)(?:total|(?:per|/)circuit)?",
    "supply": f"(?:node|bus)?(?:total|installed)?(?:{_SUPPLY})",
    "size": f"(?:unit|installed|rated|nameplate)?(?:size|capacity|cap|rating|{_SUPPLY}|(?=[kmg]w$))",
}
# The role of a column "supply" that holds amounts. That word alone may also mark the sources.
SUPPLY_AMOUNTS = "supply limit"
_ROLE = re.compile(r"(?P<role>capacity|supply|size)(?: limit)?(?: ?\((?P<unit>.*)\))?", re.IGNORECASE)
_BRACKETED_END = re.compile(r"(?P<stem>.+?)\s*[(\[](?P<unit>[^()\[\]]+)[)\]]")
# The search for a header tries every cell as a name. A longer one is prose.
_LONGEST_NAME = 80


class LimitName(NamedTuple):
    """The unit that the name of a limit gives, if any, or else what it has in brackets that is no unit."""

    unit: Unit | None = None
    unknown_unit: str = ""


def limit_named(name: str, role: str) -> LimitName | None:
    """None unless a column of this name has the role, which is "capacity", "supply" or "size"."""
    if len(name) > _LONGEST_NAME:
        return None
    text = spelled(name)
    for cut in range(len(text), -1, -1):
        if re.match(f"(?:{_PATTERNS[role]})(?=.{{{len(text) - cut}}}$)", text):
            unit = _carried_unit(text[cut:])
            if unit is not None or cut == len(text):
                return LimitName(unit)
    bracketed = _BRACKETED_END.fullmatch(name.strip())
    if bracketed and re.fullmatch(_PATTERNS[role], spelled(bracketed["stem"])):
        return LimitName(unknown_unit=bracketed["unit"])
    return None


def limit_role(role: str) -> tuple[str, LimitName] | None:
    """The word and the unit of a role such as "capacity (MW)". None for a role that is no limit."""
    match = _ROLE.fullmatch(role)
    if match is None:
        return None
    unit_text = match["unit"] or ""
    unit = _carried_unit(spelled(unit_text))
    return match["role"].lower(), LimitName(unit, "" if unit else unit_text)


def role_with_unit(name: str, unit_text: str) -> str | None:
    """The role of a limit whose unit stands apart from its name, as in a row below. None for other names."""
    for role in _PATTERNS:
        if limit_named(name, role) == LimitName():
            return f"{role} ({unit_text})"
    return None


def unit_at_end(name: str) -> Unit | None:
    """The unit that ends any name, as in "Leistung (kW)"."""
    endings = (name[gap.end() :] for gap in re.finditer(r"^|[\s_(\[]+", name))
    return next(filter(None, (_carried_unit(spelled(ending)) for ending in endings)), None)


def _carried_unit(text: str) -> Unit | None:
    """One of power, flow or data. A percentage or a value per unit is a share of something unknown."""
    unit = unit_of(text, DEMANDS)
    return None if unit is None or unit.dimension == NUMBER else unit
