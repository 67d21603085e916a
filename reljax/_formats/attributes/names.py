"""What the name of a column or an attribute says that it holds, and in which unit.

Case, spacing and punctuation do not count, so "MTBF (years)" and "mtbf_years" are one. A name must match a
pattern as a whole, and one that matches none means nothing: `p` and `weight` are never guessed. Each pattern
stands for a *kind* of column:

    kind        example                    holds
    "down"      p_fail, unavailability     the chance to be down
    "up"        availability               the chance to be up
    "uptime"    mtbf_years                 the mean time to failure
    "repair"    mttr_hours                 the mean time to repair
    "duration"  Duration (h)               a time, which is that to repair only beside a rate
    "rate"      cuts per 1000 km per year  a failure rate
    "length"    Length (ft)                a link's length
    "demand"    Load (kW)                  a node's demand

The name of such a *quantity* is a word for it, and then a unit, which `units` reads. The other kinds have no
unit, and are the keys of `_NAMES_WITHOUT_UNITS`.

A column can also be given a *role*, which is another name to read it by. The user does that with --map, and
a format or a sort of table does it for its own words. See `Heading`.
"""

import re
import unicodedata
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, TypeVar

from reljax._formats.attributes import units
from reljax._formats.attributes.units import EVENT, Dimension, Unit, spelled, unit_of

_Sense = TypeVar("_Sense")


def vocabulary(*synonyms: tuple[str, _Sense]) -> dict[str, _Sense]:
    """A table from words to values. Each argument is some words, parted by spaces, and their one value."""
    return {word: value for words, value in synonyms for word in words.split()}


# The kinds that make up a failure model. Where several could give the probabilities, the earlier is used.
FAILURE_KINDS = ("down", "up", "uptime", "repair", "rate")
# The dimensions that the unit of each kind of quantity can have.
DIMENSIONS: dict[str, tuple[Dimension, ...]] = {
    "down": units.PROBABILITIES,
    "up": units.PROBABILITIES,
    "uptime": (units.TIME,),
    "repair": (units.TIME,),
    "duration": (units.TIME,),
    "rate": units.RATES,
    "length": (units.LENGTH,),
    "demand": units.DEMANDS,
}

# The search for a header tries every cell as a name. A longer one is prose, and is spared the patterns.
_LONGEST_NAME = 80
# Any name may begin with what it describes, as link_availability does.
_OWNER = (
    "(?:link|edge|node|line|pipe|cable|fiber|fibre|branch|bus|site|route|span|segment|equipment"
    "|router|device|station|junction|pop)?"
)
_MEAN = "(?:mean|avg|average)?"
_COUNT_OF_PEOPLE = "(?:n|no|num|number)?(?:of)?(?:customers|consumers|subscribers)"
# Brackets and symbols show that the end of a name is meant as a unit, even one that is not known.
_SIGNS_OF_A_UNIT = re.compile(
    r"[(\[{%‰‱/^×⁰-⁹¹²³⁻]|\d[eE][-+]?\d|(?i:(?<![a-z])(?:per|percent|pct|x ?10)(?![a-z]))"
)
_SECONDS = re.compile("(?i)(?<![a-z])s(?![a-z])|sec")
_UNIT_FIRST = re.compile(
    f"(?P<before>{_OWNER}(?:base|peak|mean|average)?)(?P<unit>annual|yearly|[mk]w(?=[dl])|%)(?P<after>.+)"
)


class _Word(NamedTuple):
    """A pattern for the start of a quantity's name, which its unit follows.

    A word that `needs_unit` may mean something else without one. A word that `is_sure` names its quantity
    whatever follows.
    """

    kind: str
    pattern: str
    needs_unit: bool = False
    is_sure: bool = False


_WORDS = (
    _Word("down", "pfail(?:ure)?|pnodefail|unavailability|unreliability"),
    _Word("down", "failureprobability|probabilityoffailure"),
    _Word("up", "availability|reliability"),
    # MTBF and MTTR may have any unit, since only their ratio counts if both have the same.
    _Word("uptime", "mtbf|mttf|meantimebetweenfailures?|meantimetofail(?:ure)?", is_sure=True),
    _Word("repair", "mttr", is_sure=True),
    _Word("repair", f"{_MEAN}(?:repair|restoration|restore)(?:time|duration)"),
    _Word("repair", f"{_MEAN}(?:repair|restoration|restore)$"),
    _Word("repair", f"{_MEAN}(?:repair|restoration|restore)", needs_unit=True),
    _Word("repair", f"{_MEAN}(?:timeto(?:repair|restore)|outage(?:duration|time)|mdt)"),
    # Such as "downtime (min/year)", which is an unavailability in another unit.
    _Word("down", "downtime|outage(?:duration|time)?", needs_unit=True),
    # "r (h)" is the power engineer's repair time. With any other unit, r is more likely a resistance.
    _Word("duration", "duration|r(?=(?:in)?h)", needs_unit=True),
    _Word("length", "length|len|distance|dist"),
    # A unit alone names a length, as "km" and "pipe_m" do. A lone "m" could be anything, and mm is a bore.
    _Word("length", "(?:in)?(?=k|met|mi|f[eot])|(?<=.)(?:in)?(?=m$)", needs_unit=True),
    _Word("rate", f"(?:perm(?:anent)?|sustained)?(?:{EVENT}(?:rate|frequency|freq)|outrate|lambda)"),
    # With no unit of time, "failures" is a count of past events. A name may also begin with its unit, FIT.
    _Word("rate", f"(?:perm(?:anent)?|sustained)?{EVENT}|(?=fit|fpmh)", needs_unit=True),
    _Word("rate", "frequency|freq|(?:perm(?:anent)?|sustained)?rate", needs_unit=True),
    _Word("demand", f"(?:base|peak|mean|average)?(?:demand|load)|pd|{_COUNT_OF_PEOPLE}"),
)

_NAMES_WITHOUT_UNITS = {
    "duration": "duration",
    "status": "(is)?(inserv(ice)?|active|enabled|available|operational|inuse|energi[sz]ed|online)|st"
    "|(br|initial|service|oper(ational|ating)?|admin|lifecycle|switch|breaker|asset|current)?stat(us|e)",
    "closed": "(is)?(normally)?closed",
    "open": "(is)?open",
    "out_of_service": "(is)?(out(of)?serv(ice)?|inactive|disabled|underconstruction|decommissioned|planned"
    "|normallyopen|abandoned|retired|outage)",
    "circuits": "(n|nb|no|nr|num|number)?(of)?(parallel|circuits|ckts|parallel(circuits|lines|links))"
    "|(n|nb|no|nr|num|number)(of)?(lines|links)|multiplicity|(circuit|parallel)count",
    "one_way": "(is)?(oneway|directed|unidirectional|checkvalve)",
    "two_way": "(is)?(twoway|undirected|bidirectional|bothways)",
    "direction": "(flow|travel|traffic)?direction(ality)?|dir(travel)?",
    "type": "type|kind|role|flow",
    "source": "(is)?(source|supply)",
    "group": "(sr[ln]?g|(shared)?risk(link)?group|duct|trench|conduit)s?"
    "((id|name|number|no|nr|value)s?|list)?(\\d*|[a-d])",
    "longitude": "longitude|lon|long|lng",
    "latitude": "latitude|lat",
}


class Meaning(NamedTuple):
    """What a column holds, by its name.

    Attributes
    ----------
    kind : one of those in the module's description.
    unit : None if the name gives none, or none that is known. That of a rate may lack its time.
    unknown_unit : the end of the name, if that is meant as a unit but is not understood.
    """

    kind: str
    unit: Unit | None = None
    unknown_unit: str = ""

    @property
    def is_probability(self) -> bool:
        return self.kind in ("down", "up")

    @property
    def is_by_length(self) -> bool:
        return self.unit is not None and self.unit.is_by_length


class Authority(IntEnum):
    """Where a column's meaning comes from. Of two columns with one role, the higher counts."""

    GUESS = 0
    STUDY = 1
    FLAG = 2


class Heading(str):
    """The name of a column that has been given a role. It is still that name, as a key and in messages.

    Attributes
    ----------
    role : the name to read it by, such as "length (km)" or "from".
    values : those that the role picks out, as "open" is in "out_of_service: open".
    authority : who gave the role. No guess overrules the user's, and under it any fault is an error.
    """

    role: str
    values: tuple[str, ...]
    authority: Authority

    def __new__(
        cls, name: str, role: str, values: tuple[str, ...] = (), authority: Authority = Authority.GUESS
    ) -> "Heading":
        heading = super().__new__(cls, name)
        heading.role = role
        heading.values = values
        heading.authority = authority
        return heading


def simplified(name: str) -> str:
    """A name without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def read_as(name: str) -> str:
    """The name that a column is read by: its role if it has one, and otherwise its own."""
    return name.role if isinstance(name, Heading) else name


def meant(name: str) -> str:
    """That name, `simplified` for matching against patterns."""
    return simplified(read_as(name))


def authority_of(name: str) -> Authority:
    return name.authority if isinstance(name, Heading) else Authority.GUESS


def is_stated(name: str) -> bool:
    """Whether the user has said what this column holds."""
    return authority_of(name) > Authority.GUESS


def foremost(names: Iterable[str]) -> list[str]:
    """Those of some rival columns that have the highest authority, in order."""
    names = list(names)
    highest = max(map(authority_of, names), default=Authority.GUESS)
    return [name for name in names if authority_of(name) == highest]


def values_of(name: str) -> tuple[str, ...]:
    """The values that this column's role picks out, if any."""
    return name.values if isinstance(name, Heading) else ()


def counts_people(name: str) -> bool:
    """Whether a column of demands holds a number of customers, which is whole."""
    return bool(re.fullmatch(_OWNER + _COUNT_OF_PEOPLE, meant(name)))


def kind_of(name: str) -> str | None:
    meaning = meaning_of(name)
    return meaning.kind if meaning else None


def meaning_of(name: str) -> Meaning | None:
    """What a column of this name holds, or None if the name does not say."""
    return _meaning_of_text(read_as(name))


def unit_for(kind: str, text: str) -> Unit | None:
    """The unit that `spelled` text gives to a column of this kind, where it stands in the column's name."""
    if kind != "rate":
        return unit_of(text, DIMENSIONS[kind], is_small=kind in ("down", "up"))
    unit = unit_of(text, (*units.RATES, units.PER_LENGTH), is_rate=True, is_small=True)
    # A time can be guessed for a rate "per km". A rate in "% per km" may not be one over time at all.
    if unit is not None and unit.dimension == units.PER_LENGTH and not unit.text.startswith("per "):
        return None
    return unit


# The same few names are asked about for every link of a graph format.
@lru_cache(maxsize=4096)
def _meaning_of_text(name: str) -> Meaning | None:
    if len(name) > _LONGEST_NAME:
        return None
    shows_a_unit = bool(_SIGNS_OF_A_UNIT.search(name))
    text = _with_unit_last(spelled(name))
    readings = []
    for word in _WORDS:
        match = re.fullmatch(f"{_OWNER}(?:{word.pattern})(?P<rest>.*)", text)
        # The s of "repairs" and "outages per year" is no second.
        if match and (not match["rest"].startswith("s") or _SECONDS.search(name) or word.is_sure):
            readings.append((word, match["rest"]))

    for word, rest in readings:
        if not rest and not word.needs_unit:
            return Meaning(word.kind)
        unit = unit_for(word.kind, rest)
        if unit is not None and _suits(unit, word, rest, shows_a_unit):
            return Meaning(word.kind, unit)

    for kind, pattern in _NAMES_WITHOUT_UNITS.items():
        if re.fullmatch(f"{_OWNER}(?:{pattern})", simplified(name)):
            return Meaning(kind)

    for word, rest in readings:
        if word.is_sure or (not word.needs_unit and _is_meant_as_unit(name, rest)):
            return Meaning(word.kind, unknown_unit=rest)
    return None


def _with_unit_last(text: str) -> str:
    """A spelled name in which a unit that came first, as in "annual failures" or "MW load", comes last."""
    text = re.sub("^afr", "annualfailurerate", text)
    # The "Perm OutRate" of the RTS-GMLC data is by the year, though it does not say so.
    text = re.sub("(perm(?:anent)?outrate)$", r"\1annual", text)
    match = _UNIT_FIRST.fullmatch(text)
    if not match:
        return text
    return match["before"] + match["after"] + match["unit"]


def _suits(unit: Unit, word: _Word, rest: str, shows_a_unit: bool) -> bool:
    """Whether a name with this word and this unit is likely to mean the word's quantity."""
    # A bare number may only tell two columns apart, as in availability_1 and km10.
    if "<" in rest and word.kind != "rate" and not shows_a_unit:
        return False
    if word.kind == "down" and word.needs_unit:
        return unit.dimension == units.NUMBER and " per " in unit.text
    if word.kind != "rate" or not word.needs_unit:
        return True
    if not unit.dimension.time:
        return False
    # A bare "rate" or "frequency" may be a line's rating or that of its current, unless it is by the
    # year or in FIT.
    is_usual = bool(re.search("year|annual|FIT", unit.text))
    if word.pattern.endswith("rate"):
        return is_usual
    # "Outage hours" is a time, and "failures per hour" a rate.
    return is_usual or not re.fullmatch("(in)?(hours|hrs|h|minutes|mins?|days|seconds)", rest)


def _is_meant_as_unit(name: str, rest: str) -> bool:
    """Whether the `rest` of a name, after its quantity's word, begins with a bracket or a symbol."""
    sign = _SIGNS_OF_A_UNIT.search(name)
    return sign is not None and spelled(name[sign.start() :]) == rest.removeprefix("in")
