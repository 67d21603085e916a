"""What the name of a column or an attribute says that it holds, and in which unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from reljax._graph.rates import HOURS_A_YEAR


def _units(*groups: tuple[str, float]) -> dict[str, float]:
    return {word: size for words, size in groups for word in words.split()}


HOURS = _units(
    ("s sec secs second seconds", 1 / 3600),
    ("min mins minute minutes", 1 / 60),
    ("h hr hrs hour hours", 1),
    ("d day days", 24),
    ("wk week weeks", 168),
    ("month months", HOURS_A_YEAR / 12),
    ("a y yr yrs year years annum", HOURS_A_YEAR),
)
KM = _units(
    ("km kms kilometer kilometers kilometre kilometres", 1),
    ("m meter meters metre metres", 1e-3),
    ("mi mile miles", 1.609344),
    ("ft foot feet", 0.0003048),
    ("kft", 0.3048),
)
_FIT_HOURS = 1e9
_LONGEST_NAME = 80

_OWNER = "(?:link|edge|node|line|pipe|cable|fiber|fibre|branch|bus|site|route|span|segment|equipment"
_OWNER += "|router|device|station|junction|pop)?"
_CHANCES = {
    "down": "pfail|pnodefail|pfailure|unavailability|unreliability|failureprobability|probabilityoffailure",
    "up": "availability|reliability",
}
_LENGTH_UNIT, _TIME_UNIT = (f"{'|'.join(sorted(units, key=len, reverse=True))}" for units in (KM, HOURS))
_COUNT = "10+|thousand|million"
_UPTIME = "mtbf|mttf|meantimebetweenfailures?|meantimetofail(?:ure)?"
_REPAIR = (
    "(?:mean|avg|average)?"
    "(?:(?:repair|restoration|restore)(?:time|duration)?|timeto(?:repair|restore)|outage(?:duration|time)|mdt)"
)
_EVENT = "(?:failure|fail|fault|outage|break|burst|cut)s?"
# Such as "per 100 km and year", "f/km.yr", "km-1 yr-1" or "FIT per km", once all punctuation is gone.
_FILLER = f"(?:in|per|and|of|f|occ|occurrences?|events?|{_EVENT}|percent|pct|1(?!0))*?"
_PER_LENGTH = f"(?:({_COUNT})?(?!min)({_LENGTH_UNIT}){_FILLER})?"
_RATE = re.compile(
    f"{_OWNER}(annual|yearly)?(perm(?:anent)?|sustained)?({_EVENT}(?:rate|frequency|freq)?|outrate|rate|lambda|(?=fit))"
    f"{_FILLER}{_PER_LENGTH}(?:({_COUNT})?(?:per)?({_TIME_UNIT}|fits?)(?:rate)?{_FILLER})?{_PER_LENGTH}"
)
_PLAIN = {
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
FAILURE_KINDS = ("down", "up", "uptime", "repair", "rate")


class Meaning(NamedTuple):
    kind: str
    unit: str = ""  # as the name spells it
    scale: float | None = None  # to hours, km, failures a year or a share; None if the name has no known unit
    per_km: float | None = None  # for a value that is given by the length: to one by the km


def simplified(name: str) -> str:
    """A column name without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def kind_of(name: str) -> str | None:
    return found.kind if (found := meaning(name)) else None


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    if len(name) > _LONGEST_NAME:
        return None
    powers = re.sub(
        r"(?:10\^-?|1[eE][-+]?|10(?=[³⁶⁹]))(\d|[³⁶⁹])", lambda m: "1" + "0" * unicodedata.digit(m[1]), name
    )
    text = simplified(powers.replace("/", "per").replace("λ", "lambda"))
    text = re.sub("^afr", "annualfailurerate", text).replace("fpmh", "failurespermillionhours")
    percent = "%" if "%" in name or text.endswith(("percent", "pct")) else ""
    for kind, words in _CHANCES.items():
        if found := re.fullmatch(
            f"{_OWNER}(?:{words})(?:(?:in)?(?:percent|pct))?(?:per({_COUNT})?({_LENGTH_UNIT}))?", text
        ):
            return Meaning(kind, percent, per_km=_per_km(*found.groups()))
    if found := re.fullmatch(
        f"{_OWNER}(?:unavailability|downtime)(?:in)?({_TIME_UNIT})(?:per|a)(?:a|y|yr|year)", text
    ):
        return Meaning("down", scale=HOURS[found[1]] / HOURS_A_YEAR)
    for kind, words, unit in (
        ("uptime", _UPTIME, ".*"),
        ("repair", "mttr", ".*"),
        ("repair", _REPAIR, f"{_TIME_UNIT}|"),
    ):
        if found := re.fullmatch(f"{_OWNER}(?:{words})(?:in)?({unit})", text):
            return Meaning(kind, found[1], HOURS.get(found[1]))
    if found := re.fullmatch(f"(?:duration|r(?=h))(?:in)?({_TIME_UNIT})", text):
        return Meaning("duration", found[1], HOURS[found[1]])
    found = re.fullmatch(f"{_OWNER}(length|len|distance|dist)?(?:in)?({_LENGTH_UNIT})?", text)
    if found and (found[1] or (found[2] and len(text) > 1)):
        return Meaning("length", found[2] or "", KM.get(found[2]))
    return _rate(text, percent) or next(
        (Meaning(kind) for kind, words in _PLAIN.items() if re.fullmatch(f"{_OWNER}(?:{words})", text)), None
    )


def _count(word: str | None) -> float:
    return {"thousand": 1e3, "million": 1e6}.get(word or "") or float(word or 1)


def _per_km(count: str | None, unit: str | None) -> float | None:
    return 1 / (_count(count) * KM[unit]) if unit else None


def _rate(text: str, percent: str) -> Meaning | None:
    if not (found := _RATE.fullmatch(text)):
        return None
    annual, permanent, stem, *before, count, unit = found.groups()[:-2]
    per_km = _per_km(*before) or _per_km(*found.groups()[-2:])
    unit = unit or ("year" if annual or (permanent and stem == "outrate") else "")  # the latter is RTS-GMLC's
    hours = _FIT_HOURS if unit.startswith("fit") else HOURS.get(unit)
    is_a_count = not hours and re.fullmatch(_EVENT, stem)
    if is_a_count or (stem == "rate" and hours not in (HOURS_A_YEAR, _FIT_HOURS)) or not (stem or hours):
        return None
    return Meaning(
        "rate", unit, hours and HOURS_A_YEAR / (hours * _count(count)) / (100 if percent else 1), per_km
    )
