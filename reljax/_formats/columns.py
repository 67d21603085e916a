"""Failure probabilities from named columns or link attributes. The name decides the meaning."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from reljax._formats.source import FormatError, Source
from reljax._types import Value

DOWN = ("p_fail", "unavailability", "unreliability", "failure_probability", "probability_of_failure")
UP = ("availability", "reliability")
_MEANINGS = {name.replace("_", ""): "down" for name in DOWN} | dict.fromkeys(UP, "up")
_SUGGESTIVE = ("p", "q", "prob", "probability", "weight", "w", "value")
_HOURS = {
    unit: Decimal(hours)
    for units, hours in (
        ("s sec secs second seconds", Decimal(1) / 3600),
        ("min mins minute minutes", Decimal(1) / 60),
        ("h hr hrs hour hours", 1),
        ("d day days", 24),
        ("y yr yrs year years", 8760),
    )
    for unit in units.split()
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,6})?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")

Lines = Callable[[int], int | None]  # the line of a link


class Probabilities(NamedTuple):
    p_fail: np.ndarray | None
    unused_column: str | None


def simplified(name: str) -> str:
    """A column name without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def meaning(name: str) -> tuple[str, str] | None:
    """The kind ("down", "up", "mtbf" or "mttr") and the unit that a name declares, if it does."""
    found = re.fullmatch(r"(?:link|edge)?(.*?)(?:in)?(percent|pct)?", simplified(name))
    assert found
    if found[1] in _MEANINGS:
        return _MEANINGS[found[1]], "%" if found[2] or "%" in name else ""
    if timed := re.fullmatch(r"(?:link|edge)?(mtbf|mttr)(?:in)?(.*)", simplified(name)):
        return timed[1], timed[2]
    return None


def looks_numeric(cell: Value) -> bool:
    return bool(_NUMBER.fullmatch(str(cell).rstrip("% \xa0\u202f").replace(",", ".")))


def probabilities(columns: Mapping[str, Sequence[Value]], lines: Lines, source: Source) -> Probabilities:
    """The failure probabilities among a file's other columns, which have one cell a link."""
    declared = {name: kind for name in columns if (kind := meaning(name))}
    numeric = [
        name
        for name, cells in columns.items()
        if name not in declared and any(looks_numeric(cell) for cell in cells[:100])
    ]
    candidates = [name for name in numeric if simplified(name) in _SUGGESTIVE] or numeric
    if source.settings.column is not None or source.settings.column_is is not None:
        name = _chosen_column(list(columns), candidates or list(declared), source)
        kind = meaning(source.settings.column_is or name)
        if kind is None:
            raise FormatError(f"say what {name!r} holds, with --column-is p_fail or --column-is availability")
        declared = {name: (kind[0], "%" if "%" in name else (meaning(name) or kind)[1])}
    found = {
        name: _from_probability(name, columns[name], kind, unit, lines)
        for name, (kind, unit) in sorted(declared.items(), key=lambda item: item[1])
        if kind in ("down", "up")
    }
    times = {kind: (name, unit) for name, (kind, unit) in declared.items() if kind in ("mtbf", "mttr")}
    if len(times) == 2:
        found["mtbf with mttr"] = _from_times(columns, times, lines)
    elif times and not found:
        ((only, (name, _)),) = times.items()
        source.notes.append(
            f"Column {name!r} was not used: it needs {'mttr' if only == 'mtbf' else 'mtbf'} too."
        )
    if not found:
        return Probabilities(None, _describe(candidates[0]) if candidates else None)
    (first, p_fail), *others = found.items()
    for name, other in others:
        if (differ := np.abs(other - p_fail) > 0.05 * p_fail + 1e-6).any():
            raise FormatError(
                f"{first!r} and {name!r} give different probabilities; choose one with --column",
                lines(int(np.argmax(differ))),
            )
    return Probabilities(p_fail, None)


def _describe(name: str) -> str:
    return f"an unnamed column {name}" if name.isdigit() else f"a column {name!r}"


def _chosen_column(names: list[str], candidates: list[str], source: Source) -> str:
    wanted = source.settings.column
    if wanted is not None:
        candidates = [name for name in names if simplified(name) == simplified(wanted)]
    if len(candidates) != 1:
        have = f"the choices are {', '.join(map(repr, names))}" if names else "the links have no such values"
        what = "name the column of probabilities with --column" if wanted is None else f"no column {wanted!r}"
        raise FormatError(f"{what}; {have}")
    return candidates[0]


def _number(text: str, name: str, line: int | None) -> Decimal:
    if not text:
        raise FormatError(f"{name!r} is empty; every link needs a value", line)
    plain = text.replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        raise FormatError(f"{name!r} is {text!r:.40}, which is not a number", line)
    return Decimal(plain)


def _text(cell: Value) -> str:
    return "" if cell is None else unicodedata.normalize("NFKC", str(cell)).strip().removeprefix("'")


def failure_probability(cell: Value, name: str, kind: str, unit: str, line: int | None) -> float:
    """One cell. The complement is taken in decimal, so 0.999999999999 keeps its digits."""
    text = _text(cell)
    value = _number(text.removesuffix("%").rstrip(), name, line)
    if unit or text.endswith("%"):
        value /= 100
    if not 0 <= value <= 1:
        hint = (
            "; if it is a percentage, add a % sign to it or to the column's name" if 1 < value <= 100 else ""
        )
        raise FormatError(f"{name!r} is {text}, but a probability lies in [0, 1]{hint}", line)
    return float(1 - value if kind == "up" else value)


def _from_probability(name: str, cells: Sequence[Value], kind: str, unit: str, lines: Lines) -> np.ndarray:
    seen: dict[str, float] = {}
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        text = "" if cell is None else str(cell)
        if text not in seen:
            seen[text] = failure_probability(text, name, kind, unit, lines(i))
        values[i] = seen[text]
    return values


def _from_times(
    columns: Mapping[str, Sequence[Value]], times: Mapping[str, tuple[str, str]], lines: Lines
) -> np.ndarray:
    """The long-run share of time under repair, mttr / (mtbf + mttr)."""
    (up_name, up_unit), (down_name, down_unit) = times["mtbf"], times["mttr"]
    scale = Decimal(1)
    if up_unit != down_unit:
        if up_unit not in _HOURS or down_unit not in _HOURS:
            raise FormatError(
                f"cannot tell whether {up_name!r} and {down_name!r} share a unit; give both one, as in "
                "mtbf_years and mttr_hours"
            )
        scale = _HOURS[up_unit] / _HOURS[down_unit]
    cells = [[_text(cell) for cell in columns[name]] for name in (up_name, down_name)]
    # A file that shows its decimal mark anywhere settles whether 8,760 or 8.760 has one.
    marks = {
        found[1]
        for text in {*cells[0], *cells[1]}
        if (found := re.fullmatch(r".*([.,])\d+", text)) and _GROUPED.fullmatch(text.rsplit(" ")[-1]) is None
    }
    values = np.empty(len(cells[0]))
    for i, (up_text, down_text) in enumerate(zip(*cells, strict=True)):
        up = _duration(up_text, up_name, marks, lines(i))
        down = _duration(down_text, down_name, marks, lines(i))
        if not up + down:
            raise FormatError(f"{up_name!r} and {down_name!r} are both 0", lines(i))
        values[i] = down / (up * scale + down)
    return values


def _duration(text: str, name: str, marks: set[str], line: int | None) -> Decimal:
    if grouped := _GROUPED.fullmatch(text):
        separator = grouped[1]
        lone = separator in ",." and not grouped[2] and not grouped[3]
        if lone and marks != {",", "."} - {separator}:
            if marks != {separator} and (separator == "," or marks):
                raise FormatError(
                    f"{name!r} is {text}, which is ambiguous; write it without a thousands separator", line
                )
        else:
            text = text.replace(separator, "")
    value = _number(text, name, line)
    if value < 0:
        raise FormatError(f"{name!r} is {text}, but a time cannot be negative", line)
    return value


def attribute_columns(attributes: Sequence[Mapping[str, Value]]) -> dict[str, list[Value]]:
    """Per-link attribute dictionaries as columns, with None where a link lacks one."""
    names = dict.fromkeys(name for data in attributes for name in data)
    return {str(name): [data.get(name) for data in attributes] for name in names}
