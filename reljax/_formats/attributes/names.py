"""What the name of a column or an attribute says that it holds, and in which unit.

A name is first `simplified` to its letters and digits, so that "MTBF (years)" and "mtbf_years" are one. It
must then match a pattern as a whole. A name that matches none means nothing: `p` and `weight` are never
guessed. Each pattern stands for a *kind* of column:

    kind        example                    holds
    "down"      p_fail, unavailability     the chance to be down
    "up"        availability               the chance to be up
    "uptime"    mtbf_years                 the mean time to failure
    "repair"    mttr_hours                 the mean time to repair
    "duration"  Duration                   a time, which is that to repair only beside a rate
    "rate"      cuts per 1000 km per year  a failure rate
    "length"    Length (ft)                a link's length

The other kinds have no unit, and are the keys of `_NAMES_WITHOUT_UNITS`.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeVar

from reljax._graph.rates import HOURS_A_YEAR

_Sense = TypeVar("_Sense")


def vocabulary(*synonyms: tuple[str, _Sense]) -> dict[str, _Sense]:
    """A table from words to values. Each argument is some words, parted by spaces, and their one value."""
    return {word: value for words, value in synonyms for word in words.split()}


# The size of each unit of time in hours, and of each unit of length in km.
HOURS: dict[str, float] = vocabulary(
    ("s sec secs second seconds", 1 / 3600),
    ("min mins minute minutes", 1 / 60),
    ("h hr hrs hour hours", 1),
    ("d day days", 24),
    ("wk week weeks", 168),
    ("month months", HOURS_A_YEAR / 12),
    ("a y yr yrs year years annum", HOURS_A_YEAR),
)
KM: dict[str, float] = vocabulary(
    ("km kms kilometer kilometers kilometre kilometres", 1),
    ("m meter meters metre metres", 1e-3),
    ("mi mile miles", 1.609344),
    ("ft foot feet", 0.0003048),
    ("kft", 0.3048),
)

# The kinds that make up a failure model. Where several could give the probabilities, the earlier is used.
FAILURE_KINDS = ("down", "up", "uptime", "repair", "rate")

# One FIT is one failure in this many hours.
_FIT_HOURS = 1e9
# The search for a header tries every cell as a name. A longer one is prose, and is spared the patterns.
_LONGEST_NAME = 80

# Any name may begin with what it describes, as link_availability does.
_OWNER = (
    "(?:link|edge|node|line|pipe|cable|fiber|fibre|branch|bus|site|route|span|segment|equipment"
    "|router|device|station|junction|pop)?"
)
# The longest spellings come first, so that "miles" is not matched as "mi".
_LENGTH_UNIT = "|".join(sorted(KM, key=len, reverse=True))
_TIME_UNIT = "|".join(sorted(HOURS, key=len, reverse=True))
# The multiple in "per 100 km" or "per million hours".
_MULTIPLE = "10+|thousand|million"

_PROBABILITIES = {
    "down": "pfail|pnodefail|pfailure|unavailability|unreliability|failureprobability|probabilityoffailure",
    "up": "availability|reliability",
}
_UPTIME = "mtbf|mttf|meantimebetweenfailures?|meantimetofail(?:ure)?"
_REPAIR = (
    "(?:mean|avg|average)?"
    "(?:(?:repair|restoration|restore)(?:time|duration)?|timeto(?:repair|restore)|outage(?:duration|time)|mdt)"
)

_EVENT = "(?:failure|fail|fault|outage|break|burst|cut)s?"
# What may stand between the units of a rate, as in "per 100 km and year", "f/km.yr" or "km-1 yr-1".
_FILLER = f"(?:in|per|and|of|f|occ|occurrences?|events?|{_EVENT}|percent|pct|1(?!0))*?"


def _per_length(side: str) -> str:
    """The pattern of the "100 km" in a rate, with captures named for the side of the time that it is on."""
    return f"(?:(?P<multiple_{side}>{_MULTIPLE})?(?!min)(?P<length_{side}>{_LENGTH_UNIT}){_FILLER})?"


_RATE = re.compile(
    f"{_OWNER}(?P<annual>annual|yearly)?(?P<permanent>perm(?:anent)?|sustained)?"
    # The stem is empty in a name that begins with its unit, FIT.
    f"(?P<stem>{_EVENT}(?:rate|frequency|freq)?|outrate|rate|lambda|(?=fit)){_FILLER}"
    f"{_per_length('before')}"
    f"(?:(?P<multiple>{_MULTIPLE})?(?:per)?(?P<time>{_TIME_UNIT}|fits?)(?:rate)?{_FILLER})?"
    f"{_per_length('after')}"
)
# Such as 10^6, 1e-9 or 10⁶. A rate is per so many hours whichever sign the exponent has.
_POWER_OF_TEN = re.compile(r"(?:10\^-?|1[eE][-+]?|10(?=[³⁶⁹]))(?P<exponent>\d|[³⁶⁹])")

_NAMES_WITHOUT_UNITS = {
    "duration": "duration",
    "status": "(is)?(inserv(ice)?|active|enabled|available|operational|inuse|energi[sz]ed|online)|st"
    "|(br|initial|service|oper(ational|ating)?|admin|lifecycle|switch|breaker|asset|current)?stat(us|e)",
    "closed": "(is)?closed",
    "out_of_service": "(is)?(out(of)?serv(ice)?|inactive|disabled|underconstruction|decommissioned|planned"
    "|normallyopen|abandoned|retired|outage)",
    "circuits": "(n|nb|no|nr|num|number)?(of)?(parallel|circuits|ckts|parallel(circuits|lines|links))"
    "|(n|nb|no|nr|num|number)(of)?(lines|links)|multiplicity|(circuit|parallel)count",
    "one_way": "(is)?(oneway|directed|unidirectional|checkvalve)",
    "two_way": "(is)?(twoway|undirected|bidirectional|bothways)",
    "direction": "(flow|travel|traffic)?direction(ality)?|dir(travel)?",
    "type": "type|kind|role|flow",
    "demand": "(base|peak|mean|average)?(mw|kw)?(demand|load)"
    "(in)?(mw|kw|mva|kva|gbps|mbps|lps|ls|gpm|m3(per)?[hds])?"
    "|pd(mw)?|(n|no|num|number)?(of)?(customers|consumers|subscribers)",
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
    unit : as the name spells it, known or not. It is "%" for a probability in percent, and "" for none.
    scale : the factor from a cell to hours, to km, to failures a year or, for a downtime a year, to a
        probability. None if the name has no unit that is known.
    per_km : for a value that is given by the length, the factor to one by the km. Otherwise None.
    """

    kind: str
    unit: str = ""
    scale: float | None = None
    per_km: float | None = None

    @property
    def is_probability(self) -> bool:
        return self.kind in ("down", "up")


def simplified(name: str) -> str:
    """A column name without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def kind_of(name: str) -> str | None:
    meaning = meaning_of(name)
    return meaning.kind if meaning else None


# The same few names are asked about for every link of a graph format.
@lru_cache(maxsize=4096)
def meaning_of(name: str) -> Meaning | None:
    """What a column of this name holds, or None if the name does not say."""
    if len(name) > _LONGEST_NAME:
        return None
    text = _spelled_out(name)
    is_percent = "%" in name or text.endswith(("percent", "pct"))
    return (
        _as_probability(text, is_percent)
        or _as_yearly_downtime(text)
        or _as_time(text)
        or _as_length(text)
        or _as_rate(text, is_percent)
        or _as_kind_without_unit(text)
    )


def _spelled_out(name: str) -> str:
    """The simplified name, with words and digits for the symbols that simplifying would lose."""
    name = _POWER_OF_TEN.sub(lambda power: "1" + "0" * unicodedata.digit(power["exponent"]), name)
    text = simplified(name.replace("/", "per").replace("λ", "lambda"))
    text = re.sub("^afr", "annualfailurerate", text)
    return text.replace("fpmh", "failurespermillionhours")


def _as_probability(text: str, is_percent: bool) -> Meaning | None:
    per_length = f"per(?P<multiple>{_MULTIPLE})?(?P<length>{_LENGTH_UNIT})"
    for kind, words in _PROBABILITIES.items():
        if match := re.fullmatch(f"{_OWNER}(?:{words})(?:(?:in)?(?:percent|pct))?(?:{per_length})?", text):
            unit = "%" if is_percent else ""
            return Meaning(kind, unit, per_km=_per_km(match["multiple"], match["length"]))
    return None


def _as_yearly_downtime(text: str) -> Meaning | None:
    """Such as "downtime (min/year)", which is an unavailability in another unit."""
    pattern = f"{_OWNER}(?:unavailability|downtime)(?:in)?(?P<unit>{_TIME_UNIT})(?:per|a)(?:a|y|yr|year)"
    if match := re.fullmatch(pattern, text):
        return Meaning("down", scale=HOURS[match["unit"]] / HOURS_A_YEAR)
    return None


def _as_time(text: str) -> Meaning | None:
    # MTBF and MTTR may have any unit, since only their ratio counts if both have the same. The plain words
    # for a repair take a known unit or none, so that "repair cost" is not a time.
    for kind, words, units in (
        ("uptime", _UPTIME, ".*"),
        ("repair", "mttr", ".*"),
        ("repair", _REPAIR, f"{_TIME_UNIT}|"),
    ):
        if match := re.fullmatch(f"{_OWNER}(?:{words})(?:in)?(?P<unit>{units})", text):
            return Meaning(kind, match["unit"], HOURS.get(match["unit"]))
    # "r (h)" is the power engineer's repair time. With any other unit, r is more likely a resistance.
    if match := re.fullmatch(f"(?:duration|r(?=h))(?:in)?(?P<unit>{_TIME_UNIT})", text):
        return Meaning("duration", match["unit"], HOURS[match["unit"]])
    return None


def _as_length(text: str) -> Meaning | None:
    match = re.fullmatch(f"{_OWNER}(?P<word>length|len|distance|dist)?(?:in)?(?P<unit>{_LENGTH_UNIT})?", text)
    if not match:
        return None
    # A unit alone, such as "km" or "miles", names a length. The single letter "m" could be anything.
    if match["word"] or (match["unit"] and len(text) > 1):
        return Meaning("length", match["unit"] or "", KM.get(match["unit"]))
    return None


def _as_rate(text: str, is_percent: bool) -> Meaning | None:
    match = _RATE.fullmatch(text)
    if not match:
        return None
    stem = match["stem"]
    unit = match["time"] or ""
    # The "Perm OutRate" of the RTS-GMLC data is by the year, though it does not say so.
    if not unit and (match["annual"] or (match["permanent"] and stem == "outrate")):
        unit = "year"
    unit_hours = _FIT_HOURS if unit.startswith("fit") else HOURS.get(unit)

    # With no unit of time, "failures" is a count of past events.
    if unit_hours is None and (not stem or re.fullmatch(_EVENT, stem)):
        return None
    # A bare "rate" may be a line's rating or a rate of flow, unless it is by the year or in FIT.
    if stem == "rate" and unit_hours not in (HOURS_A_YEAR, _FIT_HOURS):
        return None

    scale = None
    if unit_hours is not None:
        scale = HOURS_A_YEAR / (unit_hours * _multiple(match["multiple"]))
        if is_percent:
            scale /= 100
    side = "before" if match["length_before"] else "after"
    return Meaning("rate", unit, scale, _per_km(match[f"multiple_{side}"], match[f"length_{side}"]))


def _as_kind_without_unit(text: str) -> Meaning | None:
    for kind, words in _NAMES_WITHOUT_UNITS.items():
        if re.fullmatch(f"{_OWNER}(?:{words})", text):
            return Meaning(kind)
    return None


def _multiple(word: str | None) -> float:
    if not word:
        return 1.0
    return {"thousand": 1e3, "million": 1e6}.get(word) or float(word)


def _per_km(multiple: str | None, length_unit: str | None) -> float | None:
    """The factor from a value for so many of a unit of length to one for a km."""
    return 1 / (_multiple(multiple) * KM[length_unit]) if length_unit else None
